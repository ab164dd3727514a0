modules += {
  'steps/band/elimination': [],
  'steps/band/recurrence': fused,
  'steps/band/sweeps': fused,
}
