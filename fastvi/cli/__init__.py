"""The `fastvi` command. Every failure ends in one line on standard error and a status that is not 0."""

import argparse
import contextlib
import importlib
import sys
import warnings
from collections.abc import Sequence

import fastvi
from fastvi.cli._arguments import parse
from fastvi.cli._console import BROKEN_PIPE, INTERRUPTED, MISUSED, UsageError, report_error, show

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `fastvi` command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments after the program's name. By default they are the process's own.

    Returns
    -------
    int
        The exit status: 0 for success, 1 for a failure, 2 for wrong usage, 130 after Ctrl-C, and 141 if
        standard output was closed.

    Examples
    --------
    >>> from fastvi.cli import main
    >>> main(["demo"])  # doctest: +ELLIPSIS
    Spatial price equilibrium of 4 suppliers and 6 markets
    <BLANKLINE>
    status:   solved
    ...
    0
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_: report_error(f"warning: {message}")  # type: ignore[assignment]
            with contextlib.suppress(SystemExit):  # This is how argparse ends --help and --version.
                _run(parse(list(sys.argv[1:] if argv is None else argv)))
            show("")
    except UsageError as error:
        return report_error(str(error), MISUSED)
    except KeyboardInterrupt:
        return report_error("interrupted", INTERRUPTED)
    except BrokenPipeError:
        return report_error("standard output was closed", BROKEN_PIPE)
    except OSError as error:
        return report_error(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError as error:
        return report_error(f"out of memory. {error}")
    except (ValueError, ImportError, RuntimeError) as error:
        return report_error(str(error))
    except Exception as error:
        return report_error(f"unexpected {type(error).__name__}: {error}")
    return 0


def _run(options: argparse.Namespace) -> None:
    """Run the command. Each has a module of its name, which is imported only now."""
    warnings.simplefilter("ignore", fastvi.ConvergenceWarning)  # The result's status is reported instead.
    importlib.import_module(f"{__name__}._{options.command}").run(options)
