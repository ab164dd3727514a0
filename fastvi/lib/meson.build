# libfastvi, which a host program links. The build directory gets the layout of the installed package, so the
# same CMake and pkg-config files serve a wheel and an editable install.
lib_dir = py.get_install_dir() / 'fastvi/lib'
windows = host_machine.system() == 'windows'

# As in libpython's name: 3.13, or 3.13t without the GIL. Windows has no ABIFLAGS before Python 3.14.
free_threaded = py.get_variable('Py_GIL_DISABLED', 0) == 1
python_version = py.language_version() + py.get_variable('ABIFLAGS', free_threaded ? 't' : '')
script = fs.read('describe_python.py').replace('\\', '\\\\').replace('"', '\\"').replace('\n', '\\n')
configure_file(
  output: 'built_for.h',
  configuration: {
    'PYTHON_VERSION': '"@0@"'.format(python_version),
    'PYTHON_DLL': '"python@0@.dll"'.format(python_version.replace('.', '')),
    'DESCRIBE_PYTHON': '"' + script + '"',
  },
)
# This is not installed, so only an editable install has it.
configure_file(input: 'editable-python.txt.in', output: '@BASENAME@', configuration: {'PYTHON': py.full_path()})

libfastvi = shared_library(
  'fastvi', 'start.c', 'locate.c', 'functions.c', windows ? 'windows.c' : 'posix.c',
  name_prefix: windows ? '' : 'lib',
  include_directories: '../include',
  dependencies: [
    py.dependency().partial_dependency(compile_args: true, includes: true),
    dependency('threads'),
    cc.find_library('dl', required: false),
    libm,
  ],
  gnu_symbol_visibility: 'hidden',
  install: true,
  install_dir: lib_dir,
)

package = {
  'VERSION': meson.project_version(),
  'LIBRARY': fs.name(libfastvi.full_path()),
  'SONAME': (host_machine.system() == 'darwin' ? '@rpath/' : '') + fs.name(libfastvi.full_path()),
  'RPATH': windows ? '' : '-Wl,-rpath,${libdir}',
}
subdir('cmake/fastvi')
subdir('pkgconfig')
