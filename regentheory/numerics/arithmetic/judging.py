"""Count the digits of a rounded run that can be trusted, by comparing it with its rechecks.

A value is trusted to log₁₀(|value|/gap) digits, where the gap is its largest distance from a recheck. Sizes, gaps and
scales are all held as logarithms to base 10, because decimals may lie far outside the range of floats.
"""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from regentheory.chains.numbers import Array, Number
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.rounded import Decimals

# A float that is smaller than this may already have lost digits to underflow.
SMALLEST_FLOAT = 1e-290

Values = dict[str, Any]


class Signed(NamedTuple):
    """A value that may cancel to zero, with the `scale` of the terms that cancel.

    A value with too few trusted digits is still accepted, with a notice, if its error is small beside its scale.
    """

    value: Number
    scale: Number


class ZeroWithin(NamedTuple):
    """The caveat that the value with this `name` cannot be told from 0. Its size is at most `bound`."""

    name: str
    bound: str


# A caveat is the text of a notice, or a `ZeroWithin`, several of which may share one notice.
Caveat = str | ZeroWithin


@dataclass(frozen=True)
class Evaluation:
    """The values in one arithmetic, and how far they can be trusted."""

    arithmetic: Arithmetic
    values: Values
    digits: int  # Every value that has no caveat has this many digits. It is 0 if any value failed.
    caveats: list[Caveat]
    failed: list[str]  # The names of the values that are unusable.
    trimmed: float = math.inf  # The fewest digits that are left in a single value that nearly cancels.


def plain(value: Signed | Number) -> Number:
    """Return a value without its scale."""
    return value.value if isinstance(value, Signed) else value


def rounded(value: Decimal, digits: int) -> Decimal:
    """Round a decimal to this many significant digits."""
    with Decimals(digits).context():
        return +value if value else Decimal(0)


def judged(
    arithmetic: Arithmetic, clean: Values, rechecks: list[Values], sought: int, fewest: int, partial: bool
) -> Evaluation:
    """Count the digits, up to `sought`, on which the `clean` run and its rechecks agree.

    An entry with fewer than `fewest` digits is *weak*. It is trimmed if it merely cancels, and is left out of its array
    if the result may be `partial`. Otherwise the value fails.
    """
    values: Values = dict.fromkeys(clean)
    digits = sought
    caveats: list[Caveat] = []
    failed = []
    trimmed = math.inf
    with arithmetic.context(), np.errstate(all="ignore"):
        for name, entry in clean.items():
            if entry is None:
                continue
            value = np.array(plain(entry), ndmin=1)
            log_floor = -math.inf if value.dtype == object else math.log10(SMALLEST_FLOAT)
            log_size = _logs(value)
            log_gap = np.max([_logs(value - plain(run[name])) for run in rechecks], axis=0)
            trusted = np.where(log_gap == -np.inf, np.inf, log_size - log_gap)
            trusted = np.where(log_size < log_floor, -np.inf, trusted)
            weak = ~(trusted >= fewest)  # Written in this way, the test also catches NaN.
            digits = int(min(digits, trusted[~weak].min(initial=sought)))

            if weak.any():
                log_scale = _logs(np.array(entry.scale, ndmin=1)) if isinstance(entry, Signed) else np.nan
                finite = np.isfinite(log_size.clip(0))
                cancels = finite & (log_gap <= np.maximum(log_scale - fewest, log_floor))
                if cancels[weak].all():
                    caveats.append(_trim(name, value, weak, trusted, np.maximum(log_gap, log_floor)))
                    if len(value) == 1 and value[0] != 0:
                        trimmed = min(trimmed, trusted[0])
                elif partial and not weak.all():
                    caveats.append(_leave_out(name, value, weak, weak & ~finite, fewest))
                else:
                    failed.append(name)
            values[name] = value if np.ndim(plain(entry)) else value[0]
    return Evaluation(arithmetic, values, 0 if failed else digits, caveats, failed, trimmed)


def _leave_out(name: str, value: Array, weak: Array, overflow: Array, fewest: int) -> str:
    """Replace the weak entries of `value` by NaN, or by infinity where they overflowed, and return the caveat."""
    number_type = Decimal if value.dtype == object else float
    value[weak] = number_type("nan")
    value[overflow] = number_type("inf")
    return (
        f"Of {len(value)} values of {name}, {overflow.sum()} are beyond the range of floats and "
        f"{(weak & ~overflow).sum()} could not be computed to {fewest} digits. Those values are left out."
    )


def _logs(values: Array) -> Array:
    """Return log₁₀ of the absolute values, as floats."""
    if values.dtype != object:
        return np.log10(np.abs(values))
    return np.array([_decimal_log(value) for value in values.tolist()])


def _decimal_log(value: Decimal) -> float:
    if not value.is_finite():
        return math.nan
    if value == 0:
        return -math.inf
    exponent = value.adjusted()
    return exponent + math.log10(abs(value.scaleb(-exponent)))


def _trim(name: str, value: Array, weak: Array, trusted: Array, log_gap: Array) -> Caveat:
    """Round the weak entries of `value` to their trusted digits, or to 0 if under two, and return the caveat."""
    vanishes = weak & ~(trusted >= 2)
    value[vanishes] = value[vanishes] * 0
    for k in np.flatnonzero(weak & ~vanishes):
        number_type = type(value[k])
        value[k] = number_type(rounded(Decimal(value[k]), int(trusted[k])))
    bound = f"1e{math.ceil(log_gap[weak].max()) + 2:+d}"
    if len(value) > 1:
        return f"{weak.sum()} entries of {name} are known only to within {bound}."
    if vanishes[0]:
        return ZeroWithin(name, bound)
    return f"{name} nearly cancels, and is known only to within {bound}."


def notices(caveats: list[Caveat]) -> list[str]:
    """Write the caveats as notices, with one for all the values that are 0 to within the same bound."""
    texts = []
    names_by_bound: dict[str, list[str]] = {}
    for caveat in caveats:
        if isinstance(caveat, ZeroWithin):
            names_by_bound.setdefault(caveat.bound, []).append(caveat.name)
        else:
            texts.append(caveat)
    for bound, names in names_by_bound.items():
        subject = names[0] if len(names) == 1 else f"Each of {', '.join(names)}"
        texts.append(f"{subject} is 0 to within {bound}.")
    return texts
