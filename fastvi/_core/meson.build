# One copy of Cython's memoryview support serves every module.
if translated == ''
  memoryviews = custom_target(output: '_memoryviews.c', command: [cython, '--generate-shared=@OUTPUT@'])
else
  memoryviews = translated / 'fastvi/_core/_memoryviews.c'
endif
py.extension_module('_memoryviews', memoryviews, subdir: 'fastvi/_core', install: true)

# Each module, with the C flags that it adds. A module's name must be unique, whatever its folder.
# The folders add theirs.
modules = {
  'base': [],
  'blas': [],
  'forks': [],
  'inputs': [],
  'vectors': reassociate + unroll,
}
subdir('cones')
subdir('contact')
subdir('engine')
subdir('factors')
subdir('forms')
subdir('jacobians')
subdir('linalg')
subdir('loop')
subdir('matrices')
subdir('model')
subdir('nl')
subdir('operators')
subdir('plans')
subdir('sets')
subdir('steps')
subdir('stopping')
subdir('traffic')
threaded = ['model/model', 'traffic/origins']

core_include = include_directories('.')
foreach path, flags : modules
  name = fs.name(path)
  if translated == ''
    source = custom_target(input: path + '.pyx', output: name + '.c', depfile: name + '.c.dep', command: translate)
  else
    source = translated / 'fastvi/_core' / name + '.c'
  endif
  py.extension_module(
    name, source,
    c_args: c_args + flags,
    include_directories: core_include,
    dependencies: path in threaded ? [libm, openmp] : [libm],
    subdir: fs.parent('fastvi/_core' / path),
    install: true,
  )
endforeach
foreach path : threaded
  assert(path in modules, path + ' is no module, so it would lose OpenMP')
endforeach
