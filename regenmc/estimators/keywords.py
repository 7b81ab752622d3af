"""The estimator options, as the keywords that `simulate`, `trace`, `check` and their relatives share.

A function takes them with ``**options: Unpack[EstimatorOptions]``, which is what editors and type checkers read. The
decorator `with_estimator_options` shows the same keywords to `help` and `inspect.signature`. Inside the package they
travel as `OptionValues`.
"""

import difflib
import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any, Literal, ParamSpec, TypedDict, TypeVar

from regenmc.estimators.contract import Quantity
from regenmc.typing import Importance, IntervalName, MethodName, QuantityName
from regentheory.chains import given_number, to_float
from regentheory.errors import InputError, option, quoted
from regentheory.typing import HoldingName, NumberLike, RewardLike, StateLike, StateSet

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")
#: Each control variate's reward with its known mean.
ControlsLike = Mapping[Any, NumberLike] | Sequence[tuple[RewardLike, NumberLike]]

#: The value of `importance=` that chooses the sampler by a pilot run.
AUTO = "auto"


class EstimatorOptions(TypedDict, total=False):
    """The keywords that say what to estimate, and how. An option that is None has its default.

    Other Parameters
    ----------------
    quantity : str or Quantity, optional
        "mean", "sigma2", "second-moment", "mixed-moment", "moment", "hitting", "xi", "gamma", "discounted",
        "derivative", "low-bias-mean", "smooth", "quantile", "hit-probability", or a `Quantity` of your own. The
        default is the quantity that the other options imply, or else the mean.
    method : str, optional
        "standard" (the default), "permuted", "semi-regenerative" or "all-permutations". The method "batch-means"
        estimates the mean or a quantile from one path that need never regenerate. In `trace`, "replications"
        estimates them from the independent runs of a log.
    state, using : optional
        The return state, and the further regeneration states. Good ones are chosen if they are needed.
    holding : {"real", "mean"}
        Whether holding times are drawn at random, or replaced by their moments.
    confidence : float
        The level of the confidence interval.
    interval : {"corrected", "student"}
        Whether the interval allows for the skewness and kurtosis of the cycles, or is the classical one.
    target : optional
        The set of states to reach, for a hitting time η = ξ/γ.
    paths : {1, 2}, optional
        Whether ξ and γ are estimated from one path, or from two independent paths.
    importance : optional
        How to sample a rare event: the `target` or, without one, a reward that is rarely anything but 0. "auto" suits
        every kind of model. A listed chain may also be sampled by "failure-biasing", or by another chain.
    level : optional
        With ``importance="auto"``, a measure of progress toward the event, in the form of a reward: higher is closer.
        By default it is derived from the target or the reward.
    within : float, optional
        With a `target`, the time T for the probability of a hit by then.
    discount_rate, discount_factor : optional
        The discount, for a discounted reward. A factor applies to each step of a DTMC.
    parameter, reward_derivative : optional
        For a derivative: the name of the parameter, and the derivative of the reward if that depends on it too.
    second_reward : optional
        The reward U, for the mixed moment E[YU] or for a smooth function.
    power : float, optional
        The power p of the moment EYᵖ.
    quantile : float, optional
        The probability p, for a quantile of the reward's rate over time. With a `target`, the quantile is that of the
        reward until the target is hit.
    function : str or SymPy expression, optional
        A smooth function of the cycle means `Y`, `tau` and `U`.
    draws : int, optional
        The number of random orders that "all-permutations" averages over when it has no closed form.
    steps, blocks : optional
        Simulate Heidelberger's modified chain, which takes this many steps at once or leaves blocks of these sizes.
    controls : dict or list of pairs, optional
        Control variates for the mean: further rewards, each with its known long-run mean.
    """

    quantity: QuantityName | Quantity | None
    method: MethodName | None
    state: StateLike | None
    using: StateSet | None
    holding: HoldingName
    confidence: float | None
    interval: IntervalName | None
    target: StateSet | None
    paths: Literal[1, 2] | None
    importance: Importance | None
    level: RewardLike | None
    within: NumberLike | None
    discount_rate: NumberLike | None
    discount_factor: NumberLike | None
    parameter: str | None
    reward_derivative: RewardLike | None
    second_reward: RewardLike | None
    power: NumberLike | None
    quantile: NumberLike | None
    function: object
    draws: int | None
    steps: int | None
    blocks: Sequence[int] | str | None
    controls: ControlsLike | None


@dataclass(frozen=True, kw_only=True)
class OptionValues:
    """The value of each of the `EstimatorOptions`, with the defaults filled in."""

    quantity: str | Quantity | None = None
    method: str | None = None
    state: StateLike | None = None
    using: StateSet | None = None
    holding: HoldingName = "real"
    confidence: float = 0.95
    interval: IntervalName = "corrected"
    target: StateSet | None = None
    paths: int | None = None
    importance: Importance | None = None
    level: RewardLike | None = None
    within: NumberLike | None = None
    discount_rate: NumberLike | None = None
    discount_factor: NumberLike | None = None
    parameter: str | None = None
    reward_derivative: RewardLike | None = None
    second_reward: RewardLike | None = None
    power: NumberLike | None = None
    quantile: NumberLike | None = None
    function: object = None
    draws: int | None = None
    steps: int | None = None
    blocks: Sequence[int] | str | None = None
    controls: ControlsLike | None = None
    # The functions that check an estimator take this as their first argument, and so it is not one of the keywords.
    estimator: str | None = None
    # Only `trace` has these two as estimator options.
    warm_up: NumberLike | None = None
    precision: NumberLike | None = None

    @property
    def discount(self) -> float | None:
        """The discount rate, whether it was given as a rate or as a factor."""
        if self.discount_factor is None:
            return None if self.discount_rate is None else positive("discount_rate", self.discount_rate)
        factor = positive("discount_factor", self.discount_factor)
        if factor >= 1:
            raise InputError(f"`discount_factor=` is {self.discount_factor}; it must be below 1.")
        # A factor near 1 is subtracted from 1 before it is rounded, so that the small rate keeps its digits.
        complement = to_float(1 - given_number(self.discount_factor, "`discount_factor=`"))
        return -math.log1p(-complement) if complement < 0.5 else -math.log(factor)

    @property
    def two_paths(self) -> bool:
        """Whether γ is estimated from a path of its own."""
        return self.paths == 2 or self.importance is not None

    @property
    def chooses_levels(self) -> bool:
        """Whether a pilot run chooses the sampler of a rare event."""
        return isinstance(self.importance, str) and self.importance == AUTO

    @property
    def weighs_cycles(self) -> bool:
        """Whether the cycles come from `regenmc.rare`, and so give means but no path."""
        biases_the_mean = self.importance is not None and self.target is None
        return self.chooses_levels or self.within is not None or biases_the_mean

    @property
    def modifies_chain(self) -> bool:
        """Whether Heidelberger's modified chain is simulated in place of the model itself."""
        return self.steps is not None or self.blocks is not None

    @property
    def counts_from_start(self) -> bool:
        """Whether the answer is counted from a given state, as a hitting time and a discounted reward are."""
        return self.target is not None or self.discount is not None


def positive(name: str, value: object) -> float:
    """Return the option `name` as a positive, finite float. The user may have written it as a fraction."""
    number = to_float(given_number(value, option(name)))
    if not 0 < number < math.inf:
        raise InputError(f"{option(name)} is {quoted(value)}; it must be a positive number.")
    return number


def with_estimator_options(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Spell out a function's `**options` in its signature and its docstring, and refuse any other keyword."""
    signature = _spelled_out(inspect.signature(function))

    @wraps(function)
    def call(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        __tracebackhide__ = True  # pytest leaves this frame out of its reports
        _refuse_unknown(function.__name__, keywords, signature.parameters)
        return function(*arguments, **keywords)

    call.__signature__ = signature  # type: ignore[attr-defined]
    call.__annotations__ = {name: parameter.annotation for name, parameter in signature.parameters.items()}
    call.__annotations__["return"] = signature.return_annotation
    if function.__doc__ and EstimatorOptions.__doc__:  # `python -OO` drops docstrings
        call.__doc__ = _documented(function.__doc__, EstimatorOptions.__doc__)
    return call


def _spelled_out(signature: inspect.Signature) -> inspect.Signature:
    """Replace `**options` by one keyword parameter for each estimator option."""
    parameters = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
    for name, annotation in EstimatorOptions.__annotations__.items():
        default = getattr(OptionValues, name)
        keyword = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        parameters.append(keyword)
    return signature.replace(parameters=parameters)


def _documented(docstring: str, options_docstring: str) -> str:
    """Insert the section on the estimator options before the section on what the function returns."""
    _summary, section = inspect.cleandoc(options_docstring).split("\n\n", 1)
    before, heading, after = inspect.cleandoc(docstring).partition("\nReturns\n")
    return f"{before}\n{section}\n{heading}{after}"


def _refuse_unknown(function_name: str, given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name in known:
            continue
        similar = difflib.get_close_matches(name, known, n=1)
        if "seed" in name and "rng" in known:
            hint = "In a simulation the seed is rng."
        elif similar:
            hint = f"Did you mean {similar[0]!r}?"
        else:
            hint = f"It takes {', '.join(known)}."
        raise TypeError(f"{function_name}() got an unexpected keyword argument {name!r}. {hint}")
