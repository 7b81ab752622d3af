"""A quantity and a method, and how to answer for them from the summaries of some runs."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from regenmc.estimators.delta_method import WIDEST_EXPONENT, DeltaMethodValue, Moments
from regenmc.estimators.methods.all_permutations import AllPermutations
from regenmc.estimators.methods.permuted import Permuted, WeightedPermuted
from regenmc.estimators.methods.semi_regenerative import SemiRegenerative, WeightedSemiRegenerative
from regenmc.estimators.methods.standard import Standard
from regenmc.estimators.quantities import QUANTITIES, MomentEstimates, steady_runs
from regenmc.sampling.streams import ORDERS, Streams
from regenmc.summaries.functionals import AdditiveFunctional, CycleFunctional, PowerFunctional, WeightedFunctional
from regenmc.summaries.summary import RequiredSums, Summary
from regentheory.chains.numbers import Array
from regentheory.choosing.variances import HITTING_QUANTITIES
from regentheory.errors import InputError, one_of

METHODS = {
    "standard": RequiredSums.CYCLES,
    "permuted": RequiredSums.PAIRS | RequiredSums.HEAD_TAIL,
    "semi-regenerative": RequiredSums.PAIRS,
    "all-permutations": RequiredSums.PAIRS,
}
_REFUSED = {
    ("discounted", "permuted"): "a discounted reward has no closed form over the permutations",
    ("moment", "permuted"): "the closed form over the permutations is for the second moment only",
    ("moment", "semi-regenerative"): "its sums by pair of states reach the second moment only",
}


class Paths(Protocol):
    """Some runs, which can be summarised in any way, as often as needed."""

    streams: Streams  # for drawn orders

    def summary(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """A summary with at least these parts."""


class Functionals(NamedTuple):
    """The functionals that suit a model and its options. With `importance`, a second path is sampled by another law."""

    sums: AdditiveFunctional
    weighted: WeightedFunctional
    importance: bool = False
    grain: float = 0.0  # how far rounding may move the reward's rate


class RunEstimates(NamedTuple):
    """One entry for each run. A standard error is NaN if there is too little data for one."""

    estimates: Array
    standard_errors: Array
    cycles: Array
    transitions: Array
    drawn: Array  # whether orders were drawn
    extras: dict[str, Array]


def beyond_range(estimates: Any) -> Any:
    """Whether a variance of this size squared would overflow or underflow."""
    size = np.abs(estimates)
    return (size > 10.0 ** (WIDEST_EXPONENT / 2)) | ((size > 0) & (size < 10.0 ** (-WIDEST_EXPONENT / 2)))


def with_standard_errors(
    value: DeltaMethodValue, extras: dict[str, Array], cycles: Array, transitions: Array
) -> RunEstimates:
    """Add the standard errors. One that is lost in the estimate's last bit is no error bar."""
    estimates, errors = np.where(np.isfinite(value.value), value.value, np.nan), np.sqrt(value.covariance(value))
    usable = (cycles > 1) & np.isfinite(errors) & (errors > np.abs(estimates) * 2.0**-52) & ~beyond_range(estimates)
    return RunEstimates(
        estimates, np.where(usable, errors, np.nan), cycles, transitions, np.zeros(len(errors), bool), extras
    )


@dataclass(frozen=True)
class EstimatorSpec:
    """What to estimate, and how."""

    quantity: str
    method: str
    power: float | None = None
    function: Any = None
    draws: int = 32

    def __post_init__(self) -> None:
        one_of("`quantity=`", self.quantity, QUANTITIES)
        one_of("`method=`", self.method, METHODS)
        if reason := _REFUSED.get((self.quantity, self.method)):
            others = [method for method in METHODS if (self.quantity, method) not in _REFUSED]
            raise InputError(f"The {self.method} method does not apply: {reason}. Use {' or '.join(others)}.")

    @property
    def unbiased(self) -> bool:
        """Whether the estimate from a fixed number of cycles has the true mean."""
        return QUANTITIES[self.quantity].plain and self.method != "semi-regenerative"

    def functional(self, functionals: Functionals) -> CycleFunctional:
        """What has to be added up."""
        if self.quantity == "moment" and self.power is not None:
            return PowerFunctional(self.power)
        if self.quantity in (*HITTING_QUANTITIES, "discounted"):
            return functionals.weighted
        return replace(functionals.sums, corrected=False) if QUANTITIES[self.quantity].as_drawn else functionals.sums

    def keep(self, functionals: Functionals) -> RequiredSums:
        """The parts of a summary that it is sure to need."""
        drawn = self.method == "all-permutations" and not isinstance(self.functional(functionals), AdditiveFunctional)
        return METHODS[self.method] | (RequiredSums.EXCURSIONS if drawn else RequiredSums(0))

    def answer(self, paths: Paths, functionals: Functionals) -> RunEstimates:
        """The estimate from each run."""
        functional = self.functional(functionals)
        summary = paths.summary(functional, self.keep(functionals))
        second, transitions = summary.second, summary.transitions
        with np.errstate(all="ignore"):
            moments = other = self._moments(lambda keep: paths.summary(functional, keep), functional, paths.streams)
            if second is not None:
                transitions, streams = transitions + second.transitions, paths.streams
                spec = EstimatorSpec("gamma", "standard") if functionals.importance else self
                other = spec._moments(lambda keep: paths.summary(functional, keep).second, functional, streams, path=1)
            steady = steady_runs(moments, functional, summary)
            evidence = MomentEstimates(moments, other, functional, summary, self.function, functionals.grain, steady)
            value, extras = QUANTITIES[self.quantity].formula(evidence)
            answers = with_standard_errors(value, extras, summary.cycles, transitions)
        return answers._replace(drawn=moments.drawn) if isinstance(moments, AllPermutations) else answers

    def _moments(self, summarise: Any, functional: CycleFunctional, streams: Streams, path: int = 0) -> Moments:
        if self.method == "all-permutations":
            return AllPermutations(summarise, functional, streams.states(ORDERS + path * self.draws, self.draws))
        summary, weighted = summarise(METHODS[self.method]), isinstance(functional, WeightedFunctional)
        if self.method == "standard":
            return Standard(summary.by_cycle)
        if self.method == "permuted":
            return (WeightedPermuted if weighted else Permuted)(summary.by_pair, summary.head_tail)
        return (WeightedSemiRegenerative if weighted else SemiRegenerative)(summary.by_pair)
