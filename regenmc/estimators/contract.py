"""What a quantity and a method each declare.

A *quantity* is what is estimated, and a *method* is how. Most quantities are formulas in the moments of a cycle, and
most methods are ways to estimate those moments. Any such pair has a confidence interval with no further code, by the
delta method. Quantiles and batch means do not use the moments, so they declare only what the two base classes ask for.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, SupportsFloat, get_args

from regenmc.estimators.delta_method import DeltaMethodValue, Moments
from regenmc.estimators.moments import MomentEstimates
from regenmc.summaries.functionals import AdditiveFunctional, CycleFunctional, WeightedFunctional
from regenmc.summaries.summary import RequiredSums, Summary
from regenmc.typing import Claim, QuantityName
from regentheory.chains import Array
from regentheory.errors import InputError, one_of, quoted


class Functionals(NamedTuple):
    """The cycle functionals that suit one model and its options. A functional says what is added up over a cycle."""

    #: The plain sums of the rewards and of the time.
    sums: AdditiveFunctional
    #: The reward until the target is hit, or the discounted reward.
    weighted: WeightedFunctional
    #: Whether the second path is drawn by importance sampling.
    importance: bool = False
    #: The most that rounding may change the reward's rate.
    rate_rounding: float = 0.0


def additive(functionals: Functionals, power: float | None) -> CycleFunctional:
    """Select a cycle's reward Y and its length τ, with any further rewards."""
    return functionals.sums


def as_drawn(functionals: Functionals, power: float | None) -> CycleFunctional:
    """Select the same sums as `additive`, without the correction for holding times that are replaced by their means.

    This suits a quantity that concerns the spread of the values that were really simulated.
    """
    return replace(functionals.sums, corrected=False)


def weighted(functionals: Functionals, power: float | None) -> CycleFunctional:
    """Select the reward until the target is hit, or the discounted reward."""
    return functionals.weighted


@dataclass(frozen=True, kw_only=True)
class BaseQuantity:
    """What every quantity declares, whether or not it is a formula in the moments of a cycle."""

    #: The name that `quantity=` takes, and that results show.
    name: str
    #: "unbiased" if the estimate is the plain mean of one value for each cycle.
    claim: Claim = "consistent"
    #: The option without which the quantity has no meaning.
    needs: str | None = None
    #: The further options that it takes, beyond those that every quantity takes.
    options: tuple[str, ...] = ()
    #: The options that select this quantity when none is named.
    implied_by: tuple[str, ...] = ()
    #: The names of the methods that do not apply, each with the reason.
    refuses: Mapping[str, str] = field(default_factory=dict)
    #: Whether it needs the variances of the holding times as well as their means.
    needs_variances: bool = True
    #: Whether it is undefined for a chain that never leaves its state.
    needs_transitions: bool = False
    #: Whether it can be estimated only from a path that is cut into cycles.
    needs_regenerations: bool = True
    #: Whether its true value changes with the choice of return state.
    depends_on_state: bool = True

    def takes(self, option: str) -> bool:
        """Whether this option, which only some quantities take, serves this one."""
        return option == self.needs or option in self.options

    @property
    def is_built_in(self) -> bool:
        """Whether Regenkit defines this quantity, and not a user."""
        return self.name in get_args(QuantityName)


@dataclass(frozen=True, kw_only=True)
class Quantity(BaseQuantity):
    """A quantity that is a formula in the moments of a cycle. Pass your own as `quantity=`.

    It then has every regenerative method, every source of cycles, and a confidence interval by the delta method.

    Parameters
    ----------
    name : str
        The name that results show. It must differ from the names of the built-in quantities.
    formula : callable
        Takes the `MomentEstimates` of a run and returns the estimate, which it builds from
        ``moments.uncentred(...)`` with ``+ - * / **`` and the methods ``sqrt``, ``log`` and ``exp``.
    claim : {"consistent", "unbiased"}
        What `check` should hold the estimator to.
    exact : number or callable, optional
        The true value, for `check` and its relatives. A function is given a `problem`, whose ``model``, ``reward`` and
        ``state`` describe the run. ``problem.moment(problem.reward, p)`` is EYᵖ, ``problem.moment(1, p)`` is Eτᵖ, and
        ``problem.product(problem.reward, 1)`` is E[Yτ].
    needs : str, optional
        "second_reward" if the formula uses `SECOND`.

    Examples
    --------
    >>> import regenmc as mc
    >>> def scaled_reward(moments):
    ...     return moments.uncentred(mc.REWARD) / moments.uncentred(mc.TIME).sqrt()
    >>> quantity = mc.Quantity(name="scaled-reward", formula=scaled_reward)
    >>> mc.trace(mc.Cycles(rewards=[2, 10], lengths=[3, 5]), quantity=quantity).estimate
    3.0
    """

    formula: Callable[[MomentEstimates], DeltaMethodValue]
    exact: SupportsFloat | Callable[[Any], SupportsFloat] | None = None
    #: Selects what is added up over each cycle, given the run's functionals and its `power=`.
    functional: Callable[[Functionals, float | None], CycleFunctional] = additive
    #: Whether the gradient involves only the mean reward and the mean length. The sums of their powers then give the
    #: estimate's skewness, and the sums over groups of cycles are not needed.
    has_power_sums: bool = False
    #: Whether it averages powers or products of a cycle's values. A short run hides the skewness of those more easily.
    of_powers: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"The name of a quantity must be some text, not {quoted(self.name)}.")
        if not callable(self.formula):
            raise InputError(f"The formula of the quantity {self.name} must be a function, not {quoted(self.formula)}.")
        one_of("`claim=`", self.claim, get_args(Claim))
        if not (self.exact is None or isinstance(self.exact, SupportsFloat) or callable(self.exact)):
            raise InputError(
                f"The exact value of the quantity {self.name} must be a number or a function, not {quoted(self.exact)}."
            )


class PathSums(NamedTuple):
    """What a method may ask about some runs."""

    #: Returns a summary of the runs that holds at least the given sums.
    summary: Callable[[RequiredSums], Summary]
    #: What those sums add up.
    functional: CycleFunctional
    #: Returns random streams, for drawing orders of the excursions.
    streams: Callable[[], Array]
    #: Whether the runs are so short that all their steps may be held in memory.
    has_short_runs: bool = False


@dataclass(frozen=True, kw_only=True)
class BaseMethod:
    """What every method declares, whether or not it estimates the moments of a cycle."""

    #: The name that `method=` takes, and that results show.
    name: str
    #: Whether a quantity's claim to be unbiased holds for this method.
    keeps_unbiasedness: bool = True
    #: The number of regeneration states that it takes, or None for any number.
    states: int | None = None
    #: Whether it cuts the path into cycles. If not, it follows unbroken paths that need never regenerate.
    uses_cycles: bool = True
    #: Whether it compares the independent runs of a log, so that the one path of a simulation is of no use to it.
    uses_runs: bool = False
    #: Whether it averages over the orders of the excursions, and so may draw as many orders as `draws=` says.
    averages_orders: bool = False


@dataclass(frozen=True, kw_only=True)
class Method(BaseMethod):
    """A regenerative method: a way to estimate the moments of a cycle, and the covariances of those estimates."""

    #: Makes the estimates from the sums.
    moments: Callable[[PathSums], Moments]
    #: The sums that it needs for a given functional.
    requires: Callable[[CycleFunctional], RequiredSums]
    #: The sums that it needs in very short runs, if those differ.
    in_short_runs: Callable[[CycleFunctional], RequiredSums] | None = None
