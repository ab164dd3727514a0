modules += {
  'forms/conic_system': [],
  'forms/form': [],
  'forms/paired': [],
  'forms/pairing': [],
  'forms/standard': [],
}
