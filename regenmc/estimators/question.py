"""A quantity and a method, and how to answer for them from the summaries of some runs."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from regenmc.estimators.linear import WIDEST_EXPONENT, Linear, Moments
from regenmc.estimators.methods.all_permutations import AllPermutations
from regenmc.estimators.methods.permuted import Permuted, WeightedPermuted
from regenmc.estimators.methods.semi_regenerative import SemiRegenerative, WeightedSemiRegenerative
from regenmc.estimators.methods.standard import Standard
from regenmc.estimators.quantities import QUANTITIES, Evidence, steady_runs
from regenmc.sampling.streams import ORDERS, Streams
from regenmc.summaries.ledgers import Ledger, Power, Sums, Weighted
from regenmc.summaries.summary import Keep, Summary
from regentheory.chains.numbers import Array
from regentheory.choosing.variances import WAITS
from regentheory.errors import InputError, one_of

METHODS = {
    "standard": Keep.CYCLES,
    "permuted": Keep.PAIRS | Keep.LINKS,
    "semi-regenerative": Keep.PAIRS,
    "all-permutations": Keep.PAIRS,
}
_REFUSED = {
    ("discounted", "permuted"): "a discounted reward has no closed form over the permutations",
    ("moment", "permuted"): "the closed form over the permutations is for the second moment only",
    ("moment", "semi-regenerative"): "its sums by pair of states reach the second moment only",
}


class Paths(Protocol):
    """Some runs, which can be summarised in any way, as often as needed."""

    streams: Streams  # for drawn orders

    def summary(self, ledger: Ledger, keep: Keep) -> Summary:
        """A summary with at least these parts."""


class Ledgers(NamedTuple):
    """The ledgers that suit a model and its options. With `importance`, a second path is sampled by another law."""

    sums: Sums
    weighted: Weighted
    importance: bool = False
    grain: float = 0.0  # how far rounding may move the reward's rate


class Answers(NamedTuple):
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


def answers_from(value: Linear, extras: dict[str, Array], cycles: Array, transitions: Array) -> Answers:
    """Add the standard errors. One that is lost in the estimate's last bit is no error bar."""
    estimates, errors = np.where(np.isfinite(value.value), value.value, np.nan), np.sqrt(value.covariance(value))
    usable = (cycles > 1) & np.isfinite(errors) & (errors > np.abs(estimates) * 2.0**-52) & ~beyond_range(estimates)
    return Answers(
        estimates, np.where(usable, errors, np.nan), cycles, transitions, np.zeros(len(errors), bool), extras
    )


@dataclass(frozen=True)
class Question:
    """What to estimate, and how."""

    quantity: str
    method: str
    power: float | None = None
    function: Any = None
    draws: int = 32

    def __post_init__(self) -> None:
        one_of("--quantity", self.quantity, QUANTITIES)
        one_of("--method", self.method, METHODS)
        if reason := _REFUSED.get((self.quantity, self.method)):
            others = [method for method in METHODS if (self.quantity, method) not in _REFUSED]
            raise InputError(f"The {self.method} method does not apply: {reason}. Use {' or '.join(others)}.")

    @property
    def unbiased(self) -> bool:
        """Whether the estimate from a fixed number of cycles has the true mean."""
        return QUANTITIES[self.quantity].plain and self.method != "semi-regenerative"

    def ledger(self, ledgers: Ledgers) -> Ledger:
        """What has to be added up."""
        if self.quantity == "moment" and self.power is not None:
            return Power(self.power)
        if self.quantity in (*WAITS, "discounted"):
            return ledgers.weighted
        return replace(ledgers.sums, corrected=False) if QUANTITIES[self.quantity].as_drawn else ledgers.sums

    def keep(self, ledgers: Ledgers) -> Keep:
        """The parts of a summary that it is sure to need."""
        drawn = self.method == "all-permutations" and not isinstance(self.ledger(ledgers), Sums)
        return METHODS[self.method] | (Keep.RECORDS if drawn else Keep(0))

    def answer(self, paths: Paths, ledgers: Ledgers) -> Answers:
        """The estimate from each run."""
        ledger = self.ledger(ledgers)
        summary = paths.summary(ledger, self.keep(ledgers))
        second, transitions = summary.second, summary.transitions
        with np.errstate(all="ignore"):
            moments = other = self._moments(lambda keep: paths.summary(ledger, keep), ledger, paths.streams)
            if second is not None:
                transitions, streams = transitions + second.transitions, paths.streams
                question = Question("gamma", "standard") if ledgers.importance else self
                other = question._moments(lambda keep: paths.summary(ledger, keep).second, ledger, streams, path=1)
            steady = steady_runs(moments, ledger, summary)
            evidence = Evidence(moments, other, ledger, summary, self.function, ledgers.grain, steady)
            value, extras = QUANTITIES[self.quantity].formula(evidence)
            answers = answers_from(value, extras, summary.cycles, transitions)
        return answers._replace(drawn=moments.drawn) if isinstance(moments, AllPermutations) else answers

    def _moments(self, summarise: Any, ledger: Ledger, streams: Streams, path: int = 0) -> Moments:
        if self.method == "all-permutations":
            return AllPermutations(summarise, ledger, streams.states(ORDERS + path * self.draws, self.draws))
        summary, weighted = summarise(METHODS[self.method]), isinstance(ledger, Weighted)
        if self.method == "standard":
            return Standard(summary.by_cycle)
        if self.method == "permuted":
            return (WeightedPermuted if weighted else Permuted)(summary.by_pair, summary.links)
        return (WeightedSemiRegenerative if weighted else SemiRegenerative)(summary.by_pair)
