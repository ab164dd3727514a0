"""Tables of turns: penalties and bans, and the permitted movements of GMNS."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fastvi._util.files import FilePath
from fastvi._util.validate import Vector
from fastvi.traffic._files.columns import Column, check
from fastvi.traffic._files.gmns_units import MISSING
from fastvi.traffic._files.headings import Vocabulary, word_and_unit
from fastvi.traffic._files.link_keys import LinkIndex, id_key
from fastvi.traffic._files.link_values import BANNED
from fastvi.traffic._files.links import TRUTH
from fastvi.traffic._files.table import Table, open_table

_NODE, _LINK = r"(node)?(id|no)?", r"link(id|no)?"
_LINKS = {"before": (rf"(from|in|ib|inbound|up){_LINK}",), "after": (rf"(to|out|ob|outbound|down){_LINK}",)}
_NODES = {
    "first": (rf"(from|a|i|up){_NODE}|node(a|i|1)|tail",),
    "via": (rf"(via|at|thru|through|b|j|mid|middle){_NODE}|node(b|j|2|id)?",),
    "last": (rf"(to|c|k|down){_NODE}|node(c|k|3)|head",),
}
_PENALTY = (r"(turn)?penalty", r"(turn)?(delay|cost|time)")
_TURNS = Vocabulary(**_LINKS, **_NODES, penalty=_PENALTY, ban=(BANNED,), movement=(r"mvmtid",))
_MOVEMENTS = Vocabulary(**_LINKS, node=(r"nodeid",), penalty=(r"penalty",), uses=(r"alloweduses",))
_BANS = dict.fromkeys(("inf", "infinity", "ban", "banned", "prohibited", "forbidden", "closed"), np.inf)
_SECONDS_A_MINUTE = 60

Turns = dict[tuple[int, int], float]


def read_penalties(path: FilePath, links: LinkIndex) -> NDArray[np.float64]:
    """Return rows of two links and a penalty, from a table that names turns by their links or their nodes."""
    with open_table(path, _TURNS) as table:
        columns = table.read(_columns(table, links), _LINKS.keys())
    nodes = [columns[key].called(f"the {key} node") for key in _NODES if key in columns]
    check(*(column.id_rule() for column in nodes))
    turns: Turns = {}
    for row, penalty in enumerate(_penalties(columns).tolist()):
        if "before" in columns:
            named = links.turns(*(links.named(columns[key], row) for key in _LINKS))
            named = [turn for turn in named if not nodes or links.head[turn[0]] == nodes[0].values[row]]
            if len({links.head[before] for before, _ in named}) != 1:
                raise _not_one_node(columns, row, bool(named))
        else:
            named = links.turns(
                links.joining(nodes[0], nodes[1], row), links.joining(nodes[1], nodes[2], row)
            )
        if any(turns.setdefault(turn, penalty) != penalty for turn in named):
            raise next(iter(columns.values())).error(
                row, "this turn is given twice, with different penalties."
            )
    return _as_rows(turns)


def _columns(table: Table, links: LinkIndex) -> dict[str, int]:
    if not table.names:
        return table.by_position([*_NODES, "penalty"], "three nodes and a penalty")
    found = table.find([*_LINKS, *_NODES, "penalty", "ban", "movement"])
    if "movement" in found:
        raise table.error("this is a list of the permitted movements of GMNS, which is read with its folder.")
    has_nodes = found.keys() >= _NODES.keys()
    if found.keys() >= _LINKS.keys() and not (has_nodes and links.link_id is None):
        found = {key: k for key, k in found.items() if key not in ("first", "last")}
    else:
        usual = {"first": "from_node", "via": "via_node", "last": "to_node"}
        table.require(found, usual, "A turn may also be named by 'from_link' and 'to_link'.")
        found = {key: k for key, k in found.items() if key not in _LINKS}
    if "ban" not in found:
        table.require(found, {"penalty": "penalty"}, "A list of bans needs a column 'banned'.")
    if "penalty" in found and word_and_unit(name := table.names[found["penalty"]])[1].startswith(("s", "h")):
        cause = f"the column {name!r} has its own unit, but penalties are in that of the network's times."
        raise table.error(f"{cause} Convert them if need be, and take the unit out of the heading.")
    return found


def _penalties(columns: dict[str, Column]) -> Vector:
    """Programs differ on whether a blank, 0 or -1 is a ban, so only a word or a column of bans says so."""
    penalty, ban = columns.get("penalty"), columns.get("ban")
    values: Vector = np.zeros(next(iter(columns.values())).values.size)
    if penalty:
        values = penalty.called("the penalty").translate(_BANS).filled(0.0)
        check(penalty.rule(penalty.values >= 0, "0 or more, or the word 'ban'", or_blank=bool(ban)))
    if ban:
        is_flag = np.isin(ban.called("the ban").translate(TRUTH | {"x": 1.0}).values, (0, 1))
        check(ban.rule(is_flag, "1 or 0, or true or false", or_blank=True))
        values = np.where(ban.values == 1, np.inf, values)
    return values


def _not_one_node(columns: dict[str, Column], row: int, is_ambiguous: bool) -> ValueError:
    before, after = (repr(columns[key].word(row)) for key in _LINKS)
    if is_ambiguous:
        cause = f"links {before} and {after} meet at both ends. Name the node in a column 'via_node'."
    else:
        node = columns.get("via") or columns.get("node")
        place = f" at node {node.word(row)}" if node else ""
        cause = f"link {before} does not lead into link {after}{place}."
    return columns["before"].error(row, cause)


def read_movements(
    path: FilePath, links: LinkIndex, left_out: set[str], allows: Callable[[str], bool]
) -> NDArray[np.float64]:
    """Return the penalties, in minutes, of the permitted turns, and bans on the others at the same nodes.

    `left_out` has the ids of the links that the network lacks, and `allows` judges a field of allowed uses.
    """
    with open_table(path, _MOVEMENTS) as table:
        found = table.find([*_LINKS, "node", "penalty", "uses"])
        table.require(found, {"before": "ib_link_id", "after": "ob_link_id"})
        columns = table.read(found, {*_LINKS, "uses"})
    node, minutes = columns.get("node"), np.zeros(columns["before"].values.size)
    if node:
        check(node.called("the node").id_rule())
    if penalty := columns.get("penalty"):
        check(penalty.called("the penalty").translate(MISSING).amount_rule(or_blank=True))
        in_minutes = word_and_unit(penalty.heading)[1].startswith("min")
        minutes = penalty.filled(0.0) / (1 if in_minutes else _SECONDS_A_MINUTE)
    permitted: Turns = {}
    covered: set[int] = set()
    for row, cost in enumerate(minutes.tolist()):
        if any(id_key(columns[key].word(row)) in left_out for key in _LINKS):
            continue
        named = links.turns(*(links.named(columns[key], row) for key in _LINKS))
        named = [turn for turn in named if not node or links.head[turn[0]] == node.values[row]]
        if not named:
            raise _not_one_node(columns, row, False)
        covered.update(links.head[before] for before, _ in named)
        if "uses" not in columns or allows(columns["uses"].word(row)):
            # A turn may have a row for each of its lanes, and drivers take the quickest.
            permitted.update({turn: min(cost, permitted.get(turn, cost)) for turn in named})
    leaving = defaultdict(list)
    for link, tail in enumerate(links.tail):
        leaving[tail].append(link)
    every = ((a, b) for a, head in enumerate(links.head) if head in covered for b in leaving[head])
    return _as_rows({turn: cost for turn in every if (cost := permitted.get(turn, np.inf))})


def _as_rows(turns: Turns) -> NDArray[np.float64]:
    return np.array([(*turn, penalty) for turn, penalty in sorted(turns.items())], float).reshape(-1, 3)
