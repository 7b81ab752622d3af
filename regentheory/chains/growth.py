"""Limits on the size of exact values.

A short expression such as 9**9**9 or (a + b)**5000 has an exact value that would exhaust time or memory. The functions
here estimate the size of a result first, and refuse one that is too large.
"""

import math
from fractions import Fraction

from regentheory.chains.numbers import Number, is_expression, is_symbolic

# The largest exponent, and the highest degree of a formula.
LARGEST_POWER = 10_000
# The most bits in an exact value, counting the numerator and the denominator together.
MOST_BITS = 40_000
# The most bits in a value whose root, exponential or logarithm SymPy is asked for, since SymPy tries to factorise it.
MOST_BITS_FOR_SYMPY = 2_000
# The most terms in a formula once it is multiplied out.
MOST_TERMS = 1_000
# The largest argument of exp.
LARGEST_EXPONENTIAL = 10_000


class Refusal(Exception):
    """An expression has no value. The message gives the reason, and `Expression` adds the text."""


def bit_count(value: Number) -> int:
    """Return the size of an exact number or a formula in bits. A symbol counts as one byte."""
    if is_expression(value):
        return sum(atom.p.bit_length() + atom.q.bit_length() if atom.is_Rational else 8 for atom in value.atoms())
    if isinstance(value, float):  # The only float here is an infinite constant, such as a capacity.
        return 0
    return int(value.numerator.bit_length() + value.denominator.bit_length())


def check_expansion(formula: Number) -> tuple[int, int]:
    """Refuse a formula that would be too large if multiplied out. Return bounds on its degree and its terms."""
    import sympy

    bounds = [check_expansion(arg) for arg in formula.args] or [(int(formula.is_Symbol), 1)]
    degrees = [degree for degree, _ in bounds]
    counts = [count for _, count in bounds]

    if formula.is_Add:
        # Bringing the terms over a common denominator multiplies the others by each further denominator.
        fractions = [k for k, term in enumerate(formula.args) if _has_denominator(term)]
        degree = max(degrees) + sum(degrees[k] for k in fractions[1:])
        terms = sum(counts) * math.prod(counts[k] for k in fractions[1:])
    elif formula.is_Pow:
        # By the multinomial theorem, a sum of n terms to the power p has C(p + n − 1, n − 1) terms.
        power = max([1, *(int(abs(number)) for number in formula.exp.expand().atoms(sympy.Rational))])
        degree = max(degrees[0], 1) * power
        terms = math.comb(min(power, LARGEST_POWER) + counts[0] - 1, counts[0] - 1)
    else:
        degree = sum(degrees)
        terms = math.prod(counts)

    # Like terms combine, so a polynomial has at most one term for each combination of exponents.
    if terms > MOST_TERMS and formula.is_rational_function() and formula.free_symbols:
        terms = min(terms, (degree + 1) ** len(formula.free_symbols))
    if degree > LARGEST_POWER or terms > MOST_TERMS:
        raise Refusal(
            f"it is too large when it is multiplied out (the limits are degree {LARGEST_POWER} and {MOST_TERMS} terms)"
        )
    return degree, terms


def _has_denominator(term: Number) -> bool:
    import sympy

    return any(power.exp.is_negative for power in term.atoms(sympy.Pow))


def exact_power(base: Number, exponent: Number) -> Number:
    """Return a power as a fraction if it is one, and otherwise as a SymPy expression."""
    if not is_symbolic(exponent):
        size = float(abs(exponent))
        if size > LARGEST_POWER or size * bit_count(base) > MOST_BITS:
            raise Refusal(
                f"a power is too large (the limits are an exponent of {LARGEST_POWER} and a result of {MOST_BITS} bits)"
            )
    if not is_expression(base) and not is_expression(exponent) and exponent.denominator == 1:
        return Fraction(base) ** int(exponent)

    import sympy

    if bit_count(base) > MOST_BITS_FOR_SYMPY:
        raise Refusal("the base of a power is too large")
    power = sympy.Pow(base, exponent)
    check_expansion(power)
    return power


def exact_function(name: str, value: Number) -> Number:
    """Apply abs, floor, ceil, sqrt, exp or log to an exact value."""
    if name == "abs":
        return abs(value)
    if name in ("floor", "ceil"):
        return getattr(math, name)(value)

    import sympy

    overflows = name == "exp" and not is_symbolic(value) and abs(value) > LARGEST_EXPONENTIAL
    if overflows or bit_count(value) > MOST_BITS_FOR_SYMPY:
        raise Refusal(f"the argument of {name} is too large")
    return getattr(sympy, name)(value)
