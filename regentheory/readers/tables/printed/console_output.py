"""Parsing matrices as the consoles of R, pandas, MATLAB and Julia print them.

A matrix that is wider than the console is printed as several *panels* of columns, one under another, which are joined
here. A printout that leaves out rows or columns is refused.
"""

import re
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from regentheory.errors import InputError
from regentheory.readers.tables.printed.matrix import ELISION, NUMBER, CopiedMatrix, elision_error, require_rectangle

# A printout must show its signs within this many characters of the start of the file.
_SEARCHED_CHARACTERS = 20_000
# One printed entry. Sparse matrices show a zero as a dot.
_CELL = re.compile(rf"{NUMBER}(?:/+\d+)?|NaN|NA|-?[Ii]nf|[.⋅]|\.\.\.")
# The line above a matrix in Julia, such as "2×2 Matrix{Float64}:".
_JULIA_HEADING = re.compile(r"(?m)^ *(\d+)[×x](\d+) .*(?:Matrix|Array|adjoint|transpose).*:[ \t]*$")
# The common factor that MATLAB prints above a matrix, such as "1.0e+03 *".
_MATLAB_FACTOR = re.compile(r"(?m)^ *1\.0+[eE]([-+]\d{1,3}) +\*[ \t]*$")
# The line above a panel in MATLAB or Octave, such as "Columns 1 through 7".
_MATLAB_COLUMNS = re.compile(r"(?m)^ *Columns? (\d+)(?: (?:through|to|and) (\d+))?:?[ \t]*$")
# R's label for a row without a name, such as [2,].
_R_ROW = re.compile(r"\[\d+,\]")
# R's label for a column without a name, such as [,2].
_R_COLUMN = re.compile(r"\[,\d+\]")
# A line that begins with the first of either label.
_R_MARK = re.compile(r"(?m)^[ \t]*(?:\[,1\](?:\s|$)|\[1,\][ \t])")
# The prompts of R, Python and IPython.
_PROMPT = re.compile(r"(?m)^(?:> |>>> |In \[\d+\]: )")
# The size that pandas prints under a large frame.
_PANDAS_FOOTER = re.compile(r"\[(\d+) rows x (\d+) columns\]")


class _Panel(NamedTuple):
    """A heading with its labelled rows. They take up the lines from `first` to before `stop`, counted from 0."""

    columns: list[str]
    labels: list[str]
    cells: list[list[str]]
    first: int
    stop: int
    by_pandas: bool


def matrices_in_output(text: str, name: str) -> list[CopiedMatrix]:
    """Return each printed matrix in the text. A plain table is not one, with or without a heading."""
    head = text[:_SEARCHED_CHARACTERS]
    if _JULIA_HEADING.search(head):
        reader = _julia_matrices
    elif _MATLAB_FACTOR.search(head) or _MATLAB_COLUMNS.search(head):
        reader = _matlab_matrices
    elif _R_MARK.search(head) or _PROMPT.search(head) or _may_be_frame(text):
        reader = _labelled_matrices
    else:
        return []

    lines = text.split("\n")
    starts = [0, *accumulate(len(line) + 1 for line in lines)]
    found = list(reader(lines, name))
    for matrix in found:
        require_rectangle(matrix.cells, matrix.lines, name)
        # The parsers give positions as lines, and the caller needs them as characters.
        matrix.start = starts[matrix.start]
        matrix.end = starts[matrix.end]
    return found


def _may_be_frame(text: str) -> bool:
    """Return whether the text shows a sign of a printed frame: a footer, a named index, or a second panel."""
    top = [line for line in text[:_SEARCHED_CHARACTERS].split("\n", 8)[:8] if line.strip()]
    if _PANDAS_FOOTER.search(text[-200:]):
        return True
    panel = next(filter(None, (_panel_at(top, k) for k in range(len(top)))), None)
    if panel is None or "\t" in top[panel.first]:
        return False
    if panel.by_pandas:
        return True
    # Each panel starts with the same row label, under an indented heading that has one cell fewer.
    pairs = re.findall(rf"(?m)^( .*)\n( *{re.escape(panel.labels[0])} .*)", text[: 10 * _SEARCHED_CHARACTERS])
    return sum(len(above.split()) < len(row.split()) for above, row in pairs) > 1


def _julia_matrices(lines: list[str], name: str) -> Iterator[CopiedMatrix]:
    for k, line in enumerate(lines):
        heading = _JULIA_HEADING.match(line)
        if heading is None:
            continue
        height, width = map(int, heading.groups())
        stop = k + 1 + height
        body = lines[k + 1 : stop]
        cells = [["0" if cell == "⋅" else cell.replace("//", "/") for cell in row.split()] for row in body]
        if not cells or len(cells) < height or len(cells[0]) != width or ELISION.search("".join(body)):
            raise elision_error(name, k + 1)
        yield CopiedMatrix("Julia", cells, list(range(k + 2, stop + 1)), k, stop)


def _matlab_matrices(lines: list[str], name: str) -> Iterator[CopiedMatrix]:
    k = 0
    while k < len(lines):
        if _MATLAB_FACTOR.match(lines[k]) or _MATLAB_COLUMNS.match(lines[k]) or _numeric_cells(lines[k]):
            matrix, k = _matlab_matrix(lines, k, name)
            if len(matrix.cells) > 1:
                yield matrix
        else:
            k += 1


def _matlab_matrix(lines: list[str], k: int, name: str) -> tuple[CopiedMatrix, int]:
    """Read the matrix that starts at line k, and return it with the line at which to go on."""
    matrix = CopiedMatrix("MATLAB", [], [], k)
    exponent = ""
    if factor := _MATLAB_FACTOR.match(lines[k]):
        exponent = f"e{factor[1]}"
        k = _next_filled_line(lines, k + 1)

    while k < len(lines):
        panel_line = k + 1
        heading = _MATLAB_COLUMNS.match(lines[k])
        continues_matrix = heading is not None and heading[1] != "1"
        if matrix.cells and not continues_matrix:
            break
        if heading:
            k = _next_filled_line(lines, k + 1)

        first_row = k
        panel = []
        while k < len(lines) and (row := _numeric_cells(lines[k])):
            if ELISION.search(lines[k]):
                raise elision_error(name, k + 1)
            panel.append([cell + exponent if re.fullmatch(r"[-+\d.]+", cell) else cell for cell in row])
            k += 1

        # The panel must have all the rows, and must hold the next columns.
        if not panel or (matrix.cells and len(panel) != len(matrix.cells)):
            raise elision_error(name, panel_line)
        if heading:
            width = len(matrix.cells[0]) if matrix.cells else 0
            declared_columns = int(heading[1]), int(heading[2] or heading[1])
            if declared_columns != (width + 1, width + len(panel[0])):
                raise elision_error(name, panel_line)

        if matrix.cells:
            matrix.cells = [left + right for left, right in zip(matrix.cells, panel, strict=True)]
        else:
            matrix.cells = panel
            matrix.lines = list(range(first_row + 1, k + 1))
        matrix.end = k
        k = _next_filled_line(lines, k)
    return matrix, k


def _numeric_cells(line: str) -> list[str] | None:
    """Return the cells of a line that holds only entries of a matrix, or None for any other line."""
    cells = line.split()
    return cells if cells and all(map(_CELL.fullmatch, cells)) else None


def _next_filled_line(lines: list[str], k: int) -> int:
    while k < len(lines) and not lines[k].strip():
        k += 1
    return k


def _labelled_matrices(lines: list[str], name: str) -> Iterator[CopiedMatrix]:
    """Yield R's matrices and pandas' frames, with the panels of a wide one put side by side."""
    k = 0
    prompt = ""
    while k < len(lines):
        if prompt_match := _PROMPT.match(lines[k]):
            prompt = prompt_match[0]
        panels = [] if prompt_match else _panels_from(lines, k)
        if not panels:
            k += 1
            continue

        first = panels[0]
        k = panels[-1].stop
        columns = [column for panel in panels for column in panel.columns]
        cells = [[cell for panel in panels for cell in panel.cells[row]] for row in range(len(first.cells))]
        following = _next_filled_line(lines, k)
        line_below = lines[following].strip() if following < len(lines) else ""
        footer = _PANDAS_FOOTER.fullmatch(line_below)
        has_numbered_rows = _R_ROW.fullmatch(first.labels[0])
        has_numbered_columns = _R_COLUMN.fullmatch(columns[0])

        # Without a sign of either program, this is a plain table, which the reader of delimited text handles.
        by_r = has_numbered_rows or has_numbered_columns or prompt == "> "
        by_pandas = not by_r and (footer or first.by_pandas or prompt)
        if not (by_r or by_pandas or len(panels) > 1):
            continue

        is_incomplete = (
            any("..." in row for row in cells)
            or "getOption(" in line_below  # R says so when it reaches its limit on printing.
            or lines[panels[-1].first].rstrip().endswith("\\")  # pandas announces a further panel.
            or (footer and (int(footer[1]), int(footer[2])) != (len(cells), len(columns)))
            or (has_numbered_rows and first.labels != [f"[{n + 1},]" for n in range(len(cells))])
            or (has_numbered_columns and columns != [f"[,{n + 1}]" for n in range(len(columns))])
        )
        if is_incomplete:
            raise elision_error(name, first.first + 1)
        if k < len(lines) and _R_ROW.match(lines[k].strip()):
            raise InputError(
                f"{name}, line {k + 1}: this row should hold {len(panels[-1].columns)} numbers, one under each "
                "heading. Paste the printout again, or save the matrix as CSV."
            )

        if footer:
            k = following + 1
        yield CopiedMatrix(
            program="pandas" if by_pandas else "R",
            cells=[["0" if cell == "." else cell for cell in row] for row in cells],
            lines=list(range(first.stop - len(cells) + 1, first.stop + 1)),
            start=first.first,
            end=k,
            row_names=None if has_numbered_rows else first.labels,
            column_names=None if has_numbered_columns else columns,
            heading_line=first.first + 1,
        )


def _panels_from(lines: list[str], k: int) -> list[_Panel]:
    """Return the panel whose heading is on line k, if any, and those after it that add columns to the same rows."""
    first = _panel_at(lines, k)
    if first is None:
        return []
    panels = [first]
    while panel := _panel_at(lines, _next_filled_line(lines, panels[-1].stop)):
        if panel.columns[0] in first.columns or panel.labels != first.labels:
            break
        panels.append(panel)
    return panels


def _panel_at(lines: list[str], first: int) -> _Panel | None:
    """Return the panel whose heading is on this line, or None if there is none."""
    if first + 1 >= len(lines):
        return None
    heading = lines[first].rstrip()
    wrapped = heading.endswith(" \\")
    heading = heading.removesuffix("\\")

    # If cutting at every space gives no panel, the names may hold spaces, and only wider gaps separate them.
    for gap in (r"\s+", r"\s{2,}|\t"):
        columns = re.split(gap, heading.strip())
        top = first + 1
        # pandas prints the name of the index on a line of its own, under the heading.
        below = re.split(gap, lines[top].strip())
        has_index_name = len(below) == 1 and below[0] not in ("", *columns) and not _CELL.fullmatch(below[0])
        if has_index_name:
            top += 1
        if top == len(lines) or not heading.strip():
            continue
        # A heading that is not indented begins with a corner, which names the columns or, in R's tables, the rows.
        if not heading[0].isspace() and (has_index_name or len(re.split(gap, lines[top].strip())) == len(columns)):
            columns = columns[1:]

        labels = []
        cells = []
        for k in range(top, len(lines)):
            label, *row = lines[k].strip().rsplit(None, len(columns)) or [""]
            if not row or len(row) != len(columns) or not all(map(_CELL.fullmatch, row)):
                break
            # If the label has swallowed a number, this row has more cells than the heading.
            if re.search(rf"\s\s{NUMBER}$|^(?:{NUMBER}|\[\d+,\])\s", label):
                break
            labels.append(label)
            cells.append(row)
        if len(cells) > 1:
            by_pandas = wrapped or (has_index_name and not set(labels).isdisjoint(columns))
            return _Panel(columns, labels, cells, first, top + len(cells), by_pandas)
    return None
