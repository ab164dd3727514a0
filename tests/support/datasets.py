"""The public data sets, through the benchmarks' readers. FASTVI_DATA says where they are."""

from benchmarks.datasets import DATA, friction, maros_meszaros, names, siconos
from benchmarks.roads import many_limits, road_network

__all__ = ["DATA", "friction", "many_limits", "maros_meszaros", "names", "road_network", "siconos"]
