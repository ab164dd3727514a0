# None of these may be compiled with reassociation, which would undo the compensated sums.
foreach name : [
  'anchors', 'cancellation', 'default', 'equations', 'exact', 'fringe', 'gauge', 'noise', 'sides', 'snap',
]
  py.extension_module(
    name, name + '.pyx',
    cython_args: cython_args,
    c_args: c_args,
    include_directories: core_include,
    dependencies: libm,
    subdir: 'fastvi/_core/stopping',
    install: true,
  )
endforeach
py.install_sources('__init__.py', subdir: 'fastvi/_core/stopping')
