"""Which method takes which problem, as docs/guide/methods.md states it. Nothing here asks the solver.

A test with a `method` parameter lists its problem's features in a `needs` mark, and conftest.py leaves out
the methods that refuse them. tests/methods/test_refusals.py checks that those methods do refuse.
"""

import scipy.sparse.linalg

import fastvi as fv

HAS_ROWS = "rows"
CALLABLE_F = "an f that is not an Affine"
NOT_POLYHEDRAL = "a set other than boxes and simplices"
CUSTOM_SET = "a CustomSet"
MATRIX_FREE = "a LinearOperator"
CUSTOM_PENALTY = "a CustomPenalty"
LARGE = "more variables and rows than Lemke's tableau holds"

MOST_TABLEAU_ROWS = 11_585

_BEYOND_FACTORS = frozenset({CUSTOM_SET, MATRIX_FREE, CUSTOM_PENALTY})
REFUSES = {
    "auto": frozenset(),
    "predictor-corrector": frozenset(),
    "multipliers": frozenset(),
    "idm1": frozenset(),
    "idm2": frozenset(),
    "proximal-adm": frozenset(),
    "auxiliary-problem": frozenset({HAS_ROWS}),
    "extragradient": frozenset(),
    "newton": _BEYOND_FACTORS,
    "interior-point": _BEYOND_FACTORS,
    "lemke": _BEYOND_FACTORS | {NOT_POLYHEDRAL, CALLABLE_F, LARGE},
}

# The methods that take every problem.
METHODS = tuple(name for name, refused in REFUSES.items() if not refused)
NEED_COCOERCIVITY = {"predictor-corrector"}

_NAMES = {
    fv.methods.PredictorCorrector: "predictor-corrector",
    fv.methods.Extragradient: "extragradient",
    fv.methods.Multipliers: "multipliers",
    fv.methods.ProximalADM: "proximal-adm",
    fv.methods.AuxiliaryProblem: "auxiliary-problem",
    fv.methods.Newton: "newton",
    fv.methods.InteriorPoint: "interior-point",
    fv.methods.Lemke: "lemke",
}


def name_of(method):
    """The name of a method that is given by its name or as an object."""
    if isinstance(method, fv.methods.IDM):
        return f"idm{method.variant}"
    return method if isinstance(method, str) else _NAMES[type(method)]


def takes(method, features):
    """Whether the manual says that the method takes a problem with these features."""
    return REFUSES[name_of(method)].isdisjoint(features)


def leaves(domain):
    """The sets of which a product, however nested, is made."""
    if isinstance(domain, fv.Product):
        return [leaf for factor in domain.sets for leaf in leaves(factor)]
    return [domain]


def set_features(domain):
    polyhedral = all(isinstance(leaf, fv.Box | fv.Simplices) for leaf in leaves(domain))
    custom = any(isinstance(leaf, fv.CustomSet) for leaf in leaves(domain))
    return set() if polyhedral else {NOT_POLYHEDRAL, CUSTOM_SET} if custom else {NOT_POLYHEDRAL}


def f_features(f):
    return set() if isinstance(f, fv.Affine) else {CALLABLE_F}


def features(problem):
    """Those of a problem's features that some method refuses. The penalties of blocks are not seen."""
    matrices = problem.A_eq, problem.A_ub, getattr(problem.f, "M", None)
    rows = problem.b_eq.size + problem.b_ub.size
    # In a tableau, the sum over each simplex is a row too.
    sums = sum(leaf.sizes.size for leaf in leaves(problem.domain) if isinstance(leaf, fv.Simplices))
    present = {
        HAS_ROWS: rows > 0,
        MATRIX_FREE: any(isinstance(matrix, scipy.sparse.linalg.LinearOperator) for matrix in matrices),
        CUSTOM_PENALTY: isinstance(problem.penalty, fv.CustomPenalty),
        LARGE: problem.size + rows + sums > MOST_TABLEAU_ROWS,
    }
    return {name for name in present if present[name]} | set_features(problem.domain) | f_features(problem.f)
