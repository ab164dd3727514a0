"""The files that hold the results of an assignment."""

import contextlib
import os
from typing import Any

from numpy.typing import NDArray

from fastvi._util.files import FilePath, require_path, stage
from fastvi.traffic._result import Assignment


def write_flows(path: FilePath, result: Assignment) -> None:
    """Write an assignment's link flows to a file, in the network's order and with every digit.

    Parameters
    ----------
    path : str or path-like
        A `.csv` file gets the columns tail, head, flow, cost and price. A `.tntp` file gets From, To, Volume
        and Cost, and Price if a link has one. The file is replaced whole or not at all.
    result : Assignment
        What `assign` returned.

    Examples
    --------
    >>> from pathlib import Path
    >>> import fastvi as fv
    >>> network = fv.traffic.Network(1, 2, 10, 64, b=1, power=1, origins=1, destinations=2, demand=32)
    >>> fv.traffic.write_flows("flows.csv", fv.traffic.assign(network))
    >>> Path("flows.csv").read_text().splitlines()
    ['tail,head,flow,cost,price', '1,2,32.0,15.0,0.0']
    """
    require_path(path, "path")
    with contextlib.ExitStack() as stack:
        stage(stack, path, flow_table(result, flow_format(path)))


def flow_format(path: FilePath) -> str:
    """Return "csv" or "tntp", as the file's name says."""
    suffix = os.path.splitext(os.fsdecode(path))[1].lower()
    if suffix not in (".csv", ".tntp"):
        raise ValueError(
            f"cannot write {os.fsdecode(path)}: the name of a file of flows must end in .csv or .tntp"
        )
    return suffix[1:]


def flow_table(result: Assignment, form: str) -> bytes:
    """Return the content of a file of flows in that format."""
    if not isinstance(result, Assignment):
        raise TypeError(f"result must come from traffic.assign, not be a {type(result).__name__}")
    columns: list[NDArray[Any]] = [
        result.network.tail,
        result.network.head,
        result.flow,
        result.cost,
        result.prices,
    ]
    if form == "csv":
        names, separator = ["tail", "head", "flow", "cost", "price"], ","
    else:
        names, separator = ["From", "To", "Volume", "Cost", "Price"][: 4 + bool(result.prices.any())], "\t"
    rows = zip(*(map(repr, column.tolist()) for column in columns[: len(names)]), strict=True)
    return "".join(separator.join(row) + "\n" for row in (names, *rows)).encode()
