"""Cones and balls as a proof sees them: all at once, since there may be many thousands."""

from typing import Any

import numpy as np
import scipy.sparse

from fastvi._util.validate import Vector


class Groups:
    """Ranges of consecutive variables, none of them empty, among n."""

    def __init__(self, starts: Any, sizes: Any, n: int) -> None:
        self.starts, self.sizes, self._n = starts, sizes, n
        self._ends = np.concatenate([np.zeros(1, np.intp), np.cumsum(sizes)])
        self.members = np.repeat(starts - self._ends[:-1], sizes) + np.arange(self._ends[-1])

    def norms(self, v: Vector) -> Vector:
        """Return the Euclidean norm of each group's entries."""
        return np.sqrt(np.add.reduceat(v[self.members] ** 2, self._ends[:-1]))

    def all(self, holds: Any) -> Any:
        """Return for each group whether this holds for all its variables."""
        return np.logical_and.reduceat(holds[self.members], self._ends[:-1])

    def spread(self, values: Any) -> Any:
        """Return each group's value for each of its `members`."""
        return np.repeat(values, self.sizes)

    def as_rows(self, values: Vector) -> Any:
        """Return the matrix with a row for each group, and these values at the `members`."""
        return scipy.sparse.csr_array((values, self.members, self._ends), (self.sizes.size, self._n))


class DualCones(Groups):
    """The coefficients c with c.u >= 0 throughout each of some cones with tails and positive slopes."""

    def __init__(self, starts: Any, sizes: Any, slopes: Vector, n: int) -> None:
        super().__init__(starts, sizes, n)
        self._tails, self._slopes = Groups(starts + 1, sizes - 1, n), slopes

    def margins(self, c: Vector) -> Vector:
        """Return for each a number that is non-negative exactly if c lies in it."""
        margins: Vector = c[self.starts] - self._slopes * self._tails.norms(c)
        return margins

    def margin_errors(self, errors: Vector) -> Vector:
        """Return the most that errors of these sizes in c can change the margins."""
        most: Vector = errors[self.starts] + self._slopes * self._tails.norms(errors)
        return most

    def gradients(self, c: Vector) -> Any:
        """Return those of the margins, as rows."""
        norms = self._tails.norms(c)
        values = c[self.members] * self.spread(-self._slopes / np.where(norms > 0, norms, 1.0))
        values[self._ends[:-1]] = 1
        return self.as_rows(values)
