"""A sweep's lines as a table for people, and as CSV."""

import csv
import io
import math
from collections.abc import Iterator, Sequence

from regentheory.output.results import Cell
from regentheory.output.text import csv_field, shown
from regentheory.sweeps.points import value_text
from regentheory.sweeps.rows import REMARKS, Line, once_each

WIDTH = 110
MOST_RANKS_SHOWN = 5
# What a reader of each result looks for first.
MAIN_KEYS = (
    "estimate", "simulated_mean", "bias", "mean_squared_error", "mean", "sigma2", "eta", "probability",
    "hit_probability", "rate", "efficiency", "variance", "R2", "value", "derivative", "stationary", "coverage", "order",
)  # fmt: skip
_ESTIMATES = ("estimate", "interval", "simulated_mean", "exact")  # shown to the second digit of the standard error


def columns(lines: Sequence[Line]) -> list[str]:
    """Every key that some line has, with the remarks last."""
    keys = dict.fromkeys(key for line in lines for key in line.cells)
    return sorted(keys, key=lambda key: key in REMARKS)


def csv_text(names: Sequence[str], lines: Sequence[Line], partial: bool) -> str:
    """Every value, at full precision."""
    keys = columns(lines)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(csv_field, [*names, *keys, *(["sweep_partial"] if partial else [])]))
    for line in lines:
        cells = (" ".join(cell) if isinstance(cell, list) else cell for cell in map(line.cells.get, keys))
        writer.writerow(map(csv_field, [*map(value_text, line.at.values()), *cells, *([True] if partial else [])]))
    return text.getvalue()


def table_cells(names: Sequence[str], lines: Sequence[Line], chosen: Sequence[str]) -> Iterator[tuple[str, Cell]]:
    """Tables no wider than a terminal, then the settings that all points share, and their notes."""
    kept = [line for line in lines if line.entry != "rank" or line.cells["rank"] <= MOST_RANKS_SHOWN]
    sound = [line for line in kept if "error" not in line.cells]
    entries = list(dict.fromkeys(line.entry for line in sound if line.entry))
    varying = []
    shared = []
    for key in columns(sound):
        cells = [line.cells.get(key) for line in sound]
        if key in (*REMARKS, *entries) or (key in ("arithmetic", "digits") and key not in chosen):
            continue
        if chosen or key in (*MAIN_KEYS, "verdict") or any(cell != cells[0] for cell in cells):
            varying.append(key)
        elif cells[0] is not None and key != "partial":
            shared.append((key, _text(sound[0], key)))

    labels = [[name, *(value_text(line.at[name]) for line in kept)] for name in names]
    labels += [[key, *(_text(line, key) for line in kept)] for key in entries]
    blocks = [list(labels)]
    for column in ([key, *(_text(line, key) for line in kept)] for key in varying):
        if len(blocks[-1]) > len(labels) and sum(max(map(len, each)) + 2 for each in [*blocks[-1], column]) > WIDTH:
            blocks.append(list(labels))
        blocks[-1].append(column)
    if len(sound) < len(kept):
        blocks[0].append(["error", *(line.cells.get("error", "") for line in kept)])
    yield from (("rows", [list(row) for row in zip(*block, strict=True)]) for block in blocks)
    yield from shared
    yield from (("note", note) for note in once_each([(line.at, line.cells.get("notes", ())) for line in sound]))
    if len(kept) < len(lines):
        yield "note", f"The best {MOST_RANKS_SHOWN} of each ranking are shown; CSV and JSON have them all."


def _text(line: Line, key: str) -> str:
    value = line.cells.get(key)
    error = line.cells.get("standard_error")
    digits = line.cells.get("digits") or 6
    if line.entry == "rank":
        digits = min(digits, 6)
    elif (
        key.partition("[")[0] in _ESTIMATES and isinstance(value, float) and isinstance(error, float) and value * error
    ):
        digits = min(15, max(digits, math.ceil(math.log10(abs(value)) - math.log10(error)) + 2))
    return shown(value, digits)
