project(
  'fastvi', 'c',
  version: run_command('tools/version.py', check: true).stdout().strip(),
  meson_version: '>=1.5',
  default_options: ['buildtype=release', 'c_std=c11'],
)

fs = import('fs')
py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
cython = [py, files('tools/run_cython.py'), '-3']
openmp = dependency('openmp', required: get_option('openmp'))
libm = cc.find_library('m', required: false)

checks = get_option('checks') ? 'True' : 'False'
# -M lists the .pxd files that a module depends on.
translate = [
  cython, '-M', '--fast-fail', '@INPUT@', '-o', '@OUTPUT@',
  '-I', meson.project_source_root(),
  '--shared=fastvi._core._memoryviews',
  '-X', 'language_level=3,cdivision=True,wraparound=False,auto_pickle=False,binding=False',
  '-X', 'boundscheck=@0@,initializedcheck=@0@'.format(checks),
]
# A second build of the same sources can take the C of the first, which halves its time.
translated = get_option('translated')
# Clang would fuse products and sums by default, which breaks compensated sums. Modules opt in with `fused`.
c_args = cc.get_supported_arguments('-fno-math-errno', '-fno-trapping-math', '-ffp-contract=off')
# A helper gets the vectors of a `vectorised` function only by being inlined there. Clang's limit is too low.
if cc.get_id() == 'clang' and cc.has_multi_arguments('-mllvm', '-inlinehint-threshold=3000')
  c_args += ['-mllvm', '-inlinehint-threshold=3000']
endif
# Several partial sums hide the latency of an addition.
unroll = cc.get_supported_arguments('-funroll-loops', '-fvariable-expansion-in-unroller')
simd_loops = cc.get_supported_arguments('-fopenmp-simd', '-fno-signed-zeros')
fused = cc.get_supported_arguments('-ffp-contract=fast')
if not get_option('simd')
  c_args += '-DFASTVI_NO_SIMD'
endif
# Sums vectorise with reassociation alone. -ffast-math would also remove the tests for NaN.
reassociate = cc.get_supported_arguments('-fno-signed-zeros')
if cc.has_multi_arguments('-fassociative-math', '-fno-signed-zeros', '-fno-trapping-math')
  reassociate += '-fassociative-math'
endif

# Everything is installed but what only the build reads, and Python's caches. install_subdir takes no patterns.
left_out = {}
foreach kind : ['files', 'directories']
  listing = run_command(py, 'tools/not_installed.py', kind, check: true)
  left_out += {kind: listing.stdout().split()}
endforeach
install_subdir(
  'fastvi',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_files: left_out['files'],
  exclude_directories: left_out['directories'],
)
subdir('fastvi/_core')
subdir('fastvi/capi')
subdir('fastvi/include')
subdir('fastvi/lib')
