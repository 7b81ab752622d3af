"""Numbers as the user gave them, before any arithmetic is chosen.

A *given* number is an int, a `Fraction`, a float or a SymPy expression. A given array is
float64, or holds such objects. A float stands for its shortest decimal, so 0.1 is 1/10.
So do longer floats, of NumPy, SymPy and mpmath, at their own precision.
"""

import math
import re
import sys
from bisect import bisect_left
from collections.abc import Callable, Collection
from decimal import Context, Decimal
from fractions import Fraction
from numbers import Integral, Rational
from typing import TYPE_CHECKING, Any, SupportsFloat, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import NDArray

from regentheory.errors import InputError, quoted

if TYPE_CHECKING:
    from sympy import Expr

Array: TypeAlias = NDArray[Any]
Number: TypeAlias = Any
#: A number of any kind, its text such as "1/3", or a SymPy expression in parameters.
NumberLike: TypeAlias = SupportsFloat | str

# Larger models are held in floats alone; no other arithmetic reaches them.
MOST_EXACT_STATES = 20_000
LONGEST_NUMBER = 2_000
LARGEST_EXPONENT = 2_000
_MOST_BY_TEXT = 1_000_000  # the largest array whose floats of another width are read as decimals
_SPARE_DIGITS = 5  # so many spare digits do not come by chance

_DECIMAL = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD]([+-]?\d+))?"
_NUMBER = re.compile(rf"({_DECIMAL})(?:\s*/\s*({_DECIMAL}))?\s*(%?)", re.ASCII)


def parse_number(text: str) -> Fraction | None:
    """Read a decimal, a fraction or a percentage exactly; None if the text is none of these."""
    if len(text) > LONGEST_NUMBER:
        return None
    match = _NUMBER.fullmatch(text.strip().replace("−", "-"))
    if match is None:
        return None
    top, top_exponent, bottom, bottom_exponent, percent = match.groups()
    if any(abs(int(exponent or 0)) > LARGEST_EXPONENT for exponent in (top_exponent, bottom_exponent)):
        return None
    numerator = Fraction(Decimal(top.lower().replace("d", "e")))
    if bottom is None and not percent:
        return numerator
    denominator = Fraction(Decimal((bottom or "1").lower().replace("d", "e")))
    return numerator / denominator / (100 if percent else 1) if denominator else None


def is_expression(value: object) -> "TypeGuard[Expr]":
    """Whether this is a SymPy expression, without importing SymPy to find out."""
    return "sympy" in sys.modules and isinstance(value, sys.modules["sympy"].Basic)


def is_symbolic(value: object) -> bool:
    """Whether this is a formula in named parameters."""
    return is_expression(value) and bool(value.free_symbols)


def given_number(value: Number, place: str, or_else: str = "") -> Number:
    """Return any finite real as an int, a `Fraction` or a SymPy expression, or refuse it. `or_else` adds a remedy."""
    if isinstance(value, Integral | np.bool_):
        return int(value)
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if is_expression(value):
        return _given_expression(value, place)
    number = None
    if isinstance(value, float | np.floating | Decimal | str):
        widened = isinstance(value, np.longdouble) and float(value) == value
        number = parse_number(str(float(value) if widened else value))
    elif hasattr(value, "_mpf_"):
        number = _decimal_of(value._mpf_, value.context.prec)
    elif hasattr(value, "_mpc_") and not value.imag:
        return given_number(value.real, place, or_else)
    if number is not None:
        return number
    raise InputError(f"{place} is {quoted(value)}; give a finite number such as 3, 0.25 or 1/4{or_else}.")


def _decimal_of(binary: tuple[int, int, int, int], precision: int) -> Fraction | None:
    """The shortest decimal that rounds to a float of mpmath's; None if it is not finite or is out of range.

    Such a float does not record the precision at which it was made, and `precision` may be another.
    So a decimal far shorter than the float's own bits is taken to be what was typed.
    """
    sign, mantissa, exponent, bits = map(int, binary)
    if not mantissa or abs(exponent + bits) * math.log10(2) > LARGEST_EXPONENT:
        return None if exponent else Fraction(0)
    value = (-1) ** sign * mantissa * Fraction(2) ** exponent
    top = Decimal(value.numerator)
    bottom = Decimal(value.denominator)

    def rounded(digits: int) -> Fraction:
        return Fraction(Context(prec=digits).divide(top, bottom))

    def fewest_digits(width: int) -> int:
        half = Fraction(2) ** (exponent + bits - width - 1)
        return 1 + bisect_left(range(1, width // 3 + 3), True, key=lambda digits: abs(rounded(digits) - value) < half)

    if (digits := fewest_digits(bits)) + _SPARE_DIGITS <= bits * math.log10(2):
        return rounded(digits)
    if (precision - bits) * math.log10(2) > _SPARE_DIGITS:  # it was never rounded
        return value
    return rounded(fewest_digits(max(bits, precision)))


def _given_expression(value: Number, place: str) -> Number:
    import sympy

    if value in (sympy.true, sympy.false):
        return int(bool(value))

    def decimal(number: Number) -> Number:
        plain = number._prec == sys.float_info.mant_dig and sys.float_info.min <= abs(number) <= sys.float_info.max
        exact = Fraction(repr(float(number))) if plain else _decimal_of(number._mpf_, number._prec)
        if exact is None:
            raise InputError(f"{place} is {quoted(value)}; an exponent may be at most {LARGEST_EXPONENT:,} in size.")
        return sympy.Rational(exact.numerator, exact.denominator)

    value = value.xreplace({number: decimal(number) for number in value.atoms(sympy.Float)})
    if value.is_Rational:
        return Fraction(value.p, value.q)
    if not isinstance(value, sympy.Expr) or (not value.free_symbols and not value.is_real):
        raise InputError(f"{place} is {quoted(value)}; give a finite real number.")
    return value


def given_array(values: Collection[object], place: Callable[[int], str], or_else: str = "") -> Array:
    """Return a flat given array. `place(k)` names entry k if it has to be refused."""
    if not isinstance(values, np.ndarray):
        plain = all(type(value) is float or (type(value) is int and abs(value) < 2**53) for value in values)
        values = np.array(values, dtype=float) if plain else objects(values)
    values = np.asarray(values).ravel()
    wide_integers = values.dtype.kind in "iu" and values.size and np.abs(values).max() >= 2**53
    if values.dtype.kind == "c":
        for k in np.flatnonzero(values.imag)[:1]:
            given_number(values[k], place(int(k)))
        return given_array(values.real, place)
    if values.dtype.kind not in "biuf" or wide_integers or _has_long_floats(values):
        values = np.char.decode(values, "latin-1") if values.dtype.kind == "S" else values
        return objects(
            [
                value if type(value) in (int, Fraction) else given_number(value, place(k), or_else)
                for k, value in enumerate(values.tolist())
            ]
        )
    if values.dtype.kind == "f" and values.dtype.itemsize < 8 and values.size <= _MOST_BY_TEXT:
        values = values.astype(str)  # float32's 0.1 stands for 1/10 too
    values = values.astype(float, copy=False)
    for k in np.flatnonzero(~np.isfinite(values))[:1]:
        given_number(values[k], place(int(k)))
    return values


def _has_long_floats(values: Array) -> bool:
    if values.dtype.itemsize <= 8 or values.size > _MOST_BY_TEXT:
        return False
    with np.errstate(over="ignore"):
        return bool((values.astype(float) != values).any())


def objects(values: Collection[object]) -> Array:
    """A flat object array, even of tuples."""
    return np.fromiter(values, dtype=object, count=len(values))


def exactly(values: Array) -> Array:
    """A given array with its floats replaced by the decimals they stand for."""
    if values.dtype == object:
        return values
    distinct, where = np.unique(values, return_inverse=True)
    return objects([int(x) if abs(x) < 2**53 and x == int(x) else Fraction(repr(x)) for x in distinct.tolist()])[where]


def to_float(value: Number) -> float:
    """The nearest float, or an infinity beyond their range."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf
    except TypeError:
        names = ", ".join(sorted(map(str, value.free_symbols)))
        raise InputError(
            f'The model has parameters with no value ({names}). Use `arithmetic="symbolic"`, '
            "or give them values with `at=`."
        ) from None


def floats(values: Array) -> Array:
    """A given array in float64."""
    try:
        return values.astype(float, copy=False)
    except (OverflowError, TypeError):
        return np.array([to_float(value) for value in values.tolist()])


def parameter_names(values: Array) -> set[str]:
    """The names of the parameters that a given array mentions."""
    if values.dtype != object or "sympy" not in sys.modules:
        return set()
    return {str(symbol) for value in set(values.tolist()) if is_expression(value) for symbol in value.free_symbols}


def ranges(starts: Array, counts: Array) -> Array:
    """The ranges of `counts[k]` whole numbers from each `starts[k]`, end to end."""
    return np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)


def frozen(array: Array) -> Array:
    """Make an array that we own read-only."""
    array.flags.writeable = False
    return array
