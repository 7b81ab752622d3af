"""Chains from Python objects: matrices in any container, or a function that lists moves."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.numbers import Array, given_array, objects
from regentheory.chains.states import Label, States, as_label, show_label
from regentheory.chains.validation import MatrixKind, chain_from_entries, checked_states
from regentheory.errors import InputError, quoted


class Entries(NamedTuple):
    """A square matrix as a list of its entries, not yet checked."""

    states: States
    rows: Array
    columns: Array
    values: Any


def explore(
    start: Label,
    moves: Callable[[Label], Mapping[Label, object] | Iterable[tuple[Label, object]]],
    *,
    kind: MatrixKind | None = None,
    most_states: int = 2_000_000,
) -> Chain:
    """The chain of all the states that can be reached from one.

    Parameters
    ----------
    start : StateLike
        The initial state.
    moves : callable
        Given a state, returns pairs of a next state and its probability or rate, or a dict of them.
    kind : {"dtmc", "ctmc", "weights"}, optional
        Whether the numbers are probabilities (the default), rates, or weights to be scaled to sum to 1.
    most_states : int
        A model with more states is refused.

    Returns
    -------
    Chain

    Examples
    --------
    >>> import regentheory as rt
    >>> rt.explore(0, lambda x: {(x + 1) % 3: 2, (x - 1) % 3: 1}, kind="ctmc")
    <Chain: ctmc, 6 moves between 3 states: 0, 1, 2>
    """
    labels = [as_label(start)]
    position = {labels[0]: 0}
    rows = []
    columns = []
    values = []
    for row, label in enumerate(labels):
        found = moves(label)
        for target, weight in found.items() if isinstance(found, Mapping) else found:
            if weight == 0:
                continue
            target = as_label(target)
            if target not in position:
                if len(labels) >= most_states:
                    raise InputError(
                        f"More than {most_states} states are reachable (the last from {show_label(label)}). "
                        "Bound the model, raise most_states, or simulate it as a StepModel."
                    )
                position[target] = len(labels)
                labels.append(target)
            rows.append(row)
            columns.append(position[target])
            values.append(weight)
    entries = Entries(States(labels), np.array(rows, dtype=int), np.array(columns, dtype=int), values)
    return replace(chain_from_entries(*entries, "rates" if kind == "ctmc" else kind), initial=labels[0])


def entries_of(matrix: Any, labels: Iterable[Label] | None = None) -> Entries:
    """The entries of a square matrix in any container but a data frame, which is a table."""
    if isinstance(matrix, Mapping) and not hasattr(matrix, "tocoo"):
        return _entries_of_dict(matrix, labels)
    if hasattr(matrix, "tocoo"):
        _check_square(matrix.shape)
        entries = matrix.tocoo()
        return Entries(checked_states(labels, matrix.shape[0]), entries.row, entries.col, entries.data)
    if not isinstance(matrix, np.ndarray):
        matrix = _table(matrix.tolist() if hasattr(matrix, "tolist") else matrix)
    if np.ma.is_masked(matrix):
        raise InputError("The matrix has masked entries; fill them, with 0 where there is no move.")
    matrix = np.asarray(matrix)
    _check_square(matrix.shape)
    present = matrix != 0 if matrix.dtype.kind in "biufcO" else np.ones(matrix.shape, dtype=bool)
    positions = np.arange(len(matrix), dtype=np.int32)
    rows = np.repeat(positions, present.sum(axis=1))
    columns = np.broadcast_to(positions, matrix.shape)[present]
    return Entries(checked_states(labels, len(matrix)), rows, columns, matrix[present])


def _check_square(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"The matrix has shape {shape}; it must be square, with a row and a column for each state.")


def _table(rows: object) -> Array:
    if isinstance(rows, str) or not isinstance(rows, Iterable):
        raise InputError(f"{quoted(rows)} is not a matrix; give a list of rows, or read a file with load.")
    rows = list(rows)
    for number, row in enumerate(rows):
        count = len(row) if hasattr(row, "__len__") and not isinstance(row, str) else 1
        if count != len(rows) or not isinstance(row, Iterable) or isinstance(row, str):
            raise InputError(
                f"Row {number} has {count} entries, but there are {len(rows)} rows; make the matrix square."
            )
    return objects([value for row in rows for value in row]).reshape(len(rows), len(rows))


def _entries_of_dict(matrix: Mapping[Label, Any], labels: Iterable[Label] | None) -> Entries:
    if all(isinstance(row, Mapping) for row in matrix.values()):
        triples = [(origin, target, value) for origin, row in matrix.items() for target, value in row.items()]
        origins = list(matrix)
    elif all(isinstance(key, tuple) and len(key) == 2 for key in matrix):
        triples = [(*move, value) for move, value in matrix.items()]
        origins = [origin for origin, _ in matrix]
    else:
        raise InputError("A dict of moves must be {state: {next state: value}} or {(state, next state): value}.")
    if labels is None:
        labels = list(dict.fromkeys(map(as_label, [*origins, *(triple[1] for triple in triples)])))
    states = labels if isinstance(labels, States) else States(labels)
    checked_states(states, len(states))
    position = {label: index for index, label in enumerate(states)}

    def located(end: int) -> Array:
        found = (position.get(as_label(triple[end])) for triple in triples)
        indices = [states.index(t[end]) if k is None else k for k, t in zip(found, triples, strict=True)]
        return np.array(indices, dtype=int)

    return Entries(states, located(0), located(1), [triple[2] for triple in triples])


def natural_order(labels: list[Label]) -> list[Label]:
    """The states of an edge list: ascending if they are numbers, and otherwise as they came."""
    return sorted(labels) if all(type(label) in (int, float) for label in labels) else labels


def values_on_moves(chain: Chain, rows: Array, columns: Array, values: Collection[object], what: str) -> Array:
    """Lay a matrix's entries on the chain's moves. Entries where there is no move are never earned."""
    size = len(chain)
    values = given_array(
        values, lambda k: f"{what} from {chain.states.show([rows[k]])} to {chain.states.show([columns[k]])}"
    )
    keys = chain.origins.astype(np.int64) * size + chain.indices
    wanted = rows.astype(np.int64) * size + columns
    laid = np.zeros(len(keys), dtype=values.dtype)
    if len(keys):
        moves = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        found = keys[moves] == wanted
        np.add.at(laid, moves[found], values[found])
    return laid[np.searchsorted(keys, keys)]  # moves between the same two states earn the same
