"""Tables in .xlsx workbooks."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import datetime, time, timedelta
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from regentheory.errors import listing, option, quoted
from regentheory.readers.contents import check_unpacked_bytes, damage_explained, fault, on_disk
from regentheory.readers.tables.cells import AMBIGUOUS_NUMBER, UNCOMPUTED
from regentheory.readers.tables.merged_cells import Cells, Merge, merges_in, with_merges

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

MOST_WORKBOOK_BYTES = 500_000_000  # unpacked
_MOST_ROWS, _MOST_COLUMNS = 1 << 20, 1 << 14  # the format's own limits
_ROWS_AT_ONCE = 200
_LONGEST_DURATION = 10_000  # in days; a larger number shown as a time of day is a date since 1927
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")


class Workbook:
    """An open workbook, which `stack` closes."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        from openpyxl.reader.excel import ExcelReader

        self.path = path
        self._merges: dict[str, list[Merge]] = {}
        stream = stack.enter_context(on_disk(path))
        with damage_explained(path, "workbook"), warnings.catch_warnings(action="ignore"):
            with zipfile.ZipFile(stream) as archive:
                size = sum(member.file_size for member in archive.infolist())
            check_unpacked_bytes(path, size, MOST_WORKBOOK_BYTES)
            reader = ExcelReader(stream, read_only=True, data_only=True, keep_links=False)
            reader.read()
            # openpyxl reports this flag as set where the file leaves it out.
            settings = reader.archive.read(reader.parser.workbook_part_name)
            self._never_calculated = bool(re.search(rb"""\sfullCalcOnLoad\s*=\s*["'](1|true)["']""", settings))
        self._book = reader.wb
        stack.callback(self._book.close)

    @cached_property
    def all_titles(self) -> list[str]:
        """Every sheet, hidden or not."""
        return [page.title for page in self._book.worksheets]

    def titles(self, sheet: str | int | None) -> list[str]:
        """The sheet of this name or number (from 1), or else all that are visible."""
        titles = self.all_titles
        if sheet is None:
            return [page.title for page in self._book.worksheets if page.sheet_state == "visible"] or titles
        numbered = {str(number): title for number, title in enumerate(titles, 1)}
        named = numbered | {title.strip().casefold(): title for title in titles}
        if (title := named.get(str(sheet).strip().casefold())) is None:
            raise fault(
                self.path, None, f"it has no {option('sheet', str(sheet))}; it has {listing(map(quoted, titles))}."
            )
        return [title]

    def rows(self, title: str, decimal: str | None) -> Iterator[tuple[int, list[str]]]:
        """Each row that holds anything: its number, and its cells as text from column A to the last that is filled."""
        source = self._merged_values(title)
        while True:
            with damage_explained(self.path, "workbook"), warnings.catch_warnings(action="ignore"):
                some = list(islice(source, _ROWS_AT_ONCE))
            if not some:
                return
            for number, cells in some:
                row = [""] * max(cells)
                for column, value in cells.items():
                    row[column - 1] = _text(value, decimal)
                yield number, row

    def _merged_values(self, title: str) -> Iterator[tuple[int, Cells]]:
        sheet = self._book[title]
        if title not in self._merges:
            with sheet._get_source() as source:
                self._merges[title] = merges_in(source)
        yield from with_merges(self._values(sheet), self._merges[title], f"{self.path}, sheet {quoted(title)}")

    def _values(self, sheet: "ReadOnlyWorksheet") -> Iterator[tuple[int, Cells]]:
        """The filled cells alone. openpyxl's public rows are padded, and hold either formulas or their values."""
        from openpyxl.worksheet._reader import FORMULA_TAG, ROW_TAG, VALUE_TAG, WorkSheetParser
        from openpyxl.xml.functions import iterparse

        book = self._book
        with sheet._get_source() as source:
            parser = WorkSheetParser(
                source, sheet._shared_strings, True, book.epoch, book._date_formats, book._timedelta_formats
            )
            for _, row in iterparse(source):
                if row.tag != ROW_TAG:
                    continue
                number, parsed = parser.parse_row(row)
                parser.row_dimensions.clear()
                cells: Cells = {}
                for element, cell in zip(row, parsed, strict=True):
                    value = cell["value"]
                    saved = element.findtext(VALUE_TAG)
                    if element.find(FORMULA_TAG) is not None and self._lacks_value(saved, element.get("t"), value):
                        value = UNCOMPUTED
                    elif isinstance(value, str):
                        value = _unescaped(value)
                    elif isinstance(value, datetime) and element.get("t") != "d" and _shows_no_date(sheet, cell):
                        days = float(saved)
                        value = timedelta(milliseconds=round(days * 86_400_000)) if days < _LONGEST_DURATION else value
                    if value is not None and not (isinstance(value, str) and not value.strip()):
                        cells[cell["column"]] = value
                row.clear()
                if number > _MOST_ROWS or max(cells, default=0) > _MOST_COLUMNS:
                    raise ValueError("too many rows or columns")
                if cells:
                    yield number, cells

    def _lacks_value(self, saved: str | None, kind: str | None, value: object) -> bool:
        """Programs that write formulas without working them out save nothing, or 0 and a request to calculate."""
        if self._never_calculated:
            return value is None or saved in ("0", "0.0")
        return value is None and not (kind == "str" and saved == "")


def _shows_no_date(sheet: "ReadOnlyWorksheet", cell: dict[str, object]) -> bool:
    from openpyxl.cell.read_only import ReadOnlyCell

    pattern = re.sub(r'\[\$.*?\]|".*?"', "", ReadOnlyCell(sheet, **cell).number_format.lower())
    return ":" in pattern and not re.search("[dy]", re.sub(r"\[.*?\]", "", pattern))


def _unescaped(text: str) -> str:
    """Text with `_x000D_` and its like as the UTF-16 units they stand for."""
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _text(value: object, decimal: str | None) -> str:
    if isinstance(value, float):
        # A number in a workbook is never in doubt: 1.234 is written 1.2340.
        text = f"{value!r}0" if AMBIGUOUS_NUMBER.fullmatch(repr(value)) else repr(value)
        return text.replace(".", decimal or ".")
    if isinstance(value, timedelta):
        hours, rest = divmod(abs(value), timedelta(hours=1))
        text = f"{'-' if value.days < 0 else ''}{hours}:{rest.seconds // 60:02}:{rest.seconds % 60:02}"
        return f"{text}.{rest.microseconds:06}".rstrip("0") if rest.microseconds else text
    if isinstance(value, datetime | time) and value.microsecond:
        return str(value).rstrip("0")
    return str(value)
