"""Where compilers find the C headers and library. Pickles of these functions record this module's path."""

import os
import sys
from importlib import resources


def get_include() -> str:
    """Return the directory of fastvi.h, for C code and for Cython code that cimports `fastvi.capi`.

    Returns
    -------
    str
        The absolute path to add to the compiler's include directories.

    Examples
    --------
    >>> import os
    >>> import fastvi as fv
    >>> os.path.isfile(os.path.join(fv.get_include(), "fastvi.h"))
    True
    """
    return os.path.join(os.path.dirname(os.path.abspath(__file__)), "include")


def get_library() -> str:
    """Return the path of libfastvi, which has `fastvi_start` and the plain C functions.

    A program links it. Numba calls it through `ctypes`.

    Returns
    -------
    str
        The absolute path of the shared library.

    Examples
    --------
    >>> import ctypes
    >>> import fastvi as fv
    >>> hasattr(ctypes.CDLL(fv.get_library()), "fastvi_solve")
    True
    """
    name = {"win32": "fastvi.dll", "darwin": "libfastvi.dylib"}.get(sys.platform, "libfastvi.so")
    # In an editable install, this leads to the build directory.
    return os.path.abspath(str(resources.files("fastvi") / "lib" / name))
