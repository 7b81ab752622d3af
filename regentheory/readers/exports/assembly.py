"""From a checker's moves, labels and variables to a chain."""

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

MOST_MARKS = 1_000_000_000  # states times labels, variables or rewards


def check_marks(path: Path, size: int, count: int, what: str) -> None:
    """Refuse more arrays over the states than memory should hold."""
    if size * count > MOST_MARKS:
        raise fault(path, None, f"{count:,} {what} on {size:,} states are too many; the product may be {MOST_MARKS:,}.")


def checker_chain(path: Path, states: States, moves: Moves, declared: str, kind: str | None) -> Chain:
    """The chain of these moves. A CTMC keeps its self-loops, and a state with no move is absorbing."""
    rows, columns, values = moves
    moving = np.bincount(rows, minlength=len(states)) > 0
    if kind and kind != declared:
        notify(f"{path} says that it is a {declared.upper()}; read it as {option('kind', kind)} asks.")
    kind = kind or declared
    if kind != "ctmc" and not moving.all():
        stuck = np.flatnonzero(~moving).astype(rows.dtype)
        notify(f"{path} has no move out of state {states.show(stuck)}; made each such state absorbing.")
        rows = np.append(rows, stuck)
        columns = np.append(columns, stuck)
        values = joined([values, np.ones(len(stuck))])
    try:
        return chain_from_entries(states, rows, columns, values, "rates" if kind == "ctmc" else kind)
    except InputError as error:
        raise fault(path, None, str(error)) from None


def labelled(chain: Chain, sets: Mapping[str, Array]) -> Chain:
    """The chain with these sets, starting in the state labelled init, or else in the first as in PRISM."""
    starts = np.flatnonzero(sets["init"]) if "init" in sets else [0]
    if len(starts) > 1:
        notify(f"States {chain.states.show(starts)} are all labelled init, so none is the start; `state=` names one.")
    return replace(chain, sets=sets, initial=chain.states[int(starts[0])] if len(starts) == 1 else None)
