"""Write the lines of a sweep as a table for people, and as CSV."""

import csv
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from regentheory.errors import InputError
from regentheory.output.symbols import latex_text
from regentheory.output.text import Cell, TextTable, Typeset, csv_field, shown
from regentheory.sweeps.lines import MESSAGE_KEYS, Line, belongs_to, columns
from regentheory.sweeps.messages import merged_messages
from regentheory.sweeps.points import point_text, value_text

# A table that is wider than this many characters is printed in several blocks.
WIDTH = 110
# The printed table shows this many rows of each point's ranking.
MOST_RANKS_SHOWN = 5
# The keys that a reader of each kind of result looks for first, in that order.
MAIN_KEYS = (
    "estimate", "simulated_mean", "bias", "mean_squared_error", "mean", "sigma2", "eta", "probability",
    "hit_probability", "rate", "efficiency", "variance", "coverage_error", "R2", "value", "derivative", "stationary",
    "coverage", "order",
)  # fmt: skip
# These keys are printed to the second digit of their standard error.
_ESTIMATES = ("estimate", "interval", "simulated_mean", "exact")
# These keys hold words in every arithmetic.
_WORDS = ("arithmetic", "estimator", "moment", "parameter", "quantity", "search", "basis")

# A column of the printed table: its heading, and then its text for each line.
_Column = list[str]


class _ExactText(Typeset):
    """A fraction or a formula, as JSON holds it. It is read back only if it has to be typeset."""

    def latex(self) -> str:
        from regentheory.chains.expressions import formula

        try:
            self.value = formula(self)
        except InputError:
            return latex_text(self)
        return super().latex()


def csv_text(parameters: Sequence[str], lines: Sequence[Line], partial: bool) -> str:
    """Write every value, at full precision."""
    keys = columns(lines)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")

    headings = [*parameters, *keys]
    if partial:
        headings.append("sweep_partial")
    writer.writerow(map(csv_field, headings))

    for line in lines:
        row: list[object] = [value_text(value) for value in line.at.values()]
        for key in keys:
            cell = line.cells.get(key)
            row.append(" ".join(cell) if isinstance(cell, list) else cell)
        if partial:
            row.append(True)
        writer.writerow(map(csv_field, row))
    return text.getvalue()


def table_cells(
    parameters: Sequence[str], lines: Sequence[Line], chosen: Sequence[str], words: Mapping[str, str]
) -> Iterator[tuple[str, Cell]]:
    """Yield tables that fit a terminal, then the values that all the points share, and then the notes."""
    printed = [line for line in lines if line.rank <= MOST_RANKS_SHOWN]
    sound = [line for line in printed if not line.failed]
    varying, shared = _varying_and_shared(sound, chosen, words)

    # Each block repeats the columns that say which line is which.
    labels = _label_columns(parameters, printed)
    blocks = [list(labels)]
    for key in varying:
        column = _column(key, printed)
        width = sum(max(map(len, each)) + 2 for each in [*blocks[-1], column])
        if width > WIDTH and len(blocks[-1]) > len(labels):
            blocks.append(list(labels))
        blocks[-1].append(column)
    if len(sound) < len(printed):
        blocks[0].append(["error", *(line.cells.get("error", "") for line in printed)])

    for block in blocks:
        yield "rows", _transposed(block)
    meanings = [f"{key} is the {words[key]}" for key in varying if key in MAIN_KEYS and words.get(key)]
    if meanings:
        yield "columns", "; ".join(meanings)
    for key in shared:
        yield key, _text(sound[0], key)
    for summary in _best_states(sound):
        yield "best", summary
    for note in merged_messages([(line.at, line.cells.get("notes", ())) for line in sound]):
        yield "note", note
    if len(printed) < len(lines):
        yield "note", f"The best {MOST_RANKS_SHOWN} of each ranking are shown; CSV and JSON have them all."


def whole_table(
    parameters: Sequence[str], lines: Sequence[Line], chosen: Sequence[str], words: Mapping[str, str]
) -> TextTable:
    """Lay out every line in one table, without the values that all the points share."""
    varying, _ = _varying_and_shared([line for line in lines if not line.failed], chosen, words)
    return _transposed([*_label_columns(parameters, lines), *(_column(key, lines) for key in varying)])


def best_sets(lines: Sequence[Line]) -> list[Line]:
    """Select the first line of each ranking of states. Formulas are not sorted, so they have no best."""
    firsts = [line for line in lines if line.entry == "rank" and line.rank == 1 and "states" in line.cells]
    return [line for line in firsts if "variance" not in line.cells or not math.isnan(line.number("variance"))]


def _best_states(lines: Sequence[Line]) -> Iterator[str]:
    """Say, for a sweep of rankings, which states are best at each stretch of neighbouring points."""
    for states, group in groupby(best_sets(lines), key=lambda line: line.cells["states"]):
        first, *others = (point_text(line.at) for line in group)
        yield f"{states} from {first} to {others[-1]}" if others else f"{states} at {first}"


def _entry_keys(lines: Sequence[Line]) -> list[str]:
    return list(dict.fromkeys(key for line in lines for key in line.entry_keys))


def _varying_and_shared(
    lines: Sequence[Line], chosen: Sequence[str], words: Mapping[str, str]
) -> tuple[list[str], list[str]]:
    """Divide the keys into those that get a column, and those that have one value, which is printed once."""
    left_out = {*MESSAGE_KEYS, *_entry_keys(lines)} | ({"arithmetic", "digits"} - set(chosen))
    varying = []
    shared = []
    for key in columns(lines):
        if key in left_out:
            continue
        values = [line.cells.get(key) for line in lines]
        always_has_a_column = bool(chosen) or key in (*MAIN_KEYS, "verdict")
        if always_has_a_column or any(value != values[0] for value in values):
            varying.append(key)
        elif values[0] is not None and key != "partial" and (key, values[0]) != ("claim", "consistent"):
            shared.append(key)

    # As in the result's own table, the answer comes first.
    places = {key: place for place, key in enumerate(words)}
    if not chosen:
        varying.sort(key=lambda column: places.get(column.partition("[")[0], len(places)))
    return varying, shared


def _label_columns(parameters: Sequence[str], lines: Sequence[Line]) -> list[_Column]:
    of_parameters = [[name, *(value_text(line.at[name]) for line in lines)] for name in parameters]
    return of_parameters + [_column(key, lines) for key in _entry_keys(lines)]


def _column(key: str, lines: Sequence[Line]) -> _Column:
    return [key, *(_text(line, key) for line in lines)]


def _transposed(table_columns: list[_Column]) -> TextTable:
    return [list(row) for row in zip(*table_columns, strict=True)]


def _text(line: Line, key: str) -> str:
    value = line.cells.get(key)
    is_exact = line.cells.get("arithmetic") in ("rational", "symbolic")
    if is_exact and isinstance(value, str) and key not in (*_WORDS, *line.labels):
        return _ExactText(value)

    error = line.cells.get("standard_error")
    digits = line.cells.get("digits") or 6
    is_estimate = any(belongs_to(key, name) for name in _ESTIMATES)

    if line.entry == "rank":
        digits = min(digits, 6)
    elif is_estimate and isinstance(value, float) and isinstance(error, float) and value * error != 0:
        digits_above_error = math.ceil(math.log10(abs(value)) - math.log10(error))
        digits = min(15, max(digits, digits_above_error + 2))
    return shown(value, digits)
