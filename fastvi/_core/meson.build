# One copy of Cython's memoryview support serves every module.
memoryviews = custom_target(
  output: '_memoryviews.c',
  command: [cython, '-3', '--generate-shared=@OUTPUT@'],
)
py.extension_module('_memoryviews', memoryviews, subdir: 'fastvi/_core', install: true)

core_include = include_directories('.')

# Each module, with the C flags that it adds.
modules = {
  'base': [],
  'blockwise': [],
  'capi': [],
  'capi_inputs': [],
  'capi_projections': [],
  'check': [],
  'differences': [],
  'driver': [],
  'forks': [],
  'jacobians': [],
  'kinked_simplex': [],
  'linearised': [],
  'matrices': reassociate,
  'metric': [],
  'model': [],
  'operators': [],
  'path': [],
  'penalised': [],
  'product': [],
  'runs': reassociate,
  'scenarios': [],
  'session': [],
  'sets': unroll,
  'simplex': unroll + cc.get_supported_arguments('-fopenmp-simd', '-fno-signed-zeros'),
  'slopes': [],
  'small': [],
  'subproblem': [],
  'survey': [],
  'tableau': reassociate + unroll,
  'tokens': [],
  'vectors': reassociate + unroll,
}
foreach name, flags : modules
  py.extension_module(
    name, name + '.pyx',
    cython_args: cython_args,
    c_args: c_args + flags,
    include_directories: name.startswith('capi') ? [core_include, '../include'] : core_include,
    dependencies: name == 'model' ? [libm, openmp] : [libm],
    subdir: 'fastvi/_core',
    install: true,
  )
endforeach
py.install_sources('__init__.py', subdir: 'fastvi/_core')

subdir('linalg')
subdir('steps')
subdir('stopping')
subdir('traffic')
