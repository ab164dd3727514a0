"""Cones and balls near a solution, each as one row and some curvature. Arrays may have a leading axis.

A set's row is its supporting half-space at the nearest point of its surface, where u is the unit vector along
the tail. The surface curves away from it, which adds c (I - u u') to the tail's block of the Jacobian, with c
the multiplier over the tail's length. That block is dense, so a cone gets one more variable instead, whose
elimination gives it. On a ball, u u' would change only the row's own multiplier, and is left out.

The pattern is the same at every point. A cone whose apex is the solution, and a tail that cannot move, are
held by bounds, and their rows have no limit.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from fastvi._core.sets.polyhedron import NO_RADIUS, Curved
from fastvi._util.validate import Vector

_APEX = 1e-9  # a height above the apex, or a force on it, counts as zero below this share of its terms


class Entries(NamedTuple):
    """Some entries of a matrix. Only the values may have a leading axis."""

    rows: Any
    columns: Any
    values: Vector

    def matrix(self, shape: tuple[int, int]) -> Any:
        return scipy.sparse.csr_array((self.values, (self.rows, self.columns)), shape)


class Survey(NamedTuple):
    """For each variable: g, the weight that equilibrates it, and the size of its equation's terms."""

    g: Vector
    weights: Vector
    units: Vector


class Flat(NamedTuple):
    """What takes the place of the sets. The variables include the added ones, and each set has a row."""

    x: Vector
    lower: Vector
    upper: Vector
    curvature: Entries  # to add to M
    shift: Vector  # to add to q
    normals: Entries
    limits: Vector
    multipliers: Vector
    axes: Vector  # u, for each variable of a tail
    touching: Any  # for each set, whether x is on its surface, away from any apex
    undecided: Any  # whether some cone rests on its apex without a force that keeps it there


class Surfaces:
    """The cones and balls among the first of n variables."""

    def __init__(self, curved: Curved, n: int) -> None:
        self._starts, self._slopes, self._n = curved.starts, curved.slopes, n
        self._is_cone = curved.radii == NO_RADIUS
        self._radii, lengths = np.maximum(curved.radii, 0.0), curved.sizes - self._is_cone
        self.owners = np.repeat(np.arange(lengths.size), lengths)  # of the tails' variables
        self.tails = (curved.starts + curved.sizes - lengths.cumsum())[self.owners] + np.arange(lengths.sum())
        self._centers, self._lengths = curved.centers[self.tails], np.maximum(lengths, 1)
        self._has_surface = (self._slopes + self._radii > 0) & (lengths > 0)
        self._is_bent = self._is_cone & self._has_surface & (lengths > 1)
        self._members = summing(self.owners, lengths.size)

    def _sums(self, values: Vector) -> Vector:
        sums: Vector = (self._members @ values.T).T
        return sums

    def _norms(self, values: Vector) -> Vector:
        return np.sqrt(self._sums(values * values))

    def at(self, x: Vector, survey: Survey, lower: Vector, upper: Vector) -> Flat:
        """`lower` and `upper` are the variables' own bounds."""
        tails, owners, starts, slopes = self.tails, self.owners, self._starts, self._slopes
        arms, forces = x[..., tails] - self._centers, survey.g[..., tails]
        weights = self._sums(survey.weights[..., tails]) / self._lengths
        axes = weights[..., owners] * arms - forces
        axes = _ratio(axes, self._norms(axes)[..., owners])
        multipliers = np.maximum(-self._sums(axes * forces), 0.0)
        along, tail_units = self._sums(axes * arms), self._norms(survey.units[..., tails])

        # A cone's head is decided as a bounded variable is, by the larger of its force and its height.
        head_weights, heads = survey.weights[..., starts], x[..., starts]
        margins = survey.g[..., starts] - slopes * self._norms(forces)  # of g within the dual cone
        zero = _APEX * (survey.units[..., starts] + slopes * tail_units)
        pull = head_weights * heads - margins
        at_apex = self._is_cone & self._has_surface & (pull <= zero)
        smooth = self._has_surface & ~at_apex
        reach = np.where(
            self._is_cone, slopes * (heads + np.maximum(-margins, 0.0) / head_weights), self._radii
        )
        bending = _ratio(multipliers * (smooth & (self._is_bent | ~self._is_cone)), reach)
        room = weights * (reach - along)

        extra = along * np.sqrt(_ratio(bending, weights))
        whole_x = np.concatenate([x, extra[..., self._is_bent]], axis=-1)
        shift = np.zeros(whole_x.shape)
        shift[..., tails] = -bending[..., owners] * (self._centers + self._radii[owners] * axes)
        cones = np.flatnonzero(self._is_cone)
        normals = [
            Entries(cones, starts[cones], -(slopes * smooth)[..., cones]),
            Entries(owners, tails, axes * smooth[..., owners]),
        ]
        return Flat(
            whole_x,
            *self._bounds(whole_x.shape, lower, upper, at_apex, smooth),
            self._curvature(axes, bending, weights),
            shift,
            joined(normals),
            np.where(smooth, self._radii + self._sums(axes * self._centers), np.inf),
            multipliers * smooth,
            axes,
            smooth & (room <= multipliers + _APEX * tail_units),
            (at_apex & (pull >= -zero)).any(axis=-1),
        )

    def _bounds(
        self, shape: tuple[int, ...], lower: Vector, upper: Vector, at_apex: Any, smooth: Any
    ) -> tuple[Vector, Vector]:
        low, high, heads = np.full(shape, -np.inf), np.full(shape, np.inf), self._starts[self._is_cone]
        low[..., : self._n], high[..., : self._n] = lower, upper
        low[..., heads] = np.where(smooth, -np.inf, 0.0)[..., self._is_cone]
        high[..., heads] = np.where(at_apex, 0.0, np.inf)[..., self._is_cone]
        low[..., self.tails] = np.where(smooth[..., self.owners], -np.inf, self._centers)
        high[..., self.tails] = np.where(smooth[..., self.owners], np.inf, self._centers)
        return low, high

    def _curvature(self, axes: Vector, bending: Vector, weights: Vector) -> Entries:
        """An added variable has its tail's weight on the diagonal, however slight the curvature is."""
        bent, added = self._is_bent[self.owners], self._n + self._is_bent.cumsum() - 1
        coupling = -(np.sqrt(bending * weights)[..., self.owners] * axes)[..., bent]
        return joined(
            [
                Entries(self.tails, self.tails, bending[..., self.owners]),
                Entries(self.tails[bent], added[self.owners[bent]], coupling),
                Entries(added[self.owners[bent]], self.tails[bent], coupling),
                Entries(added[self._is_bent], added[self._is_bent], weights[..., self._is_bent]),
            ]
        )


def joined(parts: list[Entries]) -> Entries:
    return Entries(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


def summing(groups: Any, count: int) -> Any:
    """Return the matrix that adds up a vector's entries by group, given the group of each."""
    return Entries(groups, np.arange(groups.size), np.ones(groups.size)).matrix((count, groups.size))


def _ratio(above: Vector, below: Vector) -> Vector:
    """Divide, but give zero where the divisor is not positive."""
    ratio: Vector = np.divide(above, below, out=np.zeros(above.shape), where=below > 0)
    return ratio
