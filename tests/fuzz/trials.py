"""One seed, one trial: draw a problem and a way to solve it, and check whatever the result claims."""

import warnings

import numpy as np
import scipy.sparse as sp

import fastvi as fv
from fastvi import traffic
from tests.fuzz.problems import FAMILIES, Case
from tests.fuzz.structures import STRUCTURES
from tests.support import methods, traffic_checks, traffic_studies
from tests.support.awkward import awkward
from tests.support.certificates import verify
from tests.support.traffic_checks import assert_proven_infeasible, assert_within

_FACTORISING = ("auto", "newton", "interior-point", "lemke")
_OTHERS = tuple(name for name in methods.REFUSES if name not in _FACTORISING)


def _paper_method(rng):
    beta, gamma, m = 10 ** rng.uniform(-2, 1), rng.uniform(1, 1.6), fv.methods
    kernel = fv.kernels.Entropy(0.1) if rng.random() < 0.3 else fv.kernels.Quadratic()
    return (
        m.PredictorCorrector(beta=beta, delta=gamma),
        m.Multipliers(beta=beta, gamma=gamma),
        m.IDM(variant=int(rng.integers(1, 3)), gamma=gamma),
        m.ProximalADM(beta=beta, kernels=kernel),
        m.AuxiliaryProblem(steps=beta / 10, kernels=kernel, sequential=bool(rng.integers(2))),
    )[rng.integers(5)]


def _options(rng, problem):
    """Limits are in iterations, so that a seed repeats and a hang cannot hide behind the clock."""
    share, size = rng.random(), problem.size
    polyhedral = methods.takes("interior-point", methods.features(problem))
    quick = size < 40 and polyhedral and isinstance(problem.f, fv.Affine)
    if share < 0.5:
        method, most = str(rng.choice([*_FACTORISING, "auto"])), None
        if size > 150 or not polyhedral:
            most = 60 if size > 150 else 1000
    elif share < 0.92:
        method, most = str(rng.choice(_OTHERS)), 500 if quick else 10
        if size < 40 and method in ("extragradient", "predictor-corrector", "auxiliary-problem"):
            most = 500
    else:
        method, most = _paper_method(rng), 30 if quick else 2
    return {
        "method": method,
        "tol": (1e-6, 1e-9, None)[rng.integers(3)],
        "max_iter": int(rng.integers(4)) if rng.random() < 0.05 else most,
        "threads": int(rng.integers(1, 3)),
        "history": rng.random() < 0.1,
    }


def _judge(case, result, tol):
    problem, (x, y, z) = case.problem, (result.x, result.y, result.z)
    assert np.isfinite(np.r_[x, y, z]).all()
    assert abs(problem.domain.project(x) - x).max() <= 1e-12 * (1 + abs(x).max())
    assert result.success == (result.status == "solved")
    assert (result.certificate is not None) == (result.status in ("infeasible", "no_solution"))
    if result.success or result.certificate is not None:
        assert result.status in case.verdicts, f"{result.status}, but the oracle allows {case.verdicts}"
    if result.certificate is not None:
        verify(problem, result.status, result.certificate)
    if not result.success:
        return
    assert (z >= 0).all()
    if tol is not None or case.plain:
        # The oracle has rounding errors too, and the default test is relative to the terms.
        most = 1.001 * tol if tol is not None else 1e-5 * (1 + abs(np.r_[x, y, z]).max())
        assert (residual := case.residual(x, y, z)) <= most, f"solved, at residual {residual:.2e}"
    assert case.agrees is None or case.agrees(x), "solved, but not at the peer's answer"


def _least_entry(leaf):
    """The least value of any variable on the set. The solver takes a CustomSet to be non-negative."""
    if isinstance(leaf, fv.Box):
        return leaf.lower.min()
    if isinstance(leaf, fv.Ball):
        return leaf.center.min() - leaf.radius
    return -np.inf if isinstance(leaf, fv.SecondOrderCone) and leaf.size > 1 else 0


def _must_refuse(method, problem):
    """Whether the manual rules out the method, or its entropy kernel, for this problem."""
    if not methods.takes(method, methods.features(problem)):
        return True
    kernel, leaves = getattr(method, "kernels", None), methods.leaves(problem.domain)
    return isinstance(kernel, fv.kernels.Entropy) and min(map(_least_entry, leaves)) + kernel.shift <= 0


def _single(rng, family):
    case = family(rng)
    n = case.problem.size
    options = _options(rng, case.problem)
    if case.method and rng.random() < 0.9:
        options |= {"method": case.method, "max_iter": 150}
    x0 = rng.standard_normal(n) * rng.choice([1, 1, 1e6]) if rng.random() < 0.3 else None
    name = methods.name_of(options["method"])
    if _must_refuse(options["method"], case.problem):
        try:
            fv.solve(case.problem, x0, **options)
        except (ValueError, MemoryError) as error:
            if any(word in str(error) for word in ("'auto'", "'extragradient'", "Entropy")):
                return name, "refused"
            raise
        raise AssertionError(f"{name} took a problem that the manual rules out")
    result = fv.solve(case.problem, x0, **options)
    _judge(case, result, options["tol"])
    assert options["max_iter"] is None or result.nit <= options["max_iter"]
    return name, result.status


def repeated(rng):
    """Updates of one Solver, or a batch. Each scenario is feasible, but may have no solution."""
    first = awkward(rng, largest=15).problem
    options = _options(rng, first) | {"method": str(rng.choice(_FACTORISING)), "tol": 1e-7}
    options.pop("history")
    M, size = first.f.M, rng.choice([1e-3, 1])
    q = first.f.q + size * rng.standard_normal((4, first.size))
    d = first.b_ub + size * rng.random((4, first.b_ub.size))
    units = np.ones((4, first.b_ub.size))  # of the inequality rows
    if rng.random() < 0.3:
        results = list(fv.solve_batch(first, q=q, b_ub=d, **options))
        matrices = [M] * 4
    else:
        solver, results = fv.Solver(first, **options), []
        matrices = [M * rng.choice([1, 1, 1.01, 3]) for _ in q]
        for k in range(4):
            solver.update(q=q[k], b_ub=d[k], **({"M": matrices[k]} if k < 2 else {}))
            matrices[k] = matrices[min(k, 1)]
            if k >= 2:
                units[k] = rng.choice([1, 1.1, 0.03, 30], d.shape[1])
                solver.update(A_ub=sp.diags_array(units[k]) @ first.A_ub, b_ub=units[k] * d[k])
            results.append(solver.solve())
    for k, result in enumerate(results):
        rows = {"A_eq": first.A_eq, "b_eq": first.b_eq, "b_ub": units[k] * d[k]}
        rows["A_ub"] = sp.diags_array(units[k]) @ first.A_ub
        problem = fv.Problem(fv.Affine(matrices[k], q[k]), first.domain, **rows)
        _judge(Case(problem, verdicts=("solved", "no_solution")), result, 1e-7)
    return options["method"], results[-1].status


def roads(rng):
    if rng.random() < 0.5:
        network, options = traffic_studies.random_study(int(rng.integers(2**60)))
        result = traffic.assign(network, **options, threads=int(rng.integers(1, 3)))
        gap = traffic_studies.study_gap(result, options.get("background", 0), "objective" in options)
        assert abs(gap - result.gap) <= 1e-11
        result.select_link(result.flow.argmax())
        return "traffic", result.status
    network = traffic_checks.awkward(int(rng.integers(2**62)))
    result = traffic.assign(network, gap=1e-10, threads=int(rng.integers(1, 3)))
    traffic_checks.assert_honest(result)
    assert not result.success or result.gap <= 1e-10
    if rng.random() < 0.4:
        limits = result.flow * rng.uniform(0.6, 1.5, result.flow.size) + rng.integers(2) * result.flow.mean()
        limits[rng.random(limits.size) > rng.random()] = np.inf
        result = traffic.assign(network, link_limits=limits, gap=1e-8, start=result, max_iter=200)
        if result.success or result.status == "infeasible":
            (assert_within if result.success else assert_proven_infeasible)(result, limits)
    return "traffic", result.status


_SINGLE = FAMILIES | STRUCTURES
_DRAWS = [draw for draw, share in (FAMILIES | {repeated: 5, roads: 3}).items() for _ in range(share)]
_STRUCTURED_DRAWS = [draw for draw, share in STRUCTURES.items() for _ in range(share)]


def trial(seed):
    """The family, the method and the status. Raises if the result is wrong."""
    rng = np.random.default_rng(seed)
    draws = _DRAWS if seed % 8 else _STRUCTURED_DRAWS  # Tests name seeds, which must keep their problems.
    draw = draws[rng.integers(len(draws))]
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", fv.ConvergenceWarning)
        warnings.filterwarnings(
            "ignore", category=RuntimeWarning, module="tests|benchmarks"
        )  # oracles overflow
        return draw.__name__, *(_single(rng, draw) if draw in _SINGLE else draw(rng))
