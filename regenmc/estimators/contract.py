"""What a quantity and a method each declare. They meet at the moments of a cycle, so any pair has an interval."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from regenmc.estimators.delta_method import DeltaMethodValue, Moments
from regenmc.estimators.moments import MomentEstimates
from regenmc.summaries.functionals import AdditiveFunctional, CycleFunctional, WeightedFunctional
from regenmc.summaries.summary import RequiredSums, Summary
from regenmc.typing import Claim
from regentheory.chains import Array


class Functionals(NamedTuple):
    """The cycle functionals that suit a model and its options. With `importance`, a second path has another law."""

    sums: AdditiveFunctional
    weighted: WeightedFunctional
    importance: bool = False
    rate_rounding: float = 0.0  # how far rounding may move the reward's rate


def additive(functionals: Functionals, power: float | None) -> CycleFunctional:
    """A cycle's reward Y and its length τ, with any further rewards."""
    return functionals.sums


def as_drawn(functionals: Functionals, power: float | None) -> CycleFunctional:
    """The same, for a quantity about the spread of the values drawn: mean holding times get no correction."""
    return replace(functionals.sums, corrected=False)


def weighted(functionals: Functionals, power: float | None) -> CycleFunctional:
    """The reward until the target or under a discount, and the weight that has ended."""
    return functionals.weighted


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """Something to estimate.

    Attributes
    ----------
    name : str
        As `quantity=` takes it.
    formula : callable
        From the estimated moments of a cycle to the estimate. Its gradient follows by the chain rule.
    functional : callable
        Picks what is added up over a cycle.
    claim : {"consistent", "unbiased"}
        "unbiased" if it is the plain mean of a cycle's value.
    needs : str or None
        The option without which it has no meaning.
    options, implied_by : tuple of str
        The options that it takes beyond the common ones, and those of them that ask for it by themselves.
    refuses : dict
        The methods that do not apply, each with the reason.
    needs_variances, needs_cycles : bool
        Whether it needs more of a holding time than its mean, and whether it is undefined on a chain that never moves.
    has_power_sums : bool
        Whether its gradient is in the means of reward and time alone, which spares the sums over groups of cycles.
    of_powers : bool
        Whether it averages powers or products of a cycle's values, whose skewness a short run hides the more.
    """

    name: str
    formula: Callable[[MomentEstimates], DeltaMethodValue]
    functional: Callable[[Functionals, float | None], CycleFunctional] = additive
    claim: Claim = "consistent"
    needs: str | None = None
    options: tuple[str, ...] = ()
    implied_by: tuple[str, ...] = ()
    refuses: Mapping[str, str] = field(default_factory=dict)
    needs_variances: bool = True
    needs_cycles: bool = False
    has_power_sums: bool = False
    of_powers: bool = False


class PathSums(NamedTuple):
    """What a method may ask of some runs: their sums of a `functional`, and random `streams` for drawing orders."""

    summary: Callable[[RequiredSums], Summary]
    functional: CycleFunctional
    streams: Callable[[], Array]
    has_short_runs: bool = False


@dataclass(frozen=True, kw_only=True)
class Method:
    """A way to estimate the moments of a cycle, from the sums that it `requires`.

    It `keeps_unbiasedness` if a quantity's claim of no bias holds for it. `states` is how many regeneration
    states it takes, or None for any number. It may take other sums `in_short_runs`.
    """

    name: str
    moments: Callable[[PathSums], Moments]
    requires: Callable[[CycleFunctional], RequiredSums]
    keeps_unbiasedness: bool = True
    states: int | None = None
    in_short_runs: Callable[[CycleFunctional], RequiredSums] | None = None
