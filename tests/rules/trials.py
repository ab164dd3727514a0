"""One trial for each rule. A trial raises at a false status, and otherwise returns its method and status."""

import warnings

import numpy as np

import fastvi as fv
from tests.rules.problems import (
    in_other_units,
    infeasible,
    mesh,
    planted,
    runaway,
    unbounded_programme,
    with_unrelated,
)

_ANYWHERE = ("extragradient", "predictor-corrector", "multipliers", "idm1", "idm2", "proximal-adm")
_MOST_STEPS = 3000  # so that a first-order method which cannot succeed does not take long to say so


def _method(rng, known):
    """The default most often, or any other that takes the problem."""
    if rng.random() < 0.7:
        return "auto"
    names = list(_ANYWHERE[: 6 if known.q.size < 20 and known.statuses == ("solved",) else 2])
    if known.is_polyhedral:
        names += ["newton", "interior-point"] * 2 + ["lemke"] * (
            known.form == "affine" and known.q.size < 100
        )
    return str(rng.choice(names))


def _solve(rng, known, x0=None):
    """Through `solve`, a `Solver` or a batch."""
    problem, method, way = known.problem(), _method(rng, known), rng.random()
    most = (
        _MOST_STEPS if method in _ANYWHERE[:2] or method == "auto" else 300 if method in _ANYWHERE else None
    )
    options = {"method": method, "max_iter": most}
    if way < 0.15:
        return method, fv.Solver(problem, x0, **options).solve()
    if way < 0.25 and known.form == "affine":
        return method, fv.solve_batch(problem, q=[problem.f.q], x0=x0, **options)[0]
    return method, fv.solve(problem, x0, **options)


def _judge(known, result, original=None):
    """A status that makes a claim must be true, and a solution right in the `original` variables."""
    if result.status in ("solved", "infeasible", "no_solution"):
        assert result.status in known.statuses, f"{result.status}, but the truth is {known.statuses}"
    if not result.success:
        return
    original = original or known
    n = original.q.size
    x = result.x / known.unit("x", known.q.size)
    error = abs(x - known.x)
    # Rule 1 lets conditioning cost digits: a beam's always, and another mesh's if the message says so.
    most = 1e-3 if n >= 20 and (known.M[0, 2] != 0 or "ill-conditioned" in result.message) else 1e-6
    assert error[:n].max() <= most * (abs(original.x).max() or 1), f"solved, but off by {error[:n].max():.1e}"
    assert (error[n:] <= 1e-6 * abs(known.x[n:])).all(), "solved, but the unrelated variable is wrong"
    if known.kinks is not None:
        return
    g = known.M @ known.x + known.bend * np.arctan(known.x) + known.q - known.y @ known.A + known.z @ known.C
    problem = known.problem()
    for leaf, part, own in zip(
        known.leaves, known.parts, getattr(problem.domain, "sets", [problem.domain]), strict=True
    ):
        if leaf.kind == "box" and not leaf.hidden and not known.b.size + known.d.size and n < 20:
            on_bound = (result.x[part] == own.lower) | (result.x[part] == own.upper)
            assert on_bound[abs(g[part]) > 1e-6 * (1 + abs(known.q[part]))].all(), "near a bound, not on it"


def _try(rng, known, x0=None, original=None):
    method, result = _solve(rng, known, x0)
    _judge(known, result, original)
    return known, method, result


def _solvable(rng):
    return mesh(rng) if rng.random() < 0.04 else planted(rng)


def _hopeless(rng):
    return (runaway, runaway, unbounded_programme, infeasible)[rng.integers(4)](rng)


def accuracy(rng):
    known = _solvable(rng)
    x0 = rng.standard_normal(known.q.size) * rng.choice([1, 1e6]) if rng.random() < 0.3 else None
    return _try(rng, known, x0)


def no_solution(rng):
    """Also from far out along the ray, where every equation holds to rounding."""
    known = _hopeless(rng)
    known = with_unrelated(rng, known) if rng.random() < 0.5 else known
    known = in_other_units(rng, known) if rng.random() < 0.3 else known
    x0 = known.start(known.x * 10.0 ** rng.integers(6, 25)) if rng.random() < 0.4 else None
    return _try(rng, known, x0)


def independence(rng):
    original = _solvable(rng)
    return _try(rng, with_unrelated(rng, original), original=original)


def units(rng):
    known = in_other_units(rng, _solvable(rng))
    return _try(rng, known)


def rounding(rng):
    """The planted answer is right to rounding, in any units and company."""
    original = _solvable(rng)
    known = with_unrelated(rng, original) if rng.random() < 0.3 else original
    known = in_other_units(rng, known) if rng.random() < 0.5 else known
    _, method, result = _try(rng, known, known.start(known.x), original)
    assert result.success, f"a right answer ended {result.status}"
    # No probe can move a simplex of one variable, so a callable hides the rounding error of its terms.
    hidden = known.form != "affine" and any(f.kind == "simplex" and f.lower.size == 1 for f in known.leaves)
    assert result.nit <= hidden, f"a right answer took {result.nit} iterations"
    return known, method, result


RULES = (accuracy, no_solution, independence, units, rounding)


def run(seed):
    """The problem, the method and the result. Seeds take the rules in turn."""
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", fv.ConvergenceWarning)
        warnings.filterwarnings(
            "ignore", category=RuntimeWarning, module="tests|benchmarks"
        )  # f may overflow
        return RULES[seed % len(RULES)](np.random.default_rng(seed))


def trial(seed):
    _, method, result = run(seed)
    return RULES[seed % len(RULES)].__name__, method, result.status
