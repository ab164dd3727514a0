"""Warm solves and batches against other solvers: `python -m benchmarks.repeated_speed`."""

import numpy as np
import scipy.sparse

import fastvi as fv
from benchmarks.datasets import outside_residual
from benchmarks.peers import TOLERANCE
from benchmarks.suite.problems import dense_game, harker_pang
from benchmarks.timing import duration, processor, race, row, table
from benchmarks.workloads import Arrays

_STEPS, _SCENARIOS = 500, 10_000


def report(title: str, ours: float, rival: str, theirs: float, worst: float) -> None:
    row(title, duration(ours), f"{worst:.0e}", rival, duration(theirs), f"{theirs / ours:.3g}")


def drifting_game() -> None:
    import daqp

    problem = dense_game(50, 50)
    p = Arrays.of(problem)
    path = p.q + np.random.default_rng(1).normal(0, 0.02, (_STEPS, 50)).cumsum(axis=0)
    results, points = [], []

    def ours() -> None:
        solver = fv.Solver(problem, tol=TOLERANCE)
        results.clear()
        for q in path:
            solver.update(q=q)
            results.append(solver.solve())

    def theirs() -> None:
        model = daqp.Model()
        upper, lower = np.r_[p.upper, p.d], np.r_[p.lower, np.full(p.d.size, -1e30)]
        model.setup(
            np.ascontiguousarray(p.M), p.q, p.C, upper, lower, np.zeros(upper.size, np.intc), is_avi=True
        )
        points.clear()
        for q in path:
            model.update(f=q)
            points.append(model.solve()[0].copy())

    times = race(ours, theirs)
    np.testing.assert_allclose([result.x for result in results], points, atol=1e-3)
    moved = (Arrays(**{**vars(p), "q": q}) for q in path)
    worst = max(data.residual(r.x, r.y, r.z) for data, r in zip(moved, results, strict=True))
    report("drifting game, update and solve", times[0] / _STEPS, "DAQP's update", times[1] / _STEPS, worst)


def warm_market() -> None:
    """Each entry of q moves by its own N(0, 0.1%), afresh at every solve."""
    problem, rng = fv.models.random_spatial_price(100, 100), np.random.default_rng(1)
    p, solver = Arrays.of(problem), fv.Solver(problem, tol=TOLERANCE)
    costs, results = p.q * (1 + 1e-3 * rng.standard_normal((20, p.q.size))), []

    def warm() -> None:
        results.clear()
        for q in costs:
            solver.update(q=q)
            results.append(solver.solve())

    moved = [Arrays(**{**vars(p), "q": q}) for q in costs]
    problems = [data.builder()() for data in moved]
    times = race(warm, lambda: [fv.solve(one, tol=TOLERANCE) for one in problems], rounds=3)
    worst = max(data.residual(r.x, r.y, r.z) for data, r in zip(moved, results, strict=True))
    report("spatial price 100x100, warm", times[0] / len(costs), "a cold solve", times[1] / len(costs), worst)


def turn(title: str, problem: fv.Problem, steps: int) -> None:
    """Each entry of A_ub takes random steps of 0.2%. The new Solver starts from the last answer too."""
    rng, first, matrices, results = np.random.default_rng(1), problem.A_ub, [], []
    values = first.data if scipy.sparse.issparse(first) else first
    for factors in 1 + rng.normal(0, 0.002, (steps, *values.shape)).cumsum(axis=0):
        matrices.append(first.copy())
        (matrices[-1].data if scipy.sparse.issparse(first) else matrices[-1])[:] = factors * values
    solver = fv.Solver(problem, tol=TOLERANCE)
    start = solver.solve()

    def moved(A_ub: object) -> fv.Problem:
        return fv.Problem(problem.f, problem.domain, A_ub=A_ub, b_ub=problem.b_ub)

    def updated() -> None:
        results.clear()
        for A_ub in matrices:
            solver.update(A_ub=A_ub)
            results.append(solver.solve(None if results else start))

    def remade() -> None:
        last = start
        for A_ub in matrices:
            last = fv.Solver(moved(A_ub), last, tol=TOLERANCE).solve()

    times = race(updated, remade, rounds=3)
    worst = max(outside_residual(moved(A), r.x, r.y, r.z) for A, r in zip(matrices, results, strict=True))
    report(f"{title}, new A_ub", times[0] / steps, "a new Solver, warm", times[1] / steps, worst)


def membrane(k: int) -> fv.Problem:
    """A loaded membrane on a k by k mesh, in which every fourth pair of neighbours has a limit on its sum."""
    n, line = k * k, scipy.sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(k, k))
    f = fv.Affine(scipy.sparse.kronsum(line, line, "csr"), -np.random.default_rng(0).random(n))
    pairs = scipy.sparse.csr_array(scipy.sparse.eye_array(n) + scipy.sparse.eye_array(n, k=1))[::4]
    return fv.Problem(f, fv.Reals(n), A_ub=pairs, b_ub=4.5)


def turning_rows() -> None:
    turn("dense game (10, 10)", dense_game(10, 10), 200)
    turn("dense game (50, 50)", dense_game(50, 50), 200)
    turn("membrane 20x20", membrane(20), 50)
    turn("membrane 100x100", membrane(100), 10)


def batch() -> None:
    from quantecon.optimize import lcp_lemke

    problem = harker_pang(10)
    M, q = problem.f.M, np.random.default_rng(1).uniform(-500, 500, (_SCENARIOS, 10))
    runners = [lambda k=k: fv.solve_batch(problem, q=q, tol=TOLERANCE, threads=k) for k in (1, 2)]
    runners += [lambda: fv.solve_batch(problem, q=q), lambda: [lcp_lemke(M, one) for one in q]]
    one, two, default, theirs = (seconds / _SCENARIOS for seconds in race(*runners, rounds=15))
    worst = [abs(np.minimum(x, x @ M.T + q)).max() for x in (run().x for run in runners[:3])]
    report("10,000 Harker-Pang LCPs of size 10, each", one, "a loop over lcp_lemke", theirs, worst[0])
    report("the same with tol=None", default, "a loop over lcp_lemke", theirs, worst[2])
    report("the same on two threads", two, "one thread", one, worst[1])


def main() -> None:
    print(processor())
    table("Repeated solves", "workload", "fastvi", "worst residual", "against", "time", "ratio")
    drifting_game()
    warm_market()
    turning_rows()
    batch()


if __name__ == "__main__":
    main()
