"""Finding the one matrix in a file that holds another program's code or output. The text is never evaluated."""

import re
from typing import NamedTuple

from regentheory.errors import InputError, quoted
from regentheory.readers.tables.printed.console_output import matrices_in_output
from regentheory.readers.tables.printed.matrix import CopiedMatrix, rational
from regentheory.readers.tables.printed.source_code import matrices_in_code


class Printed(NamedTuple):
    """A matrix as rows of text, with the program that wrote it and the lines of the file that were not used.

    The rows have headings and labels, unless the program numbers the states from 0.
    """

    rows: list[list[str]]
    lines: list[int]
    program: str
    left_out: list[str]


def printed_matrix(text: str, name: str) -> Printed | None:
    """Return the matrix in a file's text, or None if the file is of another kind. `name` is for messages."""
    text = text.removeprefix("\ufeff")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    found = sorted([*matrices_in_code(text, name), *matrices_in_output(text, name)], key=lambda matrix: matrix.start)
    if not found:
        return None

    other_lines = []
    position = 0
    for matrix in found:
        # A console shows a matrix again after it is entered, so only a different matrix is refused.
        if matrix is not found[0] and _values(matrix) != _values(found[0]):
            raise InputError(
                f"{name}, line {matrix.lines[0]}: a second matrix begins here. Keep only one matrix in the file."
            )
        other_lines += text[position : matrix.start].split("\n") + matrix.comments
        position = matrix.end
    other_lines += text[position:].split("\n")
    chosen = next((matrix for matrix in found if matrix.row_names or matrix.column_names), found[0])
    left_out = [quoted(line.strip()) for line in other_lines if not _DECORATION.fullmatch(line.strip())]
    return Printed(*chosen.labelled(), chosen.program, left_out)


# Lines that need no notice: a prompt that asks for the matrix, the name above it, and the marks around a formula.
_DECORATION = re.compile(
    r"(?:>{1,3}|julia>|In ?\[\d+\]:=?|Out ?\[\d+\][:=])(?: ?(?:\w+|print\(\w+\)))?"
    r"|(?:[$;]*|\\[][])\s*(?:\w+ ?=)?"
)


def _values(matrix: CopiedMatrix) -> list[list[object]]:
    """Return the cells in a form in which 0.5 and 1/2 are equal."""
    return [[cell if (value := rational(cell)) is None else value for cell in row] for row in matrix.cells]
