"""The role `regenerates`: a column, or an expression, that is true in the first row of each cycle."""

import numpy as np

from regentheory.chains.expressions import Expression
from regentheory.chains.numbers import Array
from regentheory.chains.rewards import in_states
from regentheory.chains.states import States
from regentheory.errors import InputError, option, quoted
from regentheory.readers.logs.paths import MISSING, REGENERATES, LogRows
from regentheory.readers.tables.headings import key
from regentheory.readers.tables.records import Records, named_columns
from regentheory.readers.tables.table import Batch

_HEADINGS = ("regenerates", "regeneration", "is regeneration", "regen", "new cycle", "cycle start", "starts cycle")
_TRUTHS = dict.fromkeys(("1", "1.0", "1,0", "true", "t", "yes", "y", "x"), True)
_TRUTHS |= dict.fromkeys(("0", "0.0", "0,0", "false", "f", "no", "n", ""), False)


def heads_flags(heading: str) -> bool:
    """Whether a heading says that its column flags regenerations."""
    return key(heading) in _HEADINGS


def flags_of(records: Records, by_heading: bool) -> "Flags | None":
    """The flags that the user named or, `by_heading`, that a heading does."""
    options = records.table.options
    if (names := options.columns.get(REGENERATES)) is None:
        if by_heading:
            records.propose(REGENERATES, heads_flags)
        return Flags(records, None) if REGENERATES in records.roles else None
    options.use(f"columns {REGENERATES}")
    records.explicit.add(REGENERATES)
    if (columns := named_columns(records.header, names)) is None:
        records.account.remark(f"a cycle begins where {names[0]}")
        return Flags(records, str(names[0]))
    records.roles[REGENERATES] = columns
    return Flags(records, None) if columns else None


class Flags:
    """They are in the column that has the role, unless there is an expression, which uses the `names`."""

    def __init__(self, records: Records, text: str | None) -> None:
        self.records = records
        self.text = text
        self.names = set() if text is None else Expression(text).names

    def read(self, batch: Batch, chunk: LogRows, states: States) -> Array:
        """The flag of each row. `states` are the chunk's labels."""
        return self.written(batch) if self.text is None else self._worked_out(self.text, chunk, states)

    def written(self, batch: Batch) -> Array:
        """The flags in the column."""
        cells, codes = batch.column(self.records.only(REGENERATES)).coded()
        words = ["" if cell is None or cell != cell else str(cell).strip().casefold() for cell in cells]
        for row in np.flatnonzero(np.array([word not in _TRUTHS for word in words])[codes])[:1]:
            raise self.records.table.fault(
                batch.lines[row],
                f"{quoted(cells[codes[row]])} is neither true nor false. Write 1 in each cycle's first row and 0 in "
                f"the others, or give a condition, as in {option('columns', {REGENERATES: 'wait == 0'})}.",
            )
        return np.array([_TRUTHS[word] for word in words])[codes]

    def _worked_out(self, text: str, chunk: LogRows, states: States) -> Array:
        flags = np.zeros(len(chunk.codes), bool)
        present = chunk.codes != MISSING
        if present.any():
            by_state = states.operands(exact=False) | {name: np.zeros(len(states)) for name in chunk.values}
            expression = in_states(text, states, by_state, whole=False, quiet=True)
            operands = {name: values[chunk.codes[present]] for name, values in by_state.items()}
            operands |= {name: values[present] for name, values in chunk.values.items()}
            flags[present] = self.truths(expression(operands, int(present.sum()), exact=False))
        return flags

    def truths(self, values: Array) -> Array:
        """The expression's values, which must be true or false."""
        if values.dtype == object or not np.isin(values, (0, 1)).all():
            raise InputError(f"{quoted(self.text)} is no condition. Write one like wait == 0, or name a column.")
        return np.asarray(values == 1)
