modules += {
  'engine/changing_rows': [],
  'engine/contact_loader': [],
  'engine/engine': [],
  'engine/loader': [],
  'engine/products': [],
  'engine/scenarios': [],
  'engine/session': [],
}
