"""SymPy expressions as text that SymPy reads back, and as LaTeX."""

import builtins
import keyword
from collections.abc import Mapping
from decimal import Decimal

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

_SYMBOLS = {
    "mean": "r", "sigma2": r"\sigma^2", "kappa3": r"\kappa_3", "E_tau": r"E\tau", "E_tau2": r"E\tau^2",
    "E_Z2": "EZ^2", "E_Ztau": r"E[Z\tau]", "E_Z3": "EZ^3", "E_Z2tau": r"E[Z^2\tau]", "E_Z4": "EZ^4",
    "D": "D", "D_mu": r"D_\mu", "R2": "R_S^2", "R": "R_S", "xi": r"\xi", "gamma": r"\gamma", "eta": r"\eta",
}  # fmt: skip


def _surd(product: sympy.Mul) -> tuple[str, str, str, str] | None:
    """The sign and the digits of ±p·√n/q. SymPy's printers would try to factor n, however long it is."""
    if len(product.args) != 2:
        return None
    coefficient, root = product.args
    if not (coefficient.is_Rational and root.is_Pow and root.base.is_Integer and root.exp is sympy.S.Half):
        return None
    top, square, bottom = (str(Decimal(n)) for n in (abs(coefficient.p), root.base.p, coefficient.q))
    return "-" if coefficient.p < 0 else "", "" if top == "1" else top, square, "" if bottom == "1" else bottom


class _Readable(StrPrinter):
    def _print_Mul(self, product: sympy.Mul) -> str:
        if (parts := _surd(product)) is None:
            return super()._print_Mul(product)
        sign, top, square, bottom = parts
        return f"{sign}{top}{top and '*'}sqrt({square}){bottom and '/'}{bottom}"

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        """Spell out a name such as gamma or lambda, which SymPy would read as something else."""
        name = symbol.name
        taken = not name.isidentifier() or keyword.iskeyword(name) or name in sympy.__all__ or hasattr(builtins, name)
        return f"Symbol({name!r})" if taken else name

    def _print_Rational(self, number: sympy.Rational) -> str:
        return f"{Decimal(number.p)}" + (f"/{Decimal(number.q)}" if number.q != 1 else "")

    _print_Integer = _print_Rational


class _Latex(LatexPrinter):
    def _print_Mul(self, product: sympy.Mul) -> str:
        if (parts := _surd(product)) is None:
            return super()._print_Mul(product)
        sign, top, square, bottom = parts
        return rf"{sign}\frac{{{top}\sqrt{{{square}}}}}{{{bottom}}}" if bottom else rf"{sign}{top}\sqrt{{{square}}}"

    def _print_Rational(self, number: sympy.Rational) -> str:
        top = f"{Decimal(abs(number.p))}"
        return ("- " if number.p < 0 else "") + (top if number.q == 1 else rf"\frac{{{top}}}{{{Decimal(number.q)}}}")


def _settings(expression: sympy.Expr) -> dict[str, str]:
    """SymPy sorts terms by their text, and Python refuses to write a very long integer."""
    long = any(max(abs(number.p), number.q).bit_length() > 2_000 for number in expression.atoms(sympy.Rational))
    return {"order": "none"} if long else {}


def formula_text(expression: sympy.Expr) -> str:
    """Text that `sympy.sympify` turns back into the expression."""
    return _Readable(_settings(expression)).doprint(expression)


def latex_lines(values: Mapping[str, object], digits: int) -> str:
    """One aligned equation for each named value."""

    def one(value: object) -> str:
        if value is None:
            return r"\text{undefined}"
        if isinstance(value, tuple):
            rows = (" & ".join(map(one, row)) if isinstance(row, tuple) else one(row) for row in value)
            return r"\begin{pmatrix}" + r" \\ ".join(rows) + r"\end{pmatrix}"
        expression = sympy.Float(str(value), digits) if isinstance(value, float | Decimal) else sympy.S(value)
        return _Latex(_settings(expression)).doprint(expression)

    def symbol(name: str) -> str:
        return _SYMBOLS.get(name, rf"\text{{{name.replace('_', ' ')}}}")

    lines = " \\\\\n".join(f"{symbol(name)} &= {one(value)}" for name, value in values.items())
    return f"\\begin{{align*}}\n{lines}\n\\end{{align*}}"
