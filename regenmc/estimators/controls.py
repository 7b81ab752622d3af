"""The long-run mean with control variates, which are further rewards whose means are known.

The estimate is corrected by as much as the controls' own errors predict (see `regression`). The fit needs independent
pieces of the path. With the regenerative method those are the cycles. Any other method supplies `Batches`, which are
then treated as cycles.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from regenmc.diagnostics.controls import ControlStatistics, check_fit, check_stated_means
from regenmc.diagnostics.warnings import Diagnosis, Remark
from regenmc.estimators.batches import Batches
from regenmc.estimators.contract import Functionals, as_drawn
from regenmc.estimators.delta_method import DeltaMethodValue
from regenmc.estimators.given_rewards import checked_controls, control_labels
from regenmc.estimators.intervals import RunEstimates, TabulatedEstimates, tabulated_levels
from regenmc.estimators.keywords import OptionValues
from regenmc.estimators.methods import METHODS
from regenmc.estimators.moment_estimator import MomentEstimator
from regenmc.estimators.moments import MomentEstimates
from regenmc.estimators.quantities.mean import QUANTITY as MEAN
from regenmc.estimators.regression import CycleValues, FittingError, Regression
from regenmc.estimators.specification import EstimatorSpec, WrappingEstimator
from regenmc.summaries.functionals import REWARD, TIME, AdditiveFunctional, CycleFunctional
from regenmc.summaries.further_rewards import control_names, unfinished_columns
from regenmc.summaries.series import Series
from regenmc.summaries.summary import CycleSource, Summarised
from regentheory.chains import Array
from regentheory.errors import InputError, notify, option, quoted

#: These options simulate another chain than the one for which the controls' means are stated.
_CHANGE_THE_CHAIN = ("steps", "blocks")


class _Controlled(NamedTuple):
    """An estimate with and without its controls. `deviations[run, control]` is r̂_g − μ."""

    value: DeltaMethodValue
    uncontrolled: DeltaMethodValue
    fit: Regression
    deviations: Array


@dataclass(frozen=True)
class _ControlledMean:
    """The formula of the controlled estimate, for controls with these known means."""

    means: tuple[float, ...]

    def __call__(self, moments: MomentEstimates) -> DeltaMethodValue:
        return self.in_detail(moments).value

    def in_detail(self, moments: MomentEstimates) -> _Controlled:
        names = control_names(len(self.means))
        values = CycleValues.of(moments.first_path.sums, moments.additive, [*names, REWARD])
        fit = Regression.of(values, len(names))
        deviations = [_deviation(moments, name, mean) for name, mean in zip(names, self.means, strict=True)]

        # An error in β changes the estimate only to second order, so the delta method treats β as a constant.
        uncontrolled = MEAN.formula(moments)
        value = uncontrolled
        for coefficient, deviation in zip(fit.coefficients[:, 0].T, deviations, strict=True):
            value = value - deviation * coefficient
        return _Controlled(value, uncontrolled, fit, np.column_stack([each.value for each in deviations]))


def _deviation(moments: MomentEstimates, name: str, known_mean: float) -> DeltaMethodValue:
    """Return r̂ − μ for one control. Like the mean itself, r̂ covers the whole of a run that stops at a given time."""
    functional = moments.additive
    reward = (functional.component(name),)
    time = (functional.component(TIME),)
    ratio = moments.first_path.mean(reward) / moments.first_path.mean(time)

    unfinished = moments.summary.unfinished
    if unfinished is not None:
        sums = moments.first_path.sums
        column = unfinished_columns(functional)[name]
        whole_reward = sums.total(reward) + unfinished[:, column]
        whole_time = sums.total(time) + moments.unfinished()[1]
        ratio = DeltaMethodValue.chained(whole_reward / whole_time, (1, ratio))
    centre = dict(functional.centres)[name]
    return ratio + ((centre.base - known_mean) + centre.offset)


def _allowing_for(fitting: FittingError, runs: RunEstimates) -> RunEstimates:
    """Widen the standard errors, and extend each corrected interval on the side that the bias moves it away from."""
    errors = runs.standard_errors * np.sqrt(fitting.inflation)
    shape = runs.shape
    if shape is not None:
        # A bias is a second-order effect like the curvature. A positive curvature extends an interval upwards.
        shape = shape._replace(curvature=shape.curvature - np.nan_to_num(fitting.bias)).clipped(runs.cycles)
    return replace(runs, standard_errors=np.where(np.isfinite(errors), errors, np.nan), shape=shape)


@dataclass(frozen=True, kw_only=True)
class ControlledEstimator(MomentEstimator):
    """The standard regenerative estimate of the mean, with control variates."""

    labels: tuple[str, ...]
    means: tuple[float, ...]
    #: What the warnings call the independent pieces of the path.
    unit: str = "cycles"

    @np.errstate(all="ignore")  # A run with too few cycles divides by zero. Its NaN is reported as "too little data".
    def estimate(self, source: CycleSource, functionals: Functionals) -> RunEstimates:
        moments = self.moments(source, functionals)
        summary = moments.summary
        cycles = summary.cycles
        formula = _ControlledMean(self.means)
        value, uncontrolled, fit, deviations = formula.in_detail(moments)
        runs = RunEstimates.of(value, cycles, summary.transitions, np.zeros(len(cycles), bool), self.interval)

        # So far the coefficients have been treated as known. Now allow for their having been fitted.
        sums = moments.first_path.sums
        total_time = sums.total((moments.additive.component(TIME),))
        fitting = FittingError.of(sums, fit, excess=np.nan_to_num(deviations * total_time[:, None]))
        runs = _allowing_for(fitting, runs)

        statistics = self._statistics(fit, deviations, total_time, cycles)
        # A run with no standard error has a note of its own, and its leverage is only rounding error.
        leverage = np.where(np.isnan(runs.standard_errors), np.nan, fitting.leverage)
        runs = runs.diagnosed(check_stated_means(statistics, cycles, self.unit))
        runs = runs.diagnosed(check_fit(leverage, fitting.squared_leverages, statistics.kept, cycles, self.unit))

        shifts = None
        if summary.unfinished is not None:
            in_whole_cycles = replace(moments, summary=replace(summary, unfinished=None))
            shifts = runs.estimates - formula(in_whole_cycles).value

        details = {
            "uncontrolled": uncontrolled.value,
            "variance_reduction": 1 - runs.standard_errors**2 / uncontrolled.covariance(uncontrolled),
            "coefficients": np.where(fit.kept, fit.coefficients[:, 0], np.nan),
            "varies": fit.values.varies,
            "deviations": deviations,
        }
        return replace(runs, details=details, shifts=shifts, unit=self.unit)

    def _statistics(self, fit: Regression, deviations: Array, total_time: Array, cycles: Array) -> ControlStatistics:
        """Compare the controls with their stated means."""
        # The variance of a ratio estimate is Σ Z² times this.
        variance_factor = cycles / (cycles - 1) / total_time**2
        squares = np.where(fit.values.varies, fit.values.squares, np.nan)[:, : len(self.means)]
        hotelling = np.einsum("ra,rab,rb->r", deviations, fit.inverse, deviations) / variance_factor
        return ControlStatistics(
            labels=[quoted(label) for label in self.labels],
            stated=np.array(self.means),
            deviations=deviations,
            standard_errors=np.sqrt(squares * variance_factor[:, None]),
            joint_z=np.sqrt(hotelling),
            kept=fit.kept.sum(axis=1),
        )

    def notes(self, runs: RunEstimates) -> Iterator[str]:
        varies = runs.details["varies"][0]
        if np.isnan(runs.standard_errors[0]) and varies[-1]:
            yield (
                f"There is no interval: in these {self.unit} the controls account for all the variation in the reward. "
                "Either the reward is a combination of them, and the estimate is exact, or the run is too short."
            )
        else:
            yield from super().notes(runs)
        if runs.cycles[0] >= 2:
            yield from self.dropped(runs)

    def dropped(self, runs: RunEstimates) -> Iterator[str]:
        """Say which controls the first run did not use, both in a notice and in a note on the result."""
        is_dropped = np.isnan(runs.details["coefficients"][0])
        for control in np.flatnonzero(is_dropped):
            stated = self.means[control]
            if runs.details["varies"][0, control]:
                reason = "it is a combination of the controls before it and a constant"
            else:
                observed = stated + runs.details["deviations"][0, control]
                reason = f"it does not vary (it stays at {observed:.6g}, and its stated mean is {stated:.6g})"
            message = f"Dropped the control {quoted(self.labels[control])}, because in this run {reason}."
            notify(message)
            yield Remark(message)

    def further_fields(self, runs: RunEstimates) -> dict[str, Any]:
        coefficients: dict[str, float | None] = {}
        for label, coefficient in zip(self.labels, runs.details["coefficients"][0].tolist(), strict=True):
            # If a control is given twice, the first is the one that is used.
            coefficients.setdefault(label, None if np.isnan(coefficient) else coefficient)
        reduction = float(runs.details["variance_reduction"][0])
        return {"coefficients": coefficients, "variance_reduction": reduction if np.isfinite(reduction) else None}


@dataclass(frozen=True, kw_only=True)
class ControlledByBatches(WrappingEstimator):
    """The mean of a series, with control variates that are fitted on the batches of the `uncontrolled` estimator."""

    uncontrolled: EstimatorSpec
    by_cycles: ControlledEstimator
    confidence: float

    judged_by_coverage = True

    def functional(self, functionals: Functionals) -> CycleFunctional:
        return self.uncontrolled.functional(functionals)

    def estimate(self, source: CycleSource, functionals: Functionals) -> RunEstimates:
        if not isinstance(source, Series):
            return self.uncontrolled.estimate(source, functionals)  # This refuses a run that has cycles.
        names = [REWARD, *control_names(len(self.by_cycles.means))]
        each_series = source.of_each_reward(names, self.functional(functionals))
        aligned = self.uncontrolled.aligned(each_series)
        of_reward, *of_controls = (aligned.estimate(series, functionals) for series in each_series)
        batches = aligned.batches(each_series, functionals)

        sums, summary = batches.as_cycles(names, AdditiveFunctional)
        by_cycles = replace(self.by_cycles, unit=batches.name)
        fitted = by_cycles.estimate(Summarised(summary), functionals._replace(sums=sums))

        # The batches are independent only if the reward and every control that is used pass their method's own rules.
        is_used = np.isfinite(fitted.details["coefficients"][0])
        doubtful = [of_reward, *(runs for runs, used in zip(of_controls, is_used, strict=True) if used)]
        own_warnings = next((runs.warnings for runs in doubtful if not runs.reliable[0]), [])
        diagnosis = Diagnosis.of_path([*own_warnings, *map(batches.advised, fitted.warnings)])
        controlled = TabulatedEstimates(
            estimates=fitted.estimates,
            standard_errors=fitted.standard_errors,
            cycles=of_reward.cycles,
            transitions=summary.transitions,
            drawn=of_reward.drawn,
            details=of_reward.details | batches.details | fitted.details,
            interval=self.interval,
            diagnosis=diagnosis,
            remarks=(*of_reward.remarks, *by_cycles.notes(fitted)) if len(batches.lengths) else of_reward.remarks,
            profile=of_reward.profile,
            table={level: fitted.intervals(*level) for level in tabulated_levels(self.confidence)},
            compute=fitted.intervals,
        )
        return self.uncontrolled.planned(controlled)

    def batches(self, each_series: Sequence[Series], functionals: Functionals) -> Batches:
        return self.uncontrolled.batches(each_series, functionals)

    def further_fields(self, runs: RunEstimates) -> dict[str, Any]:
        return self.uncontrolled.further_fields(runs) | self.by_cycles.further_fields(runs)


def with_controls(uncontrolled: EstimatorSpec, options: OptionValues) -> EstimatorSpec:
    """Add the controls of these options to an estimator of the mean, or say why that cannot be done."""
    for name in _CHANGE_THE_CHAIN:
        if getattr(options, name) is not None:
            raise InputError(
                f"{option('controls')} does not go with {option(name)}, which simulates another chain. Leave out one."
            )
    method = uncontrolled.method
    if method.states != 1:
        raise InputError(
            f"The {method.name} method gives the same mean as the standard one, and takes no controls. "
            f"Leave out {option('method')}."
        )

    controls = checked_controls(options.controls)
    means = tuple(control.mean for control in controls)
    by_cycles = ControlledEstimator(
        # The fit concerns the values that were really simulated, so it needs no correction for mean holding times.
        quantity=replace(MEAN, formula=_ControlledMean(means), functional=as_drawn),
        method=METHODS["standard"],
        interval=options.interval,
        labels=control_labels(controls),
        means=means,
    )
    if method.uses_cycles:
        return by_cycles
    shared = {item.name: getattr(uncontrolled, item.name) for item in fields(EstimatorSpec)}
    return ControlledByBatches(**shared, uncontrolled=uncontrolled, by_cycles=by_cycles, confidence=options.confidence)
