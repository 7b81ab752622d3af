"""Transient values of a large stiff chain, by extrapolating implicit steps. The work does not grow with the time.

N implicit steps, each a solve with I − Qt/N, give the value at a random time of mean t and variance t²/N. This is the
inversion formula of Post and Widder. The values for several N are extrapolated in 1/N to a time that does not vary.

The solves do not subtract, so slow rates and small probabilities keep their digits. But a random time would smooth
away a lasting oscillation with no sign of error, so the chain is first searched for one.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from regentheory.chains.graphs.graph import Graph
from regentheory.chains.numbers import Array
from regentheory.exact.finite_run.stepping import Stepping
from regentheory.exact.finite_run.ticks import Bounded, CentredReward, Earnings, Moments, Ticks
from regentheory.numerics.solvers.elimination import Elimination, fill_counts
from regentheory.numerics.solvers.system import System, Unsolved, symmetric_pattern

# The numbers N of implicit steps, which are tried in turn until the extrapolation settles.
STEP_COUNTS = (24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 6144)
# The number of values of N in one extrapolation.
POINTS = 8
# The relative error at which the extrapolation stops.
SOUGHT = 5e-10
# The relative error that is accepted when every N has been tried.
ACCEPTED = 1e-8
# The error of an extrapolation is taken to be this many times its last change.
SAFETY = 30
# A mean that is below this share of its largest possible value need not settle. It is reported as 0 with a bound.
NEGLIGIBLE = 1e-50
# This method is considered only if the longest time holds at least this many ticks.
FEWEST_TICKS = 10**5
# Any time that holds at most this many ticks is left to `Stepping`.
MOST_STEPPED = 10**4
# The most operations that one factorisation may take.
MOST_WORK = 1e10

# An oscillation that turns through fewer radians than this by time t shows in the extrapolation itself.
SEEN_RADIANS = 50
# An oscillation that has decayed by this many factors of e by time t no longer matters.
FADED = 25
# The power k in the filter of `_grows`.
FILTER_STEPS = 16
# The number of times that the filter is applied.
FILTER_PASSES = 14
# The ratio between the frequencies to which successive filters are tuned.
FILTER_BAND = 3
# A vector that grows by more than this factor in each pass shows an oscillation.
MOST_GROWTH = 1.5


class Factors(NamedTuple):
    """An order of elimination, with the number of entries in its factors and the operations that they take."""

    order: Array
    entries: float
    work: float


def factors_of(graph: Graph) -> Factors | None:
    """Plan the factorisation of a graph's matrix. Return None if it would fill in too much."""
    from regentheory.numerics.solvers.ordering import sparse_order

    try:
        order = sparse_order(graph.indptr, graph.indices)
        ordered = symmetric_pattern(graph.indptr, graph.indices)[order][:, order]
        counts = fill_counts(ordered, MOST_WORK).astype(float)
    except Unsolved:
        return None
    return Factors(order, 2 * counts.sum() + len(graph), counts @ counts)


class Extrapolating:
    """The method of implicit steps, in floats. It raises `Unsolved` if the chain oscillates or values do not settle."""

    def __init__(self, ticks: Ticks, order: Array) -> None:
        self.ticks = ticks
        self._order = order
        self._moves = ticks.origins != ticks.indices  # A mask of the edges that change the node.
        moves_per_node = ticks.row_sums(self._moves.astype(np.int32))
        self._indptr = np.append(0, np.cumsum(moves_per_node)).astype(np.int32)
        self._searched_bands: set[int] = set()

    def _implicit_step(self, length: float) -> Callable[[Array], Array]:
        """Return the map from a vector to its mean after a random time that holds `length` ticks on average."""
        ticks = self.ticks
        moves = self._moves
        system = System(self._indptr, ticks.indices[moves], length * ticks.probabilities[moves], np.ones(ticks.size))
        return Elimination(system, self._order).solve

    def _search_for_oscillations(self, count: float) -> None:
        """Raise `Unsolved` if an eigenvalue that still matters after `count` ticks lies near the imaginary axis.

        Only a few bands of frequency need a search. On n nodes, a frequency is at most n/π times its rate of decay
        (Dmitriev and Dynkin), and by Gershgorin's theorem it is at most the square root of twice that rate.
        """
        ticks = self.ticks
        if ticks.discrete and _grows(ticks.matrix(ticks.probabilities).times, ticks.size):
            raise Unsolved("the chain is nearly periodic")
        fastest_decay = FADED / count
        lowest_frequency = SEEN_RADIANS / count
        highest_frequency = min(fastest_decay * ticks.size / math.pi, math.sqrt(2 * fastest_decay))
        first_band = round(math.log(lowest_frequency, FILTER_BAND))
        last_band = round(math.log(highest_frequency, FILTER_BAND))
        for band in set(range(first_band, last_band + 1)) - self._searched_bands:
            if _grows(self._implicit_step(2 / FILTER_STEPS / FILTER_BAND**band), ticks.size):
                # A steady drift carries a wave along a long line of states, and the filter amplifies that too.
                raise Unsolved("the chain oscillates, or drifts steadily through very many states")
            self._searched_bands.add(band)

    def _limits(
        self, time: Fraction, approximate: Callable[[int, float], list[tuple[float, float]]], floors: Sequence[float]
    ) -> list[Bounded]:
        """Extrapolate several values at once to a fixed time.

        `approximate(steps, length)` returns each value and its scale after `steps` implicit steps of that length.
        A value that does not settle, but is surely below its entry in `floors`, is returned as 0 with a bound.
        """
        ticks = self.ticks
        count = float(ticks.rate) * time
        self._search_for_oscillations(count)
        # A CTMC's value is at 1/N = 0. A DTMC's is at N = −T, where (1 − zT/N)^−N equals (1 + z)^T.
        goal = -1 / count if ticks.discrete else 0.0
        history = []
        for steps in STEP_COUNTS:
            history.append(approximate(steps, count / steps))
            if len(history) <= POINTS:
                continue
            inverse_counts = 1 / np.array(STEP_COUNTS[: len(history)])
            results = []
            settled = True
            for k, (_, scale) in enumerate(history[-1]):
                sequence = np.array([values[k][0] for values in history])
                value, error = _extrapolated(inverse_counts, sequence, goal)
                rounding = 64 * steps * ticks.roundoff * scale
                results.append(Bounded(value, error + rounding, scale))
                settled = settled and error <= SOUGHT * scale
            if settled:
                return results

        for k, (result, floor) in enumerate(zip(results, floors, strict=True)):
            if result.error <= ACCEPTED * result.scale:
                continue
            if not result.error + result.scale <= floor:
                raise Unsolved("the extrapolation does not settle")
            results[k] = Bounded(0.0, result.error + result.scale, floor / NEGLIGIBLE)
        return results

    def _means(self, law: Array, earned: Array, sizes: Array, time: Fraction) -> list[Bounded]:
        """Return the mean reward up to this time and its rate then. `earned` and `sizes` are from `Ticks.per_tick`."""
        ticks = self.ticks
        has_one_sign = (earned == sizes).all() or (earned == -sizes).all()

        def total_and_rate(step: Callable[[Array], Array], steps: int, length: float, vector: Array) -> list[float]:
            means = np.empty(steps)
            for n in range(steps):
                vector = step(vector)
                means[n] = law @ vector
            return [length * means.sum(), means[-1] * ticks.rate]

        def approximate(steps: int, length: float) -> list[tuple[float, float]]:
            step = self._implicit_step(length)
            values = total_and_rate(step, steps, length, earned)
            scales = values if has_one_sign else total_and_rate(step, steps, length, sizes)
            return [(value, abs(scale)) for value, scale in zip(values, scales, strict=True)]

        count = ticks.rate * time
        bounds = (sizes.max() * count, sizes.max() * ticks.rate)
        limits = self._limits(time, approximate, floors=[NEGLIGIBLE * bound for bound in bounds])
        return [
            Bounded(limit.value, limit.error + ticks.underflow(count, bound), limit.scale or bound)
            for limit, bound in zip(limits, bounds, strict=True)
        ]

    def moments(self, law: Array, earnings: Earnings, times: Sequence[Fraction], variance: bool) -> list[Moments]:
        """Return the moments of the reward up to each time. The first node has the distribution `law`."""
        ticks = self.ticks
        results = []
        for time in times:
            if ticks.rate * time <= MOST_STEPPED:
                results += Stepping(ticks).moments(law, earnings, [time], variance)
                continue
            mean, rate = self._means(law, *ticks.per_tick(earnings.rate, earnings.impulse), time)
            spread = None
            if variance:
                shifted_mean = mean.value - earnings.shift * time
                if earnings.is_mostly_shift:
                    shifted_mean = self._means(law, *ticks.per_tick(earnings.shifted, earnings.impulse), time)[0].value
                spread = self._variance(law, CentredReward(ticks, earnings, shifted_mean / time), time)
            results.append(Moments(mean, rate, spread))
        return results

    def _variance(self, law: Array, centred: CentredReward, time: Fraction) -> Bounded:
        """Return the variance of the reward up to this time, by the recursion of `Stepping` with implicit steps."""
        # The scale costs a third solve in each step, so it is found only once: at the first N that gives a limit.
        known_scale = 0.0

        def approximate(steps: int, length: float) -> list[tuple[float, float]]:
            nonlocal known_scale
            step = self._implicit_step(length)
            first = law * 0
            second = law * 0
            size = law * 0
            for _ in range(steps):
                first = step(first + length * centred.earned)
                second = step(second + length * centred.square(first))
                if steps == STEP_COUNTS[POINTS]:
                    size = step(size + length * centred.square_size(first))
            known_scale = max(known_scale, law @ size)
            variance = law @ second - (law @ first) ** 2
            return [(variance, max(known_scale, abs(variance)))]

        count = self.ticks.rate * time
        largest = (count * centred.largest) ** 2
        value, error, scale = self._limits(time, approximate, floors=[NEGLIGIBLE * largest])[0]
        return Bounded(value, error + self.ticks.underflow(count, largest), scale or largest)

    def decayed(self, start: int, vector: Array, shares: Array, times: Sequence[Fraction]) -> list[float]:
        """Return E vector(X_t) at each time, from `start`. In a recheck each mean is moved by its error."""
        law = self.ticks.at(start)
        per_tick = vector / self.ticks.rate  # The mean of the vector is the rate of this reward.
        means = []
        for time in times:
            if time == 0:
                mean = Bounded(vector[start], 0, 0)
            else:
                _, mean = self._means(law, per_tick, np.abs(per_tick), time)
            means.append(mean.checked(self.ticks.numbers).value)
        return means


def _extrapolated(points: Array, values: Array, goal: float) -> tuple[float, float]:
    """Extrapolate the `values` at these `points` to the point `goal`, and return the result with its error.

    A rare probability or a deep decay is closer to a polynomial in its logarithm. So the logarithms are extrapolated
    too, and the result with the smaller error is taken.
    """
    change, uncertainty = _change_to_goal(points, values, goal)
    best = (values[-1] + change, SAFETY * abs(uncertainty))
    has_one_sign = values[-1] != 0 and (values[-POINTS - 1 :] / values[-1] > 0).all()
    if has_one_sign:
        logarithms = np.log(np.abs(values / values[-1]))
        change, uncertainty = _change_to_goal(points, logarithms, goal)
        value = values[-1] * np.exp(change)
        error = SAFETY * abs(value * uncertainty)
        if abs(change) < 1 and error < best[1]:
            best = (value, error)
    return best


def _change_to_goal(points: Array, values: Array, goal: float) -> tuple[float, float]:
    """Return the extrapolated change from the last value to the goal, and how much the last point altered it."""
    changes = values - values[-1]
    latest = _neville(points[-POINTS:], changes[-POINTS:], goal)
    previous = _neville(points[-POINTS - 1 : -1], changes[-POINTS - 1 : -1], goal)
    return latest, latest - previous


def _neville(points: Array, values: Array, goal: float) -> float:
    """Evaluate at `goal` the polynomial that passes through these points, by Neville's scheme."""
    for width in range(1, len(points)):
        values = values[1:] + (values[1:] - values[:-1]) * (goal - points[width:]) / (points[width:] - points[:-width])
    return values[0]


def _grows(step: Callable[[Array], Array], size: int) -> bool:
    """Whether a random vector grows under repeated use of the filter e·k·(I − R)Rᵏ, where R is the `step`.

    The filter shrinks every mode that only decays. In its band of frequencies, it at least doubles a mode that turns
    through three radians while it decays by a factor of e.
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
