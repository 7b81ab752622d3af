"""The value of a checked expression in one state.

Rates, probabilities and rewards can be had exactly. Whatever a state's variables *decide*, by a comparison or by
rounding, is decided in doubles as in PRISM, so the chain has the same moves in every arithmetic.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce

from regentheory.chains.expressions import MOST_BITS
from regentheory.chains.numbers import Number, is_expression
from regentheory.readers.prism.tree import ARITHMETIC, Fault, Node

LARGEST_INT = 2**53
Valuation = Sequence[int] | Mapping[int, int]


class TooLong(Fault):
    """An exact value would have too many digits."""


# Generated code calls the next five too, so they keep to what Numba compiles.
def divide(top: float, bottom: float) -> float:
    """Real division, in which x/0 is infinite or undefined as in PRISM."""
    if bottom == 0:
        return math.inf if top > 0 else -math.inf if top < 0 else math.nan
    return top / bottom


def modulo(number: int, divisor: int) -> int:
    """The remainder, which is never negative."""
    if divisor <= 0:
        raise ArithmeticError("mod needs a positive divisor")
    return number % divisor


def whole_power(base: int, exponent: int) -> int:
    """A power of ints, which is an int."""
    if exponent < 0:
        raise ArithmeticError("a power of ints needs an exponent of at least 0; write the base as a double, like 2.0")
    if abs(base) > 1 and exponent * math.log2(abs(base)) > 53:
        raise ArithmeticError("a power of ints overflows; write the base as a double, like 2.0")
    return int(base**exponent)


def real_power(base: float, exponent: float) -> float:
    """A power of doubles, with infinities where Python would raise an error."""
    if base == 0 and exponent < 0:
        return math.inf
    if base < 0 and exponent % 1 != 0:
        return math.nan
    if base != 0 and exponent * math.log2(abs(base)) >= 1024:
        return -math.inf if base < 0 and exponent % 2 == 1 else math.inf
    return math.pow(base, exponent)


def logarithm(number: float, base: float) -> float:
    """The logarithm to a base."""
    if number < 0 or base <= 0 or base == 1:
        return math.nan
    return (math.log(number) if number != 0 else -math.inf) / math.log(base)


def _exact_power(base: Number, exponent: Number) -> Number:
    if not is_expression(exponent) and not is_expression(base):
        if isinstance(base, float) or isinstance(exponent, float) or (base == 0 and exponent < 0):
            return real_power(float(base), float(exponent))
        if abs(exponent) * (max(abs(base.numerator), base.denominator).bit_length() - 1) > MOST_BITS:
            raise TooLong(f"a power has more than {MOST_BITS:,} bits.")
        if exponent.denominator == 1:
            return Fraction(base) ** int(exponent)
    import sympy

    if is_expression(base) and not is_expression(exponent) and abs(exponent) > MOST_BITS:
        raise TooLong(f"a power has an exponent above {MOST_BITS:,}.")
    return _plain(sympy.Pow(base, exponent))


def _exact_logarithm(number: Number, base: Number) -> Number:
    if not any(map(is_expression, (number, base))) and not math.isfinite(rough := logarithm(number, base)):
        return rough
    import sympy

    return _plain(sympy.log(number, base))


def _plain(value: Number) -> Number:
    if value.is_Rational:
        return Fraction(value.p, value.q)
    return value if value.free_symbols or value.is_real else math.nan


def _exact_quotient(top: Number, bottom: Number) -> Number:
    if bottom == 0:
        return math.nan if is_expression(top) else divide(top, 0)
    if isinstance(bottom, float) and math.isinf(bottom) and not isinstance(top, float):
        return 0
    return (Fraction(top) if isinstance(top, int) else top) / bottom


_DOUBLE: dict[str, Callable[..., Number]] = {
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
    "round": lambda number: math.floor(number + Fraction(1, 2)),
    "!": operator.not_,
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_EXACT = _DOUBLE | {"/": _exact_quotient, "pow": _exact_power, "log": _exact_logarithm}


def applied(node: Node, arguments: Sequence[Number], exact: bool) -> Number:
    """The node's own operation on these values."""
    is_whole_power = node.op == "pow" and node.type == "int" and not node.open
    try:
        result = (whole_power if is_whole_power else (_EXACT if exact else _DOUBLE)[node.op])(*arguments)
    except Fault as fault:
        fault.line = node.line
        raise
    except (ArithmeticError, ValueError, TypeError) as error:
        reason = str(error) if type(error) is ArithmeticError else f"{node.op} meets a number that is not finite"
        raise Fault(f"{reason}.", node.line) from None
    if node.type == "bool":
        return bool(result)
    if node.type == "int" and not node.open:
        return int(result)  # SymPy rounds to its own integers
    if isinstance(result, Fraction) and max(result.numerator.bit_length(), result.denominator.bit_length()) > MOST_BITS:
        raise TooLong(f"a number has more than {MOST_BITS:,} bits.", node.line)
    return result


def value(node: Node, state: Valuation, exact: bool = False) -> Number:
    """The value where the variables are `state`. What a condition rules out is not evaluated."""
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
            pairs = zip(node.args[:-1:2], node.args[1::2], strict=True)
            return value(next((then for test, then in pairs if value(test, state)), node.args[-1]), state, exact)
    exact = exact and node.op in (*ARITHMETIC, "min", "max")
    return applied(node, [value(arg, state, exact) for arg in node.args], exact)


def rounded(node: Node, state: Valuation) -> float:
    """The double nearest to the exact value, so that 1 − p loses no digits."""
    try:
        return float(value(node, state, exact=True))
    except (TooLong, OverflowError):
        return float(value(node, state))


def is_finite(number: Number) -> bool:
    """Whether a value is a real number, or a formula for one."""
    if is_expression(number):
        import sympy

        return not number.has(sympy.nan, sympy.oo, -sympy.oo, sympy.zoo)
    return not isinstance(number, float) or math.isfinite(number)
