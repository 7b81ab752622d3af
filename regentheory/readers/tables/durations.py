"""Units of time, and lengths of time written as text."""

import re
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from regentheory.errors import InputError, quoted
from regentheory.readers.tables.days import MISSING, Texts, as_arrow, distinct, folded, integers

UNITS: dict[str, float] = {
    "nanoseconds": 1e-9,
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
    "weeks": 604800.0,
}
_SPELLINGS = {
    "nanoseconds": "ns nsec nanos nanosecond nanoseconds nanosekunden nanosecondes nanosegundos nanosecondi",
    "microseconds": "us μs usec μsec micros microsecond microseconds mikrosekunden microsecondes microsegundos "
    "microsecondi",
    "milliseconds": "ms msec msecs millis millisecond milliseconds millisekunden millisecondes milisegundos "
    "milissegundos millisecondi milliseconden",
    "seconds": "s sec secs second seconds sek sekunde sekunden seconde secondes seconden seg segundo segundos "
    "secondo secondi sekunder sekundy",
    "minutes": "m mn min mins minute minutes minuten minuut minuto minutos minuti minuter minutter minuty",
    "hours": "h hr hrs hour hours std stunde stunden heure heures hora horas ora ore uur uren timmar godziny godz",
    "days": "d day days tag tage tagen jour jours dia dias giorno giorni gg dag dagen dagar dage dni",
    "weeks": "w wk wks week weeks woche wochen semaine semaines semana semanas settimana settimane weken veckor",
}
_UNIT_OF = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_EXACT = {word: Fraction(str(UNITS[unit])) for word, unit in _UNIT_OF.items()}
# Words that mean something else as often: they state a unit only in brackets or after a word for time.
_DOUBTFUL = {"s", "h", "d", "w", "ns", "us", "ms", "mn", "min", "std", "tag", "ora", "hr", "seg", "gg", "dag"}
_TIME_WORD = re.compile(
    r"t|dt|in|en|em|.*(time|timestamp|zeit|dauer|tijd|duur)|dur.*|temps|tiempo|tempo|tid|czas|elapsed|length|"
    r"sojourn|stay|dwell|holding|age|start|end|stop|begin|delta|interval|wait|delay|ts|clock|epoch|unix"
)

_CLOCK = re.compile(r"([-+]?)(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:[.,]\d{1,18})?))?\s*(?:([ap])\.?\s?m\.?|uhr|h)?")
_PLAIN_CLOCK = r"^(?:(?P<d>\d{1,4}) days?,? )?(?P<h>\d{1,6}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d)(?:\.(?P<f>\d{1,6}))?)?$"
_NUMBER = r"(?:\d{1,18}(?:[.,]\d{1,18})?|\.\d{1,18})(?:e[-+]?\d{1,2})?"
_TERM = re.compile(rf"({_NUMBER})\s*([^\W\d]+)\.?[\s,]*(?:(?:and|und|et|y|e|en)\s+)?")
_ISO = re.compile(
    rf"p(?:0+y)?(?:0+m)?(?:({_NUMBER})w)?(?:({_NUMBER})d)?(?:t(?:({_NUMBER})h)?(?:({_NUMBER})m)?(?:({_NUMBER})s)?)?"
)


def heading_unit(heading: str) -> str | None:
    """The unit of time that a heading states, as in "Time (s)", "duration_min" or "hours"."""
    text = folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))
    words = re.findall(r"[^\W\d_]+", text)
    if {"per", "pro", "par", "por", "of"} & set(words[-2:-1]):
        return None
    if bracketed := re.search(r"[(\[]\s*(?:in |en |em )?([^\W\d_]+)\.?\s*[)\]]", text):
        # "day(s)" is a plural, and "(m)" is metres unless the heading speaks of time.
        word = bracketed[1]
        if word == "s" and len(words) > 1 and words[-2] + "s" in _UNIT_OF and len(words[-2]) > 1:
            return _UNIT_OF[words[-2] + "s"]
        if word in _UNIT_OF and (word != "m" or any(map(_TIME_WORD.fullmatch, words))):
            return _UNIT_OF[word]
    found = set()
    for k, word in enumerate(words):
        after_time = k == len(words) - 1 and k > 0 and _TIME_WORD.fullmatch(words[k - 1])
        if word in _UNIT_OF and (after_time or (word not in _DOUBTFUL and word != "m" and "/" not in text)):
            found.add(_UNIT_OF[word])
    return found.pop() if len(found) == 1 else None


def clock_seconds(text: str) -> Fraction | None:
    """H:MM or H:MM:SS, with any number of hours, or with AM or PM."""
    if not (match := _CLOCK.fullmatch(text.lower())):
        return None
    sign, hour, minute, second, half = match.groups()
    hours = int(hour)
    if half:
        if hours > 12 or sign:
            return None
        hours = hours % 12 + (12 if half == "p" else 0)
    total = 3600 * hours + 60 * int(minute) + _number(second or "0")
    return -total if sign == "-" else total


def span_seconds(text: str) -> Fraction | None:
    """A length of time with its units. Months and years have no one length, and are not read."""
    text = folded(text)
    sign = -1 if text.startswith("-") else 1
    text = text.removeprefix("-").removeprefix("+")
    if (iso := _ISO.fullmatch(text)) and any(iso.groups()):
        parts = zip(iso.groups(), "wdhms", strict=True)
        return sign * sum((_number(number) * _EXACT[unit] for number, unit in parts if number), Fraction())
    total = Fraction()
    at = 0
    last = None
    while term := _TERM.match(text, at):
        size = _EXACT.get(term[2])
        # "1,500 s" has a decimal comma in some countries and not in others.
        if size is None or (last and size >= last) or re.fullmatch(r"[1-9]\d{0,2},\d{3}", term[1]):
            return None
        total = total + _number(term[1]) * size
        at = term.end()
        last = size
    rest = text[at:]
    if last is None:
        return None
    if not rest:
        return sign * total
    if last == 3600 and re.fullmatch(r"[0-5]\d", rest):
        return sign * (total + 60 * int(rest))
    # Python and pandas write minus one hour as "-1 day, 23:00:00": the sign belongs to the days.
    clock = clock_seconds(rest) if last >= 86400 else None
    return None if clock is None else sign * total + clock


def _number(text: str) -> Fraction:
    return Fraction(text.replace(",", "."))


def spans(texts: Texts, place: Callable[[int], str]) -> NDArray[np.float64]:
    """The seconds in each reading of a clock or span of time; NaN where the cell is missing."""
    import pyarrow.compute as pc

    values, which = distinct(as_arrow(texts))
    plain = pc.extract_regex(values, _PLAIN_CLOCK)
    days, hours, minutes, whole = (integers(pc.struct_field(plain, name)) for name in "dhms")
    micros = integers(pc.utf8_rpad(pc.struct_field(plain, "f"), 6, "0"))
    seconds = ((86400 * days + 3600 * hours + 60 * minutes + whole) * 10**6 + micros) / 10**6
    others = plain.is_null()
    for k, cell in zip(pc.indices_nonzero(others).to_pylist(), values.filter(others).to_pylist(), strict=True):
        text = cell.strip()
        if text.lower() in MISSING:
            seconds[k] = np.nan
            continue
        value = Fraction() if text == "0" else clock_seconds(text)
        if value is None and (value := span_seconds(text)) is None:
            raise InputError(
                f"{place(int(np.argmax(which == k)))}: {quoted(text)} is not a length of time. Write it as 1:30:00, "
                "90 min or 1.5 h, in weeks or smaller units and with no mark between thousands."
            )
        seconds[k] = float(value)
    return seconds[which]
