"""The command line's grammar. It imports little, so that asking for the version is quick."""

import argparse
import contextlib
import math
import re
from collections.abc import Callable
from typing import NoReturn

from fastvi import __version__
from fastvi.cli._console import UsageError

DEFAULT_GAP = 1e-10
SKIM_MEASURES = ("cost", "time", "length", "toll")
TRAFFIC_CHOICES = {
    "delay": ("bpr", "conical", "akcelik"),
    "objective": ("user", "system"),
    "unreachable": ("error", "drop"),
}
_CONFIG_FLAGS = {
    "--cflags": "the compiler's options, quoted for a shell",
    "--libs": "the linker's options, quoted for a shell",
    "--cmake-dir": "the value for CMake's fastvi_DIR",
    "--pkgconfig-dir": "the directory to add to PKG_CONFIG_PATH",
    "--include-dir": "the directory of the headers",
    "--library": "the shared library",
    "--fortran-source": "the source of the Fortran module",
}


def parse(arguments: list[str]) -> argparse.Namespace:
    """Return the flags, and the command's name as `command`. --help and --version raise SystemExit."""
    # AMPL's conventions are not argparse's.
    if arguments == ["-="]:
        return argparse.Namespace(command="keywords")
    if "-AMPL" in arguments:
        if not (words := [word for word in arguments if word != "-AMPL"]):
            raise UsageError("-AMPL needs a model, as in 'fastvi STUB -AMPL'")
        return argparse.Namespace(command="ampl", file=words[0], keywords=words[1:])
    parser = _parser()
    options, others = parser.parse_known_args(arguments)
    if options.command == "solve" and not any(word.startswith("--") for word in others):
        options.keywords = [*options.keywords, *others]  # those that follow a flag
    elif options.command == "traffic" and options.trips is None and len(others) == 1 and others[0][:1] != "-":
        options.trips = others[0]  # It follows a flag, where argparse no longer expects it.
    elif others:
        parser.error(f"unrecognized arguments: {' '.join(others)}")
    return options


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see '{self.prog} --help')")


def _number(kind: Callable[[str], float], *, zero: bool = False) -> Callable[[str], float]:
    what = f"{'a whole number' if kind is int else 'a number'} {'of 0 or more' if zero else 'above 0'}"

    def convert(text: str) -> float:
        with contextlib.suppress(ValueError):
            if 0 < (value := kind(text)) < math.inf or (zero and value == 0):
                return value
        raise argparse.ArgumentTypeError(f"must be {what}, not {text!r}")

    return convert


_positive, _amount = _number(float), _number(float, zero=True)


def _by_type(text: str) -> tuple[str, float]:
    kind, _, number = text.rpartition("=")
    return kind or "default", _positive(number)


def _amount_or_file(text: str) -> float | str:
    return _amount(text) if re.fullmatch(r"[-+]?[0-9.,]+(e[-+]?[0-9]+)?", text, re.IGNORECASE) else text


def _measures(text: str) -> list[str]:
    if not set(words := text.split(",")) <= set(SKIM_MEASURES):
        raise argparse.ArgumentTypeError(f"must be some of {','.join(SKIM_MEASURES)}, not {text!r}")
    return list(dict.fromkeys(words))


def _parser() -> _Parser:
    parser = _Parser(
        prog="fastvi",
        description="Equilibria and variational inequalities.",
        epilog="AMPL, Pyomo and JuMP call 'fastvi STUB -AMPL [key=value ...]'. 'fastvi -=' lists the keys.",
        allow_abbrev=False,
    )
    parser.add_argument("-v", "--version", action="version", version=f"fastvi {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="{solve,traffic,config,demo}", required=True)
    about = "solve a model in an .nl file, or a contact problem in an FCLIB file"
    command = commands.add_parser("solve", help=about, description=about, allow_abbrev=False)
    command.set_defaults(command="solve")
    command.add_argument("file", metavar="FILE", help="the model")
    command.add_argument("keywords", metavar="key=value", nargs="*", default=[], help="see 'fastvi -='")
    command.add_argument("--out", metavar="FILE", help="the answer in full, as .csv, .sol or (FCLIB) .hdf5")
    add = command.add_argument_group("FCLIB files").add_argument
    add("--relaxed", action="store_true", help="take the convex relaxation in place of Coulomb's law")
    add("--form", choices=["local", "global"], help="the problem to solve, if the file holds both")

    about = "assign traffic to a road network in TNTP, GMNS or CSV files"
    command = commands.add_parser(
        "traffic",
        help=about,
        description=about,
        usage="%(prog)s NET [TRIPS] [flags]",
        epilog="A LINK is a link's id, or its two nodes as in 10-15, or a .csv file that lists links.",
        allow_abbrev=False,
    )
    command.set_defaults(command="traffic")
    command.add_argument("net", metavar="NET", help="a network file, a GMNS folder, or a .toml scenario file")
    command.add_argument("trips", metavar="TRIPS", nargs="?", help="the demand, as TNTP, CSV or OMX")
    command.add_argument(
        "--scenario", metavar="FILE", help="classes and other settings, which flags overrule"
    )
    _add_traffic_outputs(command)
    _add_traffic_inputs(command)
    _add_traffic_model(command)

    about = "print what a C, C++ or Fortran build needs to link fastvi; everything, if nothing is asked"
    command = commands.add_parser("config", help=about, description=about, allow_abbrev=False)
    command.set_defaults(command="config")
    for flag, meaning in _CONFIG_FLAGS.items():
        command.add_argument(flag, dest="asked", action="append_const", const=flag, help=meaning)

    about = "solve a small spatial price equilibrium and print it"
    commands.add_parser("demo", help=about, description=about).set_defaults(command="demo")
    return parser


def _add_traffic_outputs(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("output, written only if the gap is reached").add_argument
    add("--out", metavar="FILE", help="link flows, costs and prices, as .csv or .tntp")
    add("--links", metavar="FILE", action="append", help="the full table of links, as .csv or .geojson")
    add("--skims", metavar="FILE", help="skims of each class for all pairs of zones, as .omx or .csv")
    add("--measures", type=_measures, metavar="LIST", help=f"the skims (default: {','.join(SKIM_MEASURES)})")
    add("--select-link", metavar="LINK", action="append", help="trace the trips that use any such link")
    add("--select-matrix", metavar="FILE", help="those trips by origin and destination, as .omx or .csv")
    add("--dropped", metavar="FILE", help="the pairs that '--unreachable drop' leaves out, as .csv")
    add("--keep-unfinished", action="store_true", help="write all this even so, marked as unfinished")

    add = command.add_argument_group("maps, as .png, .svg, .pdf or .jpg").add_argument
    add("--plot", metavar="FILE", help="a map of flows and congestion")
    add("--color", choices=["delay", "load"], help="its colours: time over free-flow time (default), or V/C")
    add("--difference", metavar="FILE", help="a map of the change in flows from a base scenario")
    add("--base", metavar="FILE", help="that scenario: a .toml file, or a table that an earlier run wrote")
    add("--nodes", metavar="FILE", help="node coordinates (default: GMNS's, or a schematic layout)")
    add("--crs", metavar="EPSG", help="their system, for GeoJSON (default: GMNS's, or degrees)")


def _add_traffic_inputs(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("demand").add_argument
    add("--matrix", metavar="NAME", help="the OMX matrix or the CSV column to read, if there are several")
    add("--lookup", metavar="NAME", help="the OMX lookup that has the zones' ids, if several could")
    add("--demand-factor", type=_amount, metavar="X", help="multiply all demand by X")
    add("--period", type=_positive, metavar="MINUTES", help="the time that the demand covers (default: 60)")
    add(
        "--unreachable",
        choices=TRAFFIC_CHOICES["unreachable"],
        help="for pairs with no route (default: error)",
    )

    add = command.add_argument_group("GMNS folders").add_argument
    for name, what in ("capacity", "vehicles an hour for one lane"), ("speed", "the free speed"):
        meaning = f"{what} where that is blank or 0; repeat it for several types of link"
        add(f"--default-{name}", type=_by_type, action="append", metavar="[TYPE=]X", help=meaning)
    add("--length-unit", metavar="UNIT", help="mile, foot, km or m, whatever config.csv says")
    add("--speed-unit", metavar="UNIT", help="mph, km/h, m/s or ft/s, whatever config.csv says")
    add("--use", metavar="NAME", help="keep the links that allow this use (default: auto)")
    add("--no-movements", dest="movements", action="store_false", default=None, help="ignore movement.csv")


def _add_traffic_model(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("costs and links").add_argument
    default = "(default: the file's tag, or 0)"
    add("--toll-factor", type=_amount, metavar="X", help=f"cost of a unit of toll {default}")
    add("--distance-factor", type=_amount, metavar="X", help=f"cost of a unit of length {default}")
    add("--toll", type=_amount_or_file, metavar="X|FILE", help="tolls in place of the network's")
    add("--background", type=_amount_or_file, metavar="X|FILE", help="flow that slows links but is fixed")
    add("--delay", choices=TRAFFIC_CHOICES["delay"], help="how time rises with flow (default: bpr)")
    add(
        "--junctions",
        type=_positive,
        nargs=2,
        metavar=("HOURS", "MINOR_CAPACITY"),
        help="priority junctions, at which links of type 0 give way to those of type 1",
    )
    add("--turns", metavar="FILE", help="turn penalties and bans")
    add("--close", metavar="LINK", action="append", help="take a link out; repeat it for several")
    add("--objective", choices=TRAFFIC_CHOICES["objective"], help="whose cost is least (default: user)")

    group = command.add_argument_group("limits on link flows")
    add = group.add_mutually_exclusive_group().add_argument
    add("--limit-factor", type=_positive, metavar="X", help="limit every link to X times its capacity")
    add("--limits", metavar="FILE", help="a file with rows of tail, head and limit")
    group.add_argument(
        "--limit-tol", type=_positive, metavar="X", help="the share by which they may be missed"
    )

    add = command.add_argument_group("solver").add_argument
    add("--gap", type=_positive, metavar="G", help=f"relative gap to reach (default: {DEFAULT_GAP:g})")
    add("--threads", type=_number(int), metavar="N", help="threads for shortest paths (default: 1)")
    add("--max-iter", type=_number(int, zero=True), metavar="N", help="give up after N iterations")
    add("--time-limit", type=_positive, metavar="SECONDS", help="give up after this long")
