"""Build chains from Python objects: a matrix in any container, or a function that lists the moves from a state."""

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
    """A square matrix that has not been checked yet. Entry k is `values[k]`, in row `rows[k]`, column `columns[k]`."""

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
    # This is a breadth-first search, in which `labels` is the queue and grows as the loop runs.
    for row, label in enumerate(labels):
        found = moves(label)
        pairs = found.items() if isinstance(found, Mapping) else found
        for target, weight in pairs:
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
    chain = chain_from_entries(*entries, "rates" if kind == "ctmc" else kind)
    return replace(chain, initial=labels[0])


def entries_of(matrix: Any, labels: Iterable[Label] | None = None) -> Entries:
    """List the nonzero entries of a square matrix. A data frame is not taken here, but by the readers of tables."""
    if hasattr(matrix, "tocoo"):  # a sparse matrix of SciPy, which may also be a dict
        _check_square(matrix.shape)
        entries = matrix.tocoo()
        return Entries(checked_states(labels, matrix.shape[0]), entries.row, entries.col, entries.data)
    if isinstance(matrix, Mapping):
        return _entries_of_dict(matrix, labels)

    if not isinstance(matrix, np.ndarray):
        matrix = _array_of_rows(matrix.tolist() if hasattr(matrix, "tolist") else matrix)
    if np.ma.is_masked(matrix):
        raise InputError("The matrix has masked entries. Fill them in, with 0 where there is no move.")
    matrix = np.asarray(matrix)
    _check_square(matrix.shape)

    # Text cannot be compared with 0, so every entry of a matrix of texts is kept until it has been read.
    present = matrix != 0 if matrix.dtype.kind in "biufcO" else np.ones(matrix.shape, dtype=bool)
    positions = np.arange(len(matrix), dtype=np.int32)
    rows = np.repeat(positions, present.sum(axis=1))
    columns = np.broadcast_to(positions, matrix.shape)[present]
    return Entries(checked_states(labels, len(matrix)), rows, columns, matrix[present])


def _check_square(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"The matrix has shape {shape}, but it must be square, with a row and a column for each state."
        )


def _array_of_rows(rows: object) -> Array:
    if isinstance(rows, str) or not isinstance(rows, Iterable):
        raise InputError(f"{quoted(rows)} is not a matrix. Give a list of rows, or read a file with load.")
    rows = list(rows)
    for number, row in enumerate(rows):
        count = len(row) if hasattr(row, "__len__") and not isinstance(row, str) else 1
        if count != len(rows) or not isinstance(row, Iterable) or isinstance(row, str):
            raise InputError(
                f"Row {number} has {count} entries, but there are {len(rows)} rows. Make the matrix square."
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
        targets = [target for _, target, _ in triples]
        labels = list(dict.fromkeys(map(as_label, origins + targets)))
    states = labels if isinstance(labels, States) else States(labels)
    checked_states(states, len(states))
    position = {label: index for index, label in enumerate(states)}

    def position_of(label: Label) -> int:
        found = position.get(as_label(label))
        return states.index(label) if found is None else found  # `index` is slower, but tries other spellings

    rows = np.array([position_of(origin) for origin, _, _ in triples], dtype=int)
    columns = np.array([position_of(target) for _, target, _ in triples], dtype=int)
    return Entries(states, rows, columns, [value for _, _, value in triples])


def natural_order(labels: list[Label]) -> list[Label]:
    """Order the states of an edge list. Numbers are sorted, and other labels stay in the order of first mention."""
    return sorted(labels) if all(type(label) in (int, float) for label in labels) else labels


def values_on_moves(chain: Chain, rows: Array, columns: Array, values: Collection[object], what: str) -> Array:
    """Return a matrix's entry for each of the chain's moves. An entry where the chain has no move is never earned."""
    show = chain.states.show
    values = given_array(values, lambda k: f"{what} from {show([rows[k]])} to {show([columns[k]])}")

    # A pair of states is coded as one integer. The chain's moves are sorted, so their codes can be searched.
    move_codes = chain.origins.astype(np.int64) * len(chain) + chain.indices
    entry_codes = rows.astype(np.int64) * len(chain) + columns
    by_move = np.zeros(len(move_codes), dtype=values.dtype)
    if len(move_codes):
        moves = np.minimum(np.searchsorted(move_codes, entry_codes), len(move_codes) - 1)
        has_move = move_codes[moves] == entry_codes
        np.add.at(by_move, moves[has_move], values[has_move])

    # If several moves join the same two states, the first has received the entry, and the others copy it.
    first_of_pair = np.searchsorted(move_codes, move_codes)
    return by_move[first_of_pair]
