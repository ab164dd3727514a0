modules += {
  'linalg/arena': [],
  'linalg/curvature': [],
  'linalg/face': [],
  'linalg/kkt': [],
  'linalg/matching': [],
  'linalg/scaling': [],
  'linalg/system': [],
}
