"""Traffic assignment: the link flows at which no traveller has a cheaper route."""

from fastvi.traffic._network import Network

__all__ = ["Network"]
