foreach name : ['_checks', '_contact', '_export', '_handles', '_inputs', '_loading', '_projections', '_solving']
  py.extension_module(
    name, custom_target(input: name + '.pyx', output: name + '.c', depfile: name + '.c.dep', command: translate),
    c_args: c_args,
    include_directories: [core_include, '../include'],
    dependencies: libm,
    subdir: 'fastvi/capi',
    install: true,
  )
endforeach
