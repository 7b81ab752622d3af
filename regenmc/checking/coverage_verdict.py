"""The verdict on quantiles and batch means, which rests on their intervals.

A chain's quantile takes a few values only, so its estimates are never normal, and their mean tells little.
"""

from regenmc.checking.verdict import FACTORS, LEAST_KEPT, LEAST_REPLICATIONS, MOST_SHORTFALL, More, Sample, Verdict

LEAST_TRUSTED = 0.5  # the share of runs that must claim to be reliable for a miss to be held against them


def judge_coverage(sample: Sample, trusted: float, more: More) -> Verdict:
    """A shortfall is followed into longer runs. `trusted` is the share of the runs that are reliable."""
    if sample.undefined or len(sample.covered) < len(sample.estimates):
        return Verdict("inconclusive", ("Some runs gave no estimate or no interval. Make them longer.",))
    if len(sample.estimates) < LEAST_REPLICATIONS:
        return Verdict("inconclusive", (f"A verdict needs at least {LEAST_REPLICATIONS} replications.",))
    first = sample.gaps["coverage"]
    biased = sample.gaps["bias"].significant
    notes = ["This estimator is judged by the coverage of its intervals alone."]
    if not (first.significant and first.size < 0):
        return Verdict("pass", tuple(notes), biased)
    notes.append(f"The coverage is off by {first}.")
    before = first
    for factor in FACTORS:
        if (longer := more(factor, 1)) is None or "coverage" not in longer.gaps:
            break
        gap = longer.gaps["coverage"]
        if not (gap.significant and gap.size < 0):
            notes.append(f"In runs {factor} times as long it is off by {gap}: it fades as it should.")
            if first.size + 2 * first.error >= -MOST_SHORTFALL:
                return Verdict("pass", tuple(notes), biased)
            return Verdict("inconclusive", (*notes, "At this length the intervals cover far too seldom."), biased)
        if trusted >= LEAST_TRUSTED and factor > FACTORS[0] and gap.size / before.size >= LEAST_KEPT:
            notes.append(f"In runs {factor} times as long it is off by {gap}: it does not fade.")
            return Verdict("fail", tuple(notes), biased)
        before = gap
    return Verdict("inconclusive", (*notes, "Longer runs would settle it."), biased)
