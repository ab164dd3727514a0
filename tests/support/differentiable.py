"""Problems of every kind whose solutions have derivatives, as data that a test can move."""

import numpy as np
import scipy.sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import fastvi as fv
from tests.support.planted import monotone_matrix, planted

N = 12
# For each kind, what stands after the first four variables, which are in a box.
_REST = {
    "box": lambda: fv.Box([0, -np.inf, -np.inf, -1, -1, -1, -1, -1], [np.inf, 0.5, np.inf, 1, 1, 1, 1, 1]),
    "simplices": lambda: fv.Simplices([4, 3, 1], [3.0, 2.0, 1.0]),
    "balls": lambda: fv.Product(fv.Ball(np.ones(4), 1.0), fv.Ball(np.zeros(3), 9.0), fv.Ball([1.0], 0.0)),
    "cones": lambda: fv.Product(fv.SecondOrderCone(4, 0.7), fv.Cones([2, 2], [1.5, 0.0])),
    "mixed": lambda: fv.Product(fv.Simplex(3), fv.SecondOrderCone(3), fv.Ball([0.0, 0.5], 0.7)),
}
KINDS = [*_REST, "L1", "goals on simplices", "linear constraints", "nonlinear constraint"]


class Case:
    """`data` holds M, q, the rows and the first box's bounds. f is M x + `bend` arctan(x) + q."""

    def __init__(self, kind, seed=0, *, bend=0.0, rows=(1, 2)):
        rng, self.bend, self.fixed = np.random.default_rng(seed), bend, {}
        self.rest = _REST.get(kind, _REST["simplices" if "simplices" in kind else "box"])()
        bounds = {"lower": rng.uniform(-1, -0.3, 4), "upper": rng.uniform(0.3, 1, 4)}
        base = planted(rng, monotone_matrix(rng, N), self.domain(bounds), *rows, bend=bend)
        self.data = {"M": base.M, "q": base.q, "A_eq": base.A, "b_eq": base.b, "A_ub": base.C, "b_ub": base.d}
        self.data |= bounds
        if kind == "L1":
            self.fixed["penalty"] = fv.L1(0.7, 0.1)
        elif kind == "goals on simplices":
            self.fixed["penalty"] = fv.GoalPenalty(0.25, 0.9, 0.3)
        elif kind == "linear constraints":
            A = rng.standard_normal((3, N))
            at = A @ base.x + 0.02
            self.fixed["constraints"] = [LinearConstraint(A, at - [0, 0, 5], at + np.array([0, 1, -0.04]))]
        elif kind == "nonlinear constraint":
            derivatives = {"jac": lambda x: 2 * x[None], "hess": lambda x, v: 2 * v[0] * np.eye(N)}
            limit = 0.95 * base.x @ base.x
            self.fixed["constraints"] = [NonlinearConstraint(lambda x: x @ x, -np.inf, limit, **derivatives)]

    def domain(self, data):
        return fv.Product(fv.Box(data["lower"], data["upper"]), self.rest)

    def problem(self, data=None, *, sparse=False, jac=True):
        data = self.data if data is None else data
        form = scipy.sparse.csr_array if sparse else np.asarray
        M, q, functions = data["M"], data["q"], {}
        f = (lambda x: M @ x + self.bend * np.arctan(x) + q) if self.bend else fv.Affine(form(M), q)
        if self.bend and jac:
            functions["jac"] = lambda x: form(M + np.diag(self.bend / (1 + x * x)))
        rows = {name: form(data[name]) for name in ("A_eq", "A_ub")}
        sides = {name: data[name] for name in ("b_eq", "b_ub")}
        return fv.Problem(f, self.domain(data), **rows, **sides, **functions, **self.fixed)

    def direction(self, rng):
        return {name: rng.standard_normal(value.shape) for name, value in self.data.items()}

    def moved(self, direction, step):
        return {name: value + step * direction.get(name, 0) for name, value in self.data.items()}

    def difference(self, direction, step=1e-5):
        """The central difference of x, y, z and v, end to end."""
        ahead, behind = (fv.solve(self.problem(self.moved(direction, t)), tol=1e-12) for t in (step, -step))
        return (joined(ahead) - joined(behind)) / (2 * step)


def joined(answer):
    return np.concatenate([answer.x, answer.y, answer.z, *answer.v], axis=-1)


def assert_close(found, expected, tol=1e-6):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tol * max(np.abs(expected).max(initial=0), 1))
