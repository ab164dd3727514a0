modules += {
  'steps/pivoting/block_pivots': [],
  'steps/pivoting/dual': [],
  'steps/pivoting/howson': [],
  'steps/pivoting/lemke': [],
  'steps/pivoting/overrelaxation': fused,
  'steps/pivoting/path': [],
  'steps/pivoting/players': [],
  'steps/pivoting/principal': [],
  'steps/pivoting/revised': [],
  'steps/pivoting/tableau': reassociate + unroll,
}
