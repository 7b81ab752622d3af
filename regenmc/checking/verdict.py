"""From replications to a verdict.

A claim of no bias is tested at any length, and so is a mean whose exact value at that length is
known. Any other bias, the asymptotic variance and the coverage are limits, and miss by O(1/length)
even when all is well. So a miss is followed into longer runs, and fails only if it stays there.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from regenmc.checking import statistics
from regenmc.checking.statistics import CRITICAL, Gap
from regentheory.chains import Array

LEAST_REPLICATIONS = 20
LEAST_CYCLES = 50
MOST_SKEWNESS = 2.5
MOST_SKEWNESS_TO_FAIL = 0.5
MOST_LEAN = 0.02  # the skewness of the mean, up to which one test of it is trusted
MOST_SHORTFALL = 0.15  # of coverage, beyond which no limit describes the runs
STEP = 4
FACTORS = (STEP, STEP**2, STEP**3)
SETTLED = 2.0  # standard errors; a miss that fades less clearly is followed further, if that can be afforded
LEAST_KEPT = 0.6  # a miss that stays keeps this share over one step; one of order 1/length keeps a quarter
SLOWEST_ORDER = 1 / 4  # a bias that stays is clearly more than one of order 1/length^SLOWEST_ORDER would leave
MOST_DROP = 0.35  # of one drop in a bias, the share that the next may be if they are dying out; 1/length gives 1/4
EXPECTATION_ROUNDING = 1e-8  # relative
# The share of a miss that is put down to higher orders. Variances and coverage come to their limits slowly.
SLACK = {"bias": 0.1, "variance": 0.5, "coverage": 0.5}
_SUBJECT = {"bias": "The mean", "variance": "The variance, as a share of the exact one,", "coverage": "The coverage"}
_ANOTHER = (
    "Another estimator may still be consistent, so longer runs decide. "
    "If this is meant to be the standard one, check it with the claim standard."
)
_RARE = "The runs seem not to have met a rare event that matters. Make them longer, or more."


@dataclass(frozen=True)
class Sample:
    """The runs that gave an estimate, and the share that did not. `covered` is for those with an interval.

    `unseen_variance` gives the true variance if the runs show far less of it than there is, or else 0.
    `expectation` is the mean that runs of this length are held against, if that is not `exact`.
    """

    estimates: Array
    covered: Array
    undefined: float
    cycles: float
    exact: float
    exact_variance: float | None
    confidence: float
    unseen_variance: Callable[[], float]
    expectation: float | None = None

    @cached_property
    def bias(self) -> Gap:
        """The mean less the exact value."""
        return statistics.mean_gap(self.estimates, self.exact)

    @cached_property
    def gaps(self) -> dict[str, Gap]:
        """How far each thing that can be tested is from what it should be."""
        gaps = {"bias": self.bias}
        if self.expectation is not None:
            gaps["bias"] = statistics.mean_gap(self.estimates, self.expectation, EXPECTATION_ROUNDING)
        if self.exact_variance and gaps["bias"].error:
            gaps["variance"] = statistics.variance_gap(self.estimates, self.exact_variance)
        if len(self.covered):
            gaps["coverage"] = statistics.coverage_gap(self.covered, self.confidence)
        return gaps

    def shortness(self) -> str | None:
        """Why these runs are too short to judge a limit, if they are."""
        if self.cycles < LEAST_CYCLES:
            return f"they have {self.cycles:.3g} cycle(s), where at least {LEAST_CYCLES} are needed"
        values = np.delete(self.estimates, np.argmax(np.abs(self.estimates - self.estimates.mean())))
        if abs(statistics.skewness(values)) > MOST_SKEWNESS:  # one outlier is not held against them
            return f"the estimates are far from normal (skewness {statistics.skewness(self.estimates):.2g})"
        return None

    def looks_normal(self) -> bool:
        """Whether the runs are so near their limit that a miss can be held against the estimator."""
        chance = math.sqrt(6 / len(self.estimates))
        return abs(statistics.skewness(self.estimates)) <= MOST_SKEWNESS_TO_FAIL + chance

    def missed_rare_event(self, bias: Gap) -> bool:
        """Whether the sample's spread is too small to be believed, and the true one would explain the bias."""
        return abs(bias.size) < CRITICAL * math.sqrt(self.unseen_variance() / len(self.estimates))


class Verdict(NamedTuple):
    """The `word` is "pass", "fail" or "inconclusive". With `needs_longer`, longer runs should decide instead."""

    word: str
    notes: tuple[str, ...]
    bias_detected: bool = False
    needs_longer: bool = False


# Independent runs, so many times as long and so many times as many. None if they would cost too much.
More = Callable[[int, int], Sample | None]


def judge(sample: Sample, claim: str, more: More, own: bool = False) -> Verdict:
    """The verdict on a claim, and its reasons. A user's `own` estimator need not have the standard one's mean."""
    if sample.undefined:
        share = f"{100 * sample.undefined:.3g}%"
        return Verdict("inconclusive", (f"{share} of the runs gave no estimate. Make them longer.",))
    if len(sample.estimates) < LEAST_REPLICATIONS:
        return Verdict("inconclusive", (f"A verdict needs at least {LEAST_REPLICATIONS} replications.",))
    more = cache(more)
    notes = list[str]()
    is_off = _is_off(sample, more, lambda runs: runs.gaps["bias"], notes)
    bias = sample.gaps["bias"]
    if is_off is None:
        return Verdict("inconclusive", (_RARE,))
    detected = is_off if sample.expectation is None else bool(_is_off(sample, more, lambda runs: runs.bias, []))
    if claim == "unbiased" and is_off:
        advice = "If it is meant to be right only in the limit, check it with the claim consistent."
        return Verdict("fail", (f"The estimator claims to be unbiased, but its mean is off by {bias}. {advice}",), True)
    if sample.expectation is not None:
        held = f"{'the standard estimator' if own else 'it'} has at this length, {sample.expectation:.6g}"
        if is_off and (claim == "standard" or not own):
            return Verdict("fail", (f"The mean is off by {bias} from the exact one that {held}.",), detected)
        if is_off:
            notes.append(f"The mean is off by {bias} from the exact one that {held}.")
            notes.append(_ANOTHER)
        else:
            notes.append(f"The mean agrees with the exact one that {held}.")
    # Whether the mean has passed a test that holds at any length.
    is_right = claim == "unbiased" or (sample.expectation is not None and not is_off)
    if reason := sample.shortness():
        if is_right:
            notes.append(f"Only the mean was judged. The runs are too short to judge a limit: {reason}.")
            return Verdict("pass", tuple(notes), detected)
        notes.append(f"The runs are too short to judge a limit: {reason}.")
        return Verdict("inconclusive", tuple(notes), detected, needs_longer=sample.expectation is not None)

    missed = [name for name, gap in sample.gaps.items() if (is_off if name == "bias" else gap.significant)]
    coverage = sample.gaps.get("coverage")
    if coverage and coverage.significant and coverage.size > 0:
        missed.remove("coverage")
        notes.append("The intervals cover more often than they claim: they are safe, but wider than they need be.")
    outcomes = _followed(sample, missed, more, notes)
    if "stays" in outcomes:
        return Verdict("fail", tuple(notes), detected)
    if coverage and coverage.significant and coverage.size + 2 * coverage.error < -MOST_SHORTFALL:
        outcomes.add("unclear")
        notes.append("At this length the intervals cover far too seldom to be used.")
    if "unclear" in outcomes and is_right:
        notes.append("So only the mean has passed.")
    return Verdict("inconclusive" if "unclear" in outcomes and not is_right else "pass", tuple(notes), detected)


def _is_off(sample: Sample, more: More, gap_of: Callable[[Sample], Gap], notes: list[str]) -> bool | None:
    """Whether the mean misses. None if a rare event would explain it."""
    gap = gap_of(sample)
    if not gap.significant:
        return False
    witness = _second_opinion(sample, gap, more)
    again = gap_of(witness)
    if again.significant and (again.size > 0) == (gap.size > 0):
        return None if witness.missed_rare_event(again) else True
    notes.append(f"The mean is off by {gap}, but the estimates are skewed, and in more runs by only {again}.")
    return False


def _second_opinion(sample: Sample, gap: Gap, more: More) -> Sample:
    """A skewed sample that happens to lack its tail has too small a mean and error both, which no formula can see."""
    lean = statistics.skewness(sample.estimates) / math.sqrt(len(sample.estimates))
    if lean * math.copysign(1, gap.size) >= -MOST_LEAN:
        return sample
    again = more(1, STEP)
    return sample if again is None or len(again.estimates) < LEAST_REPLICATIONS else again


def _followed(sample: Sample, missed: list[str], more: More, notes: list[str]) -> set[str]:
    """Follow each miss into longer runs until it "fades" or "stays". What does neither is "unclear"."""
    history = {name: [sample.gaps[name]] for name in missed}
    outcomes = dict.fromkeys(missed, "unclear")
    doubtful = list(missed)
    for factor in FACTORS:
        longer = more(factor, 1) if doubtful and "stays" not in outcomes.values() else None
        if longer is None or longer.undefined:
            break
        for name in [name for name in doubtful if name in longer.gaps]:
            gaps = history[name] = [*history[name], longer.gaps[name]]
            if _fades(gaps, SLACK[name], CRITICAL):
                outcomes[name] = "fades"
            else:
                stays = _bias_stays(gaps) if name == "bias" else _stays(gaps, 1 / 2)
                outcomes[name] = "stays" if stays and _is_telling(longer, name) else "unclear"
            if _fades(gaps, SLACK[name], SETTLED) and (name != "bias" or _is_spent(gaps)):
                doubtful.remove(name)
    meaning = {"fades": "it fades as it should", "stays": "it does not fade", "unclear": "longer runs would settle it"}
    for name, (first, *later) in history.items():
        then = f", and in runs {STEP ** len(later)} times as long by {later[-1]}" if later else ""
        is_slow = outcomes[name] == "unclear" and later and _has_shrunk(first, later[-1])
        finding = "it shrinks, but was not seen to fade as 1/length" if is_slow else meaning[outcomes[name]]
        notes.append(f"{_SUBJECT[name]} is off by {first}{then}: {finding}.")
    return set(outcomes.values())


def _fades(gaps: list[Gap], slack: float, errors: float) -> bool:
    """Whether the miss has gone or has clearly shrunk, and extrapolates as 1/length to within so many `errors` of 0."""
    last = gaps[-1]
    limit = _limit(*gaps[-2:])
    shrunk = _has_shrunk(gaps[0], last) or not last.significant
    return shrunk and abs(limit.size) <= errors * limit.error + slack * abs(last.size)


def _has_shrunk(first: Gap, last: Gap) -> bool:
    return abs(first.size) - abs(last.size) > CRITICAL * math.hypot(first.error, last.error)


def _limit(before: Gap, last: Gap) -> Gap:
    """What is left of a miss without its term in 1/length."""
    size = (STEP * last.size - before.size) / (STEP - 1)
    error = math.hypot(STEP * last.error, before.error) / (STEP - 1)
    return Gap(size, error, abs(size) > CRITICAL * error)


def _is_spent(gaps: list[Gap]) -> bool:
    """Whether chance alone, or higher orders alone, explain the limit of a bias. A small constant may hide in both."""
    return _fades(gaps, 0, SETTLED) or _fades(gaps, SLACK["bias"], 0)


def _bias_stays(gaps: list[Gap]) -> bool:
    """Whether a bias has levelled off above 0. One that is still falling may be consistent, however slow it is."""
    before, last = gaps[-2:]
    drop = abs(before.size) - abs(last.size)
    rounding = statistics.ROUNDING * abs(last.size)
    is_level = drop <= SETTLED * math.hypot(before.error, last.error) + rounding
    if len(gaps) == 2:
        return is_level and _stays(gaps, SLOWEST_ORDER)
    error = math.hypot(last.error, (1 + MOST_DROP) * before.error, MOST_DROP * gaps[-3].error)
    is_levelling = drop <= MOST_DROP * (abs(gaps[-3].size) - abs(before.size)) + SETTLED * error
    limits = [_limit(*pair) for pair in pairwise(gaps)]
    return (is_level or is_levelling) and (_stays(gaps, SLOWEST_ORDER) or _stays(limits, SLOWEST_ORDER))


def _stays(gaps: list[Gap], order: float) -> bool:
    """Whether the miss is clearly more than one of this order in 1/length would have left of an earlier one."""
    *earlier, last = gaps
    if not last.significant or earlier[-1].size == 0 or last.size / earlier[-1].size < LEAST_KEPT:
        return False
    shares = (STEP ** (-steps * order) for steps in range(len(earlier), 0, -1))
    return any(
        abs(last.size) - share * abs(gap.size) > CRITICAL * math.hypot(last.error, share * gap.error)
        for gap, share in zip(earlier, shares, strict=True)
    )


def _is_telling(sample: Sample, name: str) -> bool:
    """Whether a miss that stays is the estimator's fault, and not that of events too rare to have been seen."""
    if not sample.looks_normal() or (name == "variance" and sample.gaps[name].size < 0):
        return False
    return not sample.missed_rare_event(sample.gaps["bias"])
