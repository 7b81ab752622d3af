"""An estimator is a quantity and a method. This is where the two meet."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from regenmc.estimators.contract import Functionals, Method, PathSums, Quantity
from regenmc.estimators.delta_method import Moments
from regenmc.estimators.intervals import RunEstimates
from regenmc.estimators.methods import METHODS
from regenmc.estimators.moments import MomentEstimates
from regenmc.estimators.shapes import Shape
from regenmc.sampling.streams import ORDERS
from regenmc.summaries.functionals import REWARD, CycleFunctional
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary
from regenmc.typing import IntervalName
from regentheory.chains import Array
from regentheory.errors import InputError

DRAWS = 32
AMPLE = 0.05  # a concentration
WILDER = 1.5  # times the variance of a cycle


@dataclass(frozen=True)
class EstimatorSpec:
    """What to estimate, and how. `power`, `function`, `draws` and `interval` are the options of those names."""

    quantity: Quantity
    method: Method
    power: float | None = None
    function: object = None
    draws: int = DRAWS
    interval: IntervalName = "corrected"

    def __post_init__(self) -> None:
        if reason := self.quantity.refuses.get(self.method.name):
            others = " or ".join(name for name in METHODS if name not in self.quantity.refuses)
            raise InputError(f"The {self.method.name} method does not apply: {reason}. Use {others}.")

    @property
    def unbiased(self) -> bool:
        """Whether the estimate from a fixed number of cycles has the true mean."""
        return self.quantity.claim == "unbiased" and self.method.keeps_unbiasedness

    def functional(self, functionals: Functionals) -> CycleFunctional:
        """What has to be added up over each cycle."""
        return self.quantity.functional(functionals, self.power)

    def requires(self, functionals: Functionals, has_short_runs: bool = False) -> RequiredSums:
        """The sums that it is sure to need."""
        if has_short_runs and self.method.in_short_runs:
            return self.method.in_short_runs(self.functional(functionals))
        return self.method.requires(self.functional(functionals))

    def requires_for_shape(self, functionals: Functionals) -> RequiredSums:
        """The further sums that its interval is likely to need, in runs that are long enough to have a shape."""
        if self.quantity.has_power_sums and not self.functional(functionals).monomials.corrected:
            return RequiredSums(0)
        return RequiredSums.CYCLES | RequiredSums.GROUPS if self.method.name != "semi-regenerative" else RequiredSums(0)

    def estimate(self, source: CycleSource, functionals: Functionals) -> RunEstimates:
        """The estimate from each of the source's runs."""
        with np.errstate(all="ignore"):
            moments = self.moments(source, functionals)
            value = self.quantity.formula(moments)
            summary = moments.summary
            transitions = summary.transitions + (summary.second.transitions if summary.second else 0)
            drawn = getattr(moments.first_path, "drawn", np.zeros(len(transitions), bool))
            stand_in = None if self == self.standard else partial(self._stand_in, source, functionals, summary.cycles)
            runs = RunEstimates.of(value, summary.cycles, transitions, drawn, self.interval, stand_in)
            if self.quantity.name == "mean" and summary.unfinished is not None:
                of_cycles = moments.ratio().value + moments.centre(REWARD).value
                runs = replace(runs, shifts=runs.estimates - of_cycles)
            return replace(runs, of_powers=self.quantity.of_powers)

    def moments(self, source: CycleSource, functionals: Functionals) -> MomentEstimates:
        """What the quantity's formula takes."""
        functional = self.functional(functionals)
        summary = source.summary(functional, self.requires(functionals, source.has_short_runs))
        first = second = self._moments(self.method, source, functional, path=0)
        if summary.second is not None:
            method = METHODS["standard"] if functionals.importance else self.method
            second = self._moments(method, source, functional, path=1)
        return MomentEstimates(first, second, functional, summary, self.function, functionals.rate_rounding)

    @property
    def standard(self) -> "EstimatorSpec":
        """The same quantity by the standard method."""
        return replace(self, method=METHODS["standard"])

    def _stand_in(self, source: CycleSource, functionals: Functionals, cycles: Array, errors: Array) -> Shape:
        """The standard estimate's shape. The opening of a run tells it, if that is ample and the rest no wilder."""
        if (opening := source.first_part()) is not source:
            first = self.standard.estimate(opening, functionals)
            factor = cycles / first.cycles
            shape = first.known_shape
            is_typical = errors**2 * factor < WILDER * first.standard_errors**2
            if (is_typical & (shape.concentration < AMPLE)).all():
                return shape.extended(factor)
        return self.standard.estimate(source, functionals).known_shape

    def _moments(self, method: Method, source: CycleSource, functional: CycleFunctional, path: int) -> Moments:
        def summary(required: RequiredSums) -> Summary:
            both = source.summary(functional, required)
            return both.second if path and both.second else both

        def streams() -> Array:
            return source.streams.states(ORDERS + path * self.draws, self.draws)

        return method.moments(PathSums(summary, functional, streams, source.has_short_runs))
