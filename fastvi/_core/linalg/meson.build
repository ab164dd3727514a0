fused = cc.get_supported_arguments('-ffp-contract=fast')
# Each module, with the C flags that it adds.
linalg_modules = {
  'blas': [],
  'dense': [],
  'dense_bordered': [],
  'dense_factors': reassociate + fused,
  'face': [],
  'kkt': [],
  'refine': [],
  'scaling': [],
  'ordering': [],
  'ordering_dissection': [],
  'schur': [],
  'schur_rows': [],
  'sparse': [],
  'sparse_pattern': [],
  'supernodal': fused,
  'supernodal_solve': fused,
  'symbolic': [],
  'symbolic_counts': [],
}
foreach name, flags : linalg_modules
  py.extension_module(
    name, name + '.pyx',
    cython_args: cython_args,
    c_args: c_args + flags,
    include_directories: [core_include, include_directories('.')],
    dependencies: libm,
    subdir: 'fastvi/_core/linalg',
    install: true,
  )
endforeach
py.install_sources('__init__.py', subdir: 'fastvi/_core/linalg')
