"""The description of a variational inequality."""

import copy
import pickle
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import LowLevelCallable

from fastvi._blocks import columns, join_operators, one_above_another, side_by_side
from fastvi._core.base import Control
from fastvi._core.model.model import Model
from fastvi._core.model.residual import residual_vector
from fastvi._linalg.constraints import ConstraintRows, as_constraints, checked_multipliers, is_scipy
from fastvi._linalg.matrices import AnyMatrix, as_matrix, compile_matrix
from fastvi._linalg.rows import as_rows, no_compiled_rows, no_rows
from fastvi._structure import NO_WORDING, Structure, Wording
from fastvi._util.aligned import AlignedState
from fastvi._util.functions import as_function
from fastvi._util.labels import (
    COLUMNS,
    NO_LABELS,
    ROWS,
    Aligned,
    Axis,
    Known,
    Labels,
    Names,
    aligned_to,
    as_names,
    names_of,
)
from fastvi._util.validate import Vector, any_pandas, as_number, as_vector
from fastvi.operators import Affine, _compile_operator, _Composite, _Operator
from fastvi.penalties import _check_penalty, _join_penalties, _Penalty
from fastvi.sets import Product, _box_of_bounds, _require_set, _Set

if TYPE_CHECKING:
    from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

    from fastvi._extension import Extension

_Domain: TypeAlias = "_Set | Bounds"
_Constraint: TypeAlias = "LinearConstraint | NonlinearConstraint"
_Constraints: TypeAlias = "_Constraint | Iterable[_Constraint]"

__all__ = ["Block", "Problem"]

_NONE: Any = ()  # the default of `constraints`, which is quick to recognise


class Block(AlignedState):
    """A group of variables with its own operator and set, for `Problem.from_blocks`.

    A block's operator depends on its own variables alone. Only the rows tie the blocks together.

    Parameters
    ----------
    f : Affine, callable or C function
        The block's operator, as for a `Problem` in these variables alone.
    domain : set or scipy.optimize.Bounds
        The set of the block's variables.
    A : array_like, sparse matrix or LinearOperator
        The block's columns of the equality rows.
    jac : callable or C function, optional
        The Jacobian of f. A C function fills a row-major dense matrix.
    penalty : L1, GoalPenalty or CustomPenalty, optional
        A convex penalty on the block's variables.

    Attributes
    ----------
    size : int
        The number of variables. Each argument is an attribute too.

    Examples
    --------
    Two plants with the marginal costs x1 and 2 x2 share a demand of 3 so that those costs are equal.

    >>> import fastvi as fv
    >>> plants = [fv.Block(fv.Affine([[slope]], [0]), fv.Orthant(1), A=[[1]]) for slope in (1, 2)]
    >>> fv.solve(fv.Problem.from_blocks(plants, b_eq=[3])).x.round(3).tolist()
    [2.0, 1.0]
    """

    _row_labels: Known = ()

    def __init__(
        self, f: _Operator, domain: _Domain, A: Any, *, jac: Any = None, penalty: _Penalty | None = None
    ) -> None:
        self.domain = _as_set(domain, f, None, {"A": A})
        self.f, self.jac, self.penalty, self.size = f, jac, penalty, self.domain.size
        if self.size:
            self._part = part = Problem(f, self.domain, jac=jac, penalty=penalty)
            self.f, self.domain, self.jac, self.penalty = part.f, part.domain, part.jac, part.penalty
            variables, rows = Axis(part._labels.variables), Axis()
            A = rows.fit(variables.fit(A, "A", COLUMNS), "A", ROWS)
            part._labels, self._row_labels = Labels(variables.known), rows.known
        elif isinstance(f, Affine) and f.size:
            raise ValueError(f"f has an M of size {f.size}, but domain has size 0")
        self.A = as_matrix(A, "A", self.size)

    def _fitted(self, rows: Axis, name: str) -> "Block":
        """Return the block with its rows in the order of the axis, and add their labels to the axis."""
        if (order := rows.order_of(self._row_labels, name)) is None:
            return self
        twin = copy.copy(self)
        twin.A, twin._row_labels = as_matrix(self.A[order], "A"), ()
        return twin

    def __repr__(self) -> str:
        return f"<Block on {self.domain!r} in {self.A.shape[0]} rows>"


class Problem(AlignedState):
    """A variational inequality: an operator, a set, and any constraints and penalty.

    The problem is to find x in S = {x in domain : A_eq x = b_eq, A_ub x <= b_ub, constraints} such that
    (x' - x) . f(x) >= 0 for all x' in S.

    Parameters
    ----------
    f : Affine, callable or C function
        The operator, which is evaluated only inside `domain`. A callable takes x and returns as many
        values. A C function is ``int f(int64_t n, const double *x, double *out, void *data)``, and returns
        non-zero where f has no value. It may be a Numba cfunc, a ctypes or cffi pointer, or a
        `scipy.LowLevelCallable`.
    domain : set or scipy.optimize.Bounds
        The set X, such as `Orthant(n)`.
    jac : callable or C function, optional
        `jac(x)` is the Jacobian of f, dense or sparse. Without it, the methods that need one take
        differences. A C function has f's signature, and fills the values of `jac_sparsity` in CSR order,
        or else a row-major dense matrix.
    jac_sparsity : matrix, optional
        The pattern of the Jacobian: where it may be other than zero.
    A_eq, b_eq : matrix and vector, optional
        The rows A_eq x = b_eq. A matrix is array-like, SciPy sparse or a LinearOperator. One that is already
        contiguous float64, or CSR or CSC, is shared, not copied.
    A_ub, b_ub : matrix and vector, optional
        The rows A_ub x <= b_ub, in the same forms. `b_ub` may be one number, and may hold +inf.
    penalty : L1, GoalPenalty or CustomPenalty, optional
        A convex phi. The inequality becomes (x' - x) . f(x) + phi(x') - phi(x) >= 0.
    constraints : scipy.optimize.LinearConstraint or NonlinearConstraint, or a sequence of them, optional
        Further rows lb <= A x <= ub, which are copied, or lb <= fun(x) <= ub. Their multipliers are
        `Result.v`. `fun` is evaluated only inside `domain`. Differences replace a missing `jac` or `hess`.
    names : sequence, optional
        A name for each variable and its equation, for messages and tables. By default they are the labels
        of any pandas objects among the data.

    Attributes
    ----------
    size : int
        The number of variables. Each argument is an attribute too; rows that were left out are empty.

    Notes
    -----
    pandas objects with the same labels are aligned. The variables take the order of the first of `names`, f,
    `domain`, `penalty` and the rows that has labels, and a right side takes the order of its matrix.

    See Also
    --------
    - `solve` solves it once, and `Solver` again and again with changing data.
    - `Problem.from_blocks` builds one from groups of variables that have their own operators.

    Examples
    --------
    With f(x) = x - (2, 3), the solution is the point of S that is nearest to (2, 3). The multiplier z of the
    row cancels f(x) = (-1, -1) there.

    >>> import fastvi as fv
    >>> problem = fv.Problem(lambda x: x - [2, 3], fv.Orthant(2), A_ub=[[1, 1]], b_ub=[3])
    >>> result = fv.solve(problem)
    >>> result.x.round(3).tolist(), result.z.round(3).tolist()
    ([1.0, 2.0], [1.0])
    """

    names: Names | None = None
    constraints: tuple[_Constraint, ...] = ()
    _labels: Labels = NO_LABELS
    _added: ConstraintRows | None = None
    _extension: "Extension | None" = None
    _blocks: tuple[Block, ...] = ()
    _shared_rhs: Vector | None = None  # in a Solver, b_eq and b_ub are views of this vector
    _changing_eq = _changing_ub = False  # whether a Solver will overwrite the values of A_eq, or of A_ub
    _default_start: Vector | None = None  # None means that a solve starts from zero
    _wording: Wording = NO_WORDING

    def __init__(
        self,
        f: _Operator,
        domain: _Domain,
        *,
        jac: Any = None,
        jac_sparsity: Any = None,
        A_eq: Any = None,
        b_eq: ArrayLike | None = None,
        A_ub: Any = None,
        b_ub: ArrayLike | None = None,
        penalty: _Penalty | None = None,
        constraints: _Constraints = (),
        names: Iterable[Hashable] | None = None,
    ) -> None:
        if not isinstance(f, Affine):
            f = as_function(f, "f")
        if constraints is not _NONE:
            self.constraints = as_constraints(constraints)
        if names is not None:
            self.names = as_names(names)
        if not isinstance(domain, _Set):
            matrices = {"A_eq": A_eq, "A_ub": A_ub, "jac_sparsity": jac_sparsity}
            for k, one in enumerate(self.constraints):
                matrices[f"constraints[{k}].A"] = getattr(one, "A", None)
            domain = _as_set(domain, f, self.names, matrices)
        self.size = n = domain.size
        if isinstance(f, Affine) and f.size != n:
            raise ValueError(f"f has an M of size {f.size}, but domain has size {n}")
        if not n:
            empty = "M and domain have" if isinstance(f, Affine) else "domain has"
            raise ValueError(f"the problem has no variables: {empty} size 0")
        self.f, self.penalty = f, penalty
        self.domain: _Set = domain
        self.jac: Any = None if jac is None else as_function(jac, "jac")
        if penalty is not None:
            _check_penalty(penalty, domain)

        labelled = (
            names is not None or domain._is_labelled() or (isinstance(f, Affine) and f._variable_labels())
        )
        if labelled or penalty is not None or not (A_eq is A_ub is jac_sparsity is None):
            data = jac_sparsity, A_eq, b_eq, A_ub, b_ub
            if labelled or (penalty is not None and penalty._variable_labels()) or any_pandas(data):
                jac_sparsity, A_eq, b_eq, A_ub, b_ub = self._align(*data)
        if jac_sparsity is not None:
            jac_sparsity = as_matrix(jac_sparsity, "jac_sparsity", n)
            if jac_sparsity.shape[0] != n:
                raise ValueError(f"jac_sparsity must have shape {(n, n)}, not {jac_sparsity.shape}")
        self.jac_sparsity = jac_sparsity
        self.A_eq, self.b_eq = no_rows(n) if A_eq is b_eq is None else as_rows(A_eq, b_eq, "eq", n)
        self.A_ub, self.b_ub = no_rows(n) if A_ub is b_ub is None else as_rows(A_ub, b_ub, "ub", n)
        if constraints is not _NONE and self.constraints:
            self._constrain(self.constraints)

    def _constrain(self, constraints: tuple[Any, ...], parts: Sequence[slice | None] | None = None) -> None:
        """Set the constraints. One that has a part acts only on those variables, as a player's does."""
        from fastvi._extension import sort_constraints  # most problems never need it

        self.constraints, names = constraints, self._wording.constraints
        self._added, self._extension = sort_constraints(constraints, self.size, names, parts)

    def _align(self, pattern: Any, A_eq: Any, b_eq: Any, A_ub: Any, b_ub: Any) -> tuple[Any, ...]:
        """Fix the order and the labels of the variables and rows, and return these data in that order."""
        variables, eq, ub = Axis(), Axis(), Axis()
        if self.names is not None:
            if len(self.names) != self.size:
                raise ValueError(f"names must have length {self.size}, but has length {len(self.names)}")
            variables.require(self.names, "names")
        if isinstance(self.f, Affine):
            variables.require_all(self.f._variable_labels(), "f, beside names,")
        if self.domain._is_labelled():
            self.domain = self.domain._fitted(variables)
        if self.penalty is not None:
            self.penalty = self.penalty._fitted(variables)
        A_eq = eq.fit(variables.fit(A_eq, "A_eq", COLUMNS), "A_eq", ROWS)
        A_ub = ub.fit(variables.fit(A_ub, "A_ub", COLUMNS), "A_ub", ROWS)
        pattern = variables.fit(variables.fit(pattern, "jac_sparsity", COLUMNS), "jac_sparsity", ROWS)
        b_eq, b_ub = eq.fit(b_eq, "b_eq"), ub.fit(b_ub, "b_ub")
        self._labels = Labels(variables.known, eq.known, ub.known)
        self.names = self.names or names_of(variables.known)
        return pattern, A_eq, b_eq, A_ub, b_ub

    @classmethod
    def from_blocks(
        cls,
        blocks: Iterable[Block],
        b_eq: ArrayLike,
        *,
        A_ub: Any = None,
        b_ub: ArrayLike | None = None,
        constraints: _Constraints = (),
        names: Iterable[Hashable] | None = None,
    ) -> "Problem":
        """Build a problem from blocks of variables that only the rows tie together.

        Its operator is f = (f1(x1), f2(x2), ...), its domain is the product of the blocks' domains, and its
        equality rows are A1 x1 + A2 x2 + ... = b_eq.

        Parameters
        ----------
        blocks : iterable of Block
            The blocks, in the order of their variables.
        b_eq : vector
            The right side of the equality rows.
        A_ub, b_ub : matrix and vector, optional
            The rows A_ub x <= b_ub, with a column for every variable of every block.
        constraints : scipy.optimize.LinearConstraint or NonlinearConstraint, or a sequence of them, optional
            Further constraints, also over all the variables.
        names : sequence, optional
            A name for every variable of every block.

        Returns
        -------
        Problem
            Any method that takes rows can solve it. `Result.blocks` then gives x1, x2, ...

        Examples
        --------
        Two plants share a demand of 3. The multiplier y is their common marginal cost.

        >>> import fastvi as fv
        >>> first = fv.Block(lambda x: x, fv.Orthant(1), A=[[1]])
        >>> second = fv.Block(lambda x: 2 * x, fv.Orthant(1), A=[[1]])
        >>> result = fv.solve(fv.Problem.from_blocks([first, second], b_eq=[3]))
        >>> [x.round(3).tolist() for x in result.blocks], result.y.round(3).tolist()
        ([[2.0], [1.0]], [2.0])
        """
        if not isinstance(blocks, Iterable):
            raise TypeError(f"blocks must be a sequence of fastvi.Block, not {blocks!r}")
        given, rows = list(blocks), Axis()
        for k, block in enumerate(given):
            if not isinstance(block, Block):
                raise TypeError(f"blocks[{k}] must be a fastvi.Block, not {type(block).__name__}")
            given[k] = block._fitted(rows, f"the A of blocks[{k}]")
        b_eq = as_vector(rows.fit(b_eq, "b_eq"), "b_eq")
        for k, block in enumerate(given):
            if block.size and block.A.shape[0] != b_eq.size:
                raise ValueError(
                    f"b_eq has length {b_eq.size}, but the A of blocks[{k}] has {block.A.shape[0]} rows"
                )
        used = tuple(block for block in given if block.size)
        if not used:
            raise ValueError("blocks must hold at least one Block that has variables")

        variables = Axis() if names is None else Axis((names := as_names(names),))
        parts = [(block.size, block._part._labels.variables) for block in used]
        variables.join(parts, "blocks")
        A_ub = variables.fit(A_ub, "A_ub", COLUMNS)
        variables.join(parts, "blocks")  # A_ub may have brought the first labels of all the variables
        problem = cls._joined(given, b_eq=b_eq, A_ub=A_ub, b_ub=b_ub, constraints=constraints, names=names)
        problem._blocks, problem.names = used, problem.names if names else names_of(variables.known)
        problem._labels = Labels(variables.known, rows.known, problem._labels.ub)
        return problem

    @classmethod
    def _joined(cls, blocks: Sequence[Block], A_eq: AnyMatrix = None, **others: Any) -> "Problem":
        """Return the problem on the product of the blocks. `A_eq` defaults to their A side by side."""
        domain = Product(*(block.domain for block in blocks))
        blocks = [block for block in blocks if block.size]
        f, jac = join_operators([block._part._plain() for block in blocks])
        penalty = _join_penalties([block.penalty for block in blocks], [block.size for block in blocks])
        if A_eq is None:
            A_eq = side_by_side([block.A for block in blocks])
        # Each block has already put its own variables in order.
        problem = cls(f, domain._without_labels(), jac=jac, penalty=penalty, A_eq=A_eq, **others)
        problem.domain = domain
        return problem

    def _plain(self, extend: bool = True) -> "Problem":
        """Return the plain problem, which is the one that the methods see.

        Its constraints have become rows, after the problem's own, or else their multipliers have become
        variables, after x; without `extend`, those are left out. Its f and jac return values in the
        variables' order. A problem without constraints and labels is its own plain problem.
        """
        added, known = self._added, self._labels.variables
        if added is None and not known:
            return self
        plain = copy.copy(self)
        plain._added, plain._extension, plain._labels = None, None, NO_LABELS
        if added is not None:
            plain.A_eq = one_above_another(self.A_eq, added.A_eq)
            plain.A_ub = one_above_another(self.A_ub, added.A_ub)
            plain.b_eq = np.concatenate([self.b_eq, added.b_eq])
            plain.b_ub = np.concatenate([self.b_ub, added.b_ub])
        for name, function in (("f", self.f), ("jac", self.jac)) if known else ():
            if callable(function) and not isinstance(function, Affine | _Composite | LowLevelCallable):
                setattr(plain, name, Aligned(function, name, known))
        if self._extension is None or not extend:
            return plain
        plain._blocks = ()
        return self._extension.applied_to(plain, known, self._default_start)

    def _groups(self) -> list["Problem"]:
        """Return the two problems between which a two-block method alternates.

        One is the first block, and the other is all the remaining blocks together. Each has its own columns
        of the rows, and their whole right-hand sides. A problem with fewer than two blocks is its only group.
        """
        if len(self._blocks) < 2:
            return [self]
        first = self._blocks[0].size
        return [self._group(self._blocks[:1], 0, first), self._group(self._blocks[1:], first, self.size)]

    def _group(self, blocks: Sequence[Block], start: int, stop: int) -> "Problem":
        """Return the problem in these blocks alone, whose variables run from `start` to `stop`."""
        rows = {"b_eq": self.b_eq, "A_ub": columns(self.A_ub, start, stop), "b_ub": self.b_ub}
        if blocks[0].A.shape[0] < self.b_eq.size:  # constraints have added equalities
            rows["A_eq"] = columns(self.A_eq, start, stop)
        if len(blocks) > 1:
            return self._joined(blocks, **rows)
        part, rows = blocks[0]._part._plain(), {"A_eq": blocks[0].A} | rows
        return Problem(part.f, part.domain, jac=part.jac, penalty=part.penalty, **rows)._plain()

    def residual(
        self,
        x: ArrayLike,
        y: ArrayLike | None = None,
        z: ArrayLike | None = None,
        beta: float = 1.0,
        *,
        v: Sequence[ArrayLike] | None = None,
    ) -> Vector:
        """Return the natural residual e(w, beta) at w = (x, y, z), which is zero exactly at a solution.

        Parameters
        ----------
        x : vector
            The point.
        y, z : vector, optional
            The multipliers of the equality and inequality rows; zero by default.
        beta : float, optional
            The positive step of the projection.
        v : sequence of vectors, optional
            The multipliers of each of `constraints`; zero by default.

        Returns
        -------
        ndarray
            With g = f(x) - A_eq'y + A_ub'z, its three blocks are `x - P[x - beta g]`, `beta (A_eq x - b_eq)`
            and `min(z, beta (b_ub - A_ub x))`. P is the projection onto the domain or, with a penalty, the
            prox of beta phi over the domain.

        Notes
        -----
        Each of `constraints` adds J'v to g, where J is its matrix or its Jacobian at x. It also adds a block
        with an entry for each row: that of an equality, or the larger of those of its two inequalities.

        Examples
        --------
        The solution is 2. At 5, f is 3, and a step of -f stays within the domain.

        >>> import fastvi as fv
        >>> problem = fv.Problem(lambda x: x - 2, fv.Orthant(1))
        >>> problem.residual([5]).tolist(), problem.residual([2]).tolist()
        ([3.0], [0.0])
        """
        self._expect(x)
        parts, structure = [], self._structure()
        for name, value, size, known in zip("xyz", (x, y, z), structure.sizes, self._labels, strict=True):
            missing = value is None and name != "x"
            parts.append(np.zeros(size) if missing else as_vector(aligned_to(known, value, name), name, size))
        all_v = checked_multipliers(structure.constraint_sizes(), v, "v")
        w = np.concatenate(structure.join(parts[0], parts[1], parts[2], all_v))
        vector = residual_vector(self._plain()._compile(Control()), w, as_number(beta, "beta"))
        return structure.split_residual(vector, all_v)

    def _expect(self, x0: Any) -> None:
        """Take note of a start. A NonlinearConstraint may show how many rows it has only by a value there."""
        if self._extension is not None:
            self._extension.multipliers(self.domain, self._labels.variables, x0)

    def _structure(self) -> Structure:
        multipliers, start = None, self._default_start
        if self._extension is not None:
            multipliers = self._extension.multipliers(self.domain, self._labels.variables, start)
        return Structure(self, self._labels, self._added, start, self._wording, multipliers)

    def _outline(self) -> tuple[Labels, list[int]]:
        """Return the labels, and each constraint's rows as far as they are known, without evaluating any."""
        sizes = [] if self._added is None else list(self._added.sizes)
        for one in () if self._extension is None else self._extension.constraints:
            sizes[one.index] = one.size or 0
        return self._labels, sizes

    def _start_at(self, x: Vector) -> None:
        """Make x the start of a solve that is given none."""
        self._default_start = x

    def _speak_as(self, wording: Wording) -> None:
        """Use a model's own names and remarks in messages."""
        self._wording = wording

    def _with_data(self, f: _Operator, domain: _Set, b_eq: Vector, b_ub: Vector) -> "Problem":
        """Return the problem with other data of the same shape, which are not checked."""
        twin = copy.copy(self)
        twin.f, twin.domain, twin.b_eq, twin.b_ub = f, domain, b_eq, b_ub
        return twin

    def _sharing(self, f: _Operator, domain: _Set, right_sides: Vector) -> "Problem":
        """Return a copy with other data, whose b_eq and b_ub lie end to end in `right_sides`.

        Its compiled form reads that vector in place, and so follows changes to it.
        """
        twin = self._with_data(f, domain, right_sides[: self.b_eq.size], right_sides[self.b_eq.size :])
        twin._shared_rhs = right_sides
        return twin

    def _share_rows(self, A_eq: AnyMatrix, A_ub: AnyMatrix, changing: tuple[bool, bool]) -> None:
        """Take these matrices. The compiled form of one that is `changing` reads its values in place."""
        self.A_eq, self.A_ub, (self._changing_eq, self._changing_ub) = A_eq, A_ub, changing

    def _renew_blocks(self, new_matrix: bool, new_rows: bool) -> None:
        """Give the blocks their shares of the data that `_with_data` has replaced."""
        blocks, start, f = [], 0, self.f
        for old, domain in zip(self._blocks, self.domain._factors(), strict=False):
            own, part = old.f, slice(start, start := start + old.size)
            if isinstance(f, Affine) and isinstance(own, Affine):
                own = (
                    f
                    if len(self._blocks) == 1
                    else Affine(f.M[part, part] if new_matrix else own.M, f.q[part])
                )
            A = self.A_eq[:, part] if new_rows else old.A
            blocks.append(Block(own, domain, A, jac=old.jac, penalty=old.penalty))
            blocks[-1]._part._labels = old._part._labels
        self._blocks = tuple(blocks)

    def _right_sides(self) -> Vector | None:
        """Return b_eq and b_ub end to end, or None if there are no rows."""
        if self._shared_rhs is not None:
            return self._shared_rhs
        if not len(self.b_ub):
            return self.b_eq if len(self.b_eq) else None
        return np.concatenate([self.b_eq, self.b_ub]) if len(self.b_eq) else self.b_ub

    def _compile(self, control: Control, threads: int = 1) -> Model:
        assert self._added is None, "only a plain problem can be compiled"
        penalty, none = self.penalty, no_compiled_rows(self.size)
        return Model(
            _compile_operator(self.f, self.size, control),
            self.domain._compile(control) if penalty is None else penalty._compile(self.domain, control),
            compile_matrix(self.A_eq, "A_eq", control, False, self._changing_eq) if len(self.b_eq) else none,
            compile_matrix(self.A_ub, "A_ub", control, False, self._changing_ub) if len(self.b_ub) else none,
            self._right_sides(),
            control,
            threads,
        )

    def __copy__(self) -> "Problem":
        """Copy directly, since the default goes through `__getstate__`, which refuses C pointers."""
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
        if self._extension is not None:
            rows += f", and {len(self.constraints)} constraint{'s' * (len(self.constraints) > 1)}"
        elif self._added is not None:
            rows += f", and {sum(self._added.sizes)} rows in constraints"
        return f"<Problem on {self.domain!r} with {rows}>"


def _as_set(domain: Any, f: Any, names: Names | None, matrices: dict[str, Any]) -> _Set:
    """Return the domain as a set. A Bounds of single numbers takes its size from the other arguments."""

    def sizes() -> Iterator[int]:
        if isinstance(f, Affine):
            yield f.size
        for name, matrix in matrices.items():
            if matrix is not None and (width := as_matrix(matrix, name).shape[1]):
                yield width
        if names is not None:
            yield len(names)

    if is_scipy(domain, "Bounds"):
        return _box_of_bounds(domain, sizes())
    _require_set(domain, "domain")
    checked: _Set = domain
    return checked
