"""Tests of the assumption behind every regenerative interval: cycles are independent and identically distributed.

The assumption is a theorem for a Markov chain that returns to one state. For a log, for given cycles and for a
`regenerates` condition it is only the user's word, so it is tested.
"""

from collections.abc import Container, Iterator, Sequence

import numpy as np

from regenmc.diagnostics import thresholds
from regenmc.diagnostics.cycle_sample import CycleSample
from regenmc.diagnostics.warnings import ReliabilityWarning
from regentheory.chains import Array, Label, show_label
from regentheory.readers import PathRows

# Each size of group that is tested is this many times the one before.
GROUP_GROWTH = 4
# Values are rounded to this many digits of their typical size. Otherwise equal cycles would be ranked by their
# rounding errors, which grow with a log's clock and so look correlated.
DIGITS = 7

_CHOOSE_ANOTHER_STATE = (
    "Name a state in which the simulator keeps no memory, or record more of its state. A longer log will not help."
)


def check_independence(
    sample: CycleSample, subject: str = "The return state", remedy: str = _CHOOSE_ANOTHER_STATE
) -> Iterator[ReliabilityWarning]:
    """Test recorded cycles for drift and for correlation. The `subject` of a warning says where a cycle begins."""
    yield from check_drift(sample)
    yield from check_correlation(sample, subject, remedy)


def check_correlation(sample: CycleSample, subject: str, remedy: str) -> Iterator[ReliabilityWarning]:
    """Test successive cycles, and then ever larger groups of them, by their rank correlation.

    Groups reveal a slow dependence that is too weak to show between single cycles. At most one warning is given.
    """
    weak_evidence = []
    for size, cycles in _group_levels(sample):
        rewards, lengths = cycles.T
        if not lengths.sum() > 0:
            continue
        units = "cycles" if size == 1 else f"groups of {size} cycles"
        centred = _centred_rewards(rewards, lengths)
        series = {
            "rewards": centred,
            "lengths": _rounded(lengths, lengths.mean()),
            # Uncorrelated rewards may still come in calm and wild spells, which mislead σ², moments and quantiles.
            "sizes of the rewards": np.abs(centred),
        }
        correlations = {name: _rank_autocorrelation(values) for name, values in series.items()}
        standard_error = len(cycles) ** -0.5

        for name, correlation in correlations.items():
            if abs(correlation) > thresholds.CORRELATION_Z * standard_error:
                effect = "narrow" if correlation > 0 else "wide"
                yield ReliabilityWarning(
                    f"{subject} does not look like a regeneration state: the {name} of successive {units} are "
                    f"correlated ({correlation:.2f}), so the interval may be far too {effect}. {remedy}",
                    permanent=True,
                )
                return

        least_z = thresholds.HARMFUL_CORRELATION_Z if size == 1 else thresholds.HARMFUL_GROUP_CORRELATION_Z
        if correlations["rewards"] > max(thresholds.HARMFUL_CORRELATION, least_z * standard_error):
            weak_evidence.append(
                f"The rewards of successive {units} may be correlated ({correlations['rewards']:.2f}), which would "
                f"make the interval too narrow. A run of about {4 * sample.cycles:,} cycles would tell."
            )
    if weak_evidence:
        yield ReliabilityWarning(weak_evidence[0])


def check_drift(sample: CycleSample) -> Iterator[ReliabilityWarning]:
    """Test that the mean reward stays the same from the first cycles to the last."""
    rewards, lengths = sample.used_groups().T
    if len(rewards) < thresholds.MIN_GROUPS or not lengths.sum() > 0:
        return
    centred = _centred_rewards(rewards, lengths)
    change_point = _change_by_cusum(centred) or _change_near_start(centred)
    if change_point:
        early_cycles = change_point * sample.group_size
        direction = "more" if centred[:change_point].mean() > centred.mean() else "less"
        yield ReliabilityWarning(
            f"The log drifts: its first {early_cycles:,} cycles earn {direction} than the rest, so do not rely on the "
            "interval. Leave out a warm-up, or split the log where the system changed. If the drift is only a "
            f"warm-up, about {thresholds.LENGTH_MARGIN * sample.cycles:,} cycles should do."
        )


def _change_by_cusum(centred: Array) -> int:
    """The number of values before a change in their mean, or 0. With none, their running sum is a Brownian bridge."""
    distances = np.abs(np.cumsum(centred - centred.mean()))
    furthest = int(np.argmax(distances))
    return furthest + 1 if distances[furthest] > thresholds.MAX_CUSUM * np.sqrt(centred @ centred) else 0


def _change_near_start(centred: Array) -> int:
    """The number of opening values that differ from the rest by Wilcoxon's rank-sum test, or 0.

    A warm-up lies near the start, where the CUSUM test has little power.
    """
    ranks = centred_ranks(centred)
    if _is_nearly_constant(ranks):
        return 0
    for share in thresholds.OPENING_SHARES:
        count = int(share * len(ranks))
        variance = ranks.var(ddof=1) * count * (1 - count / len(ranks))
        if abs(ranks[:count].sum()) > thresholds.OPENING_Z * np.sqrt(variance):
            return count
    return 0


def check_draws(vectors: Array, names: Sequence[str]) -> Iterator[ReliabilityWarning]:
    """Test that the successive vectors of `smooth_mean`, which are the rows, are not correlated in any component."""
    for name, values in zip(names, vectors.T, strict=True):
        correlation = _rank_autocorrelation(values)
        if abs(correlation) > thresholds.CORRELATION_Z * len(values) ** -0.5:
            yield ReliabilityWarning(
                f"Successive draws of {name} are correlated ({correlation:.2f}), and the interval holds only for "
                "independent ones. For the output of a Markov chain, use `trace`.",
                permanent=True,
            )
            return


def _group_levels(sample: CycleSample) -> list[tuple[int, Array]]:
    """Each size of group that can be tested, with the sums over the groups of that size."""
    levels = list(_ever_larger_groups(sample.first, 1))
    if sample.cycles == len(sample.first):
        return levels
    # The first cycles serve only for groups that are smaller than those which cover the whole run.
    small_levels = [(size, sums) for size, sums in levels if size < sample.group_size]
    return small_levels + list(_ever_larger_groups(sample.whole_groups(), sample.group_size))


def _ever_larger_groups(sums: Array, size: int) -> Iterator[tuple[int, Array]]:
    """Yield these sums over groups of `size` cycles, and then merge neighbours while enough groups remain."""
    while len(sums) >= thresholds.MIN_GROUPS:
        yield size, sums
        usable = len(sums) - len(sums) % GROUP_GROWTH
        sums = np.sum([sums[offset:usable:GROUP_GROWTH] for offset in range(GROUP_GROWTH)], axis=0)
        size *= GROUP_GROWTH


def _centred_rewards(rewards: Array, lengths: Array) -> Array:
    """The values Y − r̂τ, in units of a typical reward."""
    mean_rate = rewards.sum() / lengths.sum()
    return _rounded(rewards - lengths * mean_rate, np.abs(rewards).mean())


def _rounded(values: Array, typical_size: float) -> Array:
    return np.round(values / (typical_size or 1), DIGITS)


def centred_ranks(values: Array) -> Array:
    """The ranks of the values less their mean rank. Equal values share the mean of their ranks."""
    _, positions, counts = np.unique(values, return_inverse=True, return_counts=True)
    mid_ranks = np.cumsum(counts) - counts / 2
    return mid_ranks[positions] - len(values) / 2


def _rank_autocorrelation(series: Array) -> float:
    """Spearman's correlation at lag 1. It is taken as 0 if it would rest on a few values that differ from the rest."""
    ranks = centred_ranks(series)
    if _is_nearly_constant(ranks):
        return 0.0
    return float(ranks[1:] @ ranks[:-1] / (ranks @ ranks))


def _is_nearly_constant(ranks: Array) -> bool:
    """Whether too few values differ from the rest for a rank statistic to be nearly normal.

    If k of n values differ, chance puts about k²/n pairs of them side by side, and at least 3 such pairs are needed.
    The number k is about (Σr²)²/Σr⁴, where r is a centred rank.
    """
    squares = ranks**2
    return bool(squares.sum() ** 2 <= (3 * len(ranks)) ** 0.5 * (squares @ squares))


def check_markov_property(rows: PathRows, regeneration_states: Container[Label]) -> Iterator[ReliabilityWarning]:
    """Test that the next state after a regeneration state does not depend on the state before it.

    Each state gets a 2×2 table: whether the path came from the commonest predecessor, against whether it went on to
    the commonest successor. The χ² statistics of these tables are added up.
    """
    from scipy.special import chdtrc

    is_new_stay = rows.entered | np.append(True, ~rows.continued)
    codes = rows.codes[is_new_stay]
    runs = rows.path[is_new_stay]
    is_tested = np.array([label in regeneration_states for label in rows.labels])
    has_both_neighbours = runs[:-2] == runs[2:]
    visits = np.flatnonzero(has_both_neighbours & is_tested[codes[1:-1]]) + 1
    visit_counts = np.bincount(codes[visits])
    most_visited = np.argsort(-visit_counts, kind="stable")[: thresholds.MAX_TESTED_STATES]

    statistics = {}
    for code in most_visited.tolist():
        if visit_counts[code] < 4 * thresholds.MIN_EXPECTED_COUNT:
            break
        positions = visits[codes[visits] == code]
        usual_way_in = _is_commonest(codes[positions - 1])
        usual_way_out = _is_commonest(codes[positions + 1])
        least_expected = _minority_share(usual_way_in) * _minority_share(usual_way_out) * len(positions)
        if least_expected >= thresholds.MIN_EXPECTED_COUNT:
            correlation = np.corrcoef(usual_way_in, usual_way_out)[0, 1]
            statistics[rows.labels[code]] = len(positions) * correlation**2

    if statistics and chdtrc(len(statistics), sum(statistics.values())) < thresholds.MARKOV_TEST_LEVEL:
        worst_state = max(statistics, key=lambda label: statistics[label])
        yield ReliabilityWarning(
            f"State {show_label(worst_state)} does not look like a regeneration state: where the path goes next "
            "depends on where it came from. Name only states in which the simulator keeps no memory, with `state=` "
            "and `using=`, or record more of its state."
        )


def _is_commonest(codes: Array) -> Array:
    return np.asarray(codes == np.bincount(codes).argmax())


def _minority_share(flags: Array) -> float:
    share = float(flags.mean())
    return min(share, 1 - share)


def check_further_states(
    cycles: int, standard: tuple[float, float], semi_regenerative: tuple[float, float]
) -> Iterator[ReliabilityWarning]:
    """Compare two estimates of σ², each given with its standard error. They agree if all further states regenerate."""
    from_cycles, error_from_cycles = standard
    from_set, error_from_set = semi_regenerative
    if cycles < thresholds.MIN_CYCLES_TO_COMPARE or not (from_cycles > 0 and from_set > 0):
        return
    # An estimate of σ² that is too low has too low a standard error as well, so they are compared on a log scale.
    relative_error = np.fmax(error_from_cycles / from_cycles, error_from_set / from_set)
    if abs(np.log(from_cycles / from_set)) > thresholds.CORRELATION_Z * relative_error:
        yield ReliabilityWarning(
            f"Not all the further states look like regeneration states: with them sigma2 is {from_set:.4g}, "
            f"and from cycles alone {from_cycles:.4g}. Use the standard method, or fewer states in `using=`."
        )
