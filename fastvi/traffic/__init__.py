"""Traffic assignment: the link flows at which no traveller has a cheaper route."""

from fastvi.traffic._network import Network
from fastvi.traffic._tntp import read_tntp

__all__ = ["Network", "read_tntp"]
