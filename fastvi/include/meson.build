# In an editable install, the CMake and pkg-config files find these copies beside the library.
foreach name : ['fastvi.h', 'fastvi_host.h', 'fastvi.f90']
  fs.copyfile(name)
endforeach
