configure_file(input: 'fastvi.pc.in', output: '@BASENAME@', configuration: package, install_dir: lib_dir / 'pkgconfig')
