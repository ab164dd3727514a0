# cmake -B build -Dfastvi_DIR="$(fastvi config --cmake-dir)" && cmake --build build && build/slope
cmake_minimum_required(VERSION 3.15)
project(slope LANGUAGES Fortran)

find_package(fastvi REQUIRED COMPONENTS fortran)

add_executable(slope slope.f90)
target_link_libraries(slope PRIVATE fastvi::fortran)
