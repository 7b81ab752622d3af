"""Dates, clocks and spans, against Python's own calendar."""

import subprocess
import sys
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pytest

from regentheory.errors import InputError, Notice
from regentheory.readers.tables.times import Dates, heading_unit, spans, time_kind

HOUR, DAY = 3600, 86400
BERLIN = "Europe/Berlin"


def place(k):
    return f"log, line {k + 2}"


def read(texts, order=None, zone=None, in_order=False, size=1000):
    dates = Dates(order, zone)
    chunks = [texts[k : k + size] for k in range(0, len(texts), size)]
    dates.settle(iter(chunks), "log", in_order)
    first, second = (np.concatenate([dates.seconds(chunk, place) for chunk in chunks]) for _ in range(2))
    np.testing.assert_array_equal(first, second)
    return first.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-17T20:30",
        "2026/3/17 20:30:00",
        "17.03.2026 20:30",
        "17.3.26, 20:30 Uhr",
        "17/03/2026 20h30",
        "3/17/26 8:30 PM",
        "2026年3月17日 20時30分",
        "2026年3月17日 下午8:30",
        "2026. 3. 17. 20:30",
        "Tue Mar 17 20:30:00 2026",
        "17-MAR-26 20:30",
        "Tuesday, March 17th, 2026 at 8:30 p.m.",
        "Di, 17. März 2026 20:30",
        "mardi 17 mars 2026 à 20:30",
        "17mar2026:20:30:00",
        "mar, 17 de marzo de 2026 20:30",
        "17 mrt. 2026 20:30",
        "terça-feira, 17 de março de 2026 às 20:30",
        "20260317203000",
        "20260317T2030",
        "2026-03-17 20:30:00,000",
        "20:30 17/03/2026",
        "17.3.2026 20.30.00",
        "2026-W12-2 20:30",
    ],
)
def test_spellings_of_one_time(text):
    assert time_kind([text], compact=True) == "date"
    assert read(["2026-03-01", text]) == [0, 16 * DAY + 20.5 * HOUR]


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-17T21:30:00+01:00",
        "2026-03-17 15:00-0530",
        "[17/Mar/2026:13:30:00 -0700]",
        "Tue Mar 17 16:30:00 EDT 2026",
        "Tue, 17 Mar 2026 20:30:00 GMT",
        "17.03.2026 21:30 MEZ",
        "Tue Mar 17 2026 21:30:00 GMT+0100 (Central European Time)",
        "2026-03-17T21:30+01:00[Europe/Berlin]",
        "20260317T203000Z",
        "2026-03-17 21:30:00 +0100 CET",
    ],
)
def test_offsets(text):
    assert time_kind([text]) == "date"
    assert read(["2026-03-17T00:00:00Z", text]) == [0, 20.5 * HOUR]


@pytest.mark.parametrize("pair", ["2026-01 2026-04", "2026Q1 2026-Q2", "01/2026 04/2026", "Jan-2026 2026年4月"])
def test_months_and_quarters(pair):
    assert time_kind(pair.split()) == "date"
    assert read(pair.split()) == [0, 90 * DAY]


@pytest.mark.parametrize("layout", ["%Y-%m-%d %H:%M:%S.%f", "%m/%d/%y %I:%M:%S.%f %p", "%d %B %Y %H:%M:%S,%f"])
def test_round_trip(layout):
    steps = np.random.default_rng(1).integers(0, 10**12, 200).cumsum()
    moments = [datetime(1998, 12, 25) + timedelta(microseconds=int(step)) for step in steps]
    expected = [(moment - moments[0]).total_seconds() for moment in moments]
    assert read([moment.strftime(layout) for moment in moments], size=64) == pytest.approx(expected, rel=1e-15)


def test_missing_cells_and_nanoseconds():
    texts = ["NA", "2026-03-02 08:00:00.000000001", "", "2026-03-02 08:00:00.000000004", "9999-12-31", "-"]
    expected = [np.nan, 0, np.nan, 3e-9, np.nan, np.nan]
    np.testing.assert_array_equal(read(texts), expected)
    np.testing.assert_array_equal(Dates(None, None).seconds(pa.array([*texts[:4], None]), place), expected[:5])
    typed = np.array(["NaT", "2026-03-02", "2026-03-04", "9999-12-31"], "datetime64[D]")
    np.testing.assert_array_equal(Dates(None, None).of_datetimes(typed, False, place), [np.nan, 0, 2 * DAY, np.nan])


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["2026-03-02", "2026-02-30"], "line 3: '2026-02-30' is not a date"),
        (["2026-03-02", "2026-03-02 25:00"], "line 3.*not a date"),
        (["2026-03-02", "soon"], "line 3.*not a date"),
        (["Mar  2 08:00:00"], "no year"),
        (["2026-03-02 08:00 CST"], "'CST'.*time_zone"),
        (["2026-03-02 08:00", "2026-03-02 09:00Z"], "line 3.*time_zone"),
        (["13/03/2026", "03/14/2026"], "'03/14/2026' cannot be read day first, as '13/03/2026'"),
        (["02/03/2026", "03/03/2026"], '\'02/03/2026\'.*date_order="dmy".*date_order="mdy"'),
        (["26-03-02", "26-03-03"], 'date_order="ymd"'),
        (["03.25.2026"], "date_order"),
    ],
)
def test_refusals(texts, message):
    with pytest.raises(InputError, match=message):
        read(texts, in_order=True)


def test_order_of_day_and_month():
    assert read(["02/03/2026", "03/03/2026", "13/03/2026"], size=1) == [0, DAY, 11 * DAY]
    assert read(["02/03/2026", "03/03/2026"], order="mdy") == [0, 28 * DAY]
    assert read(["02.03.2026", "03.03.2026"]) == read(["02.03.26", "03.03.26"]) == [0, DAY]
    assert read(["26-03-02", "26-03-03"], order="ymd") == [0, DAY]
    assert read(["02/03/26 8:00", "02/03/26 9:00"]) == [0, HOUR]
    with pytest.warns(Notice, match="day first"):
        assert read(["12/03/2026", "01/04/2026"], in_order=True) == [0, 20 * DAY]
    with pytest.raises(InputError, match="date_order"):
        read(["12/03/2026", "01/04/2026"])


def test_an_order_left_open_is_not_guessed_for_another_column():
    dates = Dates(None, None)
    assert dates.settle([["02/03/2026"]], "log", True) is None
    dates.seconds(["02/03/2026"], place)
    with pytest.raises(InputError, match="date_order"):
        dates.seconds(["03/03/2026"], place)
    assert dates.seconds(["02/13/2026"], place).tolist() == [10 * DAY]


@pytest.mark.parametrize(("first", "words"), [("2026-03-02", None), ("03/13/2026", "month first")])
def test_settling_reads_no_more_than_it_needs(first, words):
    blocks = iter([[first], ["left"]])
    assert Dates(None, None).settle(blocks, "log", True) == words
    assert list(blocks) == [["left"]]


@pytest.mark.parametrize(("minutes", "size"), [(60, 100), (60, 3), (20, 100), (20, 5), (20, 8), (-20, 100)])
@pytest.mark.parametrize("day", [(2026, 3, 29), (2026, 10, 25), (2045, 10, 29)])
def test_changes_of_clock(day, minutes, size):
    start = datetime(*day, 1, tzinfo=UTC) - timedelta(minutes=180 * int(np.sign(minutes)))
    local = [(start + timedelta(minutes=minutes * k)).astimezone(ZoneInfo(BERLIN)) for k in range(20)]
    texts = [f"{moment:%Y-%m-%d %H:%M}" for moment in local]
    assert read(texts, zone=BERLIN, size=size) == [60 * minutes * k for k in range(20)]


def test_zones():
    assert read(["2026-03-02 08:00", "2026-03-02 08:00Z"], zone=BERLIN) == [0, HOUR]
    assert read(["2026-03-02 08:00 CST", "2026-03-02 15:00Z"], zone="America/Chicago") == [0, HOUR]
    for text, message in [("2026-03-29 02:30", "does not exist"), ("2026-10-25 02:30", "came twice")]:
        with pytest.raises(InputError, match=f"line 3.*{message}"):
            read(["2026-01-01 00:00", text, "2026-12-01 00:00"], zone=BERLIN)
    with pytest.raises(InputError, match="no time zone"):
        Dates(None, "Europe")


@pytest.mark.parametrize(
    ("texts", "unit", "steps"),
    [
        ("2026-01-15 2026-02-15 2026-04-15", "month", [1, 2]),
        ("2026-01-31 2026-02-28 2026-03-31 2026-04-30", "month", [1, 1, 1]),
        ("2026-03-01T00:00+01:00 2026-04-01T00:00+02:00", "month", [1]),
        ("2026-03-28T00:00+01:00 2026-03-29T00:00+01:00 2026-03-30T00:00+02:00", "day", [1, 1]),
        ("2026-03-02T08:00 2026-03-02T09:00", None, None),
        ("2026-03-02T08:00 2026-03-03T08:30", None, None),
    ],
)
def test_calendar_steps(texts, unit, steps):
    dates = Dates(None, None)
    found = dates.calendar_steps(dates.seconds(texts.split(), place))
    assert (found and (np.diff(found[0]).tolist(), found[1])) == (unit and (steps, unit))


def test_calendar_steps_keep_their_unit():
    dates = Dates(None, BERLIN)
    first = dates.calendar_steps(dates.seconds(["2026-03-02", "2026-03-03"], place))
    later = dates.calendar_steps(dates.seconds(["2026-04-02"], place))
    assert (later[0][0] - first[0][0], later[1]) == (31, "day")


@pytest.mark.parametrize(
    "text",
    [
        "1:30",
        "01:30:00.0",
        "1:30 AM",
        "90 min",
        "1.5h",
        "1,5 Std.",
        "1h30m",
        "1h30",
        "0 days 01:30:00",
        "PT1H30M",
        "1 hour and 30 minutes",
    ],
)
def test_spans(text):
    assert time_kind([text, "NA"]) == ("clock" if text[:4] in ("1:30", "01:3") else "span")
    np.testing.assert_array_equal(spans([text, "NA", text], place), [5400, np.nan, 5400])


def test_long_and_bad_spans():
    texts = ["1 day, 2:00:00", "26:00", "12:00 AM", "-1 days +23:00:00", "250ms", "0:00:00.1"]
    assert spans(texts, place).tolist() == [26 * HOUR, 26 * HOUR, 0, -HOUR, 0.25, 0.1]
    for text in ("1:75", "3 months", "P1M", "1,500 s", "5"):
        with pytest.raises(InputError, match="line 4"):
            spans(["1:00", "1:00", text], place)


@pytest.mark.parametrize(
    "sample",
    [
        "1 2.5",
        "1.2.3 1.10.12 3.11.7",
        "1/2 3/4 1/2000",
        "1-3 4-6",
        "May June",
        "20260302",
        "up down",
        "",
        "2026.03",
    ],
)
def test_what_is_not_a_time(sample):
    assert time_kind(sample.split()) is None


def test_numbers_import_no_library():
    code = (
        "import sys; from regentheory.readers.tables.times import time_kind; time_kind(['1', '2.5']);"
        "print({'pyarrow', 'dateutil'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_units_in_headings():
    expected = {
        "Time (s)": "seconds",
        "duration_min": "minutes",
        "Dauer [Std]": "hours",
        "hours": "hours",
        "durée en jours": "days",
        "timeMs": "milliseconds",
        "t/µs": "microseconds",
        "day(s)": "days",
        **dict.fromkeys(["time", "min_time", "cost per hour", "length_std_error", "s", "speed (km/h)", "day of week"]),
    }
    assert {heading: heading_unit(heading) for heading in expected} == expected
