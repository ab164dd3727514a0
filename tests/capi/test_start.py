"""fastvi_start, from a program that knows nothing of Python: what it finds, spares and reports."""

import ctypes
import os
import shutil
import sysconfig
import venv
from pathlib import Path

import pytest

import fastvi as fv
from tests.support import c_interface
from tests.support.hosts import CFLAGS, LIBRARY, LIBS, attempt, build, output_of, require, require_libpython

VERSION = sysconfig.get_python_version()
# This stands in for fastvi.capi, and its failure says which copy was imported by which Python.
TELLS_ITS_PLACE = "import sys\nraise LookupError(f'<{__file__}> <{sys.prefix}>')"
HAS_AN_OLD_TABLE = """
import ctypes as C
version, name = C.c_int64(0), b"fastvi.capi._table"
new = C.PYFUNCTYPE(C.py_object, C.c_void_p, C.c_char_p, C.c_void_p)(("PyCapsule_New", C.pythonapi))
_table = new(C.addressof(version), name, None)
"""


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    require("cc")
    require_libpython()
    program = tmp_path_factory.mktemp("host") / "host"
    source, overridable = Path(__file__).with_name("host.c"), "-Wl,--enable-new-dtags"
    build("cc", *CFLAGS, "-pthread", source, *LIBS, overridable, "-lm", "-ldl", "-o", program)
    return program


@pytest.mark.parametrize("trial", ["threads", "own handlers", "too early", "again", "finalised"])
def test_a_host_passes(host, trial):
    assert output_of(host, trial) == "ok\n"


@pytest.mark.parametrize("locale", ["C", "C.UTF-8"])
def test_the_host_is_undisturbed_by_variables_that_python_would_obey(host, locale):
    variables = {"LC_ALL": "", "LC_CTYPE": locale, "PYTHONUNBUFFERED": "1", "PYTHONFAULTHANDLER": "1"}
    assert output_of(host, "undisturbed", **variables) == "ok\n"


def test_it_starts_a_libpython_that_the_host_has_loaded(host):
    assert output_of(host, "loaded", require_libpython()) == "ok\n"


def test_nothing_is_imported_from_the_working_directory(host, tmp_path):
    for name in ("fastvi", "sysconfig", "numpy"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('imported from the working directory')")
    assert output_of(host, cwd=tmp_path) == "ok\n"


@pytest.mark.parametrize("loader", [ctypes.CDLL, ctypes.PyDLL], ids=["without the GIL", "with the GIL"])
def test_it_joins_a_running_interpreter(loader, monkeypatch):
    monkeypatch.setenv("FASTVI_PYTHON", "/no/such/python")
    start = loader(fv.get_library()).fastvi_start
    start.restype, start.argtypes = ctypes.c_void_p, [ctypes.c_char_p, ctypes.c_size_t]
    assert start(None, 0) == ctypes.addressof(c_interface.api)


def test_the_library_links_no_python_and_exports_only_its_own_names():
    require("readelf", "nm")
    assert "libpython" not in build("readelf", "-d", LIBRARY)
    names = [line.split()[-1] for line in build("nm", "-D", "--defined-only", LIBRARY).splitlines()]
    assert "fastvi_start" in names
    assert [name for name in names if not name.startswith(("fastvi_", "_"))] == []


def install(folder, capi=TELLS_ITS_PLACE):
    """Lay out a fastvi with the real library in this folder, and return the library's folder."""
    for name in ("capi", "lib"):
        (folder / "fastvi" / name).mkdir(parents=True)
    (folder / "fastvi" / "__init__.py").touch()
    (folder / "fastvi" / "capi" / "__init__.py").write_text(capi)
    shutil.copy(LIBRARY, folder / "fastvi" / "lib")
    return folder / "fastvi" / "lib"


@pytest.fixture
def environment(tmp_path):
    """An empty virtual environment at an awkward path, and its site-packages."""
    prefix = tmp_path.resolve() / "Zoë's new env"
    venv.create(prefix, symlinks=True)
    return prefix, next(prefix.glob("lib/*/site-packages"))


def cause(host, **variables):
    done = attempt(host, **variables)
    assert (done.returncode, done.stderr) == (2, ""), done.stdout + done.stderr
    return done.stdout


def place(site, prefix):
    return f"cannot import fastvi: LookupError: <{site}/fastvi/capi/__init__.py> <{prefix}>"


@pytest.mark.parametrize("way", ["", "/pkgconfig/../../lib"])
def test_the_library_finds_the_environment_that_holds_it(host, environment, way):
    prefix, site = environment
    (install(site) / "pkgconfig").mkdir()
    (site / "other.pth").write_text(f"{prefix}\n", encoding="utf-8")  # which is not ASCII
    assert place(site, prefix) in cause(host, LD_LIBRARY_PATH=f"{site}/fastvi/lib{way}", LC_ALL="C.UTF-8")


def test_a_link_to_the_library_leads_to_its_environment(host, environment, tmp_path):
    prefix, site = environment
    (tmp_path / LIBRARY.name).symlink_to(install(site) / LIBRARY.name)
    assert place(site, prefix) in cause(host, LD_LIBRARY_PATH=tmp_path)


def test_an_environment_of_links_into_a_cache_is_found(host, environment, tmp_path):
    prefix, site = environment
    shutil.copytree(install(tmp_path / "cache").parent, site / "fastvi", copy_function=os.symlink)
    assert place(site, prefix) in cause(host, LD_LIBRARY_PATH=site / "fastvi" / "lib")


def test_outside_an_environment_it_takes_python_from_the_path_but_its_own_fastvi(host, environment, tmp_path):
    prefix, site = environment
    install(site)
    # A Python that happens to lie where an environment would have one is not taken.
    target = tmp_path.resolve() / "home" / "user" / "target"
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "python3").touch()
    assert place(target, prefix) in cause(host, LD_LIBRARY_PATH=install(target), PATH=prefix / "bin")


def test_a_variable_names_another_python(host, environment):
    prefix, site = environment
    python = prefix / "bin" / "python"
    missing = f"cannot import fastvi: ModuleNotFoundError: No module named 'fastvi' (in {python})\n"
    assert cause(host, FASTVI_PYTHON=python) == missing
    install(site)
    assert place(site, prefix) in cause(host, FASTVI_PYTHON=python)


def test_an_old_table_is_refused(host, environment):
    prefix, site = environment
    install(site, HAS_AN_OLD_TABLE)
    assert "but found version 0; upgrade fastvi" in cause(host, FASTVI_PYTHON=prefix / "bin" / "python")


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("os.path.isfile = lambda path: False", "it has no shared libpython"),
        ("sysconfig.get_python_version = lambda: '3.2'", f"but this libfastvi was built for {VERSION}"),
        ("os.path.isfile = lambda path: path.endswith('.dll')", "cannot load libpython"),
    ],
)
def test_an_unsuitable_python_is_explained(host, environment, change, expected):
    prefix, site = environment
    (site / "change.pth").write_text(f"import os, sysconfig; print('noise'); {change}\n")
    assert expected in cause(host, FASTVI_PYTHON=prefix / "bin" / "python")


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"FASTVI_PYTHON": "/no/such/python"}, "cannot run /no/such/python: No such file or directory"),
        ({"FASTVI_PYTHON": "true"}, "does not answer as a Python does; check FASTVI_PYTHON"),
        ({"PYTHONHOME": "/no/such/home"}, "Fatal Python error"),
    ],
)
def test_a_wrong_variable_is_explained(host, variables, expected):
    assert expected in cause(host, **variables)
