"""Standard errors, confidence intervals, and whether to rely on them. Every estimate's are made here."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, get_args

import numpy as np

from regenmc.estimators.delta_method import WIDEST_EXPONENT, DeltaMethodValue, Gradient, Moments
from regenmc.estimators.shapes import LEAST_CYCLES, Shape, of_independent
from regenmc.summaries.monomials import Monomial
from regenmc.typing import IntervalName
from regentheory.chains import Array
from regentheory.errors import InputError, one_of, quoted

FEW_CYCLES, FEW_HITS = 30, 10
# These were chosen on the tuning half of `validation/coverage`; docs/intervals.md has the rule and its record.
STRETCH = 1.75  # times Hall's term, since a run that lacks its long cycles understates its skewness too
CURVATURE_WEIGHT = 0.7
FREE_CONCENTRATION = 0.15  # up to which no degrees of freedom are lost
MOST_CONCENTRATION = 0.21
MOST_LEAN = {30: 0.22, 1_000: 0.29, 30_000: 0.38}  # by the number of cycles; one large cycle sways a long run's more
MOST_LEAN_OF_POWERS = {30: 0.15, 100: 0.17, 1_000: 0.28, 30_000: 0.38}
DOMINANT = 0.5  # the concentration above which one cycle holds over half of the variance
MARGIN = 10  # a short run understates its own skewness, so advice on length allows for more


def checked_confidence(confidence: object) -> float:
    """A confidence level, which is a probability."""
    if not isinstance(confidence, int | float) or not 0 < confidence < 1:
        raise InputError(f"The confidence is {quoted(confidence)}; give a number between 0 and 1, such as 0.95.")
    return float(confidence)


def checked_interval(interval: IntervalName) -> IntervalName:
    """The name of a kind of interval."""
    one_of("`interval=`", interval, get_args(IntervalName))
    return interval


def beyond_range(estimates: Array | float) -> Array:
    """Whether a variance of this size squared would overflow or underflow."""
    size = np.abs(estimates)
    return np.asarray((size > 10.0 ** (WIDEST_EXPONENT / 2)) | ((size > 0) & (size < 10.0 ** (-WIDEST_EXPONENT / 2))))


class Doubt(NamedTuple):
    """A reason not to rely on an interval, and about how many cycles would do, if more would help."""

    reason: str
    enough: float | None = None
    unit: str = "cycles"

    def __str__(self) -> str:
        if self.enough is None:
            return self.reason
        step = 10 ** max(0, math.floor(math.log10(self.enough)) - 1)
        rounded = math.ceil(self.enough / step) * step
        return f"{self.reason} About {rounded:{',' if rounded < 1e10 else '.1e'}} {self.unit} should do."


@dataclass(frozen=True, eq=False)
class RunEstimates:
    """One entry for each run. A standard error is NaN if there is too little data for one.

    `drawn` marks the runs for which orders were drawn. `details` holds further estimates by name, such as ξ and γ,
    or under "interval" the intervals that a user's own estimator gave. With no `shape`, an estimate is taken for
    normal. `suspect` marks the runs on which the model or the log casts doubt. `shifts` is how far the steps outside
    whole cycles moved each estimate, if it uses them.
    """

    estimates: Array
    standard_errors: Array
    cycles: Array
    transitions: Array
    drawn: Array
    details: dict[str, Array] = field(default_factory=dict)
    shape: Shape | None = None
    interval: IntervalName = "corrected"
    suspect: Array | bool = False
    of_powers: bool = False  # as the quantity declares
    shifts: Array | None = None

    @classmethod
    def of(
        cls,
        value: DeltaMethodValue,
        cycles: Array,
        transitions: Array,
        drawn: Array,
        interval: IntervalName = "corrected",
        stand_in: Callable[[Array], Shape] | None = None,
    ) -> "RunEstimates":
        """By the delta method. A standard error that is lost in the estimate's last bit is no error bar.

        Where the value's own sums do not show its shape, `stand_in` gives one, from the standard errors.
        """
        estimates = np.where(np.isfinite(value.value), value.value + 0.0, np.nan)  # adding 0 turns −0 into 0
        parts = [(moments, slopes, moments.covariance(slopes, slopes)) for moments, slopes in value.by_source()]
        errors = np.sqrt(sum((variance for *_, variance in parts), np.zeros(len(estimates))))
        usable = (cycles > 1) & np.isfinite(errors) & (errors > np.abs(estimates) * 2.0**-52) & ~beyond_range(estimates)
        shape = None
        if (usable & (cycles >= LEAST_CYCLES)).any():
            shape = _shape(value, parts, errors)
            if stand_in is not None and (usable & (cycles >= LEAST_CYCLES) & ~shape.is_known).any():
                shape = shape.or_else(stand_in(errors))
            shape = shape.settled(cycles)
        errors = np.where(usable, errors, np.nan)
        return cls(estimates, errors, cycles, transitions, drawn, dict(value.details), shape, interval)

    @classmethod
    def joined(cls, parts: "list[RunEstimates]") -> "RunEstimates":
        """The runs of all parts, end to end."""
        names = ("estimates", "standard_errors", "cycles", "transitions", "drawn")
        estimates, errors, cycles, transitions, drawn = (
            np.concatenate([getattr(part, name) for part in parts]) for name in names
        )
        details = {name: np.concatenate([part.details[name] for part in parts]) for name in parts[0].details}
        shape = None
        if any(part.shape for part in parts):
            shape = Shape(*map(np.concatenate, zip(*(part.known_shape for part in parts), strict=True)))
        shifts = [part.shifts for part in parts if part.shifts is not None]
        whole = cls(estimates, errors, cycles, transitions, drawn, details, shape, parts[0].interval)
        return replace(whole, of_powers=parts[0].of_powers, shifts=np.concatenate(shifts) if shifts else None)

    @property
    def known_shape(self) -> Shape:
        """The shape, or else the normal one."""
        return self.shape or Shape.normal(len(self.estimates))

    def intervals(self, confidence: float, interval: IntervalName | None = None) -> Array:
        """Each run's interval as a row. Student's has one degree of freedom fewer than the cycles."""
        from scipy.special import stdtrit

        if "interval" in self.details:
            return self.details["interval"]
        counts, which = np.unique(self.cycles, return_inverse=True)
        tail = (1 - checked_confidence(confidence)) / 2
        below = above = -stdtrit(counts - 1, tail)[which]
        if checked_interval(interval or self.interval) == "corrected" and self.shape is not None:
            below, above = _corrected(below, self.shape, self.cycles, tail)
        errors = self.standard_errors
        return np.stack([self.estimates - below * errors, self.estimates + above * errors], axis=1)

    @property
    def reliable(self) -> Array:
        """Whether each run has an interval, and no reason to doubt it."""
        if "interval" in self.details:
            return np.asarray(~np.isnan(self.details["interval"]).any(axis=1))
        sound = np.isfinite(self.standard_errors) & (self.cycles >= FEW_CYCLES) & ~np.asarray(self.suspect)
        return sound if self.shape is None or not sound.any() else sound & (self._excess <= 1)

    @cached_property
    def _excess(self) -> Array:
        """How many times longer each run must be for its shape to raise no doubt."""
        shape = self.known_shape
        limits = MOST_LEAN_OF_POWERS if self.of_powers else MOST_LEAN
        most_lean = np.interp(np.log10(np.maximum(self.cycles, 1)), np.log10(list(limits)), list(limits.values()))
        excess = np.maximum(shape.concentration / MOST_CONCENTRATION, (_lean(shape) / most_lean) ** 2)
        if "gamma" in self.details:  # a ratio's curvature hides the skewness of its few hits
            with np.errstate(all="ignore"):
                hits = np.fmax(self.details["gamma"] * self.cycles, (self.estimates / self.standard_errors) ** 2)
                return np.fmax(excess, np.where(hits > 0, FEW_HITS / hits, 0))
        return excess

    def doubts(self, unit: str = "cycles", weighted: bool = False) -> Iterator[Doubt]:
        """What the first run's own cycles, or other `unit`, say against its interval, if it has one.

        They are `weighted` if they carry likelihood ratios.
        """
        if math.isnan(self.standard_errors[0]):
            return
        count = int(self.cycles[0])
        concentration = float(self.known_shape.concentration[0])
        excess = float(self._excess[0])
        enough = MARGIN * max(FEW_CYCLES, count * excess)
        if count < FEW_CYCLES:
            yield Doubt(f"Only {count} {unit}: too few to rely on the interval.", enough, unit)
        elif excess > 1:
            cause = f"In effect only {1 / concentration:.0f} of the {count:,} {unit} carry the variance"
            if concentration > DOMINANT:
                cause = f"One of the {count:,} {unit} holds most of the variance"
            elif concentration <= MOST_CONCENTRATION:
                cause = (
                    f"The estimate is still skewed after {count:,} {unit}, as too few of them are large or rare ones"
                )
            if not weighted and self.details.get("gamma", [np.inf])[0] * count < FEW_CYCLES:
                cause = "Too few hits of the target carry this estimate"
            collapse = "The likelihood ratios have collapsed onto a few cycles. " if weighted else ""
            yield Doubt(f"{collapse}{cause}, so do not rely on the interval.", enough, unit)


def _shape(value: DeltaMethodValue, parts: list[tuple[Moments, Gradient, Array]], errors: Array) -> Shape:
    """From each independent path's gradient and variance, and the curvature of the formula that joins the moments."""
    shapes = []
    direction = dict[tuple[Moments, Monomial], Array]()
    for moments, gradient, variance in parts:
        shape, covariances = moments.shape(gradient, variance)
        shapes.append((variance, shape))
        direction |= {(moments, term): np.where(variance > 0, part / errors, 0) for term, part in covariances.items()}
    shape = of_independent(shapes)
    return shape._replace(curvature=shape.curvature + value.second_derivative(direction) / errors)


def _lean(shape: Shape) -> Array:
    """The skewness, with what the curvature adds to it."""
    return shape.skewness + CURVATURE_WEIGHT * shape.curvature


def _corrected(student: Array, shape: Shape, cycles: Array, tail: float) -> tuple[Array, Array]:
    """How many standard errors the interval reaches below and above the estimate: see `plain.corrected_interval`."""
    from scipy.special import stdtrit

    quantile = student.copy()
    few = np.flatnonzero(shape.concentration > FREE_CONCENTRATION)
    freedom = np.minimum(cycles[few] - 1, 2 / (shape.concentration[few] - FREE_CONCENTRATION))
    quantile[few] = -stdtrit(freedom, tail)
    shift = STRETCH * _lean(shape) * (2 * quantile**2 + 1) / 6
    return np.maximum(student, quantile - shift), np.maximum(student, quantile + shift)
