foreach name : ['links', 'routes', 'swaps', 'trees']
  py.extension_module(
    name, name + '.pyx',
    cython_args: cython_args,
    c_args: c_args,
    include_directories: core_include,
    dependencies: name == 'routes' ? [libm, openmp] : [libm],
    subdir: 'fastvi/_core/traffic',
    install: true,
  )
endforeach
py.install_sources('__init__.py', subdir: 'fastvi/_core/traffic')
