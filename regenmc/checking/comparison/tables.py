"""Lay out the rows of a comparison for a terminal and for a paper."""

import math
import re
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from regenmc.checking import statistics
from regenmc.checking.comparison.rows import Compared
from regentheory.chains import show_label
from regentheory.output.latex import captioned
from regentheory.output.symbols import latex_text
from regentheory.output.text import TextTable, shown

# This stands for a value that is not known.
_MISSING = "–"
# A number is written without an exponent if its size lies between these two.
_PLAIN_RANGE = (1e-4, 1e6)
# In a paper, a power of ten is moved under a column's heading unless its largest number lies between these two.
_UNSCALED_RANGE = (1e-2, 1e4)
# The symbol for each unit of length, and what it means.
_SYMBOLS = {"cycles": ("m", "cycles"), "time": ("t", "units of time"), "transitions": ("n", "steps")}
# The columns are set closer than usual, so that ten of them fit the width of a page.
_GAP = r"@{\hspace{0.7em}}"
# A horizontal rule, with a little space on each side.
_RULE = r"\noalign{\smallskip}\hline\noalign{\smallskip}"
# LaTeX's type sizes, each with about how many characters fit across a page of the class `article`.
_TYPE_SIZES = ((r"\normalsize", 66), (r"\small", 71), (r"\footnotesize", 77), (r"\scriptsize", math.inf))


class _Column(NamedTuple):
    """One column of the table of accuracy."""

    #: The heading in a terminal.
    name: str
    #: The upper and the lower heading in a paper. Neighbouring columns may share the upper one.
    heading: str
    subheading: str
    cells: list[str]
    #: Whether the cells are the user's own words, in which nothing may be taken for a number.
    is_text: bool = False
    #: The cells are in units of 10 to this power.
    exponent: int = 0


def common_true_value(rows: Sequence[Compared]) -> float | None:
    """Return the true value if all the rows that have one agree on it, up to rounding."""
    values = [row.exact for row in rows if row.exact is not None]
    if values and all(math.isclose(value, values[0], rel_tol=statistics.ROUNDING) for value in values):
        return values[0]
    return None


def accuracy_table(rows: Sequence[Compared]) -> TextTable:
    """Tabulate the bias, variance, mean squared error and coverage, each beside its exact value."""
    columns = [*_naming_columns(rows), *_accuracy_columns(rows, scaled=False)]
    lines = zip(*(column.cells for column in columns), strict=True)
    return [[column.name for column in columns], *map(list, lines)]


def efficiency_table(rows: Sequence[Compared]) -> TextTable:
    """Tabulate the means, and the ratios to the first estimator with their intervals."""
    naming = _naming_columns(rows)
    ratios = ("variance_ratio", "work", "efficiency")
    table = [[*(column.name for column in naming), "mean", *ratios]]
    for position, row in enumerate(rows):
        line = [column.cells[position] for column in naming]
        line.append(shown(row.mean, statistics.digits_to_resolve(row.mean, row.standard_error)))
        for name in ratios:
            line.append(f"{shown(getattr(row, name), 3)} {shown(getattr(row, f'{name}_interval'), 3)}")
        table.append(line)
    return table


def paper_table(
    rows: Sequence[Compared], replications: int, confidence: float, caption: str | None, label: str | None
) -> str:
    """Write the table of accuracy, with the work, in LaTeX. A rule separates the lengths."""
    work = _Column("work", "Work", "", [_number(row.work, 2) for row in rows])
    columns = [*_naming_columns(rows), *_accuracy_columns(rows, scaled=True), work]
    alignment = _GAP.join("l" if column.is_text else "r" for column in columns)

    lines = [rf"\begin{{tabular}}{{@{{}}{alignment}@{{}}}}", _RULE, *_latex_headings(columns)]
    has_several_estimators = len({row._length for row in rows}) < len(rows)
    for position, row in enumerate(rows):
        if position == 0 or (has_several_estimators and row._length != rows[position - 1]._length):
            lines.append(_RULE)
        cells = [(latex_text if column.is_text else _latex_number)(column.cells[position]) for column in columns]
        lines.append(" & ".join(cells) + r" \\")
    lines.append(_RULE)
    for sentence in _legend(rows, replications, confidence):
        # The box has no width, so a long sentence does not stretch the last column.
        lines.append(rf"\multicolumn{{{len(columns)}}}{{@{{}}l}}{{\makebox[0pt][l]{{{sentence}}}}} \\")
    lines.append(r"\end{tabular}")

    # A change of type size stays within a `table`. Without one it would spill into the user's own text.
    if caption is not None or label is not None:
        width = _width(columns)
        lines.insert(0, next(size for size, most_characters in _TYPE_SIZES if width <= most_characters))
    return captioned(lines, caption, label)


def _naming_columns(rows: Sequence[Compared]) -> list[_Column]:
    """Return the columns that say which row is which. The state has one only if it differs between rows."""
    columns = [_Column("estimator", "Estimator", "", [row.estimator for row in rows], is_text=True)]
    states = [show_label(row.state) for row in rows]
    if len(set(states)) > 1:
        columns.append(_Column("state", "State", "", states, is_text=True))
    unit = rows[0]._unit
    columns.append(_Column(unit, f"${_SYMBOLS[unit][0]}$", "", [f"{row._length:.12g}" for row in rows]))
    return columns


def _accuracy_columns(rows: Sequence[Compared], scaled: bool) -> list[_Column]:
    """Return the columns of simulated and exact values. A column with no known value is left out."""
    columns = []
    if all(row.exact is None for row in rows):
        columns += _measure_columns(rows, "mean", "mean", scaled)
    elif common_true_value(rows) is None:
        columns.append(_Column("true value", "True value", "", [_number(row.exact, 6) for row in rows]))
    columns += _measure_columns(rows, "bias", "bias", scaled)
    columns += _measure_columns(rows, "variance", "variance", scaled)
    columns += _measure_columns(rows, "mean_squared_error", "MSE", scaled)
    coverages = [_MISSING if row.coverage is None else f"{row.coverage:.3f}" for row in rows]
    columns.append(_Column("coverage", "Coverage", "", coverages))
    return [column for column in columns if set(column.cells) != {_MISSING}]


def _measure_columns(rows: Sequence[Compared], measure: str, name: str, scaled: bool) -> list[_Column]:
    """Return the simulated and the exact column of one measure. If `scaled`, they may share a power of ten."""
    simulated = [getattr(row, measure) for row in rows]
    from_theory = [getattr(row, f"exact_{measure}", None) for row in rows]
    exponent = _shared_exponent(simulated) if scaled else 0
    heading = name[0].upper() + name[1:]

    def in_units(value: float | None) -> float | None:
        return None if value is None else value / 10.0**exponent

    simulated_cells = []
    exact_cells = []
    for row, value, exact in zip(rows, simulated, from_theory, strict=True):
        error = row.standard_error if measure in ("mean", "bias") else None
        simulated_cells.append(_with_error(in_units(value), in_units(error)))
        mark = "≈" if f"exact_{measure}" in row.approximate else ""
        exact_cells.append(mark + _number(in_units(exact)))
    return [
        _Column(name, heading, "sim.", simulated_cells, exponent=exponent),
        _Column(f"exact {name}", heading, "exact", exact_cells, exponent=exponent),
    ]


def _shared_exponent(values: list[float | None]) -> int:
    """Return the power of ten in which a column of these values is given."""
    largest = max((abs(value) for value in values if value and math.isfinite(value)), default=1.0)
    low, high = _UNSCALED_RANGE
    return 0 if low <= largest < high else _exponent(f"{largest:e}") - 1


def _number(value: float | None, digits: int = 3) -> str:
    """Write a number with `digits` significant digits, including any final zeros."""
    if value is None:
        return _MISSING
    if math.isinf(value):
        return "∞"
    if value == 0:
        return "0"
    scientific = f"{value:.{digits - 1}e}"
    smallest, largest = _PLAIN_RANGE
    if not smallest <= abs(value) < largest:
        return scientific
    decimals = digits - 1 - _exponent(scientific)
    return f"{float(scientific):.{max(decimals, 0)}f}"


def _with_error(value: float | None, error: float | None) -> str:
    """Write a value as far as the second digit of its standard error, with those two digits in brackets.

    For example, −0.3941 with a standard error of 0.0208 is written -0.394(21).
    """
    if value is None or not error:
        return _number(value)
    last_place = _exponent(f"{error:.1e}") - 1
    error_digits = round(error / 10.0**last_place)
    size = max(abs(value), error)

    smallest, largest = _PLAIN_RANGE
    if smallest <= size < largest:
        if last_place >= 0:
            return f"{round(value, -last_place):z.0f}({error_digits * 10**last_place})"
        return f"{value:z.{-last_place}f}({error_digits})"
    exponent = max(_exponent(f"{size:e}"), last_place + 1)
    return f"{value / 10.0**exponent:z.{exponent - last_place}f}({error_digits})e{exponent:+03d}"


def _exponent(scientific: str) -> int:
    return int(scientific.partition("e")[2])


def _latex_number(text: str) -> str:
    if text == _MISSING:
        return "--"
    text = re.sub(r"e([-+]\d+)", lambda match: rf"{{\times}}10^{{{int(match[1])}}}", text)
    # The braces stop LaTeX from putting space around the signs.
    text = text.replace("≈", r"{\approx}").replace("∞", r"\infty")
    text = text.replace("}-", "}{-}")
    return f"${text}$"


def _width(columns: list[_Column]) -> int:
    """Estimate the width of the table in a paper, in characters. The gap after a column counts as one."""
    width = 0
    for heading, group in groupby(columns, key=lambda column: column.heading):
        of_cells = sum(1 + max(map(len, [column.subheading, *column.cells])) for column in group)
        of_heading = 1 + len(heading.strip("$"))
        width += max(of_cells, of_heading)
    return width


def _latex_headings(columns: list[_Column]) -> list[str]:
    """Write the headings. A simulated value and its exact value share one, and are told apart on a second line."""
    headings = []
    units = []
    subheadings = []
    for heading, group in groupby(columns, key=lambda column: column.heading):
        members = list(group)
        exponent = members[0].exponent
        unit = rf"($\times 10^{{{exponent}}}$)" if exponent else ""
        headings.append(_spanning(heading, len(members)))
        units.append(_spanning(unit, len(members)))
        subheadings += [column.subheading for column in members] if len(members) > 1 else [""]

    lines = [headings]
    if any(column.exponent for column in columns):
        lines.append(units)
    if any(subheadings):
        lines.append(subheadings)
    return [" & ".join(line) + r" \\" for line in lines]


def _spanning(text: str, column_count: int) -> str:
    return text if column_count == 1 else rf"\multicolumn{{{column_count}}}{{c{_GAP}}}{{{text}}}"


def _legend(rows: Sequence[Compared], replications: int, confidence: float) -> list[str]:
    """Return the lines of LaTeX that go under the table."""
    symbol, meaning = _SYMBOLS[rows[0]._unit]
    runs = f"Each row has {replications:,} runs of ${symbol}$ {meaning}."
    model = []
    if len({row.state for row in rows}) == 1:
        model.append(f"The return state is {latex_text(show_label(rows[0].state))}.")
    exact = common_true_value(rows)
    if exact is not None:
        model.append(f"The true value is {_latex_number(shown(exact))}.")

    lines = [runs, " ".join(model), "Brackets hold the standard error of the last digits."]
    if any(row.approximate for row in rows):
        lines.append(r"A value marked $\approx$ comes from an expansion for long runs.")
    if any(row.coverage is not None for row in rows):
        lines.append(rf"Coverage is that of {100 * confidence:g}\% intervals.")
    lines.append(f"Work is processor time, relative to the first row at each ${symbol}$.")
    return [line for line in lines if line]
