"""E[(sH)^k; N = 0], E[(sH)^k; N ≥ 1] and E[(sH)^k; N ≥ 2] for each holding time H, where N is Poisson with mean sH.

The first is the transform E[(sH)^k exp(−sH)]. The others are what it loses, and none is found by subtracting.
"""

import decimal
import math
from collections.abc import Callable
from decimal import Decimal

import numpy as np

from regentheory.chains.numbers import Array, Number, objects
from regentheory.exact.finite_run.quadrature import MARGIN, spacing
from regentheory.numerics.passages.process import Process
from regentheory.numerics.solvers.system import Unsolved

#: From the power k and the case (0 for N = 0, else the least N) to the values.
Transform = Callable[[int, int], Array]
HIGHEST_POWER = 8
MOST_POINTS = 100_000


class HoldingTransforms:
    """The transforms of a process's holding times. Those that need an integral are right to `digits`."""

    def __init__(self, process: Process, digits: int) -> None:
        self._process = process
        self._digits = digits
        self._families: list[tuple[str, Array, Array, Array]] = []
        graph = process.graph
        numbers = process.arithmetic
        holding = process.graph.chain.holding
        if holding is None:
            one = process.ones[:1]
            self._families = [("constant", one, one, one)]
            self._case_of = np.zeros(process.size, dtype=int)
            return
        which = graph.on_edges(holding.which) if holding.per_move else holding.which[graph.state_of]
        scales = process.ones if process.scale is None else process.scale
        scales = process.on_edges(scales) if holding.per_move else scales
        given = list(zip(which.tolist(), scales.tolist(), strict=True))
        position: dict[tuple[int, Number], int] = {}
        for family in sorted({holding.laws[law].family for law, _ in given}):
            cases = [case for case in dict.fromkeys(given) if holding.laws[case[0]].family == family]
            position |= {case: k for k, case in enumerate(cases, len(position))}
            first, last = (objects([holding.laws[law].parameters[end] for law, _ in cases]) for end in (0, -1))
            scale = np.array([scale for _, scale in cases], dtype=scales.dtype)
            self._families.append((family, numbers.numbers(first), numbers.numbers(last), scale))
        self._case_of = np.array([position[case] for case in given])

    def at(self, s: Number) -> Transform:
        """The transforms at s, as factors."""
        if self._process.graph.chain.kind == "ctmc":
            return _exponential(s / self._process.totals)
        parts = [self._family(name, first, last, s * scale) for name, first, last, scale in self._families]
        return lambda power, case: np.concatenate([part(power, case) for part in parts])[self._case_of]

    def shortest(self) -> Number:
        """A time below which no holding law has a feature."""
        if self._process.graph.chain.kind == "ctmc":
            return 1 / self._process.totals.max()
        times = []
        for family, first, last, scale in self._families:
            if family == "gamma":
                time = np.minimum(first, 1) / last
            elif family == "lognormal":
                time = np.exp(first - 4 * last)
            else:
                time = np.where(first > 0, first, last) if family == "uniform" else last
            times.append((time * scale).min())
        return min(times)

    def _family(self, family: str, first: Array, last: Array, s: Array) -> Transform:
        if family == "gamma":
            return _gamma(first, s / last)
        if family == "constant":
            return _mixture((s * first)[:, None], self._process.ones[:1])
        # Each of the others is a smooth function of a variable z on the line, so trapezoids converge geometrically.
        step = spacing(self._digits)
        depth = math.log(10) * (self._digits + 2)
        first = first[:, None]
        last = last[:, None]
        s = s[:, None]
        if family == "lognormal":
            widest = float(last.max())
            reach = math.sqrt(2 * depth)
            z, _ = self._grid(-reach - 2 * widest, reach + HIGHEST_POWER * widest, step / max(widest, 0.5))
            weights = np.exp(-z * z / 2)
            return _mixture(s * np.exp(first + last * z), weights / weights.sum())
        # Past the place where sH is small, only the density's exponential tail is left, and the grid is stretched.
        if family == "uniform":
            start = math.floor(-MARGIN - _log((s * (last - first)).max() + 1))
            x, width = self._grid(start - math.log(depth), MARGIN + math.log(depth), step)
            left = np.exp(start - x)
            right = np.exp(x - MARGIN)
            odds = np.exp(x - left + right)
            share = odds / (1 + odds)
            return _mixture(s * (first + (last - first) * share), width * (1 + left + right) * share / (1 + odds))
        least = float(first.min())
        most = float(first.max())
        start = math.floor(-MARGIN * max(1, most) - most * _log((s * last).max() + 1))
        x, width = self._grid(
            start - math.log(depth), math.log(2 * depth + 4 * HIGHEST_POWER / least), step * min(1, least)
        )
        left = np.exp(start - x)
        z = x - left
        return _mixture(s * last * np.exp(z / first), width * (1 + left) * np.exp(z - np.exp(z)))

    def _grid(self, start: float, end: float, step: float) -> tuple[Array, Number]:
        """Points, and their distance. A recheck takes those halfway between, and so shows the error."""
        if (end - start) / step > MOST_POINTS:
            raise Unsolved("a holding time's transform needs too many points")
        one = self._process.ones[:1]
        parts = math.ceil(1 / step)
        halves = 2 * np.arange(math.floor(start * parts) - 1, math.ceil(end * parts) + 1)
        return (halves + self._process.arithmetic.recheck).astype(one.dtype) * one / (2 * parts), one[0] / parts


def _log(value: Number) -> float:
    if not Decimal(value).is_finite():
        raise Unsolved("s is beyond the range of this arithmetic")
    return float(Decimal(value).ln())


def _exponential(ratio: Array) -> Transform:
    """For exponential times with s/rate = `ratio`."""
    kept = 1 / (1 + ratio)
    lost = ratio * kept

    def transform(power: int, case: int) -> Array:
        if case == 0:
            return math.factorial(power) * lost**power * kept
        terms = sum((j + 1) ** (case - 1) * kept**j for j in range(power + 1))
        return math.factorial(power) * ratio**power * lost**case * terms

    return transform


def _gamma(shape: Array, ratio: Array) -> Transform:
    """For gamma times with s/rate = `ratio`."""
    logarithm = np.log1p(ratio) if ratio.dtype != object else _with_more_digits(lambda x: (1 + x).ln(), ratio)
    kept = np.exp(-shape * logarithm)

    def transform(power: int, case: int) -> Array:
        rising = math.prod(shape + j for j in range(power))
        if case == 0:
            return rising * (ratio / (1 + ratio)) ** power * kept
        exponent = (shape + power) * logarithm
        chance = _at_least(case, exponent)
        if case == 2:
            gap = logarithm * _at_least(1, logarithm) - _at_least(2, logarithm)  # ln(1 + x) − x/(1 + x)
            chance = chance + np.exp(-exponent) * (shape + power) * gap
        return rising * ratio**power * chance

    return transform


def _mixture(means: Array, weights: Array) -> Transform:
    """For times such that sH takes the values in a row of `means`, with these chances."""
    chances: dict[int, Array] = {}

    def transform(power: int, case: int) -> Array:
        if case not in chances:
            chances[case] = weights * (_at_least(case, means) if case else np.exp(-means))
        terms = chances[case]
        for _ in range(power):  # one by one, so that a chance of 0 never meets an overflow
            terms = terms * means
        return terms.sum(axis=1)

    return transform


def _at_least(count: int, mean: Array) -> Array:
    """The chance that a Poisson variable is at least 1, or at least 2."""
    if mean.dtype == object:
        return _with_more_digits(lambda x: 1 - (-x).exp() * (1 + (count - 1) * x), mean)
    if count == 1:
        return -np.expm1(-mean)
    small = np.minimum(mean, 1)
    series = np.zeros_like(mean)
    for j in range(20, 0, -1):
        series = small / j * (series + (j >= 2))
    return np.exp(-mean) * np.where(mean < 1, series, -1 - mean) + (mean >= 1)


def _with_more_digits(function: Callable[[Decimal], Decimal], values: Array) -> Array:
    """A function that cancels to x or x² at a small x, with the digits that this takes."""

    def one(x: Decimal) -> Decimal:
        with decimal.localcontext(prec=decimal.getcontext().prec + 2 * max(0, -x.adjusted()) + 2):
            value = function(x)
        return +value

    return objects([one(x) for x in values.ravel().tolist()]).reshape(values.shape)
