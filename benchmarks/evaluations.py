"""How often the default method evaluates a Python callable that comes without a Jacobian."""

import fastvi as fv
from benchmarks.datasets import outside_residual
from benchmarks.suite.problems import dense_game, harker_pang

_PROBLEMS = {
    "spatial price 100x100": lambda seed: fv.models.random_spatial_price(100, 100, seed=seed),
    "the same, asymmetric": lambda seed: fv.models.random_spatial_price(100, 100, seed=seed, asymmetry=0.004),
    "Harker-Pang 1000": lambda seed: harker_pang(1000, seed),
    "dense game (500, 250)": lambda seed: dense_game(500, 250, seed),
}


def evaluations(affine: fv.Problem) -> int:
    rows = {name: getattr(affine, name) for name in ("A_eq", "b_eq", "A_ub", "b_ub")}
    result = fv.solve(fv.Problem(lambda x: affine.f(x), affine.domain, **rows), tol=1e-6)
    if not outside_residual(affine, result.x, result.y, result.z) <= 1e-6:
        raise RuntimeError(f"not solved: {result.message}")
    return result.nfev


if __name__ == "__main__":
    print("| Problem | Fewest | Most |\n|---|---|---|")
    for title, make in _PROBLEMS.items():
        counts = [evaluations(make(seed)) for seed in range(10)]
        print(f"| {title} | {min(counts)} | {max(counts)} |")
