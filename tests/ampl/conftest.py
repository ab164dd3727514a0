"""Each test runs in an empty folder, with no options in the environment."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

pytest.register_assert_rewrite("tests.ampl.economy", "tests.ampl.files", "tests.ampl.programmes")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("fastvi_options", raising=False)
    return tmp_path


@pytest.fixture(scope="session")
def probe(tmp_path_factory):
    """The program of sol_probe.c."""
    if not (prefix := os.environ.get("FASTVI_ASL")) or not shutil.which("cc"):
        pytest.skip("needs a C compiler, and the AMPL Solver Library in FASTVI_ASL")
    program, source = tmp_path_factory.mktemp("asl") / "sol_probe", Path(__file__).with_name("sol_probe.c")
    flags = f"-I{prefix}/include/asl", f"-L{prefix}/lib", f"-Wl,-rpath,{prefix}/lib", "-lasl", "-lm", "-ldl"
    subprocess.run(["cc", source, "-o", program, *flags], check=True)
    return program
