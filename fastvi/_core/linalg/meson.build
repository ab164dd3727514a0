modules += {
  'linalg/arena': [],
  'linalg/curvature': [],
  'linalg/face': [],
  'linalg/kkt': [],
  'linalg/matching': [],
  'linalg/response': [],
  'linalg/scaling': [],
  'linalg/system': [],
}
