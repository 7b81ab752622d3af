"""Decide whether a miss fades or stays as the runs grow.

A *miss* is a significant gap between what was measured and its limit. Each function here takes the history of one
gap: its measurements in runs of 1, 4, 16, ... times the first length. A correct estimator misses by O(1/length), so its
miss *fades*. The miss of a wrong estimator *stays*. If the history shows neither, the check is inconclusive.
"""

import math
from itertools import pairwise

from regenmc.checking.statistics import CRITICAL, ROUNDING, Gap

# Each set of further runs is this many times as long as the one before.
GROWTH = 4
# A miss is followed no further once its extrapolated limit is within this many standard errors of 0.
SETTLED = 2.0
# A miss that stays keeps at least this share of its size from one length to the next. One of order 1/length keeps 1/4.
LEAST_SHARE_KEPT = 0.6
# A bias stays only if it is clearly more than a bias of order 1/length^SLOWEST_ORDER would leave.
SLOWEST_ORDER = 1 / 4
# The largest ratio of successive decreases in a bias that counts as levelling off. A term in 1/length gives 1/4.
MOST_RATIO_OF_DECREASES = 0.35
# The share of each kind of miss that is put down to terms of higher order. Variances and coverage converge slowly.
HIGHER_ORDER_SHARE = {"bias": 0.1, "variance": 0.5, "coverage": 0.5}


def fades(gaps: list[Gap], higher_order_share: float, standard_errors: float) -> bool:
    """Whether the miss has gone or has clearly shrunk, and extrapolates to within `standard_errors` of 0."""
    last = gaps[-1]
    if last.significant and not has_shrunk(gaps[0], last):
        return False
    limit = _extrapolated(gaps[-2], last)
    return abs(limit.size) <= standard_errors * limit.error + higher_order_share * abs(last.size)


def has_shrunk(first: Gap, last: Gap) -> bool:
    """Whether the last gap is significantly smaller than the first."""
    return abs(first.size) - abs(last.size) > CRITICAL * math.hypot(first.error, last.error)


def is_settled(name: str, gaps: list[Gap]) -> bool:
    """Whether this kind of miss has faded so clearly that still longer runs are not needed."""
    if not fades(gaps, HIGHER_ORDER_SHARE[name], SETTLED):
        return False
    if name != "bias":
        return True
    # A small constant bias could hide in the two allowances together, so one of them alone must explain the limit.
    by_chance_alone = fades(gaps, 0, SETTLED)
    by_higher_orders_alone = fades(gaps, HIGHER_ORDER_SHARE[name], 0)
    return by_chance_alone or by_higher_orders_alone


def stays(name: str, gaps: list[Gap]) -> bool:
    """Whether this kind of miss persists in the longer runs."""
    if name == "bias":
        return _bias_stays(gaps)
    return _is_slower_than(gaps, order=1 / 2)


def _extrapolated(before: Gap, last: Gap) -> Gap:
    """Remove the term in 1/length from a miss, by Richardson extrapolation."""
    size = (GROWTH * last.size - before.size) / (GROWTH - 1)
    error = math.hypot(GROWTH * last.error, before.error) / (GROWTH - 1)
    return Gap(size, error, abs(size) > CRITICAL * error)


def _bias_stays(gaps: list[Gap]) -> bool:
    """Whether a bias has levelled off away from 0. One that is still falling may be consistent, however slow it is."""
    before, last = gaps[-2:]
    decrease = abs(before.size) - abs(last.size)
    is_level = decrease <= SETTLED * math.hypot(before.error, last.error) + ROUNDING * abs(last.size)
    if len(gaps) == 2:
        return is_level and _is_slower_than(gaps, SLOWEST_ORDER)

    # With three lengths, a constant bias can be told apart from a term in 1/length that lies on top of it.
    earlier = gaps[-3]
    ratio = MOST_RATIO_OF_DECREASES
    earlier_decrease = abs(earlier.size) - abs(before.size)
    error = math.hypot(last.error, (1 + ratio) * before.error, ratio * earlier.error)
    is_levelling = decrease <= ratio * earlier_decrease + SETTLED * error
    if not (is_level or is_levelling):
        return False
    limits = [_extrapolated(shorter, longer) for shorter, longer in pairwise(gaps)]
    return _is_slower_than(gaps, SLOWEST_ORDER) or _is_slower_than(limits, SLOWEST_ORDER)


def _is_slower_than(gaps: list[Gap], order: float) -> bool:
    """Whether the last gap is clearly more than a decay as 1/length^order would have left of some earlier gap."""
    *earlier, last = gaps
    previous = earlier[-1]
    if not last.significant or previous.size == 0 or last.size / previous.size < LEAST_SHARE_KEPT:
        return False
    for steps_back, gap in enumerate(reversed(earlier), 1):
        share_left = GROWTH ** (-steps_back * order)
        excess = abs(last.size) - share_left * abs(gap.size)
        if excess > CRITICAL * math.hypot(last.error, share_left * gap.error):
            return True
    return False
