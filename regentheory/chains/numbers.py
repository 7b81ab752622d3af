"""Numbers as the user gave them, before any arithmetic is chosen.

A *given number* is an int, a `Fraction`, a float or a SymPy expression. A *given array* is either an array of float64
or an array of objects that are given numbers.

A float stands for the shortest decimal that rounds to it, so 0.1 means exactly 1/10. The same holds for the floats of
other widths that NumPy, SymPy and mpmath have, each at its own precision.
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

# A model with more states is held in floats alone, since it is too large for any other arithmetic.
MOST_EXACT_STATES = 20_000
# The most characters in the text of a number.
LONGEST_NUMBER = 2_000
# The largest power of ten in a number, either way. It keeps a text such as 1e999999999 from exhausting memory.
LARGEST_EXPONENT = 2_000
# Floats of another width are read as decimals one by one, which is done only for arrays of up to this size.
_MOST_READ_AS_DECIMALS = 1_000_000
# A decimal that is this many digits shorter than its float allows is too short to have arisen by chance.
_SPARE_DIGITS = 5
# Floats hold every integer below this size exactly.
_EXACT_INTEGERS = 2**53

# Fortran writes an exponent with d in place of e.
_DECIMAL = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD]([+-]?\d+))?"
_NUMBER = re.compile(rf"({_DECIMAL})(?:\s*/\s*({_DECIMAL}))?\s*(%?)", re.ASCII)


def parse_number(text: str) -> Fraction | None:
    """Read a decimal, a fraction or a percentage exactly. The result is None if the text is none of these."""
    if len(text) > LONGEST_NUMBER:
        return None
    match = _NUMBER.fullmatch(text.strip().replace("−", "-"))
    if match is None:
        return None
    top, top_exponent, bottom, bottom_exponent, percent = match.groups()
    if any(abs(int(exponent or 0)) > LARGEST_EXPONENT for exponent in (top_exponent, bottom_exponent)):
        return None

    number = _from_decimal(top)
    if bottom is not None:
        denominator = _from_decimal(bottom)
        if denominator == 0:
            return None
        number /= denominator
    return number / 100 if percent else number


def _from_decimal(text: str) -> Fraction:
    return Fraction(Decimal(text.lower().replace("d", "e")))


def is_expression(value: object) -> "TypeGuard[Expr]":
    """Whether this is a SymPy expression, without importing SymPy to find out."""
    return "sympy" in sys.modules and isinstance(value, sys.modules["sympy"].Basic)


def is_symbolic(value: object) -> bool:
    """Whether this is a formula in named parameters."""
    return is_expression(value) and bool(value.free_symbols)


def given_number(value: Number, place: str, or_else: str = "") -> Number:
    """Convert any finite real number to an int, a `Fraction` or a SymPy expression, and refuse anything else.

    The refusal begins with `place`, which says where the value came from, and ends with the further remedy `or_else`.
    """
    if isinstance(value, Integral | np.bool_):
        return int(value)
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if is_expression(value):
        return _given_expression(value, place)

    number = None
    if isinstance(value, float | np.floating | Decimal | str):
        # A long double that was made from a double stands for the same decimal as that double.
        was_double = isinstance(value, np.longdouble) and float(value) == value
        number = parse_number(str(float(value) if was_double else value))
    elif hasattr(value, "_mpf_"):  # a real number of mpmath
        number = _shortest_decimal(value._mpf_, value.context.prec)
    elif hasattr(value, "_mpc_") and not value.imag:  # a complex number of mpmath that is in fact real
        return given_number(value.real, place, or_else)
    if number is None:
        raise InputError(f"{place} is {quoted(value)}; give a finite number such as 3, 0.25 or 1/4{or_else}.")
    return number


def _shortest_decimal(binary: tuple[int, int, int, int], precision: int) -> Fraction | None:
    """Return the decimal that a float of mpmath stands for, or None if the float is not finite or is out of range.

    `binary` is mpmath's form of the float, (−1)^sign · mantissa · 2^exponent, with the number of bits in the mantissa.
    The float does not record the precision at which it was made, which may differ from the current `precision`.
    """
    sign, mantissa, exponent, bits = map(int, binary)
    if mantissa == 0:
        return Fraction(0) if exponent == 0 else None  # mpmath marks infinities and NaN by their exponents
    if abs(exponent + bits) * math.log10(2) > LARGEST_EXPONENT:
        return None
    value = (-1) ** sign * mantissa * Fraction(2) ** exponent
    top = Decimal(value.numerator)
    bottom = Decimal(value.denominator)

    def rounded(digits: int) -> Fraction:
        return Fraction(Context(prec=digits).divide(top, bottom))

    def fewest_digits(width: int) -> int:
        """The fewest digits that identify the value among floats with `width` bits."""
        half_spacing = Fraction(2) ** (exponent + bits - width - 1)
        candidates = range(1, width // 3 + 3)
        return 1 + bisect_left(candidates, True, key=lambda digits: abs(rounded(digits) - value) < half_spacing)

    # A decimal that is far shorter than the float's own bits must be what the user typed.
    digits = fewest_digits(bits)
    if digits + _SPARE_DIGITS <= bits * math.log10(2):
        return rounded(digits)
    # A float that is far shorter than the precision allows was never rounded, as with 1/1024.
    if (precision - bits) * math.log10(2) > _SPARE_DIGITS:
        return value
    return rounded(fewest_digits(max(bits, precision)))


def _given_expression(value: Number, place: str) -> Number:
    """Replace each float in a SymPy expression by its decimal, and refuse an expression that is not real."""
    import sympy

    if value in (sympy.true, sympy.false):
        return int(bool(value))

    def as_rational(number: Number) -> Number:
        has_53_bits = number._prec == sys.float_info.mant_dig
        is_double = has_53_bits and sys.float_info.min <= abs(number) <= sys.float_info.max
        exact = Fraction(repr(float(number))) if is_double else _shortest_decimal(number._mpf_, number._prec)
        if exact is None:
            raise InputError(f"{place} is {quoted(value)}; an exponent may be at most {LARGEST_EXPONENT:,} in size.")
        return sympy.Rational(exact.numerator, exact.denominator)

    value = value.xreplace({number: as_rational(number) for number in value.atoms(sympy.Float)})
    if value.is_Rational:
        return Fraction(value.p, value.q)
    if not isinstance(value, sympy.Expr) or (not value.free_symbols and not value.is_real):
        raise InputError(f"{place} is {quoted(value)}; give a finite real number.")
    return value


def given_array(values: Collection[object], place: Callable[[int], str], or_else: str = "") -> Array:
    """Convert any collection of numbers to a flat given array. If entry k is refused, `place(k)` names it."""
    if not isinstance(values, np.ndarray):
        values = np.array(values, dtype=float) if all(map(_fits_a_float, values)) else objects(values)
    array = np.asarray(values).ravel()

    def refuse_first(is_invalid: Array) -> None:
        if is_invalid.any():
            k = int(np.argmax(is_invalid))
            given_number(array[k], place(k))  # this raises the error

    if array.dtype.kind == "c":
        refuse_first(array.imag != 0)
        return given_array(array.real, place)

    if _needs_objects(array):
        if array.dtype.kind == "S":
            array = np.char.decode(array, "latin-1")
        entries = enumerate(array.tolist())
        return objects([x if type(x) in (int, Fraction) else given_number(x, place(k), or_else) for k, x in entries])

    if array.dtype.kind == "f" and array.dtype.itemsize < 8 and array.size <= _MOST_READ_AS_DECIMALS:
        array = array.astype(str)  # by way of its text, the 0.1 of float32 becomes the 0.1 of float64
    array = array.astype(float, copy=False)
    refuse_first(~np.isfinite(array))
    return array


def _fits_a_float(value: object) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < _EXACT_INTEGERS)


def _needs_objects(values: Array) -> bool:
    """Whether an array holds anything that float64 would not keep: objects, texts, huge integers or longer floats."""
    if values.dtype.kind in "iu":
        return values.size > 0 and bool(np.abs(values).max() >= _EXACT_INTEGERS)
    if values.dtype.kind not in "bf":
        return True
    if values.dtype.itemsize <= 8 or values.size > _MOST_READ_AS_DECIMALS:
        return False
    with np.errstate(over="ignore"):
        return bool((values.astype(float) != values).any())


def objects(values: Collection[object]) -> Array:
    """Make a flat array of objects. Unlike `np.array`, this keeps each tuple as one entry."""
    return np.fromiter(values, dtype=object, count=len(values))


def exactly(values: Array) -> Array:
    """Replace the floats in a given array by the ints and fractions that they stand for."""
    if values.dtype == object:
        return values
    distinct, where = np.unique(values, return_inverse=True)
    exact = [int(x) if abs(x) < _EXACT_INTEGERS and x == int(x) else Fraction(repr(x)) for x in distinct.tolist()]
    return objects(exact)[where]


def to_float(value: Number) -> float:
    """Return the nearest float, or an infinity if the number is too large. A formula in parameters is refused."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf
    except TypeError:
        raise _missing_values({str(symbol) for symbol in value.free_symbols}) from None


def _missing_values(names: set[str]) -> InputError:
    """Return the refusal of a computation in numbers whose parameters have no values."""
    return InputError(
        f'The model has parameters with no value ({", ".join(sorted(names))}). Use `arithmetic="symbolic"`, '
        "or give them values with `at=`."
    )


def floats(values: Array) -> Array:
    """Convert a given array to float64."""
    try:
        return values.astype(float, copy=False)
    except (OverflowError, TypeError):
        if names := parameter_names(values):
            raise _missing_values(names) from None
        return np.array([to_float(value) for value in values.tolist()])


def parameter_names(values: Array) -> set[str]:
    """The names of the parameters that a given array mentions."""
    if values.dtype != object or "sympy" not in sys.modules:
        return set()
    return {str(symbol) for value in set(values.tolist()) if is_expression(value) for symbol in value.free_symbols}


def ranges(starts: Array, counts: Array) -> Array:
    """Join the ranges that begin at `starts[k]` and have `counts[k]` numbers each, without a loop in Python."""
    offsets = np.cumsum(counts) - counts  # where each range begins in the result
    return np.arange(counts.sum()) + np.repeat(starts - offsets, counts)


def frozen(array: Array) -> Array:
    """Make an array read-only, and return it. The array must be our own, and not the user's."""
    array.flags.writeable = False
    return array
