"""Trip tables in the TNTP format: for each origin, entries of a destination and a demand."""

import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

import numpy as np

import fastvi._core.traffic.tokens as tokens
from fastvi._util.validate import Vector
from fastvi.traffic._files.columns import ID_RULE, Ids, Mask, are_ids
from fastvi.traffic._files.text import Text, warn
from fastvi.traffic._files.tntp import Indices, Source, Tags

_CUT_OFF = "The file seems to be cut off."
# Demands that match <TOTAL OD FLOW> this closely, relatively, show that no digit of the last one is missing.
_EXACT_TOTAL = 1e-12
# The total may be wrong by this share, since the program that wrote it rounded as it added.
_SUM_ROUNDING = 1e-9
# Rounded entries may explain at most this share of the total, so that a small table cannot hide a lost entry.
_MOST_ENTRY_ROUNDING = 1e-4
# To count their decimals, entries are scaled by powers of ten until they are this close to whole numbers.
# Larger entries than the last number have no decimals to count, and could overflow.
_MOST_DECIMALS, _NEARLY_WHOLE, _LARGEST_WITH_DECIMALS = 9, 1e-4, 1e15


class Trips(NamedTuple):
    """The pairs of a file whose demand is not zero."""

    origins: Ids
    destinations: Ids
    demand: Vector
    factors: dict[str, float]  # These are the toll factor and the distance factor, if the file states them.
    where: Callable[[int, str], str]  # This names the place of a pair's "origin" or "destination".
    are_nodes: bool = False  # The heading says that the ids are those of nodes, and not of zones.

    def require_known(self, known: Ids, lack: str) -> None:
        """Refuse demand at an id that is not among the sorted known ones, unless the trips stay there."""
        for end, ids in ("origin", self.origins), ("destination", self.destinations):
            if not ids.size or _has_range(known, int(ids.min()), int(ids.max())):
                continue
            unknown = ~np.isin(ids, known)
            if unknown.any() and (unknown := unknown & (self.origins != self.destinations)).any():
                k = int(unknown.argmax())
                raise ValueError(f"{self.where(k, end)}: {end} {ids[k]} has demand, but {lack}.")


def _has_range(known: Ids, low: int, high: int) -> bool:
    return bool(known.searchsorted(high, "right") - known.searchsorted(low) == high - low + 1)


def multiply(text: Text, tags: Tags, demand: Vector) -> Vector:
    """Apply <DEMAND MULTIPLIER> in place."""
    if tag := tags.get("DEMAND MULTIPLIER"):
        if float(np.fmax.reduce(demand, axis=None, initial=0.0)) * tag.value == math.inf:
            raise text.error(tag.line, "<DEMAND MULTIPLIER> makes the demands too large.")
        demand *= tag.value
    return demand


def read_tntp_trips(text: Text, start: int) -> Trips:
    """Read a file whose first origin is at the offset `start`."""
    trips, tags = Source(text, start), Tags(text, start)
    trips.check_commas()
    origins, destinations = _trip_tokens(trips)
    demand = trips.values[destinations + 1]
    trips.check(
        _id_rule(trips, origins, "the origin"),
        _id_rule(trips, destinations, "the destination"),
        (destinations + 1, (demand >= 0) & (demand < np.inf), "the demand", "finite and not negative"),
    )
    _check_total(text, trips, tags, demand)
    travels = multiply(text, tags, demand) > 0
    destinations = destinations[travels]
    at = {"origin": origins[np.searchsorted(origins, destinations) - 1], "destination": destinations}
    return Trips(
        trips.values[at["origin"]].astype(np.int64),
        trips.values[destinations].astype(np.int64),
        demand[travels],
        tags.factors(),
        lambda k, end: f"{text.name}, line {trips.line_number(trips.offsets[at[end][k]])}",
    )


def _id_rule(trips: Source, at: Indices, name: str) -> tuple[Indices, Mask, str, str]:
    return at, are_ids(trips.values[at], trips.flags[at]), name, ID_RULE


def _trip_tokens(trips: Source) -> tuple[Indices, Indices]:
    """Return the tokens that are origins and those that are destinations. A demand follows each of those."""
    size = trips.values.size
    after_colon = np.append(trips.flags & tokens.COLON != 0, False)
    keyword, origin = np.zeros(size + 1, bool), np.zeros(size + 1, bool)
    for token in np.flatnonzero(trips.flags & tokens.WORD).tolist():
        match = re.fullmatch(r"origin([0-9]*)", trips.word(token).lower())
        if match and match[1]:
            trips.values[token], origin[token] = float(match[1]), True
        elif match:
            keyword[token] = origin[token + 1] = True
    heading = keyword | origin
    amount = after_colon & ~heading
    destination = np.append(amount[1:], False)
    # Each token must have exactly one role, and an entry does not reach across a semicolon.
    roles = heading.view(np.int8) + amount.view(np.int8) + destination.view(np.int8)
    stray = (roles[:size] != 1) | (amount[:size] & (trips.flags & tokens.SEMICOLON != 0))
    stray[-1] |= keyword[size - 1]
    if stray.any():
        token = int(stray.argmax())
        if token == size - 1 and not trips.after_last & tokens.SEMICOLON:
            raise trips.error_at(token, f"the last entry, {trips.word(token)!r}, is incomplete. {_CUT_OFF}")
        cause = f"expected 'Origin N' or 'destination : demand;', but found {trips.word(token)!r}."
        raise trips.error_at(token, cause + trips.spacing_hint(token))
    return np.flatnonzero(origin), np.flatnonzero(destination)


def _check_total(text: Text, trips: Source, tags: Tags, demand: Vector) -> None:
    """Compare the demands with <TOTAL OD FLOW>. A shortfall is an error, and an excess gives a warning."""
    with np.errstate(over="ignore"):
        total = float(demand.sum())
    if total == math.inf:
        raise trips.error_at_end("the demands are too large to add up.")
    declared, multiplier = tags.get("TOTAL OD FLOW"), tags.get("DEMAND MULTIPLIER")
    excess = total - declared.value if declared and declared.value else math.nan
    if not abs(excess) <= _EXACT_TOTAL * total and trips.ends_abruptly():
        raise trips.error_at_end(f"the last entry lacks its semicolon. {_CUT_OFF}")
    if not declared or not declared.value:
        return
    written = declared.text.replace(",", ".")
    allowed = 0.5 * 10.0 ** int(Decimal(written).as_tuple().exponent) + _SUM_ROUNDING * total
    if abs(excess) <= allowed or abs(excess) <= allowed + _rounding_of_entries(demand, total):
        return
    if multiplier and abs(multiplier.value * total - declared.value) <= allowed:
        return  # The total may be that of the multiplied demands.
    cause = f"the demands add up to {total:.12g}, but <TOTAL OD FLOW> is {declared.text}."
    if excess < 0:
        raise trips.error_at_end(f"{cause} The file is cut off, or the tag is wrong.")
    warn(f"{text.name}, line {declared.line}: {cause}")


def _rounding_of_entries(demand: Vector, total: float) -> float:
    """Estimate how far the sum may have moved if the entries were rounded after the total was taken."""
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = np.minimum(demand, _LARGEST_WITH_DECIMALS) * 10.0**decimals
        if np.abs(scaled - np.rint(scaled)).max(initial=0.0) < _NEARLY_WHOLE:
            break
    # The first term is three and a half standard deviations of a sum of uniform errors.
    return min(math.sqrt(demand.size) * 10.0**-decimals, _MOST_ENTRY_ROUNDING * total)
