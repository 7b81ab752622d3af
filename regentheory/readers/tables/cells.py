"""Reading one cell of a table as a label, a number or a missing value, in the conventions of any country."""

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

# What programs and spreadsheets write in place of a number that they could not compute.
_ERROR_VALUE = re.compile(
    r"(?i)[+-]?(nan|inf|infinity)|n/?a|<na>|null|none|#(n/a|div/0!|value!|ref!|name\?|num!|null!)"
)
# The ways to say that a value is not known, in lower case.
_NOT_KNOWN = {"", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "nat", "null", "\\n", "?", "k.a.", "n.d.", "n/d"}
# A unit of measurement, such as (h), $/day or per hour.
_UNIT = re.compile(r"[(\[][^0-9,]*[)\]]|[$€£¥%](/\w+)?|(1?/|per )[^\W\d]+|(hour|minute|second|day)s|EUR|USD")
# The number that each truth value stands for.
_TRUTH_VALUES = {"true": "1", "false": "0"}
# Spreadsheets show a zero as a dash, and people write one on an empty diagonal.
DASHES = ("-", "–", "—")
# The text that the workbook reader gives to a formula that has no saved value.
UNCOMPUTED = "#FORMULA!"
# The marks that stand for 1 minus the other entries of a row.
COMPLEMENTS = ("C", "c", "#", "rest", "Rest", "complement")
# The words that head a row or column of sums.
_TOTAL = re.compile(
    r"((row|column|col|grand|sub) ?)?(totals?|sums?)|σ|∑|(zeilen|spalten)?summe|(ins)?gesamt(ergebnis)?|somme|totaux|"
    r"total general|suma|soma|somma|totale|totaal|summa|razem|итого|всего|сумма|合计|总计|合計"
)
# A number such as 1,234 or 1.234, which is over a thousand in some countries and near one in others.
AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3} ?%?")
# A number whose digits are grouped in thousands, such as 1,234,567.8.
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}(?P<grouping>[.,' ’])[0-9]{3}(?:(?P=grouping)[0-9]{3})*(?!(?P=grouping))"
    r"(?P<decimals>[.,][0-9]*)?(?: ?%)?"
)
# A number with a decimal comma and no grouping.
_COMMA_DECIMAL = re.compile(r"[+-]?[0-9]*,[0-9]+([eE][+-]?[0-9]+)?")
# The start of a date or a time. A spreadsheet turns a typed fraction such as 1/2 into one.
_DATE = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}|[0-9]{1,2}[-. ]+[A-Za-z]{3}$|[0-9]{1,2}:[0-9]{2}")
# A number plus or minus a tiny one, such as 1-1e-9.
_PERTURBED_NUMBER = re.compile(r"[0-9]+(?:[./][0-9]+)? ?[+-] ?[0-9.]+e-[0-9]+", re.IGNORECASE)


def _normalised(text: str) -> str:
    """Strip a cell, and replace wide digits and the Unicode minus sign by their ASCII forms."""
    return (text if text.isascii() else unicodedata.normalize("NFKC", tidy(text)).replace("−", "-")).strip()


def is_total(text: str) -> bool:
    """Return whether a cell is a word for a sum, in any of the usual languages."""
    return bool(_TOTAL.fullmatch(key(text)))


def is_number(text: str) -> bool:
    """Return whether a cell is a number in the convention of some country."""
    text = _normalised(text)
    return bool(_GROUPED.fullmatch(text)) or parse_number(text.replace(",", ".")) is not None


def is_missing(text: str) -> bool:
    """Return whether a cell says that its value is not known."""
    return tidy(text).casefold() in _NOT_KNOWN


def are_units(cells: Iterable[str]) -> bool:
    """Return whether each cell is empty, a dash or a unit, as in a row of units under the headings."""
    return all(cell in ("", *DASHES) or _UNIT.fullmatch(cell) for cell in map(tidy, cells))


class Spelling:
    """The conventions in which one table writes its numbers and labels.

    Unless the decimal mark is given, it is learnt from cells that can be read in only one way, such as 0,5. That mark
    then settles ambiguous cells such as 1,234. With no evidence, a point is decimal and an ambiguous comma is refused.
    """

    def __init__(self, decimal: str | None, separator: str | None = None, as_text: bool = False) -> None:
        self.as_text = as_text
        # A function that goes through the whole file, and yields each block of each column with its position.
        self.all_columns: Callable[[], Iterable[tuple[int, Column]]] | None = None
        self._given_mark = decimal
        self._marks = {decimal} if decimal else set()
        # Semicolons separate cells in the countries where 1.234 is a whole number.
        self._points_may_group = separator == ";"
        # An ambiguous cell whose point was taken to be decimal before any cell had shown the mark.
        self._assumed_cell: str | None = None

    def label(self, text: str, what: str = "state") -> Label:
        """Return the label in a cell that must not be empty. `what` says what the label names, for messages."""
        text = tidy(text)
        # NA and None are possible names of states, but NaN and a spreadsheet's error values are not.
        is_error = _ERROR_VALUE.fullmatch(text) and (text.startswith("#") or text.lower() == "nan")
        if not text or text == UNCOMPUTED or (is_error and not self.as_text):
            raise InputError(f"a {what} is {_why_unreadable(text)}")
        return self.value(text)

    def value(self, text: str) -> Label:
        """Return the label in a cell that may be empty."""
        text = tidy(text)
        if self.as_text:
            return text
        if (self._marks == {","} or self._points_may_group) and not text.isdigit():
            plain = _normalised(text)
            if "." in plain and (AMBIGUOUS_NUMBER.fullmatch(plain) or _GROUPED.fullmatch(plain)):
                return as_label(to_float(self._number(plain)))
            if _COMMA_DECIMAL.fullmatch(plain):
                text = plain.replace(",", ".")
        return parse_label(text)

    def floats(self, column: Column, place: Callable[[int], str]) -> Array:
        """Read a column as floats, with NaN where a value is missing. True and false are 1 and 0."""
        typed = column.typed()
        if typed is not None and typed.dtype.kind in "biuf" and typed.size == len(column):
            is_infinite = np.isinf(typed)
            if is_infinite.any():
                raise InputError(
                    f"{place(int(np.argmax(is_infinite)))}: a number is not finite. Replace it with a finite number."
                )
            return typed.astype(float).ravel()

        known_mark = next(iter(self._marks)) if len(self._marks) == 1 else ""
        values = column.plain_floats(known_mark)
        if values is None:
            return self._floats_from_texts(column.texts(), place)

        # The cells that are not plain decimals are read here, each distinct one once.
        other_rows = np.flatnonzero(np.isnan(values))
        if len(other_rows):
            cells, codes = column.take(other_rows).coded()

            def first_place(code: int) -> str:
                return place(int(other_rows[np.argmax(codes == code)]))

            values[other_rows] = self._floats_from_texts([*map(str, cells)], first_place)[codes]
        return values

    def _floats_from_texts(self, texts: list[str], place: Callable[[int], str]) -> Array:
        try:
            return floats(self.numbers(texts, place, exact=False, formulas=False))
        except InputError:
            # Few columns have truth values or gaps, so these are looked for only after a failure.
            texts = [_TRUTH_VALUES.get(text.strip().lower(), text) for text in texts]
        rows = [k for k, text in enumerate(texts) if not is_missing(text)]
        values = np.full(len(texts), np.nan)
        values[rows] = self.numbers([texts[k] for k in rows], lambda k: place(rows[k]), exact=False, formulas=False)
        return values

    def given(self, column: Column, place: Callable[[int], str], *, exact: bool) -> Array:
        """Read a column of a model's or a reward's values as they were given, including any formulas."""
        typed = column.typed()
        if typed is None and column.written:
            return self.numbers(column.texts(), place, exact=exact, formulas=True)
        cells = objects(column.texts()) if typed is None else typed
        if cells.dtype == object:
            cells = objects([_complement(c) if isinstance(c, str) and c in COMPLEMENTS else c for c in cells])
        return given_array(cells, lambda k: f"{place(k)}: the value")

    def numbers(self, texts: Sequence[str], place: Callable[[int], str], *, exact: bool, formulas: bool) -> Array:
        """Read texts as numbers, or also as `formulas`. `place(k)` says where text k stands, for messages."""
        read = self._formula if formulas else self._number
        all_text = "\n".join(texts)
        if not self._given_mark:
            self._learn_marks(texts, all_text, place)

        if self._marks == {","} and "." not in all_text:
            # With points in place of the commas, most cells are plain decimals, which convert in bulk.
            has_line_breaks = all_text.count("\n") != len(texts) - 1
            with_points = texts if has_line_breaks else all_text.replace(",", ".").split("\n")
            return numbers(with_points, lambda text: read(text.replace(".", ",")), place, exact)
        if "." in all_text and not self._points_are_decimal:
            return one_by_one(texts, read, place, exact)
        return numbers(texts, read, place, exact)

    def _learn_marks(self, texts: Sequence[str], all_text: str, place: Callable[[int], str]) -> None:
        """Record the decimal marks that these cells show, and refuse a comma that overturns an earlier assumption."""
        for mark in {".", ","} - self._marks:
            may_show_mark = mark in all_text or not all_text.isascii()
            if may_show_mark and any(_decimal_mark_of(text) == mark for text in dict.fromkeys(texts)):
                self._marks.add(mark)

        if self._assumed_cell and "," in self._marks:
            raise InputError(f"{place(0)}: {_ambiguity(self._assumed_cell)}")
        if not self._marks and self._points_are_decimal and not self._assumed_cell and "." in all_text:
            dotted = (text.strip() for text in texts if "." in text)
            self._assumed_cell = next(filter(AMBIGUOUS_NUMBER.fullmatch, dotted), None)

    def _look_ahead_for_mark(self) -> None:
        """Search the file, once, for a cell that shows the decimal mark in a column that has ambiguous cells."""
        all_columns = self.all_columns
        self.all_columns = None
        if all_columns is None:
            return
        ambiguous_columns = set()
        marks: dict[int, set[str]] = {}
        for position, column in all_columns():
            cells = [_normalised(str(cell)) for cell in column.coded()[0]]
            if any(map(AMBIGUOUS_NUMBER.fullmatch, cells)):
                ambiguous_columns.add(position)
            if not marks.get(position):
                marks[position] = set(filter(None, map(_decimal_mark_of, cells)))
            if position in ambiguous_columns and marks[position]:
                self._marks |= marks[position]
                return

    @property
    def _points_are_decimal(self) -> bool:
        return self._marks == {"."} or not (self._marks or self._points_may_group)

    def _number(self, text: str) -> Number:
        """Read a cell that must be a number."""
        number = self._number_or_none(_normalised(text))
        if number is None:
            raise InputError(f"a number is {_why_unreadable(tidy(text))}")
        return number

    def _number_or_none(self, text: str) -> Number | None:
        if AMBIGUOUS_NUMBER.fullmatch(text):
            mark: str | None = self._mark_for_ambiguous(text)
        else:
            mark = _decimal_mark_of(text)
            if self._given_mark and mark not in (None, self._given_mark):
                raise InputError(
                    f"{quoted(text)} does not have the decimal mark {self._given_mark!r} given by "
                    f"{option('decimal')}. Correct the cell, or the option."
                )
        grouped = _GROUPED.fullmatch(text)
        if grouped and grouped["grouping"] != mark:
            text = text.replace(grouped["grouping"], "")
        return parse_number(text.replace(",", "."))

    def _mark_for_ambiguous(self, text: str) -> str:
        """Return the decimal mark with which to read a cell such as 1,234, or refuse the cell."""
        if "." in text and self._points_are_decimal:
            return "."
        if not self._marks:
            self._look_ahead_for_mark()
        if len(self._marks) != 1 or (self._assumed_cell and "," in self._marks):
            raise InputError(_ambiguity(text))
        return next(iter(self._marks))

    def _formula(self, text: str) -> Number:
        """Read a number, a formula in named parameters, or a difference such as 1-1e-9."""
        plain = _normalised(text)
        if plain in COMPLEMENTS:
            return _complement(plain)
        if (number := self._number_or_none(plain)) is not None:
            return number

        is_other_value = _ERROR_VALUE.fullmatch(plain) or _DATE.match(plain) or plain.lower() in _TRUTH_VALUES
        if plain and not is_other_value:
            # A comma between digits is a decimal mark, unless it may separate the arguments of a function.
            with_points = plain if "(" in plain else re.sub(r"(?<=[0-9]),(?=[0-9])", ".", plain)
            try:
                value = formula(with_points)
            except InputError:
                # The parser's message helps only if the cell has names and operators, and so was meant as a formula.
                if re.search(r"[^\W\d]", plain) and re.search(r"[*^]", plain):
                    raise
            else:
                # Other arithmetic on plain numbers is refused, since 2-3 is more likely a range than a difference.
                if is_symbolic(value) or _PERTURBED_NUMBER.fullmatch(plain):
                    return value
        return self._number(text)


def _ambiguity(text: str) -> str:
    return (
        f"{quoted(text)} may have a decimal mark or a thousands separator. Say which mark is decimal, with "
        f"{option('decimal', '.')} or {option('decimal', ',')}"
    )


def _complement(mark: str) -> Number:
    """Return a symbol for a mark such as C. Its row later shows whether it is a complement or a parameter."""
    import sympy

    return sympy.Symbol(mark)


def _decimal_mark_of(text: str) -> str | None:
    """Return the decimal mark that a cell shows beyond doubt, or None if it shows none."""
    text = _normalised(text)
    if AMBIGUOUS_NUMBER.fullmatch(text):
        return None
    if grouped := _GROUPED.fullmatch(text):
        if grouped["decimals"]:
            return grouped["decimals"][0]
        # In 1.234.567 the points group the digits, so the decimal mark is the other one.
        return {".": ",", ",": "."}.get(grouped["grouping"])
    marks = [mark for mark in ".," if mark in text]
    return marks[0] if len(marks) == 1 and is_number(text) else None


def _why_unreadable(text: str) -> str:
    """Complete the sentence "a number is ..." or "a state is ..." for a cell that holds none."""
    if not text:
        return "missing. Fill the cell, or delete the row."
    if text == UNCOMPUTED:
        return "a formula with no saved value. Open the workbook in a spreadsheet program and save it."
    if _DATE.match(text):
        return (
            f"expected, not the date or time {quoted(text)}. If a spreadsheet turned a fraction into a date, type it "
            "again as in =1/2."
        )
    return f"expected, not {quoted(text)}. Write numbers like 0.25, 1/4 or 25%, without units."
