"""`fastvi solve FILE`: a model's answer as a table, or the diagnosis of its failure."""

import argparse
import contextlib
import csv
import io
import textwrap
from typing import Any

import fastvi
from fastvi._ampl.keywords import Settings, pairs_in_arguments, settings_from
from fastvi._ampl.outcome import diagnosis_of, solve_model
from fastvi._util.files import check_writable, stage
from fastvi.cli._console import WIDTH, UsageError, printable, same_file, show, suffix
from fastvi.cli._contact import OUT_SUFFIXES, is_fclib, solve_contact

_MOST_SHOWN = 50  # lines of the table, which is about a screen
_HEADINGS = ("name", "lower", "value", "upper")


def run(options: argparse.Namespace) -> None:
    try:
        settings = settings_from(pairs_in_arguments(options.keywords))
    except ValueError as error:
        raise UsageError(str(error)) from None
    if is_fclib(options.file):
        _check_output(options.out, options.file, OUT_SUFFIXES)
        solve_contact(options, settings)
    elif options.relaxed or options.form:
        raise UsageError("--relaxed and --form are only for FCLIB files")
    else:
        _check_output(options.out, options.file, ("csv", "sol"))
        _solve_nl(options.file, options.out, settings)


def _check_output(out: str | None, path: str, suffixes: tuple[str, ...]) -> None:
    if out is None:
        return
    if same_file(out, path):
        raise ValueError(f"will not overwrite {path}, which is the model")
    check_writable(out)
    if suffix(out) not in suffixes:
        *others, last = (f".{each}" for each in suffixes)
        raise ValueError(f"cannot write {out}: its name must end in {', '.join(others)} or {last}")


def _solve_nl(path: str, out: str | None, settings: Settings) -> None:
    outcome = solve_model(fastvi.read_nl(path), settings)
    result, answer = outcome.result, outcome.answer
    message = [part for line in outcome.lines for part in textwrap.wrap(printable(line), WIDTH)]
    details = _table(answer) if result.success else str(diagnosis_of(outcome.problem, result)).split("\n")
    # The file is moved into place last. A .sol file states its own outcome, but a table could mislead.
    unwritten = out is not None and suffix(out) == "csv" and not result.success
    with contextlib.ExitStack() as stack:
        if out is not None and not unwritten:
            stage(stack, out, _csv(answer) if suffix(out) == "csv" else outcome.sol())
        show("".join(f"{printable(line)}\n" for line in (*message, "", *details)))
    if not result.success:
        raise RuntimeError(f"{path} was not solved: {result.status}.{' No file was written.' * unwritten}")


def _rows(answer: Any) -> list[tuple[str, float, float, float]]:
    columns = (each + 0.0 for each in (answer.lower, answer.values, answer.upper))  # without negative zeros
    return list(zip(answer.variable_names, *(column.tolist() for column in columns), strict=True))


def _table(answer: Any) -> list[str]:
    rows = _rows(answer)
    cells = [_HEADINGS, *((name, *(f"{x:.10g}" for x in numbers)) for name, *numbers in rows[:_MOST_SHOWN])]
    first, *others = (max(map(len, column)) for column in zip(*cells, strict=True))
    lines = ["  ".join([name.ljust(first), *map(str.rjust, rest, others)]) for name, *rest in cells]
    if len(rows) > _MOST_SHOWN:
        lines.append(f"and {len(rows) - _MOST_SHOWN:,} more; --out FILE.csv writes them all")
    return lines


def _csv(answer: Any) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_HEADINGS)
    writer.writerows((_as_text(name), *numbers) for name, *numbers in _rows(answer))
    content = text.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig", "replace")  # Excel needs the mark


def _as_text(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet could take for a formula, a number or a date."""
    name = printable(name)
    return name if name[:1].isalpha() or name[:1] == "_" else f"'{name}"
