"""Checks of the flags for output and of their files, which come first so that no long solve is wasted."""

import argparse

from fastvi._util.files import check_writable
from fastvi.cli._console import UsageError, same_file, suffix
from fastvi.cli._traffic.outputs import matrix_names, paths_of, wants_geojson
from fastvi.cli._traffic.scenario import names_a_file
from fastvi.cli._traffic.settings import Settings
from fastvi.plot._matplotlib import import_matplotlib
from fastvi.traffic._output.matrices import check_names
from fastvi.traffic._writers import file_format

_IMAGE_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def check_flags(options: argparse.Namespace) -> None:
    """Refuse a flag that would do nothing without another."""
    geojson = wants_geojson(options)
    needs = {
        "nodes": (options.plot or options.difference or geojson, "--plot, --difference or GeoJSON --links"),
        "crs": (geojson, "--links FILE.geojson"),
        "color": (options.plot, "--plot"),
        "difference": (options.base, "--base"),
        "base": (options.difference or options.links, "--difference or --links"),
        "measures": (options.skims, "--skims"),
        "select_matrix": (options.select_link, "--select-link"),
        "select_link": (options.select_matrix or options.links, "--select-matrix or --links"),
    }
    for name, (is_met, others) in needs.items():
        if getattr(options, name) is not None and not is_met:
            raise UsageError(f"--{name.replace('_', '-')} needs {others}")


def check_files(options: argparse.Namespace, settings: Settings, inputs: list[str | None]) -> None:
    if options.dropped is not None and settings.get("unreachable") != "drop":
        raise UsageError("--dropped needs --unreachable drop")
    others = [*filter(None, inputs), *filter(names_a_file, options.select_link or ())]
    for path in paths_of(options):
        for other in others:
            if same_file(path, other):
                raise ValueError(f"will not overwrite {other}, which is another file of this run")
        check_writable(path)
        others.append(path)
    if options.out is not None:
        file_format(options.out, "flows")
    for path in options.links or ():
        file_format(path, "links")
    for path in options.skims, options.select_matrix:
        if path is not None:
            check_names(file_format(path, "matrices"), matrix_names("cost", settings))
    if options.dropped is not None and suffix(options.dropped) != "csv":
        raise ValueError(f"cannot write {options.dropped}: the name of a list of pairs must end in .csv")
    for path in options.plot, options.difference:
        if path is not None:
            if suffix(path) not in _IMAGE_FORMATS:
                raise ValueError(f"cannot write {path}: a map's name must end in .png, .svg, .pdf or .jpg")
            import_matplotlib("figure")
