"""Transient values of a large stiff chain, from sparse solves. The work does not grow with the time.

N implicit steps, each a solve with I − Qt/N, give a value at a random time of mean t and variance t²/N: the
formula of Post and Widder. The values for several N are extrapolated to a time that does not vary. The solves do not
subtract, so slow rates and small chances keep their digits. A random time would smooth a lasting oscillation away
unseen, so the chain is first searched for one.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from regentheory.chains.graphs.graph import Graph
from regentheory.chains.numbers import Array
from regentheory.exact.finite_run.stepping import Stepping
from regentheory.exact.finite_run.ticks import Bounded, Centred, Earnings, Moments, Ticks
from regentheory.numerics.solvers.elimination import Elimination, fill_counts
from regentheory.numerics.solvers.system import System, Unsolved, symmetric_pattern

STEP_COUNTS = (24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 6144)
POINTS = 8  # in one extrapolation
SOUGHT, ACCEPTED = 5e-10, 1e-8  # relative errors
SAFETY = 30  # times the last change in the extrapolation is taken as its error
NEGLIGIBLE = 1e-50  # of the largest reward: a mean that is smaller need not settle
FEWEST_TICKS, MOST_STEPPED = 10**5, 10**4  # in the longest time, and in a shorter one that is left to `Stepping`
MOST_WORK = 1e10  # of one elimination

# An oscillation of fewer radians than this shows in the extrapolation, and one that fades by more e-folds is gone.
SEEN_RADIANS, FADED = 50, 25
FILTER_STEPS, FILTER_PASSES, FILTER_BAND, MOST_GROWTH = 16, 14, 3, 1.5


class Factors(NamedTuple):
    """An order of elimination, with the entries and the operations that it takes."""

    order: Array
    entries: float
    work: float


def factors_of(graph: Graph) -> Factors | None:
    """None if the graph is too well joined to eliminate."""
    from regentheory.numerics.solvers.ordering import sparse_order

    try:
        order = sparse_order(graph.indptr, graph.indices)
        counts = fill_counts(symmetric_pattern(graph.indptr, graph.indices)[order][:, order], MOST_WORK).astype(float)
    except Unsolved:
        return None
    return Factors(order, 2 * counts.sum() + len(graph), counts @ counts)


class Extrapolating:
    """In floats. It raises `Unsolved` if the chain oscillates or the values do not settle."""

    def __init__(self, ticks: Ticks, order: Array) -> None:
        self.ticks = ticks
        self._order = order
        self._moves = ticks.origins != ticks.indices
        self._indptr = np.append(0, np.cumsum(ticks.row_sums(self._moves.astype(np.int32)))).astype(np.int32)
        self._searched: set[int] = set()

    def _implicit_step(self, length: float) -> Callable[[Array], Array]:
        """The mean of a vector after a random time that holds this many ticks on average."""
        ticks = self.ticks
        moves = self._moves
        system = System(self._indptr, ticks.indices[moves], length * ticks.probabilities[moves], np.ones(ticks.size))
        return Elimination(system, self._order).solve

    def _search_for_oscillations(self, count: float) -> None:
        """Refuse if an eigenvalue that matters after `count` ticks lies near the imaginary axis.

        None turns faster than its decay times n/π (Dmitriev and Dynkin), or than Gershgorin's disc allows.
        """
        ticks = self.ticks
        fading = FADED / count
        fastest = min(fading * ticks.size / math.pi, math.sqrt(2 * fading))
        if ticks.discrete and _grows(ticks.matrix(ticks.probabilities).times, ticks.size):
            raise Unsolved("the chain is nearly periodic")
        first, last = (math.log(turn, FILTER_BAND) for turn in (SEEN_RADIANS / count, fastest))
        for band in set(range(round(first), round(last) + 1)) - self._searched:
            if _grows(self._implicit_step(2 / FILTER_STEPS / FILTER_BAND**band), ticks.size):
                raise Unsolved("the chain oscillates")
            self._searched.add(band)

    def _limit(
        self, time: Fraction, values: Callable[[int, float], list[tuple[float, float]]], floors: Sequence[float]
    ) -> list[Bounded]:
        """Extrapolate each value, which `values` gives with its scale for a number of steps and their length.

        A value whose error is under its floor is only bounded, if it will not settle.
        """
        ticks = self.ticks
        found = []
        count = float(ticks.rate) * time
        self._search_for_oscillations(count)
        goal = -1 / count if ticks.discrete else 0.0  # (1 − zT/N)^−N is (1 + z)^T at N = −T
        for steps in STEP_COUNTS:
            found.append(values(steps, count / steps))
            if len(found) <= POINTS:
                continue
            nodes = 1 / np.array(STEP_COUNTS[: len(found)])
            table = np.array(found)[:, :, 0].T
            limits = [_extrapolated(nodes, row, goal) for row in table]
            scales = [scale for _, scale in found[-1]]
            results = [
                Bounded(value, error + 64 * steps * ticks.unit * scale, scale)
                for (value, error), scale in zip(limits, scales, strict=True)
            ]
            if all(error <= SOUGHT * scale for (_, error), scale in zip(limits, scales, strict=True)):
                return results
        for k, (result, floor) in enumerate(zip(results, floors, strict=True)):
            if not result.error <= ACCEPTED * result.scale:
                if not result.error + result.scale <= floor:
                    raise Unsolved("the extrapolation does not settle")
                results[k] = Bounded(0.0, result.error + result.scale, floor / NEGLIGIBLE)
        return results

    def _means(self, law: Array, earned: Array, sizes: Array, time: Fraction) -> list[Bounded]:
        """The total up to this time of what is `earned` in a tick, and its rate then."""
        vectors = [earned] if (earned == sizes).all() or (earned == -sizes).all() else [earned, sizes]

        def values(steps: int, length: float) -> list[tuple[float, float]]:
            step = self._implicit_step(length)
            results = []
            for vector in vectors:
                means = np.array([law @ (vector := step(vector)) for _ in range(steps)])
                results.append((length * means.sum(), means[-1] * self.ticks.rate))
            return [(value, abs(scale)) for value, scale in zip(results[0], results[-1], strict=True)]

        count = self.ticks.rate * time
        largest = sizes.max()
        bounds = (largest * count, largest * self.ticks.rate)
        pairs = zip(self._limit(time, values, [NEGLIGIBLE * most for most in bounds]), bounds, strict=True)
        return [Bounded(x.value, x.error + self.ticks.underflow(count, most), x.scale or most) for x, most in pairs]

    def moments(self, law: Array, earnings: Earnings, times: Sequence[Fraction], variance: bool) -> list[Moments]:
        """The reward up to each time, from a start with this law."""
        ticks = self.ticks
        results = []
        for time in times:
            if ticks.rate * time <= MOST_STEPPED:
                results += Stepping(ticks).moments(law, earnings, [time], variance)
                continue
            mean, rate = self._means(law, *ticks.per_tick(earnings.rate, earnings.impulse), time)
            spread = None
            if variance:
                total = mean.value - earnings.shift * time
                if earnings.is_mostly_shift:
                    total = self._means(law, *ticks.per_tick(earnings.shifted, earnings.impulse), time)[0].value
                spread = self._variance(law, Centred(ticks, earnings, total / time), time)
            results.append(Moments(mean, rate, spread))
        return results

    def _variance(self, law: Array, centred: Centred, time: Fraction) -> Bounded:
        scales = [0.0]  # found once, at the first number of steps that gives a limit

        def values(steps: int, length: float) -> list[tuple[float, float]]:
            step = self._implicit_step(length)
            first = law * 0
            second = law * 0
            size = law * 0
            for _ in range(steps):
                first = step(first + length * centred.earned)
                second = step(second + length * centred.square(first))
                if steps == STEP_COUNTS[POINTS]:
                    size = step(size + length * centred.square_size(first))
            scales.append(law @ size)
            variance = law @ second - (law @ first) ** 2
            return [(variance, max(*scales, abs(variance)))]

        count = self.ticks.rate * time
        largest = (count * centred.largest) ** 2
        value, error, scale = self._limit(time, values, [NEGLIGIBLE * largest])[0]
        return Bounded(value, error + self.ticks.underflow(count, largest), scale or largest)

    def decayed(self, start: int, vector: Array, shares: Array, times: Sequence[Fraction]) -> list[float]:
        """The mean of a vector at each time. A recheck sees it moved by its error."""
        law = self.ticks.at(start)
        means = []
        earned = vector / self.ticks.rate
        for time in times:
            mean = self._means(law, earned, np.abs(earned), time)[1] if time else Bounded(vector[start], 0, 0)
            means.append(mean.checked(self.ticks.numbers).value)
        return means


def _extrapolated(nodes: Array, values: Array, goal: float) -> tuple[float, float]:
    """The limit and its error. A rare chance or a deep decay is nearer to a polynomial in its logarithm."""

    def limit(of: Array, stop: int) -> float:
        points = nodes[stop - POINTS : stop]
        table = of[stop - POINTS : stop] - of[-1]
        for width in range(1, POINTS):  # Neville's scheme
            table = table[1:] + (table[1:] - table[:-1]) * (goal - points[width:]) / (points[width:] - points[:-width])
        return table[0]

    last, before = (limit(values, stop) for stop in (len(values), len(values) - 1))
    options = [(values[-1] + last, SAFETY * abs(last - before))]
    if values[-1] and (values[-POINTS - 1 :] / values[-1] > 0).all():
        logs = np.log(np.abs(values / values[-1]))
        last, before = (limit(logs, stop) for stop in (len(values), len(values) - 1))
        value = values[-1] * np.exp(last)
        options += [(value, SAFETY * abs(value * (last - before)))] if abs(last) < 1 else []
    return min(options, key=lambda option: option[1])


def _grows(step: Callable[[Array], Array], size: int) -> bool:
    """Whether a random vector grows under ek(I − R)Rᵏ, R being the step.

    This shrinks every mode that only decays, and at least doubles one that turns three radians for each e-fold.
    """
    vector = np.random.default_rng(0).normal(size=size)
    norms = []
    for _ in range(FILTER_PASSES):
        for _ in range(FILTER_STEPS):
            vector = step(vector)
        vector = math.e * FILTER_STEPS * (vector - step(vector))
        norms.append(np.abs(vector).max())
        if norms[-1] < 1e-6:
            return False
    return not norms[-1] < MOST_GROWTH**2 * norms[-3]
