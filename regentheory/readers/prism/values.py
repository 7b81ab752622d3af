"""Evaluate a checked expression in one state.

Rates, probabilities and rewards can be evaluated exactly, in fractions or symbols. Comparisons and roundings are always
made in doubles, as they are in PRISM, so that the chain has the same moves in every arithmetic.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce

from regentheory.chains.growth import MOST_BITS
from regentheory.chains.numbers import Number, is_expression
from regentheory.readers.prism.tree import ARITHMETIC, Fault, Node

# Doubles hold every integer up to this size exactly.
LARGEST_INT = 2**53

#: The values of the variables by position: a whole state, or only the variables that an expression reads.
Valuation = Sequence[int] | Mapping[int, int]


class TooLong(Fault):
    """An exact value would have too many digits."""


class Undefined(ArithmeticError):
    """An operation has no value for these arguments. The message says why, in the user's terms."""


# Generated code also calls the next five functions, so they use only what Numba can compile.


def divide(top: float, bottom: float) -> float:
    """Divide two reals. As in PRISM, a division by zero gives an infinity or NaN."""
    if bottom != 0:
        return top / bottom
    if top > 0:
        return math.inf
    if top < 0:
        return -math.inf
    return math.nan


def modulo(number: int, divisor: int) -> int:
    """Return the remainder, which is never negative."""
    if divisor <= 0:
        raise Undefined("mod needs a positive divisor")
    return number % divisor


def whole_power(base: int, exponent: int) -> int:
    """Raise an int to the power of an int. As in PRISM, the result is an int."""
    if exponent < 0:
        raise Undefined("a power of ints needs an exponent of at least 0; write the base as a double, like 2.0")
    if abs(base) > 1 and exponent * math.log2(abs(base)) > 53:
        raise Undefined("a power of ints overflows; write the base as a double, like 2.0")
    return int(base**exponent)


def real_power(base: float, exponent: float) -> float:
    """Raise a real to a power. The result is an infinity or NaN wherever Python would raise an error."""
    if base == 0 and exponent < 0:
        return math.inf
    if base < 0 and exponent % 1 != 0:
        return math.nan
    if base != 0 and exponent * math.log2(abs(base)) >= 1024:
        return -math.inf if base < 0 and exponent % 2 == 1 else math.inf
    return math.pow(base, exponent)


def logarithm(number: float, base: float) -> float:
    """Return the logarithm to a base, or NaN if there is none."""
    if number < 0 or base <= 0 or base == 1:
        return math.nan
    natural = math.log(number) if number != 0 else -math.inf
    return natural / math.log(base)


def _exact_quotient(top: Number, bottom: Number) -> Number:
    # In exact arithmetic, a float can only be an infinity or NaN from an earlier division by zero.
    if bottom == 0:
        return math.nan if is_expression(top) else divide(top, 0)
    if isinstance(bottom, float) and math.isinf(bottom) and not isinstance(top, float):
        return 0
    return (Fraction(top) if isinstance(top, int) else top) / bottom


def _exact_power(base: Number, exponent: Number) -> Number:
    if not is_expression(base) and not is_expression(exponent):
        if isinstance(base, float) or isinstance(exponent, float) or (base == 0 and exponent < 0):
            return real_power(float(base), float(exponent))
        bits_of_base = max(abs(base.numerator), base.denominator).bit_length() - 1
        if abs(exponent) * bits_of_base > MOST_BITS:
            raise TooLong(f"a power has more than {MOST_BITS:,} bits, which is the limit.")
        if exponent.denominator == 1:
            return Fraction(base) ** int(exponent)

    import sympy

    if is_expression(base) and not is_expression(exponent) and abs(exponent) > MOST_BITS:
        raise TooLong(f"a power has an exponent above {MOST_BITS:,}, which is the limit.")
    return _from_sympy(sympy.Pow(base, exponent))


def _exact_logarithm(number: Number, base: Number) -> Number:
    if not is_expression(number) and not is_expression(base):
        in_doubles = logarithm(number, base)
        if not math.isfinite(in_doubles):
            return in_doubles

    import sympy

    return _from_sympy(sympy.log(number, base))


def _from_sympy(number: Number) -> Number:
    """Turn a rational result into a `Fraction`, and a complex one into NaN."""
    if number.is_Rational:
        return Fraction(number.p, number.q)
    return number if number.free_symbols or number.is_real else math.nan


_IN_DOUBLES: dict[str, Callable[..., Number]] = {
    "+": lambda *terms: reduce(operator.add, terms),
    "*": lambda *factors: reduce(operator.mul, factors),
    "neg": operator.neg,
    "/": divide,
    "pow": real_power,
    "log": logarithm,
    "mod": modulo,
    "min": lambda *parts: min(parts),
    "max": lambda *parts: max(parts),
    "floor": math.floor,
    "ceil": math.ceil,
    "round": lambda number: math.floor(number + Fraction(1, 2)),  # halves go up, as in PRISM
    "!": operator.not_,
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_EXACTLY = _IN_DOUBLES | {"/": _exact_quotient, "pow": _exact_power, "log": _exact_logarithm}


def applied(node: Node, arguments: Sequence[Number], exact: bool) -> Number:
    """Apply a node's operation to the values of its arguments."""
    is_whole = node.type == "int" and not node.open_constants
    function: Callable[..., Number] = _EXACTLY[node.op] if exact else _IN_DOUBLES[node.op]
    if node.op == "pow" and is_whole:
        function = whole_power

    try:
        result = function(*arguments)
    except Fault as fault:
        fault.line = node.line
        raise
    except Undefined as error:
        raise Fault(f"{error}.", node.line) from None
    except (ArithmeticError, ValueError, TypeError):
        raise Fault(f"{node.op} meets a number that is not finite.", node.line) from None

    # SymPy has truth values and integers of its own, which are turned into Python's here.
    if node.type == "bool":
        return bool(result)
    if is_whole:
        return int(result)
    if isinstance(result, Fraction) and max(result.numerator.bit_length(), result.denominator.bit_length()) > MOST_BITS:
        raise TooLong(f"a number has more than {MOST_BITS:,} bits, which is the limit.", node.line)
    return result


def value(node: Node, state: Valuation, exact: bool = False) -> Number:
    """Evaluate an expression in a state. As in PRISM, a part that a condition rules out is not evaluated."""
    match node.op:
        case "literal":
            return node.value if exact else node.double
        case "variable":
            return state[node.value]
        case "open":
            import sympy

            name, formula = node.value
            return sympy.Symbol(name) if formula is None else formula
        case "&":
            return all(value(arg, state) for arg in node.args)
        case "|":
            return any(value(arg, state) for arg in node.args)
        case "?":
            for condition, branch in zip(node.args[:-1:2], node.args[1::2], strict=True):
                if value(condition, state):
                    return value(branch, state, exact)
            return value(node.args[-1], state, exact)

    # Everything below a comparison or a rounding is evaluated in doubles.
    exact = exact and node.op in (*ARITHMETIC, "min", "max")
    return applied(node, [value(arg, state, exact) for arg in node.args], exact)


def nearest_double(node: Node, state: Valuation) -> float:
    """Evaluate exactly and then round, so that a difference such as 1 − p loses no digits."""
    try:
        return float(value(node, state, exact=True))
    except (TooLong, OverflowError):
        return float(value(node, state))


def rounding_effect(decision: Node, state: Valuation) -> str:
    """Say how a comparison or a rounding in doubles differs from the exact one. The text is empty if they agree."""
    try:
        in_doubles = value(decision, state)
        exact_arguments = [value(arg, state, exact=True) for arg in decision.args]
        exact = applied(decision, exact_arguments, exact=True)
    except Fault:
        return ""
    if in_doubles == exact:
        return ""
    what = decision.op if decision.type == "int" else f"the comparison {decision.op}"
    return f"{what} gives {str(in_doubles).lower()} in doubles, but {str(exact).lower()} in exact arithmetic"


def is_finite(number: Number) -> bool:
    """Whether a value is a finite real number, or a formula for one."""
    if is_expression(number):
        import sympy

        return not number.has(sympy.nan, sympy.oo, -sympy.oo, sympy.zoo)
    return not isinstance(number, float) or math.isfinite(number)
