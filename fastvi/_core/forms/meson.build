modules += {
  'forms/form': [],
  'forms/paired': [],
  'forms/pairing': [],
  'forms/standard': [],
}
