"""A table's columns as numbers: how those are spelled, the rules that they keep, and the errors if not."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import fastvi._core.traffic.tokens as tokens
from fastvi._util.validate import Vector
from fastvi.traffic._files.text import QUOTED_LENGTH, Text

Ids = NDArray[np.int64]
Mask = NDArray[np.bool_]

# Ids are read as doubles, which tell neighbouring integers apart only this far.
LARGEST_ID = 2**53 - 1
ID_RULE = "a whole number from 0 to 2^53 - 1, without thousands separators"
_THOUSANDS = re.compile(r"[-+]?[0-9]{1,3}([.,'\u2019_][0-9]{3})+([.,][0-9]*)?")
_GROUPS = re.compile(r"([-+]?[1-9][0-9]{0,2}([ ,.'\u2019])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)([.,])([0-9]*))?")
_MARKS = {".": tokens.POINT, ",": tokens.COMMA}


class Rule(NamedTuple):
    """What a column's entries must be, and the rows in which they are."""

    column: "Column"
    holds: Mask
    wording: str


@dataclass
class Column:
    """A column of a table. Its value is NaN where a cell is blank or is no number, as its flags tell."""

    text: Text
    heading: str
    values: Vector
    flags: NDArray[np.uint8]
    line: Callable[[int], int]
    word: Callable[[int], str]  # This returns a row's cell as it is written.
    label: str = "the value"

    @property
    def blank(self) -> Mask:
        return self.flags & tokens.BLANK != 0

    @property
    def is_text(self) -> bool:
        """Whether no cell holds a number."""
        return bool(np.isnan(self.values).all())

    def called(self, label: str) -> "Column":
        """Give the column the name by which messages call its entries."""
        self.label = label
        return self

    def words(self) -> list[str]:
        return [self.word(row) for row in range(self.values.size)]

    def filled(self, default: float | Vector) -> Vector:
        return np.where(self.blank, default, self.values)

    def translate(self, meanings: dict[str, float]) -> "Column":
        """Give values to words, which are matched in lower case. A word that means NaN counts as blank."""
        for row in np.flatnonzero(self.flags & tokens.WORD).tolist():
            if (value := meanings.get(self.word(row).lower())) is not None:
                self.values[row], self.flags[row] = value, tokens.BLANK if np.isnan(value) else 0
        return self

    def rule(self, holds: Mask, wording: str, *, or_blank: bool = False) -> Rule:
        return Rule(self, holds | self.blank if or_blank else holds, wording)

    def id_rule(self) -> Rule:
        return self.rule(are_ids(self.values, self.flags), ID_RULE)

    def amount_rule(self, *, or_blank: bool = False) -> Rule:
        holds = (self.values >= 0) & (self.values < np.inf)
        return self.rule(holds, "finite and not negative", or_blank=or_blank)

    def finite_rule(self, *, or_blank: bool = False) -> Rule:
        return self.rule(np.isfinite(self.values), "finite", or_blank=or_blank)

    def where(self, row: int) -> str:
        column = f", column {self.heading[:QUOTED_LENGTH]!r}" if self.heading else ""
        return f"{self.text.name}, line {self.line(row)}{column}"

    def error(self, row: int, cause: str) -> ValueError:
        return self.text.error(self.line(row), cause)

    def fault(self, row: int, wording: str) -> ValueError:
        cause = fault(
            self.label, self.word(row)[:QUOTED_LENGTH], bool(self.flags[row] & tokens.WORD), wording
        )
        if row and row == self.values.size - 1 and wording == ID_RULE and np.isnan(self.values[row]):
            cause += " If this is a row of totals, remove it."
        column = f" The column is {self.heading[:QUOTED_LENGTH]!r}." if self.heading else ""
        return self.error(row, cause + column)


def check(*rules: Rule, rows: Mask | None = None) -> None:
    """Raise for the earliest row that breaks a rule, among all rows or the given ones."""
    holds = [rule.holds if rows is None else rule.holds | ~rows for rule in rules]
    faults = [(int(good.argmin()), k) for k, good in enumerate(holds) if not good.all()]
    if faults:
        row, k = min(faults)
        raise rules[k].column.fault(row, rules[k].wording)


def are_ids(values: Vector, flags: NDArray[np.uint8]) -> Mask:
    good: Mask = (values >= 0) & (values <= LARGEST_ID) & (values == np.floor(values))
    # 1.000 is a thousand in much of the world, and hardly a way to write node 1.
    return good & (flags & tokens.GROUPED == 0)


def fault(label: str, word: str, is_word: bool, wording: str) -> str:
    """Say that a field breaks a rule, or that it is no number at all."""
    if is_word and word.lower().lstrip("+-") not in ("inf", "infinity", "nan"):
        return f"{label} is {word!r}, which is not a number.{thousands_hint(word)}"
    return f"{label} is {word or 'blank'}, but must be {wording}."


def ambiguous(word: str) -> str:
    if "," in word:
        fixes = f"{word.replace(',', '.')} or {word.replace(',', '')}"
        return f"{word!r} may have a decimal comma or a thousands separator. Write {fixes}."
    fixes = f"{word.replace('.', ',')}0 or {word.replace('.', '')}"
    return f"{word!r} may have a decimal point or a thousands separator. Write {fixes}."


def mixed_marks(odd: str, usual: str) -> str:
    return (
        f"{odd!r} stands in a file that also has {usual!r}. "
        "Use decimal points or decimal commas throughout, and no thousands separators."
    )


def thousands_hint(word: str) -> str:
    return " Remove the thousands separators." if _THOUSANDS.fullmatch(word) else ""


def ungroup(word: str) -> tuple[float, int] | None:
    """Read a number with thousands separators, and return the flag of the decimal mark that it implies."""
    if not (match := _GROUPS.fullmatch(word)):
        return None
    whole, separator, mark, decimals = match.groups("")
    implied = mark or {",": ".", ".": ","}.get(separator, "")
    return float(f"{whole.replace(separator, '')}.{decimals}"), _MARKS.get(implied, 0)


def written(value: float, flags: int) -> str:
    """Return a number much as its cell has it."""
    if flags & tokens.BLANK:
        return ""
    word = f"{value:.3f}" if flags & tokens.GROUPED else repr(float(value)).removesuffix(".0")
    return word.replace(".", ",") if flags & tokens.COMMA else word


def settle_marks(columns: Iterable[Column], delimiter: str) -> None:
    """Decide what numbers such as 1,234 and 1.234 mean, from the numbers that can mean only one thing.

    Where none tells, a comma is ambiguous. So is a point between semicolons, since spreadsheets use that
    delimiter where the point separates thousands.
    """
    columns = list(columns)
    proofs: dict[int, tuple[Column, int]] = {}
    for column in columns:
        marks = column.flags & (tokens.POINT | tokens.COMMA | tokens.GROUPED)
        for mark in _MARKS.values():
            if mark not in proofs and (found := marks == mark).any():
                proofs[mark] = column, int(found.argmax())
    if len(proofs) > 1:
        (usual, above), (odd, row) = sorted(proofs.values(), key=lambda proof: proof[1])
        raise odd.error(row, mixed_marks(odd.word(row), usual.word(above)))
    decimal = next(iter(proofs), 0 if delimiter == ";" else tokens.POINT)
    for column in columns:
        grouped = column.flags & tokens.GROUPED != 0
        thousands = grouped & (column.flags & decimal == 0)
        if thousands.any():
            _multiply_out(column, thousands, is_proven=bool(proofs))
        if proofs:
            column.flags[grouped] &= ~np.uint8(tokens.GROUPED)


def _multiply_out(column: Column, thousands: Mask, *, is_proven: bool) -> None:
    """Read a column's marks as thousands separators, unless it has a large number that lacks one."""
    large = np.flatnonzero(np.abs(column.values) >= 1000)
    if not is_proven or not all(_GROUPS.fullmatch(column.word(row)) for row in large[:1].tolist()):
        row = int(thousands.argmax())
        raise column.error(row, ambiguous(column.word(row)))
    column.values[thousands] = np.rint(1000 * column.values[thousands])
    column.flags[thousands] = 0
