"""What every result can do: print itself in a terminal or a notebook, and turn into a dict."""

import html
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from decimal import Decimal
from fractions import Fraction
from functools import wraps
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np

from regentheory.chains.numbers import is_expression, parse_number
from regentheory.chains.reading import Reading
from regentheory.chains.states import show_label
from regentheory.errors import listing

# Field metadata: a state or several, which stay labels in every arithmetic; and what a dict leaves out.
LABEL = {"label": True}
HIDDEN = {"hidden": True}
MOST_ROWS_SHOWN = 20
Cell: TypeAlias = str | list[list[str]]  # a field as text, or as a table


def exact_text(value: object) -> str:
    """A number of any arithmetic as text that SymPy reads back."""
    if is_expression(value):
        from regentheory.output.formula_text import formula_text

        return formula_text(value)
    if isinstance(value, Fraction):  # by way of Decimal, because str refuses a long int
        top, bottom = (str(Decimal(part)) for part in (value.numerator, value.denominator))
        return top if bottom == "1" else f"{top}/{bottom}"
    return str(value).lower()


def shown(value: object, digits: int = 6) -> str:
    """A value of a result's dict, for people."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(shown(item, digits) for item in value)}]"
    if isinstance(value, dict):
        return ", ".join(f"{key} = {shown(item, digits)}" for key, item in value.items())
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "–" if value is None else f"{value:.{digits}g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True, kw_only=True)
class Result:
    """A frozen result, which prints itself in a terminal or a notebook. `to_dict` gives the command's JSON.

    Attributes
    ----------
    reading : Reading or None
        How the model's or the log's file was read, if there was one.
    """

    reading: Reading | None = field(default=None, compare=False, metadata=HIDDEN)

    def to_dict(self) -> dict[str, Any]:
        """The fields as strict JSON values.

        Returns
        -------
        dict
            An undefined value is None, and a fraction or a formula is text.

        Examples
        --------
        >>> import regentheory as rt
        >>> rt.joint_clt(rt.models.ehrenfest(3), arithmetic="rational").to_dict()["mean"]
        '3/2'
        """
        beyond: dict[str, str] = {}
        result = {
            item.name: self._plain(getattr(self, item.name), item.name, beyond, "label" in item.metadata)
            for item in fields(self)
            if "hidden" not in item.metadata and self._has(item.name)
        }
        if beyond:
            result["beyond_floats"] = beyond
        return result if self.reading is None else result | {"reading": self.reading.to_dict()}

    def _has(self, name: str) -> bool:
        return True

    def _plain(self, value: object, name: str, beyond: dict[str, str], label: bool) -> object:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Result):
            return value.to_dict()
        if isinstance(value, list | tuple):
            return [self._plain(item, f"{name}[{k}]", beyond, label) for k, item in enumerate(value)]
        if isinstance(value, float):
            return value if math.isfinite(value) else None
        if value is None or isinstance(value, int | str):
            return value
        if isinstance(value, Decimal) and not value.is_finite():
            return None
        if isinstance(value, Decimal) and getattr(self, "arithmetic", "") == "float":
            beyond[name] = exact_text(value)
            return None
        return str(value) if label else exact_text(value)

    def _digits(self, name: str) -> int:
        """How many digits of a float in this field mean something."""
        return getattr(self, "digits", None) or 6

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        """Each field as text, or as a table if it is a list of results."""
        values = self.to_dict()
        beyond = values.get("beyond_floats", {})
        for item in fields(self):
            if item.name not in values or "hidden" in item.metadata:
                continue
            name = item.name
            value = values[item.name]
            raw = getattr(self, item.name)
            if "label" in item.metadata and value is not None:
                several = name != "state" and isinstance(raw, tuple)
                yield name, listing(map(show_label, raw if several else [raw]), MOST_ROWS_SHOWN)
            elif isinstance(raw, tuple) and raw and isinstance(raw[0], Result):
                rows = [dict(row._cells()) for row in raw]
                yield name, [list(rows[0]), *([str(cell) for cell in row.values()] for row in rows)]
            elif name == "notes":
                yield from (("note", note) for note in value)
            else:
                yield name, shown(restored(value, name, beyond), self._digits(name))

    def _rows(self) -> list[tuple[str, Cell]]:
        return [*self._cells(), *([] if self.reading is None else [("read", str(self.reading))])]

    def __str__(self) -> str:
        cells = self._rows()
        width = max(len(name) for name, _ in cells)
        lines = [f"{name:{width}}  {printable(text)}" for name, text in cells if isinstance(text, str)]
        tables = [aligned(table) for _, table in cells if not isinstance(table, str)]
        return "\n\n".join([*tables, "\n".join(lines)]).strip("\n")

    def _repr_html_(self) -> str:
        def cell(text: Cell) -> str:
            return html.escape(text) if isinstance(text, str) else table(text)

        def table(rows: Iterable[Iterable[Cell]]) -> str:
            body = ("".join(f'<td style="text-align:left">{cell(text)}</td>' for text in row) for row in rows)
            return f"<table>{''.join(f'<tr>{row}</tr>' for row in body)}</table>"

        return table(self._rows())


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run or a sweep.

    Attributes
    ----------
    result : result or None
        The finished part, marked as partial, or None if nothing had finished.
    seed : int or None
        Repeats the run, if it was a simulation.
    """

    def __init__(self, result: Result | None, seed: int | None) -> None:
        stopped = "Stopped." if seed is None else f"Stopped the run with seed {seed}."
        super().__init__(stopped + ("" if result is None else f" So far:\n{result}"))
        self.result = result
        self.seed = seed


Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned", bound=Result)


def carrying_reading(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Let a function's result carry the account of how its model and its rewards were read."""

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        if "seed" in keywords:
            raise TypeError(f"{function.__name__}() has no option 'seed'; in a simulation the seed is rng.")
        return with_readings(function(*arguments, **keywords), *arguments, *keywords.values())

    return call


def with_readings(result: Returned, *given: object) -> Returned:
    """The result, with the readings of those of these models and rewards that have one. The model's comes first."""
    parts = (part for item in given for part in (item, getattr(item, "rate", None), getattr(item, "transition", None)))
    readings = [reading for part in parts if isinstance(reading := getattr(part, "reading", None), Reading)]
    if not readings:
        return result
    first, *others = sorted(dict.fromkeys(readings), key=lambda reading: reading.kind is None)
    return replace(result, reading=replace(first, rewards=tuple(others)))


def restored(value: object, name: str, beyond: dict[str, str]) -> object:
    """A value of a result's dict, with what lies beyond the range of floats put back as text."""
    if isinstance(value, list):
        return [restored(item, f"{name}[{k}]", beyond) for k, item in enumerate(value)]
    return beyond.get(name, value)


def printable(text: str) -> str:
    """Text with its control characters spelt out, so that a label cannot steer the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def csv_field(value: object) -> object:
    """A number as it is, and text that a spreadsheet will not take for a formula."""
    risky = isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) and parse_number(value) is None
    return f"'{value}" if risky else value


def aligned(rows: list[list[str]]) -> str:
    """A plain table whose first row is its header."""
    rows = [[printable(text) for text in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


@dataclass(frozen=True, kw_only=True)
class ExactResult(Result):
    """A result that is computed, not simulated.

    Attributes
    ----------
    arithmetic : {"float", "digits", "rational", "symbolic"}
        The numbers in which the values are given.
    digits : int or None
        How many digits of each rounded value are right.
    """

    arithmetic: str = field(compare=False)
    digits: int | None = field(compare=False)

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        yield from (cell for cell in super()._cells() if cell[0] not in ("arithmetic", "digits"))

    def latex(self) -> str:
        """The values as LaTeX.

        Returns
        -------
        str
            An ``align*`` environment with one line for each value.

        Examples
        --------
        >>> import regentheory as rt
        >>> "r &= 2" in rt.joint_clt(rt.models.ehrenfest(4), arithmetic="rational").latex()
        True
        """
        from regentheory.output.formula_text import latex_lines

        names = [item.name for item in fields(self) if not item.metadata and self._has(item.name)]
        values = {name: getattr(self, name) for name in names if name not in ("arithmetic", "digits")}
        return latex_lines(values, self.digits or 10)
