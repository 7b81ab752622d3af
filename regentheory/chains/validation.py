"""The checks that every matrix passes on its way to becoming a `Chain`."""

from collections.abc import Collection, Iterable
from typing import Literal, TypeAlias, get_args

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.numbers import (
    MOST_EXACT_STATES,
    Array,
    Number,
    exactly,
    floats,
    given_array,
    is_expression,
    is_symbolic,
    objects,
    to_float,
)
from regentheory.chains.states import Label, States, show_label
from regentheory.errors import InputError, listing, notify, one_of, quoted

#: What a matrix holds: probabilities, rates, or weights whose rows are to be scaled to 1.
MatrixKind: TypeAlias = Literal["dtmc", "ctmc", "weights"]
KINDS = get_args(MatrixKind)
ROUNDING = 1e-12  # a row this near its total is taken in silence
TYPED_ROUNDING = 1.001e-3  # and one this near with a notice: .333 .333 .333
_OR_A_FORMULA = ", or a formula as a SymPy expression, such as 2 * sympy.Symbol('a')"


def chain_from_entries(
    states: States, rows: Array, columns: Array, values: Collection[object], kind: str | None = None
) -> Chain:
    """Check the entries of a matrix and freeze them. Repeated entries add.

    `kind` is "dtmc", "ctmc" (a generator, or rates with an empty diagonal), "weights" (a DTMC
    whose rows are to be scaled), "rates" (a CTMC whose diagonal holds self-loops, as in a model
    checker's file), or None to tell from the row sums.
    """
    if kind not in (None, "rates"):
        one_of("kind", kind, KINDS)
    if len(states) == 0:
        raise InputError("The model has no states; give a square matrix with at least one row.")

    def place(row: int, column: int) -> str:
        return f"The entry in row {show_label(states[row])}, column {show_label(states[column])}"

    values = given_array(values, lambda k: place(rows[k], columns[k]), _OR_A_FORMULA)
    sizes = _as_floats(values)
    for k in np.flatnonzero((_signs(values, sizes) < 0) & (rows != columns))[:1]:
        raise InputError(
            f"{place(rows[k], columns[k])} is negative ({_shown(values[k])}). "
            "Probabilities and rates cannot be; only a generator's diagonal can."
        )
    merged = _merged(len(states), rows, columns, values)
    if merged[2] is not values:
        rows, columns, values = merged
        sizes = _as_floats(values)
    diagonal = rows == columns
    negative = _signs(values, sizes) < 0
    if kind is None:
        kind = _kind_of(states, rows, columns, values, sizes, bool(negative.any()))
    if kind in ("dtmc", "weights"):
        for k in np.flatnonzero(negative)[:1]:
            raise InputError(f'{place(rows[k], columns[k])} is negative. For a generator use `kind="ctmc"`.')
        _check_rows(states, rows, columns, values, sizes, 1 if kind == "dtmc" else None)
    elif negative.any() or (kind == "ctmc" and diagonal.any()):
        _check_rows(states, rows, columns, values, sizes, 0)
        rows = rows[~diagonal]
        columns = columns[~diagonal]
        values = values[~diagonal]
    indptr = np.searchsorted(rows, np.arange(len(states) + 1, dtype=rows.dtype)).astype(np.int32)
    continuous = kind in ("ctmc", "rates")
    return Chain("ctmc" if continuous else "dtmc", states, indptr, columns.astype(np.int32), values.copy())


def checked_states(labels: Iterable[Label] | None, size: int) -> States:
    """The labels for a matrix of this size: 0, 1, ... unless given."""
    if labels is None:
        return States(range(size))
    states = labels if isinstance(labels, States) else States(labels)
    if len(states) != size:
        raise InputError(f"There are {len(states)} labels for {size} states; give one for each row.")
    if (label := states.repeated()) is not None:
        raise InputError(f"The label {quoted(show_label(label))} names two states; make the labels distinct.")
    return states


def _as_floats(values: Array) -> Array:
    """The values in floats, with NaN for a formula."""
    if values.dtype != object:
        return values
    return floats(objects([np.nan if is_symbolic(value) else value for value in values.tolist()]))


def _signs(values: Array, sizes: Array) -> Array:
    """Signs that survive underflow. A formula is negative when every term has a minus sign."""
    if values.dtype != object:
        return sizes
    signs = sizes.copy()
    for k in np.flatnonzero((sizes == 0) | np.isnan(sizes)):
        value = values[k]
        if is_symbolic(value):
            terms = value.as_numer_denom()[0].expand().as_ordered_terms()
            signs[k] = -1 if all(term.could_extract_minus_sign() for term in terms) else 1
        else:
            signs[k] = -1 if value < 0 else 0
    return signs


def _merged(size: int, rows: Array, columns: Array, values: Array) -> tuple[Array, Array, Array]:
    """Entries in row order, with repeats added and zeros dropped."""
    keys = rows.astype(np.int64) * size + columns
    if np.any(keys[1:] <= keys[:-1]):
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        rows = rows[order[starts]]
        columns = columns[order[starts]]
        if len(starts) < len(order) and size <= MOST_EXACT_STATES and len(order) <= 50 * MOST_EXACT_STATES:
            values = exactly(values)  # 0.1 + 0.2 is 0.3
        values = np.add.reduceat(values[order], starts)
    present = values != 0
    return (rows, columns, values) if present.all() else (rows[present], columns[present], values[present])


def _sum_errors(size: int, lines: Array, values: Array, sizes: Array, total: int) -> tuple[Array, Array]:
    """Each line's sum, and how far it is from `total` relative to its entries."""
    sums = np.bincount(lines, sizes, size).astype(float)
    with np.errstate(all="ignore"):
        scale = np.bincount(lines, np.abs(sizes), size) / 2 if total == 0 else 1.0
        errors = np.where(sums == total, 0.0, np.abs(sums - total) / scale)
    if not np.isfinite(sums).all():
        sums = sums.astype(object)
        for line in np.flatnonzero(~np.isfinite(sums.astype(float))):
            exact: Number = sum(values[lines == line].tolist())
            sums[line] = exact.cancel() if is_expression(exact) else exact
            errors[line] = 0.0 if sums[line] == total else np.inf
    return sums, errors


def _kind_of(states: States, rows: Array, columns: Array, values: Array, sizes: Array, negative: bool) -> str:
    if negative or len(values) == 0:
        return "ctmc"
    if np.isnan(sizes).any() and not _sum_errors(len(states), rows, values, sizes, 0)[1].any():
        return "ctmc"
    return "dtmc"


def _check_rows(states: States, rows: Array, columns: Array, values: Array, sizes: Array, total: int | None) -> None:
    size = len(states)
    if total is None:
        empty = np.flatnonzero(np.bincount(rows, minlength=size) == 0)
        if len(empty):
            raise InputError(f"No move leaves state {states.show(empty)}. Give an absorbing state a move to itself.")
        return
    sums, errors = _sum_errors(size, rows, values, sizes, total)

    def describe(lines: Array) -> str:
        return listing(f"row {show_label(states[line])} sums to {_shown(sums[line])}" for line in lines)

    wrong = np.flatnonzero(errors > TYPED_ROUNDING)
    rounded = np.flatnonzero(errors > ROUNDING)
    if len(rounded):
        by_columns = _sum_errors(size, columns, values, sizes, total)[1].max()
        if by_columns <= (TYPED_ROUNDING if len(wrong) else ROUNDING):
            raise InputError(
                f"The columns sum to {total} but the rows do not ({describe(rounded)}), so the matrix looks "
                "transposed. Each row must hold the moves out of a state: use `transpose=True`."
            )
    if len(wrong):
        remedy = (
            'Correct them; or use `kind="ctmc"` if the entries are rates, or `kind="weights"` to scale each row to 1'
            if total
            else 'Correct the diagonal, or leave it empty and use `kind="ctmc"`'
        )
        if not total and _sum_errors(size, rows, values, sizes, 1)[1].max() <= TYPED_ROUNDING:
            remedy = 'These look like probabilities: read them with `kind="dtmc"`'
        if total and (sums[wrong] == 0).all():
            remedy = "Give an absorbing state a move to itself, with probability 1"
        raise InputError(f"The rows must sum to {total}, but {describe(wrong)}. {remedy}.")
    if len(rounded):
        action = "Rescaled rows to sum to 1" if total else "Recomputed the diagonal from the rates"
        notify(f"{action}: {describe(rounded)}.")


def _shown(value: Number) -> str:
    if not is_symbolic(value):
        return f"{to_float(value):.12g}"
    text = str(value)
    return text if len(text) <= 60 else text[:60] + "..."
