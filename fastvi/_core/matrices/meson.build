modules += {
  'matrices/grouped': [],
  'matrices/loaded': [],
  'matrices/matrix': reassociate,
  'matrices/mirrored': [],
  'matrices/runs': reassociate,
  'matrices/stored': [],
  'matrices/tables': [],
}
