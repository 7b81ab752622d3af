"""The two forms in which a checker lists values on moves: one to a line, or by rows."""

from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.readers.tokens import Words, number_or_formula


class Listed(NamedTuple):
    """For each move, the words that are its ends, and the first and last words of its value."""

    origins: Array
    targets: Array
    first: Array
    last: Array

    def values(self, words: Words, exact: bool) -> Array:
        """Numbers, or formulas in parameters."""
        return words.numbers(self.first, exact, self.last, number_or_formula)


def is_by_rows(words: Words) -> bool:
    """Whether a block has pairs `value:to`."""
    return bool((words.data == ord(":")).any())


def last_of_value(words: Words, first: Array) -> Array:
    """The last word of the value that begins at `first` on each line. A formula may have spaces at its signs."""
    last = first.copy()
    end = words.first + words.count - 1
    longer = np.flatnonzero(last < end)
    if len(longer):
        goes_on = np.isin(words.data[words.ends[:-1] - 1], list(b"+-*/^("))
        sign_next = np.isin(words.data[words.starts[1:]], list(b"+-")) & (words.ends[1:] - words.starts[1:] == 1)
        goes_on |= sign_next | np.isin(words.data[words.starts[1:]], list(b"*/^)"))
        stops = np.append(np.flatnonzero(~goes_on), len(goes_on))
        last[longer] = np.minimum(stops[np.searchsorted(stops, first[longer])], end[longer])
    return last


def list_form(words: Words) -> Listed:
    """Lines `i j value [action]`."""
    first = words.first
    expected = "expected `from to value`, and perhaps an action."
    words.refuse(first[words.count < 3], expected)
    last = last_of_value(words, first + 2)
    further = first + words.count - 1 - last
    actions = last[further > 0] + 1
    numeric = np.isin(words.initials(actions), list(b"0123456789.+-/"))
    words.refuse(actions[numeric], "a fourth number means an MDP; a chain's lines are `from to value`.")
    words.refuse(first[further > 1], expected)
    return Listed(first, first + 1, first + 2, last)


def row_form(words: Words) -> Listed:
    """Lines `i value:j value:j ...`, where `:action` may follow a pair."""
    rest, line = words.following()
    before = words.data[words.ends[rest]] == ord(":")
    after = words.data[words.starts[rest] - 1] == ord(":")
    leading = before & ~after
    weights = rest[leading]
    whole = np.append(after[1:] & (line[1:] == line[:-1]), False)
    wrong = np.append(
        rest[(~before & ~after) | (leading & ~whole)], words.first[words.data[words.ends[words.first]] == ord(":")]
    )
    words.refuse(np.sort(wrong), "expected a state and then pairs `value:to`.")
    return Listed(words.first[line[leading]], weights + 1, weights, weights)
