foreach name : ['_checks', '_contact', '_export', '_handles', '_inputs', '_loading', '_projections', '_solving']
  if translated == ''
    source = custom_target(input: name + '.pyx', output: name + '.c', depfile: name + '.c.dep', command: translate)
  else
    source = translated / 'fastvi/capi' / name + '.c'
  endif
  py.extension_module(
    name, source,
    c_args: c_args,
    include_directories: [core_include, '../include'],
    dependencies: libm,
    subdir: 'fastvi/capi',
    install: true,
  )
endforeach
