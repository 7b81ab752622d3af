"""Find the best point of a sweep and, for simulated values, the other points that cannot be ruled out.

The rule is a subset selection with Bonferroni's inequality. The true best of k points is ruled out only if one of the
k − 1 others seems significantly better, so each comparison is made one-sided at the level α/(k − 1), where 1 − α is the
level of the intervals. The estimates are treated as independent. A shared seed usually correlates them positively,
which only makes the rule more cautious.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from statistics import NormalDist
from typing import NamedTuple

from regentheory.chains.numbers import parse_number
from regentheory.errors import InputError, listing, notify, option, quoted
from regentheory.sweeps.lines import Line, columns
from regentheory.sweeps.points import Point, point_text

# These values of a check are averages over replications, and its key `standard_error` is theirs.
KEYS_WITH_STANDARD_ERRORS = ("simulated_mean", "bias")
_DEFAULT_LEVEL = 0.95


class _Uncertainty(NamedTuple):
    """A simulated value's standard error on each side. The two differ if its interval allows for skewness."""

    below: float
    above: float
    level: float


def best_line(table: Sequence[Line], key: str, largest: bool) -> tuple[Line, tuple[Point, ...] | None]:
    """Return the line with the least or largest value, and the points not ruled out, which is None for exact values."""
    key = _column(table, key)
    table = [line for line in table if line.rank == 1 and not line.failed]
    if len({point_text(line.at) for line in table}) < len(table):
        raise InputError(
            f"Each point has several values of {key}, one for each {table[0].entry}, so no point is best. "
            "Ask for just one of them."
        )

    rated = [line for line in table if _value(line, key) is not None]
    if not rated:
        raise InputError(f"No point has a number for {key}. Give every other parameter a value with {option('at')}.")
    unrated = [point_text(line.at) for line in table if _value(line, key) is None]
    if unrated:
        notify(f"{key} has no finite value at {listing(unrated)}, so the best point is sought among the others.")

    choose = max if largest else min
    best = choose(rated, key=lambda line: _value(line, key) or 0)
    if _uncertainty(best, key) is None:
        return best, None
    rivals = [line for line in rated if line is not best]
    return best, tuple(line.at for line in rivals if not _is_ruled_out(line, best, key, len(rivals)))


def _column(table: Sequence[Line], key: str) -> str:
    """Find the column that a key names. The name of one of several outputs stands for its value."""
    known = columns(table)
    for column in (key, f"result_{key}", f"outputs[{key}][estimate]", f"outputs[{key}][mean]"):
        if column in known:
            return column
    numeric = [column for column in known if any(_value(line, column) is not None for line in table)]
    raise InputError(f"The results have no key {quoted(key)}. Choose from {listing(numeric, 40)}.")


def _value(line: Line, key: str) -> float | Fraction | None:
    """Return a cell's value. A fraction stays exact, since two of them may be the same as floats."""
    cell = line.cells.get(key)
    exact = parse_number(cell) if isinstance(cell, str) else None
    if exact is not None:
        return exact
    number = line.number(key)
    return None if math.isnan(number) else number


def _uncertainty(line: Line, key: str) -> _Uncertainty | None:
    """Return the uncertainty of a simulated value, or None for an exact one."""
    if key in KEYS_WITH_STANDARD_ERRORS and "standard_error" in line.cells:
        error = line.number("standard_error")
        return _Uncertainty(error, error, _DEFAULT_LEVEL)
    if key != "estimate" and not key.endswith("[estimate]"):
        return None

    def beside(name: str) -> str:
        """Name the column that stands beside the estimate, also inside one of several outputs."""
        return name.join(key.rsplit("estimate", 1))

    level = line.cells.get(beside("confidence"), _DEFAULT_LEVEL)
    if line.cells.get(beside("reliable")) is False:
        return _Uncertainty(math.inf, math.inf, level)
    quantile = NormalDist().inv_cdf((1 + level) / 2)
    estimate = line.number(key)
    low = line.number(beside("interval") + "[0]")
    high = line.number(beside("interval") + "[1]")
    return _Uncertainty((estimate - low) / quantile, (high - estimate) / quantile, level)


def _is_ruled_out(line: Line, best: Line, key: str, comparisons: int) -> bool:
    """Whether the gap between two values is significant. It never is if an interval is missing or unreliable."""
    lower, upper = sorted((line, best), key=lambda each: each.number(key))
    of_lower = _uncertainty(lower, key)
    of_upper = _uncertainty(upper, key)
    if of_lower is None or of_upper is None:
        return False

    gap = upper.number(key) - lower.number(key)
    error_of_gap = math.hypot(of_lower.above, of_upper.below)
    quantile = NormalDist().inv_cdf(1 - (1 - of_lower.level) / comparisons)
    return gap > quantile * error_of_gap
