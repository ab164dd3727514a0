modules += {
  'operators/blockwise': [],
  'operators/extended': [],
  'operators/operator': [],
}
