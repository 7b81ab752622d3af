"""Matrices as R, pandas, MATLAB and Julia display them: in columns, and in blocks when they are wide."""

import re
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from regentheory.errors import InputError
from regentheory.readers.tables.printed.matrix import ELISION, NUMBER, Pasted, elided, require_rectangle

# How far into a file a display must show itself.
_HEAD = 20_000
_CELL = re.compile(rf"{NUMBER}(?:/+\d+)?|NaN|NA|-?[Ii]nf|[.⋅]|\.\.\.")
_JULIA = re.compile(r"(?m)^ *(\d+)[×x](\d+) .*(?:Matrix|Array|adjoint|transpose).*:[ \t]*$")
_FACTOR = re.compile(r"(?m)^ *1\.0+[eE]([-+]\d{1,3}) +\*[ \t]*$")
_COLUMNS = re.compile(r"(?m)^ *Columns? (\d+)(?: (?:through|to|and) (\d+))?:?[ \t]*$")
_R_ROW, _R_COLUMN = re.compile(r"\[\d+,\]"), re.compile(r"\[,\d+\]")
_R_MARK = re.compile(r"(?m)^[ \t]*(?:\[,1\](?:\s|$)|\[1,\][ \t])")
_PROMPT = re.compile(r"(?m)^(?:> |>>> |In \[\d+\]: )")
_FOOTER = re.compile(r"\[(\d+) rows x (\d+) columns\]")


class _Block(NamedTuple):
    """A heading and its rows, from line `first` to before line `stop`, counted from 0."""

    columns: list[str]
    labels: list[str]
    cells: list[list[str]]
    first: int
    stop: int
    by_pandas: bool


def displayed(text: str, name: str) -> list[Pasted]:
    """Each displayed matrix. A plain table, with or without a heading, is not one."""
    head = text[:_HEAD]
    if _JULIA.search(head):
        reader = _julia
    elif _FACTOR.search(head) or _COLUMNS.search(head):
        reader = _matlab
    elif _R_MARK.search(head) or _PROMPT.search(head) or _may_be_frame(text):
        reader = _frames
    else:
        return []
    lines = text.split("\n")
    starts = [0, *accumulate(len(line) + 1 for line in lines)]
    found = list(reader(lines, name))
    for matrix in found:
        require_rectangle(matrix.cells, matrix.lines, name)
        matrix.start = starts[matrix.start]
        matrix.end = starts[matrix.end]
    return found


def _may_be_frame(text: str) -> bool:
    """Whether the top shows a name for the index, or a heading that comes back, or the bottom pandas' footer."""
    top = [line for line in text[:_HEAD].split("\n", 8)[:8] if line.strip()]
    if _FOOTER.search(text[-200:]):
        return True
    block = next((block for k in range(len(top)) if (block := _block(top, k))), None)
    if block is None or "\t" in top[block.first]:
        return False
    if block.by_pandas:
        return True
    # A later block starts with the same label, under an indented line that is shorter by that label.
    pairs = re.findall(rf"(?m)^( .*)\n( *{re.escape(block.labels[0])} .*)", text[: 10 * _HEAD])
    return sum(len(above.split()) < len(row.split()) for above, row in pairs) > 1


def _julia(lines: list[str], name: str) -> Iterator[Pasted]:
    for k, line in enumerate(lines):
        if size := _JULIA.match(line):
            body = lines[k + 1 : k + 1 + int(size[1])]
            cells = [["0" if cell == "⋅" else cell.replace("//", "/") for cell in row.split()] for row in body]
            if not cells or len(cells) < int(size[1]) or len(cells[0]) != int(size[2]) or ELISION.search("".join(body)):
                raise elided(name, k + 1)
            yield Pasted("Julia", cells, list(range(k + 2, k + 2 + len(cells))), k, k + 1 + len(cells))


def _matlab(lines: list[str], name: str) -> Iterator[Pasted]:
    k = 0
    while k < len(lines):
        if not (_FACTOR.match(lines[k]) or _COLUMNS.match(lines[k]) or _numbers(lines[k])):
            k += 1
            continue
        matrix = Pasted("MATLAB", [], [], k)
        power = ""
        if factor := _FACTOR.match(lines[k]):
            power = f"e{factor[1]}"
            k = _next_line(lines, k + 1)
        while k < len(lines):
            first = k
            heading = _COLUMNS.match(lines[k])
            if matrix.cells and (not heading or heading[1] == "1"):
                break
            k = top = _next_line(lines, k + 1) if heading else k
            block = []
            while k < len(lines) and (row := _numbers(lines[k])):
                block.append([cell + power if re.fullmatch(r"[-+\d.]+", cell) else cell for cell in row])
                if ELISION.search(lines[k]):
                    raise elided(name, k + 1)
                k += 1
            width = len(matrix.cells[0]) if matrix.cells else 0
            if not block or (matrix.cells and len(block) != len(matrix.cells)):
                raise elided(name, first + 1)
            if heading and (int(heading[1]), int(heading[2] or heading[1])) != (width + 1, width + len(block[0])):
                raise elided(name, first + 1)
            if matrix.cells:
                matrix.cells = [left + right for left, right in zip(matrix.cells, block, strict=True)]
            else:
                matrix.cells = block
                matrix.lines = list(range(top + 1, k + 1))
            matrix.end = k
            k = _next_line(lines, k)
        if len(matrix.cells) > 1:
            yield matrix


def _numbers(line: str) -> list[str] | None:
    cells = line.split()
    return cells if cells and all(map(_CELL.fullmatch, cells)) else None


def _next_line(lines: list[str], k: int) -> int:
    while k < len(lines) and not lines[k].strip():
        k += 1
    return k


def _frames(lines: list[str], name: str) -> Iterator[Pasted]:
    """R's matrices and pandas' frames, with the blocks of a wide one put side by side."""
    k = 0
    prompt = ""
    while k < len(lines):
        if asked := _PROMPT.match(lines[k]):
            prompt = asked[0]
        if asked or not (block := _block(lines, k)):
            k += 1
            continue
        blocks = [block]
        while (more := _block(lines, _next_line(lines, blocks[-1].stop))) and more.columns[0] not in block.columns:
            if more.labels != block.labels:
                break
            blocks.append(more)
        k = blocks[-1].stop
        columns = [column for part in blocks for column in part.columns]
        cells = [[cell for part in blocks for cell in part.cells[row]] for row in range(len(block.cells))]
        following = _next_line(lines, k)
        below = lines[following].strip() if following < len(lines) else ""
        footer = _FOOTER.fullmatch(below)
        numbered_rows = _R_ROW.fullmatch(block.labels[0])
        numbered_columns = _R_COLUMN.fullmatch(columns[0])
        by_r = numbered_rows or numbered_columns or prompt == "> "
        by_pandas = footer or block.by_pandas or (prompt and not by_r)
        if not (by_r or by_pandas or len(blocks) > 1):
            continue
        if (
            any("..." in row for row in cells)
            or "getOption(" in below
            or lines[blocks[-1].first].rstrip().endswith("\\")
            or (footer and (int(footer[1]), int(footer[2])) != (len(cells), len(columns)))
            or (numbered_rows and block.labels != [f"[{n + 1},]" for n in range(len(cells))])
            or (numbered_columns and columns != [f"[,{n + 1}]" for n in range(len(columns))])
        ):
            raise elided(name, block.first + 1)
        if k < len(lines) and _R_ROW.match(lines[k].strip()):
            raise InputError(f"{name}, line {k + 1}: this row should hold {len(blocks[-1].columns)} numbers.")
        k = following + 1 if footer else k
        yield Pasted(
            "pandas" if by_pandas and not by_r else "R",
            [["0" if cell == "." else cell for cell in row] for row in cells],
            list(range(block.stop - len(cells) + 1, block.stop + 1)),
            block.first,
            k,
            None if numbered_rows else block.labels,
            None if numbered_columns else columns,
            block.first + 1,
        )


def _block(lines: list[str], first: int) -> _Block | None:
    """The block whose heading is on this line. Names with spaces in them are told apart by wider gaps."""
    if first + 1 >= len(lines):
        return None
    heading = lines[first].rstrip()
    wrapped = heading.endswith(" \\")
    heading = heading.removesuffix("\\")
    for gap in (r"\s+", r"\s{2,}|\t"):
        columns = re.split(gap, heading.strip())
        top = first + 1
        index_name = re.split(gap, lines[top].strip())
        named = len(index_name) == 1 and index_name[0] not in ("", *columns) and not _CELL.fullmatch(index_name[0])
        top += named
        if top == len(lines) or not heading.strip():
            continue
        # The corner holds the name of the columns, or in R's tables that of the rows.
        if not heading[0].isspace() and (named or len(re.split(gap, lines[top].strip())) == len(columns)):
            columns = columns[1:]
        labels = []
        cells = []
        for k in range(top, len(lines)):
            label, *row = lines[k].strip().rsplit(None, len(columns)) or [""]
            if not row or len(row) != len(columns) or not all(map(_CELL.fullmatch, row)):
                break
            # A label that ends in a number of its own, after a wide gap, is really a cell.
            if re.search(rf"\s\s{NUMBER}$|^(?:{NUMBER}|\[\d+,\])\s", label):
                break
            labels.append(label)
            cells.append(row)
        if len(cells) > 1:
            by_pandas = wrapped or (named and not set(labels).isdisjoint(columns))
            return _Block(columns, labels, cells, first, top + len(cells), by_pandas)
    return None
