"""Laplace transforms of the holding times, and the amounts by which they fall short of the plain moments.

For a holding time H, let N be a Poisson count with mean sH, so that P(N = 0 | H) = exp(−sH). The transform
E[(sH)^k exp(−sH)] is then E[(sH)^k; N = 0], and it falls short of the plain moment by E[(sH)^k; N ≥ 1]. This module
gives both, and also E[(sH)^k; N ≥ 2]. None is found by subtracting, so each keeps its digits when s is small.

Throughout, `case` names the event: 0 for N = 0, 1 for N ≥ 1, and 2 for N ≥ 2.
"""

import decimal
import math
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array, Number, objects
from regentheory.exact.finite_run.quadrature import MARGIN, spacing
from regentheory.numerics.passages.process import Process
from regentheory.numerics.solvers.system import Unsolved

#: A function from the power k and the case to the value for each holding time.
Transform = Callable[[int, int], Array]
# The highest power k that any estimator needs.
HIGHEST_POWER = 8
# The most points in the integral over one holding law.
MOST_POINTS = 100_000


class _Family(NamedTuple):
    """The distinct holding times of one family. Each has the law's first and last parameter, and is times a scale."""

    name: str
    first: Array
    last: Array
    scale: Array


class HoldingTransforms:
    """The transforms of a process's holding times. Those that need an integral are right to `digits`."""

    def __init__(self, process: Process, digits: int) -> None:
        self._process = process
        self._digits = digits
        self._families: list[_Family] = []
        graph = process.graph
        numbers = process.arithmetic
        holding = graph.chain.holding
        if holding is None:
            # A DTMC holds for the constant time 1. A CTMC is dealt with in `at`, and does not use the families.
            one = process.ones[:1]
            self._families = [_Family("constant", one, one, one)]
            self._position = np.zeros(process.size, dtype=int)
            return

        # Each distinct pair of a law and a scale is computed once. `_position` says which pair a node or edge has.
        laws = graph.on_edges(holding.which) if holding.per_move else holding.which[graph.state_of]
        scales = process.ones if process.scale is None else process.scale
        if holding.per_move:
            scales = process.on_edges(scales)
        pairs = list(zip(laws.tolist(), scales.tolist(), strict=True))
        position: dict[tuple[int, Number], int] = {}
        for name in sorted({holding.laws[law].family for law, _ in pairs}):
            members = [(law, scale) for law, scale in dict.fromkeys(pairs) if holding.laws[law].family == name]
            for pair in members:
                position[pair] = len(position)
            first = objects([holding.laws[law].parameters[0] for law, _ in members])
            last = objects([holding.laws[law].parameters[-1] for law, _ in members])
            member_scales = np.array([scale for _, scale in members], dtype=scales.dtype)
            self._families.append(_Family(name, numbers.numbers(first), numbers.numbers(last), member_scales))
        self._position = np.array([position[pair] for pair in pairs])

    def at(self, s: Number) -> Transform:
        """Return the transforms at s. They give a value for each node, or for each edge if the law depends on it."""
        if self._process.graph.chain.kind == "ctmc":
            return _exponential(s / self._process.totals)
        by_family = [self._transform(family, s * family.scale) for family in self._families]

        def transform(power: int, case: int) -> Array:
            return np.concatenate([part(power, case) for part in by_family])[self._position]

        return transform

    def shortest(self) -> Number:
        """Return a time below which no holding law changes its shape. The integral over s must pass its inverse."""
        if self._process.graph.chain.kind == "ctmc":
            return 1 / self._process.totals.max()
        times = []
        for name, first, last, scale in self._families:
            if name == "gamma":
                time = np.minimum(first, 1) / last
            elif name == "lognormal":
                time = np.exp(first - 4 * last)
            elif name == "uniform":
                time = np.where(first > 0, first, last)
            else:
                time = last
            times.append((time * scale).min())
        return min(times)

    def _transform(self, family: _Family, s: Array) -> Transform:
        """Return the transforms of one family, where each member has its own s."""
        if family.name == "gamma":
            return _gamma(family.first, s / family.last)
        if family.name == "constant":
            return _mixture((s * family.first)[:, None], self._process.ones[:1])
        # In the other families H is a smooth function of a variable on the whole line, where the trapezoidal rule
        # converges geometrically. The members become rows, and the points of the rule become columns.
        integrate = {"lognormal": self._lognormal, "uniform": self._uniform, "weibull": self._weibull}[family.name]
        return integrate(family.first[:, None], family.last[:, None], s[:, None])

    @property
    def _depth(self) -> float:
        """A density is negligible once it has fallen by this many factors of e."""
        return math.log(10) * (self._digits + 2)

    def _lognormal(self, mu: Array, sigma: Array, s: Array) -> Transform:
        """Integrate over a standard normal z, where H = exp(μ + σz)."""
        widest = float(sigma.max())
        reach = math.sqrt(2 * self._depth)
        # A factor H^k moves the peak of the integrand to z = kσ.
        step = spacing(self._digits) / max(widest, 0.5)
        z, _ = self._grid(-reach - 2 * widest, reach + HIGHEST_POWER * widest, step)
        weights = np.exp(-z * z / 2)
        return _mixture(s * np.exp(mu + sigma * z), weights / weights.sum())

    def _uniform(self, low: Array, high: Array, s: Array) -> Transform:
        """Integrate over the log odds of H's position between `low` and `high`."""
        # Outside [start, MARGIN] only the exponential tails of the density remain, so the grid is stretched there.
        start = math.floor(-MARGIN - _log((s * (high - low)).max() + 1))
        x, width = self._grid(start - math.log(self._depth), MARGIN + math.log(self._depth), spacing(self._digits))
        left_stretch = np.exp(start - x)
        right_stretch = np.exp(x - MARGIN)
        odds = np.exp(x - left_stretch + right_stretch)
        share = odds / (1 + odds)
        weights = width * (1 + left_stretch + right_stretch) * share / (1 + odds)
        return _mixture(s * (low + (high - low) * share), weights)

    def _weibull(self, shape: Array, scale: Array, s: Array) -> Transform:
        """Integrate over z, where H = scale·exp(z/shape), so that z has the density exp(z − exp(z))."""
        least_shape = float(shape.min())
        most_shape = float(shape.max())
        # Below `start`, sH is small and only the exponential tail of the density remains, so the grid is stretched.
        start = math.floor(-MARGIN * max(1, most_shape) - most_shape * _log((s * scale).max() + 1))
        end = math.log(2 * self._depth + 4 * HIGHEST_POWER / least_shape)
        x, width = self._grid(start - math.log(self._depth), end, spacing(self._digits) * min(1, least_shape))
        stretch = np.exp(start - x)
        z = x - stretch
        weights = width * (1 + stretch) * np.exp(z - np.exp(z))
        return _mixture(s * scale * np.exp(z / shape), weights)

    def _grid(self, start: float, end: float, step: float) -> tuple[Array, Number]:
        """Return evenly spaced points that cover [start, end], and their spacing, which is at most `step`.

        A recheck gets the points halfway between, so that its gap from the first run shows the error of the rule.
        """
        if (end - start) / step > MOST_POINTS:
            raise Unsolved("a holding time's transform needs too many points")
        one = self._process.ones[:1]
        per_unit = math.ceil(1 / step)
        half_steps = 2 * np.arange(math.floor(start * per_unit) - 1, math.ceil(end * per_unit) + 1)
        if self._process.arithmetic.recheck:
            half_steps += 1
        return half_steps.astype(one.dtype) * one / (2 * per_unit), one[0] / per_unit


def _log(value: Number) -> float:
    if not Decimal(value).is_finite():
        raise Unsolved("s is beyond the range of this arithmetic")
    return float(Decimal(value).ln())


def _exponential(ratio: Array) -> Transform:
    """Return the transforms of exponential holding times, for which s/rate is `ratio`."""
    # N is geometric: `kept` is P(N = 0), and `lost` is P(N ≥ 1).
    kept = 1 / (1 + ratio)
    lost = ratio * kept

    def transform(power: int, case: int) -> Array:
        if case == 0:
            return math.factorial(power) * lost**power * kept
        terms = sum((j + 1) ** (case - 1) * kept**j for j in range(power + 1))
        return math.factorial(power) * ratio**power * lost**case * terms

    return transform


def _gamma(shape: Array, ratio: Array) -> Transform:
    """Return the transforms of gamma holding times, for which s/rate is `ratio`.

    Weighting by H^k turns a gamma law into one whose shape is k greater, and under it N is negative binomial.
    """
    logarithm = np.log1p(ratio) if ratio.dtype != object else _with_more_digits(lambda x: (1 + x).ln(), ratio)
    kept = np.exp(-shape * logarithm)

    def transform(power: int, case: int) -> Array:
        rising = math.prod(shape + j for j in range(power))
        if case == 0:
            return rising * (ratio / (1 + ratio)) ** power * kept
        exponent = (shape + power) * logarithm
        chance = _at_least(case, exponent)
        if case == 2:
            # This is ln(1 + x) − x/(1 + x) at x = ratio, in a form that does not cancel when x is small.
            gap = logarithm * _at_least(1, logarithm) - _at_least(2, logarithm)
            chance = chance + np.exp(-exponent) * (shape + power) * gap
        return rising * ratio**power * chance

    return transform


def _mixture(means: Array, weights: Array) -> Transform:
    """Return the transforms of discrete laws, where sH takes the values in a row of `means` with these `weights`."""
    chances: dict[int, Array] = {}

    def transform(power: int, case: int) -> Array:
        if case not in chances:
            chances[case] = weights * (_at_least(case, means) if case else np.exp(-means))
        terms = chances[case]
        for _ in range(power):  # The factors come one at a time, so that a probability of 0 never meets an overflow.
            terms = terms * means
        return terms.sum(axis=1)

    return transform


def _at_least(count: int, mean: Array) -> Array:
    """Return the probability that a Poisson variable with this mean is at least `count`, which is 1 or 2."""
    if mean.dtype == object:
        return _with_more_digits(lambda x: 1 - (-x).exp() * (1 + (count - 1) * x), mean)
    if count == 1:
        return -np.expm1(-mean)
    # For a mean x below 1, the form 1 − (1 + x)exp(−x) would cancel. So sum x²/2! + x³/3! + ... by Horner's rule.
    small = np.minimum(mean, 1)
    series = np.zeros_like(mean)
    for j in range(20, 0, -1):
        series = small / j * (series + (j >= 2))
    return np.exp(-mean) * np.where(mean < 1, series, -1 - mean) + (mean >= 1)


def _with_more_digits(function: Callable[[Decimal], Decimal], values: Array) -> Array:
    """Apply a function that cancels down to x or x² when x is small, with enough extra digits to make up for that."""
    results = []
    for x in values.ravel().tolist():
        extra_digits = 2 * max(0, -x.adjusted()) + 2
        with decimal.localcontext(prec=decimal.getcontext().prec + extra_digits):
            value = function(x)
        results.append(+value)  # The unary plus rounds back to the working precision.
    return objects(results).reshape(values.shape)
