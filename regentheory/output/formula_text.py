"""Write SymPy expressions as text that SymPy reads back, and as LaTeX.

SymPy's own printers fail on our largest results in two ways. They try to factor the integer under a square root,
however long it is, and Python refuses to convert an integer of thousands of digits to text. The printers here avoid
both faults.
"""

import builtins
import keyword
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from regentheory.output.symbols import SYMBOLS, latex_text

# SymPy sorts the terms of a sum by their text, which fails for very long integers. Past this size they stay unsorted.
_MOST_BITS_TO_SORT = 2_000


class _Surd(NamedTuple):
    """The parts of ±p·√n/q as text. A numerator or denominator of 1 is empty."""

    sign: str
    numerator: str
    radicand: str
    denominator: str


def _digits(integer: int) -> str:
    return str(Decimal(integer))


def _as_surd(product: sympy.Mul) -> _Surd | None:
    if len(product.args) != 2:
        return None
    coefficient, root = product.args
    is_root_of_integer = root.is_Pow and root.base.is_Integer and root.exp is sympy.S.Half
    if not (coefficient.is_Rational and is_root_of_integer):
        return None
    return _Surd(
        sign="-" if coefficient.p < 0 else "",
        numerator="" if abs(coefficient.p) == 1 else _digits(abs(coefficient.p)),
        radicand=_digits(root.base.p),
        denominator="" if coefficient.q == 1 else _digits(coefficient.q),
    )


class _TextPrinter(StrPrinter):
    def _print_Mul(self, product: sympy.Mul) -> str:
        surd = _as_surd(product)
        if surd is None:
            return super()._print_Mul(product)
        text = f"sqrt({surd.radicand})"
        if surd.numerator:
            text = f"{surd.numerator}*{text}"
        if surd.denominator:
            text = f"{text}/{surd.denominator}"
        return surd.sign + text

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        """Spell out a name such as gamma or lambda, which SymPy would read back as something else."""
        name = symbol.name
        is_reserved = keyword.iskeyword(name) or name in sympy.__all__ or hasattr(builtins, name)
        return f"Symbol({name!r})" if is_reserved or not name.isidentifier() else name

    def _print_Rational(self, number: sympy.Rational) -> str:
        if number.q == 1:
            return _digits(number.p)
        return f"{_digits(number.p)}/{_digits(number.q)}"

    _print_Integer = _print_Rational


class _LatexPrinter(LatexPrinter):
    def _print_Mul(self, product: sympy.Mul) -> str:
        surd = _as_surd(product)
        if surd is None:
            return super()._print_Mul(product)
        text = rf"{surd.numerator}\sqrt{{{surd.radicand}}}"
        if surd.denominator:
            text = rf"\frac{{{text}}}{{{surd.denominator}}}"
        return surd.sign + text

    def _print_Rational(self, number: sympy.Rational) -> str:
        text = _digits(abs(number.p))
        if number.q != 1:
            text = rf"\frac{{{text}}}{{{_digits(number.q)}}}"
        return f"- {text}" if number.p < 0 else text


def _printer_settings(expression: sympy.Expr) -> dict[str, str]:
    sizes = (max(abs(number.p), number.q).bit_length() for number in expression.atoms(sympy.Rational))
    return {"order": "none"} if max(sizes, default=0) > _MOST_BITS_TO_SORT else {}


def formula_text(expression: sympy.Expr) -> str:
    """Write text that `sympy.sympify` turns back into the expression."""
    return _TextPrinter(_printer_settings(expression)).doprint(expression)


def latex_value(value: object, digits: int = 10) -> str:
    """Write a number of any arithmetic, or a tuple of them as a vector or a matrix, in LaTeX's math mode."""
    if value is None:
        return r"\text{undefined}"
    if isinstance(value, tuple):
        rows = (row if isinstance(row, tuple) else (row,) for row in value)
        lines = (" & ".join(latex_value(entry, digits) for entry in row) for row in rows)
        return r"\begin{pmatrix}" + r" \\ ".join(lines) + r"\end{pmatrix}"
    is_rounded = isinstance(value, float | Decimal)
    expression = sympy.Float(str(value), digits) if is_rounded else sympy.sympify(value, strict=True)
    return _LatexPrinter(_printer_settings(expression)).doprint(expression)


def latex_lines(values: Mapping[str, object], digits: int) -> str:
    """Write an `align*` environment with one equation for each named value."""
    equations = []
    for name, value in values.items():
        words = latex_text(name.replace("_", " "))
        symbol = SYMBOLS.get(name, rf"\text{{{words}}}")
        if isinstance(value, Mapping):
            for key, entry in value.items():
                equations.append(rf"{symbol}[\text{{{latex_text(key)}}}] &= {latex_value(entry, digits)}")
        else:
            equations.append(f"{symbol} &= {latex_value(value, digits)}")
    return "\\begin{align*}\n" + " \\\\\n".join(equations) + "\n\\end{align*}"
