modules += {
  'steps/first_order/accelerated': [],
  'steps/first_order/exact_rows': [],
  'steps/first_order/extragradient': [],
  'steps/first_order/feasible_set': reassociate,
  'steps/first_order/impatient': [],
  'steps/first_order/metric': [],
  'steps/first_order/momentum': reassociate,
  'steps/first_order/predictor_corrector': [],
  'steps/first_order/rotation': reassociate,
  'steps/first_order/survey': [],
}
