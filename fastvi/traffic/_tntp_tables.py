"""The tables that go with a network: node coordinates, values by link, and turns."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fastvi._util.files import FilePath, require_path
from fastvi._util.validate import Vector
from fastvi.traffic._files.columns import check
from fastvi.traffic._files.headings import NODE_COLUMNS, Vocabulary
from fastvi.traffic._files.link_keys import LinkIndex
from fastvi.traffic._files.link_values import read_values
from fastvi.traffic._files.table import open_table
from fastvi.traffic._files.turns import read_penalties
from fastvi.traffic._network import Network, require_network
from fastvi.traffic._writers import write_flows  # noqa: F401  (Pickles of release 0.1.0 look for it here.)

_NODES = Vocabulary(**NODE_COLUMNS)


def read_nodes(path: FilePath) -> dict[int, tuple[float, float]]:
    r"""Read the coordinates of the nodes from a TNTP or CSV file, such as the `node.csv` of GMNS.

    Parameters
    ----------
    path : str or path-like
        A file whose rows are a node, its x and its y. A heading may put them in another order, and name
        other columns, which are ignored. A node whose x and y are both blank is left out.

    Returns
    -------
    dict
        A mapping from each node to its (x, y), as `fastvi.plot.flows` takes.

    Raises
    ------
    ValueError
        If the file is damaged, or puts a node in two places. The message gives the line.

    Examples
    --------
    >>> import fastvi as fv
    >>> with open("nodes.csv", "w") as file:
    ...     print("node,x,y", "1,0,0", "2,3.5,4", sep="\n", file=file)
    >>> fv.traffic.read_nodes("nodes.csv")
    {1: (0.0, 0.0), 2: (3.5, 4.0)}
    """
    require_path(path, "path")
    with open_table(path, _NODES) as table:
        found = (
            table.find(NODE_COLUMNS) if table.names else table.by_position([*NODE_COLUMNS], "a node, x and y")
        )
        table.require(found, {key: key for key in NODE_COLUMNS}, "Rename the columns.")
        ids, xs, ys = table.read(found).values()
    if not ids.values.size:
        raise table.error("the file has no row of a node, x and y.")
    placed = ~(xs.blank & ys.blank)
    check(
        ids.called("the node").id_rule(),
        xs.called("x").finite_rule(),
        ys.called("y").finite_rule(),
        rows=placed,
    )
    nodes: dict[int, tuple[float, float]] = {}
    table_rows = zip(
        ids.values.tolist(), xs.values.tolist(), ys.values.tolist(), placed.tolist(), strict=True
    )
    for row, (node, x, y, is_placed) in enumerate(table_rows):
        if is_placed and nodes.setdefault(int(node), (x, y)) != (x, y):
            raise ids.error(row, f"node {int(node)} is given twice, in different places.")
    return nodes


def read_limits(path: FilePath, network: Network) -> Vector:
    r"""Read limits on link flows from a TNTP or CSV file.

    Parameters
    ----------
    path : str or path-like
        A file whose rows are a tail, a head and a limit. Parallel links need a row each, in their order.
        Under a heading, a column `link_id` may stand in place of the two ends.
    network : Network
        The network to whose links the rows refer.

    Returns
    -------
    ndarray
        The `link_limits` for `assign`. A link without a row, or whose limit is blank or `inf`, has an
        infinite one.

    Raises
    ------
    ValueError
        If the file is damaged, or its rows do not match the network's links. The message gives the line.

    Examples
    --------
    >>> import fastvi as fv
    >>> network = fv.traffic.Network([1, 2], [2, 3], 5, 100, origins=1, destinations=3, demand=30)
    >>> with open("limits.csv", "w") as file:
    ...     print("tail,head,limit", "2,3,80", sep="\n", file=file)
    >>> fv.traffic.read_limits("limits.csv", network).tolist()
    [inf, 80.0]
    """
    return read_link_values(path, network, "limit")


def read_link_values(
    path: FilePath,
    network: Network,
    kind: Literal["limit", "background", "toll", "ban"],
    column: str | None = None,
) -> Vector:
    """Read one value for each link, from rows that name links by their id or by their tail and head.

    The values are in the column that `column` names, or else in the one that is named as the kind is. A link
    with no row, or with a blank value, has no limit, no background flow, the network's toll, or no ban. A ban
    is 1, and may be written as true or yes. A list of links with no column of values bans them all.
    """
    require_path(path, "path")
    require_network(network)
    values = read_values(path, LinkIndex(network.tail, network.head, network.link_id), kind, column)
    defaults: dict[str, float | Vector] = {
        "limit": np.inf,
        "background": 0.0,
        "toll": network.toll,
        "ban": 0.0,
    }
    return np.where(np.isnan(values), defaults[kind], values)


def read_turns(path: FilePath, network: Network) -> NDArray[np.float64]:
    r"""Read turn penalties and bans from a CSV file.

    Parameters
    ----------
    path : str or path-like
        A file whose rows name a turn by `from_node`, `via_node` and `to_node`, or by the ids `from_link` and
        `to_link`. Its `penalty` is in the unit of the network's times, or is the word `ban`. A column
        `banned` may mark the bans instead. Without a heading, a row is three nodes and a penalty.
    network : Network
        The network to whose links the rows refer.

    Returns
    -------
    ndarray
        The `turns` for `Network` or `assign`: rows of two links' indices and a penalty, infinite for a ban.
        Three nodes stand for the turns between all the parallel links that join them.

    Raises
    ------
    ValueError
        If the file is damaged, or a row is no turn of the network. The message gives the line.

    Examples
    --------
    >>> import fastvi as fv
    >>> network = fv.traffic.Network([1, 2, 2], [2, 3, 4], 5, 100)
    >>> with open("turns.csv", "w") as file:
    ...     print("from_node,via_node,to_node,penalty", "1,2,3,0.5", "1,2,4,ban", sep="\n", file=file)
    >>> fv.traffic.read_turns("turns.csv", network).tolist()
    [[0.0, 1.0, 0.5], [0.0, 2.0, inf]]
    """
    require_path(path, "path")
    require_network(network)
    return read_penalties(path, LinkIndex(network.tail, network.head, network.link_id))
