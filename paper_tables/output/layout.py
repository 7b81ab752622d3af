"""Arrange cells in the papers' own shape, as plain text that every format shares."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from paper_tables.cells import Cell, Place, TableValues, decimals
from paper_tables.report import Heading

# The width of a table in characters, and the space between its columns.
WIDTH = 100
GAP = "  "
# This marks a printed value that differs from the computed one.
MARK = "*"
# The kinds of value that a cell may show, in their order.
KINDS = ("printed", "exact", "simulated", "with Eτ⁴")
#: The texts of one table, by row, column and kind.
Texts = dict[tuple[str, str, str], str]


class Grid(NamedTuple):
    """A table as text. Its first `labels` columns name the rows; `groups`, if any, stand over the `header`."""

    title: str
    groups: list[tuple[str, int]]  # Each group has a name, and the number of columns that it spans.
    header: list[str]
    rows: list[list[str]]
    labels: int

    def widths(self) -> list[int]:
        """The characters that each column needs, with room for the groups above."""
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        end = self.labels
        for name, span in self.groups:
            end += span
            width_of_group = sum(widths[end - span : end]) + len(GAP) * (span - 1)
            widths[end - 1] += max(0, len(name) - width_of_group)
        return widths

    def flat_header(self) -> list[str]:
        """The header on one line."""
        above = [name for name, span in self.groups for _ in range(span)]
        if not above:
            return self.header
        return [*self.header[: self.labels], *map(", ".join, zip(above, self.header[self.labels :], strict=True))]


class Section(NamedTuple):
    """One paper's tables, and the paragraphs that follow them."""

    title: str
    grids: list[Grid]
    paragraphs: list[str]


def section(title: str, headings: Sequence[Heading], tables: TableValues) -> Section:
    """Lay out the `Tables` of one paper."""
    texts: dict[str, Texts] = {}
    for place, kind, text in _texts(tables):
        texts.setdefault(place.table, {})[place.row, place.column, kind] = text
    grids = [_grid(heading, texts[heading.table]) for heading in headings if heading.table in texts]
    return Section(title + (" (partial)" if tables.partial else ""), grids, [_summary(tables), *tables.notes])


def with_error(value: float, error: float) -> str:
    """A simulated value, to the second digit of its standard error."""
    if not error or not math.isfinite(value + error):
        return f"{value:g}"
    places = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{places}f} ± {error:.{places}f}"


def _significant(value: float) -> str:
    """Write a value with four digits, not counting a zero before the point, and never with an exponent."""
    digits_before_point = len(str(int(abs(round(value, 4)))))
    places = 4 if abs(value) < 1 and digits_before_point == 1 else max(0, 4 - digits_before_point)
    return f"{value:.{places}f}"


def _computed(cell: Cell) -> str:
    """Write an exact value with one more decimal than the paper prints."""
    places = decimals(cell.printed_text or "0") + 1
    return f"{cell.computed:.{places}f}"


def _texts(tables: TableValues) -> Iterator[tuple[Place, str, str]]:
    for cell in tables.cells:
        if cell.printed_text is not None:
            yield cell, "printed", (MARK if cell.verdict == "differs" else "") + cell.printed_text
        if cell.standard_error is None:
            yield cell, "exact", _computed(cell)
            continue
        yield cell, "simulated", with_error(cell.computed, cell.standard_error)
        if cell.exact is not None:
            yield cell, "exact", _significant(cell.exact)
    for check in tables.monte_carlo:
        mark = "!" if check.verdict == "differs" else ""
        yield check, "simulated", mark + with_error(check.simulated, check.standard_error)
    for cell in tables.with_E_tau4:
        yield cell, "with Eτ⁴", _computed(cell)


def _grid(heading: Heading, texts: Texts) -> Grid:
    """Set the kinds of value side by side if they fit the width, and otherwise one below another."""
    rows = list(dict.fromkeys(row for row, _, _ in texts))
    columns = list(dict.fromkeys(column for _, column, _ in texts))
    wide = _side_by_side(heading, texts, rows, columns)
    width = sum(wide.widths()) + len(GAP) * (len(wide.header) - 1)
    return wide if width <= WIDTH else _stacked(heading, texts, rows, columns)


def _side_by_side(heading: Heading, texts: Texts, rows: list[str], columns: list[str]) -> Grid:
    present = {(column, kind) for _, column, kind in texts}
    pairs = [(column, kind) for column in columns for kind in KINDS if (column, kind) in present]
    groups = [(column, sum(name == column for name, _ in pairs)) for column in columns]
    header = [heading.corner, *(kind for _, kind in pairs)]
    body = [[row, *(texts.get((row, column, kind), "") for column, kind in pairs)] for row in rows]
    return Grid(heading.title, groups, header, body, labels=1)


def _stacked(heading: Heading, texts: Texts, rows: list[str], columns: list[str]) -> Grid:
    present = {(row, kind) for row, _, kind in texts}
    body = []
    for row in rows:
        kinds = [kind for kind in KINDS if (row, kind) in present]
        for kind in kinds:
            label = row if kind == kinds[0] else ""
            body.append([label, kind, *(texts.get((row, column, kind), "") for column in columns)])
    return Grid(heading.title, [], [heading.corner, "", *columns], body, labels=2)


def _summary(tables: TableValues) -> str:
    """Write the paragraph that counts the verdicts."""
    verdicts = Counter(cell.verdict for cell in tables.cells)
    differing = verdicts["differs"]
    text = f"Of {len(tables.cells)} cells, {verdicts['agrees']} agree with print and "
    if differing:
        verb = "differs" if differing == 1 else "differ"
        text += f"{differing} {verb} (marked {MARK})"
    else:
        text += "none differs"
    text += f"; {verdicts[None]} have no printed value." if verdicts[None] else "."

    if tables.monte_carlo or any(cell.simulated for cell in tables.cells):
        text += f" Simulated values are shown ± one standard error, from seed {tables.seed}."
        if tables.quick:
            text += " These are quick runs, whose standard errors and verdicts are rough."
    if tables.partial:
        text += " The run was interrupted: these are the cells that were finished."
    return text
