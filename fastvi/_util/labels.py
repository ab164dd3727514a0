"""The labels of pandas objects, by which data are put in one order. Only tables import pandas."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Set
from typing import Any, NamedTuple, TypeAlias

from fastvi._util.validate import is_pandas

Names: TypeAlias = tuple[Hashable, ...]
Known: TypeAlias = tuple[Names, ...]  # all the labellings of one axis, each in that axis's order

ROWS, COLUMNS = 0, 1


class Labels(NamedTuple):
    """A problem's labels. Equation i goes with variable i, so the two share theirs."""

    variables: Known = ()
    eq: Known = ()
    ub: Known = ()


NO_LABELS = Labels()


def import_pandas() -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_frame needs pandas: run `pip install pandas`") from error
    return pandas


class Axis:
    """The variables, some rows or the scenarios of a batch, in the order of the first labels that it meets.

    Later data with the same labels are put in that order. Data with other labels are taken as they stand,
    and their labels become known too. Labels that are only partly the same are refused if any would move.
    With `shifts` they may move together, as the dates of a rolling horizon do between solves.
    """

    def __init__(self, known: Known = (), *, shifts: bool = False) -> None:
        self.known, self._shifts = known, shifts

    def fit(self, value: Any, name: str, along: int | None = None) -> Any:
        """Return a vector, or the ROWS or COLUMNS of a matrix, in this order. Only pandas objects change."""
        if not is_pandas(value):
            return value
        if value.ndim == 1:
            if along == ROWS:  # as a matrix, a Series is one row
                return value
            along = 0
        elif along is None:
            along = COLUMNS if value.shape[0] == 1 != value.shape[1] else ROWS
        order = self.order(tuple(value.axes[along].tolist()), name)
        return value if order is None else value.take(order, axis=along)

    def order(self, labels: Names, name: str) -> list[int] | None:
        """Return the positions at which to take data with these labels, or None to leave them be."""
        if not labels or labels in self.known:
            return None
        places = {label: k for k, label in enumerate(labels)}
        same_length = [known for known in self.known if len(known) == len(labels)]
        for known in same_length:
            if places.keys() == set(known):
                if len(places) < len(labels):
                    raise ValueError(
                        f"{name} has the labels of the other data in another order, and cannot be aligned "
                        "because some of them repeat"
                    )
                return [places[label] for label in known]
        for known in same_length:
            if not (is_default(known) or is_default(labels)):
                self._require_agreement(known, places, name)
        if len(same_length) == len(self.known):  # a wrong length is for the caller to report
            self.known += (labels,)
        return None

    def order_of(self, known: Known, name: str) -> list[int] | None:
        """Return the positions as `order` does, for data that have several labellings."""
        shared = [labels for labels in known if any(set(labels) == set(own) for own in self.known)]
        order = self.order(min(shared, key=is_default), name) if shared else None
        for labels in known:
            if not (shared and is_default(labels)):
                self.require(labels if order is None else tuple(labels[k] for k in order), name)
        return order

    def require(self, labels: Names, name: str) -> None:
        """Record the labels of data that cannot be reordered, and raise if they would need to be."""
        if self.order(labels, name) is not None:
            raise ValueError(
                f"{name} has the labels of the other data in another order; give them all in one order"
            )

    def require_all(self, known: Known, name: str) -> None:
        """Apply `require` to each labelling of data that have several."""
        for labels in known:
            self.require(labels, name)

    def part(self, start: int, stop: int) -> "Axis":
        """Return the axis of the positions from `start` to `stop`."""
        return Axis(tuple(known[start:stop] for known in self.known), shifts=True)

    def join(self, parts: Iterable[tuple[int, Known]], name: str) -> None:
        """Learn the labels of consecutive parts, each given with its size. No label may leave its part."""
        whole = [(known, set(known)) for known in self.known if not is_default(known)]
        joined: list[Hashable] = []
        start = 0
        for size, own in parts:
            for labels in own:
                for known, members in whole:
                    misplaced = labels != known[start : start + size] and members.issuperset(labels)
                    if misplaced and not is_default(labels):
                        raise ValueError(
                            f"{name} has the labels of the other data in another order, from index {start} "
                            "on; give them all in one order"
                        )
            joined += names_of(own) or ()
            start += size
        if len(set(joined)) == start:
            self.require(tuple(joined), name)

    def _require_agreement(self, known: Names, places: dict[Hashable, int], name: str) -> None:
        moves = {places[label] - k for k, label in enumerate(known) if label in places}
        if len(moves) > 1 or (any(moves) and not self._shifts):
            lacking = [label for label in known if label not in places]
            detail = f"lacks the label {lacking[0]!r}" if lacking else "has labels that the other data lack"
            raise ValueError(f"{name} {detail}, and has others in another order, so it cannot be aligned")


class Aligned:
    """A user's f or jac, whose value is put in the variables' order if it is a pandas object."""

    def __init__(self, function: Callable[..., Any], name: str, known: Known) -> None:
        self.function, self.name, self.known = function, f"the value of {name}", known

    def __call__(self, x: Any) -> Any:
        value = self.function(x)
        if not is_pandas(value):
            return value
        axis = Axis(self.known, shifts=True)
        if value.ndim == 1 or 1 in value.shape:
            return axis.fit(value, self.name)
        return axis.fit(axis.fit(value, self.name, COLUMNS), self.name, ROWS)


def aligned_to(known: Known, value: Any, name: str) -> Any:
    """Put a vector that was given after the problem was made into the problem's order."""
    return Axis(known, shifts=True).fit(value, name) if known else value


def is_default(labels: Names) -> bool:
    """Whether the labels are 0, 1, 2, ..., which pandas gives to data that have none."""
    return all(type(label) is int and label == k for k, label in enumerate(labels))


def names_of(known: Known) -> Names | None:
    """Return the labels to show: the first that are not pandas' default, if there are any."""
    return next((labels for labels in known if not is_default(labels)), None)


def as_names(value: Any) -> Names:
    """Check the argument `names`, and return it as a tuple."""
    if isinstance(value, str | bytes | Set | Mapping) or not isinstance(value, Iterable):
        raise TypeError(f"names must be a sequence with a name for each variable, not {type(value).__name__}")
    names = tuple(value.tolist() if hasattr(value, "tolist") else value)
    seen = set()
    for name in names:
        if not isinstance(name, Hashable):
            raise TypeError(f"names must hold strings, numbers or tuples, not {type(name).__name__}")
        if name in seen:
            raise ValueError(f"names must be distinct, but {name!r} occurs more than once")
        seen.add(name)
    return names
