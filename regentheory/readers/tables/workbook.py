"""Reading the sheets of an .xlsx workbook as rows of text, one row at a time."""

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
from regentheory.readers.tables.merged_cells import MOST_COLUMNS, MOST_ROWS, Cells, Merge, merges_in, with_merges

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

# The largest workbook, in bytes once it is unpacked.
MOST_WORKBOOK_BYTES = 500_000_000
# Rows are read in groups of this size, because silencing openpyxl's warnings for each row would be slow.
_ROWS_AT_ONCE = 200
# A number of days above this that is shown as a time of day is a date after 1927, rather than a duration.
_LONGEST_DURATION = 10_000
# The format's escape for a control character, such as _x000D_.
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")


class Workbook:
    """An open workbook. It stays open until the given `stack` is closed."""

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
            # A program that cannot calculate formulas asks for that to be done on loading. The flag is read from the
            # XML, because openpyxl reports it as set where the file leaves it out.
            settings = reader.archive.read(reader.parser.workbook_part_name)
            self._never_calculated = bool(re.search(rb"""\sfullCalcOnLoad\s*=\s*["'](1|true)["']""", settings))
        self._book = reader.wb
        stack.callback(self._book.close)

    @cached_property
    def all_titles(self) -> list[str]:
        """The titles of all the sheets, including hidden ones."""
        return [page.title for page in self._book.worksheets]

    def titles(self, sheet: str | int | None) -> list[str]:
        """Return the title of the sheet that has this name or number (from 1), or by default all visible ones."""
        titles = self.all_titles
        if sheet is None:
            return [page.title for page in self._book.worksheets if page.sheet_state == "visible"] or titles
        numbered = {str(number): title for number, title in enumerate(titles, 1)}
        named = numbered | {title.strip().casefold(): title for title in titles}
        title = named.get(str(sheet).strip().casefold())
        if title is None:
            available = listing(map(quoted, titles))
            raise fault(self.path, None, f"the file has no {option('sheet', str(sheet))}. It has {available}.")
        return [title]

    def rows(self, title: str, decimal: str | None) -> Iterator[tuple[int, list[str]]]:
        """Yield the number of each row that is not empty, and its cells from column A to the last filled one."""
        source = self._merged_values(title)
        while True:
            with damage_explained(self.path, "workbook"), warnings.catch_warnings(action="ignore"):
                group = list(islice(source, _ROWS_AT_ONCE))
            if not group:
                return
            for number, cells in group:
                row = [""] * max(cells)
                for column, value in cells.items():
                    row[column - 1] = _as_text(value, decimal)
                yield number, row

    def _merged_values(self, title: str) -> Iterator[tuple[int, Cells]]:
        """Yield the filled cells of each row, with the value of a merged range in each of its cells."""
        sheet = self._book[title]
        if title not in self._merges:
            with sheet._get_source() as source:
                self._merges[title] = merges_in(source)
        yield from with_merges(self._values(sheet), self._merges[title], f"{self.path}, sheet {quoted(title)}")

    def _values(self, sheet: "ReadOnlyWorksheet") -> Iterator[tuple[int, Cells]]:
        """Yield the filled cells of each row.

        This uses openpyxl's inner parser. Its public rows are padded to the sheet's declared size, and hold either the
        formulas or their values, so they cannot show that a formula has no value.
        """
        from openpyxl.worksheet._reader import ROW_TAG, WorkSheetParser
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
                    value = self._cell_value(sheet, element, cell)
                    is_blank = value is None or (isinstance(value, str) and not value.strip())
                    if not is_blank:
                        cells[cell["column"]] = value
                row.clear()
                if number > MOST_ROWS or max(cells, default=0) > MOST_COLUMNS:
                    raise ValueError("too many rows or columns")
                if cells:
                    yield number, cells

    def _cell_value(self, sheet: "ReadOnlyWorksheet", element: "Element", cell: dict[str, object]) -> object:
        """Return a cell's value, given its XML `element` and the `cell` that openpyxl made of it."""
        from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG

        value = cell["value"]
        saved_text = element.findtext(VALUE_TAG)
        cell_type = element.get("t")
        if element.find(FORMULA_TAG) is not None and self._lacks_value(saved_text, cell_type, value):
            return UNCOMPUTED
        if isinstance(value, str):
            return _unescaped(value)
        # openpyxl makes a date of a duration of more than a day, if its format is one for times of day.
        if isinstance(value, datetime) and cell_type != "d" and saved_text and _shows_no_date(sheet, cell):
            days = float(saved_text)
            if days < _LONGEST_DURATION:
                return timedelta(milliseconds=round(days * 86_400_000))
        return value

    def _lacks_value(self, saved_text: str | None, cell_type: str | None, value: object) -> bool:
        """Return whether a formula was never calculated. Programs then save nothing, or a placeholder of 0."""
        if self._never_calculated:
            return value is None or saved_text in ("0", "0.0")
        result_is_empty_text = cell_type == "str" and saved_text == ""
        return value is None and not result_is_empty_text


def _shows_no_date(sheet: "ReadOnlyWorksheet", cell: dict[str, object]) -> bool:
    """Return whether a cell's number format shows a time of day without a day or a year."""
    from openpyxl.cell.read_only import ReadOnlyCell

    # Quoted text and bracketed locales or colours may hold any letters, so they are removed first.
    pattern = re.sub(r'\[\$.*?\]|".*?"', "", ReadOnlyCell(sheet, **cell).number_format.lower())
    return ":" in pattern and not re.search("[dy]", re.sub(r"\[.*?\]", "", pattern))


def _unescaped(text: str) -> str:
    """Replace escapes such as `_x000D_` by the UTF-16 units that they stand for."""
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _as_text(value: object, decimal: str | None) -> str:
    """Write a cell's value as the text that a CSV file would hold."""
    if isinstance(value, float):
        # A number in a workbook is never ambiguous, so 1.234 is written as 1.2340, which cannot be read as 1234.
        text = f"{value!r}0" if AMBIGUOUS_NUMBER.fullmatch(repr(value)) else repr(value)
        return text.replace(".", decimal or ".")
    if isinstance(value, timedelta):
        hours, rest = divmod(abs(value), timedelta(hours=1))
        text = f"{'-' if value.days < 0 else ''}{hours}:{rest.seconds // 60:02}:{rest.seconds % 60:02}"
        return f"{text}.{rest.microseconds:06}".rstrip("0") if rest.microseconds else text
    if isinstance(value, datetime | time) and value.microsecond:
        return str(value).rstrip("0")
    return str(value)
