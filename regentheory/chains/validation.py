"""Check a matrix, and make a `Chain` of it.

The entries must be finite, and only the diagonal of a generator may be negative. The rows must sum to 1 in a transition
matrix, and to 0 in a generator. Every matrix passes through these checks, whichever reader it came from.
"""

from collections.abc import Collection, Iterable
from typing import Literal, NamedTuple, TypeAlias, get_args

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
# A row whose sum is this close to its proper total is accepted without a notice.
ROUNDING = 1e-12
# A row whose sum is this close is corrected with a notice. This allows for typed decimals such as .333 .333 .333.
TYPED_ROUNDING = 1.001e-3
# Repeated entries are added as fractions if the matrix has at most this many entries.
MOST_ADDED_EXACTLY = 50 * MOST_EXACT_STATES

_OR_A_FORMULA = ", or a formula as a SymPy expression, such as 2 * sympy.Symbol('a')"


class _Matrix(NamedTuple):
    """The entries of a matrix. `values` is a given array, and `rough` has the same in floats, or NaN for a formula."""

    states: States
    rows: Array
    columns: Array
    values: Array
    rough: Array


def chain_from_entries(
    states: States, rows: Array, columns: Array, values: Collection[object], kind: str | None = None
) -> Chain:
    """Check the entries of a matrix, and make a chain of them. Repeated entries are added up.

    `kind` says what the entries are:

    - "dtmc": probabilities.
    - "weights": the weights of a DTMC, whose rows are to be scaled to sum to 1.
    - "ctmc": a generator, or rates with an empty diagonal.
    - "rates": the rates of a CTMC whose diagonal holds self-loops, as in a model checker's file.
    - None: probabilities, unless the diagonal shows that the matrix is a generator.
    """
    if kind not in (None, "rates"):
        one_of("kind", kind, KINDS)
    if len(states) == 0:
        raise InputError("The model has no states. Give a square matrix with at least one row.")

    numbers = given_array(values, lambda k: _place(states, rows[k], columns[k]), _OR_A_FORMULA)
    matrix = _Matrix(states, rows, columns, numbers, _as_floats(numbers))
    _check_off_diagonal(matrix)
    matrix = _merged(matrix)

    is_diagonal = matrix.rows == matrix.columns
    is_negative = _negative_entries(matrix)
    if kind is None:
        kind = "ctmc" if is_negative.any() or _is_generator(matrix) else "dtmc"
    is_continuous = kind in ("ctmc", "rates")

    if not is_continuous and is_negative.any():
        k = np.argmax(is_negative)
        place = _place(states, matrix.rows[k], matrix.columns[k])
        raise InputError(f'{place} is negative. For a generator use `kind="ctmc"`.')
    if kind == "dtmc":
        _check_row_sums(matrix, total=1)
    elif kind == "weights":
        _check_no_empty_row(matrix)
    elif is_negative.any() or (kind == "ctmc" and is_diagonal.any()):
        # A chain holds only the moves, so the diagonal of a generator is checked and then dropped.
        _check_row_sums(matrix, total=0)
        matrix = _Matrix(states, *(array[~is_diagonal] for array in matrix[1:]))

    indptr = np.searchsorted(matrix.rows, np.arange(len(states) + 1, dtype=matrix.rows.dtype)).astype(np.int32)
    indices = matrix.columns.astype(np.int32)
    return Chain("ctmc" if is_continuous else "dtmc", states, indptr, indices, matrix.values.copy())


def checked_states(labels: Iterable[Label] | None, size: int) -> States:
    """Check that there is one distinct label for each row of a matrix. By default the labels are 0, 1, 2, ..."""
    if labels is None:
        return States(range(size))
    states = labels if isinstance(labels, States) else States(labels)
    if len(states) != size:
        raise InputError(f"There are {len(states)} labels for {size} states. Give one for each row.")
    label = states.repeated()
    if label is not None:
        raise InputError(f"The label {quoted(show_label(label))} names two states. Give each state its own label.")
    return states


def _place(states: States, row: int, column: int) -> str:
    return f"The entry in row {show_label(states[row])}, column {show_label(states[column])}"


def _as_floats(values: Array) -> Array:
    if values.dtype != object:
        return values
    return floats(objects([np.nan if is_symbolic(value) else value for value in values.tolist()]))


def _negative_entries(matrix: _Matrix) -> Array:
    """Return a mask of the negative entries. A formula counts as negative if all its terms have minus signs."""
    is_negative = matrix.rough < 0
    if matrix.values.dtype != object:
        return is_negative

    # The floats do not show the sign of a formula, or of a number that is so small that it has underflowed.
    for k in np.flatnonzero((matrix.rough == 0) | np.isnan(matrix.rough)):
        value = matrix.values[k]
        if is_symbolic(value):
            numerator, _ = value.as_numer_denom()
            is_negative[k] = all(term.could_extract_minus_sign() for term in numerator.expand().as_ordered_terms())
        else:
            is_negative[k] = bool(value < 0)
    return is_negative


def _check_off_diagonal(matrix: _Matrix) -> None:
    is_invalid = _negative_entries(matrix) & (matrix.rows != matrix.columns)
    if is_invalid.any():
        k = np.argmax(is_invalid)
        raise InputError(
            f"{_place(matrix.states, matrix.rows[k], matrix.columns[k])} is negative ({_shown(matrix.values[k])}). "
            "Correct it, since only the diagonal of a generator may be negative."
        )


def _merged(matrix: _Matrix) -> _Matrix:
    """Sort the entries by row and column, add up the repeated ones, and drop the zeros."""
    states, rows, columns, values, _ = matrix
    codes = rows.astype(np.int64) * len(states) + columns
    if np.any(codes[1:] <= codes[:-1]):
        order = np.argsort(codes, kind="stable")
        firsts = np.flatnonzero(np.diff(codes[order], prepend=-1))
        rows = rows[order[firsts]]
        columns = columns[order[firsts]]
        has_repeats = len(firsts) < len(order)
        if has_repeats and len(states) <= MOST_EXACT_STATES and len(order) <= MOST_ADDED_EXACTLY:
            values = exactly(values)  # so that 0.1 + 0.2 is 0.3
        values = np.add.reduceat(values[order], firsts)

    is_nonzero = values != 0
    if not is_nonzero.all():
        rows = rows[is_nonzero]
        columns = columns[is_nonzero]
        values = values[is_nonzero]
    return matrix if values is matrix.values else _Matrix(states, rows, columns, values, _as_floats(values))


def _sums_and_errors(matrix: _Matrix, lines: Array, total: int) -> tuple[Array, Array]:
    """Return the sum of each row or column, and its distance from `total`. `lines` is `rows` or `columns`.

    For a generator the distance is relative to the rate out of the state, which is half the sum of the sizes.
    """
    size = len(matrix.states)
    sums = np.bincount(lines, matrix.rough, size).astype(float)
    with np.errstate(all="ignore"):
        scale = np.bincount(lines, np.abs(matrix.rough), size) / 2 if total == 0 else 1.0
        errors = np.where(sums == total, 0.0, np.abs(sums - total) / scale)

    # A line with a formula, or with a number beyond the range of floats, must have exactly the right sum.
    needs_exact = np.flatnonzero(~np.isfinite(sums))
    if len(needs_exact):
        sums = sums.astype(object)
    for line in needs_exact:
        exact: Number = sum(matrix.values[lines == line].tolist())
        sums[line] = exact.cancel() if is_expression(exact) else exact
        errors[line] = 0.0 if sums[line] == total else np.inf
    return sums, errors


def _is_generator(matrix: _Matrix) -> bool:
    """Whether a matrix with no negative entry is a generator all the same: it is zero, or its formulas cancel."""
    if len(matrix.values) == 0:
        return True
    if not np.isnan(matrix.rough).any():
        return False
    _, errors = _sums_and_errors(matrix, matrix.rows, total=0)
    return not errors.any()


def _check_no_empty_row(matrix: _Matrix) -> None:
    states = matrix.states
    empty = np.flatnonzero(np.bincount(matrix.rows, minlength=len(states)) == 0)
    if len(empty):
        raise InputError(f"No move leaves state {states.show(empty)}. Give an absorbing state a move to itself.")


def _check_row_sums(matrix: _Matrix, total: int) -> None:
    """Refuse rows that are far from their proper total, and give a notice for those that are slightly off."""
    sums, errors = _sums_and_errors(matrix, matrix.rows, total)
    inexact = np.flatnonzero(errors > ROUNDING)
    wrong = np.flatnonzero(errors > TYPED_ROUNDING)
    if len(inexact) == 0:
        return

    def describe(rows: Array) -> str:
        return listing(f"row {show_label(matrix.states[row])} sums to {_shown(sums[row])}" for row in rows)

    _, column_errors = _sums_and_errors(matrix, matrix.columns, total)
    columns_fit_better = column_errors.max() <= (TYPED_ROUNDING if len(wrong) else ROUNDING)
    if columns_fit_better:
        raise InputError(
            f"The columns sum to {total} but the rows do not ({describe(inexact)}), so the matrix looks transposed. "
            "If each column holds the moves out of a state, give `transpose=True`."
        )
    if len(wrong):
        raise InputError(f"The rows must sum to {total}, but {describe(wrong)}. {_remedy(matrix, total, sums[wrong])}.")

    action = "The rows were rescaled to sum to 1" if total == 1 else "The diagonal was recomputed from the rates"
    notify(f"{action}, because {describe(inexact)}.")


def _remedy(matrix: _Matrix, total: int, wrong_sums: Array) -> str:
    """The likeliest way to correct rows that have the wrong sums."""
    if total == 1:
        if (wrong_sums == 0).all():
            return "Give an absorbing state a move to itself, with probability 1"
        return (
            'Correct them, or use `kind="ctmc"` if the entries are rates. To scale each row to 1, use `kind="weights"`'
        )

    _, errors_as_probabilities = _sums_and_errors(matrix, matrix.rows, total=1)
    if errors_as_probabilities.max() <= TYPED_ROUNDING:
        return 'The entries look like probabilities, so read them with `kind="dtmc"`'
    return 'Correct the diagonal, or leave it empty and use `kind="ctmc"`'


def _shown(value: Number) -> str:
    """Write a number or a formula for a message, shortened if it is long."""
    if not is_symbolic(value):
        return f"{to_float(value):.12g}"
    text = str(value)
    return text if len(text) <= 60 else text[:60] + "..."
