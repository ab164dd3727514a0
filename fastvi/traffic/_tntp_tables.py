"""The tables that go with a network: node coordinates and link limits."""

from collections import defaultdict

import numpy as np

from fastvi._util.files import FilePath, require_path
from fastvi._util.validate import Vector
from fastvi.traffic._network import Network, require_network
from fastvi.traffic._tntp_text import LINK_ENDS, Indices, Source
from fastvi.traffic._writers import write_flows  # noqa: F401  (Pickles of release 0.1.0 look for it here.)

_NODE_HEADINGS = {
    "node": r"node(id)?|id",
    "x": r"x(coord)?|lon|lng|longitude",
    "y": r"y(coord)?|lat|latitude",
}
_LIMIT_HEADINGS = {**LINK_ENDS, "limit": r"limit"}


def read_nodes(path: FilePath) -> dict[int, tuple[float, float]]:
    r"""Read the coordinates of the nodes from a TNTP or CSV file.

    Parameters
    ----------
    path : str or path-like
        A file whose rows are a node, its x and its y. A heading may put them in another order.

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
    source = Source(path)
    ids, xs, ys = _columns(source, _NODE_HEADINGS, "a node, x and y")
    x, y = source.values[xs], source.values[ys]
    source.check(
        source.id_rule(ids, "the node"),
        (xs, np.isfinite(x), "x", "finite"),
        (ys, np.isfinite(y), "y", "finite"),
    )
    nodes: dict[int, tuple[float, float]] = {}
    for token, point in zip(ids, zip(x.tolist(), y.tolist(), strict=True), strict=True):
        node = int(source.values[token])
        if nodes.setdefault(node, point) != point:
            raise source.error_at(token, f"node {node} is given twice, in different places.")
    return nodes


def read_limits(path: FilePath, network: Network) -> Vector:
    r"""Read limits on link flows from a TNTP or CSV file.

    Parameters
    ----------
    path : str or path-like
        A file whose rows are a tail, a head and a limit. Parallel links need a row each, in their order.
    network : Network
        The network to whose links the rows refer.

    Returns
    -------
    ndarray
        The `link_limits` for `assign`. A link without a row, or with the limit `inf`, has an infinite one.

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
    require_path(path, "path")
    require_network(network)
    source = Source(path)
    tails, heads, amounts = _columns(source, _LIMIT_HEADINGS, "a tail, a head and a limit")
    for token in amounts[np.isnan(source.values[amounts])]:
        if source.word(token).lower() in ("inf", "infinity"):
            source.values[token] = np.inf
    source.check(
        source.id_rule(tails, "the tail node"),
        source.id_rule(heads, "the head node"),
        (amounts, source.values[amounts] >= 0, "the limit", "0 or more"),
    )
    links, rows = defaultdict(list), defaultdict(list)
    for link, ends in enumerate(zip(network.tail.tolist(), network.head.tolist(), strict=True)):
        links[ends].append(link)
    for tail, head, token in zip(source.values[tails], source.values[heads], amounts, strict=True):
        rows[int(tail), int(head)].append(token)
    limits = np.full(network.tail.size, np.inf)
    for (tail, head), given in rows.items():
        named = links[tail, head]
        if not named:
            raise source.error_at(given[0], f"the network has no link from {tail} to {head}.")
        if len(given) != len(named):
            cause = f"each link from {tail} to {head} needs one row, but the network has {len(named)}"
            raise source.error_at(given[-1], f"{cause} and this file {len(given)}.")
        limits[named] = source.values[given]
    return limits


def _columns(source: Source, patterns: dict[str, str], fields: str) -> list[Indices]:
    """Return the tokens of each wanted column, from where the heading puts it or else in the usual order."""
    if source.starts_with_origin:
        raise source.error(source.start, f"this is a trips file, where rows of {fields} are expected.")
    firsts, widths = source.rows()
    if not firsts.size:
        raise source.error_at_end(f"the file has no row of {fields}.")
    names = source.named_columns(patterns, list(patterns), widths) or list(patterns)
    if (malformed := np.flatnonzero(widths != len(names))).size:
        expected = f"needs {fields}" if len(names) == len(patterns) else f"the heading has {len(names)}"
        raise source.wrong_width(firsts[malformed[0]], widths[malformed[0]], expected)
    if source.ends_abruptly():
        raise source.error_at_end("the last row lacks its semicolon. The file seems to be cut off.")
    source.check_commas()
    return [firsts + names.index(name) for name in patterns]
