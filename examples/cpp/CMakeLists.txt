# cmake -B build -Dfastvi_DIR="$(fastvi config --cmake-dir)" && cmake --build build && build/boxes
cmake_minimum_required(VERSION 3.15)
project(boxes LANGUAGES CXX)

find_package(fastvi REQUIRED)

add_executable(boxes boxes.cpp)
target_compile_features(boxes PRIVATE cxx_std_17)
target_link_libraries(boxes PRIVATE fastvi::fastvi)
