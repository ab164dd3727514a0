"""`fastvi config`, pkg-config and CMake each build the manual's program, wherever the package lies."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import fastvi as fv
from fastvi.cli import main
from tests.support.hosts import LIBRARY, build, build_with_cmake, output_of, require, require_libpython

MANUAL = (Path(__file__).parents[2] / "docs" / "guide" / "linking.md").read_text(encoding="utf-8")


def sample(language):
    return re.search(rf"^```{language}\n(.*?)^```", MANUAL, re.DOTALL | re.MULTILINE)[1]


@pytest.fixture
def config(capsys):
    def ask(*flags):
        assert main(["config", *flags]) == 0
        return capsys.readouterr().out.removesuffix("\n")

    return ask


@pytest.fixture
def moved(tmp_path):
    """The headers and the library with its package files, at a path with blanks."""
    root = tmp_path / "my packages" / "fastvi"
    for name in ("include", "lib"):
        shutil.copytree(LIBRARY.parents[1] / name, root / name, ignore=shutil.ignore_patterns("*.p"))
    return root


def answer_with(flags, folder, **variables):
    require("cc")
    require_libpython()
    (folder / "main.c").write_text(sample("c"))
    build("cc", "-Wall", "-Werror", folder / "main.c", *shlex.split(flags), "-o", folder / "main")
    return output_of(folder / "main", **variables)


def test_the_paths_exist(config):
    assert Path(config("--cmake-dir"), "fastviConfig.cmake").is_file()
    assert Path(config("--pkgconfig-dir"), "fastvi.pc").is_file()
    assert Path(config("--fortran-source")).is_file()
    assert config("--library", "--include-dir").split("\n") == [fv.get_library(), fv.get_include()]
    listed = dict(line.split(None, 1) for line in config().split("\n"))
    assert {"--cflags", "--cmake-dir"} < listed.keys()
    assert listed == {flag: config(flag) for flag in listed}


def test_the_flags_build_a_program(config, tmp_path):
    assert answer_with(config("--cflags", "--libs"), tmp_path) == "1 2\n"


def test_the_flags_quote_blanks(config, moved, tmp_path, monkeypatch):
    monkeypatch.setattr("fastvi.cli._config.get_include", lambda: str(moved / "include"))
    monkeypatch.setattr("fastvi.cli._config.get_library", lambda: str(moved / "lib" / LIBRARY.name))
    assert str(moved) in (flags := config("--cflags", "--libs"))
    assert answer_with(flags, tmp_path, FASTVI_PYTHON=sys.executable) == "1 2\n"


@pytest.mark.parametrize("is_moved", [False, True])
def test_pkg_config_builds_a_program(config, moved, tmp_path, is_moved):
    require("pkg-config")
    folder = str(moved / "lib" / "pkgconfig") if is_moved else config("--pkgconfig-dir")
    assert build("pkg-config", "--modversion", "fastvi", PKG_CONFIG_PATH=folder).strip() == fv.__version__
    flags = build("pkg-config", "--cflags", "--libs", "fastvi", PKG_CONFIG_PATH=folder)
    assert ("my packages" in shlex.split(flags)[0]) == is_moved
    assert answer_with(flags, tmp_path, FASTVI_PYTHON=sys.executable if is_moved else "") == "1 2\n"


def write_project(folder, languages, text):
    start = f"cmake_minimum_required(VERSION 3.19)\nproject(trial {languages})\n"
    (folder / "CMakeLists.txt").write_text(start + text)


def test_cmake_builds_a_program_from_a_moved_package(moved, tmp_path):
    require("cmake", "cc")
    require_libpython()
    # With the imported target, fastvi.h by itself needs no Python header either.
    (tmp_path / "main.c").write_text("#include <fastvi.h>\n" + sample("c"))
    write_project(tmp_path, "C", f"add_executable(simulation main.c)\n{sample('cmake')}find_package(fastvi)")
    build_with_cmake(tmp_path, tmp_path / "build", moved / "lib" / "cmake" / "fastvi")
    assert "my packages" in (tmp_path / "build" / "simulation").read_bytes().decode("latin-1")
    assert output_of(tmp_path / "build" / "simulation", FASTVI_PYTHON=sys.executable) == "1 2\n"


def test_cmake_checks_versions_and_components(config, tmp_path):
    require("cmake")
    now = re.match(r"[\d.]*\d", fv.__version__)[0]
    accepted = ["", "0.0.1", f"{now} EXACT", f"0.0.1...{now}", "0.0.1...<999", "COMPONENTS headers"]
    refused = ["999", "0.0.1 EXACT", f"0.0.1...<{now}", "0.0.1...0.0.2", "COMPONENTS fortran"]
    prefix = Path(config("--cmake-dir")).parents[2]
    trial = 'find_package(fastvi {0} QUIET PATHS "{1}" NO_DEFAULT_PATH)\n'
    trial += 'message(STATUS "[{0}] ${{fastvi_FOUND}}")\n'
    write_project(tmp_path, "NONE", "".join(trial.format(each, prefix) for each in accepted + refused))
    output = build("cmake", "-S", tmp_path, "-B", tmp_path / "build")
    found = re.findall(r"^-- \[(.*)\] (\w+)$", output, re.MULTILINE)
    assert [request for request, answer in found if answer in ("1", "TRUE")] == accepted
    assert len(found) == len(accepted + refused)
