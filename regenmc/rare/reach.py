"""Estimate, from the rounds of a pilot, the probability that a cycle reaches each bin of a level."""

import numpy as np

from regenmc.rare.branching import Step
from regenmc.rare.levels import BINS, Level, LevelCurve, progress_of
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled

#: The estimate for a bin is trusted once this many moves have reached it.
TRUSTED_COUNT = 20
#: Later rounds have better samplers, so each new round multiplies the say of the earlier ones by this.
FORGETTING = 0.5
#: Smaller probabilities are not pursued, because their squares would leave the range of floats.
LEAST_PROBABILITY = 1e-120


class Crossings:
    """The `Observer` of the moves by which a path first reaches a bin. A path remembers its highest bin on each level.

    Every possible move counts by its probability, whether or not it is taken. So a move that is known to the sampler
    is measured however rare it is. The event is treated as one more level, whose only bins are 0 and 1.
    """

    def __init__(self, level_count: int) -> None:
        self.differences = np.zeros((level_count + 1, BINS, 2))

    def new_memory(self, count: int) -> Array:
        """See `Observer`."""
        return np.zeros((count, len(self.differences)), np.int16)

    def observe(self, step: Step, memory: Array) -> None:
        """See `Observer`."""
        moves = step.moves
        weights = step.weights_before if step.discounts is None else step.weights_before * step.discounts
        move_weights = weights.take(moves.origins) * moves.probabilities
        for level, bins in enumerate([*step.bins, moves.in_event.astype(np.int64)]):
            _add_crossings(self.differences[level], memory, level, bins, moves.origins, move_weights, step.chosen)

    def totals(self, level: int) -> tuple[Array, Array]:
        """Return the total weight and the number of the moves that first reached each bin."""
        # Summing from the top down adds the small weights first, so they keep their digits.
        weights, counts = np.cumsum(self.differences[level, ::-1], axis=0)[::-1].T
        return weights, counts


@compiled
def _add_crossings(
    differences: Array, highest: Array, level: int, bins: Array, origins: Array, weights: Array, chosen: Array
) -> None:
    """Record the moves that pass a path's highest bin, and then update `highest[path, level]` for the chosen moves.

    Such a move reaches a whole range of bins for the first time. Its weight and its count are added to `differences`
    at the top of that range, and subtracted just below it.
    """
    for move in range(len(bins)):
        earlier = highest[origins[move], level]
        if bins[move] > earlier and weights[move] > 0:
            differences[bins[move], 0] += weights[move]
            differences[bins[move], 1] += 1
            differences[earlier, 0] -= weights[move]
            differences[earlier, 1] -= 1
    for path in range(len(chosen)):
        highest[path, level] = max(highest[path, level], bins[chosen[path]])


class Reach:
    """What the pilot has learnt about one level, or about the event itself if `level` is None.

    Bins that are reached with less than `depth` times the probability of the event are not pursued.
    """

    def __init__(self, level: Level | None, depth: float) -> None:
        self.level = level
        self.depth = depth
        self.counts = np.zeros(BINS)
        self.probabilities = np.ones(1)  # This ends at the highest bin that has been reached.
        self._say = np.zeros(BINS)
        self._weighted_estimates = np.zeros(BINS)

    def add_round(self, weights: Array, counts: Array, cycles: int) -> None:
        """Average in the estimates of one more round. In each bin, a round's say is its number of moves to that bin."""
        self.counts += counts
        self._say = FORGETTING * self._say + counts
        self._weighted_estimates = FORGETTING * self._weighted_estimates + counts * weights / cycles
        reached = slice(1, 1 + np.count_nonzero(self.counts[1:]))
        estimates = np.clip(self._weighted_estimates[reached] / self._say[reached], LEAST_PROBABILITY, 1)
        # A higher bin cannot be likelier than a lower one. Where the estimates disagree, the larger splits less.
        self.probabilities = np.append(1.0, np.maximum.accumulate(estimates[::-1])[::-1])

    @property
    def highest(self) -> int:
        """The highest bin that has been reached."""
        return len(self.probabilities) - 1

    @property
    def trusted(self) -> int:
        """The highest bin whose estimate is trusted."""
        return int(np.flatnonzero(self.counts[1:] >= TRUSTED_COUNT).max(initial=-1)) + 1

    def last_bin(self, event_probability: float) -> int:
        """The highest bin that is worth reaching: the level's top, or else the first bin that is too unlikely."""
        is_too_unlikely = self.probabilities <= max(LEAST_PROBABILITY, self.depth * event_probability)
        is_too_unlikely[0] = False
        top = 1 if self.level is None else self.level.top_bin
        return min(top, int(is_too_unlikely.argmax())) if is_too_unlikely.any() else top

    def is_finished(self, event_probability: float) -> bool:
        """Whether every bin that is worth reaching has a trusted estimate."""
        return self.trusted >= self.last_bin(event_probability)

    def beyond(self) -> float:
        """Bound the probability of passing the highest bin, by the rule of three."""
        arrivals = self.counts[self.highest] if self.highest else 0
        return float(self.probabilities[-1]) * min(1, 3 / max(arrivals, 1))

    def importance(self, event_probability: float) -> Array:
        """Return H in every bin. It stays constant beyond the last bin that is reached and is worth reaching."""
        known = self.probabilities[: self.last_bin(event_probability) + 1]
        return np.pad(1 / known, (0, BINS - len(known)), mode="edge")

    def curve(self, event_probability: float) -> LevelCurve:
        """Return the probabilities at the bins that were reached exactly."""
        assert self.level is not None
        is_attained = np.append(self.probabilities[:-1] > self.probabilities[1:], True)
        bins = np.flatnonzero(is_attained)
        bins = bins[: np.searchsorted(bins, self.last_bin(event_probability)) + 1]
        return LevelCurve(self.level.text, progress_of(bins), self.probabilities[bins])
