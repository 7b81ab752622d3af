"""Chains from Python objects: a matrix in any container, or a data frame."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from regentheory.chains import holding as laws
from regentheory.chains.building import entries_of
from regentheory.chains.chain import Chain
from regentheory.chains.holding import Holding, Law
from regentheory.chains.numbers import is_expression
from regentheory.chains.states import show_label
from regentheory.chains.validation import chain_from_entries
from regentheory.errors import InputError, quoted
from regentheory.readers.layouts.frames import frame_chain
from regentheory.readers.tables.frames import is_frame
from regentheory.readers.tables.options import ColumnsLike, TableOptions, WhereLike, filters_given, roles_given


def dtmc(
    matrix: Any,
    states: Any = None,
    *,
    columns: ColumnsLike | None = None,
    where: WhereLike | None = None,
    labels: Literal["text"] | None = None,
) -> Chain:
    """A discrete-time chain from its transition probabilities.

    `matrix` is a list of rows, a NumPy, SciPy, SymPy or pandas matrix, or a dict of dicts.
    Entries may be fractions, also as text ("1/3"). `states` labels the rows. A data frame is read as a
    table is by `load`, with `columns`, `where` and `labels`.
    """
    return _chain(matrix, states, "dtmc", columns, where, labels)


def ctmc(
    matrix: Any,
    states: Any = None,
    *,
    columns: ColumnsLike | None = None,
    where: WhereLike | None = None,
    labels: Literal["text"] | None = None,
) -> Chain:
    """A continuous-time chain from its generator, or its rates with an empty diagonal. See `dtmc`."""
    return _chain(matrix, states, "ctmc", columns, where, labels)


def _chain(
    matrix: Any, states: Any, kind: str, columns: ColumnsLike | None, where: WhereLike | None, labels: str | None
) -> Chain:
    options = TableOptions(columns=roles_given(columns), where=filters_given(where), labels=labels)
    if is_frame(matrix):
        chain = frame_chain(matrix, options, kind, order=states)
    else:
        chain = chain_from_entries(*entries_of(matrix, states), kind)
    options.check_used()
    return chain


def semi_markov(matrix: Any, holding: Any, states: Any = None) -> Chain:
    """A semi-Markov process from its jump probabilities (see `dtmc`) and its holding times.

    `holding` is a law from `regentheory.holding`, a list with one for each state, a dict by state
    or by pair of states, or a function of (state, next state). A number is a constant time.
    """
    chain = dtmc(matrix, states)
    chosen, per_move = _holding_laws(chain, holding)
    chosen = [law if isinstance(law, Law) else laws.constant(law) for law in chosen]
    position = {law: index for index, law in enumerate(dict.fromkeys(chosen))}
    which = np.array([position[law] for law in chosen])
    return replace(chain, kind="semi-markov", holding=Holding(tuple(position), which, per_move))


def _holding_laws(chain: Chain, holding: Any) -> tuple[list[Any], bool]:
    if not (callable(holding) and not is_expression(holding)) and not isinstance(holding, Mapping):
        chosen = list(holding) if isinstance(holding, list | tuple | np.ndarray) else [holding] * len(chain)
        if len(chosen) != len(chain):
            raise InputError(f"There are {len(chosen)} holding times for {len(chain)} states; give one for each.")
        return chosen, False
    labels = list(chain.states)
    moves = [(labels[i], labels[j]) for i, j in zip(chain.origins, chain.indices, strict=True)]
    if callable(holding):
        return [holding(*move) for move in moves], True
    for key in set(holding) - {*moves, *labels}:
        raise InputError(f"A holding time is given for {quoted(key)}, which is no state or move; remove it.")
    for move in moves:
        if move not in holding and move[0] not in holding:
            raise InputError(f"State {show_label(move[0])} has no holding time; give it one.")
    if set(holding) <= set(labels):
        return [holding[label] for label in labels], False
    return [holding[move] if move in holding else holding[move[0]] for move in moves], True
