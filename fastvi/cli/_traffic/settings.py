"""A study's settings: those of its scenario file, if it has one, and the flags that overrule them."""

import argparse
import os
from collections.abc import Iterator
from typing import Any

from fastvi.cli._arguments import DEFAULT_GAP
from fastvi.cli._console import UsageError, suffix
from fastvi.cli._traffic.scenario import STUDY_KEYS, File, names_a_file, read_scenario
from fastvi.traffic._gmns import _tables_in

# The keys are those of a scenario file, and "scenario" for that file itself. What is not stated is absent.
Settings = dict[str, Any]

GMNS_KEYS = ("default_capacity", "default_speed", "length_unit", "speed_unit", "use", "movements")
SOLVER_KEYS = ("gap", "threads", "max_iter", "time_limit", "limit_tol")
_FILE_KEYS = ("network", "demand", "nodes", "turns", "limits", "toll", "background")


def settings_of(options: argparse.Namespace) -> Settings:
    scenario = options.net if suffix(options.net) == "toml" else options.scenario
    if options.scenario not in (None, scenario):
        raise UsageError(f"{options.net} is a scenario file already, so --scenario cannot name another")
    settings, flags = scenario_settings(scenario) if scenario else {}, flags_of(options)
    if "limits" in flags or "limit_factor" in flags:
        settings = {key: value for key, value in settings.items() if key not in ("limits", "limit_factor")}
    settings = _overruled(settings, flags)
    if "class" in settings and all("demand" in each for each in settings["class"]):
        for key in {"demand", "matrix", "lookup"} & settings.keys():
            unused = settings[key].path if key == "demand" else f"the {key} {settings[key]!r}"
            raise ValueError(f"{scenario}: each class has its own demand, so {unused} would not be used")
    return complete(settings)


def scenario_settings(path: str) -> Settings:
    return read_scenario(path) | {"scenario": File(path)}


def flags_of(options: argparse.Namespace) -> Settings:
    """Return what the command line states, in the forms that a scenario file gives."""
    network = None if suffix(options.net) == "toml" else options.net
    given: Settings = vars(options) | {"network": network, "demand": options.trips}
    flags = {key: given[key] for key in STUDY_KEYS if given[key] is not None}
    for key, value in flags.items():
        if key in _FILE_KEYS and isinstance(value, str):
            flags[key] = File(value)
        elif key.startswith("default_"):
            flags[key] = dict(value)
        elif key == "close":
            flags[key] = as_links(value)
    return flags


def stated(settings: Settings, *keys: str) -> Settings:
    return {key: settings[key] for key in keys if key in settings}


def as_links(words: list[str]) -> list[str | File]:
    return [File(word) if names_a_file(word) else word for word in words]


def _overruled(settings: Settings, flags: Settings) -> Settings:
    """Closed links and defaults by type are added to the file's. Any other flag replaces its key."""
    merged = settings | flags
    for key in settings.keys() & flags.keys():
        if isinstance(flags[key], dict):
            merged[key] = settings[key] | flags[key]
        elif key == "close":
            merged[key] = settings[key] + flags[key]
    return merged


def complete(settings: Settings) -> Settings:
    """Refuse settings that lack something or conflict, and add the usual gap and a GMNS folder's demand."""
    if "network" not in settings:
        raise ValueError(f'{settings["scenario"].path}: the network is not named. Add network = "FILE".')
    network = settings["network"].path
    os.stat(network)
    tables = gmns_tables(settings)
    if not tables and (misplaced := [key for key in GMNS_KEYS if key in settings]):
        raise misuse(
            settings, f"{name_of(misplaced[0], settings)} is for GMNS folders, but {network} is a file"
        )
    if not tables and "period" in settings and settings.get("delay") != "akcelik":
        cause = f"is for GMNS folders and Akcelik delays. The capacities of {network} are not scaled to it"
        raise misuse(settings, f"{name_of('period', settings)} {cause}")
    if "demand" in tables:
        settings = {"demand": File(tables["demand"])} | settings
    if "demand" not in settings and not all("demand" in each for each in settings.get("class", [{}])):
        lack = f"{network} has no demand.csv" if tables else "no demand is given"
        scenario = settings.get("scenario")
        keys = f", or the key demand in {scenario.path} for the study or for each class" if scenario else ""
        raise misuse(settings, f"{lack}, so TRIPS is required{keys}")
    if "junctions" in settings and settings.get("objective") == "system":
        raise misuse(settings, f"the system optimum cannot be found with {name_of('junctions', settings)}")
    return {"gap": DEFAULT_GAP} | settings


def misuse(settings: Settings, cause: str) -> Exception:
    """Without a scenario file the fault can only be in the flags, which has an exit status of its own."""
    return (ValueError if "scenario" in settings else UsageError)(cause)


def name_of(key: str, settings: Settings) -> str:
    """Return how a message calls a setting."""
    flag = "--no-movements" if key == "movements" else f"--{key.replace('_', '-')}"
    return f"{flag} ({key} in {settings['scenario'].path})" if "scenario" in settings else flag


def gmns_tables(settings: Settings) -> dict[str, str]:
    """Return the paths of the network's tables by name, or none if it is not a GMNS folder."""
    path = settings["network"].path
    return _tables_in(path) if os.path.isdir(path) else {}


def input_files(settings: Settings | None) -> list[str]:
    return [] if settings is None else [*_paths_in(settings), *gmns_tables(settings).values()]


def _paths_in(value: Any) -> Iterator[str]:
    if isinstance(value, File):
        yield value.path
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _paths_in(each)
