foreach name : [
  'accelerated',
  'active_set',
  'alternating_directions',
  'auxiliary_pieces',
  'auxiliary_problem',
  'auxiliary_tuned',
  'extragradient',
  'idm',
  'interior_point',
  'josephy',
  'lemke',
  'lifted',
  'linearising',
  'newton_step',
  'pairs',
  'predictor_corrector',
  'semismooth',
  'spectral',
  'step',
  'subproblem_newton',
]
  py.extension_module(
    name, name + '.pyx',
    cython_args: cython_args,
    c_args: name == 'pairs' ? c_args + reassociate : c_args,
    include_directories: core_include,
    dependencies: libm,
    subdir: 'fastvi/_core/steps',
    install: true,
  )
endforeach
py.install_sources('__init__.py', subdir: 'fastvi/_core/steps')
