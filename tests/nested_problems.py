"""Random problems that are strongly nested monotone, with their constraints, but not monotone."""

import numpy as np
from scipy.linalg import block_diag

import fastvi as fv
from tests.planted import monotone_matrix, planted


def nested_matrix(rng, sizes, coupling=1.5):
    """U D L with unit block triangles: the Schur complements, last block first, are the blocks of D."""
    owner = np.arange(len(sizes)).repeat(sizes)
    n, above = owner.size, owner[:, None] < owner
    while True:
        U, L = coupling * rng.standard_normal((2, n, n)) / np.sqrt(np.mean(sizes))
        D = block_diag(*(monotone_matrix(rng, size, skew=0.5) for size in sizes))
        M = (np.eye(n) + U * above) @ D @ (np.eye(n) + L * above.T)
        if np.linalg.eigvalsh(M + M.T)[0] < 0:
            return M


def nested_problem(rng, sizes, *, affine=True, scale=1.0, coupling=1.5):
    """The blocks are shuffled. Only the slowest is constrained, since bounds on the others change their
    response, and only it is bent."""
    M, n = nested_matrix(rng, sizes, coupling), sum(sizes)
    slowest = [fv.Reals(sizes[0]), fv.Box(-1, 1, sizes[0]), fv.Simplex(sizes[0])][rng.integers(3)]
    sets = [slowest, *map(fv.Reals, sizes[1:])]
    shuffle = rng.permutation(len(sizes))
    index = np.concatenate([np.arange(sum(sizes[:k]), sum(sizes[: k + 1])) for k in shuffle])
    M, bend = M[index][:, index], (index < sizes[0]) * (0.0 if affine else 0.3)
    domain = fv.Product(*(sets[k] for k in shuffle))
    case = planted(rng, M, domain)
    q = case.q - bend * case.x**3
    f = fv.Affine(scale * M, scale * q) if affine else lambda x: scale * (M @ x + bend * x**3 + q)
    assert domain.size == n
    return fv.Problem(f, domain), case.x
