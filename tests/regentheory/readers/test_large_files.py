"""A large file, which PyArrow parses in blocks, is read as the same text would be in a small file."""

import csv
import random

import numpy as np
import pyarrow as pa
import pytest

import regentheory as rt
from regentheory.readers import Log, TableOptions, contents
from regentheory.readers.tables import arrow, clocks, delimited
from regentheory.readers.tables.cells import Spelling
from regentheory.readers.tables.columns import TextColumn

KINDS = [
    ["0", "7", "10"],
    ["0", "07", "a"],
    ["", " a", "up ", "é", "éééé", "12345678", "12345679"],
    ["123456789", "123456780", "023456789", "\t", "x", "a" * 70, "a" * 69 + "b"],
    ["0.1", "-2e-3", "1.0380607850702253", "17", "-0.5", "NA", ""],
    ['"a,b"', '""', "c", '"say""so"""', '"x' + "," * 80 + '"'],
]


def columns_of(text, width=1, separator=","):
    return arrow.parse_block(text, 1, separator, width).columns


def agrees(column, cells):
    distinct, codes = column.coded()
    assert column.texts() == [distinct[code] for code in codes] == cells
    assert distinct == list(dict.fromkeys(cells))
    assert column.blank().tolist() == [not cell for cell in cells]
    assert np.array_equal(column.whole_numbers(), TextColumn(cells).whole_numbers()) or not cells
    if (floats := column.plain_floats()) is not None:
        np.testing.assert_array_equal(floats, [float(c) if c[:1] in [*"-0123456789"] else np.nan for c in cells])


@pytest.mark.parametrize("width", [1, 2, 3])
def test_cells_are_those_of_the_csv_module(width):
    rng = random.Random(width)
    for _ in range(40):
        kinds = rng.choices(KINDS, k=width)
        lines = [",".join(map(rng.choice, kinds)) or "z" for _ in range(rng.randint(1, 20))] + [",".join("1" * width)]
        text = "".join(line + rng.choice(["\n", "\n\n"]) for line in lines)
        columns = columns_of(text, width)
        for column, cells in zip(columns, zip(*csv.reader(lines), strict=True), strict=True):
            cells = [cell.strip() for cell in cells]
            agrees(column, cells)
            for rows in (slice(1, None), slice(0), slice(None, None, -1), np.array([0, len(cells) - 1, 0])):
                agrees(column.take(rows), np.array(cells, object)[rows].tolist())


@pytest.mark.parametrize("separator", [",", " ", "\t", "|", "\0"])
@pytest.mark.slow
def test_arrow_cuts_any_text_as_the_csv_module_does_or_not_at_all(separator):
    rng, accepted = random.Random(1), 0
    pieces = [
        "a",
        "1",
        "é",
        " ",
        '"',
        '"b"',
        "(",
        ")",
        "(0",
        "2]",
        "\\",
        "\f",
        "\n",
        *[separator.strip("\0") or ","] * 3,
    ]
    for _ in range(1_500):
        raw = "".join(rng.choices(pieces, k=rng.randint(1, 7))) * rng.choice([1, 1, 12]) + "\n"
        text = delimited._as_standard_csv(raw, separator)
        width = len(delimited._first_row(text, separator))
        if width and (found := arrow.parse_block(text, 5, separator, width)) is not None:
            plain, unfinished = delimited._parse_with_csv(text, 5, separator)
            cells = [[cell.strip() for cell in row] for row in plain.texts()]
            assert (found.texts(), found.lines.tolist(), None) == (cells, plain.lines.tolist(), unfinished), raw
            accepted += 1
    assert accepted > 500


def messy_log(rng):
    """A log in a random convention, with gaps, comments and awkward remarks. One in four has a fault."""
    separator = rng.choice(",;\t|")
    rewards = rng.choice([["0.5", "2", "1.234", "1e-3"], ['"0,5"', '"1,234"', "7"], ['"1,234"'] * 30 + ['"2,500.5"']])
    states = rng.choice([["0", "1", "2"], ["up", " down", '"wörn out"', "NA"], ["(0,1)", "(1,0)"]])
    if "(" in states[0]:
        rewards, remarks = ["1", "2.5"], ["ok", ""]
    else:
        remarks = ["ok"] * rng.choice([3, 60]) + ["", '5" pipe', '"two\nlines"', '"say ""so"""', f'"a{separator}b"']
    lines = [separator.join(["time", "state", "reward", "remark"])]
    for time in range(1, 80):
        lines.append(separator.join([str(3 * time), rng.choice(states), rng.choice(rewards), rng.choice(remarks)]))
        if rng.random() < 0.04:
            lines.append(rng.choice(["", "# a comment", separator * 3]))
    if rng.random() < 0.25:
        fault = rng.choice([["999", states[0], "oops", ""], ["999", states[0], "1e-400", ""], [*"12345"]])
        lines.append(separator.join(fault))
    return rng.choice(["\n", "\r\n"]).join(lines) + rng.choice(["", "\n"]), separator


def outcome(path, separator):
    """Every step of a log, or the message with which it is refused."""
    try:
        log = Log(path, TableOptions(separator=separator))
        chunks = list(log)
    except rt.InputError as error:
        return str(error)
    states = [rows.labels[code] for rows in chunks for code in rows.codes[rows.entered]]
    steps = [(rows.duration[rows.continued], rows.values["reward"][rows.entered]) for rows in chunks]
    numbers = [np.concatenate(parts).tolist() for parts in zip(*steps, strict=True)]
    return states, numbers, sorted(log.account.notes)


@pytest.mark.slow
def test_a_messy_log_is_read_alike_as_a_small_file_and_in_blocks(tmp_path, monkeypatch):
    rng, path, refused = random.Random(5), tmp_path / "log.csv", 0
    for _ in range(60):
        text, separator = messy_log(rng)
        path.write_bytes(text.encode())
        small = outcome(path, separator)
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "LARGE_FILE", 0)
            patch.setattr(contents, "BLOCK", rng.randint(60, 400))
            assert outcome(path, separator) == small, text
        refused += isinstance(small, str)
    assert 5 < refused < 30


def rewards_in_blocks(tmp_path, monkeypatch, cells):
    (tmp_path / "log.csv").write_text("state,reward\n" + "".join(f'{k % 2},"{c}"\n' for k, c in enumerate(cells)))
    monkeypatch.setattr(delimited, "LARGE_FILE", 0)
    monkeypatch.setattr(contents, "BLOCK", 5_000)
    return np.concatenate([rows.values["reward"] for rows in Log(tmp_path / "log.csv", TableOptions())])


@pytest.mark.parametrize(("last", "first"), [("0,5", 1.234), ("2,500.5", 1234), ("0.5", 1234)])
def test_a_later_block_settles_the_decimal_mark(tmp_path, monkeypatch, last, first):
    assert rewards_in_blocks(tmp_path, monkeypatch, ["1,234"] * 5_000 + [last, "1"])[0] == first


def test_a_late_decimal_comma_does_not_leave_earlier_points_decimal(tmp_path, monkeypatch):
    with pytest.raises(rt.InputError, match=r"'1\.234' may have a decimal mark or a thousands separator"):
        rewards_in_blocks(tmp_path, monkeypatch, ["1.234"] * 5_000 + ["2.500,5", "1"])


def test_a_stray_quote_beside_a_cell_that_spans_blocks(tmp_path, monkeypatch):
    (tmp_path / "log.csv").write_text("state,remark\n" + '0,5" pipe\n1,"a\nb\nc"\n' * 20)
    for block in range(20, 40):
        assert read_in_blocks(tmp_path / "log.csv", block, monkeypatch)[0] == [0, 1] * 20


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
    values = columns_of(f"1\n{cell}\n", separator=";")[0].plain_floats(mark)
    assert values is None or np.isnan(values[1])


def test_a_space_of_any_script_is_blank():
    assert columns_of("\u2003\né\n\u3000\n\u2014\n\u2003a\n")[0].blank().tolist() == [True, False, True, False, False]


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
