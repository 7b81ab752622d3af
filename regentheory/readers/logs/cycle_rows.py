"""A table with a row for each cycle: its reward and its length."""

from collections.abc import Iterator

import numpy as np

from regentheory.errors import InputError, option
from regentheory.readers.logs.paths import REGENERATES, PathRows
from regentheory.readers.logs.timing import TimeColumns
from regentheory.readers.tables.headings import key, role
from regentheory.readers.tables.records import Records, named_headings
from regentheory.readers.tables.table import Header, Table

_HEADINGS = {
    "cycle_reward": ("cycle reward", "cycle rewards", "cycle cost", "cycle area", "cycle sum", "cycle total"),
    "cycle_length": ("cycle length", "cycle lengths", "cycle duration", "tau", "τ"),
}
# Beside one of those headings, or beside a column that numbers the cycles, these will do.
_SHORT = {"cycle_reward": ("y", "reward", "cost", "area"), "cycle_length": ("length", "duration", "cycle time")}


def cycles_header(table: Table) -> Header | None:
    """The headings, if the table has a row for each cycle."""
    options = table.options

    def score(row: Header) -> int:
        keys = {key(cell) for cell in row.cells[:1_000]}
        has_both = all(keys & {*_HEADINGS[name], *_SHORT[name]} for name in _HEADINGS)
        is_sure = "cycle" in keys or any(keys & set(headings) for headings in _HEADINGS.values())
        is_found = has_both and is_sure and "state" not in map(role, row.cells) and not options.columns.get("state")
        return 2 * named_headings(row, options, _HEADINGS) + is_found

    if table.derived or () in map(options.columns.get, _HEADINGS) or (table.headings is None and not table.head):
        return None
    header = table.header(score)
    return table.positional_header() if header is None and set(_HEADINGS) & set(options.columns) else header


class CycleRows:
    """The columns of such a table. Each row is one step, and holds its "cycle_reward" as a value."""

    def __init__(self, table: Table, header: Header) -> None:
        table.account.layout = "a row for each cycle"
        self.table = table
        self.records = (records := Records(table, header, [*_HEADINGS, "run"]))
        for name in _HEADINGS:
            for headings in (_HEADINGS[name], _SHORT[name]):
                records.propose(name, lambda cell: key(cell) in headings)  # noqa: B023
            if name not in records.roles:
                raise InputError(f"{table.name}: no column is headed {name}. Name it with {option('columns')}.")
        if not records.sample[0]:
            next(records.batches())  # says why there is no row
        self.times = TimeColumns(records, {"duration": [records.only("cycle_length")]}, in_order=False)
        table.account.time_unit = self.times.unit
        records.close(lambda column: None)  # cycles of several runs are simply pooled

    def __iter__(self) -> Iterator[PathRows]:
        for number, batch in enumerate(self.records.batches()):
            column = batch.column(self.records.only("cycle_reward"))
            rewards = self.table.spelling.floats(column, self.table.places(batch.lines))
            lengths = self.times.column(batch, "duration") / self.times.scale
            for row in np.flatnonzero(np.isnan(rewards) | ~(lengths >= 0))[:1]:
                what = "reward is missing" if np.isnan(rewards[row]) else "length is missing or negative"
                raise self.table.fault(batch.lines[row], f"the cycle's {what}. Correct it, or drop the row.")
            codes = np.zeros(len(batch) + 1, np.int64)
            flags = np.ones(len(batch) + 1, bool)
            values = {"cycle_reward": np.append(rewards, 0), REGENERATES: flags}
            yield PathRows([0], codes, codes + number, lengths, values, flags[1:], flags)
