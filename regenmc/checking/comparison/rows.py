"""One row of a comparison: what was measured of one estimator at one length, and what theory says."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from regenmc.checking import statistics
from regenmc.checking.comparison.entrants import Entrant
from regenmc.running.length import Length
from regenmc.running.replication import Replications
from regentheory.chains import Array, Label
from regentheory.errors import InputError
from regentheory.output.results import LABEL, Result

#: A row has exactly one of these fields.
UNITS = ("cycles", "time", "transitions")
# A measured processor time counts as at least this many seconds, so that it has a logarithm.
LEAST_SECONDS = 1e-9
# A bias that is lost in rounding is given as 0 if it must be below this share of the standard deviation.
NEGLIGIBLE_BIAS = 1e-6


@dataclass(frozen=True, kw_only=True)
class Compared(Result):
    """One estimator at one return state and one run length. A value that is not known is None.

    Attributes
    ----------
    estimator, state
        The estimator's name, and its return state.
    cycles, time, transitions
        The length of each run. Only one of the three is set.
    exact
        The true value.
    mean, standard_error, variance
        The mean of the estimates with its standard error, and their variance.
    bias, mean_squared_error, coverage
        The mean minus the true value, the mean squared distance from that value, and the share of the intervals that
        contain it.
    variance_standard_error, mean_squared_error_standard_error
        The standard errors of the simulated variance and mean squared error.
    exact_bias, exact_variance, exact_mean_squared_error
        What theory gives for these at this length. There are none for your own function.
    approximate : tuple of str
        The names of those of the three that come from an expansion in 1/length, and so hold only in long runs.
    variance_ratio, work
        The variance and the processor time, each divided by that of the first estimator at the same length.
    efficiency
        1/(variance_ratio × work), the factor by which this estimator saves time at equal variance.
    variance_ratio_interval, work_interval, efficiency_interval
        Confidence intervals for the last three.
    """

    estimator: str
    state: Label = field(default=None, metadata=LABEL)
    cycles: int | None = None
    time: float | None = None
    transitions: int | None = None
    exact: float | None = None
    mean: float
    standard_error: float | None = None
    bias: float | None = None
    exact_bias: float | None = None
    variance: float
    variance_standard_error: float | None = None
    exact_variance: float | None = None
    mean_squared_error: float | None = None
    mean_squared_error_standard_error: float | None = None
    exact_mean_squared_error: float | None = None
    approximate: tuple[str, ...] = ()
    coverage: float | None = None
    variance_ratio: float
    variance_ratio_interval: tuple[float, float]
    work: float
    work_interval: tuple[float, float]
    efficiency: float
    efficiency_interval: tuple[float, float]

    @property
    def _unit(self) -> str:
        """The name of the field that holds the length."""
        return next(unit for unit in UNITS if getattr(self, unit) is not None)

    @property
    def _length(self) -> float:
        length: float = getattr(self, self._unit)
        return length

    def _has(self, name: str) -> bool:
        return name not in UNITS or getattr(self, name) is not None

    def _digits(self, name: str) -> int:
        return {"time": 12, "exact": 6, "mean": 6}.get(name, 3)

    def _record(self) -> dict[str, object]:
        """Keep `approximate` in one column, so that every row of the data frame has the same columns."""
        record = {name: value for name, value in super()._record().items() if not name.startswith("approximate")}
        return record | {"approximate": " ".join(self.approximate)}


class Round(NamedTuple):
    """What is kept of one estimator's share of the replications, in one round at one length."""

    estimates: Array
    #: For each run that gave an interval, whether the interval contains the true value.
    covered: Array
    seconds: float
    #: The asymptotic variance for these runs, if it is known.
    asymptotic_variance: float | None

    @classmethod
    def of(cls, entrant: Entrant, length: Length, runs: Replications) -> "Round":
        """Keep what a row needs from these runs."""
        trial = entrant.trial
        is_known = entrant.exact is not None
        return cls(
            estimates=runs.estimates,
            covered=np.empty(0, bool)
            if entrant.exact is None
            else statistics.covering(runs.intervals(), entrant.exact),
            seconds=max(runs.seconds, LEAST_SECONDS),
            asymptotic_variance=trial.truth.variance(length, runs) if is_known and not trial.own else None,
        )


def measured_fields(entrant: Entrant, rounds: list[Round]) -> dict[str, Any]:
    """Return the fields that describe the estimates themselves."""
    estimates = _estimates(rounds)
    fields = {
        "exact": entrant.exact,
        "mean": float(estimates.mean()),
        "standard_error": statistics.standard_error(estimates),
        "variance": float(estimates.var(ddof=1)),
        "variance_standard_error": statistics.standard_error(_squared_deviations(rounds)),
    }
    if entrant.exact is not None:
        fields["bias"] = float(estimates.mean() - entrant.exact)
        squared_errors = (estimates - entrant.exact) ** 2
        fields["mean_squared_error"] = float(squared_errors.mean())
        fields["mean_squared_error_standard_error"] = statistics.standard_error(squared_errors)
    covered = np.concatenate([one.covered for one in rounds])
    if len(covered):
        fields["coverage"] = float(covered.mean())
    return fields


def theory_fields(entrant: Entrant, length: Length, rounds: list[Round]) -> dict[str, Any]:
    """Return the fields that theory gives: exact moments at this length if possible, and otherwise approximate ones."""
    if entrant.trial.own or entrant.exact is None:
        return {}
    try:
        moments = entrant.trial.truth.at_length(length, is_short=True)
    except InputError:  # The user gave the true value because theory has none.
        moments = None

    variance = None if moments is None else moments.variance
    is_variance_exact = moments is not None and moments.is_exact and moments.is_variance_exact
    if variance is None:
        is_variance_exact = False
        # The asymptotic variance differs a little between rounds, if it depends on how many cycles the runs had.
        known = [one.asymptotic_variance for one in rounds if one.asymptotic_variance is not None]
        variance = float(np.mean(known)) if known else None

    bias = None if moments is None else _bias(moments.expectation, entrant.exact, rounds)
    fields: dict[str, Any] = {"exact_bias": bias, "exact_variance": variance}
    approximate = []
    if bias is not None and moments is not None and not moments.is_exact:
        approximate.append("exact_bias")
    if variance is not None and not is_variance_exact:
        approximate.append("exact_variance")
    if bias is not None and variance is not None:
        fields["exact_mean_squared_error"] = variance + bias**2
        if approximate:
            approximate.append("exact_mean_squared_error")
    return fields | {"approximate": tuple(approximate)}


def _bias(expectation: float, exact: float, rounds: list[Round]) -> float | None:
    """Subtract the true value from the exact mean. Return None if rounding leaves nothing of a bias that may matter."""
    bias = expectation - exact
    rounding = statistics.ROUNDING * abs(exact)
    if abs(bias) > rounding:
        return bias
    is_negligible = rounding <= NEGLIGIBLE_BIAS * statistics.standard_deviation(_estimates(rounds))
    return 0.0 if is_negligible else None


def relative_fields(rounds: list[Round], first_rounds: list[Round], confidence: float) -> dict[str, Any]:
    """Return the fields that rate an estimator against the first. Each interval is found on the scale of logarithms."""
    tail = (1 - confidence) / 2

    # The runs of the two estimators come in pairs. By the delta method, the logarithm of the ratio of their variances
    # varies as the mean difference of their scaled squared deviations does.
    squares = _squared_deviations(rounds)
    first_squares = _squared_deviations(first_rounds)
    variance_ratio = float(squares.mean() / first_squares.mean())
    differences = squares / squares.mean() - first_squares / first_squares.mean()
    ratio_half_width = -special.ndtri(tail) * np.std(differences) / math.sqrt(len(differences))

    # Each round gives one ratio of processor times.
    log_ratios = np.log([one.seconds / first.seconds for one, first in zip(rounds, first_rounds, strict=True)])
    log_work, work_half_width = _trimmed_mean(log_ratios, tail)
    work = math.exp(log_work)

    efficiency = 1 / (variance_ratio * work)
    return {
        "variance_ratio": variance_ratio,
        "variance_ratio_interval": _around(variance_ratio, ratio_half_width),
        "work": work,
        "work_interval": _around(work, work_half_width),
        "efficiency": efficiency,
        "efficiency_interval": _around(efficiency, math.hypot(ratio_half_width, work_half_width)),
    }


def _trimmed_mean(values: Array, tail: float) -> tuple[float, float]:
    """Return the mean without the two extreme values, and the half-width of its interval (Tukey and McLaughlin 1963).

    One pause, such as for Python's garbage collector, can make a short round take many times as long as the others.
    """
    count = len(values)
    trimmed_each_side = 1 if count >= 5 else 0
    kept = np.sort(values)[trimmed_each_side : count - trimmed_each_side]
    winsorised = np.clip(values, kept[0], kept[-1])
    error = statistics.standard_error(winsorised) * count / len(kept)
    return float(kept.mean()), float(-special.stdtrit(len(kept) - 1, tail) * error)


def _estimates(rounds: list[Round]) -> Array:
    return np.concatenate([one.estimates for one in rounds])


def _squared_deviations(rounds: list[Round]) -> Array:
    estimates = _estimates(rounds)
    return np.asarray((estimates - estimates.mean()) ** 2)


def _around(value: float, log_half_width: float) -> tuple[float, float]:
    return value * math.exp(-log_half_width), value * math.exp(log_half_width)
