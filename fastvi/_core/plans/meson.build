modules += {
  'plans/affine': [],
  'plans/conic': [],
  'plans/contact': [],
  'plans/first_order': [],
  'plans/nonlinear': [],
  'plans/plan': [],
}
