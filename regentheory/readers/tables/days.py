"""Reading the calendar day and the time zone of a timestamp, in the usual formats and European languages.

`clocks.py` removes the time of day from each cell, and `read_day` reads the text that stood before and after it. A day
such as 02/03/26 has one reading for each order of day, month and year, and `dates.py` chooses among those.
"""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pyarrow as pa

Texts: TypeAlias = "list[str] | pa.Array"

# The ways to say that a time is not known, in lower case.
MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-"})
# The values of the option `date_order`, with their descriptions.
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Days are counted from this one.
EPOCH = date(1970, 1, 1).toordinal()

# A time of day with the text before and after it. This pattern and the next ones must suit both Python and Arrow.
CLOCK = r"^(?P<before>|.*?\D)(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,](?P<f>\d+))?)?(?P<after>|[^:\d].*)$"
# Substitutions that bring other times of day into that form. Each has an example above it.
REWRITINGS = (
    # 20260302T083000
    (r"^(\d{8})[T_ -]?(\d\d)(\d\d)(\d\d)([.,]\d+)?(Z|[-+]\d\d:?\d\d)?$", r"\1 \2:\3:\4\5\6"),
    # 20260302T0830
    (r"^(\d{8})[T_ -]?(\d\d)(\d\d)(Z|[-+]\d\d:?\d\d)?$", r"\1 \2:\3\4"),
    # 2026-03-02T08
    (r"^(\d{4}-\d\d-\d\d)[T ](\d\d)(Z|[-+]\d\d:?\d\d)?$", r"\1 \2:00\3"),
    # 8時30分00秒
    (r"(\d) ?[時时시] ?(\d\d) ?[分분] ?(\d\d) ?[秒초]", r"\1:\2:\3"),
    # 8時30分 or 8h30
    (r"(\d) ?[時时시h] ?(\d\d) ?[分분]?$", r"\1:\2"),
    # 2.3.2026 8.30.00
    (r"(\d{4} \d{1,2})\.(\d\d)\.(\d\d)$", r"\1:\2:\3"),
    # 3/2/2026 8 PM
    (r"( \d{1,2}) ?([AaPp]\.?[Mm]\.?)$", r"\1:00 \2"),
)
# The names of each month, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre setiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
# The month of each name and abbreviation. "jui" is left out, as it begins both juin and juillet.
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_WEEKDAY_NAMES = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag samstag "
    "sonnabend sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miercoles jueves viernes "
    "sabado domingo lunedi martedi mercoledi giovedi venerdi sabato domenica maandag dinsdag woensdag donderdag "
    "vrijdag zaterdag zondag segunda terca quarta quinta sexta"
)
# The names and abbreviations of weekdays, which are passed over.
_WEEKDAYS = {name[:length] for name in _WEEKDAY_NAMES.split() for length in (2, 3, 4, 5, len(name))}
# Words and ordinal endings that carry no information, as in "the 2nd of March at".
_FILLERS = re.compile(
    r"\b(?:de|del|of|the|at|um|uhr|den|le|a las?|a|as|alle|om|feira|ore)\b|(?<=\d)(?:st|nd|rd|th|er|o)\b"
)
# The abbreviations of zones, by hours east of Greenwich. CST, BST and IST are absent, as each names several zones.
_ZONE_HOURS = {
    0: "z ut utc gmt wet",
    1: "cet mez west",
    2: "cest mesz eet sast",
    3: "eest msk",
    8: "awst hkt sgt",
    9: "jst kst",
    9.5: "acst",
    10: "aest",
    10.5: "acdt",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
    -4: "edt",
    -5: "est cdt",
    -6: "mdt",
    -7: "mst pdt",
    -8: "pst akdt",
    -9: "akst",
    -10: "hst",
}
# The offset in seconds for each abbreviation.
_ZONES = {name: int(3600 * hours) for hours, names in _ZONE_HOURS.items() for name in names.split()}
# What may follow a time of day: AM or PM, a zone's abbreviation, and an offset. Each part is optional.
_AFTER_CLOCK = re.compile(
    r"\s*(?:(?P<half>[ap])\.?\s?m\b\.?|uhr\b|h\b)?\s*(?P<zone>[a-z]{1,5}(?![a-z]))?\s*"
    r"(?:(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?(?!\d)(?:\s*(?:\(.*\)|\[.*\]|[a-z]{3,5}$))?)?"
)
# The words for AM and PM in Japanese, Chinese and Korean, which stand before the time of day.
_HALF_DAY_WORDS = {"午前": "a", "上午": "a", "오전": "a", "午後": "p", "下午": "p", "오후": "p"}


class Day(NamedTuple):
    """The parts of a timestamp other than its time of day."""

    # The days since 1970, under each order that can read the date. It is empty if the date has no year.
    readings: dict[str, int]
    # Whether the option `date_order` affects this date.
    ordered: bool = False
    # Whether the text could as well be a version number, a fraction or a label.
    doubtful: bool = False
    # "a" or "p" for a twelve-hour clock.
    half: str | None = None
    # The offset from UTC in seconds, if the text gives it.
    offset: int | None = None
    # An abbreviation that only the option `time_zone` can explain.
    unknown_zone: str | None = None


def folded(text: str) -> str:
    """Return the text in lower case and without accents."""
    if text.isascii():
        return text.lower()
    letters = (c for c in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(c))
    return unicodedata.normalize("NFC", "".join(letters)).replace("−", "-")


@lru_cache(maxsize=4096)
def read_day(before: str, after: str, customary: bool = True) -> Day | None:
    """Read the text before and after a time of day. Return None if it is not a date.

    If `customary` is set, which it is unless the user gave an order, the day comes first in 02.03.26 and 02-Mar-26.
    """
    if len(before) + len(after) > 120:
        return None
    before = folded(before)
    after = folded(after)
    # Web servers put the whole timestamp in brackets.
    if before.startswith("["):
        before = before[1:] if after else before.strip("[]")
        after = after.removesuffix("]")

    suffix = _AFTER_CLOCK.match(after)
    assert suffix is not None
    half = suffix["half"]
    zone = suffix["zone"]
    rest = after[suffix.end() :]
    # In "08:30 Mar 2 2026" the word after the time belongs to the date.
    if zone in _MONTHS or zone in _WEEKDAYS:
        zone = None
        rest = after[suffix.start("zone") :]

    offset = _ZONES.get(zone)
    if suffix["sign"]:
        # An offset may follow only a name of UTC, as in GMT+1.
        if zone and offset != 0:
            return None
        sign = -1 if suffix["sign"] == "-" else 1
        offset = sign * (3600 * int(suffix["hours"]) + 60 * int(suffix["minutes"] or 0))
    for word, meaning in _HALF_DAY_WORDS.items():
        if word in before:
            before = before.replace(word, "")
            half = meaning

    before = re.sub(r"(?<=\d)t$", "", before)  # ISO 8601 puts a T before the time.
    day = _calendar_day(f"{before} {rest}", customary)
    if day is None:
        return None
    return day._replace(half=half, offset=offset, unknown_zone=zone if offset is None else None)


def _calendar_day(text: str, customary: bool) -> Day | None:
    """Try each known format of a day, month, quarter or week. A period stands for its first day."""
    text = _without_fillers(text)

    # 2026-03-02
    if match := re.fullmatch(r"(\d{4})([-/.]\s?)(\d\d?)\2(\d\d?)\.?", text):
        may_be_version = match[2] == "." and len(text) < 10
        return _unambiguous_day(match[1], int(match[3]), int(match[4]), doubtful=may_be_version)
    # 02/03/2026 or 2.3.26
    if match := re.fullmatch(r"(\d\d?)([-/.]\s?)(\d\d?)\2(\d{4}|\d\d)\.?", text):
        return _day_in_any_order(match, customary)
    # 20260302
    if match := re.fullmatch(r"((?:1[89]|2[01]|99)\d\d)(\d\d)(\d\d)", text):
        return _unambiguous_day(match[1], int(match[2]), int(match[3]))

    year = r"(?P<year>(?:1[6-9]|2[01])\d\d)"
    # 2026-03 or 3/2026
    if match := re.fullmatch(year + r"[-/m](?P<n>\d\d?)", text) or re.fullmatch(r"(?P<n>\d\d?)[-/]" + year, text):
        may_be_fraction = len(text) < 7 and text[4] != "-"
        return _unambiguous_day(match["year"], int(match["n"]), 1, doubtful=may_be_fraction)
    # 2026-Q1 or Q1 2026
    if match := re.fullmatch(year + r"[- ]?q(?P<n>[1-4])", text) or re.fullmatch(r"q(?P<n>[1-4])[-/ ]?" + year, text):
        return _unambiguous_day(match["year"], 3 * int(match["n"]) - 2, 1)
    # 2026-W10 or 2026-W10-1
    if re.fullmatch(r"\d{4}-w\d\d(-\d)?", text):
        from dateutil.parser import isoparse

        try:
            return Day(dict.fromkeys(ORDERS, isoparse(text.upper()).toordinal() - EPOCH))
        except (ValueError, OverflowError):
            return None
    # 02/03, which has no year
    if re.fullmatch(r"\d\d?[-/.]\d\d?\.?", text):
        return Day({})
    return _day_with_month_name(text, customary)


def _without_fillers(text: str) -> str:
    """Remove the weekday and any filler words, and replace East Asian signs for year and month by hyphens."""
    text = _FILLERS.sub(" ", text).strip(" ,:_-@")
    text = re.sub(r"[日일]\s*(\(.*\))?$", "", text)
    text = re.sub(r"\s*[年月년월]\s*", "-", text).rstrip("- ")
    first_word = re.match(r"([a-z]+)[-\s.,]*", text)
    if first_word and first_word[1] in _WEEKDAYS:
        rest = text[first_word.end() :]
        # "mar" is March, unless a whole date follows it. Then it is Tuesday in a Romance language.
        if first_word[1] not in _MONTHS or len(re.findall(r"\d+|[a-z]+", rest)) == 3:
            return rest
    return text


def _day_in_any_order(match: re.Match[str], customary: bool) -> Day | None:
    """Read three numbers under each order of day, month and year that gives a valid date."""
    first, mark, second, third = match.groups()
    readings = {
        "dmy": _day_number(third, int(second), int(first)),
        "mdy": _day_number(third, int(first), int(second)),
    }
    if mark[0] == "." and customary:  # Dates with points customarily have the day first.
        readings["mdy"] = readings["dmy"]
    if len(first) == len(third) == 2:
        readings["ymd"] = _day_number(first, int(second), int(third))
    valid = {order: number for order, number in readings.items() if number is not None}
    may_be_version = mark != "/" and len(third) == 2 and len(match[0]) < 8
    return Day(valid, ordered=True, doubtful=may_be_version) if valid else None


def _day_with_month_name(text: str, customary: bool) -> Day | None:
    """Read a date such as "2 March 2026". The lengths of its numbers show which is the year."""
    words = re.findall(r"[a-z]+", text)
    numbers = re.findall(r"\d+", text)
    if len(words) != 1 or words[0] not in _MONTHS or re.search(r"[^-a-z\d\s.,/]", text):
        return None
    month = _MONTHS[words[0]]
    match [len(number) for number in numbers]:
        case [4] if 1600 <= int(numbers[0]) < 2200:
            is_also_english_word = words[0] in ("gen", "set", "out", "mag")
            return _unambiguous_day(numbers[0], month, 1, doubtful=is_also_english_word)
        case [1 | 2]:
            return Day({})
        case [4, 1 | 2]:
            return _unambiguous_day(numbers[0], month, int(numbers[1]))
        case [1 | 2, 4 | 2]:
            day = _unambiguous_day(numbers[1], month, int(numbers[0]))
            # 02-Mar-26 has the year first only if the user says so.
            if day and len(numbers[0]) == len(numbers[1]) == 2 and text[0].isdigit():
                year_first = _day_number(numbers[0], month, int(numbers[1]))
                if not customary and year_first is not None:
                    return Day(day.readings | {"ymd": year_first}, ordered=True)
            return day
    return None


def _unambiguous_day(year: str, month: int, day: int, doubtful: bool = False) -> Day | None:
    """Return a date that is the same under every order, or None if there is no such day."""
    number = _day_number(year, month, day)
    return None if number is None else Day(dict.fromkeys(ORDERS, number), doubtful=doubtful)


def _day_number(year: str, month: int, day: int) -> int | None:
    """Return the days since 1970, or None if there is no such day."""
    full_year = int(year)
    if len(year) == 2:
        # Logs record the past, so a year of two digits is taken to be at most ten years ahead.
        latest = date.today().year + 10
        full_year = latest - (latest - full_year) % 100
    try:
        return date(full_year, month, day).toordinal() - EPOCH
    except ValueError:
        return None


def are_dates(cells: Sequence[str], compact: bool) -> bool:
    """Return whether most cells can be dates, and at least half of those can hardly be anything else.

    A plain number such as 20260302 counts only if `compact` is set.
    """
    possible = sure = 0
    for text in cells:
        if re.fullmatch(r"[-+]?[\d]*[.,]?\d*", text) and not compact:
            continue
        for pattern, replacement in REWRITINGS:
            text = re.sub(pattern, replacement, text[:200])
        clock = re.match(CLOCK, text)
        parts = (clock["before"], clock["after"]) if clock else (text, "")
        day = read_day(*parts) or read_day(*parts, customary=False)
        if day and (day.readings or clock):
            possible += 1
            sure += bool(clock) or not day.doubtful
    return 2 * possible > len(cells) and 2 * sure >= possible


def as_arrow(texts: Texts) -> "pa.Array":
    """Return the texts as one Arrow array of strings, with empty strings in place of nulls."""
    import pyarrow as pa

    cells = texts if isinstance(texts, pa.Array | pa.ChunkedArray) else pa.array(texts, pa.string())
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    cells = cells.cast(pa.string())
    return cells.fill_null("") if cells.null_count else cells


def distinct(cells: "pa.Array") -> tuple["pa.Array", NDArray[np.int32]]:
    """Return the distinct cells in order of appearance, and each cell's index into them."""
    coded = cells.dictionary_encode()
    return coded.dictionary, coded.indices.to_numpy()


def integers(digits: "pa.Array") -> NDArray[np.int64]:
    """Convert strings of digits to numbers. Empty strings and nulls give 0."""
    import pyarrow.compute as pc

    return pc.utf8_lpad(digits.fill_null(""), 1, "0").cast("int64").to_numpy()
