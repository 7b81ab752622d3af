"""Matrices as programs print them and as people type them. The text is taken apart, never evaluated."""

import re
from typing import NamedTuple

from regentheory.errors import InputError, quoted
from regentheory.readers.tables.printed.console_output import displayed
from regentheory.readers.tables.printed.matrix import Pasted, rational
from regentheory.readers.tables.printed.source_code import typed


class Printed(NamedTuple):
    """The cells as text, with a heading row and a label column unless the program counts from 0."""

    rows: list[list[str]]
    lines: list[int]
    program: str
    left_out: list[str]


def printed_matrix(text: str, name: str) -> Printed | None:
    """The one matrix in a file of a program's text or output; None if the file is of another kind."""
    text = text.removeprefix("\ufeff")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    found = sorted([*typed(text, name), *displayed(text, name)], key=lambda matrix: matrix.start)
    if not found:
        return None
    rest = []
    at = 0
    for matrix in found:
        # A console shows a matrix again after it is typed.
        if matrix is not found[0] and _values(matrix) != _values(found[0]):
            raise InputError(f"{name}, line {matrix.lines[0]}: here is a second matrix. Keep one matrix in the file.")
        rest += text[at : matrix.start].split("\n") + matrix.comments
        at = matrix.end
    rest += text[at:].split("\n")
    chosen = next((matrix for matrix in found if matrix.row_names or matrix.column_names), found[0])
    left_out = [quoted(line.strip()) for line in rest if not _NOTHING.fullmatch(line.strip())]
    return Printed(*chosen.labelled(), chosen.program, left_out)


# A prompt that only asks for the matrix, its name over its display, and the marks around a formula.
_NOTHING = re.compile(
    r"(?:>{1,3}|julia>|In ?\[\d+\]:=?|Out ?\[\d+\][:=])(?: ?(?:\w+|print\(\w+\)))?"
    r"|(?:[$;]*|\\[][])\s*(?:\w+ ?=)?"
)


def _values(matrix: Pasted) -> list[list[object]]:
    return [[cell if (value := rational(cell)) is None else value for cell in row] for row in matrix.cells]
