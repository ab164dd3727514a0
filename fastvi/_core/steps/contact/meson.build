modules += {
  'steps/contact/gauss_seidel': fused,
  'steps/contact/islands': [],
  'steps/contact/linearisation': [],
  'steps/contact/opening': [],
  'steps/contact/proximal_newton': [],
}
