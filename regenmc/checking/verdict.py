"""The rules that turn replications into a verdict.

A claim of no bias can be tested at any length, and so can a mean whose exact value at that length is known. Any other
bias, the variance and the coverage are known only in the limit, which they miss by O(1/length) even when all is well.
So a miss is followed into longer runs, and the estimator fails only if the miss stays there.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from regenmc.checking import fading, statistics
from regenmc.checking.fading import GROWTH
from regenmc.checking.statistics import CRITICAL, Gap
from regentheory.chains import Array
from regentheory.errors import noun_for

# No verdict is given on fewer replications than this.
LEAST_REPLICATIONS = 20
# Runs with fewer cycles than this are too short to be compared with a limit.
LEAST_CYCLES = 50
# Runs are also too short for that if their estimates have more skewness than this.
MOST_SKEWNESS = 2.5
# A miss that stays is held against the estimator only if the estimates have at most this skewness.
MOST_SKEWNESS_TO_FAIL = 0.5
# One test of the mean is trusted if the skewness of that mean is at most this. Otherwise the test is repeated.
MOST_SKEWNESS_OF_MEAN = 0.02
# If the coverage falls short of its level by more than this, then no limit describes the runs.
MOST_SHORTFALL = 0.15
# A miss is followed into runs that are longer than the first by these factors.
FACTORS = (GROWTH, GROWTH**2, GROWTH**3)
# The relative error that is allowed in an exact expectation, which comes from numerical integration.
EXPECTATION_ROUNDING = 1e-8

# How a note names each kind of miss.
_SUBJECT = {"bias": "The mean", "variance": "The variance, as a share of the exact one,", "coverage": "The coverage"}
# How a note states each outcome of following a miss.
_FINDING = {"fades": "it fades as it should", "stays": "it does not fade", "unclear": "longer runs would settle it"}


@dataclass(frozen=True)
class Sample:
    """The estimates from runs of one length, with the exact values that they are tested against."""

    #: The estimates of the runs that gave one.
    estimates: Array
    #: For each run that gave an interval, whether the interval contains the true value.
    covered: Array
    #: The share of the runs that gave no estimate.
    undefined: float
    #: The mean number of cycles in a run.
    cycles: float
    #: The true value.
    exact: float
    #: The asymptotic variance at this length, if it is known.
    exact_variance: float | None
    confidence: float
    #: Returns the true variance if the runs show less than half of it, and otherwise 0.
    unseen_variance: Callable[[], float]
    #: The exact mean at this length, if the runs are to be tested against that and not against the true value.
    expectation: float | None = None

    @cached_property
    def bias(self) -> Gap:
        """The mean of the estimates minus the true value."""
        return statistics.mean_gap(self.estimates, self.exact)

    @cached_property
    def gaps(self) -> dict[str, Gap]:
        """How far the "bias", the "variance" and the "coverage" are from what they should be, where that is known."""
        if self.expectation is None:
            gaps = {"bias": self.bias}
        else:
            gaps = {"bias": statistics.mean_gap(self.estimates, self.expectation, EXPECTATION_ROUNDING)}
        estimates_vary = gaps["bias"].error != 0
        if self.exact_variance and estimates_vary:
            gaps["variance"] = statistics.variance_gap(self.estimates, self.exact_variance)
        if len(self.covered):
            gaps["coverage"] = statistics.coverage_gap(self.covered, self.confidence)
        return gaps

    def why_too_short(self) -> str | None:
        """Say why these runs are too short to be compared with a limit, or return None if they are long enough."""
        if self.cycles < LEAST_CYCLES:
            return (
                f"they have {self.cycles:.3g} {noun_for(self.cycles, 'cycle')}, "
                f"where at least {LEAST_CYCLES} are needed"
            )
        # A single outlier is not held against the runs.
        farthest = np.argmax(np.abs(self.estimates - self.estimates.mean()))
        if abs(statistics.skewness(np.delete(self.estimates, farthest))) > MOST_SKEWNESS:
            return f"the estimates are far from normal (skewness {statistics.skewness(self.estimates):.2g})"
        return None

    def looks_normal(self) -> bool:
        """Whether the runs are so near their limit that a miss can be held against the estimator."""
        error_of_skewness = math.sqrt(6 / len(self.estimates))
        return abs(statistics.skewness(self.estimates)) <= MOST_SKEWNESS_TO_FAIL + error_of_skewness

    def missed_rare_event(self, bias: Gap) -> bool:
        """Whether the sample shows far too little variance, and the true variance would explain this bias."""
        true_error = math.sqrt(self.unseen_variance() / len(self.estimates))
        return abs(bias.size) < CRITICAL * true_error


class Verdict(NamedTuple):
    """A verdict with its reasons."""

    #: "pass", "fail" or "inconclusive".
    word: str
    notes: tuple[str, ...]
    #: Whether the mean differs from the true value. A consistent estimator can pass in spite of that.
    bias_detected: bool = False
    #: Whether the runs were too short, so that much longer ones should decide in their place.
    needs_longer: bool = False

    def with_note(self, note: str) -> "Verdict":
        """Return this verdict with one more note."""
        return self._replace(notes=(*self.notes, note))

    def followed_by(self, later: "Verdict") -> "Verdict":
        """Let a verdict on further runs decide. The notes of both are kept, and so is the test of the first bias."""
        distinct_notes = dict.fromkeys((*self.notes, *later.notes))
        return Verdict(later.word, tuple(distinct_notes), self.bias_detected)


TOO_FEW_REPLICATIONS = Verdict("inconclusive", (f"A verdict needs at least {LEAST_REPLICATIONS} replications.",))

#: Makes independent runs, given factors for their length and their number. It returns None if they cost too much.
FurtherSample = Callable[[int, int], Sample | None]


def judge(sample: Sample, claim: str, further_sample: FurtherSample, own: bool = False) -> Verdict:
    """Give the verdict on a claim. A user's `own` estimator need not have the standard estimator's mean."""
    if sample.undefined:
        share = f"{100 * sample.undefined:.3g}%"
        return Verdict("inconclusive", (f"{share} of the runs gave no estimate. Make them longer.",))
    if len(sample.estimates) < LEAST_REPLICATIONS:
        return TOO_FEW_REPLICATIONS
    further_sample = cache(further_sample)
    notes: list[str] = []

    # First comes the test of the mean, against its exact value at this length if that is known.
    gap = sample.gaps["bias"]
    mean_misses = _mean_misses(sample, further_sample, lambda runs: runs.gaps["bias"], notes)
    if mean_misses is None:
        note = "The runs seem not to have met a rare event that matters. Make them longer, or more."
        return Verdict("inconclusive", (note,))
    if sample.expectation is None:
        bias_detected = mean_misses
    else:
        bias_detected = bool(_mean_misses(sample, further_sample, lambda runs: runs.bias, notes=[]))

    if claim == "unbiased" and mean_misses:
        note = (
            f"The estimator claims to be unbiased, but its mean is off by {gap}. "
            "If it is meant to be right only in the limit, check it with the claim consistent."
        )
        return Verdict("fail", (note,), bias_detected=True)

    if sample.expectation is not None:
        owner = "the standard estimator's" if own else "the estimator's"
        exact_mean = f"{owner} exact mean at this length, {sample.expectation:.6g}"
        if not mean_misses:
            notes.append(f"The mean agrees with {exact_mean}.")
        elif claim == "standard" or not own:
            return Verdict("fail", (f"The mean is off by {gap} from {exact_mean}.",), bias_detected)
        else:
            notes.append(f"The mean is off by {gap} from {exact_mean}.")
            notes.append(
                "Another estimator may still be consistent, so longer runs decide. "
                "If this is meant to be the standard one, check it with the claim standard."
            )

    # Whatever is left can be compared only with its limit.
    mean_has_passed = claim == "unbiased" or (sample.expectation is not None and not mean_misses)
    reason = sample.why_too_short()
    if reason is None:
        word = _judge_limits(sample, further_sample, mean_misses, mean_has_passed, notes)
        return Verdict(word, tuple(notes), bias_detected)
    if mean_has_passed:
        notes.append(f"Only the mean was judged. The runs are too short to judge a limit: {reason}.")
        return Verdict("pass", tuple(notes), bias_detected)
    notes.append(f"The runs are too short to judge a limit: {reason}.")
    return Verdict("inconclusive", tuple(notes), bias_detected, needs_longer=sample.expectation is not None)


def covers_far_too_seldom(coverage: Gap) -> bool:
    """Whether the coverage is clearly more than `MOST_SHORTFALL` below its level."""
    return coverage.significant and coverage.size + 2 * coverage.error < -MOST_SHORTFALL


def _mean_misses(
    sample: Sample, further_sample: FurtherSample, gap_of: Callable[[Sample], Gap], notes: list[str]
) -> bool | None:
    """Say whether the mean misses, or return None if a rare event that the runs did not meet would explain the miss."""
    gap = gap_of(sample)
    if not gap.significant:
        return False

    confirming = _confirming_sample(sample, gap, further_sample)
    second_gap = gap_of(confirming)
    is_confirmed = second_gap.significant and (second_gap.size > 0) == (gap.size > 0)
    if not is_confirmed:
        notes.append(f"The mean is off by {gap}, but the estimates are skewed, and in more runs by only {second_gap}.")
        return False
    return None if confirming.missed_rare_event(second_gap) else True


def _confirming_sample(sample: Sample, gap: Gap, further_sample: FurtherSample) -> Sample:
    """Return a larger, fresh sample if the mean misses on the side away from the long tail, and otherwise this sample.

    A skewed sample that happens to lack its tail has both too small a mean and too small a standard error. No
    correction for skewness can see that.
    """
    skewness_towards_miss = statistics.skewness_of_mean(sample.estimates) * math.copysign(1, gap.size)
    if skewness_towards_miss >= -MOST_SKEWNESS_OF_MEAN:
        return sample
    larger = further_sample(1, GROWTH)
    if larger is None or len(larger.estimates) < LEAST_REPLICATIONS:
        return sample
    return larger


def _judge_limits(
    sample: Sample, further_sample: FurtherSample, mean_misses: bool, mean_has_passed: bool, notes: list[str]
) -> str:
    """Compare the mean, the variance and the coverage with their limits, and return the word of the verdict."""
    missed = ["bias"] if mean_misses else []
    if "variance" in sample.gaps and sample.gaps["variance"].significant:
        missed.append("variance")
    coverage = sample.gaps.get("coverage")
    if coverage is not None and coverage.significant:
        if coverage.size > 0:
            notes.append("The intervals cover more often than they claim: they are safe, but wider than they need be.")
        else:
            missed.append("coverage")

    outcomes = _follow_misses(sample, missed, further_sample, notes)
    if "stays" in outcomes:
        return "fail"
    if coverage is not None and covers_far_too_seldom(coverage):
        outcomes.add("unclear")
        notes.append("At this length the intervals cover far too seldom to be used.")
    if "unclear" not in outcomes:
        return "pass"
    if mean_has_passed:
        notes.append("So only the mean has passed.")
        return "pass"
    return "inconclusive"


def _follow_misses(sample: Sample, missed: list[str], further_sample: FurtherSample, notes: list[str]) -> set[str]:
    """Follow each miss into longer runs, and return the set of outcomes: "fades", "stays" or "unclear"."""
    histories = {name: [sample.gaps[name]] for name in missed}
    outcomes = dict.fromkeys(missed, "unclear")
    unsettled = list(missed)
    for factor in FACTORS:
        if not unsettled or "stays" in outcomes.values():
            break
        longer = further_sample(factor, 1)
        if longer is None or longer.undefined:
            break
        measured = [name for name in unsettled if name in longer.gaps]
        for name in measured:
            histories[name].append(longer.gaps[name])
            outcomes[name] = _outcome(name, histories[name], longer)
            if fading.is_settled(name, histories[name]):
                unsettled.remove(name)

    for name in missed:
        notes.append(_describe_miss(name, histories[name], outcomes[name]))
    return set(outcomes.values())


def _outcome(name: str, gaps: list[Gap], longest: Sample) -> str:
    if fading.fades(gaps, fading.HIGHER_ORDER_SHARE[name], CRITICAL):
        return "fades"
    if fading.stays(name, gaps) and _is_fault_of_estimator(longest, name):
        return "stays"
    return "unclear"


def _is_fault_of_estimator(sample: Sample, name: str) -> bool:
    """Whether a miss that stays is the estimator's fault, as opposed to that of events too rare to have been seen."""
    has_too_little_variance = name == "variance" and sample.gaps[name].size < 0
    if has_too_little_variance or not sample.looks_normal():
        return False
    return not sample.missed_rare_event(sample.gaps["bias"])


def _describe_miss(name: str, gaps: list[Gap], outcome: str) -> str:
    first, *later = gaps
    measurements = f"{_SUBJECT[name]} is off by {first}"
    finding = _FINDING[outcome]
    if later:
        measurements += f", and in runs {GROWTH ** len(later)} times as long by {later[-1]}"
        if outcome == "unclear" and fading.has_shrunk(first, later[-1]):
            finding = "it shrinks, but was not seen to fade as 1/length"
    return f"{measurements}: {finding}."
