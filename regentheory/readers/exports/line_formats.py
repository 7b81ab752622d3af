"""The two formats in which a model checker lists values on moves: one move on each line, or one row of the matrix."""

from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.readers.tokens import Tokens, number_or_formula


class MoveTokens(NamedTuple):
    """For each move, the tokens of its origin and its target, and the first and last tokens of its value."""

    origins: Array
    targets: Array
    first: Array
    last: Array

    def values(self, tokens: Tokens, exact: bool) -> Array:
        """Read the values, which are numbers or formulas in parameters."""
        return tokens.numbers(self.first, exact, self.last, number_or_formula)


def is_by_rows(tokens: Tokens) -> bool:
    """Return whether a block lists rows of the matrix, as pairs `value:to`."""
    return bool((tokens.data == ord(":")).any())


def last_of_value(tokens: Tokens, first: Array) -> Array:
    """Return the last token of the value that begins at `first` on each line.

    A value has several tokens if it is a formula with spaces around its operators, such as `1 - p`.
    """
    last = first.copy()
    last_of_line = tokens.first + tokens.count - 1
    longer_lines = np.flatnonzero(last < last_of_line)
    if len(longer_lines) == 0:
        return last

    # Element k of these arrays says whether tokens k and k + 1 belong to one formula.
    next_initials = tokens.data[tokens.starts[1:]]
    next_lengths = tokens.ends[1:] - tokens.starts[1:]
    ends_in_operator = np.isin(tokens.data[tokens.ends[:-1] - 1], list(b"+-*/^("))
    next_is_lone_sign = np.isin(next_initials, list(b"+-")) & (next_lengths == 1)
    joins_next = ends_in_operator | next_is_lone_sign | np.isin(next_initials, list(b"*/^)"))

    formula_ends = np.append(np.flatnonzero(~joins_next), len(joins_next))
    next_end = formula_ends[np.searchsorted(formula_ends, first[longer_lines])]
    last[longer_lines] = np.minimum(next_end, last_of_line[longer_lines])
    return last


def list_form(tokens: Tokens) -> MoveTokens:
    """Locate the moves in lines `from to value`, which may end with the name of an action."""
    first = tokens.first
    expected = "this line should read `from to value`, with an optional action after it."
    tokens.refuse(first[tokens.count < 3], expected)
    last = last_of_value(tokens, first + 2)
    extra_count = first + tokens.count - 1 - last
    actions = last[extra_count > 0] + 1
    numeric = np.isin(tokens.initials(actions), list(b"0123456789.+-/"))
    tokens.refuse(actions[numeric], "a fourth number means an MDP. A chain's lines are `from to value`.")
    tokens.refuse(first[extra_count > 1], expected)
    return MoveTokens(first, first + 1, first + 2, last)


def row_form(tokens: Tokens) -> MoveTokens:
    """Locate the moves in lines `from value:to value:to ...`, where `:action` may follow each pair."""
    rest, line = tokens.following()
    precedes_colon = tokens.data[tokens.ends[rest]] == ord(":")
    follows_colon = tokens.data[tokens.starts[rest] - 1] == ord(":")
    is_value = precedes_colon & ~follows_colon
    has_target = np.append(follows_colon[1:] & (line[1:] == line[:-1]), False)

    is_unpaired = (~precedes_colon & ~follows_colon) | (is_value & ~has_target)
    lacks_origin = tokens.data[tokens.ends[tokens.first]] == ord(":")
    malformed = np.append(rest[is_unpaired], tokens.first[lacks_origin])
    tokens.refuse(np.sort(malformed), "this line should hold a state and then pairs `value:to`.")

    values = rest[is_value]
    return MoveTokens(tokens.first[line[is_value]], values + 1, values, values)
