"""The content of each file that the flags ask for."""

import argparse
import io
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastvi import ConvergenceWarning, Status, plot
from fastvi._util.spreadsheet import csv_blocks
from fastvi.cli._arguments import SKIM_MEASURES
from fastvi.cli._console import printable, suffix
from fastvi.cli._traffic.base import Base
from fastvi.cli._traffic.coordinates import read_places, stated_crs
from fastvi.cli._traffic.links import Mask, chosen_links, listed
from fastvi.cli._traffic.settings import Settings, as_links
from fastvi.cli._traffic.study import Study
from fastvi.plot._difference import draw_difference
from fastvi.plot._map import FIGURE_SIZE
from fastvi.plot._matplotlib import import_matplotlib
from fastvi.traffic import Assignment
from fastvi.traffic._output.geojson import crs_members
from fastvi.traffic._output.matrices import Named, matrix_blocks
from fastvi.traffic._tables import link_columns
from fastvi.traffic._writers import UNFINISHED, flow_table, link_ends, link_features, marked, unfinished_notes

_DOTS_PER_INCH = 200


def paths_of(options: argparse.Namespace) -> list[str]:
    tables = [options.out, *(options.links or ()), options.skims, options.select_matrix, options.dropped]
    return [path for path in (*tables, options.plot, options.difference) if path is not None]


def wants_geojson(options: argparse.Namespace) -> bool:
    return any(suffix(path) == "geojson" for path in options.links or ())


def matrix_names(stem: str, settings: Settings) -> dict[str, str]:
    """Return each class's name, under the name of its matrix."""
    return {f"{stem}_{each['name']}": each["name"] for each in settings.get("class", ())}


class Outputs:
    """This reads and checks what the outputs need before the solve, and gives their content after it."""

    def __init__(self, options: argparse.Namespace, study: Study, base: Base | None) -> None:
        self._options, self._study, self._base = options, study, base
        self._selected = None if options.select_link is None else self._selection(options.select_link)
        self._nodes, scenarios, network = None, [study.settings], study.network
        if options.difference and base is not None:
            scenarios[:0], network = [base.study.settings] if base.study else [], base.links.network
        if options.plot or options.difference or wants_geojson(options):
            self._nodes = read_places(scenarios, network, required=wants_geojson(options))
        if self._nodes is not None and wants_geojson(options):
            self._segments = link_ends(study.network, self._nodes)
            self._crs = crs_members(self._segments, stated_crs(study.settings))

    def contents(self, result: Assignment) -> Iterator[tuple[str, bytes | Iterable[bytes]]]:
        """Give each file's path and content. A large content is computed as it is written."""
        options, notes = self._options, unfinished_notes(result)
        warnings.simplefilter("default", ConvergenceWarning)  # The select-link flows may give one.
        if options.out is not None:
            yield options.out, flow_table(result, suffix(options.out), notes)
        columns = self._link_columns(result) if options.links else {}
        for path in options.links or ():
            if suffix(path) == "csv":
                yield path, csv_blocks(marked(columns, result))
            else:
                yield path, link_features(columns, result, self._segments, self._crs)
        for path, matrices in (options.skims, self._skims), (options.select_matrix, self._selected_trips):
            if path is not None:
                yield path, matrix_blocks(suffix(path), matrices(result), result.zones, notes)
        if options.dropped is not None:
            pairs = {name: result.unreachable[name] for name in result.unreachable.dtype.names or ()}
            yield options.dropped, csv_blocks(marked(pairs, result))
        for path, draw in (options.plot, self._draw_flows), (options.difference, self._draw_difference):
            if path is not None:
                # A figure outside pyplot needs no display.
                figure = import_matplotlib("figure").Figure(figsize=FIGURE_SIZE, layout="constrained")
                draw(result, figure.subplots())
                figure.savefig(content := io.BytesIO(), format=suffix(path), dpi=_DOTS_PER_INCH)
                yield path, content.getvalue()

    def _selection(self, words: list[str]) -> Mask:
        whole, is_open = self._study.whole, self._study.is_open
        chosen = chosen_links(as_links(words), whole, "--select-link")
        if (closed := chosen & ~is_open).any():
            raise ValueError(f"--select-link names links that are closed: {listed(whole, closed)}")
        if not chosen.any():
            raise ValueError("--select-link names no link")
        return chosen[is_open]

    def _link_columns(self, result: Assignment) -> dict[str, NDArray[Any]]:
        columns = link_columns(result)
        if self._selected is not None:
            columns["select_link_flow"] = result.select_link_flows(self._selected)
        if (base := self._base) is not None:
            before = np.r_[base.flow, 0.0][base.links.earlier[: result.flow.size]]
            columns |= {"base_flow": before, "change": result.flow - before}
            if base.status is not Status.solved:
                columns["base_status"] = np.full(before.size, UNFINISHED)
        return columns

    def _skims(self, result: Assignment) -> Named:
        for measure in self._options.measures or SKIM_MEASURES:
            by_class = matrix_names(measure, self._study.settings)
            for matrix, name in by_class.items() if by_class else [(measure, None)]:
                yield matrix, result.skim(name, measure)

    def _selected_trips(self, result: Assignment) -> Named:
        assert self._selected is not None
        yield "trips", result.select_link(self._selected)
        for matrix, name in matrix_names("trips", self._study.settings).items():
            yield matrix, result.select_link(self._selected, name)

    def _draw_flows(self, result: Assignment, ax: Any) -> None:
        title = _title(self._study.title, result)
        plot.flows(result, self._nodes, color=self._options.color or "delay", title=title, ax=ax)

    def _draw_difference(self, result: Assignment, ax: Any) -> None:
        base = self._base
        assert base is not None
        title = _title(f"{self._study.title}, compared with {base.title}", result)
        title += "" if base.status is Status.solved else "\nUNFINISHED base"
        draw_difference(base.links, base.flow, result.flow, self._nodes, title, ax)


def _title(text: str, result: Assignment) -> str:
    return printable(text) + ("" if result.success else f"\nUNFINISHED: stopped at gap {result.gap:.2e}")
