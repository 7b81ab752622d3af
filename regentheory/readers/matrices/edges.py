"""Edge lists: a row `from, to, value` for each move."""

import re
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from regentheory.chains.building import Entries, natural_order
from regentheory.chains.numbers import MOST_EXACT_STATES, Array, floats, parameter_names
from regentheory.chains.states import Label, States, tidy
from regentheory.errors import InputError, option, quoted
from regentheory.models.parameters import MOST_STATES
from regentheory.readers.matrices.margins import Block
from regentheory.readers.number_arrays import joined
from regentheory.readers.tables.cells import DASHES, is_number
from regentheory.readers.tables.columns import Column, TextColumn, examples, joint_codes
from regentheory.readers.tables.headings import REMARKS, edge_role, key, role, words_of
from regentheory.readers.tables.labels import Labels, kept_apart
from regentheory.readers.tables.options import EDGE_ROLES
from regentheory.readers.tables.records import Doubt, Records, named_columns, named_headings
from regentheory.readers.tables.table import Batch, Header, Misshapen, Table

_KINDS = {"probability": "dtmc", "rate": "rates", "weight": "weights"}
_TIME_UNIT = re.compile(r"(?i)(1?/|per |pro |par |por ).+|s|h|d|(sec|second|min|minute|hr|hour|day|week|month|year)s?")
_MEAN_TIMES = {"time", "duration", "hours", "days", "mttf", "mtbf", "mttr", "zeit", "dauer", "temps", "duree", "tiempo"}


def edge_header(table: Table) -> Header | None:
    """The headings of an edge list, unless they are the names of states."""
    given = table.options.columns

    def score(row: Header) -> int:
        found = {edge_role(cell) for cell in row.cells[:1000]} - {None}
        named = {end for end in ("from", "to") if given.get(end) and named_columns(row, given[end])}
        by_heading = named_headings(row, table.options, EDGE_ROLES)
        has_ends = {"from", "to"} <= found | named and (found or by_heading)
        return len(found) + 4 * by_heading if has_ends else 0

    header = table.header(score)
    if header is None:
        if (header := _by_position(table)) is None:
            _refuse_incomplete(table)
        return header
    ends = {cell for cell in header.cells if edge_role(cell) in ("from", "to")}
    rows = [row.cells for row in table.head if row.line > header.line][: 2 * len(header.cells)]
    margin = {next(filter(None, cells)) for cells in rows}
    is_sure = {"from", "to"} <= set(map(role, ends))
    are_states = ends <= margin if is_sure else ends & margin
    return None if are_states and not named_headings(header, table.options, EDGE_ROLES) else header


def _by_position(table: Table) -> Header | None:
    """Where the user has said which columns hold the ends, the rows begin at the first that has a number."""
    given = table.options.columns
    if not (given.get("from") or given.get("to")):
        return None
    if table.headings is not None:
        return Header(0, table.headings)
    rows = [row for row in table.head if sum(map(bool, row.cells)) > 1]
    if not rows:
        return None
    if len(rows) > 1 and not any(map(is_number, rows[0].cells)) and any(map(is_number, rows[1].cells)):
        header = rows[0]
    else:
        header = Header(rows[0].line - 1, [""] * max(len(row.cells) for row in rows))
    fits = all(named_columns(header, given[end]) is not None for end in ("from", "to") if given.get(end))
    return header if fits or not table.options.shared else None


def _refuse_incomplete(table: Table) -> None:
    """Headings such as `from,rate` are an edge list's, and no labels."""

    def has_end_and_value(row: Header) -> bool:
        found = set(map(role, row.cells))
        return bool(found & {"from", "to"} and found & set(_KINDS))

    header = table.header(has_end_and_value)
    if header is None or (table.headings is None and header.line == 0):
        return
    cells = {cell for row in table.head if row.line > header.line for cell in row.cells}
    if not cells & set(filter(None, header.cells)):
        end = "to" if "from" in map(role, header.cells) else "from"
        raise Misshapen(
            f"{table.name}: the edge list has no column headed {end}, among {header.show(*range(len(header.cells)))}. "
            f"Add it, or name it with {option('columns', {end: 'NAME'})}."
        )


def model_edges(table: Table, header: Header, kind: str | None) -> tuple[Block, str | None]:
    """A model's moves, and the kind that the option or else the heading gives."""
    records = _with_ends(table, header, EDGE_ROLES)
    preferred = {"dtmc": ["probability"], "ctmc": ["rate"], "weights": ["weight"]}.get(kind or "", [])
    _find_value(records, [*preferred, "probability rate", "weight", "value"], may_count=kind == "weights")
    block = _listed(records)
    _note_states_stranded_by_filter(records, block.entries)
    heading = header.cells[records.only("value")] if records.roles["value"] else ""
    words = words_of(heading)
    holds_times = words & _MEAN_TIMES and not words & {"per", "rate", "1"} and "value" not in records.explicit
    headed = _KINDS.get(edge_role(heading) or "")
    entries = block.entries
    if holds_times and (kind == "ctmc" or (kind is None and headed is None and _fit_no_kind(entries))):
        raise InputError(
            f"{table.name}: the column {quoted(heading)} seems to hold times, and a rate is 1 over the mean time. "
            f"Write each as in 1/10; if they are rates already, give {option('columns', {'value': heading})}."
        )
    if kind is None and headed == "rates" and len(entries.rows) > len(entries.states) and _sum_to_one(entries):
        table.account.note(
            f"read as the rates of a CTMC, though each state's sum to 1. For a DTMC use {option('kind', 'dtmc')}."
        )
    if kind == "ctmc" and (headed == "rates" or table.headings is None):
        kind = "rates"
    return block._replace(per_cent="%" in heading), kind or headed


def _note_states_stranded_by_filter(records: Records, entries: Entries) -> None:
    """Give a notice if `where` left out all the moves from a state that the kept rows still lead to."""
    table = records.table
    if table.unfiltered is None:
        return
    without_moves = set(np.setdiff1d(entries.columns, entries.rows).tolist())
    if not without_moves:
        return

    stranded = set()
    for batch in table.unfiltered.batches():
        body = batch.take(np.flatnonzero(batch.lines > records.header.line))
        origins = set(zip(*(body.column(column).texts() for column in records.roles["from"]), strict=True))
        for cells in origins:
            state = entries.states.find(cells[0] if len(cells) == 1 else f"({','.join(cells)})")
            if state in without_moves:
                stranded.add(state)
    if stranded:
        table.account.note(
            f"no move out of {entries.states.show(sorted(stranded))} is left, though other rows list some. "
            f"{table.account.filter_summary()}"
        )


def reward_edges(table: Table, header: Header) -> Block:
    """The rewards on some moves."""
    records = _with_ends(table, header, ("from", "to", "reward", *(() if table.options.shared else ("value",))))
    if "reward" in records.roles:
        records.roles["value"] = records.roles.pop("reward")
    _find_value(records, ["reward", "value"], may_count=False)
    return _listed(records)


def _with_ends(table: Table, header: Header, roles: Iterable[str]) -> Records:
    table.account.layout = "an edge list"
    records = Records(table, header, roles)
    for meaning in (role, edge_role):
        for end in ("from", "to"):
            records.propose(end, lambda cell: meaning(cell) == end)  # noqa: B023
    for end in ("from", "to"):
        if not records.roles.get(end):
            raise InputError(f"{table.name}: no column is the {end}. Name it with {option('columns', {end: 'NAME'})}.")
    return records


def _find_value(records: Records, roles: Sequence[str], may_count: bool) -> None:
    """The column with the first of these roles that any has, or else the only other column of numbers."""
    for meaning in (role, edge_role):
        for names in roles:
            records.propose("value", lambda cell: meaning(cell) in names.split())  # noqa: B023
    if "value" in records.roles:
        return
    others = [k for k in records.free() if records.header.cells[k] or not any(records.header.cells)]
    if len(others) > 1:
        others = [k for k in others if any(map(is_number, records.sample[k]))]
    if len(others) != 1 and not (may_count and not others):
        wanted = " or ".join(dict.fromkeys(" ".join(roles).split()))
        remedy = f"Name it with {option('columns', {'value': 'NAME'})}."
        if not others:
            remedy = f"Add it; or, to count the rows as observed moves, give {option('kind', 'weights')}."
        raise InputError(f"{records.table.name}: beside from and to, one column must be headed {wanted}. {remedy}")
    records.roles["value"] = others


def _fit_no_kind(entries: Entries) -> bool:
    """Whether they are neither probabilities nor a generator's."""
    return not parameter_names(entries.values) and bool((floats(entries.values) > 0).all()) and not _sum_to_one(entries)


def _sum_to_one(entries: Entries) -> bool:
    if parameter_names(entries.values):
        return False
    return np.allclose(np.bincount(entries.rows, floats(entries.values), len(entries.states)), 1)


def bare_edges(table: Table, lines: Array, cells: list[list[str]]) -> Block:
    """The moves in three columns without headings."""
    table.account.layout = "an edge list"
    table.account.columns |= {"from": "first", "to": "second", "value": "third"}
    moves = _Moves(table)
    moves.add(Batch(lines, None, [*map(TextColumn, cells)]), {"from": [0], "to": [1], "value": [2]})
    return Block.square(moves.entries(), listed=True)


def _listed(records: Records) -> Block:
    moves = _Moves(records.table)
    # The other columns are kept as codes, to see whether one of them tells repeated moves apart.
    known: dict[int, dict[Hashable, int]] = {column: {} for column in records.free()}
    codes: dict[int, list[Array]] = {column: [] for column in known}
    for batch in records.batches():
        moves.add(batch, records.roles)
        for column, seen in known.items():
            cells, which = batch.column(column).coded()
            codes[column].append(np.array([seen.setdefault(tidy(str(cell)), len(seen)) for cell in cells])[which])
    entries = moves.entries()
    pairs = joint_codes([entries.rows, entries.columns])

    def doubt(column: int) -> Doubt | None:
        units = {str(cell) for cell in known[column]} - {"", *DASHES}
        if len(units) > 1 and all(map(_TIME_UNIT.fullmatch, units)):
            return Doubt("give the values different units", "Convert them to one")
        groups = joined(codes[column])
        finer = joint_codes([pairs, groups])
        if finer.max() == pairs.max() or len(known[column]) == len(groups):
            return None
        if key(records.header.cells[column]) in REMARKS and np.bincount(pairs).min() == 1:
            return None
        first = next(iter(known[column]))
        return Doubt(
            "tell several models apart, as the same move is listed for more than one of its values",
            f"Keep one with {option('where', {records.header.name(column): first})}",
        )

    records.close(doubt)
    return Block.square(entries, listed=True)


class _Moves:
    """An end is numbered by itself if it is a whole number, so that only other spellings are remembered."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.reader = Labels(table)
        self.spellings: dict[Hashable, int] = {}
        self.ends: tuple[list[Array], list[Array]] = [], []
        self.values: list[Array] = []
        self.seen: set[int] = set()
        self.written = True

    def add(self, batch: Batch, roles: dict[str, list[int]]) -> None:
        for numbers, end in zip(self.ends, ("from", "to"), strict=True):
            numbers.append(self._numbers([batch.column(k) for k in roles[end]], batch.lines))
            if len(self.seen) <= MOST_EXACT_STATES:
                self.seen.update(numbers[-1].tolist())
        if not roles["value"]:
            self.values.append(np.ones(len(batch)))
            return
        cells = batch.column(roles["value"][0])
        exact = len(self.seen) <= MOST_EXACT_STATES
        self.values.append(self.table.spelling.given(cells, self.table.places(batch.lines), exact=exact))

    def _numbers(self, columns: list[Column], lines: Array) -> Array:
        if len(columns) > 1:
            parts = [self.reader.of_column(column, lines) for column in columns]
            codes = joint_codes([which for _, which in parts])
            cells: list[Hashable] = [tuple(labels[which[row]] for labels, which in parts) for row in examples(codes)]
            self.written = False
        elif not self.table.spelling.as_text and (numbers := columns[0].whole_numbers()) is not None:
            return numbers
        else:
            cells, codes = columns[0].coded()
            self.written &= columns[0].written
            quiet = Labels(self.table, quiet=True)
            labels = quiet.of_cells(cells, codes, lines, columns[0].written)
            cells = [tidy(str(cell)) for cell in cells] if columns[0].written else labels
        return np.array([self.spellings.setdefault(cell, -1 - len(self.spellings)) for cell in cells])[codes]

    def entries(self) -> Entries:
        numbers = joined(self.ends[0] + self.ends[1])
        if self.spellings:
            states, ends = self._named_states(numbers)
        else:
            distinct, ends = np.unique(numbers, return_inverse=True)
            states = States(distinct)
        if len(states) > MOST_STATES:
            raise InputError(f"{self.table.name}: a model may have {MOST_STATES:,} states.")
        values = self.values if len(states) <= MOST_EXACT_STATES else [*map(floats, self.values)]
        origins, targets = np.split(ends, 2)
        return Entries(states, origins, targets, joined(values))

    def _named_states(self, numbers: Array) -> tuple[States, Array]:
        distinct, first, codes = np.unique(numbers, return_index=True, return_inverse=True)
        spellings = list(self.spellings)
        cells = [spellings[-1 - n] if n < 0 else str(n) if self.written else n for n in distinct.tolist()]
        labels = [Labels(self.table, quiet=True).of(cell) for cell in cells] if self.written else cells
        if self.written and len(set(labels)) < len(labels):
            # Two spellings of a number are two states if they would otherwise list one move twice.
            merged = _positions(labels, list(dict.fromkeys(labels)))[codes]
            if joint_codes(np.split(merged, 2)).max() < joint_codes(np.split(codes, 2)).max():
                labels = kept_apart(self.table, [*map(str, cells)], labels)
            else:
                labels = [self.reader.of(cell) for cell in cells]
        self.reader.note_near_twins(labels[k] for k in np.argsort(first).tolist())
        ordered = natural_order(list(dict.fromkeys(labels[k] for k in np.argsort(first).tolist())))
        return States(ordered, as_text=self.table.spelling.as_text), _positions(labels, ordered)[codes]


def _positions(labels: Sequence[Label], ordered: Sequence[Label]) -> Array:
    position = {label: index for index, label in enumerate(ordered)}
    return np.array([position[label] for label in labels])
