"""A matrix found in a program's text or output, and what its readers share."""

import re
from dataclasses import dataclass, field
from fractions import Fraction

from regentheory.errors import InputError

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
ELISION = re.compile(r"\.\.\.|[…⋮⋱⋯]|\\[cvdl]?dots|<<\d+>>")
_FROM_ZERO = ("NumPy", "Python", "SymPy", "pandas")


@dataclass
class Pasted:
    """The cells of a matrix, with the line of each row and the stretch of text that it takes up."""

    program: str
    cells: list[list[str]]
    lines: list[int]
    start: int = 0
    end: int = 0
    row_names: list[str] | None = None
    column_names: list[str] | None = None
    heading_line: int | None = None
    comments: list[str] = field(default_factory=list)

    def transpose(self) -> None:
        self.cells = [list(column) for column in zip(*self.cells, strict=True)]
        self.lines = [self.lines[0]] * len(self.cells)
        self.row_names, self.column_names = self.column_names, self.row_names

    def scale(self, operator: str, factor: str) -> None:
        """Multiply or divide each cell, exactly: as a fraction where both are numbers, and otherwise as text."""
        by = rational(factor)

        def scaled(cell: str) -> str:
            if not by or (value := rational(cell)) is None:
                return f"({cell}){operator}({factor})"
            return str(value * by if operator == "*" else value / by)

        self.cells = [[scaled(cell) for cell in row] for row in self.cells]

    def labelled(self) -> tuple[list[list[str]], list[int]]:
        """The rows and their lines, under a heading unless the states are counted from 0."""
        height = len(self.cells)
        width = len(self.cells[0])
        rows = self.row_names
        columns = self.column_names
        if self.program in _FROM_ZERO and rows in (None, _counted(height, 0)) and columns in (None, _counted(width, 0)):
            return self.cells, self.lines
        if height == width:
            rows, columns = rows or columns, columns or rows
        body = [[label, *row] for label, row in zip(rows or _counted(height, 1), self.cells, strict=True)]
        return [["", *(columns or _counted(width, 1))], *body], [self.heading_line or self.lines[0], *self.lines]


def _counted(size: int, first: int) -> list[str]:
    return [str(first + k) for k in range(size)]


def rational(text: str) -> Fraction | None:
    """The value of a number, or of one number over another."""
    match = re.fullmatch(rf"\(?\s*({NUMBER})\s*(?:/\s*({NUMBER})\s*)?\)?", text) if len(text) < 1000 else None
    if not match or not (below := Fraction(match[2] or 1)):
        return None
    return Fraction(match[1]) / below


def elided(name: str, line: int) -> InputError:
    return InputError(
        f"{name}, line {line}: the printout leaves out part of the matrix. Print all of it, or save it as CSV."
    )


def require_rectangle(cells: list[list[str]], lines: list[int], name: str) -> None:
    for row, line in zip(cells, lines, strict=True):
        if len(row) != len(cells[0]):
            raise InputError(
                f"{name}, line {line}: this row has {len(row)} entries, and the first has {len(cells[0])}. "
                "Give every row the same number."
            )
