modules += {
  'steps/network/arcs': [],
  'steps/network/balancing': [],
  'steps/network/flows': [],
  'steps/network/laplacian': [],
  'steps/network/network_simplex': [],
  'steps/network/tree': [],
}
