"""Reading the values of each state's variables, which a .drn file gives in comments such as `//[x=1 & !b]`."""

import re
from pathlib import Path

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.states import States
from regentheory.errors import notify, quoted
from regentheory.readers.exports.assembly import check_marks
from regentheory.readers.number_arrays import joined
from regentheory.readers.tokens import Tokens

# One token of such a comment. The groups are the negation, the variable's name, and its value.
_ASSIGNMENT = re.compile(r"(?://\[)?(?:&|(!?)([A-Za-z_]\w*)(?:=(-?[0-9]{1,18}|true|false))?)?\]?")


class Valuations:
    """Collects the values of the variables, block by block.

    If a comment cannot be read, `problem` says why and all the variables are left out, since they are only comments.
    """

    def __init__(self, path: Path, size: int) -> None:
        self.path = path
        self.size = size
        # The number of states that have a comment.
        self.count = 0
        self.problem = ""
        # For each variable, the states that give its value and those values, with one array for each block.
        self.columns: dict[str, tuple[list[Array], list[Array]]] = {}
        # The variables that are written with =, and so must have a value in every state.
        self.numeric: set[str] = set()

    def take(self, tokens: Tokens, lines: Array, state_of: Array) -> None:
        """Read the comments on the lines that the mask `lines` selects. `state_of` gives each line's state."""
        if self.problem or not lines.any():
            return
        rest, line = tokens.following(lines)
        parts = np.append(tokens.first[lines], rest)
        states = np.append(state_of[lines], state_of[lines][line])
        texts, codes = tokens.distinct(tokens.starts[parts], tokens.ends[parts])
        matches = [match for text in texts if (match := _ASSIGNMENT.fullmatch(text))]
        if len(matches) < len(texts):
            text = next(text for text in texts if not _ASSIGNMENT.fullmatch(text))
            self.problem = f"{quoted(text.strip('/[]'))} gives neither a whole number nor a truth value"
            return

        self.count += int(lines.sum())
        values = np.array([_value(match) for match in matches], dtype=np.int64)
        names = dict.fromkeys(match[2] for match in matches if match[2])
        self.numeric |= {match[2] for match in matches if match[3]}
        check_marks(self.path, self.size, len(self.columns.keys() | names), "variables")
        for name in names:
            chosen = np.array([match[2] == name for match in matches])[codes]
            state_parts, value_parts = self.columns.setdefault(name, ([], []))
            state_parts.append(states[chosen])
            value_parts.append(values[codes[chosen]])

    def states(self) -> States:
        """Return the states 0, 1, ... with their variables, or without them if a value is missing or unreadable."""
        incomplete = [name for name in self.numeric if sum(map(len, self.columns[name][0])) != self.size]
        if not self.problem and self.columns and (incomplete or self.count != self.size):
            self.problem = f"not every state has one value for {min(incomplete, default='them')}"
        if self.problem:
            notify(f"{self.path}: the variables in its comments were left out, since {self.problem}.")
        if self.problem or not self.columns:
            return States(range(self.size))

        # Storm may leave out a Boolean variable that is true, so the default value is 1.
        table = np.ones((self.size, len(self.columns)), dtype=np.int64)
        for column, (state_parts, value_parts) in enumerate(self.columns.values()):
            table[joined(state_parts), column] = joined(value_parts)
        return States(range(self.size), list(self.columns), table)


def _value(match: re.Match[str]) -> int:
    negated, _, text = match.groups()
    return int(not negated and text != "false") if text in (None, "true", "false") else int(text)
