"""The words by which headings name columns.

A heading is compared in lower case, without its unit and without blanks or punctuation, so that
`Free Flow Time (min)` and `free_flow_time` are one. A vocabulary maps each quantity to patterns. Where
several columns name a quantity, the one that matches the earliest pattern is taken.
"""

import functools
import re
from collections.abc import Sequence

UNITS = (
    r"s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|m|meters?|metres?|km|kilometers?|kilometres?|ft|feet|foot"
    r"|mi|miles?|mph|kph|kmh|kmph|vph|vphpl|veh|pcu|pce|cents?|usd|eur|deg|degrees"
)
_BRACKETS = re.compile(r"\((.*?)\)|\[(.*?)\]")
_UNIT_SUFFIX = re.compile(rf"(?:[ _]in)?[ _]({UNITS})$")
_PUNCTUATION = re.compile(r"[\W_]")
# The longest heading that is made of separate words has this many, as in "free flow travel time".
_LONGEST_PHRASE = 4

_ID = r"(id|no|nr|num|number)"
_FROM = r"(init|initial|tail|from|start|source|origin|up)"
_TO = r"(term|terminal|head|to|end|target|dest|destination|down)"
LINK_ENDS = {
    "tail": (rf"({_FROM}|a|i|f)node{_ID}?|node(a|i|from|1)", rf"{_FROM}{_ID}?", r"a|i|u|o"),
    # A bare B is the head only beside a bare A, which `Vocabulary.columns` sees to.
    "head": (rf"({_TO}|b|j|t)node{_ID}?|node(b|j|to|2)", rf"{_TO}{_ID}?", r"j|v|d"),
}
LINK_ID = {"link_id": (rf"link{_ID}", r"link|id")}
FREE_FLOW_TIME = r"(freeflow|free|ff|f)(travel)?time|fftt?|freeflowtt|t0|time0"
ALPHA, BETA = r"(bpr|vdf)?alpha1?", r"(bpr|vdf)?beta1?"
TOLL = (r"toll|tolls", r"vdftoll1?|tollcost|fare|fee|charge")
_PAIR_WORDS = {
    "origin": r"(o|orig|origin|from|i|source|start)",
    "destination": r"(d|dest|destination|to|j|target|end)",
}
PAIR_ENDS = {
    end: (rf"{word}(zone|taz|centroid){_ID}?|(zone|taz){word}", rf"{word}{_ID}", word, rf"{word}node{_ID}?")
    for end, word in _PAIR_WORDS.items()
}
NODE_COLUMNS = {
    "node": (rf"node{_ID}?", r"id|n|no"),
    "x": (r"x(coord|coordinate)?|coordx", r"lon|lng|long|longitude|easting"),
    "y": (r"y(coord|coordinate)?|coordy", r"lat|latitude|northing"),
}


@functools.lru_cache(maxsize=1024)
def word_and_unit(heading: str) -> tuple[str, str]:
    """Return a heading as patterns see it, and the unit that it states in brackets or as its last word."""
    heading = heading.lower().strip()
    unit = "".join(map("".join, _BRACKETS.findall(heading)))
    heading = _BRACKETS.sub("", heading).strip()
    if not unit and (suffix := _UNIT_SUFFIX.search(heading)):
        heading, unit = heading[: suffix.start()], suffix[1]
    return _PUNCTUATION.sub("", heading), unit.strip()


def plain(heading: str) -> str:
    """Return a name without its case and punctuation, for comparing it with one that the user gave."""
    return _PUNCTUATION.sub("", heading.lower())


class Vocabulary:
    """The quantities that a kind of table may hold, each with the patterns of its headings."""

    def __init__(self, **patterns: Sequence[str]) -> None:
        self._patterns = patterns
        self.meaning = functools.lru_cache(maxsize=1024)(self._meaning)

    def choosing(self, key: str, heading: str | None) -> "Vocabulary":
        """Return the vocabulary in which a quantity is the column that the user named, if any."""
        if heading is None:
            return self
        others = {name: patterns for name, patterns in self._patterns.items() if name != key}
        return _Chosen(key, heading, others)

    def count(self, names: Sequence[str]) -> int:
        """Return how many different quantities the headings name."""
        return len(self.columns(names))

    def columns(self, names: Sequence[str]) -> dict[str, list[int]]:
        """Return, for each quantity that is named, the columns that name it best."""
        meanings = [self.meaning(name) for name in names]
        if "head" in self._patterns and not any(found and found[0] == "head" for found in meanings):
            words = [word_and_unit(name)[0] for name in names]
            if "a" in words and "b" in words:
                meanings[words.index("b")] = ("head", 0)
        ranked: dict[str, dict[int, list[int]]] = {}
        for column, found in enumerate(meanings):
            if found:
                ranked.setdefault(found[0], {}).setdefault(found[1], []).append(column)
        return {key: ranks[min(ranks)] for key, ranks in ranked.items()}

    def phrases(self, line: str) -> list[str]:
        """Split a heading at its blanks, but keep together the words of a known name, and their unit."""
        words = re.findall(r'"[^"]*"|[^\s;(\[]+(?:\s*(?:\(.*?\)|\[.*?\]))*', line)
        names = []
        while words:
            lengths = range(min(_LONGEST_PHRASE, len(words)), 1, -1)
            length = next((n for n in lengths if self._is_phrase(words[:n])), 1)
            names.append(" ".join(words[:length]).strip('"'))
            del words[:length]
        return names

    def _is_phrase(self, words: list[str]) -> bool:
        phrase = " ".join(words)
        # The letters of "A B distance" are columns of their own.
        return not re.search(r"_|\b\w \w\b", phrase) and self.meaning(phrase) is not None

    def _meaning(self, heading: str) -> tuple[str, int] | None:
        """Return the quantity that a heading names, and the rank of the pattern that says so."""
        word = word_and_unit(heading)[0]
        for key, patterns in self._patterns.items():
            for rank, pattern in enumerate(patterns):
                if re.fullmatch(pattern, word):
                    return key, rank
        return None


class _Chosen(Vocabulary):
    def __init__(self, key: str, heading: str, patterns: dict[str, Sequence[str]]) -> None:
        super().__init__(**patterns)
        self._key, self._heading = key, heading

    def _meaning(self, heading: str) -> tuple[str, int] | None:
        likeness = [
            heading == self._heading,
            plain(heading) == plain(self._heading) != "",
            word_and_unit(heading)[0] == plain(self._heading) != "",
        ]
        return (self._key, likeness.index(True)) if any(likeness) else super()._meaning(heading)
