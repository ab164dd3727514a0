"""Building and running programs that link libfastvi, in the environment of a user who has set nothing."""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import fastvi as fv

LIBRARY = Path(fv.get_library())
CFLAGS = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-I", fv.get_include()]
LIBS = ["-L", LIBRARY.parent, f"-Wl,-rpath,{LIBRARY.parent}", "-lfastvi"]
_HINTS = ("PYTHONPATH", "PYTHONHOME", "VIRTUAL_ENV", "FASTVI_PYTHON", "LD_LIBRARY_PATH")


def require(*programs):
    if sys.platform != "linux":
        pytest.skip("the compilers' options are those of Linux")
    if missing := [name for name in programs if not shutil.which(name)]:
        pytest.skip(f"there is no {' and no '.join(missing)}")


def require_libpython():
    folders = Path(sys.base_prefix, "lib"), Path(sysconfig.get_config_var("LIBDIR") or "")
    pattern = f"libpython{sysconfig.get_config_var('LDVERSION')}.so*"
    found = [path for folder in folders for path in folder.glob(pattern)]
    return found[0] if found else pytest.skip("this Python has no shared libpython")


def build(*command, **variables):
    """Run a build tool, which must succeed, and return what it prints."""
    words = list(map(str, command))
    done = subprocess.run(words, env=os.environ | variables, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, f"{shlex.join(words)}\n{done.stdout}{done.stderr}"
    return done.stdout


def attempt(*command, cwd="/", **variables):
    """Run a host, with no hint of where Python is."""
    bare = {name: value for name, value in os.environ.items() if name not in _HINTS} | {"PATH": os.defpath}
    environment = bare | {name: str(value) for name, value in variables.items()}
    words = list(map(str, command))
    return subprocess.run(words, cwd=cwd, env=environment, capture_output=True, text=True, timeout=600)


def output_of(*command, **variables):
    """The same for a host that must succeed, and print nothing on standard error."""
    done = attempt(*command, **variables)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout + done.stderr
    return done.stdout


def build_with_cmake(source, folder, package=LIBRARY.parent / "cmake" / "fastvi"):
    build("cmake", "-S", source, "-B", folder, f"-Dfastvi_DIR={package}")
    build("cmake", "--build", folder)
