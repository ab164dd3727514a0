"""Nash games, and the variational equilibrium of those with shared constraints."""

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from fastvi._linalg.constraints import as_constraints, is_scipy
from fastvi._linalg.matrices import AnyMatrix, as_matrix
from fastvi._structure import Wording
from fastvi._util.validate import Vector, as_real_array, as_vector_or_number
from fastvi.models._answer import Answer, require_result
from fastvi.models._curves import Linear
from fastvi.operators import Affine
from fastvi.problem import Problem, _Constraints
from fastvi.result import Result
from fastvi.sets import Product, _require_set, _Set


class Player:
    """A player of `nash_game`, who chooses a strategy to minimise a cost that is convex in that strategy.

    Parameters
    ----------
    gradient : callable or Linear
        The gradient of the cost in the player's own variables; for a payoff, minus its gradient. It is a
        function of x, all the players' strategies end to end. The slope of a `Linear` has a row for each
        of the player's variables and a column for each entry of x.
    domain : set
        The player's strategies, such as `Box(0, 10)`.
    jac : callable, optional
        The derivative of a callable `gradient` by x, dense or sparse, shaped as that slope.
    constraints : scipy.optimize.LinearConstraint or NonlinearConstraint, or a sequence of them, optional
        What the player must keep to, given the others' strategies. They are functions of x too, but a
        matrix may also have a column for just each of the player's own variables.

    Examples
    --------
    The first player wants to be at 8 but cannot pass 5. The second wants to be at half of the first.

    >>> import fastvi as fv
    >>> first = fv.models.Player(lambda x: x[0] - 8, fv.Box(0, 5))
    >>> second = fv.models.Player(lambda x: x[1] - x[0] / 2, fv.Box(0, 5))
    >>> fv.solve(fv.models.nash_game([first, second])).x.round(3).tolist()
    [5.0, 2.5]
    """

    constraints: tuple[Any, ...] = ()  # for players that an earlier release has pickled

    def __init__(
        self,
        gradient: Linear | Callable[[Vector], ArrayLike],
        domain: _Set,
        *,
        jac: Callable[[Vector], Any] | None = None,
        constraints: _Constraints = (),
    ) -> None:
        if not isinstance(gradient, Linear) and not callable(gradient):
            raise TypeError(f"gradient must be callable or a models.Linear, not {type(gradient).__name__}")
        _require_set(domain, "domain")
        if jac is not None and not callable(jac):
            raise TypeError(f"jac must be callable, not {type(jac).__name__}")
        if jac is not None and isinstance(gradient, Linear):
            raise ValueError("jac must be left out for a Linear gradient, whose slope is its Jacobian")
        self.gradient, self.domain, self.jac = gradient, domain, jac
        self.constraints = as_constraints(constraints)

    def __repr__(self) -> str:
        return f"<Player on {self.domain!r}>"


class _Rows:
    """This evaluates one player's rows of f and of its Jacobian, and checks their shapes."""

    def __init__(self, name: Hashable, player: Player, size: int) -> None:
        self.who, self.shape = f"player {name!r}", (player.domain.size, size)
        self.gradient: Any = player.gradient
        self.jac: Any = player.jac
        self.slope: AnyMatrix = None
        if isinstance(self.gradient, Linear):
            self.slope = self._shaped(self.gradient.slope, f"the slope of {self.who}")
            name = f"the intercept of {self.who}"
            self.intercept = as_vector_or_number(self.gradient.intercept, name, self.shape[0])

    def _shaped(self, matrix: Any, name: str) -> AnyMatrix:
        if not scipy.sparse.issparse(matrix):
            matrix = np.array(as_real_array(matrix, name), ndmin=2)
        if matrix.shape != self.shape:
            raise ValueError(
                f"{name} must have shape {self.shape}, a row for each of the player's variables and "
                f"a column for each of the game's, but has shape {matrix.shape}"
            )
        return matrix

    def value(self, x: Vector) -> Any:
        if self.slope is not None:
            return self.slope @ x + self.intercept
        value = as_real_array(self.gradient(x.copy()), f"the gradient of {self.who}")
        if value.size != self.shape[0]:
            raise ValueError(
                f"the gradient of {self.who} must have length {self.shape[0]}, as the player's domain has, "
                f"but has shape {value.shape}"
            )
        return value.flatten()  # This copies, since the players may share one buffer.

    def jacobian(self, x: Vector) -> AnyMatrix:
        if self.slope is not None:
            return self.slope
        return self._shaped(self.jac(x.copy()), f"the jac of {self.who}").copy()


def _stacked(matrices: Sequence[AnyMatrix]) -> AnyMatrix:
    if any(scipy.sparse.issparse(matrix) for matrix in matrices):
        return scipy.sparse.vstack([scipy.sparse.csr_array(matrix) for matrix in matrices], format="csr")
    return np.vstack(matrices)


class _Gradients:
    """This is the operator f of a game, which puts all the players' gradients end to end."""

    def __init__(self, players: Sequence[_Rows]) -> None:
        self.players = players

    def __call__(self, x: ArrayLike) -> Vector:
        x = as_real_array(x, "x")
        return np.concatenate([player.value(x) for player in self.players])

    def jacobian(self, x: ArrayLike) -> AnyMatrix:
        x = as_real_array(x, "x")
        return _stacked([player.jacobian(x) for player in self.players])


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class NashAnswer(Answer):
    """The equilibrium of a Nash game.

    Attributes
    ----------
    strategies : dict of ndarray
        Each player's strategy, by name, or by position if the players came as a sequence.
    prices : ndarray
        The charge that every player pays for a unit of each row of `A_ub`.
    equality_prices : ndarray
        The same for each row of `A_eq`. It may have either sign.
    shared_multipliers : list of ndarray
        The same for each of the game's `constraints`: positive at an upper limit, negative at a lower one.
    multipliers : dict of lists of ndarray
        For each player, those of the player's own `constraints`.
    status : fastvi.Status
        How the solve ended. `success` says whether that is `solved`.

    Examples
    --------
    A player who wants 5 and may have 2 would pay 3 for one unit more.

    >>> import fastvi as fv
    >>> player = fv.models.Player(lambda x: x - 5, fv.Orthant(1))
    >>> game = fv.models.nash_game([player], A_ub=[[1]], b_ub=[2])
    >>> answer = game.interpret(fv.solve(game))
    >>> answer.strategies[0].round(3).tolist(), answer.prices.round(3).tolist()
    ([2.0], [3.0])
    """

    strategies: dict[Hashable, Vector]
    prices: Vector
    equality_prices: Vector
    shared_multipliers: list[Vector] = field(default_factory=list)
    multipliers: dict[Hashable, list[Vector]] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of an earlier release have no multipliers."""
        none = {"shared_multipliers": [], "multipliers": {name: [] for name in state["strategies"]}}
        self.__dict__.update(none | state)


class NashGame(Problem):
    """The `Problem` that `nash_game` returns, in which x holds the players' strategies end to end."""

    _names: tuple[Hashable, ...]
    _owners: tuple[int | None, ...] = ()  # of each constraint: a player's position, or None if it is shared

    def interpret(self, result: Result) -> NashAnswer:
        """Restate a result in the terms of the game.

        Parameters
        ----------
        result : fastvi.Result
            What `fastvi.solve` returned for this problem.

        Returns
        -------
        NashAnswer
            The strategies by player, and the multipliers of the shared constraints and of their own.
        """
        require_result(self, result)
        strategies = np.split(result.x.copy(), np.cumsum(self.domain._block_sizes())[:-1])
        if len(result.v) != len(self._owners):
            found, wanted = len(result.v), len(self._owners)
            raise ValueError(f"result is of another problem: it has {found} constraints, not {wanted}")
        by_owner: dict[int | None, list[Vector]] = {k: [] for k in (None, *range(len(self._names)))}
        for owner, v in zip(self._owners, result.v, strict=True):
            by_owner[owner].append(v.copy())
        return NashAnswer(
            status=result.status,
            strategies=dict(zip(self._names, strategies, strict=True)),
            prices=result.z.copy(),
            equality_prices=-result.y,
            shared_multipliers=by_owner[None],
            multipliers={name: by_owner[k] for k, name in enumerate(self._names)},
        )

    def _take_constraints(self, shared: tuple[Any, ...], players: dict[Any, Player]) -> None:
        found: list[tuple[Any, ...]] = [
            (one, None, f"constraints[{k}]", None) for k, one in enumerate(shared)
        ]
        start = 0
        for owner, (who, player) in enumerate(players.items()):
            part = slice(start, start := start + player.domain.size)
            for k, one in enumerate(player.constraints):
                name = f"players[{who!r}].constraints[{k}]"
                found.append((*_over_all_variables(one, name, part, self.size), name, owner))
        if found:
            constraints, parts, names, self._owners = zip(*found, strict=True)
            self._speak_as(Wording(constraints=names))
            self._constrain(constraints, parts)


def nash_game(
    players: Iterable[Player] | Mapping[Any, Player],
    *,
    A_eq: Any = None,
    b_eq: ArrayLike | None = None,
    A_ub: Any = None,
    b_ub: ArrayLike | None = None,
    constraints: _Constraints = (),
) -> NashGame:
    """Build a game among several players, who may have constraints of their own and share others.

    Parameters
    ----------
    players : sequence of Player, or mapping from name to Player
        Their strategies make up x, in this order.
    A_eq : array_like or sparse matrix, optional
        The matrix of the shared constraints `A_eq @ x = b_eq`.
    b_eq : array_like, optional
        Their right side.
    A_ub : array_like or sparse matrix, optional
        The matrix of the shared constraints `A_ub @ x <= b_ub`.
    b_ub : array_like, optional
        Their right side.
    constraints : scipy.optimize.LinearConstraint or NonlinearConstraint, or a sequence of them, optional
        Further shared constraints, on x.

    Returns
    -------
    NashGame
        A `Problem` whose `interpret(result)` gives `strategies`, `prices`, `equality_prices`,
        `shared_multipliers` and `multipliers`. Its `constraints`, and so `Result.v`, hold the shared ones
        and then each player's.

    Notes
    -----
    With shared constraints the solution is the variational equilibrium, which is Rosen's normalised
    equilibrium with equal weights: all players pay the same price for a shared row. The game may have other
    equilibria, with unequal prices. A player's own constraint has a multiplier for that player alone, even if
    it involves the others, which makes the solution a generalised Nash equilibrium.

    References
    ----------
    - J. B. Rosen, "Existence and uniqueness of equilibrium points for concave N-person games", Econometrica
      33, 1965.
    - F. Facchinei and C. Kanzow, "Generalized Nash equilibrium problems", 4OR 5, 2007.

    Examples
    --------
    Two herders each earn own * (12 - total), and would keep 4 cows each. Their common can carry only 6.

    >>> import fastvi as fv
    >>> herders = {
    ...     "ann": fv.models.Player(lambda x: 2 * x[0] + x[1] - 12, fv.Orthant(1)),
    ...     "bo": fv.models.Player(lambda x: x[0] + 2 * x[1] - 12, fv.Orthant(1)),
    ... }
    >>> game = fv.models.nash_game(herders, A_ub=[[1, 1]], b_ub=[6])
    >>> answer = game.interpret(fv.solve(game))
    >>> answer.strategies["ann"].round(3).tolist(), answer.prices.round(3).tolist()
    ([3.0], [3.0])
    """
    if not isinstance(players, Iterable):
        raise TypeError(f"players must be a sequence or a mapping of models.Player, not {players!r}")
    named: dict[Any, Player] = dict(players.items() if isinstance(players, Mapping) else enumerate(players))
    if not named:
        raise ValueError("players must hold at least one Player")
    for name, player in named.items():
        if not isinstance(player, Player):
            raise TypeError(f"players[{name!r}] must be a models.Player, not {type(player).__name__}")
    domain = Product(*(player.domain for player in named.values()))
    rows = [_Rows(name, player, domain.size) for name, player in named.items()]
    f: Affine | _Gradients
    jac = None
    if all(part.slope is not None for part in rows):
        f = Affine(_stacked([part.slope for part in rows]), np.concatenate([part.intercept for part in rows]))
    else:
        f = _Gradients(rows)
        if all(part.slope is not None or part.jac is not None for part in rows):
            jac = f.jacobian
    game = NashGame(f, domain, jac=jac, A_eq=A_eq, b_eq=b_eq, A_ub=A_ub, b_ub=b_ub)
    game._names = tuple(named)
    game._take_constraints(as_constraints(constraints), named)
    return game


def _over_all_variables(constraint: Any, name: str, part: slice, size: int) -> tuple[Any, slice | None]:
    """Return a player's constraint, and its part; or None for that, if it could as well be shared."""
    if not is_scipy(constraint, "LinearConstraint"):
        return constraint, part
    A, own = as_matrix(constraint.A, f"{name}.A"), part.stop - part.start
    if A.shape[1] not in (own, size):
        raise ValueError(
            f"{name}.A must have {size} columns, one for each of the game's variables, or {own} for the "
            f"player's own, but has shape {A.shape}"
        )
    entries = scipy.sparse.coo_array(A)
    if A.shape[1] == size:
        involved = entries.col[entries.data != 0]
        return constraint, part if ((involved < part.start) | (involved >= part.stop)).any() else None
    constraint = copy.copy(constraint)
    constraint.A = scipy.sparse.csr_array(
        (entries.data, (entries.row, entries.col + part.start)), (A.shape[0], size)
    )
    return constraint, None
