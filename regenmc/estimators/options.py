"""The estimator options, which simulations, checks and traces share, checked once."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, get_args

from regenmc.estimators.contract import Quantity
from regenmc.estimators.intervals import checked_confidence, checked_interval
from regenmc.estimators.methods import METHODS
from regenmc.estimators.quantities import QUANTITIES
from regenmc.estimators.smooth_functions import mentions
from regenmc.estimators.specification import DRAWS, EstimatorSpec
from regenmc.estimators.tallied import BATCH_MEANS, QUANTILE, BatchMeansSpec, QuantileSpec
from regenmc.typing import Importance, IntervalName
from regentheory.chains import given_number, to_float
from regentheory.errors import InputError, notify, one_of, option, quoted, whole_number
from regentheory.typing import HoldingName, NumberLike, RewardLike, StateLike, StateSet

MOST_DRAWS = 100_000
# The options that serve only some quantities. Where several are given, the first says which quantity is meant.
_OF_SOME_QUANTITIES = (
    "quantile",
    "target", "importance", "paths", "discount_rate", "discount_factor", "parameter", "reward_derivative", "function",
    "second_reward", "power", "steps", "blocks",
)  # fmt: skip
# These may serve another estimate than the run's own, read off the same path.
_FOR_LATER = ("parameter", "reward_derivative", "second_reward")


def note_unused(name: str, reason: str) -> None:
    """Say that an option which was given has no part in the result."""
    notify(f"{option(name)} has no part in this result: {reason}.")


def _served_by(name: str) -> str:
    serving = [quantity for quantity in QUANTITIES.values() if name in quantity.options] or [QUANTILE]
    return " or ".join(quantity.name for quantity in sorted(serving, key=lambda one: name not in one.implied_by))


def positive(name: str, value: object) -> float:
    """A positive, finite number, which may be written as a fraction."""
    number = to_float(given_number(value, option(name)))
    if not 0 < number < math.inf:
        raise InputError(f"{option(name)} is {quoted(value)}; it must be a positive number.")
    return number


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `simulate`."""

    quantity: str | None = None
    method: str | None = None
    state: StateLike | None = None
    using: StateSet | None = None
    holding: HoldingName = "real"
    confidence: float = 0.95
    interval: IntervalName = "corrected"
    target: StateSet | None = None
    paths: int | None = None
    importance: Importance | None = None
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

    def __post_init__(self) -> None:
        one_of("`holding=`", self.holding, get_args(HoldingName))
        checked_confidence(self.confidence)
        checked_interval(self.interval)
        if self.draws is not None and whole_number("`draws=`", self.draws, least=2) > MOST_DRAWS:
            raise InputError(f"draws is {self.draws}; at most {MOST_DRAWS} orders are drawn.")
        if self.paths is not None and whole_number("`paths=`", self.paths) not in (
            2,
            1 + (self.importance is not None),
        ):
            raise InputError("`paths=` is 1 or 2, and importance sampling needs 2.")
        if self.discount_rate is not None and self.discount_factor is not None:
            raise InputError("Give only one of `discount_rate=` and `discount_factor=`.")
        if self.target is not None and self.discount is not None:
            raise InputError("A run has a `target=` or a discount, not both; leave one out.")
        quantity = self.spec().quantity.name
        for name in self._spare():
            # With a target, a parameter would be taken for a derivative of the hitting time, which is not on offer.
            if self.quantity or name not in _FOR_LATER or (name == "parameter" and self.target is not None):
                remedy = "change `quantity=`" if self.quantity else f"leave out {option(self.given()[0])}"
                raise InputError(
                    f"{option(name)} is for the quantity {_served_by(name)}, not {quantity}. Leave it out, or {remedy}."
                )
        if self.reward_derivative is not None and self.parameter is None:
            raise InputError("`reward_derivative=` goes with `parameter=`; give that too, or leave it out.")

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """From keywords, of which None means the default. Those that the estimate will not use get a notice."""
        names = [item.name for item in fields(cls)]
        for name in sorted(set(given) - set(names))[:1]:
            hint = "the seed is rng" if "seed" in name else f"the estimator options are {', '.join(names)}"
            raise TypeError(f"There is no option {name!r}; {hint}.")
        options = cls(**{name: value for name, value in given.items() if value is not None})
        options._note_spare()
        return options

    def _spare(self) -> list[str]:
        """The options given that do not serve the run's own quantity."""
        return [name for name in self.given() if name not in self.spec().quantity.options]

    def _note_spare(self) -> None:
        quantity = self.spec().quantity.name
        for name in self._spare():
            note_unused(name, f"it is for the quantity {_served_by(name)}, not {quantity}")
        if quantity == "smooth" and self.second_reward is not None and not mentions(self.function, "U"):
            note_unused("second_reward", "the function does not name its mean, U")
        if quantity == "xi" and self.two_paths:
            note_unused("paths" if self.importance is None else "importance", "the second path is for gamma, not xi")
        if self.draws is not None and self.method != "all-permutations":
            note_unused("draws", "only the all-permutations method draws orders")

    def note_unused_states(self) -> None:
        """For an estimate whose method is settled."""
        if self.using is not None and self.method in (None, "standard"):
            note_unused("using", "this estimator makes no use of further states")

    def note_undrawn(self, drawn: bool) -> None:
        """Once it is known whether any orders were drawn."""
        if self.draws is not None and self.method == "all-permutations" and not drawn:
            note_unused("draws", "the average over all orders has a closed form here")

    def given(self) -> list[str]:
        """The options given that serve only some quantities."""
        return [name for name in _OF_SOME_QUANTITIES if getattr(self, name) is not None]

    @property
    def discount(self) -> float | None:
        """The discount rate, however it was given."""
        if self.discount_factor is None:
            return None if self.discount_rate is None else positive("discount_rate", self.discount_rate)
        if positive("discount_factor", self.discount_factor) >= 1:
            raise InputError(f"`discount_factor=` is {self.discount_factor}; it must be below 1.")
        lost = to_float(1 - given_number(self.discount_factor, "`discount_factor=`"))
        return -math.log1p(-lost) if lost < 0.5 else -math.log(positive("discount_factor", self.discount_factor))

    @property
    def two_paths(self) -> bool:
        """Whether γ comes from a path of its own."""
        return self.paths == 2 or self.importance is not None

    def spec(
        self, quantity: str | None = None, method: str | None = None, power: object = None, function: object = None
    ) -> EstimatorSpec:
        """The run's own estimator, or another that these options allow."""
        chosen = self._quantity(quantity or self.quantity)
        method = method or self.method or "standard"
        one_of("`method=`", method, [*METHODS, BATCH_MEANS.name])
        power = self.power if power is None else power
        function = self.function if function is None else function
        values = vars(self) | {"power": power, "function": function, "discount_rate": self.discount}
        if chosen.needs is not None and values[chosen.needs] is None:
            raise InputError(f"The quantity {chosen.name} needs {option(chosen.needs)}; give it.")
        if (self.steps is not None or self.blocks is not None) and "steps" not in chosen.options:
            raise InputError(
                f"The modified chain keeps the mean and nothing else; for {chosen.name} simulate the plain one."
            )
        if chosen is QUANTILE or method == BATCH_MEANS.name:
            return self._tallied_spec(chosen, method)
        exponent = positive("power", power) if "power" in chosen.options else None
        return EstimatorSpec(chosen, METHODS[method], exponent, function, int(self.draws or DRAWS), self.interval)

    def _tallied_spec(self, quantity: Quantity, method: str) -> EstimatorSpec:
        probability = positive("quantile", self.quantile) if quantity is QUANTILE else None
        if probability is not None and probability >= 1:
            raise InputError(f"`quantile=` is {quoted(self.quantile)}; give a number between 0 and 1, such as 0.95.")
        shared: dict[str, Any] = {"interval": self.interval, "probability": probability, "confidence": self.confidence}
        if method != BATCH_MEANS.name:
            if self.target is not None and self.holding != "real":
                raise InputError("A quantile of a hitting time needs the real holding times; leave out `holding=`.")
            return QuantileSpec(quantity, METHODS[method], **shared, of_hitting=self.target is not None)
        if quantity.name not in ("mean", "quantile"):
            raise InputError(f"Batch means give the mean or a quantile; {quantity.name} needs a run with cycles.")
        for name in ("target", "using", "steps", "blocks"):
            if getattr(self, name) is not None:
                raise InputError(f"{option(name)} needs cycles, and batch means have none. Leave out one of the two.")
        return BatchMeansSpec(quantity, BATCH_MEANS, **shared)

    def _quantity(self, name: str | None) -> Quantity:
        if name == QUANTILE.name or (name is None and self.quantile is not None):
            return QUANTILE
        if name is None:
            implied = (one for given in self.given() for one in QUANTITIES.values() if given in one.implied_by)
            return next(implied, QUANTITIES["mean"])
        one_of("`quantity=`", name, [*QUANTITIES, QUANTILE.name])
        return QUANTITIES[name]
