"""The role `regenerates`: a column, or a condition, that is true in the first row of each cycle."""

import numpy as np

from regentheory.chains.expressions import Expression
from regentheory.chains.numbers import Array
from regentheory.chains.rewards import in_states
from regentheory.chains.states import States
from regentheory.errors import InputError, option, quoted
from regentheory.readers.logs.paths import MISSING, REGENERATES, LogRows
from regentheory.readers.logs.rounding import evaluate_as_written
from regentheory.readers.tables.columns import is_absent
from regentheory.readers.tables.headings import key
from regentheory.readers.tables.records import Records, named_columns
from regentheory.readers.tables.table import RowBlock

_HEADINGS = ("regenerates", "regeneration", "is regeneration", "regen", "new cycle", "cycle start", "starts cycle")
_TRUE_WORDS = ("1", "1.0", "1,0", "true", "t", "yes", "y", "x")
_FALSE_WORDS = ("0", "0.0", "0,0", "false", "f", "no", "n", "")


def heads_flags(heading: str) -> bool:
    """Whether a heading says that its column flags regenerations."""
    return key(heading) in _HEADINGS


def flags_of(records: Records, by_heading: bool) -> "Flags | None":
    """Return the flags that the user named. If there are none, look for them `by_heading` if that is allowed."""
    options = records.table.options
    names = options.columns.get(REGENERATES)
    if names is None:
        if by_heading:
            records.propose(REGENERATES, heads_flags)
        return Flags(records, None) if REGENERATES in records.roles else None

    options.use(f"columns {REGENERATES}")
    records.explicit.add(REGENERATES)
    columns = named_columns(records.header, names)
    if columns is None:
        records.account.remark(f"a cycle begins where {names[0]}")
        return Flags(records, str(names[0]))
    records.roles[REGENERATES] = columns
    return Flags(records, None) if columns else None


class Flags:
    """Says which rows begin a cycle, by a `condition` that uses some `names`, or else by the column with the role."""

    def __init__(self, records: Records, condition: str | None) -> None:
        self.records = records
        self.condition = condition
        self.names = set() if condition is None else Expression(condition).names

    def read(self, block: RowBlock, chunk: LogRows, states: States) -> Array:
        """Return the flag of each row in a log of states. `states` holds the chunk's labels."""
        if self.condition is None:
            return self.from_column(block)
        flags = np.zeros(len(chunk.codes), bool)
        is_present = chunk.codes != MISSING
        if is_present.any():
            # The parser is told of the columns through placeholders, which the real values then replace.
            by_state = states.operands(exact=False) | {name: np.zeros(len(states)) for name in chunk.values}
            expression = in_states(self.condition, states, by_state, whole=False, quiet=True)
            operands = {name: values[chunk.codes[is_present]] for name, values in by_state.items()}
            operands |= {name: values[is_present] for name, values in chunk.values.items()}
            flags[is_present] = self.from_condition(expression, operands, int(is_present.sum()))
        return flags

    def from_column(self, block: RowBlock) -> Array:
        """Return the flags that are written in the column."""
        cells, codes = block.column(self.records.only(REGENERATES)).coded()
        words = ["" if is_absent(cell) else str(cell).strip().casefold() for cell in cells]
        is_true = np.array([word in _TRUE_WORDS for word in words])[codes]
        is_false = np.array([word in _FALSE_WORDS for word in words])[codes]
        if not (is_true | is_false).all():
            row = np.argmin(is_true | is_false)
            raise self.records.table.fault(
                block.lines[row],
                f"{quoted(cells[codes[row]])} is neither true nor false. Write 1 in each cycle's first row and 0 in "
                f"the others, or give a condition, as in {option('columns', {REGENERATES: 'wait == 0'})}.",
            )
        return is_true

    def from_condition(self, expression: Expression, operands: dict[str, Array], rows: int) -> Array:
        """Evaluate the parsed condition, whose values must be true or false."""
        values = evaluate_as_written(expression, operands, rows)
        if values.dtype == object or not np.isin(values, (0, 1)).all():
            raise InputError(
                f"{quoted(self.condition)} is not a condition, since it has values other than true and false. Write a "
                "condition such as wait == 0, or name a column."
            )
        return np.asarray(values == 1)
