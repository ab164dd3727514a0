modules += {
  'steps/decomposition/alternating_directions': [],
  'steps/decomposition/auxiliary_pieces': [],
  'steps/decomposition/auxiliary_problem': [],
  'steps/decomposition/auxiliary_tuned': [],
  'steps/decomposition/idm': [],
  'steps/decomposition/stiff_multipliers': [],
  'steps/decomposition/subproblem': [],
  'steps/decomposition/subproblem_newton': [],
}
