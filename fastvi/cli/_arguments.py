"""The command line's grammar. It imports little, so that asking for the version is quick."""

import argparse
import contextlib
import math
from collections.abc import Callable
from typing import NoReturn

from fastvi import __version__
from fastvi.cli._console import UsageError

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

    about = "find the user equilibrium of a road network in TNTP files"
    command = commands.add_parser("traffic", help=about, description=about, allow_abbrev=False)
    command.set_defaults(command="traffic")
    command.add_argument("net", metavar="NET", help="the network file")
    command.add_argument("trips", metavar="TRIPS", help="the trips file")
    positive, amount = _number(float), _number(float, zero=True)

    add = command.add_argument_group("output, written only if the gap is reached").add_argument
    add("--out", metavar="FILE", help="link flows, costs and prices, as .csv or .tntp")
    add("--plot", metavar="FILE", help="a map of flows and congestion, as .png, .svg, .pdf or .jpg")
    add("--nodes", metavar="FILE", help="node coordinates for the map (default: a schematic layout)")

    add = command.add_argument_group("costs").add_argument
    default = "(default: the file's tag, or 0)"
    add("--toll-factor", type=amount, metavar="X", help=f"cost of a unit of toll {default}")
    add("--distance-factor", type=amount, metavar="X", help=f"cost of a unit of length {default}")
    add(
        "--junctions",
        type=positive,
        nargs=2,
        metavar=("HOURS", "MINOR_CAPACITY"),
        help="priority junctions, at which links of type 0 give way to those of type 1",
    )

    add = command.add_argument_group("limits on link flows").add_mutually_exclusive_group().add_argument
    add("--limit-factor", type=positive, metavar="X", help="limit every link to X times its capacity")
    add("--limits", metavar="FILE", help="a file with rows of tail, head and limit")

    add = command.add_argument_group("solver").add_argument
    add("--gap", type=positive, default=1e-10, metavar="G", help="relative gap to reach (default: 1e-10)")
    add(
        "--threads", type=_number(int), default=1, metavar="N", help="threads for shortest paths (default: 1)"
    )
    add("--max-iter", type=_number(int, zero=True), metavar="N", help="give up after N iterations")
    add("--time-limit", type=positive, metavar="SECONDS", help="give up after this long")

    about = "print what a C, C++ or Fortran build needs to link fastvi; everything, if nothing is asked"
    command = commands.add_parser("config", help=about, description=about, allow_abbrev=False)
    command.set_defaults(command="config")
    for flag, meaning in _CONFIG_FLAGS.items():
        command.add_argument(flag, dest="asked", action="append_const", const=flag, help=meaning)

    about = "solve a small spatial price equilibrium and print it"
    commands.add_parser("demo", help=about, description=about).set_defaults(command="demo")
    return parser
