"""A result in the terms of an .nl file."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastvi._util.labels import import_pandas
from fastvi._util.validate import Vector
from fastvi.models._answer import Answer
from fastvi.nl._formulation import Formulation
from fastvi.result import Result

_MOST_LINES = 20  # of variables, which keeps a printed answer to about one screen


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class NlAnswer(Answer):
    """The variables and constraints of an .nl file at a result, all in the file's order.

    Attributes
    ----------
    values : ndarray
        Every variable, also those that are fixed or were substituted out.
    lower, upper : ndarray
        The variables' bounds in the file.
    bodies : ndarray
        Each constraint's value, without the constant that the file keeps as its bound.
    duals : ndarray
        The rate at which the objective grows with each constraint's bound, as in AMPL. Without an objective
        they are zero.
    objective : float or None
        The objective's value, or None if the model has none.
    variable_names, constraint_names : tuple of str
        The names in the .col and .row files. Without those they are `_svar[1]`, `_scon[1]` and so on.
    status : fastvi.Status
        How the solve ended. `success` says whether that is `solved`.
    """

    values: Vector
    lower: Vector
    upper: Vector
    bodies: Vector
    duals: Vector
    objective: float | None
    variable_names: tuple[str, ...]
    constraint_names: tuple[str, ...]

    def to_frame(self) -> Any:
        """Return the variables as a table. It needs pandas.

        Returns
        -------
        pandas.DataFrame
            The columns `name`, `lower`, `value` and `upper`, with the names as its index too.
        """
        pandas = import_pandas()
        names = list(self.variable_names)
        return pandas.DataFrame(
            {"name": names, "lower": self.lower, "value": self.values, "upper": self.upper}, index=names
        )

    def __repr__(self) -> str:
        lines = [f"status: {self.status}{'' if self.success else ' (the figures below are not a solution)'}"]
        if self.objective is not None:
            lines.append(f"objective: {self.objective:.6g}")
        shown = self.variable_names[:_MOST_LINES]
        width = max(map(len, ("variable", *shown)))
        lines.append(f"{'variable':<{width}} {'lower':>12} {'value':>12} {'upper':>12}")
        for name, *numbers in zip(shown, self.lower, self.values, self.upper, strict=False):
            lines.append(" ".join([name.ljust(width), *(f"{number + 0.0:12.6g}" for number in numbers)]))
        if self.values.size > len(shown):
            lines.append(f"... and {self.values.size - len(shown):,} more")
        return "\n".join(lines)


def answer_of(formulation: Formulation, result: Result) -> NlAnswer:
    contents, m = formulation.contents, formulation.contents.m
    values, bodies = formulation.evaluate(np.require(result.x, float, ["C", "A"]))
    lower, upper, *_ = contents.variable_data()
    duals = np.zeros(m)
    if formulation.parts.duals is not None:
        rows, signs = formulation.parts.duals
        counted = signs != 0
        np.add.at(
            duals, rows[counted], signs[counted] * np.concatenate([result.x, result.y, result.z])[counted]
        )
    return NlAnswer(
        status=result.status,
        values=values,
        lower=lower,
        upper=upper,
        bodies=bodies[:m],
        duals=duals,
        objective=float(bodies[m]) if contents.objectives else None,
        variable_names=contents.variable_names,
        constraint_names=contents.row_names[:m],
    )
