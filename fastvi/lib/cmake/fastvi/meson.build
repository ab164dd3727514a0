foreach template : ['fastviConfig.cmake.in', 'fastviConfigVersion.cmake.in']
  configure_file(input: template, output: '@BASENAME@', configuration: package, install_dir: lib_dir / 'cmake/fastvi')
endforeach
