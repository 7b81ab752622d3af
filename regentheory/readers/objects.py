"""Making chains from Python objects, which may be a matrix in any container or a data frame."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from regentheory.chains import holding as laws
from regentheory.chains.building import entries_of
from regentheory.chains.chain import Chain
from regentheory.chains.holding import Holding, Law
from regentheory.chains.numbers import is_expression
from regentheory.chains.states import Label, show_label
from regentheory.chains.validation import chain_from_entries
from regentheory.errors import InputError, quoted
from regentheory.readers.matrices.frames import frame_chain
from regentheory.readers.tables.frames import is_frame
from regentheory.readers.tables.options import ColumnsLike, TableOptions, WhereLike, filters_given, roles_given
from regentheory.typing import HoldingLike, MatrixLike, NumberLike


def dtmc(
    matrix: MatrixLike,
    states: Iterable[Label] | None = None,
    *,
    columns: ColumnsLike | None = None,
    where: WhereLike | None = None,
    labels: Literal["text"] | None = None,
) -> Chain:
    """A discrete-time Markov chain from its transition probabilities.

    Parameters
    ----------
    matrix : MatrixLike
        A list of rows, a NumPy, SciPy or SymPy matrix, or a dict of dicts. Entries may be fractions, also as
        text such as "1/3". A data frame is read as `load` reads a table.
    states : iterable, optional
        A label for each row. The default is the matrix's own labels, or else 0, 1, 2, ...
    columns : dict or str, optional
        The heading or position of the column in each role, as in ``{"from": "old", "to": "new"}``.
    where : dict or str, optional
        Keep only the rows that have these values in these columns.
    labels : {"text"}, optional
        Keep a data frame's labels as text, so that 1.1 and 1.10 differ.

    Returns
    -------
    Chain

    Examples
    --------
    >>> import regentheory as rt
    >>> chain = rt.dtmc([["2/3", "1/3"], [1, 0]], states=["up", "down"])
    >>> print(rt.joint_clt(chain, "x == 'up'", arithmetic="rational").mean)
    3/4
    """
    return _chain(matrix, states, "dtmc", columns, where, labels)


def ctmc(
    matrix: MatrixLike,
    states: Iterable[Label] | None = None,
    *,
    columns: ColumnsLike | None = None,
    where: WhereLike | None = None,
    labels: Literal["text"] | None = None,
) -> Chain:
    """A continuous-time Markov chain from its rates.

    Parameters
    ----------
    matrix : MatrixLike
        The generator, or the rates with an empty diagonal, in any form that `dtmc` takes.
    states : iterable, optional
        A label for each row. The default is the matrix's own labels, or else 0, 1, 2, ...
    columns : dict or str, optional
        The heading or position of the column in each role, as in ``{"from": "old", "to": "new"}``.
    where : dict or str, optional
        Keep only the rows that have these values in these columns.
    labels : {"text"}, optional
        Keep a data frame's labels as text, so that 1.1 and 1.10 differ.

    Returns
    -------
    Chain

    Examples
    --------
    >>> import regentheory as rt
    >>> rt.ctmc({"up": {"down": 1}, "down": {"up": 9}}).matrix().toarray().tolist()
    [[-1.0, 1.0], [9.0, -9.0]]
    """
    return _chain(matrix, states, "ctmc", columns, where, labels)


def _chain(
    matrix: MatrixLike,
    states: Iterable[Label] | None,
    kind: str,
    columns: ColumnsLike | None,
    where: WhereLike | None,
    labels: str | None,
) -> Chain:
    options = TableOptions(columns=roles_given(columns), where=filters_given(where), labels=labels)
    if is_frame(matrix):
        chain = frame_chain(matrix, options, kind, order=states)
    else:
        chain = chain_from_entries(*entries_of(matrix, states), kind)
    options.check_used()
    return chain


def semi_markov(matrix: MatrixLike, holding: HoldingLike, states: Iterable[Label] | None = None) -> Chain:
    """A semi-Markov process from its jump probabilities and its holding times.

    Parameters
    ----------
    matrix : MatrixLike
        The transition probabilities of the embedded chain, in any form that `dtmc` takes.
    holding : Law, number, list, dict or callable
        One law from `regentheory.holding`, a list with one for each state, a dict by state or by pair of
        states, or a function of the state and the next state. A number is a constant time.
    states : iterable, optional
        A label for each row. The default is the matrix's own labels, or else 0, 1, 2, ...

    Returns
    -------
    Chain

    Examples
    --------
    >>> import regentheory as rt
    >>> process = rt.semi_markov([[0, 1], [1, 0]], [rt.holding.uniform(0, 6), 1])
    >>> print(rt.joint_clt(process, arithmetic="rational").mean)
    1/4
    """
    chain = dtmc(matrix, states)
    given, per_move = _holding_laws(chain, holding)
    chosen = [law if isinstance(law, Law) else laws.constant(law) for law in given]
    # Each distinct law is stored once, and each state or move has the index of its law.
    position = {law: index for index, law in enumerate(dict.fromkeys(chosen))}
    which = np.array([position[law] for law in chosen])
    return replace(chain, kind="semi-markov", holding=Holding(tuple(position), which, per_move))


def _holding_laws(chain: Chain, holding: Any) -> tuple[list[Law | NumberLike], bool]:
    """Return the holding times in a list, and whether it has one for each move rather than for each state."""
    is_function = callable(holding) and not is_expression(holding)
    if not is_function and not isinstance(holding, Mapping):
        chosen = list(holding) if isinstance(holding, list | tuple | np.ndarray) else [holding] * len(chain)
        if len(chosen) != len(chain):
            raise InputError(f"There are {len(chosen)} holding times for {len(chain)} states. Give one for each.")
        return chosen, False

    labels = list(chain.states)
    moves = [(labels[i], labels[j]) for i, j in zip(chain.origins, chain.indices, strict=True)]
    if callable(holding):
        return [holding(*move) for move in moves], True

    # The keys of a dict are states or moves. A move's own entry overrides that of its origin.
    known_keys = {*moves, *labels}
    for key in holding:
        if key not in known_keys:
            raise InputError(
                f"A holding time is given for {quoted(key)}, which is neither a state nor a move. Remove it."
            )
    for move in moves:
        if move not in holding and move[0] not in holding:
            raise InputError(f"State {show_label(move[0])} has no holding time. Give it one.")
    if set(holding) <= set(labels):
        return [holding[label] for label in labels], False
    return [holding[move] if move in holding else holding[move[0]] for move in moves], True
