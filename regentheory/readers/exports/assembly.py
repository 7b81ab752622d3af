"""Building a chain from the moves, labels and variables in a model checker's files."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.numbers import Array
from regentheory.chains.states import States
from regentheory.chains.validation import chain_from_entries
from regentheory.errors import InputError, notify, option
from regentheory.readers.contents import fault
from regentheory.readers.exports.kinds import Moves
from regentheory.readers.number_arrays import joined

# The most values in arrays over the states: the number of states times that of the labels, variables or rewards.
MOST_MARKS = 1_000_000_000


def check_marks(path: Path, size: int, count: int, what: str) -> None:
    """Refuse `count` arrays over `size` states if they would take too much memory."""
    if size * count > MOST_MARKS:
        raise fault(
            path,
            None,
            f"the model has {count:,} {what} and {size:,} states, but the product of these counts may be at most "
            f"{MOST_MARKS:,}. Export fewer {what}.",
        )


def checker_chain(path: Path, states: States, moves: Moves, declared: str, kind: str | None) -> Chain:
    """Build the chain of these moves. The user's `kind` overrides the one that the file has `declared`.

    A CTMC keeps its self-loops, since they may carry rewards. A state with no move is absorbing.
    """
    rows, columns, values = moves
    has_move = np.bincount(rows, minlength=len(states)) > 0
    if kind and kind != declared:
        notify(f"{path} says that it is a {declared.upper()}, but it was read as {option('kind', kind)} asks.")
    kind = kind or declared
    if kind != "ctmc" and not has_move.all():
        deadlocks = np.flatnonzero(~has_move).astype(rows.dtype)
        notify(f"{path} has no move out of state {states.show(deadlocks)}. Each such state was made absorbing.")
        rows = np.append(rows, deadlocks)
        columns = np.append(columns, deadlocks)
        values = joined([values, np.ones(len(deadlocks))])
    try:
        return chain_from_entries(states, rows, columns, values, "rates" if kind == "ctmc" else kind)
    except InputError as error:
        raise fault(path, None, str(error)) from None


def labelled(chain: Chain, sets: Mapping[str, Array]) -> Chain:
    """Return the chain with these sets of states, and with its initial state.

    As in PRISM, that is the state labelled init, or the first state if there is no such label.
    """
    starts = np.flatnonzero(sets["init"]) if "init" in sets else [0]
    if len(starts) > 1:
        notify(
            f"States {chain.states.show(starts)} are all labelled init, so the model has no single start. Name one "
            "with `state=`."
        )
    return replace(chain, sets=sets, initial=chain.states[int(starts[0])] if len(starts) == 1 else None)
