"""What one cell of a table says: a label, a number, or that a value is missing."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from regentheory.chains.expressions import formula
from regentheory.chains.numbers import Array, Number, floats, given_array, is_symbolic, objects, parse_number, to_float
from regentheory.chains.states import Label, as_label, parse_label, tidy
from regentheory.errors import InputError, option, quoted
from regentheory.readers.number_arrays import numbers, one_by_one
from regentheory.readers.tables.columns import Column
from regentheory.readers.tables.headings import key

MISSING = re.compile(r"(?i)[+-]?(nan|inf|infinity)|n/?a|<na>|null|none|#(n/a|div/0!|value!|ref!|name\?|num!|null!)")
_NOT_KNOWN = {"", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "nat", "null", "\\n", "?", "k.a.", "n.d.", "n/d"}
_UNIT = re.compile(r"[(\[][^0-9,]*[)\]]|[$€£¥%](/\w+)?|(1?/|per )[^\W\d]+|(hour|minute|second|day)s|EUR|USD")
_TRUTHS = {"true": "1", "false": "0"}
DASHES = ("-", "–", "—")  # how spreadsheets show a zero, and people an empty diagonal
UNCOMPUTED = "#FORMULA!"  # a workbook's formula with no saved value
COMPLEMENTS = ("C", "c", "#", "rest", "Rest", "complement")  # once in a row: 1 less the others
_TOTAL = re.compile(
    r"((row|column|col|grand|sub) ?)?(totals?|sums?)|σ|∑|(zeilen|spalten)?summe|(ins)?gesamt(ergebnis)?|somme|totaux|"
    r"total general|suma|soma|somma|totale|totaal|summa|razem|итого|всего|сумма|合计|总计|合計"
)
# 1,234 and 1.234 are each a thousand in one country and near one in another.
EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3} ?%?")
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([.,' ’])[0-9]{3}(?:\2[0-9]{3})*)(?!\2)([.,][0-9]*)?( ?%)?")
_DATE = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}|[0-9]{1,2}[-. ]+[A-Za-z]{3}$|[0-9]{1,2}:[0-9]{2}")
_NEAR = re.compile(r"[0-9]+(?:[./][0-9]+)? ?[+-] ?[0-9.]+e-[0-9]+", re.IGNORECASE)


def _plain(text: str) -> str:
    return (text if text.isascii() else unicodedata.normalize("NFKC", tidy(text)).replace("−", "-")).strip()


def is_total(text: str) -> bool:
    """Whether a cell is a word for a sum, in any of the usual languages."""
    return bool(_TOTAL.fullmatch(key(text)))


def is_number(text: str) -> bool:
    """Whether a cell is a number in some country's spelling."""
    text = _plain(text)
    return bool(_GROUPED.fullmatch(text)) or parse_number(text.replace(",", ".")) is not None


def is_missing(text: str) -> bool:
    """Whether a cell says that its value is not known."""
    return tidy(text).casefold() in _NOT_KNOWN


def are_units(cells: Iterable[str]) -> bool:
    """Whether each cell is empty, a dash, or a unit, as in a row under the headings."""
    return all(cell in ("", *DASHES) or _UNIT.fullmatch(cell) for cell in map(tidy, cells))


class Spelling:
    """How one table writes numbers and labels. Unless the decimal mark is given, it is learnt from the cells."""

    def __init__(self, decimal: str | None, separator: str | None = None, as_text: bool = False) -> None:
        self._given = decimal
        self.as_text = as_text
        self._marks = {decimal} if decimal else set()
        # Semicolons are the mark of countries where 1.234 is a whole number.
        self._doubt_points = separator == ";"

    def label(self, text: str, what: str = "state") -> Label:
        """The state that a cell names."""
        text = tidy(text)
        if not text or text == UNCOMPUTED:
            raise InputError(f"a {what} is {_absence(text)}")
        if not self.as_text and MISSING.fullmatch(text) and (text[0] == "#" or text.lower() == "nan"):
            raise InputError(f"a {what} is {_absence(text)}")
        return self.value(text)

    def value(self, text: str) -> Label:
        """The same for a cell that may be empty."""
        text = tidy(text)
        if self.as_text:
            return text
        if (self._marks == {","} or self._doubt_points) and not text.isdigit():
            plain = _plain(text)
            if "." in plain and (EITHER_WAY.fullmatch(plain) or _GROUPED.fullmatch(plain)):
                return as_label(to_float(self._number(plain)))
            if re.fullmatch(r"[+-]?[0-9]*,[0-9]+([eE][+-]?[0-9]+)?", plain):
                text = plain.replace(",", ".")
        return parse_label(text)

    def floats(self, column: Column, place: Callable[[int], str]) -> Array:
        """A column of numbers, with NaN where one is missing. True and false are 1 and 0."""
        typed = column.typed()
        if typed is not None and typed.dtype.kind in "biuf" and typed.size == len(column):
            for row in np.flatnonzero(np.isinf(typed))[:1]:
                raise InputError(f"{place(int(row))}: a number is not finite. Correct it.")
            return typed.astype(float).ravel()
        mark = "." if self._points_are_decimal else "," if self._marks == {","} else ""
        if (values := column.plain_floats(mark)) is None:
            return self._floats(column.texts(), place)
        if len(rows := np.flatnonzero(np.isnan(values))):
            words, codes = column.take(rows).coded()
            values[rows] = self._floats([*map(str, words)], lambda k: place(int(rows[np.argmax(codes == k)])))[codes]
        return values

    def _floats(self, texts: list[str], place: Callable[[int], str]) -> Array:
        values = np.full(len(texts), np.nan)
        try:
            return floats(self.numbers(texts, place, exact=False, formulas=False))
        except InputError:
            texts = [_TRUTHS.get(text.strip().lower(), text) for text in texts]
        rows = [k for k, text in enumerate(texts) if not is_missing(text)]
        values[rows] = self.numbers([texts[k] for k in rows], lambda k: place(rows[k]), exact=False, formulas=False)
        return values

    def given(self, column: Column, place: Callable[[int], str], *, exact: bool) -> Array:
        """A column of a model's or a reward's numbers, unrounded. A file's cells may be formulas."""
        typed = column.typed()
        if typed is None and column.written:
            return self.numbers(column.texts(), place, exact=exact, formulas=True)
        cells = objects(column.texts()) if typed is None else typed
        if cells.dtype == object:
            cells = objects([_complement(c) if isinstance(c, str) and c in COMPLEMENTS else c for c in cells])
        return given_array(cells, lambda k: f"{place(k)}: the value")

    def numbers(self, texts: Sequence[str], place: Callable[[int], str], *, exact: bool, formulas: bool) -> Array:
        """A given array from cells. `place(k)` names cell k."""
        read = self._formula if formulas else self._number
        whole = "\n".join(texts)
        if not self._given:
            for mark in {".", ","} - self._marks:
                if mark in whole or not whole.isascii():
                    self._marks |= {next((mark for text in texts if _mark_of(text) == mark), "")} - {""}
        if self._marks == {","} and "." not in whole:
            # With one mark only, most cells need no second look.
            pointed = whole.replace(",", ".").split("\n") if whole.count("\n") == len(texts) - 1 else texts
            return numbers(pointed, lambda text: read(text.replace(".", ",")), place, exact)
        if "." in whole and not self._points_are_decimal:
            return one_by_one(texts, read, place, exact)
        return numbers(texts, read, place, exact)

    @property
    def _points_are_decimal(self) -> bool:
        return self._marks == {"."} or not (self._marks or self._doubt_points)

    def _number(self, text: str) -> Number:
        number = self._value(_plain(text))
        if number is None:
            raise InputError(f"a number is {_absence(tidy(text))}")
        return number

    def _value(self, text: str) -> Number | None:
        mark = _mark_of(text)
        if EITHER_WAY.fullmatch(text):
            if len(self._marks) != 1 and not ("." in text and self._points_are_decimal):
                raise InputError(
                    f"{quoted(text)} may have a decimal mark or a thousands separator. "
                    f"Say which mark is decimal: {option('decimal', '.')} or {option('decimal', ',')}"
                )
            mark = next(iter(self._marks), ".")
        elif self._given and mark not in (None, self._given):
            raise InputError(
                f"{quoted(text)} does not have the decimal mark {self._given!r} given by {option('decimal')}."
            )
        if (grouped := _GROUPED.fullmatch(text)) and grouped[2] != mark:
            text = text.replace(grouped[2], "")
        return parse_number(text.replace(",", "."))

    def _formula(self, text: str) -> Number:
        """A number, a formula in named parameters, or a difference such as 1-1e-9."""
        plain = _plain(text)
        if plain in COMPLEMENTS:
            return _complement(plain)
        if (number := self._value(plain)) is not None:
            return number
        if plain and not (MISSING.fullmatch(plain) or _DATE.match(plain) or plain.lower() in ("true", "false")):
            try:
                value = formula(re.sub(r"(?<=[0-9]),(?=[0-9])", ".", plain) if "(" not in plain else plain)
            except InputError:
                if re.search(r"[^\W\d]", plain) and re.search(r"[*^]", plain):
                    raise
            else:
                if is_symbolic(value) or _NEAR.fullmatch(plain):
                    return value
        return self._number(text)


def _complement(mark: str) -> Number:
    """A name until its row is known, which shows whether it is a complement or a parameter."""
    import sympy

    return sympy.Symbol(mark)


def _mark_of(text: str) -> str | None:
    """The decimal mark that a cell shows beyond doubt."""
    text = _plain(text)
    if EITHER_WAY.fullmatch(text):
        return None
    if grouped := _GROUPED.fullmatch(text):
        return grouped[3][0] if grouped[3] else {".": ",", ",": "."}.get(grouped[2])
    marks = [mark for mark in ".," if mark in text]
    return marks[0] if len(marks) == 1 and is_number(text) else None


def _absence(text: str) -> str:
    if not text:
        return "missing. Fill the cell, or delete the row."
    if text == UNCOMPUTED:
        return "a formula with no saved value. Open the workbook in a spreadsheet program and save it."
    if _DATE.match(text):
        return f"expected, not the date or time {quoted(text)}. Use numbers; in a spreadsheet, type a fraction as =1/2."
    return f"expected, not {quoted(text)}. Correct the cell; write numbers like 0.25, 1/4 or 25%, without units."
