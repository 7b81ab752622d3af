"""From replications to a verdict.

A claim of no bias is tested at any length. The bias of a consistent estimator, the asymptotic
variance and the coverage are limits, and miss by O(1/length) even when all is well. So a miss is
followed into longer runs, and fails only if it stays there.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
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
# The share of a miss that is put down to higher orders. Variances and coverage come to their limits slowly.
SLACK = {"bias": 0.1, "variance": 0.5, "coverage": 0.5}
_SUBJECT = {"bias": "The mean", "variance": "The variance, as a share of the exact one,", "coverage": "The coverage"}
_RARE = "The runs seem not to have met a rare event that matters. Make them longer, or more."


@dataclass(frozen=True)
class Sample:
    """The runs that gave an estimate, and the share that did not. `covered` is for those with an interval.

    `unseen_variance` gives the true variance if the runs show far less of it than there is, or else 0.
    """

    estimates: Array
    covered: Array
    undefined: float
    cycles: float
    exact: float
    exact_variance: float | None
    confidence: float
    unseen_variance: Callable[[], float]

    @cached_property
    def gaps(self) -> dict[str, Gap]:
        """How far each thing that can be tested is from its limit."""
        gaps = {"bias": statistics.mean_gap(self.estimates, self.exact)}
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

    def missed_rare_event(self) -> bool:
        """Whether the sample's spread is too small to be believed, and the true one would explain the bias."""
        return abs(self.gaps["bias"].size) < CRITICAL * math.sqrt(self.unseen_variance() / len(self.estimates))


class Verdict(NamedTuple):
    """The `word` is "pass", "fail" or "inconclusive"."""

    word: str
    notes: tuple[str, ...]
    bias_detected: bool = False


# Independent runs, so many times as long and so many times as many. None if they would cost too much.
More = Callable[[int, int], Sample | None]


def judge(sample: Sample, claim: str, more: More) -> Verdict:
    """The verdict on a claim, and its reasons."""
    if sample.undefined:
        share = f"{100 * sample.undefined:.3g}%"
        return Verdict("inconclusive", (f"{share} of the runs gave no estimate. Make them longer.",))
    if len(sample.estimates) < LEAST_REPLICATIONS:
        return Verdict("inconclusive", (f"A verdict needs at least {LEAST_REPLICATIONS} replications.",))
    bias, notes = sample.gaps["bias"], list[str]()
    detected = bias.significant
    if detected:
        witness = _second_opinion(sample, more)
        again = witness.gaps["bias"]
        detected = again.significant and (again.size > 0) == (bias.size > 0)
        if detected and witness.missed_rare_event():
            return Verdict("inconclusive", (_RARE,))
        if not detected:
            notes.append(f"The mean is off by {bias}, but the estimates are skewed, and in more runs by only {again}.")
    if claim == "unbiased" and detected:
        advice = "If it is meant to be right only in the limit, check it with the claim consistent."
        return Verdict("fail", (f"The estimator claims to be unbiased, but its mean is off by {bias}. {advice}",), True)
    if reason := sample.shortness():
        if claim == "unbiased":
            notes.append(f"Only the bias was judged. The runs are too short to judge a limit: {reason}.")
            return Verdict("pass", tuple(notes))
        return Verdict("inconclusive", (*notes, f"The runs are too short to judge a limit: {reason}."), detected)

    missed = [name for name, gap in sample.gaps.items() if (detected if name == "bias" else gap.significant)]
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
    if "unclear" in outcomes and claim == "unbiased":
        notes.append("So only the claim of no bias has passed.")
    return Verdict("inconclusive" if "unclear" in outcomes and claim != "unbiased" else "pass", tuple(notes), detected)


def _second_opinion(sample: Sample, more: More) -> Sample:
    """A skewed sample that happens to lack its tail has too small a mean and error both, which no formula can see."""
    lean = statistics.skewness(sample.estimates) / math.sqrt(len(sample.estimates))
    if lean * math.copysign(1, sample.gaps["bias"].size) >= -MOST_LEAN:
        return sample
    again = more(1, STEP)
    return sample if again is None or len(again.estimates) < LEAST_REPLICATIONS else again


def _followed(sample: Sample, missed: list[str], more: More, notes: list[str]) -> set[str]:
    """Follow each miss into longer runs until it "fades" or "stays". What does neither is "unclear"."""
    history = {name: [sample.gaps[name]] for name in missed}
    outcomes, doubtful = dict.fromkeys(missed, "unclear"), list(missed)
    for factor in FACTORS:
        longer = more(factor, 1) if doubtful and "stays" not in outcomes.values() else None
        if longer is None or longer.undefined:
            break
        for name in [name for name in doubtful if name in longer.gaps]:
            gaps = history[name] = [*history[name], longer.gaps[name]]
            if _fades(gaps, SLACK[name], CRITICAL):
                outcomes[name] = "fades"
            else:
                outcomes[name] = "stays" if _stays(gaps) and _is_telling(longer, name) else "unclear"
            if _fades(gaps, SLACK[name], SETTLED) and (name != "bias" or _is_spent(gaps)):
                doubtful.remove(name)
    meaning = {"fades": "it fades as it should", "stays": "it does not fade", "unclear": "longer runs would settle it"}
    for name, (first, *later) in history.items():
        then = f", and in runs {STEP ** len(later)} times as long by {later[-1]}" if later else ""
        notes.append(f"{_SUBJECT[name]} is off by {first}{then}: {meaning[outcomes[name]]}.")
    return set(outcomes.values())


def _fades(gaps: list[Gap], slack: float, errors: float) -> bool:
    """Whether the miss has gone or has clearly shrunk, and extrapolates as 1/length to within so many `errors` of 0."""
    first, before, last = gaps[0], gaps[-2], gaps[-1]
    limit = (STEP * last.size - before.size) / (STEP - 1)
    error = math.hypot(STEP * last.error, before.error) / (STEP - 1)
    shrunk = abs(first.size) - abs(last.size) > CRITICAL * math.hypot(first.error, last.error)
    return (shrunk or not last.significant) and abs(limit) <= errors * error + slack * abs(last.size)


def _is_spent(gaps: list[Gap]) -> bool:
    """Whether chance alone, or higher orders alone, explain the limit of a bias. A small constant may hide in both."""
    return _fades(gaps, 0, SETTLED) or _fades(gaps, SLACK["bias"], 0)


def _stays(gaps: list[Gap]) -> bool:
    """Whether the miss is clearly more than even one of order 1/√length would have left of an earlier one."""
    *earlier, last = gaps
    if not last.significant or earlier[-1].size == 0 or last.size / earlier[-1].size < LEAST_KEPT:
        return False
    shares = (STEP ** (-steps / 2) for steps in range(len(earlier), 0, -1))
    return any(
        abs(last.size) - share * abs(gap.size) > CRITICAL * math.hypot(last.error, share * gap.error)
        for gap, share in zip(earlier, shares, strict=True)
    )


def _is_telling(sample: Sample, name: str) -> bool:
    """Whether a miss that stays is the estimator's fault, and not that of events too rare to have been seen."""
    if not sample.looks_normal() or (name == "variance" and sample.gaps[name].size < 0):
        return False
    return not sample.missed_rare_event()
