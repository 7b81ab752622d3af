"""A result's table as LaTeX."""

import re

from regentheory.output.symbols import SYMBOLS, latex_text
from regentheory.output.text import TextTable, Typeset

_FLOAT_WITH_EXPONENT = re.compile(r"(-?\d+(?:\.\d+)?)e([-+]\d+)")
# These columns hold users' text, in which nothing is taken for a number.
_TEXT_COLUMNS = ("state", "states", "start", "name", "estimator")


def latex_table(table: TextTable, caption: str | None = None, label: str | None = None) -> str:
    """Write a `tabular` environment, inside a `table` if it has a caption or a label."""
    headings, *rows = table
    alignment = "".join("l" if heading in _TEXT_COLUMNS else "r" for heading in headings)

    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline"]
    lines.append(" & ".join(map(_heading, headings)) + r" \\")
    lines.append(r"\hline")
    for row in rows:
        cells = (_cell(text, heading) for text, heading in zip(row, headings, strict=True))
        lines.append(" & ".join(cells) + r" \\")
    lines += [r"\hline", r"\end{tabular}"]
    return captioned(lines, caption, label)


def captioned(lines: list[str], caption: str | None, label: str | None) -> str:
    """Join the lines of a `tabular`, and put it inside a `table` if it has a caption or a label."""
    if caption is None and label is None:
        return "\n".join(lines)
    opening = [r"\begin{table}", r"\centering", rf"\caption{{{latex_text(caption or '')}}}"]
    if label is not None:
        safe_label = re.sub(r"[^A-Za-z0-9:._-]", "-", label)
        opening.append(rf"\label{{{safe_label}}}")
    return "\n".join([*opening, *lines, r"\end{table}"])


def _heading(key: str) -> str:
    if key in SYMBOLS and key != "mean":
        return f"${SYMBOLS[key]}$"
    return latex_text(key.replace("_", " "))


def _cell(text: str, heading: str) -> str:
    if isinstance(text, Typeset):
        return text.latex()
    if heading in _TEXT_COLUMNS:
        return latex_text(text)
    # Splitting on a pattern with two groups gives text, mantissa, exponent, text, and so on.
    first, *rest = _FLOAT_WITH_EXPONENT.split(text)
    parts = [latex_text(first)]
    for mantissa, exponent, following in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        parts.append(rf"${mantissa} \times 10^{{{int(exponent)}}}$")
        parts.append(latex_text(following))
    return "".join(parts)
