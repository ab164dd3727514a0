"""Traffic assignment: the link flows at which no traveller has a cheaper route."""

from fastvi.traffic._assign import assign
from fastvi.traffic._classes import UserClass
from fastvi.traffic._costs import PriorityJunctions
from fastvi.traffic._demand import read_class, read_demand
from fastvi.traffic._gmns import read_gmns
from fastvi.traffic._network import Network
from fastvi.traffic._paths import Path, Paths
from fastvi.traffic._restriction import restrict
from fastvi.traffic._result import Assignment
from fastvi.traffic._tntp import read_tntp
from fastvi.traffic._tntp_tables import read_limits, read_nodes, read_turns
from fastvi.traffic._writers import write_flows, write_links, write_matrices

__all__ = [
    "Assignment",
    "Network",
    "Path",
    "Paths",
    "PriorityJunctions",
    "UserClass",
    "assign",
    "read_class",
    "read_demand",
    "read_gmns",
    "read_limits",
    "read_nodes",
    "read_tntp",
    "read_turns",
    "restrict",
    "write_flows",
    "write_links",
    "write_matrices",
]
