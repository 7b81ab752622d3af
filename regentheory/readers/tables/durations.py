"""Reading units of time from headings, and lengths of time such as 1:30:00 or "90 min" from cells."""

import re
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from regentheory.errors import InputError, quoted
from regentheory.readers.tables.days import MISSING, Texts, as_arrow, distinct, folded, integers

# The number of seconds in each unit.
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
# The words for each unit, in lower case and without accents.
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
# The unit that each word names.
_UNIT_OF = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
# The number of seconds that each word names, as a fraction.
_SECONDS_OF = {word: Fraction(str(UNITS[unit])) for word, unit in _UNIT_OF.items()}
# These words often mean something else, so they state a unit only in brackets or after a word for time.
_AMBIGUOUS_UNITS = {"s", "h", "d", "w", "ns", "us", "ms", "mn", "min", "std", "tag", "ora", "hr", "seg", "gg", "dag"}
# A word after which an abbreviation is a unit of time, as in "wait_h" or "time in s".
_TIME_WORD = re.compile(
    r"t|dt|in|en|em|.*(time|timestamp|zeit|dauer|tijd|duur)|dur.*|temps|tiempo|tempo|tid|czas|elapsed|length|"
    r"sojourn|stay|dwell|holding|age|start|end|stop|begin|delta|interval|wait|delay|ts|clock|epoch|unix"
)

# A reading of a clock: its sign, hours, minutes, seconds, and AM or PM.
_CLOCK = re.compile(r"([-+]?)(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:[.,]\d{1,18})?))?\s*(?:([ap])\.?\s?m\.?|uhr|h)?")
# The most common form, such as "2 days 1:30:00", which Arrow converts in bulk.
_PLAIN_CLOCK = r"^(?:(?P<d>\d{1,4}) days?,? )?(?P<h>\d{1,6}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d)(?:\.(?P<f>\d{1,6}))?)?$"
_NUMBER = r"(?:\d{1,18}(?:[.,]\d{1,18})?|\.\d{1,18})(?:e[-+]?\d{1,2})?"
# One number with its unit, such as "2 h" in "2 h and 30 min".
_TERM = re.compile(rf"({_NUMBER})\s*([^\W\d]+)\.?[\s,]*(?:(?:and|und|et|y|e|en)\s+)?")
# A duration of ISO 8601, such as P1DT2H, with groups for its weeks, days, hours, minutes and seconds.
_ISO_DURATION = re.compile(
    rf"p(?:0+y)?(?:0+m)?(?:({_NUMBER})w)?(?:({_NUMBER})d)?(?:t(?:({_NUMBER})h)?(?:({_NUMBER})m)?(?:({_NUMBER})s)?)?"
)


def heading_unit(heading: str) -> str | None:
    """Return the unit of time that a heading states, as in "Time (s)", "duration_min" or "hours"."""
    text = folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))
    words = re.findall(r"[^\W\d_]+", text)
    # "Cost per hour" and "time of day" are not measured in the unit that they end with.
    if {"per", "pro", "par", "por", "of"} & set(words[-2:-1]):
        return None
    if bracketed := re.search(r"[(\[]\s*(?:in |en |em )?([^\W\d_]+)\.?\s*[)\]]", text):
        word = bracketed[1]
        # In "day(s)" the brackets hold the ending of a plural.
        if word == "s" and len(words) > 1 and words[-2] + "s" in _UNIT_OF and len(words[-2]) > 1:
            return _UNIT_OF[words[-2] + "s"]
        # "(m)" means metres, unless the heading speaks of time.
        if word in _UNIT_OF and (word != "m" or any(map(_TIME_WORD.fullmatch, words))):
            return _UNIT_OF[word]

    found = set()
    for k, word in enumerate(words):
        ends_phrase_about_time = k == len(words) - 1 and k > 0 and _TIME_WORD.fullmatch(words[k - 1])
        is_clearly_unit = word not in _AMBIGUOUS_UNITS and word != "m" and "/" not in text
        if word in _UNIT_OF and (ends_phrase_about_time or is_clearly_unit):
            found.add(_UNIT_OF[word])
    return found.pop() if len(found) == 1 else None


def clock_seconds(text: str) -> Fraction | None:
    """Return the seconds in H:MM or H:MM:SS, with any number of hours or with AM or PM, or else None."""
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
    """Return the seconds in a length of time with its units, or None if the text is not one.

    Months and years are not read, because they have no fixed length.
    """
    text = folded(text)
    sign = -1 if text.startswith("-") else 1
    text = text.removeprefix("-").removeprefix("+")
    iso = _ISO_DURATION.fullmatch(text)
    if iso and any(iso.groups()):
        parts = zip(iso.groups(), "wdhms", strict=True)
        return sign * sum((_number(number) * _SECONDS_OF[unit] for number, unit in parts if number), Fraction())

    # The terms must come in order of decreasing units, as in "1 d 2 h 30 min".
    total = Fraction()
    position = 0
    last_unit = None
    while term := _TERM.match(text, position):
        unit = _SECONDS_OF.get(term[2])
        # "1,500 s" has a decimal comma in some countries and not in others.
        is_ambiguous = re.fullmatch(r"[1-9]\d{0,2},\d{3}", term[1])
        if unit is None or is_ambiguous or (last_unit and unit >= last_unit):
            return None
        total += _number(term[1]) * unit
        position = term.end()
        last_unit = unit
    if last_unit is None:
        return None

    rest = text[position:]
    if not rest:
        return sign * total
    if last_unit == 3600 and re.fullmatch(r"[0-5]\d", rest):  # In "1h30" the minutes have no unit.
        return sign * (total + 60 * int(rest))
    # Python and pandas write minus one hour as "-1 day, 23:00:00", so the sign belongs only to the days.
    clock = clock_seconds(rest) if last_unit >= 86400 else None
    return None if clock is None else sign * total + clock


def _number(text: str) -> Fraction:
    return Fraction(text.replace(",", "."))


def spans(texts: Texts, place: Callable[[int], str]) -> NDArray[np.float64]:
    """Return the seconds in each reading of a clock or length of time, with NaN where the cell is missing."""
    import pyarrow.compute as pc

    values, which = distinct(as_arrow(texts))
    plain = pc.extract_regex(values, _PLAIN_CLOCK)
    days, hours, minutes, whole = (integers(pc.struct_field(plain, name)) for name in "dhms")
    micros = integers(pc.utf8_rpad(pc.struct_field(plain, "f"), 6, "0"))
    seconds = ((86400 * days + 3600 * hours + 60 * minutes + whole) * 10**6 + micros) / 10**6

    # The cells in other forms are read one by one.
    others = plain.is_null()
    for k, cell in zip(pc.indices_nonzero(others).to_pylist(), values.filter(others).to_pylist(), strict=True):
        text = cell.strip()
        if text.lower() in MISSING:
            seconds[k] = np.nan
            continue
        value = Fraction() if text == "0" else clock_seconds(text)
        if value is None:
            value = span_seconds(text)
        if value is None:
            raise InputError(
                f"{place(int(np.argmax(which == k)))}: {quoted(text)} is not a length of time. Write it like 1:30:00, "
                "90 min or 1.5 h. Use no unit longer than a week, and no thousands separator."
            )
        seconds[k] = float(value)
    return seconds[which]
