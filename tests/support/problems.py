"""Small problems with known answers, and the generated problems that the benchmarks also solve."""

import numpy as np
import scipy.linalg

import fastvi as fv
from benchmarks.suite.field_problems import american_put as american_put
from benchmarks.suite.field_problems import degenerate_lp as degenerate_lp
from benchmarks.suite.problems import dense_game as dense_game
from benchmarks.suite.problems import harker_pang as harker_pang
from benchmarks.suite.problems import obstacle as obstacle
from benchmarks.suite.problems import priced_market as priced_market
from benchmarks.suite.problems import two_carriers as two_carriers

BLOCK_SIZES = (3, 2, 4)

# B is a non-symmetric, strongly monotone LCP with one variable on its bound.
B_M = np.array([[2.0, 1, 0], [-1, 2, 1], [0, -1, 2]])
B_Q = np.array([-2.0, 2, -4])
B_X = np.array([1.0, 0, 2])
for _array in (B_M, B_Q, B_X):
    _array.flags.writeable = False


def f_b(x):
    return B_M @ x + B_Q


def lcp(M=B_M, q=B_Q, **rows):
    f = fv.Affine(M, q)
    return fv.Problem(f, fv.Orthant(f.size), **rows)


def market():
    """Both kinds of rows, and hundreds of iterations for a first-order method."""
    return fv.models.random_spatial_price(4, 6)


def two_half_planes(gap):
    return fv.Problem(fv.Affine(np.eye(2), [0, 0]), fv.Reals(2), A_ub=[[1, 1], [-1, -1]], b_ub=[1, -1 - gap])


def three_blocks(form_of_m=np.asarray, form_of_a=np.asarray):
    """Three blocks whose second has the given forms, and the same problem written out."""
    rng = np.random.default_rng(0)
    Ms = [2 * np.eye(n) + 0.4 * rng.normal(size=(n, n)) for n in BLOCK_SIZES]
    qs, As = [rng.normal(size=n) for n in BLOCK_SIZES], [rng.normal(size=(2, n)) for n in BLOCK_SIZES]
    sets = [fv.Orthant(3), fv.Box(-1, 1, 2), fv.Product(fv.Simplex(3), fv.Reals(1))]
    inside, C = np.full(9, 1 / 3), rng.normal(size=(2, 9))
    b, d = np.hstack(As) @ inside, C @ inside
    blocks = [fv.Block(fv.Affine(M, q), X, A) for M, q, X, A in zip(Ms, qs, sets, As, strict=True)]
    blocks[1] = fv.Block(fv.Affine(form_of_m(Ms[1]), qs[1]), sets[1], form_of_a(As[1]))
    f = fv.Affine(scipy.linalg.block_diag(*Ms), np.concatenate(qs))
    plain = fv.Problem(f, fv.Product(*sets), A_eq=np.hstack(As), b_eq=b, A_ub=C, b_ub=d)
    return fv.Problem.from_blocks(blocks, b, A_ub=form_of_a(C), b_ub=d), plain
