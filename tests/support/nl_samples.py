"""Small models that between them use every feature of an .nl file, and random expressions."""

import numpy as np

import fastvi as fv
from tests.support.datasets import DATA
from tests.support.nl_writer import FREE, POSITIVE, build

FILES = sorted((DATA / "nl").glob("*.nl"))

# Each has a value and a slope wherever 0 < x, y, z < 1, except on kinks.
FORMULAS = [
    *(f"{name}(x*y)" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan")),
    *(f"{name}(x*y)" for name in ("asinh", "atanh", "sqrt", "exp", "log", "log10")),
    *(
        "acosh(1 + x*y)",
        "atan2(x - y, z - y)",
        "abs(x - y)*z",
        "exp(-(x - y))",
        "(x + y)/(3*z)",
        "sin(x/7 + y/4)",
    ),
    *("x**y", "2.5**(x*y)", "(x + y)**2.5", "(x - y)**2", "(x - y)**3", "(x - y)**4", "(x - 2)**-1"),
    *("(x*y)**0.5", "(x - 2)**-2", "z*(x*y)**1", "z*(x*y)**0", "exp(sum(x, y*z, 2, -x*x))", "less(x, y)*z"),
    *("min(x, y*y, z)*x", "max(x, y*y, z)*x", "z*piecewise(-1, -0.5, 2, 0.3, 0.5, 0.7, 4, x)"),
    *(f"x*y if x {sign} y else z*z" for sign in ("<", "<=", "==", ">=", ">", "!=")),
    *(f"x*y if {test} else z*z" for test in ("x < y and y < z", "x < y or y < z", "not x < y")),
    *(f"x*y if {name}(x < y, y < z, x < 0.5) else z*z" for name in ("all", "any", "implies")),
    "x*y if iff(x < y, y < z) else z*z",
]

HS71 = build(
    {"a": (1, 5, 1), "b": (1, 5, 5), "c": (1, 5, 5), "d": (1, 5, 1)},
    ["a*b*c*d >= 25", "a**2 + b**2 + c**2 + d**2 == 40"],
    minimise="a*d*(a + b + c) + c",
)
MARKET = build(  # its solution is p = 2, q = 4, tax = 0.5 and idle = 0
    {"p": (0, np.inf, 1), "q": (0, 10, 1), "tax": FREE, "idle": POSITIVE, "rate": (0.25, 0.25), "gap": FREE},
    ["q - demand @ p", "gap @ q", "gap - cost - tax + p == 0", "tax - rate*p == 0", "idle + cost @ idle"],
    defined={"demand": "16/p**2", "cost": "0.25*q + 0.125*demand"},
)
PROGRAMME = build(
    {"x": POSITIVE, "y": (0, 5), "z": FREE},
    ["x + y <= 4", "1 <= x + 3*y <= 6", "z - x == 1", "x*y"],
    maximise="3*x + 5*y - z**2/100",
)


def system_of(formulas, defined=None):
    """Formula k complements variable k. The first three variables are x, y and z."""
    names = ["x", "y", "z", *(f"w{k}" for k in range(3, len(formulas)))]
    formulas = [*formulas, *names[len(formulas) :]]
    constraints = [f"{formula} @ {name}" for formula, name in zip(formulas, names, strict=True)]
    return build(dict.fromkeys(names, FREE), constraints, defined=defined)


def dense_jacobian(problem, x):
    matrix = problem.f.M if isinstance(problem.f, fv.Affine) else problem.jac(x)
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def random_formula(rng, names, depth):
    """A formula of moderate size that has a value everywhere. Subexpressions often repeat."""
    if not depth:
        return str(rng.choice([*names, *names, "2", "0.3", "(-1.5)", "1", "0"]))
    a, b, c = (random_formula(rng, names, rng.integers(depth)) for _ in range(3))
    forms = [
        *(f"({a} + {b})", f"({a} - {b})", f"({a}*{b})", f"({a}*{a})", f"(-{a})", f"sum({a}, {b}, {c}, {a})"),
        *(f"({a}/(2 + sin({b})))", f"({a}/3)", f"tanh({a})", f"(2 + cos({a}))**sin({b})", f"atan({a})**2"),
        *(f"log(1 + {a}*{a})", f"min({a}, {b} + 0.123)", f"abs({a} + 0.123)"),
        f"(sqrt({a} - 0.123) if {a} > 0.123 else {b})",
    ]
    return forms[rng.integers(len(forms))]
