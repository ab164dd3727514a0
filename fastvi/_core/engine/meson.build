modules += {
  'engine/changing_rows': [],
  'engine/contact_loader': [],
  'engine/engine': [],
  'engine/loader': [],
  'engine/scenarios': [],
  'engine/session': [],
}
