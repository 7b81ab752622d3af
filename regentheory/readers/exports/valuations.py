"""The values of a state's variables, which a DRN file has in comments such as `//[x=1 & !b]`."""

import re
from pathlib import Path

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.states import States
from regentheory.errors import notify, quoted
from regentheory.readers.exports.assembly import check_marks
from regentheory.readers.number_arrays import joined
from regentheory.readers.tokens import Words

_PART = re.compile(r"(?://\[)?(?:&|(!?)([A-Za-z_]\w*)(?:=(-?[0-9]{1,18}|true|false))?)?\]?")


class Valuations:
    """Those read so far. Storm may leave out a truth value that holds."""

    def __init__(self, path: Path, size: int) -> None:
        self.path = path
        self.size = size
        self.count = 0
        self.trouble = ""
        self.columns: dict[str, tuple[list[Array], list[Array]]] = {}  # states, and the values there
        self.numeric: set[str] = set()

    def take(self, words: Words, lines: Array, state_of: Array) -> None:
        """Read these lines of a block."""
        if self.trouble or not lines.any():
            return
        rest, line = words.following(lines)
        parts = np.append(words.first[lines], rest)
        states = np.append(state_of[lines], state_of[lines][line])
        texts, codes = words.distinct(words.starts[parts], words.ends[parts])
        matches = [match for text in texts if (match := _PART.fullmatch(text))]
        if len(matches) < len(texts):
            text = next(text for text in texts if not _PART.fullmatch(text))
            self.trouble = f"{quoted(text.strip('/[]'))} gives neither a whole number nor a truth value"
            return
        self.count += int(lines.sum())
        values = np.array([_value(match) for match in matches], dtype=np.int64)
        names = dict.fromkeys(match[2] for match in matches if match[2])
        self.numeric |= {match[2] for match in matches if match[3]}
        check_marks(self.path, self.size, len(self.columns.keys() | names), "variables")
        for name in names:
            chosen = np.array([match[2] == name for match in matches])[codes]
            where, what = self.columns.setdefault(name, ([], []))
            where.append(states[chosen])
            what.append(values[codes[chosen]])

    def states(self) -> States:
        """The states 0, 1, ... with their variables, unless some value is missing or cannot be read."""
        partial = [name for name in self.numeric if sum(map(len, self.columns[name][0])) != self.size]
        if not self.trouble and self.columns and (partial or self.count != self.size):
            self.trouble = f"not every state has one value for {min(partial, default='them')}"
        if self.trouble:
            notify(f"{self.path}: left out the variables in its comments, since {self.trouble}.")
        if self.trouble or not self.columns:
            return States(range(self.size))
        table = np.ones((self.size, len(self.columns)), dtype=np.int64)
        for column, (where, what) in enumerate(self.columns.values()):
            table[joined(where), column] = joined(what)
        return States(range(self.size), list(self.columns), table)


def _value(match: re.Match[str]) -> int:
    negated, _, text = match.groups()
    return int(not negated and text != "false") if text in (None, "true", "false") else int(text)
