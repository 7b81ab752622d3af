"""How many digits of a rounded run can be trusted, judging by its rechecks."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from regentheory.chains.numbers import Array, Number
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.rounded import Decimals

SMALLEST_FLOAT = 1e-290  # nearer to underflow than this, digits may already be lost
_ZERO_WITHIN = " is 0 to within "

Values = dict[str, Any]


class Signed(NamedTuple):
    """A value that may cancel to zero, with the size of what cancels."""

    value: Number
    scale: Number


@dataclass(frozen=True)
class Evaluation:
    """The values in one arithmetic, and the verdict on them."""

    arithmetic: Arithmetic
    values: Values
    digits: int  # that every value has, apart from those in `notices`; 0 if some value is unusable
    notices: list[str]
    failed: list[str]
    trimmed: float = math.inf  # the fewest digits left in a single value that nearly cancels


def plain(value: Signed | Number) -> Number:
    """A value without its scale."""
    return value.value if isinstance(value, Signed) else value


def rounded(value: Decimal, digits: int) -> Decimal:
    """A decimal cut to this many significant digits."""
    with Decimals(digits).context():
        return +value if value else Decimal(0)


def judged(
    arithmetic: Arithmetic, clean: Values, rechecks: list[Values], sought: int, fewest: int, partial: bool
) -> Evaluation:
    """Count the digits on which the runs agree."""
    values: Values = dict.fromkeys(clean)
    digits = sought
    notices = []
    failed = []
    trimmed = math.inf
    with arithmetic.context(), np.errstate(all="ignore"):
        for name, entry in clean.items():
            if entry is None:
                continue
            value = np.array(plain(entry), ndmin=1)
            floor = -math.inf if value.dtype == object else math.log10(SMALLEST_FLOAT)
            size = _logs(value)
            gap = np.max([_logs(value - plain(run[name])) for run in rechecks], axis=0)
            trusted = np.where(size < floor, -np.inf, np.where(gap == -np.inf, np.inf, size - gap))
            weak = ~(trusted >= fewest)
            digits = int(min(digits, trusted[~weak].min(initial=sought)))
            if weak.any():
                scale = _logs(np.array(entry.scale, ndmin=1)) if isinstance(entry, Signed) else np.nan
                finite = np.isfinite(size.clip(0))
                if np.all(((gap <= np.maximum(scale - fewest, floor)) & finite)[weak]):
                    notices.append(_trim(name, value, weak, trusted, np.maximum(gap, floor)))
                    trimmed = min(trimmed, trusted[0]) if len(value) == 1 and value[0] else trimmed
                elif partial and not weak.all():
                    notices.append(_leave_out(name, value, weak, weak & ~finite, fewest))
                else:
                    failed.append(name)
            values[name] = value if np.ndim(plain(entry)) else value[0]
    return Evaluation(arithmetic, values, 0 if failed else digits, notices, failed, trimmed)


def _leave_out(name: str, value: Array, weak: Array, overflow: Array, fewest: int) -> str:
    kind = Decimal if value.dtype == object else float
    value[weak] = kind("nan")
    value[overflow] = kind("inf")
    return (
        f"Of {len(value)} values of {name}, {overflow.sum()} are beyond the range of floats and "
        f"{(weak & ~overflow).sum()} could not be computed to {fewest} digits; they are left out."
    )


def _logs(values: Array) -> Array:
    """log₁₀ of the magnitudes, which for decimals may lie far outside the range of floats."""
    if values.dtype != object:
        return np.log10(np.abs(values))

    def one(value: Decimal) -> float:
        if not value.is_finite() or not value:
            return math.nan if value else -math.inf
        return value.adjusted() + math.log10(abs(value.scaleb(-value.adjusted())))

    return np.array([one(value) for value in values.tolist()])


def _trim(name: str, value: Array, weak: Array, trusted: Array, gap: Array) -> str:
    """Cut values that nearly cancel down to their trusted digits, which may be none."""
    nothing = weak & ~(trusted >= 2)
    value[nothing] = value[nothing] * 0
    for k in np.flatnonzero(weak & ~nothing):
        value[k] = type(value[k])(rounded(Decimal(value[k]), int(trusted[k])))
    bound = f"1e{math.ceil(gap[weak].max()) + 2:+d}"
    if len(value) > 1:
        return f"{weak.sum()} entries of {name} are known only to within {bound}."
    verdict = _ZERO_WITHIN if nothing[0] else " nearly cancels, and is known only to within "
    return f"{name}{verdict}{bound}."


def merged(notices: list[str]) -> list[str]:
    """One notice for all the values that are 0 to within the same bound."""
    names: dict[str, list[str]] = {}
    for notice in notices:
        name, found, bound = notice.partition(_ZERO_WITHIN)
        names.setdefault(found + bound, []).append(name)
    others = names.pop("", [])
    return others + [("Each of " if len(alike) > 1 else "") + ", ".join(alike) + rest for rest, alike in names.items()]
