"""One scenario: its files read into a network and the arguments of `assign`."""

import contextlib
import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fastvi import traffic
from fastvi._util.validate import Vector
from fastvi.cli._traffic.classes import Classes
from fastvi.cli._traffic.links import chosen_links, link_values, listed
from fastvi.cli._traffic.settings import GMNS_KEYS, SOLVER_KEYS, Settings, gmns_tables, name_of, stated
from fastvi.cli._traffic.wording import reworded

# The line of progress is rewritten no more often than this, since nobody could read it faster.
_REFRESH_SECONDS = 0.1


class Study:
    """`whole` has every link of the files, and `network` only those at which `is_open` is true."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        classes = Classes(settings) if "class" in settings else None
        self.arguments = stated(self.settings, *SOLVER_KEYS, "objective", "unreachable")
        with reworded(settings):
            self.whole = whole = self._changed(self._read(classes))
            self.is_open = ~chosen_links(settings.get("close", ()), whole, name_of("close", settings))
            if not self.is_open.any():
                raise ValueError(f"{name_of('close', settings)} leaves no link open")
            self.network = whole if self.is_open.all() else whole.without(~self.is_open)
            background = link_values(settings.get("background", 0), whole, "background")[self.is_open]
            self.arguments |= {"background": background, "link_limits": self._limits(background)}
        if classes is not None:
            self.arguments["classes"] = classes.on(whole, self.is_open)
        if "junctions" in settings:
            self.arguments["cost"] = traffic.PriorityJunctions(*settings["junctions"])

    @property
    def title(self) -> str:
        """The name of the scenario file, or else that of the network."""
        return file_title(self.settings["scenario" if "scenario" in self.settings else "network"].path)

    def solve(self, start: traffic.Assignment | None = None) -> traffic.Assignment:
        with reworded(self.settings), _progress() as callback:
            return traffic.assign(self.network, start=start, callback=callback, **self.arguments)

    def _read(self, classes: Classes | None) -> traffic.Network:
        path, options = self.settings["network"].path, stated(self.settings, "toll_factor", "distance_factor")
        trips = None if classes else self.settings["demand"].path
        options |= {} if classes else stated(self.settings, "matrix", "lookup")
        if gmns_tables(self.settings):
            options |= classes.gmns_demand() if classes else {"demand": trips}
            return traffic.read_gmns(path, **options, **stated(self.settings, *GMNS_KEYS, "delay", "period"))
        network, delays = traffic.read_tntp(path, trips, **options), stated(self.settings, "delay", "period")
        return network.replace(**delays) if delays else network

    def _changed(self, network: traffic.Network) -> traffic.Network:
        settings, changes = self.settings, dict[str, Any]()
        if "demand_factor" in settings:
            changes["demand"] = settings["demand_factor"] * network.demand
        if "toll" in settings:
            changes["toll"] = link_values(settings["toll"], network, "toll")
        if "turns" in settings:
            # A turn that the file lists overrules the same turn of a GMNS folder, whose other turns remain.
            rows = [] if network.turns is None else network.turns.tolist()
            rows += traffic.read_turns(settings["turns"].path, network).tolist()
            changes["turns"] = {(before, after): penalty for before, after, penalty in rows}
        return network.replace(**changes) if changes else network

    def _limits(self, background: Vector) -> Vector | None:
        if "limits" in self.settings:
            limits = link_values(self.settings["limits"], self.whole, "limit")[self.is_open]
        elif "limit_factor" in self.settings:
            with np.errstate(over="ignore"):
                limits = self.settings["limit_factor"] * self.network.capacity
        else:
            return None
        if (exceeded := background > limits).any():
            links = listed(self.network, exceeded)
            raise ValueError(f"limits include the background flow, which alone exceeds them on links {links}")
        return limits


def file_title(path: str) -> str:
    return os.fsencode(os.path.basename(os.path.abspath(path))).decode(errors="replace")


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
