"""What the commands share: printing, exit statuses, and the checks of an output file's name."""

import contextlib
import os
import sys

# These exit statuses follow the shell, in which a signal gives 128 plus its number.
FAILED, MISUSED, INTERRUPTED, BROKEN_PIPE = 1, 2, 130, 141
WIDTH = 100  # of a line of a solve's message


class UsageError(Exception):
    """The command line is wrong."""


def printable(text: str) -> str:
    """Return the text with blanks for whatever would end the line or control a terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def report_error(message: str, status: int = FAILED) -> int:
    """Print the message as one line on standard error, and return the exit status."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(f"fastvi: {printable(message).strip()}", file=sys.stderr, flush=True)
    return status


def show(text: str) -> None:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), end="", flush=True)
    except OSError as error:
        # Otherwise Python tries the buffer again as it exits, and prints what went wrong.
        with contextlib.suppress(OSError), open(os.devnull, "wb") as null:
            os.dup2(null.fileno(), sys.stdout.fileno())
        raise OSError(error.errno, error.strerror, "standard output") from None


def same_file(one: str, other: str) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def suffix(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()
