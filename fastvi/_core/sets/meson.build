modules += {
  'sets/basic': unroll,
  'sets/cones': [],
  'sets/kinked_simplex': [],
  'sets/penalised': [],
  'sets/product': [],
  'sets/simplex': unroll + simd_loops,
}
