"""`fastvi traffic`: the user equilibrium of a road network."""

import argparse
import contextlib
import io
import math
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fastvi import Status, plot, traffic
from fastvi._util.files import check_writable, stage
from fastvi.cli._console import UsageError, same_file, show, suffix
from fastvi.plot._geometry import link_segments
from fastvi.plot._matplotlib import import_matplotlib
from fastvi.traffic._writers import file_format, flow_table

_IMAGE_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
# A message names at most this many links, so that it stays readable as one line.
_MOST_LINKS_NAMED = 12
# The line of progress is rewritten no more often than this, since nobody could read it faster.
_REFRESH_SECONDS = 0.1


def run(options: argparse.Namespace) -> None:
    _check_outputs(options)
    network = traffic.read_tntp(
        options.net, options.trips, toll_factor=options.toll_factor, distance_factor=options.distance_factor
    )
    nodes = None if options.nodes is None else _coordinates(options.nodes, network)
    limits = None
    if options.limits is not None:
        limits = traffic.read_limits(options.limits, network)
    elif options.limit_factor is not None:
        with np.errstate(over="ignore"):
            limits = options.limit_factor * network.capacity
    with _progress() as callback:
        result = traffic.assign(
            network,
            gap=options.gap,
            cost=traffic.PriorityJunctions(*options.junctions) if options.junctions else None,
            link_limits=limits,
            threads=options.threads,
            max_iter=options.max_iter,
            time_limit=options.time_limit,
            callback=callback,
        )
    # The files are moved into place last, when nothing else can fail.
    with contextlib.ExitStack() as stack:
        if result.success and options.out is not None:
            stage(stack, options.out, flow_table(result, suffix(options.out), {}))
        if result.success and options.plot is not None:
            stage(stack, options.plot, _map_image(result, nodes, options))
        show(_summary(result, separable=not options.junctions, limited=limits is not None))
    if not result.success:
        unwritten = " No file was written." if options.out or options.plot else ""
        raise RuntimeError(f"{result.status}: {_failure(result)}{unwritten}")


def _check_outputs(options: argparse.Namespace) -> None:
    """Check the output files before the solve, so that a long one is not wasted."""
    if options.nodes is not None and options.plot is None:
        raise UsageError("--nodes is for the map, and needs --plot")
    others = [
        path for path in (options.net, options.trips, options.nodes, options.limits) if path is not None
    ]
    for path in (options.out, options.plot):
        if path is None:
            continue
        for other in others:
            if same_file(path, other):
                raise ValueError(f"will not overwrite {other}, which is another file of this run")
        check_writable(path)
        others.append(path)
    if options.out is not None:
        file_format(options.out, "flows")
    if options.plot is not None:
        if suffix(options.plot) not in _IMAGE_FORMATS:
            raise ValueError(
                f"cannot write {options.plot}: a map's name must end in .png, .svg, .pdf or .jpg"
            )
        import_matplotlib("figure")


def _coordinates(path: str, network: traffic.Network) -> dict[int, tuple[float, float]]:
    nodes = traffic.read_nodes(path)
    try:
        link_segments(network, nodes)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return nodes


@contextlib.contextmanager
def _progress() -> Iterator[Callable[[Any], None] | None]:
    """Yield a callback that keeps one line up to date, or None if standard error is not a terminal."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield None
        return
    started, shown, width = time.monotonic(), -math.inf, 0

    def update(state: Any) -> None:
        nonlocal shown, width
        if (now := time.monotonic()) - shown >= _REFRESH_SECONDS:
            line = f"iteration {state.nit}, gap {state.gap:.2e}, {now - started:.1f} s"
            shown, width = now, max(width, len(line))
            print(f"\r{line:<{width}}", end="", file=sys.stderr, flush=True)

    try:
        yield update
    finally:
        with contextlib.suppress(OSError):  # The two extra blanks cover the ^C of an interruption.
            print(f"\r{'':<{width + 2}}\r", end="", file=sys.stderr, flush=True)


def _map_image(
    result: traffic.Assignment, nodes: dict[int, tuple[float, float]] | None, options: argparse.Namespace
) -> bytes:
    # A figure outside pyplot needs no display.
    figure = import_matplotlib("figure").Figure(figsize=(8.0, 7.5), layout="constrained")
    title = os.fsencode(os.path.basename(options.net)).decode(errors="replace")
    plot.flows(result, nodes, title=title, ax=figure.subplots())
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format=suffix(options.plot), dpi=200)
    return content.getvalue()


def _summary(result: traffic.Assignment, *, separable: bool, limited: bool) -> str:
    network = result.network
    lines = {
        "network": f"{np.union1d(network.tail, network.head).size} nodes, {network.tail.size} links",
        "demand": f"{network.demand.sum():.10g} trips between {np.count_nonzero(network.demand)} pairs",
        "status": f"{result.status} after {result.nit} iterations and {result.time:.3g} s",
        "gap": f"{result.gap:.2e}",
        "total cost": f"{result.flow @ result.cost:.12g}",
    }
    if separable:  # Other costs have no objective.
        lines["objective"] = f"{network.objective(result.flow):.12g}"
    if limited and result.success:
        lines["limits"] = f"{np.count_nonzero(result.prices)} with a price, at most {result.prices.max():.6g}"
    return "".join(f"{name + ':':<12}{text}\n" for name, text in lines.items())


def _failure(result: traffic.Assignment) -> str:
    """Return the result's message, but in terms of flags where it would name Python's arguments."""
    flag = {Status.max_iter: "--max-iter", Status.time_limit: "--time-limit"}.get(result.status)
    if result.status is Status.infeasible and result.certificate is not None:
        links = np.flatnonzero(result.certificate.z > 0)
        names = ", ".join(
            f"{result.network.tail[k]}-{result.network.head[k]}" for k in links[:_MOST_LINKS_NAMED]
        )
        more = f" and {links.size - _MOST_LINKS_NAMED} more" if links.size > _MOST_LINKS_NAMED else ""
        return f"the limits cannot carry the demand. Raise some of those on links {names}{more}."
    if flag is None:
        return result.message
    return f"stopped at gap {result.gap:.2e} after {result.nit} iterations. Raise {flag} or --gap."
