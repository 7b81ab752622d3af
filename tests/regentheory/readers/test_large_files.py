"""The short cuts for large files agree with the plain way to read the same text."""

import csv
import random
from collections import defaultdict

import numpy as np
import pyarrow as pa
import pytest

import regentheory as rt
from regentheory.readers import Log, TableOptions, contents
from regentheory.readers.tables import clocks, delimited, scanning
from regentheory.readers.tables.arrow import cut
from regentheory.readers.tables.cells import Spelling
from regentheory.readers.tables.scanning import MOST_CODES

KINDS = [
    ["0", "7", "a"],
    ["", " ", " a", "up ", "é", "éééé", "12345678", "12345679"],
    ["123456789", "123456780", "023456789", "\t", "x", "a" * 70, "a" * 69 + "b"],
    ["0.1", "-2e-3", "1.0380607850702253", "17", "-0.5", "NA", ""],
    ['"a,b"', '""', "c", '"say ""so"""', '" "', '"x' + "," * 80 + '"'],
]


def columns_of(text, width=1, separator=","):
    return cut(text.encode(), separator, width, defaultdict(set), True)[0].columns


def agrees(column, cells):
    distinct, codes = column.coded()
    assert column.texts() == [distinct[code] for code in codes] == cells
    assert distinct == list(dict.fromkeys(cells))
    assert column.blank().tolist() == [not cell for cell in cells]
    numbers = [float(cell) if cell[:1] in [*"-0123456789"] else np.nan for cell in cells]
    np.testing.assert_array_equal(column.plain_floats(), numbers)


@pytest.mark.parametrize("width", [1, 2, 3])
def test_cells_are_those_of_the_csv_module(width):
    rng = random.Random(width)
    for _ in range(40):
        kinds = rng.choices(KINDS, k=width)
        lines = [",".join(map(rng.choice, kinds)) or "z" for _ in range(rng.randint(1, 20))] + [",".join("1" * width)]
        columns = columns_of("".join(line + rng.choice(["\n", "\r\n", "\r\r\n", "\n\n"]) for line in lines), width)
        for column, cells in zip(columns, zip(*csv.reader(lines), strict=True), strict=True):
            cells = [cell.strip() for cell in cells]
            agrees(column, cells)
            for rows in (slice(1, None), slice(0), slice(None, None, -1), np.array([0, len(cells) - 1, 0])):
                agrees(column.take(rows), np.array(cells, object)[rows].tolist())


@pytest.mark.parametrize("separator", [",", " ", "\t", "|"])
def test_any_text_is_cut_as_a_small_file_is_or_not_at_all(separator):
    rng, accepted = random.Random(1), 0
    pieces = [
        "a",
        "1",
        "-1",
        " ",
        '"',
        '"b"',
        "(",
        ")",
        "(0",
        "2]",
        "# ",
        "---",
        "\f",
        "\n",
        "\r",
        "\r\n",
        *[separator] * 3,
    ]
    for _ in range(4_000):
        raw = "".join(rng.choices(pieces, k=rng.randint(1, 7))) * rng.choice([1, 1, 12]) + "\n"
        for width in (1, 2, 3):
            if (found := cut(raw.encode(), separator, width, defaultdict(set), True)) is not None:
                text = raw.replace("\r\n", "\n").replace("\r", "\n")
                plain = delimited._uneven_batch("file", 0, delimited._uncommented(text), separator)
                quick, slow = ([[cell.strip() for cell in row] for row in batch.texts()] for batch in (found[0], plain))
                assert (quick, found[0].lines.tolist(), found[1]) == (slow, plain.lines.tolist(), text.count("\n")), raw
                accepted += 1
    assert accepted > 500


@pytest.mark.parametrize("mark", ".,")
def test_decimals_are_rounded_as_python_rounds_them(mark):
    rng = random.Random(2)
    for most in (3, 15, 16, 17, 25):
        wholes = ["".join(rng.choices("0123456789", k=rng.randint(most - 2, most))) for _ in range(2_000)]
        cells = [rng.choice(["", "-"]) + whole[: (k := rng.randint(1, most))] + "." + whole[k:] for whole in wholes]
        (column,) = columns_of("\n".join(cells).replace(".", mark) + "\n", separator=";")
        assert column.plain_floats(mark).tobytes() == np.array([*map(float, cells)]).tobytes()


@pytest.mark.parametrize(("cell", "mark"), [("1.5", ","), ("1,5", "."), ("1.2.3", "."), (".", "."), ("1e999", ".")])
def test_other_numbers_are_left_to_the_plain_reader(cell, mark):
    assert columns_of(f"1\n{cell}\n", separator=";")[0].plain_floats(mark) is None


def test_a_space_of_any_script_is_blank():
    assert columns_of("\u2003\né\n\u3000\n\u2014\n\u2003a\n")[0].blank().tolist() == [True, False, True, False, False]


@pytest.mark.parametrize("count", [MOST_CODES, MOST_CODES + 1])
def test_many_distinct_cells(count):
    cells = [f"state number {k % count}" for k in range(3 * count)]
    agrees(columns_of("\n".join(cells) + "\n")[0], cells)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("block", [1, 7, 999, 1001])
def test_blocks_end_where_lines_do(tmp_path, monkeypatch, end, block):
    monkeypatch.setattr(contents, "BLOCK", block)
    lines = ["é" * (k * 37 % 1100) for k in range(60)]
    (tmp_path / "file").write_bytes(end.join(lines).encode())
    blocks = list(contents.text_blocks(tmp_path / "file"))
    assert "".join(text for _, text in blocks) == "\n".join(lines) + "\n"
    assert [lines[line - 1] for line, _ in blocks] == [text.partition("\n")[0] for _, text in blocks]
    assert len(blocks) > 10


def test_a_line_past_the_limit_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(contents, "BLOCK", 10)
    monkeypatch.setattr(contents, "LONGEST_LINE", 5_000)
    (tmp_path / "file").write_text("a\nb\n" + "c" * 6_000 + "\n")
    with pytest.raises(rt.InputError, match="line 3: the line is longer than the limit"):
        list(contents.text_blocks(tmp_path / "file"))


@pytest.mark.parametrize(
    ("text", "needs_none"),
    [("défaut", True), ("故障", True), ("de\u0301faut", False), ("a\xa0b", False), ("a\0", False)],
)
def test_text_that_must_be_decoded(text, needs_none):
    assert contents.needs_no_decoding(text.encode()) is needs_none
    assert not contents.needs_no_decoding("é".encode("cp1252"))


@pytest.mark.parametrize(
    "form", ["{d}.03.2026 {h}:{m}:{s}", "3/{d}/26 {h}:{m} PM", "[{d}/Mar/2026:{h}:{m}:{s}.{s}5 +01]"]
)
def test_clocks_by_their_position_are_those_of_the_pattern(form):
    rng = random.Random(3)
    cells = [form.format(d=10 + k // 50, **{part: f"{rng.randrange(60):02}" for part in "hms"}) for k in range(200)]
    quick, plain = clocks._by_position(pa.array(cells)[1:]), clocks._by_pattern(pa.array(cells[1:]))
    assert quick.sides == plain.sides
    np.testing.assert_array_equal(quick[1:], plain[1:])
    for odd in (cells[0].replace(":", ";"), cells[0][1:] + " ", "NA"):
        assert clocks._by_position(pa.array([*cells, odd])) is None


@pytest.mark.parametrize("text", ["a,b,c", "a,b,c\nd,e,f,"])
def test_a_last_line_without_an_end_stays_within_bounds(monkeypatch, text):
    find_cells = scanning.find_cells

    def watched(letters, separator, has_comments, bounds, lines):
        memory = np.full(bounds.size + 20, -7, np.int32)
        found = find_cells(letters, separator, has_comments, memory[: bounds.size].reshape(bounds.shape), lines)
        assert (memory[bounds.size :] == -7).all()
        return found

    monkeypatch.setattr(scanning, "find_cells", watched)
    assert cut(text.encode(), ",", 3, defaultdict(set), True) is None


def read_in_blocks(path, block, monkeypatch, **options):
    """The states visited and the notes, by the large files' route."""
    monkeypatch.setattr(delimited, "LARGE_FILE", 0)
    monkeypatch.setattr(contents, "BLOCK", block)
    log = Log(path, TableOptions(**options))
    return [rows.labels[code] for rows in log for code in rows.codes[rows.entered]], log.account.notes


@pytest.mark.parametrize("block", [200, 230, 310])
def test_cells_that_span_lines_may_span_every_block(tmp_path, monkeypatch, block):
    rows = "".join(f'{k % 3},"one\ntwo ""2""\nthree\nfour"\n' for k in range(90))
    (tmp_path / "log.csv").write_text("state,remark\n" + rows)
    assert read_in_blocks(tmp_path / "log.csv", block, monkeypatch)[0] == [0, 1, 2] * 30
    (tmp_path / "log.csv").write_text("state,remark\n" + rows + "1,a,b\n")
    with pytest.raises(rt.InputError, match="line 362: the row has 3 cell"):
        read_in_blocks(tmp_path / "log.csv", block, monkeypatch)


def test_a_foot_is_left_out_wherever_the_last_block_begins(tmp_path, monkeypatch):
    text = "state,reward\n" + "a,1\nb,2\n" * 20 + "Total,60\nEnd of report\n"
    (tmp_path / "log.csv").write_text(text)
    for block in range(len(text) - 32, len(text), 4):
        states, notes = read_in_blocks(tmp_path / "log.csv", block, monkeypatch)
        assert (states, len(notes)) == (["a", "b"] * 20, 2)


def test_the_first_gap_is_named_in_a_log_read_from_the_bottom_up(tmp_path, monkeypatch):
    rows = "".join(f"{200 - k},{'NA' if k % 50 == 8 else k % 2}\n" for k in range(200))
    (tmp_path / "log.csv").write_text("time,state\n" + rows)
    assert "the first on line 10." in "".join(read_in_blocks(tmp_path / "log.csv", 200, monkeypatch)[1])


def test_a_stray_quotation_mark_parts_no_later_cell(tmp_path, monkeypatch):
    (tmp_path / "log.csv").write_text('state,remark\n0,5" pipe\n' + "1,ok\n" * 50 + '2,"a\nb"\n' + "1,ok\n" * 50)
    assert read_in_blocks(tmp_path / "log.csv", 200, monkeypatch)[0] == [0, *[1] * 50, 2, *[1] * 50]


def test_whole_numbers_and_words_need_no_decimal_mark():
    def floats(text):
        return Spelling(None, ";").floats(columns_of(text, separator=";")[0], lambda k: f"row {k}")

    np.testing.assert_array_equal(floats("7\nTRUE\n-12\nfalse\nNA\nTRUE\n"), [7, 1, -12, 0, np.nan, 1])
    with pytest.raises(rt.InputError, match=r"row 4: .* not 'oops'"):
        floats("7\nTRUE\nTRUE\nNA\noops\nbad\noops\n")
    with pytest.raises(rt.InputError, match=r"row 1: .* thousands separator"):
        floats("7\n1.234\n")


def test_undecoded_bytes_are_read_as_cp1252(tmp_path):
    (tmp_path / "file").write_bytes("läuft € Störung ä ".encode("cp1252") + "运行\n".encode())
    assert contents.opening(tmp_path / "file", None) == "läuft € Störung ä 运行\n"


@pytest.mark.parametrize("origin", [1_700_000_000_000_000_001, 2**63 - 400, 2**64])
def test_nanoseconds_keep_their_last_digit(tmp_path, monkeypatch, origin):
    (tmp_path / "log.csv").write_text("time,state\n" + "".join(f"{origin + k * k},{k % 2}\n" for k in range(40)))
    monkeypatch.setattr(delimited, "LARGE_FILE", 0)
    monkeypatch.setattr(contents, "BLOCK", 100)
    durations = [rows.duration for rows in Log(tmp_path / "log.csv", TableOptions())]
    assert np.concatenate(durations).tolist() == [*range(1, 78, 2)]
