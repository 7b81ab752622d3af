"""Whether a checker's file holds a DTMC or a CTMC."""

import re
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from regentheory.chains.numbers import Array, floats, is_symbolic, objects, parameter_names
from regentheory.chains.validation import TYPED_ROUNDING
from regentheory.errors import notify, option, quoted
from regentheory.readers.contents import fault

Moves = tuple[Array, Array, Array]  # origins, targets and values


def declared_kind(path: Path, word: str) -> str:
    """The kind that a file names, unless it is no Markov chain."""
    if word.lower() not in ("dtmc", "ctmc"):
        raise fault(
            path,
            None,
            f"it holds a model of type {quoted(word.upper())}, and only a DTMC or a CTMC can be read. "
            "For an MDP, fix a strategy and export the chain that it induces.",
        )
    return word.lower()


def sampled(values: Array) -> Array:
    """In floats, with each parameter at an arbitrary value of its own, where only equal formulas agree."""
    if not parameter_names(values):
        return floats(values)
    known = {
        value: complex(value.subs({name: _arbitrary(str(name)) for name in value.free_symbols})).real
        for value in set(values.tolist())
        if is_symbolic(value)
    }
    return floats(objects([known.get(value, value) for value in values.tolist()]))


def _arbitrary(name: str) -> float:
    return 0.05 + 0.1 * zlib.crc32(name.encode()) / 2**32


def sums_to_one(rows: Array, sizes: Array) -> bool:
    """Whether every row that is listed does."""
    return bool(np.all(np.abs(np.bincount(rows, sizes)[rows] - 1) <= TYPED_ROUNDING))


def inferred_kind(path: Path, comments: Sequence[str], moves: Moves) -> str:
    """The kind of a file that declares none: from its comments, its name and its rows. A doubt gets a notice."""
    rows = moves[0]
    columns = moves[1]
    sizes = sampled(moves[2])
    hint = _hint(" ".join(comments)) or _hint(path.name)
    if not sums_to_one(rows, sizes):
        if hint != "ctmc":
            notify(
                f"{path} names no kind and its rows do not sum to 1, so it was read as a CTMC "
                f"({option('kind', 'ctmc')})."
            )
        return "ctmc"
    # Rates do not make up 1 with a self-loop, or in several different ways, by accident.
    shared = (sizes > 0) & (sizes < 1 - TYPED_ROUNDING)
    probabilities = (shared & (rows == columns)).any() or len(np.unique(sizes[shared])) > 2
    if hint == "ctmc" and probabilities:
        notify(
            f"{path} was read as a CTMC, as its name or a comment has it, though its rows look like probabilities. "
            f"For a DTMC give {option('kind', 'dtmc')}."
        )
    elif hint is None and not probabilities:
        notify(
            f"{path} could be either kind: a DTMC, or a CTMC that leaves every state at rate 1. It was read as a DTMC. "
            f"Settle it with {option('kind', 'ctmc')} or {option('kind', 'dtmc')}, with .sm or .pm in the file's name, "
            "or with the heading '# Transitions (CTMC)'."
        )
    return hint or "dtmc"


def _hint(text: str) -> str | None:
    """PRISM's sources end in .sm for a CTMC and .pm for a DTMC, and exports are named after them."""
    marks = {"ctmc": r"ctmc|\.sm(?![a-z])", "dtmc": r"dtmc|\.pm(?![a-z])"}
    found = [kind for kind, mark in marks.items() if re.search(mark, text.lower())]
    return found[0] if len(found) == 1 else None
