"""The description of a variational inequality."""

import pickle
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import LowLevelCallable

from fastvi._aligned import AlignedState
from fastvi._blocks import columns, join_operators, side_by_side
from fastvi._core.base import Control
from fastvi._core.check import residual_vector
from fastvi._core.model import Model
from fastvi._core.sets import Set
from fastvi._matrices import AnyMatrix, as_matrix, compile_matrix, is_matrix_free
from fastvi._validate import EMPTY, Vector, as_number, as_vector
from fastvi.operators import Affine, _check_function, _check_operator, _compile_operator, _Operator
from fastvi.penalties import _check_penalty, _compile_penalised, _join_penalties, _Penalty
from fastvi.sets import Product, _require_set, _Set

__all__ = ["Block", "Problem"]


class Block(AlignedState):
    """Some of the variables of `Problem.from_blocks`, on which the other blocks' operators do not depend.

    Parameters
    ----------
    f, domain, jac, penalty
        As for a `Problem` in these variables alone. A compiled `jac` fills a row-major dense matrix.
    A : matrix
        This block's columns of the equality rows.
    """

    def __init__(
        self, f: _Operator, domain: _Set, A: Any, *, jac: Any = None, penalty: _Penalty | None = None
    ) -> None:
        self._part = Problem(f, domain, jac=jac, penalty=penalty)
        self.f, self.domain, self.jac, self.penalty, self.size = f, domain, jac, penalty, domain.size
        self.A = as_matrix(A, "A", self.size)

    def __repr__(self) -> str:
        return f"<Block on {self.domain!r} in {self.A.shape[0]} rows>"


class Problem(AlignedState):
    """Find x in S = {x in domain : A_eq x = b_eq, A_ub x <= b_ub} with (x' - x) . f(x) >= 0 for all x' in S.

    Parameters
    ----------
    f : Affine, callable or scipy.LowLevelCallable
        The operator, which is evaluated only inside `domain`. A callable takes x and returns as many
        values. A C function is ``int f(int64_t n, const double *x, double *out, void *data)``, and returns
        non-zero where f has no value.
    domain : set
        The set X, such as `Orthant(n)`.
    jac : callable or scipy.LowLevelCallable, optional
        `jac(x)` is the Jacobian of f, dense or sparse. Without it, the methods that need one take
        differences. A C function has f's signature, and fills the values of `jac_sparsity` in CSR order,
        or else a row-major dense matrix.
    jac_sparsity : matrix, optional
        The pattern of the Jacobian: where it may be other than zero.
    A_eq, b_eq : matrix and vector, optional
        The rows A_eq x = b_eq. A matrix is array-like, SciPy sparse or a LinearOperator. One that is already
        contiguous float64, or CSR or CSC, is shared, not copied.
    A_ub, b_ub : matrix and vector, optional
        The rows A_ub x <= b_ub, in the same forms.
    penalty : L1, GoalPenalty or CustomPenalty, optional
        A convex phi. The inequality becomes (x' - x) . f(x) + phi(x') - phi(x) >= 0.

    Attributes
    ----------
    size : int
        The number of variables. Each argument is an attribute too; rows that were left out are empty.
    """

    _blocks: tuple[Block, ...] = ()
    _shared_rhs: Vector | None = None  # of which b_eq and b_ub are views, in a Solver
    _default_start: Vector = EMPTY  # for zeros

    def __init__(
        self,
        f: _Operator,
        domain: _Set,
        *,
        jac: Any = None,
        jac_sparsity: Any = None,
        A_eq: Any = None,
        b_eq: ArrayLike | None = None,
        A_ub: Any = None,
        b_ub: ArrayLike | None = None,
        penalty: _Penalty | None = None,
    ) -> None:
        _require_set(domain, "domain")
        self.size = n = domain.size
        _check_operator(f, n)
        if jac is not None:
            _check_function(jac, "jac")
        if jac_sparsity is not None:
            jac_sparsity = as_matrix(jac_sparsity, "jac_sparsity", n)
            if jac_sparsity.shape[0] != n:
                raise ValueError(f"jac_sparsity must have shape {(n, n)}, not {jac_sparsity.shape}")
        self.f, self.domain, self.jac, self.jac_sparsity = f, domain, jac, jac_sparsity
        self.A_eq, self.b_eq = _rows(A_eq, b_eq, "eq", n)
        self.A_ub, self.b_ub = _rows(A_ub, b_ub, "ub", n)
        _check_penalty(penalty, domain)
        self.penalty = penalty

    @classmethod
    def from_blocks(
        cls, blocks: Iterable[Block], b_eq: ArrayLike, *, A_ub: Any = None, b_ub: ArrayLike | None = None
    ) -> "Problem":
        """The problem with f = (f1(x1), f2(x2), ...) on X1 x X2 x ..., and A1 x1 + A2 x2 + ... = b_eq.

        `A_ub` has a column for every variable of every block. `Result.blocks` gives x1, x2, ...
        """
        if not isinstance(blocks, Iterable):
            raise TypeError(f"blocks must be a sequence of fastvi.Block, not {blocks!r}")
        blocks, b_eq = tuple(blocks), as_vector(b_eq, "b_eq")
        if not blocks:
            raise ValueError("blocks must hold at least one Block")
        for k, block in enumerate(blocks):
            if not isinstance(block, Block):
                raise TypeError(f"blocks[{k}] must be a fastvi.Block, not {type(block).__name__}")
            if block.A.shape[0] != b_eq.size:
                raise ValueError(
                    f"b_eq has length {b_eq.size}, but the A of blocks[{k}] has {block.A.shape[0]} rows"
                )
        problem = cls._joined(blocks, b_eq=b_eq, A_ub=A_ub, b_ub=b_ub)
        problem._blocks = blocks
        return problem

    @classmethod
    def _joined(cls, blocks: Sequence[Block], **rows: Any) -> "Problem":
        f, jac = join_operators([block._part for block in blocks])
        domain = Product(*(block.domain for block in blocks))
        penalty = _join_penalties([block.penalty for block in blocks], [block.size for block in blocks])
        A_eq = side_by_side([block.A for block in blocks])
        return cls(f, domain, jac=jac, penalty=penalty, A_eq=A_eq, **rows)

    def _groups(self) -> list["Problem"]:
        """What a two-block method alternates between: the first block, and all the others together.

        Each has its own columns of the rows, and their whole right-hand sides. A problem with fewer than
        two blocks is its own only group.
        """
        if len(self._blocks) < 2:
            return [self]
        first = self._blocks[0].size
        return [self._group(self._blocks[:1], 0, first), self._group(self._blocks[1:], first, self.size)]

    def _group(self, blocks: Sequence[Block], start: int, stop: int) -> "Problem":
        rows = {"b_eq": self.b_eq, "A_ub": columns(self.A_ub, start, stop), "b_ub": self.b_ub}
        if len(blocks) > 1:
            return self._joined(blocks, **rows)
        (block,) = blocks
        return Problem(block.f, block.domain, jac=block.jac, penalty=block.penalty, A_eq=block.A, **rows)

    def residual(
        self, x: ArrayLike, y: ArrayLike | None = None, z: ArrayLike | None = None, beta: float = 1.0
    ) -> Vector:
        """The vector e(w, beta), which is zero exactly at a solution. Missing multipliers are zero.

        With g = f(x) - A_eq'y + A_ub'z, its three blocks are x - P[x - beta g], beta (A_eq x - b_eq) and
        min(z, beta (b_ub - A_ub x)). With a penalty, P is the prox of beta phi over the domain.
        """
        w = np.concatenate(
            [
                as_vector(x, "x", self.size),
                np.zeros(self.b_eq.size) if y is None else as_vector(y, "y", self.b_eq.size),
                np.zeros(self.b_ub.size) if z is None else as_vector(z, "z", self.b_ub.size),
            ]
        )
        vector: Vector = residual_vector(self._compile(Control()), w, as_number(beta, "beta"))
        return vector

    @property
    def _sizes(self) -> tuple[int, int, int]:
        """The lengths of x, y and z."""
        return self.size, self.b_eq.size, self.b_ub.size

    @property
    def _has_linear_operator(self) -> bool:
        M = self.f.M if isinstance(self.f, Affine) else None
        return is_matrix_free(M) or is_matrix_free(self.A_eq) or is_matrix_free(self.A_ub)

    @property
    def _has_custom_penalty(self) -> bool:
        return self.penalty is not None and self.penalty._calls_python

    @property
    def _block_sizes(self) -> tuple[int, ...]:
        factors = self.domain.sets if isinstance(self.domain, Product) else (self.domain,)
        return tuple(factor.size for factor in factors)

    def _right_sides(self) -> Vector:
        if self._shared_rhs is not None:
            return self._shared_rhs
        if self.b_eq.size and self.b_ub.size:
            return np.concatenate([self.b_eq, self.b_ub])
        return self.b_eq if self.b_eq.size else self.b_ub

    def _compile_domain(self, control: Control) -> Set:
        """The domain, with the penalty."""
        return _compile_penalised(self.penalty, self.domain, control)

    def _compile(self, control: Control, threads: int = 1) -> Model:
        return Model(
            _compile_operator(self.f, self.size, control),
            self._compile_domain(control),
            compile_matrix(self.A_eq, "A_eq", control),
            compile_matrix(self.A_ub, "A_ub", control),
            self._right_sides(),
            control,
            threads,
        )

    def __copy__(self) -> "Problem":
        """The default goes through `__getstate__`, which refuses C pointers."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        if isinstance(self.f, LowLevelCallable) or isinstance(self.jac, LowLevelCallable):
            raise pickle.PicklingError(
                "a Problem that holds a C pointer (a LowLevelCallable) cannot be pickled"
            )
        return self.__dict__

    def __repr__(self) -> str:
        rows = f"{self.b_eq.size} equality and {self.b_ub.size} inequality rows"
        return f"<Problem on {self.domain!r} with {rows}>"


def _rows(A: Any, b: ArrayLike | None, kind: str, n: int) -> tuple[AnyMatrix, Vector]:
    if A is None and b is None:
        return np.empty((0, n)), EMPTY
    if A is None or b is None:
        missing = f"A_{kind}" if A is None else f"b_{kind}"
        raise ValueError(f"A_{kind} and b_{kind} must be given together, but {missing} is missing")
    matrix = as_matrix(A, f"A_{kind}", n)
    vector = as_vector(b, f"b_{kind}")
    if vector.size != matrix.shape[0]:
        raise ValueError(f"b_{kind} has length {vector.size}, but A_{kind} has {matrix.shape[0]} rows")
    return matrix, vector
