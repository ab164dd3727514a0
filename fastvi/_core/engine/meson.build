modules += {
  'engine/changing_rows': [],
  'engine/engine': [],
  'engine/scenarios': [],
  'engine/session': [],
}
