"""A matrix that was found in another program's code or output, and the checks that its parsers share."""

import re
from dataclasses import dataclass, field
from fractions import Fraction

from regentheory.errors import InputError

# A decimal number, as programs write it.
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
# The marks by which programs show that they have left out rows or columns.
ELISION = re.compile(r"\.\.\.|[…⋮⋱⋯]|\\[cvdl]?dots|<<\d+>>")
# The programs that number rows from 0. The others number them from 1.
_FROM_ZERO = ("NumPy", "Python", "SymPy", "pandas")


@dataclass
class CopiedMatrix:
    """The cells of a matrix as text, with the line of each row.

    The matrix takes up the characters from `start` to `end` of the file. `comments` are those that stood inside it.
    """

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
        """Multiply or divide each cell by a factor without rounding. A cell that is not a number becomes a formula."""
        multiplier = rational(factor)

        def scaled(cell: str) -> str:
            if not multiplier or (value := rational(cell)) is None:
                return f"({cell}){operator}({factor})"
            return str(value * multiplier if operator == "*" else value / multiplier)

        self.cells = [[scaled(cell) for cell in row] for row in self.cells]

    def labelled(self) -> tuple[list[list[str]], list[int]]:
        """Return the rows and their lines, with labels added unless the states are numbered from 0."""
        height = len(self.cells)
        width = len(self.cells[0])
        rows = self.row_names
        columns = self.column_names
        has_default_names = rows in (None, _numbered_labels(height, 0)) and columns in (
            None,
            _numbered_labels(width, 0),
        )
        if self.program in _FROM_ZERO and has_default_names:
            return self.cells, self.lines

        if height == width:  # Names on one side serve for both.
            rows = rows or columns
            columns = columns or rows
        heading = ["", *(columns or _numbered_labels(width, 1))]
        body = [[label, *row] for label, row in zip(rows or _numbered_labels(height, 1), self.cells, strict=True)]
        return [heading, *body], [self.heading_line or self.lines[0], *self.lines]


def _numbered_labels(size: int, first: int) -> list[str]:
    return [str(first + k) for k in range(size)]


def rational(text: str) -> Fraction | None:
    """Return the value of a number or of a quotient of two numbers, or None for any other text."""
    match = re.fullmatch(rf"\(?\s*({NUMBER})\s*(?:/\s*({NUMBER})\s*)?\)?", text) if len(text) < 1000 else None
    if match is None:
        return None
    denominator = Fraction(match[2] or 1)
    return Fraction(match[1]) / denominator if denominator else None


def elision_error(name: str, line: int) -> InputError:
    """Return the error for a printout that does not show the whole matrix."""
    return InputError(
        f"{name}, line {line}: the printout leaves out part of the matrix. Print all of it, or save it as CSV."
    )


def require_rectangle(cells: list[list[str]], lines: list[int], name: str) -> None:
    """Refuse a matrix whose rows differ in length."""
    for row, line in zip(cells, lines, strict=True):
        if len(row) != len(cells[0]):
            raise InputError(
                f"{name}, line {line}: this row has {len(row)} entries, and the first has {len(cells[0])}. "
                "Give every row the same number."
            )
