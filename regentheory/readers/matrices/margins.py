"""From a matrix as people write it to a square one: without its sums, with its absorbing rows, and summing to 1."""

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

ROUNDED_SUM = 0.011  # a sum of rounded shares, as in 33, 33, 33 and 100
MOST_STATES_WITH_MARGINS = 5_000


class Block(NamedTuple):
    """A matrix as it stands: some of its `entries`' states label no row, or no column. Its values are given numbers."""

    entries: Entries
    has_row: Array
    has_column: Array
    labelled: bool = True
    listed: bool = False  # as an edge list
    per_cent: bool = False  # as a heading says

    @classmethod
    def square(cls, entries: Entries, labelled: bool = True, listed: bool = False, per_cent: bool = False) -> "Block":
        """One in which every state has both."""
        every = np.ones(len(entries.states), dtype=bool)
        return cls(entries, every, every, labelled, listed, per_cent)

    def without(self, state: int) -> "Block":
        """Less a state's row and column."""
        states, rows, columns, values = self.entries
        kept = (rows != state) & (columns != state)
        others = np.arange(len(states)) != state
        labels = [label for k, label in enumerate(states) if k != state] if self.labelled else range(len(states) - 1)
        rows, columns = (end[kept] - (end[kept] > state) for end in (rows, columns))
        entries = Entries(States(labels, as_text=states.as_text), rows, columns, values[kept])
        return self._replace(entries=entries, has_row=self.has_row[others], has_column=self.has_column[others])

    def show(self, state: int) -> str:
        """A row or column, for a message."""
        label = show_label(self.entries.states[state]).strip()
        return quoted(label) if self.labelled and label else "without a label" if self.labelled else f"{state + 1}"


def model_entries(block: Block, kind: str | None, account: Account) -> Entries:
    """The entries of a model of this kind, or of any if that is None."""
    if kind in (None, "dtmc"):
        block = _with_complements(block, account)
    block = without_sums(block, kind, account)
    entries = _with_absorbing_rows(block, kind, account)
    if kind in (None, "dtmc") and not parameter_names(entries.values):
        is_meant = kind == "dtmc" or block.per_cent or (block.entries.rows == block.entries.columns).any()
        if is_meant and _rows_sum_to(block, 100, 20 * TYPED_ROUNDING):
            account.note("each row sums to 100, so the entries were read as per cent.")
            shares = exactly(block.entries.values) * Fraction(1, 100)
            return _with_absorbing_rows(block._replace(entries=block.entries._replace(values=shares)), kind, account)
    return entries


def _rows_sum_to(block: Block, total: int, tolerance: float = TYPED_ROUNDING) -> bool:
    """Whether all rows that hold anything do."""
    states, rows, _, values = block.entries
    sums, sizes = (np.bincount(rows, part, len(states)) for part in (floats(values), np.abs(floats(values))))
    return bool(sizes.any() and (np.abs(sums - total) <= tolerance * (total or sizes))[sizes > 0].all())


def _with_complements(block: Block, account: Account) -> Block:
    """A mark that stands alone, at most once in a row and in no formula, is what the row lacks."""
    states, rows, _, values = block.entries
    for mark in sorted(parameter_names(values) & set(COMPLEMENTS)):
        marked = np.array([is_symbolic(value) and str(value) == mark for value in values.tolist()])
        if mark in parameter_names(values[~marked]) or np.bincount(rows[marked]).max() > 1:
            continue
        values = values.copy()
        others = {row: sum(values[(rows == row) & ~marked].tolist()) for row in rows[marked].tolist()}
        whole = 100 if block.per_cent or _are_per_cent(rows[~marked], values[~marked]) else 1
        for k in np.flatnonzero(marked).tolist():
            values[k] = whole - others[rows[k]]
            if not is_symbolic(values[k]) and values[k] < 0:
                raise InputError(
                    f"{account.source}: {mark} stands for the rest of row {states.show([rows[k]])}, but the other "
                    f"entries sum to {float(others[rows[k]]):.6g}. Correct them; "
                    f"for rates give {option('kind', 'ctmc')}."
                )
        account.remark(f"{mark} is {whole} less the rest of its row")
    return block._replace(entries=block.entries._replace(values=values))


def _are_per_cent(rows: Array, values: Array) -> bool:
    """Whether every row is too large for probabilities."""
    if parameter_names(values):
        return False
    sums = np.bincount(rows, floats(values))
    return bool(sums.any() and (sums[sums != 0] > 1).all())


def without_sums(block: Block, kind: str | None, account: Account) -> Block:
    """Sums are known by adding up, whatever their heading. A matrix that is a model as it stands has none."""
    if len(block.entries.states) > MOST_STATES_WITH_MARGINS:
        return block
    while (found := _margin(block, kind, account)) is not None:
        account.leave_out(found[1])
        block = block.without(found[0])
    for state in np.flatnonzero(~block.has_column)[:1]:
        raise InputError(
            f"{account.source}: the row {block.show(state)} has no column, and is not the sum of the other rows. "
            "Give rows and columns the same labels."
        )
    return block


def _margin(block: Block, kind: str | None, account: Account) -> tuple[int, str] | None:
    """A state that is none, and what it is instead."""
    states, rows, columns, values = block.entries
    named = [k for k, label in enumerate(states) if isinstance(label, str) and is_total(label)]
    if parameter_names(values):
        lone = [k for k in named if not (block.has_row[k] and block.has_column[k])]
        return (lone[0], f"the totals {block.show(lone[0])}") if lone else None
    sizes = floats(values)
    is_model = kind != "weights" and block.has_column.all() and any(_rows_sum_to(block, total) for total in (0, 1, 100))
    for state in np.flatnonzero(~block.has_row).tolist():
        if not sizes[columns == state].any():
            return state, f"the column {block.show(state)}, which has no entry and no row"
        if not is_model and _adds_up(rows, columns, sizes, state, ROUNDED_SUM, block.has_column):
            return state, f"the totals in the column {block.show(state)}"
        rest = block.without(state)
        if not is_model and (state in named or (kind != "weights" and any(_rows_sum_to(rest, t) for t in (1, 100)))):
            return state, f"the column {block.show(state)}, which has no row"
    for state in np.flatnonzero(~block.has_column).tolist():
        if state in named or _adds_up(columns, rows, sizes, state, ROUNDED_SUM, block.has_row):
            return state, f"the totals in the row {block.show(state)}"
    if is_model or len(states) < 3:
        return None
    others = np.ones(len(states), dtype=bool)
    for state in dict.fromkeys(named if block.listed else [*named, len(states) - 1, 0]):
        inner = others & (np.arange(len(states)) != state)
        tolerance, judged = (ROUNDED_SUM, inner) if state in named else (TYPED_ROUNDING, others)
        across = _adds_up(rows, columns, sizes, state, tolerance, judged)
        down = _adds_up(columns, rows, sizes, state, tolerance, judged)
        if (across and down) or (state in named and (across or down)):
            return state, f"the totals in the row and column {block.show(state)}"
    for state in named[:1]:
        problem = f"the row and column {block.show(state)} are not the sums of the others"
        if kind == "weights" and sizes[(rows == state) & (columns == state)].sum() >= sizes.max():
            raise InputError(f"{account.source}: {problem}. Correct them or delete them; if it is a state, rename it.")
        account.note(f"{problem}, so they were read as a state.")
    return None


def _adds_up(lines: Array, places: Array, sizes: Array, margin: int, tolerance: float, judged: Array) -> bool:
    """Whether, in each `judged` line, the entry at the `margin` is the sum of at least two others."""
    signed = np.where(places == margin, -sizes, sizes)
    misfit, scale = (np.bincount(lines, part, len(judged))[judged] for part in (signed, np.abs(signed) / 2))
    are_counts = (sizes % 1 == 0).all() and (scale > 101).any()
    return len(np.unique(places)) > 2 and bool((np.abs(misfit) <= (0 if are_counts else tolerance) * scale).all())


def _with_absorbing_rows(block: Block, kind: str | None, account: Account) -> Entries:
    states, rows, columns, values = block.entries
    silent = np.bincount(rows[values != 0], minlength=len(states)) == 0
    has_negative_diagonal = kind is None and any(str(value)[0] == "-" for value in values[rows == columns])
    is_generator = kind in ("ctmc", "rates") or has_negative_diagonal
    if is_generator or block.listed or not block.labelled or silent.all():
        silent = ~block.has_row
    stuck = np.flatnonzero(silent)
    for state in stuck.tolist():
        if not show_label(states[state]).strip():
            raise InputError(f"{account.source}: a column has no label, and holds no sums. Label it, or delete it.")
    if len(stuck):
        account.note(f"{listing(map(block.show, stuck.tolist()))} has no row of moves, and so absorbs.")
    if is_generator or not len(stuck):
        return block.entries
    ones = objects([1] * len(stuck)) if values.dtype == object else np.ones(len(stuck))
    return Entries(states, np.append(rows, stuck), np.append(columns, stuck), joined([values, ones]))
