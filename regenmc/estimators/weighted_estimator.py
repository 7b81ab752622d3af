"""The estimators on weighted cycles: the mean of a rare reward, a hitting time, and the probability of a hit in time.

Each is a smooth function of the means of a cycle. Its linear part gives the *influence* of each group of cycles, from
which the standard error and the shape follow.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from regenmc.diagnostics import thresholds
from regenmc.diagnostics.weighted_cycles import check_effective_events, check_inversion, check_overruns
from regenmc.estimators.contract import BaseMethod, BaseQuantity, Functionals
from regenmc.estimators.intervals import RunEstimates, beyond_range
from regenmc.estimators.keywords import OptionValues, positive
from regenmc.estimators.shapes import Shape
from regenmc.estimators.specification import EstimatorSpec
from regenmc.rare.inversion import Inversion
from regenmc.rare.scores import ELAPSED, HIT
from regenmc.summaries import weighted
from regenmc.summaries.functionals import REWARD, CycleFunctional
from regenmc.summaries.summary import CycleSource, RequiredSums
from regenmc.summaries.weighted import WeightedSums
from regentheory.chains import Array
from regentheory.errors import InputError, counted

HIT_PROBABILITY = BaseQuantity(
    name="hit-probability",
    needs="within",
    options=("target", "importance", "level"),
    implied_by=("within",),
    needs_variances=False,
)


class _Linearised(NamedTuple):
    """An estimate for each run, and the influence of each of the run's groups on it."""

    value: Array
    influences: Array

    @property
    def spread(self) -> Array:
        """The root of the sum of the squared influences."""
        return np.hypot.reduce(self.influences, axis=1)


@dataclass(frozen=True, kw_only=True)
class WeightedEstimator(EstimatorSpec):
    """The standard method on weighted cycles. It takes the place of the other families if the options ask for those."""

    #: The length of the mission, for the probability of a hit.
    within: float | None = None

    @classmethod
    def covers(cls, quantity: BaseQuantity, method: BaseMethod) -> bool:
        return quantity is HIT_PROBABILITY and method.uses_cycles

    @classmethod
    def of(cls, quantity: BaseQuantity, method: BaseMethod, options: OptionValues) -> Self:
        if options.within is not None:
            if options.target is None:
                raise InputError("`within=` is the time by which a `target=` is hit; give that too.")
            allowed = ["hit-probability"]
        else:
            allowed = ["mean"] if options.target is None else ["hitting", "xi", "gamma"]
        if quantity.name not in allowed:
            raise InputError(
                f"The cycles of this run are weighted, so they give {' or '.join(allowed)}, but not {quantity.name}. "
                f"For {quantity.name}, run without {'`importance=`' if options.within is None else '`within=`'}."
            )
        if method.name != "standard":
            raise InputError(f"Weighted cycles allow only the standard method, not {method.name}; leave out `method=`.")
        within = None if options.within is None else positive("within", options.within)
        return cls(quantity=quantity, method=method, interval=options.interval, within=within)

    @property
    def subject(self) -> str:
        return self.quantity.name if self.within is None else f"{self.quantity.name} within {self.within:g}"

    def functional(self, functionals: Functionals) -> CycleFunctional:
        return functionals.sums

    def requires(self, functionals: Functionals, has_short_runs: bool = False) -> RequiredSums:
        return RequiredSums.WEIGHTED

    def estimate(self, source: CycleSource, functionals: Functionals) -> RunEstimates:
        summary = source.summary(functionals.sums, RequiredSums.WEIGHTED)
        sums = summary.weighted
        assert sums is not None
        cycles = summary.cycles
        # A run that never met the event divides by zero. Its NaN is reported in a note.
        with np.errstate(all="ignore"):
            event = _mean(sums, sums.sums[..., weighted.EVENT])
            length = _mean(sums, sums.sums[..., weighted.LENGTH])
            event_errors, _ = _errors_and_shape(event, sums)
            details = {"event": event.value, "event_error": event_errors}
            if self.within is not None:
                details["within"] = np.full(len(cycles), self.within)

            curvature = np.zeros(len(cycles))
            if self.within is not None:
                inversion = Inversion.of(self.within, functionals.weighted.per_step)
                estimate = _inverted(sums, inversion.probability)
                estimate = estimate._replace(value=np.clip(estimate.value, 0, 1))
            elif self.quantity.name == "mean":
                estimate, curvature = _ratio(event, length)
            elif self.quantity.name == "hitting":
                estimate, curvature = _ratio(length, event)
                details |= {"xi": length.value, "gamma": event.value}
            else:
                estimate = event if self.quantity.name == "gamma" else length

            errors, shape = _errors_and_shape(estimate, sums)
            has_error = (cycles > 1) & (errors > 0) & np.isfinite(errors) & ~beyond_range(estimate.value)
            errors = np.where(has_error, errors, np.nan)
            shape = shape._replace(curvature=curvature).clipped(cycles)
            if functionals.importance:
                plain_steps = self._plain_steps(sums, event.value, length.value, estimate.value)
                details["speed_up"] = plain_steps * (estimate.value / errors) ** 2 / summary.transitions

            values = np.where(np.isfinite(estimate.value), estimate.value, np.nan) + functionals.sums.centre(REWARD)
            errors = np.maximum(errors, np.spacing(np.abs(values)))  # Adding the centre has rounded the estimate.
            drawn = np.zeros(len(cycles), bool)
            runs = RunEstimates(values, errors, cycles, summary.transitions, drawn, details, shape, self.interval)
            runs = runs.diagnosed(check_overruns(sums.overrun_cycles))
            if self.quantity.name != "xi":
                runs = runs.diagnosed(check_effective_events(event.value, event_errors, cycles))
            if self.within is not None:
                runs = runs.diagnosed(check_inversion(_numerical_errors(sums, inversion), errors))
        return runs

    def _plain_steps(self, sums: WeightedSums, event: Array, length: Array, estimate: Array) -> Array:
        """Estimate the steps after which plain simulation would have a standard error as large as the estimate."""
        plain = sums.sums.sum(axis=1).T / sums.cycles.sum(axis=1)
        cycle_steps = plain[weighted.PLAIN_STEPS]
        if self.within is not None:
            # Plain simulation repeats whole missions. Their mean length is that of an exponential time cut off at T.
            mission_time = self.within * np.where(estimate < 1, estimate / -np.log1p(-estimate), 0)
            mission_steps = np.maximum(1, mission_time * cycle_steps / length)
            return mission_steps * (1 - estimate) / estimate

        of_event = plain[weighted.EVENT_SQUARED] / event / event - 1
        of_length = plain[weighted.LENGTH_SQUARED] / length / length - 1
        covariance = plain[weighted.EVENT_BY_LENGTH] / event / length - 1
        of_ratio = of_event - 2 * covariance + of_length
        relative_variance = {"gamma": of_event, "xi": of_length}.get(self.quantity.name, of_ratio)
        return cycle_steps * np.maximum(relative_variance, 0)

    def notes(self, runs: RunEstimates) -> Iterator[str]:
        if runs.cycles[0] < 2:
            yield (
                f"There is too little data for an interval: {counted(runs.cycles[0], 'cycle')}, "
                "where at least 2 are needed."
            )
        elif runs.details["event"][0] == 0 and self.quantity.name != "xi":
            remedy = "give a better `level=`" if "speed_up" in runs.details else 'use `importance="auto"`'
            yield f"There is too little data: no cycle met the rare event. Run for longer, or {remedy}."
        elif np.isnan(runs.standard_errors[0]):
            yield "There is no interval: the estimate or its variance is 0, or is beyond the range of floats."


def _mean(sums: WeightedSums, by_group: Array) -> _Linearised:
    """Estimate the mean over a cycle, from sums that are indexed by run and group, and perhaps by node."""
    sizes = sums.cycles.reshape(sums.cycles.shape + (1,) * (by_group.ndim - 2))
    cycles = sizes.sum(axis=1, keepdims=True)
    mean = by_group.sum(axis=1, keepdims=True) / cycles
    return _Linearised(mean[:, 0], (by_group - sizes * mean) / cycles)


def _ratio(numerator: _Linearised, denominator: _Linearised) -> tuple[_Linearised, Array]:
    """Return a ratio of two means, and its curvature as `Shape` defines it."""
    ratio = numerator.value / denominator.value
    relative_influences = denominator.influences / denominator.value[:, None]
    influences = numerator.influences / denominator.value[:, None] - ratio[:, None] * relative_influences
    # For q = a/b, the second differential is −2 dq db/b.
    estimate = _Linearised(ratio, influences)
    return estimate, -2 * (influences * relative_influences).sum(axis=1) / estimate.spread


def _inverted(sums: WeightedSums, coefficients: Array) -> _Linearised:
    """Return the real part of the sum of g/(g + k) over the nodes, with these coefficients."""
    g = _mean(sums, sums.transforms[:, :, HIT])
    k = _mean(sums, sums.transforms[:, :, ELAPSED])
    total = g.value + k.value
    value = (coefficients * g.value / total).sum(axis=1)
    slope_in_g = coefficients * (k.value / total) / total
    slope_in_k = -coefficients * (g.value / total) / total
    influences = (slope_in_g[:, None] * g.influences + slope_in_k[:, None] * k.influences).sum(axis=2)
    return _Linearised(value.real, influences.real)


def _numerical_errors(sums: WeightedSums, inversion: Inversion) -> Array:
    """Estimate the error of the inversion itself. Only what stands out from the noise counts as truncation error."""
    truncation = _inverted(sums, inversion.truncation)
    beyond_noise = np.abs(truncation.value) - thresholds.TRUNCATION_Z * truncation.spread
    return np.maximum(beyond_noise, 0) + _inverted(sums, inversion.aliasing).value


def _errors_and_shape(estimate: _Linearised, sums: WeightedSums) -> tuple[Array, Shape]:
    """Return the standard error and the shape of an estimate, without its curvature.

    A very good sampler makes nearly all cycles alike, and the few that differ may be missing from a run. So the
    variance has an allowance for a few unseen cycles, each of which would have differed by as much as a cycle earns.
    """
    cycles = sums.cycles.sum(axis=1)
    # Subtracting the mean uses up one degree of freedom. With groups of one cycle, this factor is m/(m − 1).
    correction = 1 / (1 - ((sums.cycles / cycles[:, None]) ** 2).sum(axis=1))
    allowance = thresholds.UNSEEN_WEIGHTED_CYCLES * np.abs(estimate.value) / cycles
    errors = np.hypot(estimate.spread * np.sqrt(correction), allowance)
    scaled = estimate.influences / np.hypot(estimate.spread, allowance)[:, None]
    return errors, Shape((scaled**3).sum(axis=1), (scaled**4).sum(axis=1), np.zeros(len(cycles)))
