"""Thirty linear and nonlinear programmes in Pyomo, with their objectives or as optimality conditions.

Those named hs are from Hock and Schittkowski (1981), *Test Examples for Nonlinear Programming Codes*, with
their starts. The others' optima are published, have a closed form, or come from SciPy.
"""

import math
import zlib

import numpy as np
import pyomo.environ as pyo
import scipy.optimize
import scipy.sparse.csgraph
from pyomo.core.expr import EqualityExpression
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.environ import log
from pyomo.mpec import Complementarity, ComplementarityList, complements

PROGRAMMES = {}
# These have stationary points of several values, and any of them solves the optimality conditions.
SEVERAL_VALUES = {"hs7", "hs40", "hs71", "hs78", "hs100"}


def _programme(start, lower=None, upper=None, sense=pyo.minimize):
    """Register a function of the variables that returns the objective, the constraints and the optimum."""

    def register(function):
        PROGRAMMES[function.__name__] = function, start, lower, upper, sense

    return register


@_programme([-1.2, 1])
def hs6(a, b):
    return (1 - a) ** 2, [10 * (b - a**2) == 0], 0


@_programme([2, 2])
def hs7(a, b):
    return log(1 + a**2) - b, [(1 + a**2) ** 2 + b**2 == 4], -math.sqrt(3)


@_programme([-10, 10])
def hs10(a, b):
    return a - b, [-3 * a**2 + 2 * a * b - b**2 + 1 >= 0], -1


@_programme([2, 2])
def hs14(a, b):
    return (a - 2) ** 2 + (b - 1) ** 2, [a**2 / 4 + b**2 <= 1, a - 2 * b == -1], 9 - 2.875 * math.sqrt(7)


@_programme([-1, -1], [2, -50], 50)
def hs21(a, b):
    return 0.01 * a**2 + b**2 - 100, [10 * a - b >= 10], -99.96


@_programme([-4, 1, 1])
def hs28(a, b, c):
    return (a + b) ** 2 + (b + c) ** 2, [a + 2 * b + 3 * c == 1], 0


@_programme([0.5] * 3, 0)
def hs35(a, b, c):
    cost = 9 - 8 * a - 6 * b - 4 * c + 2 * a**2 + 2 * b**2 + c**2 + 2 * a * b + 2 * a * c
    return cost, [a + b + 2 * c <= 3], 1 / 9


@_programme([2] * 4)
def hs39(a, b, c, d):
    return -a, [b - a**3 - c**2 == 0, a**2 - b - d**2 == 0], -1


@_programme([0.8] * 4)
def hs40(a, b, c, d):
    return -a * b * c * d, [a**3 + b**2 == 1, a**2 * d == c, d**2 == b], -0.25


@_programme([0] * 4)
def hs43(a, b, c, d):
    limits = [
        a**2 + b**2 + c**2 + d**2 + a - b + c - d <= 8,
        a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d <= 10,
        2 * a**2 + b**2 + c**2 + 2 * a - b - d <= 5,
    ]
    return a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d, limits, -44


@_programme([0.7, 0.2, 0.1], 0, 1)
def hs62(a, b, c):
    first = 255 * log((a + b + c + 0.03) / (0.09 * a + b + c + 0.03))
    second = 280 * log((b + c + 0.03) / (0.07 * b + c + 0.03))
    return (
        -32.174 * (first + second + 290 * log((c + 0.03) / (0.13 * c + 0.03))),
        [a + b + c == 1],
        -26272.51448,
    )


@_programme([1] * 3, 1e-5)
def hs64(a, b, c):
    cost = 5 * a + 50000 / a + 20 * b + 72000 / b + 10 * c + 144000 / c
    return cost, [4 / a + 32 / b + 120 / c <= 1], 6299.842428


@_programme([-5, 5, 0], [-4.5, -4.5, -5], [4.5, 4.5, 5])
def hs65(a, b, c):
    return (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2, [a**2 + b**2 + c**2 <= 48], 0.9535288567


@_programme([1, 5, 5, 1], 1, 5)
def hs71(a, b, c, d):
    return a * d * (a + b + c) + c, [a * b * c * d >= 25, a**2 + b**2 + c**2 + d**2 == 40], 17.0140173


@_programme([0.5] * 4, 0)
def hs76(a, b, c, d):
    cost = a**2 + b**2 / 2 + c**2 + d**2 / 2 - a * c + c * d - a - 3 * b + c - d
    return cost, [a + 2 * b + c + d <= 5, 3 * a + b + 2 * c - d <= 4, b + 4 * c >= 1.5], -4.681818181


@_programme([-2, 1.5, 2, -1, -1])
def hs78(a, b, c, d, e):
    limits = [a**2 + b**2 + c**2 + d**2 + e**2 == 10, b * c == 5 * d * e, a**3 + b**3 == -1]
    return a * b * c * d * e, limits, -2.91970041


@_programme([1, 2, 0, 4, 0, 1, 1])
def hs100(a, b, c, d, e, f, g):
    cost = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6 + 7 * f**2 + g**4
    limits = [
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e <= 127,
        7 * a + 3 * b + 10 * c**2 + d - e <= 282,
        23 * a + b**2 + 6 * f**2 - 8 * g <= 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g <= 0,
    ]
    return cost - 4 * f * g - 10 * f - 8 * g, limits, 680.6300573


@_programme([0.1] * 10, 1e-6)
def chemical_equilibrium(*x):
    """White, Johnson and Dantzig (1958), "Chemical equilibrium in complex mixtures"."""
    energy = [-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179]
    atoms = [
        x[0] + 2 * x[1] + 2 * x[2] + x[5] + x[9] == 2,
        x[3] + 2 * x[4] + x[5] + x[6] == 1,
        x[2] + x[6] + x[7] + 2 * x[8] + x[9] == 1,
    ]
    return sum(v * (c + log(v / sum(x))) for v, c in zip(x, energy, strict=True)), atoms, -47.761091


def _dot(numbers, variables):
    return sum(float(a) * v for a, v in zip(numbers, variables, strict=True) if a)


@_programme([0] * 6, 0)
def transport(*x):
    """Dantzig (1963), *Linear Programming and Extensions*, section 3-3."""
    demand = [x[j] + x[3 + j] >= amount for j, amount in enumerate([325, 300, 275])]
    return (
        0.09 * _dot([2.5, 1.7, 1.8, 2.5, 1.8, 1.4], x),
        [sum(x[:3]) <= 350, sum(x[3:]) <= 600, *demand],
        153.675,
    )


@_programme([0] * 64, 0)
def assignment(*x):
    """It has ties, every vertex is degenerate, and one equality follows from the others."""
    cost = np.random.default_rng(1).integers(1, 6, (8, 8))
    once = [sum(part) == 1 for i in range(8) for part in (x[8 * i : 8 * i + 8], x[i::8])]
    return _dot(cost.ravel(), x), once, cost[scipy.optimize.linear_sum_assignment(cost)].sum()


@_programme([0] * 4, 0)
def cycling(a, b, c, d):
    """Beale (1955), "Cycling in the dual simplex algorithm"."""
    limits = [a / 4 - 60 * b - c / 25 + 9 * d <= 0, a / 2 - 90 * b - c / 50 + 3 * d <= 0, c <= 1]
    return -0.75 * a + 150 * b - c / 50 + 6 * d, limits, -0.05


@_programme([0] * 7, 0, sense=pyo.maximize)
def klee_minty(*x):
    limits = [sum(2 ** (i - j + 1) * x[j] for j in range(i)) + x[i] <= 5 ** (i + 1) for i in range(7)]
    return sum(2 ** (6 - j) * x[j] for j in range(7)), limits, 5**7


_ARCS = [(i, j) for i in range(12) for j in range(i + 1, min(i + 4, 12))]
_CAPACITIES = np.random.default_rng(2).integers(1, 10, len(_ARCS))


@_programme([0] * len(_ARCS), 0, _CAPACITIES, pyo.maximize)
def maximum_flow(*x):
    net = [_dot([(i == node) - (j == node) for i, j in _ARCS], x) for node in range(11)]
    graph = scipy.sparse.csr_matrix((_CAPACITIES.astype(np.int32), tuple(np.transpose(_ARCS))), (12, 12))
    return net[0], [flow == 0 for flow in net[1:]], scipy.sparse.csgraph.maximum_flow(graph, 0, 11).flow_value


@_programme([0] * 43, [None] * 3 + [0] * 40)
def least_deviations(*x):
    """A regression in the 1-norm, whose three coefficients are free."""
    rng = np.random.default_rng(3)
    A, y = np.hstack([rng.normal(size=(20, 3)), np.eye(20), -np.eye(20)]), rng.standard_cauchy(20)
    best = scipy.optimize.linprog(
        [0] * 3 + [1] * 40, A_eq=A, b_eq=y, bounds=[(None, None)] * 3 + [(0, None)] * 40
    )
    return sum(x[3:]), [_dot(row, x) == value for row, value in zip(A, y, strict=True)], best.fun


@_programme([0] * 24, 0, [1500] * 12 + [None] * 12)
def inventory(*x):
    """A year's production and stocks, with seasonal demand and costs."""
    season = np.sin(np.arange(12) * np.pi / 6)
    cost, demand = np.r_[20 + 4 * np.roll(season, 1), [0.8] * 12], 1000 - 700 * season
    A = np.hstack([np.eye(12), np.eye(12, k=-1) - np.eye(12)])
    best = scipy.optimize.linprog(cost, A_eq=A, b_eq=demand, bounds=[(0, 1500)] * 12 + [(0, None)] * 12)
    return _dot(cost, x), [value == _dot(row, x) for row, value in zip(A, demand, strict=True)], best.fun


@_programme([0.5] * 6, 0, sense=pyo.maximize)
def entropy(*p):
    """Jaynes's die, whose mean is 4.5. Its probabilities are geometric."""
    faces = np.arange(1, 7)
    weights = scipy.optimize.brentq(lambda r: r**faces @ (faces - 4.5), 1, 2, xtol=1e-14) ** faces
    best = weights / weights.sum()
    return -sum(v * log(v) for v in p), [sum(p) == 1, _dot(faces, p) == 4.5], -best @ np.log(best)


@_programme([0] * 12, 0, 0.3)
def portfolio(*x):
    rng = np.random.default_rng(4)
    loadings, own, returns = rng.normal(0.5, 0.5, (3, 12)), rng.uniform(0.1, 1, 12), rng.uniform(2, 12, 12)

    def risk(x):
        return sum(_dot(row, x) ** 2 for row in loadings) + _dot(own, [v**2 for v in x])

    rows = scipy.optimize.LinearConstraint([np.ones(12)], 1, 1), scipy.optimize.LinearConstraint([returns], 9)
    best = scipy.optimize.minimize(
        risk, np.full(12, 1 / 12), bounds=[(0, 0.3)] * 12, constraints=rows, tol=1e-13
    )
    return risk(x), [sum(x) == 1, _dot(returns, x) >= 9], best.fun


@_programme([0] * 4)
def gravel_box(length, width, height, trips):
    """Duffin, Peterson and Zener (1967), *Geometric Programming*, in the logarithms of its variables."""
    box = 40 * pyo.exp(width + height) + 20 * pyo.exp(length + height) + 10 * pyo.exp(length + width)
    return 0.1 * pyo.exp(trips) + box, [trips + length + width + height == math.log(400)], 100


@_programme([1] * 40, [1e-6] * 39 + [0], sense=pyo.maximize)
def growth(*x):
    """Ramsey's planner, with logarithmic utility and full depreciation, which gives the saving rates."""
    share, patience, stock, best = 0.3, 0.95, 0.05, 0
    eaten, capital = x[:20], (stock, *x[20:])
    for t in range(20):
        saved = 1 - (1 - share * patience) / (1 - (share * patience) ** (20 - t))
        best, stock = best + patience**t * math.log((1 - saved) * stock**share), saved * stock**share
    budgets = [eaten[t] + capital[t + 1] == capital[t] ** share for t in range(20)]
    return sum(patience**t * log(eaten[t]) for t in range(20)), budgets, best


@_programme([0] * 10, 0, sense=pyo.maximize)
def water_filling(*power):
    noise = np.geomspace(0.01, 10, 10)
    level = scipy.optimize.brentq(lambda level: np.maximum(level - noise, 0).sum() - 2, 0, 9, xtol=1e-14)
    rate = sum(log(1 + p / n) for p, n in zip(power, noise, strict=True))
    return rate, [sum(power) == 2], np.log(np.maximum(level / noise, 1)).sum()


def programme(name):
    """The model with its objective `cost`, its variables `x` and its constraints `limits`."""
    function, start, lower, upper, sense = PROGRAMMES[name]
    lower, upper = (np.broadcast_to(np.array(side, object), len(start)) for side in (lower, upper))
    m = pyo.ConcreteModel(name=name)
    m.x = pyo.Var(range(len(start)), bounds=lambda _, j: (lower[j], upper[j]))
    for variable, value in zip(m.x.values(), start, strict=True):
        variable.set_value(value, skip_validation=True)  # some published starts are outside the bounds
    cost, limits, optimum = function(*m.x.values())
    m.cost, m.optimum = pyo.Objective(expr=cost, sense=sense), float(optimum)
    m.limits = pyo.Constraint(range(len(limits)), rule=lambda _, i: limits[i])
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def _gradient(expression, m):
    return differentiate(expression, wrt_list=list(m.x.values()), mode=differentiate.Modes.reverse_symbolic)


def conditions(name, seed=0, *, boxed=False):
    """The conditions of Karush, Kuhn and Tucker. Each equality and each free multiplier has a random sign.

    An upper bound gets a multiplier unless `boxed`, since mpec.nl fails on double inequalities in Pyomo 6.11.
    """
    m, rng = programme(name), np.random.default_rng([seed, zlib.crc32(name.encode())])
    m.cost.deactivate()
    m.limits.deactivate()
    m.del_component(m.dual)
    m.y = pyo.Var(m.limits.index_set(), initialize=0)
    m.rents = pyo.VarList(initialize=0)
    m.feasible, m.stationary = ComplementarityList(), ComplementarityList()

    def sign():
        return int(rng.choice([-1, 1]))

    lagrangian = int(m.cost.sense) * m.cost.expr
    for limit, y in zip(m.limits.values(), m.y.values(), strict=True):
        slack = limit.body - limit.lb if limit.has_lb() else limit.ub - limit.body
        lagrangian = lagrangian - (sign() if limit.equality else 1) * y * slack
        m.feasible.add(
            complements(sign() * slack == 0, y) if limit.equality else complements(slack >= 0, y >= 0)
        )
    for x, slope in zip(m.x.values(), _gradient(lagrangian, m), strict=True):
        if x.has_ub() and boxed:
            m.stationary.add(complements(pyo.inequality(x.lb, x, x.ub), slope))
        elif x.has_ub():
            rent = m.rents.add()
            m.feasible.add(complements(x.ub - x >= 0, rent >= 0))
            m.stationary.add(complements(slope + rent >= 0, x >= x.lb))
            x.setub(None)
        else:
            m.stationary.add(
                complements(x >= x.lb, slope >= 0) if x.has_lb() else complements(sign() * slope == 0, x)
            )
    return m


def _gaps(relation):
    """How far the middle of a relation is above its lower limit and below its upper one."""
    values = [pyo.value(side) for side in relation.args]
    return [values[1] - values[0], values[2] - values[1] if len(values) == 3 else math.inf]


def violation(m):
    """The largest violation of an untransformed model's bounds, constraints and complementarities."""
    errors = [0.0]
    for x in m.component_data_objects(pyo.Var):
        if x.value is not None:
            errors += [x.lb - x.value if x.has_lb() else 0, x.value - x.ub if x.has_ub() else 0]
    errors += [-row.slack() for row in m.component_data_objects(pyo.Constraint, active=True)]
    for pair in m.component_data_objects(Complementarity, active=True):
        first, second = sorted(pair._args, key=lambda side: not side.is_relational())
        if equalities := [side for side in pair._args if isinstance(side, EqualityExpression)]:
            errors.append(abs(_gaps(equalities[0])[0]))
        else:
            above, below = _gaps(first)
            f = _gaps(second)[0] if second.is_relational() else pyo.value(second)
            errors.append(abs(min(above, max(f, -below))))
    return float(np.max(errors))


def check_value(m):
    assert violation(m) < 1e-6
    if m.name not in SEVERAL_VALUES:
        np.testing.assert_allclose(pyo.value(m.cost.expr), m.optimum, rtol=1e-6, atol=1e-7)


def check_optimum(m):
    """Check the value, and that the duals are the objective's slopes in the constraints' limits."""
    check_value(m)
    sense, rows = int(m.cost.sense), list(m.limits.values())
    lagrangian = m.cost.expr - sum(m.dual[row] * row.body for row in rows)
    for x, slope in zip(m.x.values(), _gradient(sense * lagrangian, m), strict=True):
        lower, upper = x.lb if x.has_lb() else -math.inf, x.ub if x.has_ub() else math.inf
        assert abs(x.value - np.clip(x.value - pyo.value(slope), lower, upper)) < 1e-6
    for row in rows:
        if not row.equality:
            assert abs(min(row.slack(), sense * m.dual[row] * (1 if row.has_lb() else -1))) < 1e-6
