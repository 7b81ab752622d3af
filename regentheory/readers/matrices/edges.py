"""Reading an edge list, which has one row `from, to, value` for each move."""

import re
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from regentheory.chains.building import Entries, natural_order
from regentheory.chains.numbers import MOST_EXACT_STATES, Array, floats, parameter_names
from regentheory.chains.states import Label, States, tidy
from regentheory.errors import InputError, option, quoted
from regentheory.models.parameters import MOST_STATES
from regentheory.readers.matrices.margins import WrittenMatrix
from regentheory.readers.number_arrays import joined
from regentheory.readers.tables.cells import DASHES, is_number
from regentheory.readers.tables.columns import Column, TextColumn, examples, joint_codes
from regentheory.readers.tables.headings import REMARKS, edge_role, key, role, words_of
from regentheory.readers.tables.labels import Labels, kept_apart
from regentheory.readers.tables.options import EDGE_ROLES
from regentheory.readers.tables.records import PossibleMeaning, Records, named_columns, named_headings
from regentheory.readers.tables.table import Header, LayoutMismatch, RowBlock, Table

# The kind of model that each heading of the values implies.
_KINDS = {"probability": "dtmc", "rate": "rates", "weight": "weights"}
# A unit of time or of rate, such as "hours" or "per day".
_TIME_UNIT = re.compile(r"(?i)(1?/|per |pro |par |por ).+|s|h|d|(sec|second|min|minute|hr|hour|day|week|month|year)s?")
# Words in a heading which suggest that the values are mean times rather than rates.
_MEAN_TIMES = {"time", "duration", "hours", "days", "mttf", "mtbf", "mttr", "zeit", "dauer", "temps", "duree", "tiempo"}


def edge_header(table: Table) -> Header | None:
    """Return the headings of an edge list, or None if the table is not one."""
    given = table.options.columns

    def score(row: Header) -> int:
        found = {edge_role(cell) for cell in row.cells[:1000]} - {None}
        named = {end for end in ("from", "to") if given.get(end) and named_columns(row, given[end])}
        by_heading = named_headings(row, table.options, EDGE_ROLES)
        has_ends = {"from", "to"} <= found | named
        # A heading that the user named counts for more than all those that are merely recognised.
        return len(found) + 4 * by_heading if has_ends and (found or by_heading) else 0

    header = table.header(score)
    if header is None:
        if (header := _header_for_positions(table)) is None:
            _refuse_incomplete(table)
        return header

    # Words such as "from" and "next" may also be the states of a matrix, and then they label its rows too.
    end_headings = {cell for cell in header.cells if edge_role(cell) in ("from", "to")}
    rows = [row.cells for row in table.head if row.line > header.line][: 2 * len(header.cells)]
    first_cells = {next(filter(None, cells)) for cells in rows}
    are_standard = {"from", "to"} <= set(map(role, end_headings))
    are_states = end_headings <= first_cells if are_standard else end_headings & first_cells
    return None if are_states and not named_headings(header, table.options, EDGE_ROLES) else header


def _header_for_positions(table: Table) -> Header | None:
    """Return the header of a table whose ends the user has named, although no heading is known.

    The first row holds headings only if it has no number and the second row has one.
    """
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
    """Refuse headings such as `from,rate`, which belong to an edge list that lacks a column."""

    def has_end_and_value(row: Header) -> bool:
        found = set(map(role, row.cells))
        return bool(found & {"from", "to"} and found & set(_KINDS))

    header = table.header(has_end_and_value)
    if header is None or (table.headings is None and header.line == 0):
        return
    cells = {cell for row in table.head if row.line > header.line for cell in row.cells}
    # If a heading occurs again below, it is the label of a state.
    if not cells & set(filter(None, header.cells)):
        end = "to" if "from" in map(role, header.cells) else "from"
        raise LayoutMismatch(
            f"{table.name}: the edge list has no column headed {end}. Its columns are "
            f"{header.show(*range(len(header.cells)))}. Add the missing column, or name it with "
            f"{option('columns', {end: 'NAME'})}."
        )


def model_edges(table: Table, header: Header, kind: str | None) -> tuple[WrittenMatrix, str | None]:
    """Read a model's moves. Return them with its kind, which comes from the option or else from the heading."""
    records = _records_with_ends(table, header, EDGE_ROLES)
    preferred = {"dtmc": [("probability",)], "ctmc": [("rate",)], "weights": [("weight",)]}.get(kind or "", [])
    _find_value(records, [*preferred, ("probability", "rate"), ("weight",), ("value",)], may_count=kind == "weights")
    matrix = _read_moves(records)
    entries = matrix.entries
    _note_states_stranded_by_filter(records, entries)

    heading = header.cells[records.only("value")] if records.roles["value"] else ""
    heading_kind = _KINDS.get(edge_role(heading) or "")
    words = words_of(heading)
    suggests_times = words & _MEAN_TIMES and not words & {"per", "rate", "1"} and "value" not in records.explicit
    kind_is_unknown = kind is None and heading_kind is None
    if suggests_times and (kind == "ctmc" or (kind_is_unknown and _are_neither_probabilities_nor_generator(entries))):
        raise InputError(
            f"{table.name}: the column {quoted(heading)} seems to hold times, but a CTMC needs rates. Replace each "
            "mean time by its reciprocal, such as 1/10 for 10. If the values are rates already, give "
            f"{option('columns', {'value': heading})}."
        )
    if kind is None and heading_kind == "rates" and len(entries.rows) > len(entries.states) and _sum_to_one(entries):
        table.account.note(
            "the values were read as the rates of a CTMC, though the rates out of each state sum to 1. "
            f"For a DTMC use {option('kind', 'dtmc')}."
        )

    # The kind "rates" allows a positive diagonal, since an edge list may hold a move from a state to itself.
    if kind == "ctmc" and (heading_kind == "rates" or table.headings is None):
        kind = "rates"
    return matrix._replace(per_cent="%" in heading), kind or heading_kind


def _note_states_stranded_by_filter(records: Records, entries: Entries) -> None:
    """Give a notice if `where` left out all the moves from a state that the kept rows still lead to."""
    table = records.table
    if table.unfiltered is None:
        return
    without_moves = set(np.setdiff1d(entries.columns, entries.rows).tolist())
    if not without_moves:
        return

    stranded = set()
    for block in table.unfiltered.blocks():
        body = block.take(np.flatnonzero(block.lines > records.header.line))
        origins = set(zip(*(body.column(column).texts() for column in records.roles["from"]), strict=True))
        for cells in origins:
            state = entries.states.find(cells[0] if len(cells) == 1 else f"({','.join(cells)})")
            if state is not None and state in without_moves:
                stranded.add(state)
    if stranded:
        table.account.note(
            f"no move out of {entries.states.show(sorted(stranded))} is left after {option('where')}, although the "
            "other rows list some. Check that the rows that it keeps make a complete model."
        )


def reward_edges(table: Table, header: Header) -> WrittenMatrix:
    """Read the rewards that an edge list gives to some moves."""
    # If the options are shared with the model's file, the role `value` refers to that file.
    roles = ("from", "to", "reward") if table.options.shared else ("from", "to", "reward", "value")
    records = _records_with_ends(table, header, roles)
    if "reward" in records.roles:
        records.roles["value"] = records.roles.pop("reward")
    _find_value(records, [("reward",), ("value",)], may_count=False)
    return _read_moves(records)


def _records_with_ends(table: Table, header: Header, roles: Iterable[str]) -> Records:
    """Find the columns of origins and targets. Standard headings are tried before their synonyms."""
    table.account.layout = "an edge list"
    records = Records(table, header, roles)
    for meaning in (role, edge_role):
        for end in ("from", "to"):
            records.propose(end, lambda cell: meaning(cell) == end)  # noqa: B023
    for end in ("from", "to"):
        if not records.roles.get(end):
            raise InputError(
                f"{table.name}: no column is headed {end}. Name that column with {option('columns', {end: 'NAME'})}."
            )
    return records


def _find_value(records: Records, preferences: Sequence[tuple[str, ...]], may_count: bool) -> None:
    """Find the column of values by its heading, or else as the only other column of numbers.

    `preferences` lists groups of roles, the best first. If `may_count` is set there may be no such column, and then
    each row counts as one observed move.
    """
    for meaning in (role, edge_role):
        for names in preferences:
            records.propose("value", lambda cell: meaning(cell) in names)  # noqa: B023
    if "value" in records.roles:
        return

    others = [k for k in records.free() if records.header.cells[k] or not any(records.header.cells)]
    if len(others) > 1:
        others = [k for k in others if any(map(is_number, records.sample[k]))]
    if len(others) != 1 and not (may_count and not others):
        wanted = " or ".join(dict.fromkeys(name for names in preferences for name in names))
        remedy = f"Name it with {option('columns', {'value': 'NAME'})}."
        if not others:
            remedy = f"Add that column, or give {option('kind', 'weights')} to count each row as one observed move."
        raise InputError(
            f"{records.table.name}: besides from and to, an edge list needs one column headed {wanted}. {remedy}"
        )
    records.roles["value"] = others


def _are_neither_probabilities_nor_generator(entries: Entries) -> bool:
    if parameter_names(entries.values):
        return False
    return bool((floats(entries.values) > 0).all()) and not _sum_to_one(entries)


def _sum_to_one(entries: Entries) -> bool:
    """Return whether the values of the moves out of every state sum to 1."""
    if parameter_names(entries.values):
        return False
    return np.allclose(np.bincount(entries.rows, floats(entries.values), len(entries.states)), 1)


def bare_edges(table: Table, lines: Array, cells: list[list[str]]) -> WrittenMatrix:
    """Read the moves from three columns of `cells` that have no headings."""
    table.account.layout = "an edge list"
    table.account.columns |= {"from": "first", "to": "second", "value": "third"}
    moves = _MoveCollector(table)
    moves.add(RowBlock(lines, None, [*map(TextColumn, cells)]), {"from": [0], "to": [1], "value": [2]})
    return WrittenMatrix.square(moves.entries(), listed=True)


def _read_moves(records: Records) -> WrittenMatrix:
    """Read all the rows, and refuse any other column that could change the model."""
    moves = _MoveCollector(records.table)
    # The other columns are kept as codes, to see whether one of them tells repeated moves apart.
    distinct_cells: dict[int, dict[Hashable, int]] = {column: {} for column in records.free()}
    codes: dict[int, list[Array]] = {column: [] for column in distinct_cells}
    for block in records.blocks():
        moves.add(block, records.roles)
        for column, seen in distinct_cells.items():
            cells, which = block.column(column).coded()
            cell_codes = np.array([seen.setdefault(tidy(str(cell)), len(seen)) for cell in cells])
            codes[column].append(cell_codes[which])
    entries = moves.entries()
    pairs = joint_codes([entries.rows, entries.columns])

    def doubt(column: int) -> PossibleMeaning | None:
        units = {str(cell) for cell in distinct_cells[column]} - {"", *DASHES}
        if len(units) > 1 and all(map(_TIME_UNIT.fullmatch, units)):
            return PossibleMeaning("give the values different units", "convert the values to one unit")
        groups = joined(codes[column])
        pairs_by_group = joint_codes([pairs, groups])
        separates_repeated_moves = pairs_by_group.max() > pairs.max()
        identifies_each_row = len(distinct_cells[column]) == len(groups)
        if not separates_repeated_moves or identifies_each_row:
            return None
        # Remarks such as the cause of a failure may differ between repeats, unless every move is repeated.
        if key(records.header.cells[column]) in REMARKS and np.bincount(pairs).min() == 1:
            return None
        first = next(iter(distinct_cells[column]))
        return PossibleMeaning(
            "tell several models apart (the same move is listed for more than one of its values)",
            f"keep one model, as in {option('where', {records.header.name(column): first})}",
        )

    records.close(doubt)
    return WrittenMatrix.square(entries, listed=True)


class _MoveCollector:
    """Collects the moves of an edge list, block by block.

    Until all the rows are in, each end of a move is held as an integer. A whole number stands for itself, so that a
    large numbered model needs no dictionary. Any other spelling gets a negative integer from `spellings`.
    """

    def __init__(self, table: Table) -> None:
        self.table = table
        self.reader = Labels(table)
        self.spellings: dict[Hashable, int] = {}
        # The origins and the targets, with one array for each block.
        self.ends: tuple[list[Array], list[Array]] = [], []
        self.values: list[Array] = []
        # The ends seen so far, counted only until there are too many states for exact arithmetic.
        self.seen: set[int] = set()
        # Whether the spellings are a file's text, rather than labels that already have types.
        self.written = True

    def add(self, block: RowBlock, roles: dict[str, list[int]]) -> None:
        for numbers, end in zip(self.ends, ("from", "to"), strict=True):
            numbers.append(self._encode_ends([block.column(k) for k in roles[end]], block.lines))
            if len(self.seen) <= MOST_EXACT_STATES:
                self.seen.update(numbers[-1].tolist())
        if not roles["value"]:
            self.values.append(np.ones(len(block)))
            return
        cells = block.column(roles["value"][0])
        exact = len(self.seen) <= MOST_EXACT_STATES
        self.values.append(self.table.spelling.given(cells, self.table.places(block.lines), exact=exact))

    def _encode_ends(self, columns: list[Column], lines: Array) -> Array:
        """Return an integer for the state in each row. Several columns make up a vector state."""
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
            # Bad labels are refused now, while their lines are known. Notices wait until all spellings are known.
            quiet = Labels(self.table, quiet=True)
            labels = quiet.of_cells(cells, codes, lines, columns[0].written)
            cells = [tidy(str(cell)) for cell in cells] if columns[0].written else labels
        return np.array([self.spellings.setdefault(cell, -1 - len(self.spellings)) for cell in cells])[codes]

    def entries(self) -> Entries:
        """Return the collected moves, with the states numbered from 0."""
        numbers = joined(self.ends[0] + self.ends[1])
        if self.spellings:
            states, ends = self._named_states(numbers)
        else:
            distinct, ends = np.unique(numbers, return_inverse=True)
            states = States(distinct)
        if len(states) > MOST_STATES:
            raise InputError(
                f"{self.table.name}: the model has {len(states):,} states, but the limit is {MOST_STATES:,}. Use a "
                "smaller model."
            )
        values = self.values if len(states) <= MOST_EXACT_STATES else [*map(floats, self.values)]
        origins, targets = np.split(ends, 2)
        return Entries(states, origins, targets, joined(values))

    def _named_states(self, numbers: Array) -> tuple[States, Array]:
        """Return the states for ends that are not all whole numbers, and the position of each end among them."""
        distinct, first_occurrences, codes = np.unique(numbers, return_index=True, return_inverse=True)
        spellings = list(self.spellings)
        cells = [spellings[-1 - number] if number < 0 else number for number in distinct.tolist()]
        labels = self._labels_of_texts([*map(str, cells)], codes) if self.written else cells

        in_file_order = [labels[k] for k in np.argsort(first_occurrences).tolist()]
        self.reader.note_near_twins(in_file_order)
        ordered = natural_order(list(dict.fromkeys(in_file_order)))
        return States(ordered, as_text=self.table.spelling.as_text), _positions(labels, ordered)[codes]

    def _labels_of_texts(self, texts: list[str], codes: Array) -> list[Label]:
        """Return each text's label. Spellings such as 1 and 01 stay apart if merging them would repeat a move."""
        quiet_reader = Labels(self.table, quiet=True)
        labels = [quiet_reader.of(text) for text in texts]
        if len(set(labels)) == len(labels):
            return labels
        merged_codes = _positions(labels, list(dict.fromkeys(labels)))[codes]
        # The first half of the codes are the origins, and the second half the targets.
        if joint_codes(np.split(merged_codes, 2)).max() < joint_codes(np.split(codes, 2)).max():
            return kept_apart(self.table, texts, labels)
        return [self.reader.of(text) for text in texts]  # This reader gives the notice that they were merged.


def _positions(labels: Sequence[Label], ordered: Sequence[Label]) -> Array:
    position = {label: index for index, label in enumerate(ordered)}
    return np.array([position[label] for label in labels])
