"""Tables in text: CSV, TSV, or columns parted by spaces."""

import csv
import re
from collections import defaultdict, deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from regentheory.errors import InputError, option, quoted
from regentheory.readers.account import Account
from regentheory.readers.contents import TextFile, count_lines, fault, needs_no_decoding, opened, text_blocks
from regentheory.readers.tables.cells import Spelling, is_number
from regentheory.readers.tables.columns import Column, TextColumn
from regentheory.readers.tables.headings import log_role, role
from regentheory.readers.tables.options import TableOptions
from regentheory.readers.tables.printed.reading import printed_matrix
from regentheory.readers.tables.table import Batch, Table

if TYPE_CHECKING:
    from regentheory.readers.tables.arrow import Conversions

LARGE_FILE = 4_000_000  # bytes, from which Numba and Arrow repay their import
_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_ONE_COLUMN = "\0"  # no text holds it
_END = "\0\0"
_SAMPLE, _QUOTED_SAMPLE = 200, 40_000  # lines, and characters
_MOST_PRINTED_BLOCKS = 8
_THREADS = 2
_LONGEST_REGULAR_LINE = 100_000
_DECLARED = re.compile(r'(?i)"?sep=([^"\n])"?[ ,;\t]*(?=\n)')
_EMPTY_TAIL = 5_001  # separators at the end of a line, which is more than any matrix has
# A label may begin with #, so a comment needs a space after it. Markdown's fences and rules go too.
_COMMENT = re.compile(r"^(?: *+(?:#++(?: .*)?|```\w*)|(?=.*[-=]{3})[-=+|: ]++)$", re.MULTILINE)
_QUOTED = re.compile(r'"(?<![^\t;,| \n]")(?:[^"]++|"")*+"(?![^\t;,| \n])')
_REST_OF_ROW = re.compile(r'[^"]*+"(?:[^"\n]*+"[^"]*+")*+[^"\n]*+\n')  # from within a quoted cell
_ENCLOSED = re.compile(r'"[^"]*"|\([^()]*\)|\[[^\[\]]*\]')


def text_table(path: Path, options: TableOptions) -> Table:
    """The table in a text file. The separator is told from the first lines unless it is given."""
    options.use("encoding", "separator", "decimal")
    separator = options.separator
    account = Account(str(path))
    if separator is not None:
        separator = _NAMES.get(separator.lower(), separator)
        if len(separator) != 1 or separator in '"\r\n\0':
            raise InputError(f"{option('separator')} cannot be {quoted(separator)}; give one character, tab or space.")
    filled = (block for _, block in text_blocks(path, options.encoding, quiet=True) if not block.isspace())
    text = next(filled, "")
    if declared := _DECLARED.match(text):
        separator = separator or declared[1]
        text = text[declared.end() :]
    top = re.match(r"(?: *(?:# .*|#)?\n)*+", text)
    comments = [line.removeprefix("#") for line in re.findall(r"#.*", top[0] if top else "")]
    mark = separator or _separator(_uncommented(text), options.decimal)
    comment = _rows(comments[-1].replace('"', "") + "\n", mark)[0] if comments and len(comments[-1]) < 1e5 else []
    spelling = Spelling(options.decimal, mark, options.labels == "text")
    batches = _Cutter(path, options.encoding, mark, account).batches
    return Table(account, batches, options, spelling, None if mark == _ONE_COLUMN else mark, comment)


def printed_table(path: Path, options: TableOptions) -> Table | None:
    """The matrix in a small file, if it is one as R, MATLAB, NumPy or the like prints or reads it."""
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
    batch = Batch(np.array(printed.lines), printed.rows)
    return Table(account, lambda: iter([batch]), options, Spelling(".", as_text=options.labels == "text"))


def _uncommented(text: str) -> str:
    # One character is far quicker to look for than three.
    has_marks = any(mark[0] in text and mark in text for mark in ("#", "```", "---", "==="))
    return _COMMENT.sub("", text) if has_marks else text


def _heads_one_column(line: str) -> bool:
    return role(line) in ("state", "reward") or (" " not in line.strip() and log_role(line) == "state")


def _separator(text: str, decimal: str | None) -> str:
    """The first of the usual separators that parts most of the later lines, since titles come first."""
    text = _QUOTED.sub(lambda cell: cell[0].replace("\n", " "), text[:_QUOTED_SAMPLE]) + text[_QUOTED_SAMPLE:]
    lines = [line[:10_000] for line in islice((m[0] for m in re.finditer(".+", text)), 10 * _SAMPLE) if line.strip()][
        :_SAMPLE
    ]
    quoting = any('"' in line for line in lines)
    lines = [_ENCLOSED.sub("_", line) for line in lines]
    headed = [line for line in lines if not re.search("[\t;,|]", line) and _heads_one_column(line)]
    if headed and not any(role(part) for line in lines if line not in headed for part in re.split("[\t;,| ]", line)):
        return _ONE_COLUMN
    later = lines[len(lines) // 2 :]
    stripped = [re.sub(r"(?<=[,;])\t+", "", line.strip()) for line in later]

    def parts(separator: str, sample: list[str]) -> bool:
        return 2 * sum(separator in line for line in sample) >= max(len(sample), 1)

    for separator in "\t;|":
        if parts(separator, stripped):
            return separator
    spaced = [line.split() for line in stripped]
    # In `0,5 0,5` and `a b 0,5` the commas are decimal.
    spaces_part = all(
        len(row) > 1 and all("," not in c or (is_number(c) and c[0] != "," != c[-1]) for c in row) for row in spaced
    )
    if parts(",", stripped) and not spaces_part and (decimal != "," or quoting):
        return ","
    if parts("\t", later):
        return "\t"
    if parts(" ", stripped):
        return " "
    # The later rows may be short, but a line of numbers is no title.
    for separator in "\t;, ":
        if any(
            separator in line and not is_number(line) and all(map(is_number, line.split(separator))) for line in lines
        ):
            return separator
    return _ONE_COLUMN


def _rows(text: str, separator: str) -> list[list[str]]:
    """A row for each line, or for several where a quoted cell spans them. A last row marks the end."""
    if separator == " ":
        text = text.replace("\t", " ")
    lines = text.split("\n")[:-1]
    if separator == " ":
        lines = list(map(str.strip, lines))
    if "(" in text or "[" in text:
        # A vector such as (0,3) is one cell even without quotes.
        edge = re.escape(separator)
        vector = re.compile(rf"(?<![^{edge}]) ?([(\[][^()\[\]]*[)\]])(?= *(?:{edge}|$))")
        lines = [line if '"' in line else vector.sub(r'"\1"', line) for line in lines]
    if '"' in text:
        lines = [line + "\n" for line in lines]
    return list(csv.reader([*lines, _END], delimiter=separator, skipinitialspace=True))


def _even_columns(text: str, separator: str) -> list[Column] | None:
    """The columns at one cut, if every line has as many separators as the first, and none is blank."""
    if not separator.isascii() or any(mark in text for mark in '"(['):
        return None
    if separator == " " and (text.startswith(" ") or any(gap in text for gap in ("\t", "  ", " \n", "\n "))):
        return None
    width = text.count(separator, 0, text.index("\n")) + 1
    if width == 1 and re.search(r"(?m)^[ \t]*\n", text):
        return None
    marks = text.encode().translate(None, bytes(set(range(256)) - {ord(separator), ord("\n")}))
    if marks != marks[:width] * (len(marks) // width):
        return None
    cells = text[:-1].replace("\n", separator).split(separator)
    return [TextColumn(cells[column::width]) for column in range(width)]


class _Cutter:
    """Cuts a file into batches. In a large file, other threads cut the next blocks while the reader works on this one.

    The first block is kept, since the layout is told by going over it several times.
    """

    def __init__(self, path: Path, encoding: str | None, separator: str, account: Account) -> None:
        self.path = path
        self.encoding = encoding
        self.separator = separator
        self.account = account
        self._asked: dict[int, Conversions] = defaultdict(set)
        self._first: dict[str, Batch | None] = {}
        with opened(path) as stream:
            self._is_large = len(stream.read(LARGE_FILE + 1)) > LARGE_FILE and separator.isascii() and _can_compile()

    def batches(self) -> Iterator[Batch]:
        file = TextFile(self.path, self.encoding)
        line = 1
        with ThreadPoolExecutor(_THREADS) as threads:
            blocks = self._cut_ahead(file.blocks(), threads)
            for data, regular in blocks:
                if regular is not None:
                    batch, count = regular
                    np.add(batch.lines, line, out=batch.lines)
                    yield batch
                    line += count
                    continue
                for text in _whole_rows(file, self.separator, line, data, (later for later, _ in blocks)):
                    if line == 1 and self._is_large:
                        file.fit_blocks_to(text)
                    if line == 1 and text not in self._first:
                        self._first = {text: self._batch(line, text)}
                    if (found := self._first[text] if line == 1 else self._batch(line, text)) is not None:
                        yield found
                    line += count_lines(text)

    def _cut_ahead(
        self, blocks: Iterator[bytes], threads: ThreadPoolExecutor
    ) -> Iterator[tuple[bytes, tuple[Batch, int] | None]]:
        """Each block, with its rows and its number of lines if it is a regular one of a large file."""
        yield from ((data, None) for data in islice(blocks, 1 if self._is_large else None))
        cuts = ((data, threads.submit(self._regular, data, True)) for data in blocks)
        pending = deque(islice(cuts, 1))
        while pending:
            data, cut = pending.popleft()
            pending.extend(islice(cuts, min(2, _THREADS - len(pending))))
            yield data, cut.result()

    def _regular(self, data: bytes, is_raw: bool) -> tuple[Batch, int] | None:
        from regentheory.readers.tables.arrow import cut

        first = re.search(rb"[^\r\n]{1,%d}" % _LONGEST_REGULAR_LINE, data)
        if first is None or (is_raw and not needs_no_decoding(data)):
            return None
        width = len(_rows(first[0].decode("latin-1") + "\n", self.separator)[0])
        separator = "\n" if self.separator == _ONE_COLUMN else self.separator
        return cut(data, separator, width, self._asked, is_raw) if 0 < width < _SAMPLE else None

    def _batch(self, line: int, text: str) -> Batch | None:
        """The rows of a block of text without its comments, if it has any."""
        separator = self.separator
        if line == 1 and (declared := _DECLARED.match(text)):
            text = text[declared.end() :]
        if "#" in text and re.search(r"(?m)^ *#+ ", text):
            self.account.leave_out("the comments", quietly=True)
        text = _uncommented(text)
        if separator * _EMPTY_TAIL in text:
            text = "\n".join(row.rstrip(separator) for row in text.split("\n"))
        if not text or text.isspace() or (len(text) > _EMPTY_TAIL and not text.lstrip(f"{separator} \n")):
            return None
        if self._is_large and (regular := self._regular(text.encode(), False)):
            return Batch(regular[0].lines + line, None, regular[0].columns)
        if columns := _even_columns(text, separator):
            return Batch(np.arange(line, line + len(columns[0])), None, columns)
        return _uneven_batch(self.path, line, text, separator)


def _whole_rows(file: TextFile, separator: str, line: int, data: bytes, later: Iterator[bytes]) -> Iterator[str]:
    """The text of a block. If it ends in a quoted cell, that row is completed, and the rest of its block follows."""
    text = file.decoded(data, line)
    while _ends_in_quotes(text, separator):
        line += count_lines(text)
        following = file.decoded(next(later, b""), line)
        end = found.end() if (found := _REST_OF_ROW.match(following)) else len(following)
        yield text + following[:end]
        text = following[end:]
        line = line + following.count("\n", 0, end)
    if text:
        yield text


def _ends_in_quotes(text: str, separator: str) -> bool:
    """A mark within a cell, as in 5" pipe, opens nothing."""
    if '"' not in text or not text.count('"') % 2:
        return False
    edges = re.escape(" \t" if separator == " " else separator)
    return "" in re.findall(rf'(?<![^{edges}\n]) *+"(?:[^"]++|"")*+("?)', text)


def _can_compile() -> bool:
    import numba

    return not numba.config.DISABLE_JIT


def _uneven_batch(path: Path, line: int, text: str, separator: str) -> Batch:
    numbers = np.arange(line, line + text.count("\n") + 1)
    if '"' not in text:  # so no cell spans lines, and the empty ones can go at once
        breaks = np.flatnonzero(np.frombuffer(text.encode(), np.uint8) == ord("\n"))
        numbers = numbers[np.append(np.diff(breaks, prepend=-1) > 1, True)]
        text = re.sub(r"\n\n+", "\n", text).removeprefix("\n")
    try:
        rows = _rows(text, separator)
    except csv.Error:
        remedy = f"Close any open quotation mark, or name the {option('separator')}."
        raise fault(path, None, f"a cell is too long. {remedy}") from None
    lines = numbers[: len(rows)]
    if len(rows) != len(numbers):
        lines[1:] += np.cumsum([sum(cell.count("\n") for cell in row) for row in rows[:-1]], dtype=int)
    if "".join(rows.pop()).strip("\0"):
        raise fault(path, lines[-1], "a quotation mark is never closed. Close it, or remove it.")
    return Batch(lines[:-1], rows).take(np.flatnonzero([len(row) for row in rows]))
