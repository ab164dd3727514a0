modules += {
  'steps/mesh/aggregation': [],
  'steps/mesh/conjugate': reassociate,
  'steps/mesh/free_boundary': [],
  'steps/mesh/levels': [],
  'steps/mesh/mesh': [],
  'steps/mesh/multigrid': [],
  'steps/mesh/multigrid_newton': [],
  'steps/mesh/projected_cg': [],
}
