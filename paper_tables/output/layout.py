"""Arrange cells in the papers' own shape, as plain text that every format shares."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from paper_tables.cells import Cell, Place, TableValues, decimals
from paper_tables.report import Heading

WIDTH = 100
GAP = "  "
MARK = "*"
KINDS = ("printed", "exact", "simulated", "with Eτ⁴")
Texts = dict[tuple[str, str, str], str]  # by row, column and kind


class Grid(NamedTuple):
    """A table as text. Its first `labels` columns name the rows; `groups`, if any, stand over the `header`."""

    title: str
    groups: list[tuple[str, int]]  # each with the number of columns that it spans
    header: list[str]
    rows: list[list[str]]
    labels: int

    def widths(self) -> list[int]:
        """The characters that each column needs, with room for the groups above."""
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        end = self.labels
        for name, span in self.groups:
            end += span
            widths[end - 1] += max(0, len(name) - sum(widths[end - span : end]) - len(GAP) * (span - 1))
        return widths

    def flat_header(self) -> list[str]:
        """The header on one line."""
        above = [name for name, span in self.groups for _ in range(span)]
        if not above:
            return self.header
        return [*self.header[: self.labels], *map(", ".join, zip(above, self.header[self.labels :], strict=True))]


class Section(NamedTuple):
    """One paper."""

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
    return f"{value:.{max(0, 4 - len(str(int(abs(round(value, 4))))) + (abs(value) < 1))}f}"


def _computed(cell: Cell) -> str:
    return f"{cell.computed:.{decimals(cell.printed_text or '0') + 1}f}"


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
        yield check, "simulated", "!" * (check.verdict == "differs") + with_error(check.simulated, check.standard_error)
    for cell in tables.with_E_tau4:
        yield cell, "with Eτ⁴", _computed(cell)


def _grid(heading: Heading, texts: Texts) -> Grid:
    """The kinds of value side by side if they fit the width, and otherwise one below another."""
    rows, columns = (list(dict.fromkeys(key[part] for key in texts)) for part in (0, 1))
    in_row, in_column = ({(key[part], key[2]) for key in texts} for part in (0, 1))
    pairs = [(column, kind) for column in columns for kind in KINDS if (column, kind) in in_column]
    groups = [(column, sum(name == column for name, _ in pairs)) for column in columns]
    body = [[row, *(texts.get((row, *pair), "") for pair in pairs)] for row in rows]
    wide = Grid(heading.title, groups, [heading.corner, *(kind for _, kind in pairs)], body, 1)
    if sum(wide.widths()) + len(GAP) * len(pairs) <= WIDTH:
        return wide
    body = [
        ["" if line else row, kind, *(texts.get((row, column, kind), "") for column in columns)]
        for row in rows
        for line, kind in enumerate(kind for kind in KINDS if (row, kind) in in_row)
    ]
    return Grid(heading.title, [], [heading.corner, "", *columns], body, 2)


def _summary(tables: TableValues) -> str:
    agree, differ, lost = (sum(c.verdict == verdict for c in tables.cells) for verdict in ("agrees", "differs", None))
    text = f"Of {len(tables.cells)} cells, {agree} agree with print and "
    text += f"{differ} differ{'s' * (differ == 1)} (marked {MARK})" if differ else "none differs"
    text += f"; {lost} have no printed value." if lost else "."
    if tables.monte_carlo or any(cell.simulated for cell in tables.cells):
        text += f" Simulated values are shown ± one standard error, from seed {tables.seed}."
        if tables.quick:
            text += " These are quick runs, whose standard errors and verdicts are rough."
    return text + " The run was interrupted: these are the cells that were finished." if tables.partial else text
