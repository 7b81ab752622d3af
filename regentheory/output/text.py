"""Numbers, labels and tables as text: for a terminal, for CSV and for HTML."""

import html
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import TypeAlias

from regentheory.chains.numbers import is_expression, parse_number

#: A table as text. Its first row holds the headings.
TextTable: TypeAlias = list[list[str]]
#: What a result prints for one field: a line of text, or a table.
Cell: TypeAlias = str | TextTable
#: Cells that are printed together, each with its name.
Paragraph: TypeAlias = list[tuple[str, Cell]]

# A spreadsheet evaluates a cell that begins with one of these characters.
_FORMULA_STARTS = tuple("=+-@\t\r")


class Typeset(str):
    """The text of a fraction or a formula. It keeps the `value`, so that notebooks and LaTeX can typeset it."""

    value: object

    def latex(self) -> str:
        """Return the value as LaTeX, between dollar signs."""
        from regentheory.output.formula_text import latex_value

        return f"${latex_value(self.value)}$"


def typeset_if_exact(text: str, value: object) -> str:
    """Mark the text of a value as `Typeset`, if the value holds a fraction or a formula."""
    if not _holds_exact_number(value):
        return text
    marked = Typeset(text)
    marked.value = value
    return marked


def _holds_exact_number(value: object) -> bool:
    if isinstance(value, tuple):
        return any(map(_holds_exact_number, value))
    return isinstance(value, Fraction) or is_expression(value)


def exact_text(value: object) -> str:
    """Write a number of any arithmetic as text that SymPy reads back."""
    if is_expression(value):
        from regentheory.output.formula_text import formula_text

        return formula_text(value)
    if isinstance(value, Fraction):
        # Python refuses to write a very long integer, but it will write the same number as a Decimal.
        numerator = str(Decimal(value.numerator))
        denominator = str(Decimal(value.denominator))
        return numerator if denominator == "1" else f"{numerator}/{denominator}"
    return str(value).lower()


def shown(value: object, digits: int = 6) -> str:
    """Write a JSON value for people to read, with floats rounded to `digits` significant digits."""
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(shown(item, digits) for item in value) + "]"
    if isinstance(value, dict):
        return ", ".join(f"{key} = {shown(item, digits)}" for key, item in value.items())
    return str(value)


def printable(text: str) -> str:
    """Spell out the control characters in a text, so that a user's label cannot steer the terminal."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def csv_field(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula. Numbers are left as they are."""
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS) and parse_number(value) is None:
        return f"'{value}"
    return value


def aligned(table: TextTable) -> str:
    """Lay out a table in columns, with a rule under its headings."""
    rows = [[printable(text) for text in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    lines = ("  ".join(map(str.ljust, row, widths)) for row in rows)
    return "\n".join(line.rstrip() for line in lines)


def named_lines(lines: Sequence[tuple[str, str]]) -> str:
    """Lay out names and their texts in two columns."""
    names = [printable(name) for name, _ in lines]
    width = max(map(len, names))
    return "\n".join(f"{name:{width}}  {printable(text)}" for name, (_, text) in zip(names, lines, strict=True))


def html_paragraphs(paragraphs: Sequence[Paragraph]) -> str:
    """Write a result for a notebook. As in a terminal, the tables of a paragraph come before its lines."""
    tables = []
    for paragraph in paragraphs:
        tables += [_html_table(cell, has_headings=True) for _, cell in paragraph if not isinstance(cell, str)]
        lines = [[name, cell] for name, cell in paragraph if isinstance(cell, str)]
        if lines:
            tables.append(_html_table(lines, has_headings=False))
    return "\n".join(tables)


def _html_table(table: TextTable, has_headings: bool) -> str:
    lines = []
    for number, row in enumerate(table):
        tag = "th" if has_headings and number == 0 else "td"
        cells = "".join(f'<{tag} style="text-align:left">{_html_cell(cell)}</{tag}>' for cell in row)
        lines.append(f"<tr>{cells}</tr>")
    return '<table style="margin-left:0">' + "".join(lines) + "</table>"


def _html_cell(cell: str) -> str:
    if isinstance(cell, Typeset):
        return html.escape(cell.latex())
    text = html.escape(cell)
    if "$" in text or "\\" in text:
        # MathJax 2 and 3 skip elements of these classes, so a user's text is never taken for mathematics.
        return f'<span class="tex2jax_ignore mathjax_ignore">{text}</span>'
    return text
