"""Writing a file so that a failure leaves what was there before."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from typing import BinaryIO

FilePath = str | os.PathLike[str]


def require_path(path: object, name: str) -> None:
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"{name} must be the name of a file, not {type(path).__name__}")


def check_writable(path: FilePath) -> None:
    """Raise ValueError unless `stage` can be expected to work."""
    name, target = os.fsdecode(path), os.path.realpath(path)
    folder = os.path.dirname(target)
    if os.path.isdir(target):
        raise ValueError(f"cannot write {name}: it is a directory")
    if not os.path.isdir(folder):
        raise ValueError(f"cannot write {name}: there is no directory {folder}")
    try:
        os.stat(target)
    except FileNotFoundError:
        pass
    except OSError as error:
        raise ValueError(f"cannot write {name}: {error.strerror}") from None
    else:
        if not os.path.isfile(target):
            raise ValueError(f"cannot write {name}: it is not a regular file")
        if not os.access(target, os.W_OK):
            raise ValueError(f"cannot write {name}: it is read-only")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise ValueError(f"cannot write {name}: the directory {folder} is read-only")


def stage(stack: contextlib.ExitStack, path: FilePath, content: bytes | Iterable[bytes]) -> None:
    """Put the content on disk now, and in the place of `path` if the stack closes without an exception."""
    check_writable(path)
    try:
        file = stack.enter_context(_replacing(os.path.realpath(path)))  # a symbolic link stays one
        file.writelines([content] if isinstance(content, bytes) else content)
        file.flush()
        os.fsync(file.fileno())
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fsdecode(path)) from None


@contextlib.contextmanager
def _replacing(target: str) -> Iterator[BinaryIO]:
    temporary = os.path.join(os.path.dirname(target), f".fastvi-{secrets.token_hex(8)}.tmp")
    try:
        with open(temporary, "xb") as file:
            with contextlib.suppress(OSError):
                shutil.copymode(target, temporary)
            yield file
        os.replace(temporary, target)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(temporary)
