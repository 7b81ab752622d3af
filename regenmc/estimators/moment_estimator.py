"""The estimators that put a method's estimates of the moments of a cycle into a quantity's formula."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from regenmc.estimators.contract import BaseMethod, BaseQuantity, Functionals, Method, PathSums, Quantity
from regenmc.estimators.delta_method import DeltaMethodValue, Moments
from regenmc.estimators.intervals import RunEstimates, beyond_range
from regenmc.estimators.keywords import OptionValues, positive
from regenmc.estimators.methods import METHODS
from regenmc.estimators.moments import MomentEstimates
from regenmc.estimators.own_formulas import evaluate_own_formula
from regenmc.estimators.permutations.powers import has_influences
from regenmc.estimators.shapes import Shape
from regenmc.estimators.specification import DEFAULT_DRAWS, EstimatorSpec
from regenmc.sampling.streams import ORDERS
from regenmc.summaries.functionals import REWARD, CycleFunctional
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary
from regentheory.chains import Array
from regentheory.errors import counted

#: The first cycles of a run show the skewness of all of it only if their concentration is below this.
MOST_OPENING_CONCENTRATION = 0.05
#: They must also be typical: the variance per cycle of the whole run must be less than this many times theirs.
MOST_VARIANCE_RATIO = 1.5


@dataclass(frozen=True, kw_only=True)
class MomentEstimator(EstimatorSpec):
    """A formula in the moments of a cycle, with a standard error by the delta method."""

    quantity: Quantity
    method: Method

    @classmethod
    def covers(cls, quantity: BaseQuantity, method: BaseMethod) -> bool:
        return isinstance(quantity, Quantity) and isinstance(method, Method)

    @classmethod
    def of(cls, quantity: BaseQuantity, method: BaseMethod, options: OptionValues) -> Self:
        assert isinstance(quantity, Quantity)
        assert isinstance(method, Method)
        return cls(
            quantity=quantity,
            method=method,
            interval=options.interval,
            power=positive("power", options.power) if quantity.takes("power") else None,
            function=options.function,
            draws=int(options.draws or DEFAULT_DRAWS),
        )

    @property
    def standard(self) -> "MomentEstimator":
        """The estimator of the same quantity by the standard method."""
        return replace(self, method=METHODS["standard"])

    @property
    def subject(self) -> str:
        if self.quantity.takes("function"):
            return f"the function {str(self.function).replace(' ', '')}"
        if self.power is not None:
            return f"{self.quantity.name} of power {self.power:g}"
        return self.quantity.name.removeprefix("low-bias-")

    def functional(self, functionals: Functionals) -> CycleFunctional:
        return self.quantity.functional(functionals, self.power)

    def requires(self, functionals: Functionals, has_short_runs: bool = False) -> RequiredSums:
        functional = self.functional(functionals)
        if has_short_runs and self.method.in_short_runs is not None:
            return self.method.in_short_runs(functional)
        return self.method.requires(functional)

    def requires_for_shape(self, functionals: Functionals) -> RequiredSums:
        has_power_sums = self.quantity.has_power_sums and not self.functional(functionals).monomials.corrected
        # The semi-regenerative method finds the shape from the chain that it saw.
        if has_power_sums or self.method.name == "semi-regenerative":
            return RequiredSums(0)
        return RequiredSums.CYCLES | RequiredSums.GROUPS

    def estimate(self, source: CycleSource, functionals: Functionals) -> RunEstimates:
        # A run with too few cycles divides by zero. Its NaN is reported as "too little data".
        with np.errstate(all="ignore"):
            moments = self.moments(source, functionals)
            value = self._evaluate(moments)

            summary = moments.summary
            transitions = summary.transitions
            if summary.second is not None:
                transitions = transitions + summary.second.transitions
            drawn = getattr(moments.first_path, "drawn", np.zeros(len(transitions), bool))
            fallback_shape = None
            if self.method.name != "standard":
                fallback_shape = partial(self._standard_shape, source, functionals, summary.cycles)
            runs = RunEstimates.of(value, summary.cycles, transitions, drawn, self.interval, fallback_shape)

            # The mean alone uses the steps outside whole cycles. The diagnostics ask how far those moved it.
            shifts = None
            if self.quantity.name == "mean" and summary.unfinished is not None:
                shifts = runs.estimates - (moments.ratio().value + moments.centre(REWARD).value)
        return replace(runs, shifts=shifts, of_powers=self.quantity.of_powers)

    def moments(self, source: CycleSource, functionals: Functionals) -> MomentEstimates:
        """Estimate the moments of a cycle, which the quantity's formula takes."""
        functional = self.functional(functionals)
        summary = source.summary(functional, self.requires(functionals, source.has_short_runs))
        first_path = second_path = self._moments_of_path(self.method, source, functional, path=0)
        if summary.second is not None:
            # Likelihood ratios belong to whole cycles, so only the standard method can use them.
            method = METHODS["standard"] if functionals.importance else self.method
            second_path = self._moments_of_path(method, source, functional, path=1)
        return MomentEstimates(first_path, second_path, functional, summary, self.function, functionals.rate_rounding)

    def notes(self, runs: RunEstimates) -> Iterator[str]:
        estimate = runs.estimates[0]
        has_error = np.isfinite(runs.standard_errors[0])
        cycles = int(runs.cycles[0])
        gamma = runs.estimates if self.quantity.name == "gamma" else runs.details.get("gamma")

        if cycles < 2:
            yield (
                f"There is too little data for an interval: {counted(cycles, 'whole cycle')}, "
                "where at least 2 are needed."
            )
        elif gamma is not None and gamma[0] == 0:
            yield (
                "There is too little data: the target was never hit. "
                'Run for longer or, given the model, use `importance="auto"` or `importance="failure-biasing"`.'
            )
        elif not np.isfinite(estimate):
            yield (
                "There is no estimate: it is undefined for these cycles, or beyond the range of floats. "
                "Check the reward, or change its units."
            )
        elif beyond_range(estimate):
            yield "There is no interval: the estimate's variance is beyond the range of floats. Change the units."
        elif not has_error:
            yield (
                "There is too little data for an interval: the cycles do not vary, beyond rounding error. Either the "
                "quantity has no randomness, or what would change it has not yet happened."
            )
        if has_error and self.method.averages_orders and not has_influences(self.power or 1):
            yield "For this power the interval is that of the standard method, which is wider than needed."

    def orders(self, runs: RunEstimates) -> str | None:
        if not self.method.averages_orders:
            return None
        return f"{self.draws} drawn" if runs.drawn[0] else "all, in closed form"

    def _evaluate(self, moments: MomentEstimates) -> DeltaMethodValue:
        if self.quantity.is_built_in:
            return self.quantity.formula(moments)
        return evaluate_own_formula(self.quantity, moments)

    def _standard_shape(self, source: CycleSource, functionals: Functionals, cycles: Array, errors: Array) -> Shape:
        """Return the shape of the standard estimate, for a method whose own sums do not determine one.

        This takes another pass over the path. To save time, the shape is extrapolated from the first cycles if they
        are numerous, and if the later ones have a similar variance.
        """
        opening = source.first_part()
        if opening is not source:
            early = self.standard.estimate(opening, functionals)
            times_longer = cycles / early.cycles
            is_typical = errors**2 * times_longer < MOST_VARIANCE_RATIO * early.standard_errors**2
            is_ample = early.known_shape.concentration < MOST_OPENING_CONCENTRATION
            if (is_typical & is_ample).all():
                return early.known_shape.extended(times_longer)
        return self.standard.estimate(source, functionals).known_shape

    def _moments_of_path(self, method: Method, source: CycleSource, functional: CycleFunctional, path: int) -> Moments:
        """Apply a method to the first path of each run (`path` is 0), or to its independent second path (1)."""

        def summary(required: RequiredSums) -> Summary:
            both_paths = source.summary(functional, required)
            return both_paths.second if path == 1 and both_paths.second is not None else both_paths

        def streams() -> Array:
            return source.streams.states(ORDERS + path * self.draws, self.draws)

        return method.moments(PathSums(summary, functional, streams, source.has_short_runs))
