"""The links that the rows of a table name, by their ids or by their two ends."""

import functools
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastvi._util.spreadsheet import as_text
from fastvi.traffic._files.columns import Column, Ids

# This matches a 64-bit integer, also as a spreadsheet's 12.0. An id such as 007 is text.
_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,17})(?:[.,]00?)?")


def id_key(word: str) -> str:
    """Return the spelling by which two ids are compared."""
    match = _INTEGER.fullmatch(word)
    return match[1] if match else word


def link_names(words: Sequence[str]) -> NDArray[Any]:
    """Return ids as integers if they all are, and otherwise as text."""
    if all(map(_INTEGER.fullmatch, words)):
        return np.array([int(id_key(word)) for word in words], np.int64)
    return np.array(words, str)


class LinkIndex:
    """This finds the links of a network. The two directions of a road may share an id."""

    def __init__(self, tail: Ids, head: Ids, link_id: NDArray[Any] | None) -> None:
        self.tail, self.head, self.link_id = tail.tolist(), head.tolist(), link_id

    @functools.cached_property
    def by_ends(self) -> dict[tuple[int, int], list[int]]:
        return _grouped(list(zip(self.tail, self.head, strict=True)))

    @functools.cached_property
    def by_id(self) -> dict[str, list[int]]:
        """The links of each id, also under the spelling in which `write_links` gives it to spreadsheets."""
        names = [] if self.link_id is None else [str(name) for name in self.link_id.tolist()]
        # A table's reader trims its cells, and makes all line ends alike.
        written = [re.sub(r"\r+\n?", "\n", as_text(name)).strip() for name in names]
        return _grouped(list(map(id_key, names))) | _grouped(list(map(id_key, written)))

    def named(self, ids: Column, row: int) -> list[int]:
        """Return the links with the id in a row."""
        if self.link_id is None:
            cause = (
                f"the column {ids.heading!r} has ids of links, but the network has none. Give their nodes."
            )
            raise ids.error(row, cause)
        if not (word := ids.word(row)):
            raise ids.error(row, f"the link's id is blank. The column is {ids.heading!r}.")
        if id_key(word) not in self.by_id:
            raise ids.error(row, f"the network has no link with the id {word!r}.")
        return self.by_id[id_key(word)]

    def joining(self, tails: Column, heads: Column, row: int) -> list[int]:
        """Return the links between the two nodes in a row."""
        tail, head = int(tails.values[row]), int(heads.values[row])
        if (tail, head) not in self.by_ends:
            raise tails.error(row, f"the network has no link from {tail} to {head}.")
        return self.by_ends[tail, head]

    def turns(self, before: list[int], after: list[int]) -> list[tuple[int, int]]:
        """Return the pairs of these links in which the second starts where the first ends."""
        return [(a, b) for a in before for b in after if self.head[a] == self.tail[b]]


def _grouped(keys: list[Any]) -> dict[Any, list[int]]:
    groups = defaultdict(list)
    for link, key in enumerate(keys):
        groups[key].append(link)
    return dict(groups)
