"""What a problem's variables, equations and rows are called in messages: by name, or else by index."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeAlias

from fastvi._structure import Structure
from fastvi._util.labels import names_of

Index: TypeAlias = Any  # an int, of Python's or NumPy's

_MOST_LISTED = 5  # more names than this would bury the rest of a message


class Naming:
    """The names for one problem, given the structure of the user's problem and not of its plain form.

    Indices run through the equations, and then through the rows of the plain problem.
    """

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._variables, eq, ub = map(names_of, structure.labels)
        own = structure.wording
        self._equations, self._eq, self._ub = own.equations or self._variables, own.eq or eq, own.ub or ub

    def variable(self, i: Index) -> str:
        if i >= self._structure.sizes[0]:
            return f"the multiplier of {self.equation(i)}"
        return f"variable {_label(self._variables, i)}"

    def equation(self, i: Index) -> str:
        """Name equation i. That of a multiplier, and an index beyond the equations, name a row."""
        n, size, multipliers = (
            self._structure.sizes[0],
            self._structure.plain_sizes[0],
            self._structure.multipliers,
        )
        if i < n:
            return f"equation {_label(self._equations, i)}"
        if multipliers is None or i >= size:
            return self.row(i - size)
        k, place = multipliers.locate(multipliers.rows[i - n])
        return f"row {place} of {self.constraint(multipliers.constraints[k].index)}"

    def constraint(self, k: int) -> str:
        names = self._structure.wording.constraints
        return names[k] if names else f"constraints[{k}]"

    def row(self, j: Index) -> str:
        structure, added = self._structure, self._structure.added
        (_, m_eq, m_ub), all_eq = structure.sizes, structure.plain_sizes[1]
        if j < m_eq:
            return f"row {_label(self._eq, j)} of A_eq"
        if 0 <= j - all_eq < m_ub:
            return f"row {_label(self._ub, j - all_eq)} of A_ub"
        assert added is not None
        k, place = added.locate(added.equal[j - m_eq] if j < all_eq else added.unequal[j - all_eq - m_ub])
        return f"row {place} of {self.constraint(k)}"


def listed(name: Callable[[int], str], indices: Sequence[int], most: int = _MOST_LISTED) -> str:
    """Name the first few indices, and count the rest."""
    words = list(dict.fromkeys(map(name, indices[:most])))
    if len(indices) > most:
        words.append(f"{len(indices) - most:,} more")
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def _label(names: Sequence[Hashable] | None, i: Index) -> str:
    if names is None:
        return str(i)
    return repr(names[i]) if isinstance(names[i], str) else str(names[i])
