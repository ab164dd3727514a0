modules += {
  'engine/changing_rows': [],
  'engine/engine': [],
  'engine/loader': [],
  'engine/scenarios': [],
  'engine/session': [],
}
