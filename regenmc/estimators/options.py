"""Check the estimator options together, and find the estimator that they ask for.

Every option that a user gives is used, named in a notice as unused, or refused.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, get_args

from regenmc.estimators.contract import BaseMethod, BaseQuantity
from regenmc.estimators.formula_estimator import implied_quantity
from regenmc.estimators.given_rewards import checked_controls
from regenmc.estimators.intervals import checked_confidence, checked_interval
from regenmc.estimators.keywords import AUTO, OptionValues
from regenmc.estimators.registry import all_quantities, find_method, find_quantity, make_estimator
from regenmc.estimators.smooth_functions import mentions
from regenmc.estimators.specification import EstimatorSpec
from regentheory.errors import InputError, notify, one_of, option, whole_number
from regentheory.exact.formulas import parse_formula
from regentheory.typing import HoldingName

#: The most random orders that `draws=` may ask for.
MOST_DRAWS = 100_000
#: The options that serve only some quantities. If several are given, the first in this list implies the quantity.
QUANTITY_OPTIONS = (
    "quantile",
    "within",
    "target",
    "importance",
    "level",
    "paths",
    "discount_rate",
    "discount_factor",
    "parameter",
    "reward_derivative",
    "function",
    "second_reward",
    "power",
    "steps",
    "blocks",
    "controls",
)
#: These options are accepted even if the run's own quantity does not use them, since a further estimate may.
FOR_FURTHER_ESTIMATES = ("parameter", "reward_derivative", "second_reward")
#: Weighted cycles allow only these of the options that serve some quantities.
FOR_WEIGHTED_CYCLES = ("within", "target", "importance", "level")


def note_unused(name: str, reason: str) -> None:
    """Tell the user that an option which was given has no part in the result."""
    notify(f"{option(name)} has no part in this result: {reason}.")


def _quantities_that_take(name: str) -> str:
    """List the quantities that take an option, for a message. The one that the option implies comes first."""
    takers = [quantity for quantity in all_quantities().values() if quantity.takes(name)]
    takers.sort(key=lambda quantity: name not in quantity.implied_by)
    return " or ".join(quantity.name for quantity in takers)


@dataclass(frozen=True, kw_only=True)
class Options(OptionValues):
    """Estimator options that are valid, and that agree with each other. See `EstimatorOptions` for their meanings."""

    def __post_init__(self) -> None:
        # The controls are copied, so that the caller cannot change them later.
        object.__setattr__(self, "controls", checked_controls(self.controls) or None)
        self._check_values()
        self._check_combinations()
        self.spec()  # This refuses a quantity and a method that cannot be joined.
        self._check_spare_options()

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Options":
        """Check a user's keywords, in which None stands for the default. Unused options get a notice."""
        names = [item.name for item in fields(cls)]
        unknown = sorted(set(keywords) - set(names))
        if unknown:
            raise TypeError(f"There is no estimator option {unknown[0]!r}. The options are {', '.join(names)}.")
        options = cls(**{name: value for name, value in keywords.items() if value is not None})
        options._note_spare_options()
        return options

    @cached_property
    def own_quantity(self) -> BaseQuantity:
        """The quantity that was given, or else the one that the other options imply, or else the mean."""
        if self.quantity is not None:
            return find_quantity(self.quantity)
        if self.estimator is not None:
            return implied_quantity(self.estimator)
        for name in self.given():
            for quantity in all_quantities().values():
                if name in quantity.implied_by:
                    return quantity
        return find_quantity("mean")

    @property
    def own_method(self) -> BaseMethod:
        """The method that was named, or else the standard one."""
        return find_method(self.method or "standard")

    @property
    def uses_cycles(self) -> bool:
        """Whether the path is cut into cycles, as opposed to being followed unbroken."""
        return self.own_method.uses_cycles

    def given(self) -> list[str]:
        """The names of those options that were given and that serve only some quantities."""
        return [name for name in QUANTITY_OPTIONS if getattr(self, name) is not None]

    def spec(
        self,
        quantity: str | BaseQuantity | None = None,
        method: str | None = None,
        power: object = None,
        function: object = None,
    ) -> EstimatorSpec:
        """Return the run's own estimator. With arguments, return another estimator that these options allow."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        if quantity is not None or method is not None:
            values["estimator"] = None
        if power is not None:
            values["power"] = power
        if function is not None:
            values["function"] = function
        return make_estimator(
            self.own_quantity if quantity is None else find_quantity(quantity),
            self.own_method if method is None else find_method(method),
            OptionValues(**values),
        )

    def note_unused_states(self) -> None:
        """Give a notice if `using=` has no part. Call this once it is known that no other method will be asked for."""
        if self.using is not None and self.own_method.states == 1:
            note_unused("using", "this estimator makes no use of further states")

    def note_undrawn(self, drawn: bool) -> None:
        """Give a notice if `draws=` had no part. Call this once it is known whether any orders were `drawn`."""
        if self.draws is not None and self.method == "all-permutations" and not drawn:
            note_unused("draws", "the average over all orders has a closed form here")

    def _check_values(self) -> None:
        one_of("`holding=`", self.holding, get_args(HoldingName))
        checked_confidence(self.confidence)
        checked_interval(self.interval)
        if self.draws is not None and whole_number("`draws=`", self.draws, least=2) > MOST_DRAWS:
            raise InputError(f"draws is {self.draws}; at most {MOST_DRAWS} orders are drawn.")
        allowed_paths = (1, 2) if self.importance is None else (2,)
        if self.paths is not None and whole_number("`paths=`", self.paths) not in allowed_paths:
            raise InputError("`paths=` is 1 or 2, and importance sampling needs 2.")

    def _check_combinations(self) -> None:
        for name in ("warm_up", "precision"):
            if getattr(self, name) is not None and not self.own_method.uses_runs:
                raise InputError(f"{option(name)} goes with {option('method', 'replications')}. Give that too.")
        if self.discount_rate is not None and self.discount_factor is not None:
            raise InputError("Give only one of `discount_rate=` and `discount_factor=`.")
        if self.discount is not None and self.target is not None:
            raise InputError("A run has a `target=` or a discount, not both; leave one out.")
        if self.level is not None and not self.chooses_levels:
            raise InputError(f'`level=` guides `importance="{AUTO}"`; give that too, or leave it out.')
        for name in self.given():
            if self.weighs_cycles and name not in FOR_WEIGHTED_CYCLES:
                cause = "`importance=`" if self.within is None else "`within=`"
                raise InputError(
                    f"{option(name)} needs plain cycles, and with {cause} they are weighted. Leave one out."
                )

    def _spare_options(self) -> list[str]:
        """The options that were given but do not serve the run's own quantity."""
        spare = [name for name in self.given() if not self.own_quantity.takes(name)]
        return [name for name in spare if name != "second_reward" or not self._formula_uses_second_reward]

    @property
    def _formula_uses_second_reward(self) -> bool:
        return self.estimator is not None and parse_formula(self.estimator).root.uses("U")

    def _check_spare_options(self) -> None:
        for name in self._spare_options():
            # With a target, a parameter would be taken to ask for the derivative of a hitting time, which we lack.
            is_misleading = name == "parameter" and self.target is not None
            if self.quantity is None and name in FOR_FURTHER_ESTIMATES and not is_misleading:
                continue
            remedy = f"leave out {option(self.given()[0])}" if self.quantity is None else "change `quantity=`"
            raise InputError(
                f"{option(name)} is for the quantity {_quantities_that_take(name)}, not {self.own_quantity.name}. "
                f"Leave it out, or {remedy}."
            )
        if isinstance(self.parameter, list | tuple | set) or "," in str(self.parameter) or self.parameter == "all":
            raise InputError(
                "A simulation estimates the derivative in one parameter, so give `parameter=` a single name. "
                "The exact results, of regen exact and regen hit, take several."
            )
        if self.reward_derivative is not None and self.parameter is None:
            raise InputError("`reward_derivative=` goes with `parameter=`; give that too, or leave it out.")

    def _note_spare_options(self) -> None:
        quantity = self.own_quantity.name
        for name in self._spare_options():
            note_unused(name, f"it is for the quantity {_quantities_that_take(name)}, not {quantity}")
        if quantity == "smooth" and self.second_reward is not None and not mentions(self.function, "U"):
            note_unused("second_reward", "the function does not name its mean, U")
        if quantity == "xi" and self.two_paths and not self.weighs_cycles:
            note_unused("paths" if self.importance is None else "importance", "the second path is for gamma, not xi")
        if self.draws is not None and self.method != "all-permutations":
            note_unused("draws", "only the all-permutations method draws orders")
