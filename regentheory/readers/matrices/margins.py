"""Turning a matrix as people write it into the square matrix of a model.

The steps are to fill in complement marks such as C, to remove the margins (the rows and columns of totals), to add a
row for each absorbing state, and to convert per cent to probabilities.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from regentheory.chains.building import Entries
from regentheory.chains.numbers import Array, exactly, floats, is_symbolic, objects, parameter_names
from regentheory.chains.states import States, show_label
from regentheory.chains.validation import TYPED_ROUNDING
from regentheory.errors import InputError, listing, option, quoted
from regentheory.readers.account import Account
from regentheory.readers.number_arrays import joined
from regentheory.readers.tables.cells import COMPLEMENTS, is_total

# The relative error that is allowed in a total of rounded shares, such as 100 for 33, 33 and 33.
ROUNDED_SUM = 0.011
# A larger matrix was not typed by hand, so it is not searched for margins.
MOST_STATES_WITH_MARGINS = 5_000


class WrittenMatrix(NamedTuple):
    """A matrix as it was written, which may not be square.

    Every label counts as a state of `entries`, even that of a margin. `has_row` and `has_column` say where each occurs.
    """

    entries: Entries
    has_row: Array
    has_column: Array
    # Whether the table gave labels, as opposed to the states being numbered by position.
    labelled: bool = True
    # Whether the table was an edge list.
    listed: bool = False
    # Whether a heading or a title says that the values are per cent.
    per_cent: bool = False

    @classmethod
    def square(
        cls, entries: Entries, labelled: bool = True, listed: bool = False, per_cent: bool = False
    ) -> "WrittenMatrix":
        """Make a matrix in which every state has both a row and a column."""
        every = np.ones(len(entries.states), dtype=bool)
        return cls(entries, every, every, labelled, listed, per_cent)

    def without(self, state: int) -> "WrittenMatrix":
        """Return the matrix without one state's row and column."""
        states, rows, columns, values = self.entries
        kept = (rows != state) & (columns != state)
        others = np.arange(len(states)) != state
        labels = [label for k, label in enumerate(states) if k != state] if self.labelled else range(len(states) - 1)
        # The later states move down by one.
        rows, columns = (end[kept] - (end[kept] > state) for end in (rows, columns))
        entries = Entries(States(labels, as_text=states.as_text), rows, columns, values[kept])
        return self._replace(entries=entries, has_row=self.has_row[others], has_column=self.has_column[others])

    def show(self, state: int) -> str:
        """Name a state's row or column for a message."""
        if not self.labelled:
            return str(state + 1)
        label = show_label(self.entries.states[state]).strip()
        return quoted(label) if label else "without a label"

    def with_values(self, values: Array) -> "WrittenMatrix":
        """Return the matrix with other values in the same positions."""
        return self._replace(entries=self.entries._replace(values=values))


def model_entries(matrix: WrittenMatrix, kind: str | None, account: Account) -> Entries:
    """Return the entries of the model in a matrix. `kind` is None if the values must show the kind."""
    if kind in (None, "dtmc"):
        matrix = _with_complements(matrix, account)
    matrix = without_sums(matrix, kind, account)
    entries = _with_absorbing_rows(matrix, kind, account)
    if kind in (None, "dtmc") and not parameter_names(entries.values):
        # Rates could sum to 100 by chance, but a matrix of rates has no positive diagonal.
        has_diagonal = (matrix.entries.rows == matrix.entries.columns).any()
        may_be_per_cent = kind == "dtmc" or matrix.per_cent or has_diagonal
        if may_be_per_cent and _rows_sum_to(matrix, 100, 20 * TYPED_ROUNDING):
            account.note("each row sums to 100, so the entries were read as per cent.")
            probabilities = exactly(matrix.entries.values) * Fraction(1, 100)
            return _with_absorbing_rows(matrix.with_values(probabilities), kind, account)
    return entries


def _rows_sum_to(matrix: WrittenMatrix, total: int, tolerance: float = TYPED_ROUNDING) -> bool:
    """Return whether every row that is not zero sums to `total`, within a relative tolerance."""
    states, rows, _, values = matrix.entries
    sums = np.bincount(rows, floats(values), len(states))
    magnitudes = np.bincount(rows, np.abs(floats(values)), len(states))
    # The rows of a generator sum to 0, so their error is measured against the size of their entries.
    fits = np.abs(sums - total) <= tolerance * (total or magnitudes)
    return bool(magnitudes.any() and fits[magnitudes > 0].all())


def _with_complements(matrix: WrittenMatrix, account: Account) -> WrittenMatrix:
    """Replace a mark such as C by 1, or 100, minus the other entries of its row.

    The mark is a parameter instead if it occurs in a formula, or twice in one row.
    """
    states, rows, _, values = matrix.entries
    for mark in sorted(parameter_names(values) & set(COMPLEMENTS)):
        marked = np.array([is_symbolic(value) and str(value) == mark for value in values.tolist()])
        if mark in parameter_names(values[~marked]) or np.bincount(rows[marked]).max() > 1:
            continue

        values = values.copy()
        others = {row: sum(values[(rows == row) & ~marked].tolist()) for row in rows[marked].tolist()}
        whole = 100 if matrix.per_cent or _are_per_cent(rows[~marked], values[~marked]) else 1
        for k in np.flatnonzero(marked).tolist():
            values[k] = whole - others[rows[k]]
            if not is_symbolic(values[k]) and values[k] < 0:
                raise InputError(
                    f"{account.source}: {mark} stands for the rest of row {states.show([rows[k]])}, but the other "
                    f"entries sum to {float(others[rows[k]]):.6g}. Correct those entries. If they are rates, give "
                    f"{option('kind', 'ctmc')}."
                )
        account.remark(f"{mark} is {whole} less the rest of its row")
    return matrix.with_values(values)


def _are_per_cent(rows: Array, values: Array) -> bool:
    """Return whether every row that is not zero sums to more than 1."""
    if parameter_names(values):
        return False
    sums = np.bincount(rows, floats(values))
    return bool(sums.any() and (sums[sums != 0] > 1).all())


def without_sums(matrix: WrittenMatrix, kind: str | None, account: Account) -> WrittenMatrix:
    """Remove the margins from a matrix, and refuse any other row that has no column.

    A margin is recognised by its values, whatever its heading. A matrix that is a valid model as it stands has none.
    """
    if len(matrix.entries.states) > MOST_STATES_WITH_MARGINS:
        return matrix
    while (margin := _find_margin(matrix, kind, account)) is not None:
        state, description = margin
        account.leave_out(description)
        matrix = matrix.without(state)
    if not matrix.has_column.all():
        row = matrix.show(int(np.argmin(matrix.has_column)))
        raise InputError(
            f"{account.source}: the row {row} has no column, and is not the sum of the other rows. "
            "Give rows and columns the same labels."
        )
    return matrix


def _find_margin(matrix: WrittenMatrix, kind: str | None, account: Account) -> tuple[int, str] | None:
    """Return one label that belongs to a margin rather than a state, with its description. Return None if none does."""
    states, _, _, values = matrix.entries
    named_totals = [k for k, label in enumerate(states) if isinstance(label, str) and is_total(label)]
    if parameter_names(values):
        # Formulas are not added up, so only the label can show a margin.
        for state in named_totals:
            if not (matrix.has_row[state] and matrix.has_column[state]):
                return state, f"the totals {matrix.show(state)}"
        return None

    is_model = (
        kind != "weights" and matrix.has_column.all() and any(_rows_sum_to(matrix, total) for total in (0, 1, 100))
    )
    margin = _one_sided_margin(matrix, kind, named_totals, bool(is_model))
    if margin is not None or is_model or len(states) < 3:
        return margin
    return _two_sided_margin(matrix, kind, named_totals, account)


def _one_sided_margin(
    matrix: WrittenMatrix, kind: str | None, named_totals: list[int], is_model: bool
) -> tuple[int, str] | None:
    """Look for a margin among the columns that have no row, and the rows that have no column."""
    _, rows, columns, given_values = matrix.entries
    values = floats(given_values)
    for state in np.flatnonzero(~matrix.has_row).tolist():
        if not values[columns == state].any():
            return state, f"the column {matrix.show(state)}, which has no entry and no row"
        if is_model:  # The column is an absorbing state.
            continue
        if _holds_sums(rows, columns, values, state, ROUNDED_SUM, matrix.has_column):
            return state, f"the totals in the column {matrix.show(state)}"
        # The column may hold something else, such as the size of each row's sample.
        rest_is_model = kind != "weights" and any(_rows_sum_to(matrix.without(state), total) for total in (1, 100))
        if state in named_totals or rest_is_model:
            return state, f"the column {matrix.show(state)}, which has no row"
    for state in np.flatnonzero(~matrix.has_column).tolist():
        if state in named_totals or _holds_sums(columns, rows, values, state, ROUNDED_SUM, matrix.has_row):
            return state, f"the totals in the row {matrix.show(state)}"
    return None


def _two_sided_margin(
    matrix: WrittenMatrix, kind: str | None, named_totals: list[int], account: Account
) -> tuple[int, str] | None:
    """Look for a label whose row and column both hold totals. It is a word such as Total, or else is first or last."""
    states, rows, columns, given_values = matrix.entries
    values = floats(given_values)
    candidates = named_totals if matrix.listed else [*named_totals, len(states) - 1, 0]
    for state in dict.fromkeys(candidates):
        # A label such as Total needs less evidence: its sums may be rounded, and its corner cell may be anything.
        is_named = state in named_totals
        tolerance = ROUNDED_SUM if is_named else TYPED_ROUNDING
        tested = np.ones(len(states), dtype=bool)
        tested[state] = not is_named
        has_row_totals = _holds_sums(rows, columns, values, state, tolerance, tested)
        has_column_totals = _holds_sums(columns, rows, values, state, tolerance, tested)
        if (has_row_totals and has_column_totals) or (is_named and (has_row_totals or has_column_totals)):
            return state, f"the totals in the row and column {matrix.show(state)}"

    if named_totals:
        state = named_totals[0]
        problem = f"the row and column {matrix.show(state)} are not the sums of the others"
        # Any weights make a model, so wrong totals would go unnoticed. A grand total is the largest entry.
        corner = values[(rows == state) & (columns == state)].sum()
        if kind == "weights" and corner >= values.max():
            raise InputError(
                f"{account.source}: {problem}. If they are totals, correct them or delete them. If they belong to a "
                "state, rename that state."
            )
        account.note(f"{problem}, so they were read as a state.")
    return None


def _holds_sums(rows: Array, columns: Array, values: Array, margin: int, tolerance: float, tested: Array) -> bool:
    """Return whether the column `margin` holds the sum of the other entries in each `tested` row.

    With `rows` and `columns` exchanged, this tests a row of column sums.
    """
    if len(np.unique(columns)) <= 2:  # Two equal columns do not show that one of them is a total.
        return False
    signed = np.where(columns == margin, -values, values)
    errors = np.bincount(rows, signed, len(tested))[tested]
    totals = np.bincount(rows, np.abs(signed) / 2, len(tested))[tested]
    # Whole numbers that are too large to be per cent are counts, and their totals must be exact.
    are_counts = (values % 1 == 0).all() and (totals > 101).any()
    return bool((np.abs(errors) <= (0 if are_counts else tolerance) * totals).all())


def _with_absorbing_rows(matrix: WrittenMatrix, kind: str | None, account: Account) -> Entries:
    """Return the entries with each state that has no moves made absorbing, and give a notice of those."""
    states, rows, columns, values = matrix.entries
    is_absorbing = np.bincount(rows[values != 0], minlength=len(states)) == 0
    has_negative_diagonal = kind is None and any(str(value)[0] == "-" for value in values[rows == columns])
    is_generator = kind in ("ctmc", "rates") or has_negative_diagonal
    # A row of zeros counts as absorbing only in a labelled matrix of probabilities or weights.
    if is_generator or matrix.listed or not matrix.labelled or is_absorbing.all():
        is_absorbing = ~matrix.has_row

    absorbing_states = np.flatnonzero(is_absorbing)
    for state in absorbing_states.tolist():
        if not show_label(states[state]).strip():
            raise InputError(
                f"{account.source}: a column has no label, and does not hold the sums of the rows. Label it, or "
                "delete it."
            )
    if len(absorbing_states):
        account.note(
            f"the table has no row of moves for {listing(map(matrix.show, absorbing_states.tolist()))}. Each such "
            "state was made absorbing."
        )

    # An absorbing state of a DTMC needs a loop with probability 1, whereas one of a CTMC needs no entry.
    if is_generator or not len(absorbing_states):
        return matrix.entries
    ones = objects([1] * len(absorbing_states)) if values.dtype == object else np.ones(len(absorbing_states))
    return Entries(
        states, np.append(rows, absorbing_states), np.append(columns, absorbing_states), joined([values, ones])
    )
