modules += {
  'cones/cone': reassociate,
  'cones/nonnegative': [],
  'cones/second_order': [],
}
