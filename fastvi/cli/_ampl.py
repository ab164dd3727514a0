"""`fastvi STUB -AMPL`: what AMPL, Pyomo and JuMP call."""

import argparse
import contextlib
import os

import fastvi
from fastvi._ampl.keywords import pairs_in_arguments, pairs_in_text, settings_from
from fastvi._ampl.outcome import BANNER, REFUSED, solve_model
from fastvi._ampl.sol import read_header, sol_content
from fastvi._util.files import check_writable, stage
from fastvi.cli._console import printable, show

_VARIABLE = "fastvi_options"  # AMPL exports its option of this name


def run(options: argparse.Namespace) -> None:
    """Solve STUB.nl and write STUB.sol. The callers take any exit status but 0 to mean that there is none.

    So a solve that fails exits with 0. A refusal does not, because only then does Pyomo show its cause.
    """
    stub = options.file
    if stub.lower().endswith(".nl") and not os.path.exists(f"{stub}.nl"):
        stub = stub[: -len(".nl")]
    source, target = f"{stub}.nl" if stub == options.file else options.file, f"{stub}.sol"
    os.stat(source)
    check_writable(target)
    with contextlib.suppress(FileNotFoundError):
        os.remove(target)  # an earlier answer must not pass for this run's
    try:
        pairs = [*pairs_in_text(os.environ.get(_VARIABLE, "")), *pairs_in_arguments(options.keywords)]
        settings = settings_from(pairs)
        outcome = solve_model(fastvi.read_nl(source), settings)
    except ValueError as error:
        with contextlib.suppress(ValueError):  # Without a header there can be no .sol file.
            _write(target, sol_content(read_header(source), [f"{BANNER}: refused.", str(error)], REFUSED))
        raise
    _write(target, outcome.sol())
    show("".join(f"{printable(line)}\n" for line in outcome.log()))


def _write(path: str, content: bytes) -> None:
    with contextlib.ExitStack() as stack:
        stage(stack, path, content)
