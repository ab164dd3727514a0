modules += {
  'plans/affine': [],
  'plans/contact': [],
  'plans/first_order': [],
  'plans/nonlinear': [],
  'plans/plan': [],
}
