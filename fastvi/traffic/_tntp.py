"""Networks and trip tables in the format of Transportation Networks for Research (TNTP)."""

from typing import Any

import numpy as np

from fastvi._util.files import FilePath, require_path
from fastvi._util.validate import as_number
from fastvi.traffic._files.columns import LARGEST_ID
from fastvi.traffic._files.demand import read_trips
from fastvi.traffic._files.links import Links
from fastvi.traffic._files.text import open_text, warn
from fastvi.traffic._network import Network


def read_tntp(
    net_path: FilePath,
    trips_path: FilePath | None = None,
    *,
    toll_factor: float | None = None,
    distance_factor: float | None = None,
    matrix: str | None = None,
    lookup: str | None = None,
) -> Network:
    """Read a network and its demand from a pair of TNTP files.

    TNTP is the format of the Transportation Networks for Research collection.

    Parameters
    ----------
    net_path : str or path-like
        The file of links, usually named `*_net.tntp`. It may also be a CSV table whose heading names the
        columns.
    trips_path : str or path-like, optional
        The file of demands, usually named `*_trips.tntp`, or any other that `read_demand` reads. Without it
        the network has no demand, as suits an assignment of `classes`.
    toll_factor, distance_factor : float, optional
        The cost of a unit of toll and of length. By default it is the trips file's tag, or else the network
        file's, or else 0.
    matrix, lookup : str, optional
        Which demand to read from a file that has several, as for `read_demand`.

    Returns
    -------
    Network
        It has the links in the file's order, and the pairs whose demand is not zero.

    Raises
    ------
    ValueError
        If a file is damaged, ambiguous or of the wrong kind. The message gives the file, line and cause.

    Examples
    --------
    >>> import fastvi as fv
    >>> with open("roads_net.tntp", "w") as file:
    ...     print("<NUMBER OF LINKS> 2", file=file)
    ...     print("~ init_node term_node capacity length free_flow_time b power ;", file=file)
    ...     print("1 2 100 0 10 1 1 ;", file=file)
    ...     print("1 2 100 0 20 1 1 ;", file=file)
    >>> with open("roads_trips.tntp", "w") as file:
    ...     print("Origin 1", file=file)
    ...     print("2 : 400;", file=file)
    >>> network = fv.traffic.read_tntp("roads_net.tntp", "roads_trips.tntp")
    >>> network.free_flow_time.tolist(), network.demand.tolist()
    ([10.0, 20.0], [400.0])
    """
    require_path(net_path, "net_path")
    if trips_path is not None:
        require_path(trips_path, "trips_path")
    elif matrix is not None or lookup is not None:
        raise ValueError("matrix and lookup choose from a file of demand, but trips_path is not given")
    stated = stated_factors(toll_factor, distance_factor)
    with open_text(net_path) as net:
        links = Links(net)
    arguments = links.arguments
    factors: dict[str, Any] = links.tags.factors()
    ends = np.sort(np.concatenate([arguments["tail"], arguments["head"]]))
    nodes = ends[np.concatenate([[True], ends[1:] != ends[:-1]])]
    if first := links.tags.get("FIRST THRU NODE"):
        if not first.value.is_integer() or first.value > LARGEST_ID:
            raise net.error(first.line, f"<FIRST THRU NODE> must be a node's number, not {first.text}.")
        arguments["first_thru_node"] = int(first.value)
    if zones := links.tags.get("NUMBER OF ZONES"):
        arguments["zones"] = nodes[(nodes >= 1) & (nodes <= zones.value)]
    if (multiplier := links.tags.get("DEMAND MULTIPLIER")) and multiplier.value != 1:
        warn(f"{net.name}, line {multiplier.line}: <DEMAND MULTIPLIER> counts only in a trips file.")
    if trips_path is not None:
        trips = read_trips(trips_path, matrix, lookup)
        trips.require_known(nodes, f"no link of {net.name} touches it")
        arguments |= {"origins": trips.origins, "destinations": trips.destinations, "demand": trips.demand}
        factors |= trips.factors
    factors |= stated
    _check_charges(links, factors)
    return Network(**arguments, **factors)


def stated_factors(toll_factor: Any, distance_factor: Any) -> dict[str, Any]:
    """Return the factors that the user gave, as keyword arguments."""
    given = {"toll_factor": toll_factor, "distance_factor": distance_factor}
    return {name: as_number(value, name, ends="[)") for name, value in given.items() if value is not None}


def _check_charges(links: Links, factors: dict[str, float]) -> None:
    if not any(factors.values()):
        return
    with np.errstate(over="ignore", invalid="ignore"):
        tolls = factors.get("toll_factor", 0.0) * links.arguments.get("toll", 0.0)
        lengths = factors.get("distance_factor", 0.0) * links.arguments.get("length", 0.0)
        empty = links.arguments["free_flow_time"] + (tolls + lengths)
    if (faulty := np.flatnonzero(~((empty >= 0) & (empty < np.inf)))).size:
        cause = f"the toll and the length make this link cost {empty[faulty[0]]:g} when it is empty."
        raise links.error(faulty[0], cause)
