"""The estimator options, which simulations, checks and traces share, checked once."""

import math
from dataclasses import dataclass, fields
from typing import Any

from regenmc.estimators.estimate import checked_confidence
from regenmc.estimators.quantities import QUANTITIES
from regenmc.estimators.smooth import mentions
from regenmc.estimators.specification import HITTING_QUANTITIES, METHODS, EstimatorSpec
from regentheory.chains.numbers import given_number, to_float
from regentheory.choosing.formulas.increments import HOLDINGS
from regentheory.errors import InputError, notify, one_of, option, quoted, whole_number

DRAWS, MOST_DRAWS = 32, 100_000
# The quantities that each option serves. The first is the one that it implies.
_SERVES = {
    "target": HITTING_QUANTITIES,
    "importance": HITTING_QUANTITIES,
    "paths": HITTING_QUANTITIES,
    "discount_rate": ("discounted",),
    "discount_factor": ("discounted",),
    "parameter": ("derivative",),
    "reward_derivative": ("derivative",),
    "function": ("smooth",),
    "second_reward": ("mixed-moment", "smooth"),
    "power": ("moment",),
    "steps": ("mean", "low-bias-mean"),
    "blocks": ("mean", "low-bias-mean"),
}
# These may serve another estimate than the run's own, read off the same path.
_FOR_LATER = ("parameter", "reward_derivative", "second_reward")


def note_unused(name: str, reason: str) -> None:
    """Say that an option which was given has no part in the result."""
    notify(f"{option(name)} has no part in this result: {reason}.")


def positive(name: str, value: Any) -> float:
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
    state: Any = None
    using: Any = None
    holding: str = "real"
    confidence: float = 0.95
    target: Any = None
    paths: int | None = None
    importance: Any = None
    discount_rate: Any = None
    discount_factor: Any = None
    parameter: str | None = None
    reward_derivative: Any = None
    second_reward: Any = None
    power: Any = None
    function: Any = None
    draws: int | None = None
    steps: int | None = None
    blocks: Any = None

    def __post_init__(self) -> None:
        one_of("`holding=`", self.holding, HOLDINGS)
        checked_confidence(self.confidence)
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
        quantity = self.spec().quantity
        for name in self._spare():
            # With a target, a parameter would be taken for a derivative of the hitting time, which is not on offer.
            if self.quantity or name not in _FOR_LATER or (name == "parameter" and self.target is not None):
                remedy = "change `quantity=`" if self.quantity else f"leave out {option(self.given()[0])}"
                raise InputError(
                    f"{option(name)} is for the quantity {' or '.join(_SERVES[name])}, not {quantity}. "
                    f"Leave it out, or {remedy}."
                )
        if self.reward_derivative is not None and self.parameter is None:
            raise InputError("`reward_derivative=` goes with `parameter=`; give that too, or leave it out.")

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Options":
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
        return [name for name in self.given() if self.spec().quantity not in _SERVES[name]]

    def _note_spare(self) -> None:
        quantity = self.spec().quantity
        for name in self._spare():
            note_unused(name, f"it is for the quantity {' or '.join(_SERVES[name])}, not {quantity}")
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
        return [name for name in _SERVES if getattr(self, name) is not None]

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
        self, quantity: str | None = None, method: str | None = None, power: Any = None, function: Any = None
    ) -> EstimatorSpec:
        """The run's own spec, or another that these options can answer."""
        quantity = quantity or self.quantity or next((_SERVES[name][0] for name in self.given()), "mean")
        one_of("`quantity=`", quantity, QUANTITIES)
        one_of("`method=`", method or self.method or "standard", METHODS)
        power, function = self.power if power is None else power, self.function if function is None else function
        needs, values = (
            QUANTITIES[quantity].needs,
            {"power": power, "function": function, "discount_rate": self.discount},
        )
        if needs is not None and values.get(needs, getattr(self, needs)) is None:
            raise InputError(f"The quantity {quantity} needs {option(needs)}; give it.")
        if (self.steps is not None or self.blocks is not None) and quantity not in _SERVES["steps"]:
            raise InputError(
                f"The modified chain keeps the mean and nothing else; for {quantity} simulate the plain one."
            )
        power = positive("power", power) if quantity == "moment" else None
        return EstimatorSpec(quantity, method or self.method or "standard", power, function, int(self.draws or DRAWS))
