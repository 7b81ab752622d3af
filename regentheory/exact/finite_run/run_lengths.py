"""Read and check the times, or the numbers of cycles, at which a result is asked for."""

import math
from collections.abc import Iterable
from fractions import Fraction
from itertools import islice

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.numbers import Number, given_number, is_expression, to_float
from regentheory.errors import InputError, quoted
from regentheory.typing import NumberLike

# The longest list of times, or of numbers of cycles, that one call accepts.
MOST_LENGTHS = 10_000
# A positive time lies between 1/TIME_RANGE and TIME_RANGE, so that its square is well within the range of floats.
TIME_RANGE = 10**100
# A float within this many units in the last place of a whole number is taken as that number of steps.
STEP_TOLERANCE = 16


def is_several(given: object) -> bool:
    """Whether the user gave a collection of lengths. Text and arrays with no dimensions are single lengths."""
    return isinstance(given, Iterable) and not isinstance(given, str) and getattr(given, "ndim", 1) > 0


def listed_lengths(given: Number, name: str) -> list[Number]:
    """Return one length or several as a list. `name` is the option that gave them, for messages.

    At most one value past the limit is read, so a huge range or an endless iterator is refused at once.
    """
    if not is_several(given):
        return [given]
    lengths = list(islice(given, MOST_LENGTHS + 1))
    if not lengths:
        raise InputError(f"{name} is empty. Give from 1 to {MOST_LENGTHS:,} values.")
    if len(lengths) > MOST_LENGTHS:
        raise InputError(f"{name} holds too many values. Give from 1 to {MOST_LENGTHS:,}, by using a coarser grid.")
    return lengths


def checked_time(chain: Chain, value: NumberLike, name: str) -> Fraction:
    """Return a time as a fraction. It may not be negative, and a DTMC's time must be a whole number of steps."""
    number = given_number(value, name)
    time = Fraction(to_float(number) if is_expression(number) else number)
    if time < 0:
        raise InputError(f"{name} is {quoted(value)}, but a time cannot be negative.")
    if chain.kind == "dtmc" and time.denominator != 1:
        if not _is_rounded_whole_number(value):
            raise InputError(f"{name} is {quoted(value)}, but a DTMC's time is a whole number of steps.")
        time = Fraction(round(time))
    if time != 0 and not Fraction(1, TIME_RANGE) <= time <= TIME_RANGE:
        raise InputError(
            f"{name} is {quoted(value)}, but a positive time must be from 1e-100 to 1e100. Change the unit of time."
        )
    return time


def _is_rounded_whole_number(value: NumberLike) -> bool:
    """Whether a float misses a whole number only by rounding, as the 7.999999999999999 of `numpy.geomspace` does."""
    if not isinstance(value, float | np.floating):
        return False
    number = float(value)
    # The second bound matters for large floats, whose last place is itself a good part of a step.
    tolerance = min(STEP_TOLERANCE * math.ulp(number), 1e-3)
    return abs(number - round(number)) <= tolerance
