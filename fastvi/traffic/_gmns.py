"""Networks in the General Modeling Network Specification (GMNS): a folder of CSV tables."""

import errno
import os
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fastvi._util.files import FilePath, require_path
from fastvi._util.validate import as_number
from fastvi.traffic._delays import as_delay_names
from fastvi.traffic._files.demand import read_trips
from fastvi.traffic._files.gmns_links import GmnsLinks, Settings, as_default
from fastvi.traffic._files.gmns_units import Use, unit_name
from fastvi.traffic._files.gmns_zones import Nodes, find_zones, read_gmns_nodes
from fastvi.traffic._files.link_keys import LinkIndex
from fastvi.traffic._files.trips import Trips
from fastvi.traffic._files.turns import read_movements
from fastvi.traffic._network import Network
from fastvi.traffic._tntp import stated_factors


def read_gmns(
    folder: FilePath,
    *,
    demand: FilePath | Literal[False] | None = None,
    matrix: str | None = None,
    lookup: str | None = None,
    use: str | None = "auto",
    default_capacity: float | Mapping[Any, float] | None = None,
    default_speed: float | Mapping[Any, float] | None = None,
    length_unit: str | None = None,
    speed_unit: str | None = None,
    period: float = 60.0,
    delay: str = "bpr",
    movements: bool = True,
    centroids: ArrayLike | None = None,
    toll_factor: float | None = None,
    distance_factor: float | None = None,
) -> Network:
    r"""Read a network, and its demand if it has one, from a GMNS folder.

    GMNS is the General Modeling Network Specification. Times are in minutes, and lengths and tolls stay in
    the file's units. `VDF_fftt1`, `VDF_cap1`, `VDF_alpha1` and `VDF_beta1` take precedence where a link has
    them.

    Parameters
    ----------
    folder : str or path-like
        It holds `node.csv` and `link.csv`, and perhaps `demand.csv`, `config.csv`, `movement.csv` and
        `use_group.csv`.
    demand : str or path-like or False, optional
        A file that `read_demand` reads, in place of `demand.csv`. With False, no demand is read.
    matrix, lookup : str, optional
        Which demand to read from a file that has several, as for `read_demand`.
    use : str or None, default "auto"
        Links whose `allowed_uses` exclude this use are left out. None keeps every link.
    default_capacity : float or mapping, optional
        The vehicles an hour for one lane, on links whose capacity is blank or 0. A mapping gives it by
        `facility_type`, `link_type_name` or `link_type`, and its key "default" serves all other types.
    default_speed : float or mapping, optional
        The same for `free_speed`, in the unit of the other speeds.
    length_unit : {"mile", "foot", "km", "m"}, optional
        The unit of `length`, whatever `config.csv` says.
    speed_unit : {"mph", "km/h", "m/s", "ft/s"}, optional
        The unit of `free_speed`, whatever `config.csv` says.
    period : float, default 60
        The minutes that the demand covers. Hourly capacities are scaled to it, but `VDF_cap1` is not.
    delay : {"bpr", "conical", "akcelik"}, default "bpr"
        The delay function of the links that name none. `VDF_alpha1` is its `b`, and `VDF_beta1` its `power`.
    movements : bool, default True
        Whether to read `movement.csv`. At the nodes that it covers, the turns that it omits are banned.
    centroids : array_like of int, optional
        The nodes that no route may pass through. By default they are found from `node.csv`.
    toll_factor, distance_factor : float, optional
        The minutes that a unit of toll and of length are worth.

    Returns
    -------
    Network
        It has the links in the file's order, with their ids. An undirected link gives one each way.

    Raises
    ------
    ValueError
        If a file is damaged or ambiguous, or a link needs a default that is not given. The message gives the
        file, the line and the cause.

    Warns
    -----
    UserWarning
        If the units make the links' times absurd.

    Examples
    --------
    >>> from pathlib import Path
    >>> import fastvi as fv
    >>> Path("town").mkdir()
    >>> tables = {
    ...     "node": "node_id,zone_id\n1,1\n2,2\n",
    ...     "link": "link_id,from_node_id,to_node_id,length,free_speed,lanes,capacity\nA1,1,2,5,30,2,\n",
    ...     "demand": "o_zone_id,d_zone_id,volume\n1,2,1500\n",
    ... }
    >>> for name, text in tables.items():
    ...     _ = Path("town", f"{name}.csv").write_text(text)
    >>> network = fv.traffic.read_gmns("town", default_capacity=900)
    >>> network.free_flow_time.tolist(), network.capacity.tolist(), network.demand.tolist()
    ([10.0], [1800.0], [1500.0])
    """
    require_path(folder, "folder")
    if demand is not None and demand is not False:
        require_path(demand, "demand")
    if not isinstance(movements, bool | np.bool_):
        raise TypeError(f"movements must be True or False, not {movements!r}")
    factors = stated_factors(toll_factor, distance_factor)
    units = {"length": length_unit, "speed": speed_unit}
    files = _tables_in(folder)
    settings = Settings(
        Use(use, files.get("use_group")),
        {key: unit_name(key, unit, f"{key}_unit") for key, unit in units.items() if unit is not None},
        files.get("config"),
        as_default(default_capacity, "default_capacity"),
        as_default(default_speed, "default_speed"),
        as_number(period, "period"),
        str(np.ravel(as_delay_names(delay, 1))[0]),
    )
    nodes = read_gmns_nodes(files["node"])
    links = GmnsLinks(files["link"], nodes.ids, settings)
    demand_path = files.get("demand") if demand is None else demand
    if not demand_path and (matrix is not None or lookup is not None):
        raise ValueError("matrix and lookup choose from a file of demand, but there is none")
    trips = read_trips(demand_path, matrix, lookup) if demand_path else None
    arguments = links.arguments | _zones_and_trips(nodes, links, trips, files["node"]) | factors
    if centroids is not None:
        arguments["centroids"] = centroids
    if movements and "movement" in files:
        index = LinkIndex(arguments["tail"], arguments["head"], arguments.get("link_id"))
        turns = read_movements(files["movement"], index, links.left_out, settings.use.allows)
        arguments["turns"] = turns if turns.size else None
    return Network(**arguments, period=settings.period)


def _tables_in(folder: FilePath) -> dict[str, str]:
    """Return the paths of the tables that are read, by names such as "link". Their case does not matter."""
    folder = os.fsdecode(folder)
    if os.path.isfile(folder):
        raise ValueError(f"{folder}: this is a file, but GMNS is a folder that holds node.csv and link.csv.")
    present = {name.lower(): name for name in sorted(os.listdir(folder))}
    for name in ("node.csv", "link.csv"):
        if name not in present:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), os.path.join(folder, name))
    tables = ("node", "link", "demand", "config", "movement", "use_group")
    return {name: os.path.join(folder, present[f"{name}.csv"]) for name in tables if f"{name}.csv" in present}


def _zones_and_trips(nodes: Nodes, links: GmnsLinks, trips: Trips | None, node_file: str) -> dict[str, Any]:
    tail, head = links.arguments["tail"], links.arguments["head"]
    zero_is_zone = trips is not None and not (trips.origins.all() and trips.destinations.all())
    zones = find_zones(nodes, tail, head, links.is_connector, zero_is_zone=zero_is_zone)
    arguments: dict[str, Any] = {"centroids": zones.centroids if zones.centroids.size else None}
    by_zone = bool(zones.ids.size) and not (trips and trips.are_nodes)
    if by_zone:
        arguments |= {"zones": zones.ids, "zone_nodes": zones.nodes}
    if trips is None:
        return arguments
    if by_zone:
        trips.require_known(zones.ids, f"no node of {node_file} that a link touches is in that zone")
    else:
        trips.require_known(np.union1d(tail, head), "no link touches a node with that id")
    pairs = {"origins": trips.origins, "destinations": trips.destinations, "demand": trips.demand}
    return arguments | pairs | trips.factors
