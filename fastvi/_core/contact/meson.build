modules += {
  'contact/blocks': fused,
  'contact/bodies': [],
  'contact/coulomb': [],
  'contact/fclib': [],
  'contact/mass': [],
  'contact/square': [],
}
