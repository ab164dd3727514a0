modules += {
  'linalg/arena': [],
  'linalg/face': [],
  'linalg/kkt': [],
  'linalg/matching': [],
  'linalg/scaling': [],
  'linalg/system': [],
}
