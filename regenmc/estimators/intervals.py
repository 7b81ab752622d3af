"""Standard errors and confidence intervals. The interval of every estimator gets its half-widths here.

The classical interval is Student's. The corrected interval allows for skewness by extending Student's on the side of
the longer tail, by the first term of the Edgeworth expansion of a studentised mean (Hall 1992).
docs/reference/intervals.md has the formula, and `regenmc.plain.corrected_interval` has it for the mean.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, Self, get_args

import numpy as np

from regenmc.diagnostics.normality import CycleStatistics, check_normality
from regenmc.diagnostics.same_path import LogIdentity
from regenmc.diagnostics.warnings import Diagnosis, ReliabilityWarning, with_common_length
from regenmc.estimators.delta_method import WIDEST_EXPONENT, DeltaMethodValue, Gradient, Moments
from regenmc.estimators.shapes import LEAST_CYCLES, Shape, of_independent
from regenmc.summaries.monomials import Monomial
from regenmc.summaries.summary import Summary
from regenmc.typing import IntervalName
from regentheory.chains import Array
from regentheory.errors import InputError, listing, one_of, option, quoted

# The next three constants were chosen on the tuning cells of `validation.coverage`.
# Hall's term is multiplied by this, because a run that lacks its long cycles also understates its skewness.
SKEWNESS_INFLATION = 1.75
# The weight of the curvature in the effective skewness.
CURVATURE_WEIGHT = 0.7
# The corrected interval loses degrees of freedom only if the concentration is above this.
HARMLESS_CONCENTRATION = 0.15

# Tabulated intervals are always computed at these levels, besides the one that was asked for.
USUAL_CONFIDENCES = (0.9, 0.95, 0.99)

# A confidence level and a kind of interval.
Level = tuple[float, IntervalName]


def checked_confidence(confidence: object) -> float:
    """Return the confidence level, or refuse it if it is not a probability."""
    if not isinstance(confidence, int | float) or not 0 < confidence < 1:
        raise InputError(f"The confidence is {quoted(confidence)}; give a number between 0 and 1, such as 0.95.")
    return float(confidence)


def checked_interval(interval: IntervalName) -> IntervalName:
    """Return the name of a kind of interval, or refuse it if it is unknown."""
    one_of("`interval=`", interval, get_args(IntervalName))
    return interval


def beyond_range(estimates: Array | float) -> Array:
    """Whether each estimate is so large or so small that its variance would overflow or underflow."""
    size = np.abs(estimates)
    too_large = size > 10.0 ** (WIDEST_EXPONENT / 2)
    too_small = (size > 0) & (size < 10.0 ** (-WIDEST_EXPONENT / 2))
    return np.asarray(too_large | too_small)


def student_quantile(degrees_of_freedom: Array | float, confidence: float) -> Array:
    """The half-width of Student's interval, in standard errors."""
    from scipy.special import stdtrit

    return -stdtrit(degrees_of_freedom, (1 - confidence) / 2)


def _skewed_half_widths(student: Array, quantile: Array, skewness: Array | float) -> tuple[Array, Array]:
    """How many standard errors the corrected interval extends below and above the estimate.

    The interval ±`quantile` is shifted by Hall's term, and then widened to contain Student's interval ±`student`.
    """
    shift = skewness * (2 * quantile**2 + 1) / 6
    return np.maximum(student, quantile - shift), np.maximum(student, quantile + shift)


def _effective_skewness(shape: Shape) -> Array:
    """The skewness of the influences, plus what the curvature of the estimator's formula adds to it."""
    return shape.skewness + CURVATURE_WEIGHT * shape.curvature


class MeanError(NamedTuple):
    """The sampling error of one mean: a mean by batches, or the distribution function at one point.

    `resolution` is roughly the share of the run that one more cycle, or one more independent value, would be.
    `warning` is the reason not to rely on the standard error, if there is one.
    """

    standard_error: float
    degrees_of_freedom: float
    skewness: float
    resolution: float
    warning: ReliabilityWarning | None

    def half_widths(self, confidence: float, interval: IntervalName) -> tuple[float, float]:
        """How far the interval extends below and above the mean."""
        if not self.standard_error:
            return 0.0, 0.0
        student = student_quantile(self.degrees_of_freedom, confidence)
        skewness = self.skewness if interval == "corrected" else 0.0
        below, above = _skewed_half_widths(student, student, skewness)
        return self.standard_error * float(below), self.standard_error * float(above)


@dataclass(frozen=True, eq=False)
class RunEstimates:
    """The estimates from one or more runs. Every array has one entry for each run.

    Attributes
    ----------
    estimates, standard_errors : ndarray
        Either is NaN where there is too little data for it.
    cycles, transitions : ndarray
        How much of each path was used.
    drawn : ndarray of bool
        Whether the all-permutations method drew orders at random.
    details : dict
        Further results by name, such as ξ and γ. The intervals of a user's own estimator are under "interval".
    shape : Shape or None
        How far the estimates are from normal. With None they are taken to be normal.
    interval : {"corrected", "student"}
        The kind of interval that was asked for.
    diagnosis : Diagnosis
        The outcome of all rules for `reliable`, other than those that need only the shape and the number of cycles.
    of_powers, weighted : bool
        Whether the quantity averages powers of a cycle's values, and whether the cycles carry likelihood ratios.
    unit : str
        What the warnings call the cycles.
    shifts : ndarray or None
        How far the steps outside whole cycles moved each estimate, if it uses them.
    remarks : tuple of str
        Notes on the first run that do not make it unreliable.
    log, profile : optional
        The log that a single run was read from, and the course of its reward. They let `difference` recognise two
        estimates from one path.
    """

    estimates: Array
    standard_errors: Array
    cycles: Array
    transitions: Array
    drawn: Array
    details: dict[str, Array] = field(default_factory=dict)
    shape: Shape | None = None
    interval: IntervalName = "corrected"
    diagnosis: Diagnosis = field(default_factory=Diagnosis)
    of_powers: bool = False
    weighted: bool = False
    unit: str = "cycles"
    shifts: Array | None = None
    remarks: tuple[str, ...] = ()
    log: LogIdentity | None = None
    profile: Array | None = None

    @classmethod
    def of(
        cls,
        value: DeltaMethodValue,
        cycles: Array,
        transitions: Array,
        drawn: Array,
        interval: IntervalName = "corrected",
        fallback_shape: Callable[[Array], Shape] | None = None,
    ) -> "RunEstimates":
        """Find the standard errors and the shapes by the delta method.

        Where the sums behind `value` do not determine its shape, `fallback_shape` is called with the standard errors.
        """
        estimates = np.where(np.isfinite(value.value), value.value + 0.0, np.nan)  # Adding 0 turns −0 into 0.
        paths = [
            _PathVariance(moments, gradient, moments.covariance(gradient, gradient))
            for moments, gradient in value.by_source()
        ]
        errors = np.sqrt(sum((path.variance for path in paths), np.zeros(len(estimates))))

        # A standard error that is lost in the last bit of the estimate is only rounding error.
        above_rounding = errors > np.abs(estimates) * np.finfo(float).eps
        has_error = (cycles > 1) & np.isfinite(errors) & above_rounding & ~beyond_range(estimates)
        needs_shape = has_error & (cycles >= LEAST_CYCLES)
        shape = None
        if needs_shape.any():
            shape = _shape_by_delta_method(value, paths, errors)
            if fallback_shape is not None and (needs_shape & ~shape.is_known).any():
                shape = shape.or_else(fallback_shape(errors))
            shape = shape.clipped(cycles)
        errors = np.where(has_error, errors, np.nan)
        return cls(estimates, errors, cycles, transitions, drawn, dict(value.details), shape, interval)

    @classmethod
    def joined(cls, parts: "list[RunEstimates]") -> "RunEstimates":
        """Put the runs of all parts end to end. The parts must come from one estimator."""
        first = parts[0]
        shape = None
        if any(part.shape is not None for part in parts):
            columns = zip(*(part.known_shape for part in parts), strict=True)
            shape = Shape(*(np.concatenate(column) for column in columns))
        shifts = [part.shifts for part in parts if part.shifts is not None]
        unreliable = [np.broadcast_to(part.diagnosis.unreliable, len(part.estimates)) for part in parts]
        return replace(
            first,
            estimates=np.concatenate([part.estimates for part in parts]),
            standard_errors=np.concatenate([part.standard_errors for part in parts]),
            cycles=np.concatenate([part.cycles for part in parts]),
            transitions=np.concatenate([part.transitions for part in parts]),
            drawn=np.concatenate([part.drawn for part in parts]),
            details={name: np.concatenate([part.details[name] for part in parts]) for name in first.details},
            shape=shape,
            diagnosis=Diagnosis(np.concatenate(unreliable), first.diagnosis.warnings),
            shifts=np.concatenate(shifts) if shifts else None,
        )

    @property
    def known_shape(self) -> Shape:
        """The shape of the estimates, or the normal shape if they have none."""
        return Shape.normal(len(self.estimates)) if self.shape is None else self.shape

    def intervals(self, confidence: float, interval: IntervalName | None = None) -> Array:
        """The interval of each run, as a row (low, high)."""
        if "interval" in self.details:
            return self.details["interval"]
        confidence = checked_confidence(confidence)
        # Student's quantile is slow to compute, and most runs have the same number of cycles.
        counts, positions = np.unique(self.cycles, return_inverse=True)
        student = student_quantile(counts - 1, confidence)[positions]
        below = above = student

        if checked_interval(interval or self.interval) == "corrected" and self.shape is not None:
            # If a few cycles carry the variance, the standard error has fewer degrees of freedom (Satterthwaite).
            excess = self.shape.concentration - HARMLESS_CONCENTRATION
            concentrated = excess > 0
            degrees_of_freedom = np.minimum(self.cycles[concentrated] - 1, 2 / excess[concentrated])
            quantile = student.copy()
            quantile[concentrated] = student_quantile(degrees_of_freedom, confidence)
            skewness = SKEWNESS_INFLATION * _effective_skewness(self.shape)
            below, above = _skewed_half_widths(student, quantile, skewness)

        low = self.estimates - below * self.standard_errors
        high = self.estimates + above * self.standard_errors
        return np.stack([low, high], axis=1)

    def detached(self) -> "RunEstimates":
        """The same estimates with no reference to their paths, which would fill the memory if many were kept."""
        return self

    def diagnosed(self, diagnosis: Diagnosis) -> Self:
        """The same estimates, with the outcome of further rules added."""
        return replace(self, diagnosis=self.diagnosis.combined(diagnosis))

    @property
    def reliable(self) -> Array:
        """Whether each run has an interval that passes every rule."""
        if "interval" in self.details:
            return np.asarray(~np.isnan(self.details["interval"]).any(axis=1))
        return np.logical_not(self._own_diagnosis.unreliable | self.diagnosis.unreliable)

    @property
    def warnings(self) -> list[ReliabilityWarning]:
        """Every reason not to rely on the interval of the first run."""
        return with_common_length(self._own_diagnosis.warnings + self.diagnosis.warnings)

    @cached_property
    def _own_diagnosis(self) -> Diagnosis:
        """The outcome of the rules that need nothing but these estimates."""
        shape = self.known_shape
        statistics = CycleStatistics(
            self.estimates,
            self.standard_errors,
            self.cycles,
            _effective_skewness(shape),
            shape.concentration,
            self.details.get("gamma"),
        )
        return check_normality(statistics, self.of_powers, self.weighted, self.unit)


class _PathVariance(NamedTuple):
    """The moments of one independent path, the estimate's gradient in them, and the variance that they contribute."""

    moments: Moments
    gradient: Gradient
    variance: Array


def _shape_by_delta_method(value: DeltaMethodValue, paths: list[_PathVariance], errors: Array) -> Shape:
    """Combine the shapes of the independent paths, and add the curvature of the formula that joins their moments."""
    shapes = []
    # Reweighting the cycles by their influences moves each moment by its covariance with the estimate.
    direction: dict[tuple[Moments, Monomial], Array] = {}
    for moments, gradient, variance in paths:
        shape, covariances = moments.shape(gradient, variance)
        shapes.append((variance, shape))
        for term, covariance in covariances.items():
            direction[moments, term] = np.where(variance > 0, covariance / errors, 0)
    shape = of_independent(shapes)
    return shape._replace(curvature=shape.curvature + value.second_derivative(direction) / errors)


def tabulated_levels(confidence: float) -> list[Level]:
    """The intervals to compute at once for `TabulatedEstimates`, since any other may need another pass over the run."""
    confidences = dict.fromkeys([confidence, *USUAL_CONFIDENCES])
    return [(level, kind) for level in confidences for kind in get_args(IntervalName)]


@dataclass(frozen=True, eq=False, kw_only=True)
class TabulatedEstimates(RunEstimates):
    """Estimates whose intervals do not follow from the delta method: quantiles, batch means and differences.

    Their estimator applies its own rules, and gives the outcome as the `diagnosis`.

    Attributes
    ----------
    table : mapping
        The intervals of all runs at some levels.
    compute : callable or None
        Computes the intervals at any other level. It is None once the paths are no longer at hand.
    """

    table: Mapping[Level, Array]
    compute: Callable[[float, IntervalName], Array] | None

    @classmethod
    def joined(cls, parts: list[RunEstimates]) -> RunEstimates:
        """Put the runs of all parts end to end. Only the tabulated intervals remain available."""
        whole = super().joined(parts)
        assert isinstance(whole, TabulatedEstimates)
        table = {level: np.concatenate([part.intervals(*level) for part in parts]) for level in whole.table}
        return replace(whole, table=table, compute=None)

    def intervals(self, confidence: float, interval: IntervalName | None = None) -> Array:
        """The interval of each run, as a row (low, high)."""
        level = (checked_confidence(confidence), checked_interval(interval or self.interval))
        if level in self.table:
            return self.table[level].copy()
        if self.compute is None:
            kept = sorted({known for known, _ in self.table})
            raise InputError(
                f"These runs kept their intervals only at {listing(kept)}. "
                f"Replicate again with {option('confidence', confidence)}."
            )
        return self.compute(*level)

    def detached(self) -> RunEstimates:
        """The same estimates with only their tabulated intervals."""
        return replace(self, compute=None, profile=None)

    @cached_property
    def _own_diagnosis(self) -> Diagnosis:
        return Diagnosis(~np.isfinite(self.standard_errors))


def estimates_of_mean(estimate: float, error: MeanError, summary: Summary, level: Level) -> TabulatedEstimates:
    """Present one mean whose error comes from batches or from runs. `level` is the interval that was asked for."""
    confidence, interval = level
    interval_at = partial(_interval_around, estimate, error)
    return TabulatedEstimates(
        estimates=np.array([estimate]),
        standard_errors=np.array([error.standard_error or math.nan]),
        cycles=summary.cycles,
        transitions=summary.transitions,
        drawn=np.zeros(1, bool),
        interval=interval,
        diagnosis=Diagnosis.of_runs([error.warning]),
        table={level: interval_at(*level) for level in tabulated_levels(confidence)},
        compute=interval_at,
    )


def _interval_around(estimate: float, error: MeanError, confidence: float, interval: IntervalName) -> Array:
    if not error.standard_error:
        return np.full((1, 2), math.nan)
    below, above = error.half_widths(confidence, interval)
    return np.array([[estimate - below, estimate + above]])


def interval_of_difference(
    first: RunEstimates, second: RunEstimates, correlation: float, confidence: float, interval: IntervalName
) -> Array:
    """Zou and Donner's (2008) interval for the first estimate less the second, as an array with one row."""
    first_estimate = first.estimates[0]
    second_estimate = second.estimates[0]
    first_low, first_high = first.intervals(confidence, interval)[0]
    second_low, second_high = second.intervals(confidence, interval)[0]

    def combined(one: float, other: float) -> float:
        """This is √(one² + other² − 2 × correlation × one × other), in a form that cannot overflow."""
        return math.hypot(one - correlation * other, math.sqrt(1 - correlation**2) * other)

    # The difference is lowest when the first side is low and the second is high.
    below = combined(first_estimate - first_low, second_high - second_estimate)
    above = combined(first_high - first_estimate, second_estimate - second_low)
    estimate = first_estimate - second_estimate
    return np.array([[estimate - below, estimate + above]])
