"""The public files with their free equations shuffled and negated, and as many copies in one model."""

import numpy as np
import pytest

import fastvi as fv
from tests.support import nl_oracle
from tests.support.nl_samples import FILES
from tests.support.nl_writer import shuffled, stacked

SMALL = [path for path in FILES if path.stat().st_size < 5000]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_shuffled_and_negated(path, load):
    model = nl_oracle.read(path)
    problem = load(shuffled(model, np.random.default_rng(0)))
    answer = problem.interpret(fv.solve(problem))
    assert answer.success
    assert nl_oracle.residual(model, answer.values) <= 1e-6


# benchmarks/nl_growth.py does this for every small file.
@pytest.mark.parametrize("path", SMALL[::6] + SMALL[-1:], ids=lambda path: path.stem)
def test_over_ten_thousand_variables_of_copies(path, load):
    model = nl_oracle.read(path)
    copies = 10_000 // len(model.names) + 1
    problem = load(shuffled(stacked(model, copies), np.random.default_rng(0)))
    answer = problem.interpret(fv.solve(problem))
    assert answer.success
    for values in np.unique(answer.values.reshape(copies, -1), axis=0)[:20]:
        assert nl_oracle.residual(model, values) <= 1e-6
