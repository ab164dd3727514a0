modules += {
  'traffic/bushes': [],
  'traffic/detours': [],
  'traffic/forest': [],
  'traffic/links': [],
  'traffic/logit': [],
  'traffic/memory': [],
  'traffic/origins': [],
  'traffic/prices': [],
  'traffic/shifts': [],
  'traffic/swaps': [],
  'traffic/tokens': [],
  'traffic/trees': [],
}
