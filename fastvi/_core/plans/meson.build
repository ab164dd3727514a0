modules += {
  'plans/affine': [],
  'plans/bands': [],
  'plans/conic': [],
  'plans/contact': [],
  'plans/dense_rows': [],
  'plans/first_order': [],
  'plans/meshes': [],
  'plans/nonlinear': [],
  'plans/plan': [],
  'plans/polyhedral': [],
  'plans/wide': [],
}
