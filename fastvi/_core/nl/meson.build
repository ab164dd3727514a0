modules += {
  'nl/augmenting': [],
  'nl/definitions': [],
  'nl/derivatives': [],
  'nl/expressions': [],
  'nl/files': [],
  'nl/graph': [],
  'nl/pool': [],
  'nl/program': [],
  'nl/scanner': [],
  'nl/segments': [],
  'nl/tape': [],
}
