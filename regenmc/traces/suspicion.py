"""Signs that an interval from a trace is not to be trusted."""

from collections.abc import Container, Iterator

import numpy as np

from regenmc.estimators.intervals import RunEstimates
from regentheory.chains import Array, Label, show_label
from regentheory.numerics.compiler.compiling import compiled
from regentheory.readers import PathRows

FIRST_CYCLES = 2**16
GROUPS = 2**12
LEAST_GROUPS = 30
ALARM = 4.0  # standard errors: a dozen tests then raise one false alarm in a thousand traces
# A correlation this large narrows an interval enough to matter, so it is named on less evidence.
HARMFUL, HINT, HINT_IN_GROUPS = 0.08, 2.0, 3.0
DRIFT = 1.7  # a Brownian bridge strays so far once in 160 times
RARELY = 1e-4
LEAST_EXPECTED = 10
MOST_TESTED_STATES = 50
LEAST_CYCLES_TO_COMPARE = 200
LEAST_CYCLES_LEFT_OUT = 30
_ANOTHER_STATE = (
    "Name a state in which the simulator keeps no memory, or record more of its state: a longer log will not help."
)


class CycleSample:
    """The rewards and lengths of the `first` cycles, and of all of them in `groups` of `size` neighbours."""

    def __init__(self, cycles: int) -> None:
        self.cycles = cycles
        self.size = max(1, -(-cycles // GROUPS))
        self.first = np.zeros((min(cycles, FIRST_CYCLES), 2))
        self.groups = np.zeros((GROUPS, 2))

    def add(self, values: Array, stretches: Array) -> None:
        """Note some rows of `values`. A stretch is its first row, its count, and its position among all the cycles."""
        _note(np.ascontiguousarray(values, float), stretches, self.size, self.first, self.groups)

    def extended(self, values: Array) -> "CycleSample":
        """The sample with these further cycles, for a run whose length is not known in advance."""
        longer = CycleSample(self.cycles + len(values))
        longer.first[: len(self.first)] = self.first
        longer.groups = self.groups.copy()
        longer.size = self.size
        while longer.size * GROUPS < longer.cycles:
            pairs = longer.groups.reshape(-1, 2, 2).sum(axis=1)
            longer.groups = np.vstack([pairs, np.zeros_like(pairs)])
            longer.size = 2 * longer.size
        longer.add(values, np.array([[0, len(values), self.cycles]]))
        return longer


@compiled
def _note(values: Array, stretches: Array, size: int, first: Array, groups: Array) -> None:
    for k in range(len(stretches)):
        start = stretches[k, 0]
        position = stretches[k, 2]
        group = position // size
        filled = position % size
        for row in range(start, start + stretches[k, 1]):
            for component in range(2):
                groups[group, component] += values[row, component]
                if position < len(first):
                    first[position, component] = values[row, component]
            position = position + 1
            filled = filled + 1
            if filled == size:
                group = group + 1
                filled = 0


def dependence(sample: CycleSample, start: str = "The return state", remedy: str = _ANOTHER_STATE) -> Iterator[str]:
    """True cycles are independent. Test neighbours, and then ever larger groups, by rank correlation."""
    levels = list(_grouped(sample.first, 1))
    hints = []
    if sample.cycles > FIRST_CYCLES:
        whole = list(_grouped(sample.groups[: sample.cycles // sample.size], sample.size))
        levels = [level for level in levels if level[0] < sample.size] + whole
    for size, values in levels:
        rewards, lengths = values.T
        if not lengths.sum() > 0:
            continue
        centred = rewards - lengths * (rewards.sum() / lengths.sum())
        for name, series, scale in (("rewards", centred, np.abs(rewards).mean()), ("lengths", lengths, lengths.mean())):
            # Unrounded, equal cycles would be ranked by their rounding errors, which grow with the clock.
            correlation = _neighbours(np.round(series / (scale or 1), 7))
            score = correlation * len(series) ** 0.5
            what = "cycles" if size == 1 else f"groups of {size} cycles"
            if name == "rewards" and correlation > HARMFUL and score > (HINT if size == 1 else HINT_IN_GROUPS):
                hints.append(
                    f"The rewards of successive {what} may be correlated ({correlation:.2f}), which would make the "
                    f"interval too narrow. A log of about {4 * sample.cycles:,} cycles would tell."
                )
            if abs(score) > ALARM:
                yield (
                    f"{start} does not look like a regeneration state: the {name} of successive {what} "
                    f"are correlated ({correlation:.2f}), so the interval may be far too "
                    f"{'narrow' if correlation > 0 else 'wide'}. {remedy}"
                )
                return
    yield from hints[:1]


def drift(sample: CycleSample) -> Iterator[str]:
    """In a steady state, the running sum of the cycles' centred rewards strays no further than a Brownian bridge."""
    rewards, lengths = sample.groups[: -(-sample.cycles // sample.size)].T
    if len(rewards) < LEAST_GROUPS or not lengths.sum() > 0:
        return
    centred = rewards - lengths * (rewards.sum() / lengths.sum())
    centred = np.round(centred / (np.abs(rewards).mean() or 1), 7)
    strayed = np.cumsum(centred - centred.mean())
    turn = int(np.argmax(np.abs(strayed)))
    if abs(strayed[turn]) > DRIFT * np.sqrt(centred @ centred):
        side = "more" if strayed[turn] > 0 else "less"
        yield (
            f"The log drifts: its first {(turn + 1) * sample.size:,} cycles earn {side} "
            "than the rest, so do not rely on the interval. Leave out a warm-up, or split the log where the system "
            f"changed. If the drift is only a warm-up, about {10 * sample.cycles:,} cycles should do."
        )


def _grouped(values: Array, size: int) -> Iterator[tuple[int, Array]]:
    while len(values) >= LEAST_GROUPS:
        yield size, values
        first, second, third, fourth = (values[k : len(values) // 4 * 4 : 4] for k in range(4))
        values = first + second + third + fourth
        size = size * 4


def _neighbours(series: Array) -> float:
    """The rank correlation at lag 1; 0 if it would rest on a few rare values that chance may put side by side."""
    _, which, counts = np.unique(series, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[which] - len(series) / 2
    squares = float(ranks @ ranks)
    if squares**2 <= (3 * len(ranks)) ** 0.5 * ((ranks**2) ** 2).sum():
        return 0.0
    return float(ranks[1:] @ ranks[:-1]) / squares


def memory(rows: PathRows, members: Container[Label]) -> Iterator[str]:
    """Where the path goes from a regeneration state does not depend on where it came from.

    For each state, a 2×2 table asks whether its commonest way in goes with its commonest way out.
    """
    from scipy.special import chdtrc

    kept = rows.entered | np.append(True, ~rows.continued)
    codes = rows.codes[kept]
    lane = rows.path[kept]
    tested = np.array([label in members for label in rows.labels])
    visits = np.flatnonzero((lane[:-2] == lane[2:]) & tested[codes[1:-1]]) + 1
    counts = np.bincount(codes[visits])
    scores = {}
    for code in np.argsort(-counts, kind="stable")[:MOST_TESTED_STATES].tolist():
        if counts[code] >= 4 * LEAST_EXPECTED:
            here = visits[codes[visits] == code]
            came, went = (side == np.bincount(side).argmax() for side in (codes[here - 1], codes[here + 1]))
            if min(came.mean(), 1 - came.mean()) * min(went.mean(), 1 - went.mean()) * len(here) >= LEAST_EXPECTED:
                scores[rows.labels[code]] = len(here) * np.corrcoef(came, went)[0, 1] ** 2
    if scores and chdtrc(len(scores), sum(scores.values())) < RARELY:
        yield (
            f"State {show_label(max(scores, key=scores.__getitem__))} does not look like a regeneration state: where "
            "the path goes next depends on where it came from. Name only states in which the simulator keeps no "
            "memory, with `state=` and `using=`, or record more of its state."
        )


def disagreement(standard: RunEstimates, by_set: RunEstimates) -> Iterator[str]:
    """If every state of the set regenerates, the two estimates of σ² differ by less than the first one's error."""
    plain = standard.estimates[0]
    other = by_set.estimates[0]
    if standard.cycles[0] < LEAST_CYCLES_TO_COMPARE or not (plain > 0 and other > 0):
        return
    # An estimate of σ² that is too low has too low an error as well, so ratios are compared.
    error = np.fmax(standard.standard_errors[0] / plain, by_set.standard_errors[0] / other)
    if abs(np.log(plain / other)) > ALARM * error:
        yield (
            f"Not all the further states look like regeneration states: with them sigma2 is {other:.4g}, "
            f"and from cycles alone {plain:.4g}. Use the standard method, or fewer states in `using=`."
        )


def much_left_out(left_out: int, used: int, cycles: int, runs: int) -> Iterator[str]:
    """The cycles that a run's ends cut off tend to be long ones, so leaving them out is a bias.

    It matters once their share of the steps is as large as the noise, about 1/√cycles.
    """
    if cycles >= 2 and left_out > used * max(cycles**-0.5, LEAST_CYCLES_LEFT_OUT / cycles):
        cause = "Make the runs fewer and longer" if runs > 1 else "Check that the path is in a steady state"
        yield (
            f"{left_out / (left_out + used):.0%} of the steps lie outside whole cycles, which may bias the estimate "
            f"by more than the interval shows. {cause}, or name a state that is visited throughout."
        )
