modules += {
  'steps/newton/active_set': [],
  'steps/newton/conic_interior': [],
  'steps/newton/conic_newton': [],
  'steps/newton/interior_point': [],
  'steps/newton/newton_step': [],
  'steps/newton/normal_map': [],
  'steps/newton/semismooth': [],
}
