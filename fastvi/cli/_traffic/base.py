"""The scenario with which a study is compared: one to solve, or the table that an earlier run wrote."""

import argparse

import numpy as np

from fastvi import Status, traffic
from fastvi._util.spreadsheet import from_text
from fastvi._util.validate import Vector
from fastvi.cli._console import suffix
from fastvi.cli._traffic.report import failure, line
from fastvi.cli._traffic.settings import (
    GMNS_KEYS,
    SOLVER_KEYS,
    Settings,
    complete,
    flags_of,
    gmns_tables,
    scenario_settings,
    stated,
)
from fastvi.cli._traffic.study import Study, file_title
from fastvi.plot._difference import compare
from fastvi.traffic._files.columns import check
from fastvi.traffic._files.headings import LINK_ENDS, LINK_ID, Vocabulary
from fastvi.traffic._files.link_keys import link_names
from fastvi.traffic._files.table import open_table
from fastvi.traffic._writers import UNFINISHED

_COLUMNS = {**LINK_ENDS, **LINK_ID, "flow": (r"flow", r"volume|vol"), "status": (r"status",)}
# With no more rows than this, the last may be the sum of the others by chance.
_FEWEST_TO_TOTAL = 3


def base_settings(options: argparse.Namespace) -> Settings | None:
    """Return the settings of a base that is to be solved. Flags that change the model are not for it."""
    if options.base is None or suffix(options.base) != "toml":
        return None
    settings, flags = scenario_settings(options.base), flags_of(options)
    # The files on the command line, and the flags that say how to read them, serve where it states nothing.
    settings = stated(flags, "network") | settings
    if "network" in settings and gmns_tables(settings):
        settings = stated(flags, "period", *GMNS_KEYS) | settings
    if "demand" not in settings:
        settings = stated(flags, "demand", "matrix", "lookup") | settings
    return complete(settings | stated(flags, *SOLVER_KEYS))


class Base:
    """`links` pairs its links with the study's. After `solve`, `failure` says why it is not solved."""

    flow: Vector

    def __init__(self, path: str, settings: Settings | None, study: Study) -> None:
        self._path, self.title = path, file_title(path)
        self.status, self.failure = Status.solved, ""
        self.result: traffic.Assignment | None = None
        self.study = None if settings is None else Study(settings)
        network = self._read(study) if self.study is None else self.study.network
        try:
            self.links = compare(network, study.network)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def solve(self) -> None:
        if self.study is not None:
            try:
                self.result = result = self.study.solve()
            except ValueError as error:
                raise ValueError(f"the base {self._path}: {error}") from None
            self.flow, self.status = result.flow, result.status
            self.failure = f"the base {self._path}: {failure(result, self.study.settings)}"

    def summary(self, result: traffic.Assignment) -> str:
        change, links = self.links.change(self.flow, result.flow), self.links
        counts = f"{np.count_nonzero(links.earlier < 0)} added and {np.count_nonzero(links.closed)} closed"
        return line(
            "base", f"flows change by {change.min():+.6g} to {change.max():+.6g}, with links {counts}"
        )

    def _read(self, study: Study) -> traffic.Network:
        if suffix(self._path) in ("geojson", "omx"):
            raise ValueError(f"{self._path}: --base must be a .toml scenario, or links as .csv or .tntp")
        with open_table(self._path, Vocabulary(**_COLUMNS)) as table:
            found = table.find(_COLUMNS)
            advice = "The base must be a table such as --links or --out writes."
            table.require(found, {key: key for key in (*LINK_ENDS, "flow")}, advice)
            columns = table.read(found, {"link_id", "status"})
        tail, head, flow = (columns[key].called(f"the {key}") for key in (*LINK_ENDS, "flow"))
        check(tail.id_rule(), head.id_rule(), flow.amount_rule())
        sums = (np.isclose(each.values[-1], each.values[:-1].sum()) for each in (tail, head, flow))
        if flow.values.size > _FEWEST_TO_TOTAL and all(sums):
            raise flow.error(flow.values.size - 1, "this is a row of totals, and no link. Remove it.")
        self.flow = flow.values
        if "status" in columns and UNFINISHED in columns["status"].words():
            self.status, self.failure = Status.max_iter, f"the base {self._path} is marked as unfinished."
        ids = None
        if "link_id" in columns:
            ids = link_names([from_text(word) for word in columns["link_id"].words()])
        elif study.whole.link_id is not None:
            ids = np.array("")  # Otherwise the rows' numbers would be matched with the network's ids.
        return traffic.Network(tail.values, head.values, 1.0, 1.0, link_id=ids)
