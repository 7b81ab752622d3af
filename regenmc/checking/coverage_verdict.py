"""The verdict on quantiles and batch means, which rests on the coverage of their intervals.

A chain's quantile takes only a few values, so its estimates are never normal, and their mean says little.
"""

from regenmc.checking.fading import LEAST_SHARE_KEPT
from regenmc.checking.statistics import Gap
from regenmc.checking.verdict import (
    FACTORS,
    LEAST_REPLICATIONS,
    TOO_FEW_REPLICATIONS,
    FurtherSample,
    Sample,
    Verdict,
    covers_far_too_seldom,
)

# An estimator fails on its coverage only if at least this share of its runs were marked as reliable.
LEAST_SHARE_RELIABLE = 0.5


def judge_coverage(sample: Sample, share_reliable: float, further_sample: FurtherSample) -> Verdict:
    """Pass intervals that cover often enough. Follow a shortfall into longer runs, to see whether it fades."""
    if sample.undefined or len(sample.covered) < len(sample.estimates):
        return Verdict("inconclusive", ("Some runs gave no estimate or no interval. Make them longer.",))
    if len(sample.estimates) < LEAST_REPLICATIONS:
        return TOO_FEW_REPLICATIONS

    notes = ["This estimator is judged by the coverage of its intervals alone."]

    def verdict(word: str, *last_notes: str) -> Verdict:
        return Verdict(word, (*notes, *last_notes), bias_detected=sample.gaps["bias"].significant)

    first = sample.gaps["coverage"]
    if not _falls_short(first):
        return verdict("pass")
    notes.append(f"The coverage is off by {first}.")

    previous = first
    for factor in FACTORS:
        longer = further_sample(factor, 1)
        if longer is None or "coverage" not in longer.gaps:
            break
        gap = longer.gaps["coverage"]
        if not _falls_short(gap):
            notes.append(f"In runs {factor} times as long it is off by {gap}: it fades as it should.")
            if covers_far_too_seldom(first):
                return verdict("inconclusive", "At this length the intervals cover far too seldom.")
            return verdict("pass")

        stays = factor > FACTORS[0] and gap.size / previous.size >= LEAST_SHARE_KEPT
        if stays and share_reliable >= LEAST_SHARE_RELIABLE:
            return verdict("fail", f"In runs {factor} times as long it is off by {gap}: it does not fade.")
        previous = gap
    return verdict("inconclusive", "Longer runs would settle it.")


def _falls_short(coverage: Gap) -> bool:
    return coverage.significant and coverage.size < 0
