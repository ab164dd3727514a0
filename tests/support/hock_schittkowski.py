"""Problems from Hock and Schittkowski, "Test examples for nonlinear programming codes" (1981).

Derivatives come from the complex step, which is exact to rounding and independent of the library.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint

import fastvi as fv

INF, ROOT2 = np.inf, np.sqrt(2)


def derivative(function):
    return lambda x: np.transpose([np.imag(function(x + 1e-30j * e)) / 1e-30 for e in np.eye(len(x))])


def hessian(function):
    jac = derivative(function)
    return lambda x, v: np.array([v @ (jac(x + 1e-5 * e) - jac(x - 1e-5 * e)) / 2e-5 for e in np.eye(len(x))])


class Case(NamedTuple):
    objective: object
    rows: object  # the constraints' values, as a list
    lb: object
    ub: object
    start: list
    optimum: float
    lower: object = -INF
    upper: object = INF

    def problem(self, given=()):
        """`given` may hold "jac" and "hess"."""

        def fun(x):
            return np.array(self.rows(x))

        derivatives = {"jac": derivative(fun), "hess": hessian(fun)}
        constraint = NonlinearConstraint(fun, self.lb, self.ub, **{key: derivatives[key] for key in given})
        box = fv.Box(self.lower, self.upper, len(self.start))
        return fv.Problem(derivative(self.objective), box, constraints=constraint)


def _rosen_suzuki(x):
    a, b, c, d = x
    return [
        8 - x @ x - a + b - c + d,
        10 - a * a - 2 * b * b - c * c - 2 * d * d + a + d,
        5 - 2 * a * a - b * b - c * c - 2 * a + b + d,
    ]


def _objective_100(x):
    a, b, c, d, e, f, g = x
    first = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    return first + 7 * f * f + g**4 - 4 * f * g - 10 * f - 8 * g


def _rows_100(x):
    a, b, c, d, e, f, g = x
    return [
        127 - 2 * a * a - 3 * b**4 - c - 4 * d * d - 5 * e,
        282 - 7 * a - 3 * b - 10 * c * c - d + e,
        196 - 23 * a - b * b - 6 * f * f + 8 * g,
        -4 * a * a - b * b + 3 * a * b - 2 * c * c - 5 * f + 11 * g,
    ]


def _rows_78(x):
    return [x @ x - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1]


def _rows_83(x):
    a, b, c, d, e = x
    return [
        85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e,
        80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c * c,
        9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d,
    ]


# fmt: off
CASES = {
    6: Case(lambda x: (1 - x[0]) ** 2, lambda x: [10 * (x[1] - x[0] ** 2)], 0, 0, [-1.2, 1], 0),
    10: Case(lambda x: x[0] - x[1], lambda x: [1 - 3 * x[0] ** 2 + 2 * x[0] * x[1] - x[1] ** 2], 0, INF,
             [-10, 10], -1),
    11: Case(lambda x: (x[0] - 5) ** 2 + x[1] ** 2 - 25, lambda x: [x[1] - x[0] ** 2], 0, INF, [4.9, 0.1],
             -8.498464223),
    12: Case(lambda x: x[0] ** 2 / 2 + x[1] ** 2 - x[0] * x[1] - 7 * x.sum(),
             lambda x: [4 * x[0] ** 2 + x[1] ** 2], -INF, 25, [0, 0], -30),
    14: Case(lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 2,
             lambda x: [x[0] ** 2 / 4 + x[1] ** 2, x[0] - 2 * x[1]], [-INF, -1], [1, -1], [2, 2],
             9 - 2.875 * np.sqrt(7)),
    18: Case(lambda x: x[0] ** 2 / 100 + x[1] ** 2, lambda x: [x[0] * x[1], x @ x], 25, INF, [2, 2], 5,
             [2, 0], 50),
    22: Case(lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 2, lambda x: [2 - x.sum(), x[1] - x[0] ** 2], 0, INF,
             [2, 2], 1),
    34: Case(lambda x: -x[0], lambda x: x[1:] - np.exp(x[:2]), 0, INF, [0, 1.05, 2.9], -np.log(np.log(10)),
             0, [100, 100, 10]),
    39: Case(lambda x: -x[0], lambda x: [x[1] - x[0] ** 3 - x[2] ** 2, x[0] ** 2 - x[1] - x[3] ** 2], 0, 0,
             [2, 2, 2, 2], -1),
    40: Case(lambda x: -x.prod(),
             lambda x: [x[0] ** 3 + x[1] ** 2 - 1, x[0] ** 2 * x[3] - x[2], x[3] ** 2 - x[1]], 0, 0,
             [0.8] * 4, -0.25),
    43: Case(lambda x: x * x @ [1, 1, 2, 1] + x @ [-5, -5, -21, 7], _rosen_suzuki, 0, INF, [0] * 4, -44),
    64: Case(lambda x: x @ [5, 20, 10] + (1 / x) @ [50_000, 72_000, 144_000],
             lambda x: [(1 / x) @ [4, 32, 120]], -INF, 1, [1, 1, 1], 6299.842428, 1e-5),
    65: Case(lambda x: (x[0] - x[1]) ** 2 + (x[0] + x[1] - 10) ** 2 / 9 + (x[2] - 5) ** 2, lambda x: [x @ x],
             -INF, 48, [-5, 5, 0], 0.9535288567, [-4.5, -4.5, -5], [4.5, 4.5, 5]),
    71: Case(lambda x: x[0] * x[3] * x[:3].sum() + x[2], lambda x: [x.prod(), x @ x], [25, 40], [INF, 40],
             [1, 5, 5, 1], 17.0140173, 1, 5),
    78: Case(lambda x: x.prod(), _rows_78, 0, 0, [-2, 1.5, 2, -1, -1], -2.91970041),
    79: Case(lambda x: (x[0] - 1) ** 2 + (np.diff(x) ** [2, 2, 4, 4]).sum(),
             lambda x: [x[0] + x[1] ** 2 + x[2] ** 3 - 2 - 3 * ROOT2, x[1] - x[2] ** 2 + x[3] + 2 - 2 * ROOT2,
                        x[0] * x[4] - 2], 0, 0, [2] * 5, 0.0787768209),
    83: Case(lambda x: 5.3578547 * x[2] ** 2 + 0.8356891 * x[0] * x[4] + 37.293239 * x[0] - 40792.141,
             _rows_83, [0, 90, 20], [92, 110, 25], [78, 33, 27, 27, 27], -30665.53867,
             [78, 33, 27, 27, 27], [102, 45, 45, 45, 45]),
    100: Case(_objective_100, _rows_100, 0, INF, [1, 2, 0, 4, 0, 1, 1], 680.6300573),
}
# fmt: on
