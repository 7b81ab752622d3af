import zipfile
from contextlib import ExitStack
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from regentheory import InputError
from regentheory.readers.tables.cells import UNCOMPUTED
from regentheory.readers.tables.workbook import Workbook


@pytest.fixture
def read(write):
    """Save rows, replace text in the workbook's XML, and read them back."""

    def rows_of(rows, merges=(), changes=None):
        path = write({"S": rows})
        ranges = "".join(f'<mergeCell ref="{name}"/>' for name in merges)
        changes = {"</sheetData>": f"</sheetData><mergeCells>{ranges}</mergeCells>"} | (changes or {})
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode().replace(" />", "/>") for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in parts.items():
                for old, new in changes.items():
                    text = text.replace("<v></v>", "<v/>").replace(old, new)
                archive.writestr(name, text)
        with ExitStack() as stack:
            book = Workbook(path, stack)
            found = list(book.rows("S", None))
            assert list(book.rows("S", None)) == found
            return dict(found)

    return rows_of


def test_rows_are_sparse(read):
    rows = [[], [None, "a", None, 0.5, " "], [], [0]]
    assert read(rows, changes={"</row>": '<c r="XFD9" s="0"/></row>'}) == {2: ["", "a", "", "0.5"], 4: ["0"]}


@pytest.mark.parametrize(
    ("saved", "calculated", "right"),
    [("", False, UNCOMPUTED), ("", True, UNCOMPUTED), ("0", False, UNCOMPUTED), ("0", True, "0"), ("2", False, "2")],
)
def test_formulas(read, saved, calculated, right):
    changes = {"<v/>": f"<v>{saved}</v>"} | ({' fullCalcOnLoad="1"': ""} if calculated else {})
    assert read([["=1-1"]], changes=changes) == {1: [right]}


def test_merged_cells(read):
    rows = [["Title"], [], ["up", "a", 0.25], [None, "b"], [], [], [7], ["down"]]
    assert read(rows, ["A1:XFD2", "A3:A5", "C3:D4", "A7:B7", "A8:A9", "F20:XFD1048576"]) == {
        1: ["Title"],
        3: ["up", "a", "0.25", "0.25"],
        4: ["up", "b", "0.25", "0.25"],
        5: ["up"],
        7: ["7", "7"],
        8: ["down"],
        9: ["down"],
    }
    with pytest.raises(InputError, match="B1:XFD1048576 covers too many"):
        read([["a", 1]], ["B1:XFD1048576"])


def test_escapes_dates_and_durations(read):
    cells = {
        "up_x000D_": "up\r",
        "_xD83D__xDE00_": "😀",
        date(2024, 3, 1): "2024-03-01 00:00:00",
        datetime(2024, 3, 1, 8, 5, 0, 250_000): "2024-03-01 08:05:00.25",
        time(8, 5): "08:05:00",
        timedelta(hours=30, seconds=1.5): "30:00:01.5",
        timedelta(minutes=-90): "-1:30:00",
    }
    assert read([list(cells)]) == {1: list(cells.values())}


def test_hidden_sheets_and_long_times_shown_as_times_of_day(tmp_path):
    book = openpyxl.Workbook()
    book.active.cell(1, 1, 1.25).number_format = "h:mm"
    book.create_sheet("Old").sheet_state = "hidden"
    book.save(tmp_path / "book.xlsx")
    with ExitStack() as stack:
        book = Workbook(tmp_path / "book.xlsx", stack)
        assert (book.titles(None), book.all_titles) == (["Sheet"], ["Sheet", "Old"])
        assert list(book.rows("Sheet", None)) == [(1, ["30:00:00"])]
