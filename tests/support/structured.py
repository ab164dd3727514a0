"""Problems for the default's stages on networks, wide rows and dense symmetric matrices."""

import numpy as np
import scipy.sparse as sp

import fastvi as fv
from benchmarks.suite.field_problems import kernel_svm as kernel_svm


def market_with_gains(m, n, asymmetry=0.0):
    """Goods gain or lose on their way, so the rows describe no network, and a large one is sifted."""
    p = fv.models.random_spatial_price(m, n, asymmetry=asymmetry)
    A = sp.csr_array(p.A_eq, copy=True)
    A.data[m * n :] *= np.random.default_rng(0).uniform(0.9, 1.1, m * n)
    return fv.Problem(p.f, p.domain, A_eq=A, b_eq=p.b_eq, A_ub=p.A_ub, b_ub=p.b_ub)


def linear_market(m, n):
    p = fv.models.random_spatial_price(m, n)
    f = fv.Affine(sp.csr_array(p.f.M.shape), p.f.q)
    return fv.Problem(f, p.domain, A_eq=p.A_eq, b_eq=p.b_eq, A_ub=p.A_ub, b_ub=p.b_ub)
