"""An estimator is a quantity and a method. This is where the two meet."""

from dataclasses import dataclass

import numpy as np

from regenmc.estimators.contract import Functionals, Method, PathSums, Quantity
from regenmc.estimators.delta_method import Moments
from regenmc.estimators.intervals import RunEstimates
from regenmc.estimators.methods import METHODS
from regenmc.estimators.moments import MomentEstimates
from regenmc.sampling.streams import ORDERS
from regenmc.summaries.functionals import CycleFunctional
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary
from regenmc.typing import IntervalName
from regentheory.errors import InputError

DRAWS = 32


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

    def requires(self, functionals: Functionals) -> RequiredSums:
        """The sums that it is sure to need."""
        return self.method.requires(self.functional(functionals))

    def estimate(self, source: CycleSource, functionals: Functionals) -> RunEstimates:
        """The estimate from each of the source's runs."""
        functional = self.functional(functionals)
        summary = source.summary(functional, self.requires(functionals))
        transitions = summary.transitions
        with np.errstate(all="ignore"):
            first = second = self._moments(self.method, source, functional, path=0)
            if summary.second is not None:
                method = METHODS["standard"] if functionals.importance else self.method
                second = self._moments(method, source, functional, path=1)
                transitions = transitions + summary.second.transitions
            moments = MomentEstimates(first, second, functional, summary, self.function, functionals.rate_rounding)
            value = self.quantity.formula(moments)
            drawn = getattr(first, "drawn", np.zeros(len(transitions), bool))
            return RunEstimates.of(value, summary.cycles, transitions, drawn, self.interval)

    def _moments(self, method: Method, source: CycleSource, functional: CycleFunctional, path: int) -> Moments:
        def summary(required: RequiredSums) -> Summary:
            both = source.summary(functional, required)
            return both.second if path and both.second else both

        return method.moments(
            PathSums(summary, functional, lambda: source.streams.states(ORDERS + path * self.draws, self.draws))
        )
