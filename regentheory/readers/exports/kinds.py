"""Deciding whether a model checker's file holds a DTMC or a CTMC."""

import re
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from regentheory.chains.numbers import Array, floats, is_symbolic, objects, parameter_names
from regentheory.chains.validation import TYPED_ROUNDING
from regentheory.errors import notify, option, quoted
from regentheory.readers.contents import fault

# The origins, the targets and the values of the moves.
Moves = tuple[Array, Array, Array]


def declared_kind(path: Path, word: str) -> str:
    """Return the kind that a file declares by this word, and refuse a model that is not a Markov chain."""
    if word.lower() not in ("dtmc", "ctmc"):
        raise fault(
            path,
            None,
            f"the file holds a model of type {quoted(word.upper())}, and only a DTMC or a CTMC can be read. "
            "For an MDP, fix a strategy and export the chain that it induces.",
        )
    return word.lower()


def numerical_values(values: Array) -> Array:
    """Convert values to floats, with each parameter set to an arbitrary number of its own.

    Formulas that agree at such a point are almost certainly equal, so sums of formulas can be compared cheaply.
    """
    if not parameter_names(values):
        return floats(values)
    known = {
        value: complex(value.subs({name: _arbitrary(str(name)) for name in value.free_symbols})).real
        for value in set(values.tolist())
        if is_symbolic(value)
    }
    return floats(objects([known.get(value, value) for value in values.tolist()]))


def _arbitrary(name: str) -> float:
    """Return a number between 0.05 and 0.15 that depends only on the name."""
    return 0.05 + 0.1 * zlib.crc32(name.encode()) / 2**32


def sums_to_one(rows: Array, values: Array) -> bool:
    """Return whether every row that has an entry sums to 1."""
    return bool(np.all(np.abs(np.bincount(rows, values)[rows] - 1) <= TYPED_ROUNDING))


def inferred_kind(path: Path, comments: Sequence[str], moves: Moves) -> str:
    """Infer the kind of a file that declares none from its comments, its name and its row sums.

    A notice is given unless the evidence is clear.
    """
    rows, columns, given_values = moves
    values = numerical_values(given_values)
    hint = _kind_mentioned(" ".join(comments)) or _kind_mentioned(path.name)
    if not sums_to_one(rows, values):
        if hint != "ctmc":
            notify(
                f"{path} names no kind and its rows do not sum to 1, so it was read as a CTMC "
                f"({option('kind', 'ctmc')})."
            )
        return "ctmc"

    # The rows sum to 1. Rates are unlikely to do so by chance with a self-loop, or in several different ways.
    is_fractional = (values > 0) & (values < 1 - TYPED_ROUNDING)
    look_like_probabilities = (is_fractional & (rows == columns)).any() or len(np.unique(values[is_fractional])) > 2
    if hint == "ctmc" and look_like_probabilities:
        notify(
            f"{path} was read as a CTMC, because its name or a comment says so, but its rows look like probabilities. "
            f"For a DTMC give {option('kind', 'dtmc')}."
        )
    elif hint is None and not look_like_probabilities:
        notify(
            f"{path} was read as a DTMC, but it could be either kind, since a CTMC may leave every state at rate 1. "
            f"Say which with {option('kind', 'ctmc')} or {option('kind', 'dtmc')}. The file can also say so itself, "
            "with .sm or .pm in its name, or with the heading '# Transitions (CTMC)'."
        )
    return hint or "dtmc"


def _kind_mentioned(text: str) -> str | None:
    """Return the one kind that a text mentions, or None.

    PRISM's programs end in .sm for a CTMC and .pm for a DTMC, and exports are often named after them.
    """
    marks = {"ctmc": r"ctmc|\.sm(?![a-z])", "dtmc": r"dtmc|\.pm(?![a-z])"}
    found = [kind for kind, mark in marks.items() if re.search(mark, text.lower())]
    return found[0] if len(found) == 1 else None
