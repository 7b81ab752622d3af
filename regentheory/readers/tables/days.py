"""The spellings of a date. A cell is cut into its time of day and the rest, and each distinct rest is read once."""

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

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-"})
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
EPOCH = date(1970, 1, 1).toordinal()

# These patterns serve both Python and Arrow. The rewritings give every time of day its colon.
CLOCK = r"^(?P<before>|.*?\D)(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,](?P<f>\d+))?)?(?P<after>|[^:\d].*)$"
REWRITINGS = (
    (r"^(\d{8})[T_ -]?(\d\d)(\d\d)(\d\d)([.,]\d+)?(Z|[-+]\d\d:?\d\d)?$", r"\1 \2:\3:\4\5\6"),
    (r"^(\d{8})[T_ -]?(\d\d)(\d\d)(Z|[-+]\d\d:?\d\d)?$", r"\1 \2:\3\4"),
    (r"^(\d{4}-\d\d-\d\d)[T ](\d\d)(Z|[-+]\d\d:?\d\d)?$", r"\1 \2:00\3"),
    (r"(\d) ?[時时시] ?(\d\d) ?[分분] ?(\d\d) ?[秒초]", r"\1:\2:\3"),
    (r"(\d) ?[時时시h] ?(\d\d) ?[分분]?$", r"\1:\2"),
    (r"(\d{4} \d{1,2})\.(\d\d)\.(\d\d)$", r"\1:\2:\3"),
    (r"( \d{1,2}) ?([AaPp]\.?[Mm]\.?)$", r"\1:00 \2"),
)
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
_WEEKDAYS = {name[:length] for name in _WEEKDAY_NAMES.split() for length in (2, 3, 4, 5, len(name))}
_FILLERS = re.compile(
    r"\b(?:de|del|of|the|at|um|uhr|den|le|a las?|a|as|alle|om|feira|ore)\b|(?<=\d)(?:st|nd|rd|th|er|o)\b"
)
# Hours east of Greenwich. CST, BST and IST each name several zones.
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
_ZONES = {name: int(3600 * hours) for hours, names in _ZONE_HOURS.items() for name in names.split()}
_AFTER = re.compile(
    r"\s*(?:(?P<half>[ap])\.?\s?m\b\.?|uhr\b|h\b)?\s*(?P<zone>[a-z]{1,5}(?![a-z]))?\s*"
    r"(?:(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?(?!\d)(?:\s*(?:\(.*\)|\[.*\]|[a-z]{3,5}$))?)?"
)
_HALVES = {"午前": "a", "上午": "a", "오전": "a", "午後": "p", "下午": "p", "오후": "p"}


class Day(NamedTuple):
    """All of a date but its time of day."""

    # Days since 1970 under each order that can read it; empty if it has no year.
    readings: dict[str, int]
    # Whether the option for the order bears on it.
    ordered: bool = False
    # Whether it could as well be a version number, a fraction or a label.
    doubtful: bool = False
    half: str | None = None
    offset: int | None = None
    unknown_zone: str | None = None


def folded(text: str) -> str:
    """In lower case, without accents."""
    if text.isascii():
        return text.lower()
    letters = (c for c in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(c))
    return unicodedata.normalize("NFC", "".join(letters)).replace("−", "-")


@lru_cache(maxsize=4096)
def read_day(before: str, after: str, customary: bool = True) -> Day | None:
    """Read the text on either side of the time of day, or return None if it is no date.

    Where no order was given, it is `customary` that the day comes first in 02.03.26 and 02-Mar-26.
    """
    if len(before) + len(after) > 120:
        return None
    before = folded(before)
    after = folded(after)
    if before.startswith("["):
        before, after = (before[1:], after.removesuffix("]")) if after else (before.strip("[]"), "")
    suffix = _AFTER.match(after)
    assert suffix is not None
    half = suffix["half"]
    zone = suffix["zone"]
    rest = after[suffix.end() :]
    if zone in _MONTHS or zone in _WEEKDAYS:
        zone = None
        rest = after[suffix.start("zone") :]
    offset = _ZONES.get(zone)
    if suffix["sign"]:
        if zone and offset != 0:
            return None
        offset = int(suffix["sign"] + "1") * (3600 * int(suffix["hours"]) + 60 * int(suffix["minutes"] or 0))
    for word, meaning in _HALVES.items():
        if word in before:
            before = before.replace(word, "")
            half = meaning
    day = _calendar_day(re.sub(r"(?<=\d)t$", "", before) + " " + rest, customary)
    return day and day._replace(half=half, offset=offset, unknown_zone=zone if offset is None else None)


def _calendar_day(text: str, customary: bool) -> Day | None:
    text = _FILLERS.sub(" ", text).strip(" ,:_-@")
    text = re.sub(r"\s*[年月년월]\s*", "-", re.sub(r"[日일]\s*(\(.*\))?$", "", text)).rstrip("- ")
    if (first := re.match(r"([a-z]+)[-\s.,]*", text)) and first[1] in _WEEKDAYS:
        rest = text[first.end() :]
        # "mar" is March, or Tuesday where a whole date follows.
        if first[1] not in _MONTHS or len(re.findall(r"\d+|[a-z]+", rest)) == 3:
            text = rest
    if match := re.fullmatch(r"(\d{4})([-/.]\s?)(\d\d?)\2(\d\d?)\.?", text):
        return _fixed(match[1], int(match[3]), int(match[4]), doubtful=match[2] == "." and len(text) < 10)
    if match := re.fullmatch(r"(\d\d?)([-/.]\s?)(\d\d?)\2(\d{4}|\d\d)\.?", text):
        a, mark, b, c = match.groups()
        readings = {"dmy": _number(c, int(b), int(a)), "mdy": _number(c, int(a), int(b))}
        if mark[0] == "." and customary:
            readings["mdy"] = readings["dmy"]
        if len(a) == len(c) == 2:
            readings["ymd"] = _number(a, int(b), int(c))
        valid = {order: number for order, number in readings.items() if number is not None}
        return Day(valid, ordered=True, doubtful=mark != "/" and len(c) == 2 and len(text) < 8) if valid else None
    if match := re.fullmatch(r"((?:1[89]|2[01]|99)\d\d)(\d\d)(\d\d)", text):
        return _fixed(match[1], int(match[2]), int(match[3]))
    year = r"(?P<year>(?:1[6-9]|2[01])\d\d)"
    if match := re.fullmatch(year + r"[-/m](?P<n>\d\d?)", text) or re.fullmatch(r"(?P<n>\d\d?)[-/]" + year, text):
        return _fixed(match["year"], int(match["n"]), 1, doubtful=len(text) < 7 and text[4] != "-")
    if match := re.fullmatch(year + r"[- ]?q(?P<n>[1-4])", text) or re.fullmatch(r"q(?P<n>[1-4])[-/ ]?" + year, text):
        return _fixed(match["year"], 3 * int(match["n"]) - 2, 1)
    if re.fullmatch(r"\d{4}-w\d\d(-\d)?", text):
        from dateutil.parser import isoparse

        try:
            return Day(dict.fromkeys(ORDERS, isoparse(text.upper()).toordinal() - EPOCH))
        except (ValueError, OverflowError):
            return None
    if re.fullmatch(r"\d\d?[-/.]\d\d?\.?", text):
        return Day({})
    return _named_month(text, customary)


def _named_month(text: str, customary: bool) -> Day | None:
    words = re.findall(r"[a-z]+", text)
    numbers = re.findall(r"\d+", text)
    if len(words) != 1 or words[0] not in _MONTHS or re.search(r"[^-a-z\d\s.,/]", text):
        return None
    month = _MONTHS[words[0]]
    match [len(number) for number in numbers]:
        case [4] if 1600 <= int(numbers[0]) < 2200:
            return _fixed(numbers[0], month, 1, doubtful=words[0] in ("gen", "set", "out", "mag"))
        case [1 | 2]:
            return Day({})
        case [4, 1 | 2]:
            return _fixed(numbers[0], month, int(numbers[1]))
        case [1 | 2, 4 | 2]:
            day = _fixed(numbers[1], month, int(numbers[0]))
            if day and len(numbers[0]) == len(numbers[1]) == 2 and text[0].isdigit():
                year_first = _number(numbers[0], month, int(numbers[1]))
                if not customary and year_first is not None:
                    return Day(day.readings | {"ymd": year_first}, ordered=True)
            return day
    return None


def _fixed(year: str, month: int, day: int, doubtful: bool = False) -> Day | None:
    number = _number(year, month, day)
    return None if number is None else Day(dict.fromkeys(ORDERS, number), doubtful=doubtful)


def _number(year: str, month: int, day: int) -> int | None:
    full = int(year)
    if len(year) == 2:
        # Logs look back: a year of two digits is at most ten years ahead.
        latest = date.today().year + 10
        full = latest - (latest - full) % 100
    try:
        return date(full, month, day).toordinal() - EPOCH
    except ValueError:
        return None


def are_dates(cells: Sequence[str], compact: bool) -> bool:
    """Whether most cells can be dates, and most of those can hardly be anything else."""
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
    """One Arrow array of strings, with empty ones for nulls."""
    import pyarrow as pa

    cells = texts if isinstance(texts, pa.Array | pa.ChunkedArray) else pa.array(texts, pa.string())
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    cells = cells.cast(pa.string())
    return cells.fill_null("") if cells.null_count else cells


def distinct(cells: "pa.Array") -> tuple["pa.Array", NDArray[np.int32]]:
    """The distinct cells in order of appearance, and which of them each cell is."""
    coded = cells.dictionary_encode()
    return coded.dictionary, coded.indices.to_numpy()


def integers(digits: "pa.Array") -> NDArray[np.int64]:
    """Strings of digits as numbers, with 0 for empty ones and nulls."""
    import pyarrow.compute as pc

    return pc.utf8_lpad(digits.fill_null(""), 1, "0").cast("int64").to_numpy()
