"""`fastvi solve FILE` for a frictional contact problem in FCLIB's format."""

import argparse
import contextlib
import csv
import io
import os
import textwrap
from typing import Any

import numpy as np

import fastvi
from fastvi._ampl.keywords import Settings
from fastvi._util.files import stage
from fastvi._util.hdf5 import SIGNATURE
from fastvi.cli._console import WIDTH, printable, show, suffix

_HDF5_SUFFIXES = ("hdf5", "h5")
OUT_SUFFIXES = ("csv", *_HDF5_SUFFIXES)
_STATES = ("open", "sticking", "sliding")


def is_fclib(path: str) -> bool:
    """Go by the content, or else by the name, so that a damaged file gets the right reader's message."""
    if suffix(path) in _HDF5_SUFFIXES:
        return True
    if not os.path.isfile(path):  # A pipe can be read only once.
        return False
    with open(path, "rb") as file:
        return file.read(len(SIGNATURE)) == SIGNATURE


def solve_contact(options: argparse.Namespace, settings: Settings) -> None:
    from fastvi.contact._fclib import read_fclib, with_solution

    path, out = options.file, options.out
    problem = read_fclib(path, relaxed=options.relaxed, form=options.form)
    result = fastvi.solve(problem, **settings.options)
    answer = problem.interpret(result)
    counts = ", ".join(f"{getattr(answer, state).sum():,} {state}" for state in _STATES)
    iterations = f"{result.nit:,} iteration{'s' * (result.nit != 1)}"
    lines = [
        f"fastvi {fastvi.__version__}: {result.status} after {iterations}, with error {answer.error:.2e}.",
        *textwrap.wrap(printable(result.message), WIDTH),
        f"{answer.open.size:,} contact{'s' * (answer.open.size != 1)}: {counts}.",
    ]
    if settings.ignored:
        lines.append(f"These options of PATH have no effect: {', '.join(settings.ignored)}.")
    with contextlib.ExitStack() as stack:  # The file is moved into place last.
        if out is not None and result.success:
            stage(stack, out, _csv(answer) if suffix(out) == "csv" else with_solution(path, answer))
        show("".join(f"{line}\n" for line in lines))
    if not result.success:
        raise RuntimeError(f"{path} was not solved: {result.status}.{' No file was written.' * bool(out)}")


def _csv(answer: Any) -> bytes:
    contacts = answer.open.size
    dimension = answer.reactions.size // contacts
    parts = ("normal", "tangent") if dimension == 2 else ("normal", "tangent1", "tangent2")
    states = np.select([getattr(answer, state) for state in _STATES], _STATES, "")
    vectors = [each.reshape(contacts, dimension) + 0.0 for each in (answer.reactions, answer.velocities)]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["contact", "state", *(f"{vector}_{part}" for vector in "ru" for part in parts)])
    writer.writerows([k, states[k], *row] for k, row in enumerate(np.hstack(vectors).tolist()))
    return text.getvalue().encode("ascii")
