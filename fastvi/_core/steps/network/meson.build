modules += {
  'steps/network/balancing': [],
  'steps/network/flows': [],
  'steps/network/graph': [],
  'steps/network/laplacian': [],
  'steps/network/network_simplex': [],
  'steps/network/tree': [],
}
