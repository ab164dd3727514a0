"""The C interface from compiled code. The runs here also show that a solve never waits for the GIL."""

import os
import platform
import shutil
import subprocess
import sysconfig

import pytest

import fastvi as fv
from tests.support import c_interface as c
from tests.support.allocations import measure

BEYOND_CAPACITY = ("load beyond capacity", "load contacts beyond capacity")
CONTROLS = ("malloc in f", "object in f", "later version", "load without memory", *BEYOND_CAPACITY)
UNSOLVED = ("no solution", "time limit", "failing f", "load no solution")


@pytest.fixture(scope="module")
def runs():
    if platform.libc_ver()[0] != "glibc" or not shutil.which("cc"):
        pytest.skip("counting allocations needs glibc and a C compiler")
    if "libasan" in os.environ.get("LD_PRELOAD", ""):
        pytest.skip("AddressSanitizer has its own malloc")
    return measure(1_000_000)


def test_the_counters_count(runs):
    assert runs["malloc in f"]["from_c"] == runs["malloc in f"]["nfev"] > 100
    assert runs["object in f"]["from_python"] == runs["object in f"]["nfev"] > 100


def test_solves_allocate_nothing(runs):
    for name in runs.keys() - CONTROLS:
        run = runs[name]
        assert (run["from_c"], run["from_python"]) == (0, 0), name
        assert run["solved"] == (0 if name in UNSOLVED else run["solves"]), name
        assert run["nfev" if name in UNSOLVED else "nit"] > run["solves"] / 4, name


@pytest.mark.parametrize("name", BEYOND_CAPACITY)
def test_a_load_beyond_the_capacity_allocates_but_takes_no_gil(runs, name):
    run = runs[name]
    assert run["solved"] == run["solves"]
    assert 0 < run["from_c"] < run["solves"]


def test_a_load_gets_by_with_little_memory_or_leaves_the_earlier_problem(runs):
    outcomes = runs["load without memory"]
    assert outcomes["some"][:4] == [c.OK, c.OK, 4000, ""]
    assert outcomes["none"][:4] == [c.NO_MEMORY, c.OK, 5, ""]
    assert outcomes["none to solve"][:2] in ([c.OK, c.NO_MEMORY], [c.OK, c.STALLED])
    assert "not enough memory" in outcomes["none to solve"][3]
    assert max(outcome[-1] for outcome in outcomes.values()) < 1e-8


@pytest.mark.parametrize("name", ["long affine", "long compiled"])
def test_a_million_solves_leave_memory_flat(runs, name):
    assert runs[name]["solved"] == 1_000_000
    assert runs[name]["growth"] < 250_000  # a quarter of a byte for each


def test_a_later_header_is_refused_at_import(runs):
    assert "upgrade fastvi" in runs["later version"]


@pytest.mark.parametrize(
    ("compiler", "flags"),
    [
        ("cc", ["-xc", "-std=c99", "-DFASTVI_NO_IMPORT"]),
        ("c++", ["-xc++", "-std=c++11", "-isystem", sysconfig.get_path("include")]),
    ],
)
def test_the_header_compiles_strictly(compiler, flags):
    if not shutil.which(compiler):
        pytest.skip(f"there is no {compiler}")
    source = "#include <fastvi.h>\nvoid clear(fastvi_data *data) { FASTVI_INIT(data); }\n"
    strict = ["-Wall", "-Wextra", "-Werror", "-pedantic", "-fsyntax-only"]
    command = [compiler, *flags, *strict, "-I", fv.get_include(), "-"]
    done = subprocess.run(command, input=source, text=True, capture_output=True)
    assert done.returncode == 0, done.stderr
