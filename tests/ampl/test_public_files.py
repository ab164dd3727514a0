"""Every public .nl file solves through the command, by an evaluation that shares nothing with fastvi's."""

import shutil

import pytest

from fastvi.cli import main
from tests.ampl.files import read_sol
from tests.support import nl_oracle
from tests.support.datasets import DATA

FILES = sorted((DATA / "nl").glob("*.nl")) or [
    pytest.param(None, marks=pytest.mark.skip("needs FASTVI_DATA"))
]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path and path.stem)
def test_the_file_solves(path):
    shutil.copyfile(path, "m.nl")
    assert main(["m", "-AMPL"]) == 0
    sol = read_sol("m.sol")
    assert sol.code == 0, sol.message
    assert nl_oracle.residual(nl_oracle.read(path), sol.values) <= 1e-6
