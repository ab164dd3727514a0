modules += {
  'steps/nonlinear/central_path': [],
  'steps/nonlinear/direct': [],
  'steps/nonlinear/josephy': [],
  'steps/nonlinear/linearised': [],
  'steps/nonlinear/linearising': [],
  'steps/nonlinear/marquardt': [],
  'steps/nonlinear/spectral': [],
  'steps/nonlinear/thrifty': [],
}
