"""Tables in text files: CSV, TSV, or columns that are separated by spaces.

A file is read in blocks of whole lines, so memory does not grow with its size. Python's `csv` module cuts a block into
cells. In a large file PyArrow is tried first, and `csv` gets only the irregular blocks, so every message comes from it.
"""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from regentheory.errors import InputError, option, quoted
from regentheory.readers.account import Account
from regentheory.readers.contents import fault, opened, opening, text_blocks
from regentheory.readers.tables.cells import Spelling
from regentheory.readers.tables.columns import Column
from regentheory.readers.tables.options import TableOptions
from regentheory.readers.tables.printed.reading import printed_matrix
from regentheory.readers.tables.separators import ONE_COLUMN, detect_separator
from regentheory.readers.tables.table import RowBlock, Table

# The size in bytes above which PyArrow repays the time of its import.
LARGE_FILE = 500_000
# A table with more columns than this has too few rows in a block for PyArrow to be faster.
_MOST_ARROW_COLUMNS = 200
# A file of more blocks than this is not searched for a printed matrix.
_MOST_PRINTED_BLOCKS = 8
# A comment with more characters than this is not searched for headings.
_LONGEST_HEADING_COMMENT = 100_000
# No matrix has this many columns, so such a run of separators is a spreadsheet's padding.
_PADDING_RUN = 5_001
# The words that the option `separator` takes in place of a character.
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
# The first line by which Excel declares the separator, such as `sep=;`.
_SEPARATOR_DECLARATION = re.compile(r'(?i)"?sep=([^"\n])"?[ ,;\t]*(?=\n)')
# A comment, or a fence or rule of Markdown. A label may begin with #, so a comment needs a space after the mark.
_COMMENT = re.compile(r"^(?: *+(?:#++(?: .*)?|```\w*)|(?=.*[-=]{3})[-=+|: ]++)$", re.MULTILINE)
# The blank lines and comments at the top of a file.
_LEADING_COMMENTS = re.compile(r"(?: *(?:# .*|#)?\n)*+")


def text_table(path: Path, options: TableOptions) -> Table:
    """Open the table in a text file. The separator is detected from the first lines unless it is given."""
    options.use("encoding", "separator", "decimal")
    separator = _given_separator(options)
    text = opening(path, options.encoding)
    if declaration := _SEPARATOR_DECLARATION.match(text):
        separator = separator or declaration[1]
        text = text[declaration.end() :]
    separator = separator or detect_separator(_without_comments(text), options.decimal)

    account = Account(str(path))
    reader = _BlockReader(path, options.encoding, separator, account)
    spelling = Spelling(options.decimal, separator, options.labels == "text")
    spelling.all_columns = reader.columns
    comment = _last_leading_comment(text, separator)
    return Table(account, reader.blocks, options, spelling, None if separator == ONE_COLUMN else separator, comment)


def printed_table(path: Path, options: TableOptions) -> Table | None:
    """Open a small file as a matrix in the code or output of R, MATLAB, NumPy or the like. Return None if it is not."""
    blocks = list(islice(text_blocks(path, options.encoding, quiet=True), _MOST_PRINTED_BLOCKS + 1))
    if options.separator or len(blocks) > _MOST_PRINTED_BLOCKS:
        return None
    printed = printed_matrix("".join(text for _, text in blocks), str(path))
    if printed is None:
        return None

    options.use("encoding")
    account = Account(str(path), remarks=[f"as {printed.program} writes it"])
    for text in printed.left_out:
        account.leave_out(f"the text {text}")
    block = RowBlock(np.array(printed.lines), printed.rows)
    return Table(account, lambda: iter([block]), options, Spelling(".", as_text=options.labels == "text"))


def _given_separator(options: TableOptions) -> str | None:
    if options.separator is None:
        return None
    separator = _SEPARATOR_NAMES.get(options.separator.lower(), options.separator)
    if len(separator) != 1 or separator in '"\r\n\0':
        raise InputError(
            f"{option('separator')} cannot be {quoted(separator)}. Give one character, or the word tab or space."
        )
    return separator


def _last_leading_comment(text: str, separator: str) -> list[str]:
    """Return the cells of the last comment above the rows, where programs such as NumPy put the headings."""
    top = _LEADING_COMMENTS.match(text)
    comments = re.findall(r"#(.*)", top[0] if top else "")
    if not comments or len(comments[-1]) >= _LONGEST_HEADING_COMMENT:
        return []
    return _first_row(_as_standard_csv(comments[-1].replace('"', "") + "\n", separator), separator)


def _without_comments(text: str) -> str:
    """Empty the lines that are comments. The other lines keep their numbers."""
    # The pattern is slow, and a search for one character is much faster than a search for three.
    may_have_comments = any(mark[0] in text and mark in text for mark in ("#", "```", "---", "==="))
    return _COMMENT.sub("", text) if may_have_comments else text


class _ParsedBlock(NamedTuple):
    """The complete rows of a block, and the line of its last row if the block ends inside a quoted cell."""

    block: RowBlock
    unfinished_line: int | None = None


class _BlockReader:
    """Reads a text file as blocks of rows, from the beginning each time."""

    def __init__(self, path: Path, encoding: str | None, separator: str, account: Account) -> None:
        self.path = path
        self.encoding = encoding
        self.separator = separator
        self.account = account
        # The first block is kept, because the search for the table's layout reads it several times.
        self._first_block: _ParsedBlock | None = None
        with opened(path) as stream:
            self._is_large = len(stream.read(LARGE_FILE + 1)) > LARGE_FILE

    def blocks(self) -> Iterator[RowBlock]:
        """Yield the rows of each block. A row that one block leaves unfinished is parsed again with the next."""
        unfinished_text = ""
        unfinished_line = None
        for index, (line, text) in enumerate(text_blocks(self.path, self.encoding)):
            if unfinished_line is not None:
                line = unfinished_line
                text = unfinished_text + text

            if index == 0:
                self._first_block = self._first_block or self._parse(text, line)
                block, unfinished_line = self._first_block
            else:
                block, unfinished_line = self._parse(text, line)

            if unfinished_line is not None:
                unfinished_text = text.split("\n", unfinished_line - line)[-1]
            if len(block):
                yield block
        if unfinished_line is not None:
            raise fault(self.path, unfinished_line, "a quotation mark is never closed. Close it, or remove it.")

    def columns(self) -> Iterator[tuple[int, Column]]:
        """Yield each column of each block, with its position."""
        for block in self.blocks():
            width = len(block.columns) if block.rows is None else max(map(len, block.rows))
            for position in range(width):
                yield position, block.column(position)

    def _parse(self, text: str, first_line: int) -> _ParsedBlock:
        separator = self.separator
        text = self._without_non_data(text, first_line)
        if not text or text.isspace():
            return _ParsedBlock(RowBlock(np.zeros(0, int), []))

        text = _as_standard_csv(text, separator)
        try:
            if self._is_large and separator.isascii():
                from regentheory.readers.tables.arrow import parse_block

                width = len(_first_row(text, separator))
                if 0 < width <= _MOST_ARROW_COLUMNS and (block := parse_block(text, first_line, separator, width)):
                    return _ParsedBlock(block)
            return _parse_with_csv(text, first_line, separator)
        except csv.Error:
            remedy = (
                f"Close any open quotation mark, or name the character between the cells with {option('separator')}."
            )
            raise fault(self.path, None, f"a cell is too long. {remedy}") from None

    def _without_non_data(self, text: str, first_line: int) -> str:
        """Remove the declaration of the separator, the comments, and a spreadsheet's padding, but no line end."""
        if first_line == 1 and (declaration := _SEPARATOR_DECLARATION.match(text)):
            text = text[declaration.end() :]
        if "#" in text and re.search(r"(?m)^ *#+ ", text):
            self.account.leave_out("the comments", quietly=True)
        text = _without_comments(text)
        if self.separator * _PADDING_RUN in text:
            text = "\n".join(line.rstrip(self.separator) for line in text.split("\n"))
        is_only_padding = len(text) > _PADDING_RUN and not text.lstrip(f"{self.separator} \n")
        return "" if is_only_padding else text


def _as_standard_csv(text: str, separator: str) -> str:
    """Rewrite what a CSV parser would not understand: columns aligned by spaces, and vectors without quotes."""
    if separator == " ":
        text = text.replace("\t", " ")
        if '"' in text:
            text = "\n".join(line.strip(" ") for line in text.split("\n"))
        else:
            while "  " in text:
                text = text.replace("  ", " ")
            text = text.replace(" \n", "\n").replace("\n ", "\n").removeprefix(" ")

    if "(" in text or "[" in text:
        # A vector such as (0,3) is one cell. Lines that have quotes are taken to quote their vectors already.
        edge = re.escape(separator)
        vector = re.compile(rf"(?<![^{edge}]) ?([(\[][^()\[\]]*[)\]])(?= *(?:{edge}|$))")
        lines = text.split("\n")
        # A log repeats its lines, so each distinct one is rewritten once.
        rewritten = {line: line if '"' in line else vector.sub(r'"\1"', line) for line in set(lines)}
        text = "\n".join(map(rewritten.__getitem__, lines))
    return text


def _first_row(text: str, separator: str) -> list[str]:
    """Return the cells of the first line that is not empty."""
    line = re.search(".+", text)
    return next(csv.reader([line[0]], delimiter=separator, skipinitialspace=True)) if line else []


def _parse_with_csv(text: str, first_line: int, separator: str) -> _ParsedBlock:
    # One more empty line is added. It gives an empty last row, unless a quoted cell is still open and takes it in.
    reader = csv.reader(io.StringIO(text + "\n"), delimiter=separator, skipinitialspace=True)
    rows = []
    lines = []
    line = first_line
    row: list[str] = []
    for row in reader:
        if row:
            rows.append(row)
            lines.append(line)
        line = first_line + reader.line_num

    unfinished_line = None
    if row:
        rows.pop()
        unfinished_line = lines.pop()
    return _ParsedBlock(RowBlock(np.array(lines, dtype=int), rows), unfinished_line)
