"""A table with a row for each cycle, which holds the cycle's reward Y and its length τ."""

from collections.abc import Collection, Iterator

import numpy as np

from regentheory.errors import InputError, option
from regentheory.readers.logs.paths import REGENERATES, PathRows
from regentheory.readers.logs.time_columns import TimeColumns
from regentheory.readers.logs.unused import UnusedColumns
from regentheory.readers.tables.headings import key, role
from regentheory.readers.tables.records import Records, named_headings
from regentheory.readers.tables.table import Header, Table

# For each role, the headings that always mean it.
_PLAIN_HEADINGS = {
    "cycle_reward": {"cycle reward", "cycle rewards", "cycle cost", "cycle area", "cycle sum", "cycle total"},
    "cycle_length": {"cycle length", "cycle lengths", "cycle duration", "tau", "τ"},
}
# These headings count only beside a plain one, or beside a column that numbers the cycles.
_SHORT_HEADINGS = {
    "cycle_reward": {"y", "reward", "cost", "area"},
    "cycle_length": {"length", "duration", "cycle time"},
}
_ROLES = tuple(_PLAIN_HEADINGS)


def cycles_header(table: Table) -> Header | None:
    """Return the headings if the table has a row for each cycle, and otherwise None."""
    options = table.options
    is_ruled_out = any(options.columns.get(name) == () for name in _ROLES)
    if table.derived or is_ruled_out or (table.headings is None and not table.head):
        return None

    def score(row: Header) -> int:
        keys = set(map(key, row.cells))
        has_both = all(keys & (_PLAIN_HEADINGS[name] | _SHORT_HEADINGS[name]) for name in _ROLES)
        is_plain = "cycle" in keys or any(keys & _PLAIN_HEADINGS[name] for name in _ROLES)
        has_state = "state" in map(role, row.cells) or options.columns.get("state")
        return 2 * named_headings(row, options, _ROLES) + (has_both and is_plain and not has_state)

    header = table.header(score)
    if header is None and any(name in options.columns for name in _ROLES):
        return table.positional_header()
    return header


class CycleRows:
    """Iterating yields `PathRows` in which each step is a whole cycle, with its reward in the column "cycle_reward".

    The `columns` whose headings are among the `names` in the user's rewards are read too, as further totals of a cycle.
    """

    def __init__(self, table: Table, header: Header, names: Collection[str] = ()) -> None:
        table.account.layout = "a row for each cycle"
        self.table = table
        self.records = records = Records(table, header, [*_ROLES, "run"])
        self.columns = {cell.strip(): column for column, cell in enumerate(header.cells) if cell.strip() in names}
        for name in _ROLES:
            for headings in (_PLAIN_HEADINGS[name], _SHORT_HEADINGS[name]):
                if name not in records.roles:
                    records.choose(name, [k for k in records.free() if key(header.cells[k]) in headings])
            is_replaced = name == "cycle_reward" and self.columns
            if not records.roles.get(name) and not is_replaced:
                raise InputError(
                    f"{table.name}: no column is headed {name}. Name that column with {option('columns')}."
                )
        for name, column in self.columns.items():
            if column in records.free():
                records.roles[f"{name} (as a total)"] = [column]
        if not records.sample[0]:
            next(records.blocks())  # This raises the error that says why there is no row.
        lengths = {"duration": [records.only("cycle_length")]}
        self.times = TimeColumns(records, lengths, spans=("duration",), dates_rise=False)
        table.account.time_unit = self.times.unit
        # No other column can change the answer, because the cycles of several runs are simply pooled.
        self.unused = UnusedColumns(records)
        self.unused.settle(lambda column: None, np.zeros(len(records.sample[0]), int), order_is_known=True)

    def __iter__(self) -> Iterator[PathRows]:
        columns = dict(self.columns)
        if self.records.roles.get("cycle_reward"):
            columns["cycle_reward"] = self.records.only("cycle_reward")
        for number, block in enumerate(self.records.blocks()):
            self.unused.watch(block, np.zeros(len(block), int))
            places = self.table.places(block.lines)
            rewards = {name: self.table.spelling.floats(block.column(k), places) for name, k in columns.items()}
            lacks_reward = np.logical_or.reduce([np.isnan(values) for values in rewards.values()])
            lengths = self.times.column(block, "duration") / self.times.scale
            is_faulty = lacks_reward | np.isnan(lengths) | (lengths < 0)
            if is_faulty.any():
                row = np.argmax(is_faulty)
                fault = "reward is missing" if lacks_reward[row] else "length is missing or negative"
                raise self.table.fault(block.lines[row], f"the cycle's {fault}. Correct it, or drop the row.")

            # Each block is a path of its own, with one extra row in which its last cycle ends.
            count = len(block) + 1
            everywhere = np.ones(count, bool)
            values = {name: np.append(totals, 0) for name, totals in rewards.items()} | {REGENERATES: everywhere}
            codes = np.zeros(count, np.int64)
            yield PathRows([0], codes, np.full(count, number), lengths, values, everywhere[1:], everywhere)
        self.unused.finish()
