# Each module, with the C flags that it adds.
linalg_modules = {
  'blas': [],
  'dense': reassociate,
  'kkt': [],
}
foreach name, flags : linalg_modules
  py.extension_module(
    name, name + '.pyx',
    cython_args: cython_args,
    c_args: c_args + flags,
    include_directories: core_include,
    dependencies: libm,
    subdir: 'fastvi/_core/linalg',
    install: true,
  )
endforeach
py.install_sources('__init__.py', subdir: 'fastvi/_core/linalg')
