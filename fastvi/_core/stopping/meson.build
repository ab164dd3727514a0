# None of these may be compiled with reassociation, which would undo the compensated sums.
modules += {
  'stopping/anchors': [],
  'stopping/cancellation': [],
  'stopping/check': [],
  'stopping/default': [],
  'stopping/equations': [],
  'stopping/exact': [],
  'stopping/fringe': [],
  'stopping/gauge': [],
  'stopping/ladders': [],
  'stopping/noise': [],
  'stopping/shortcuts': [],
  'stopping/sides': [],
  'stopping/snap': [],
}
