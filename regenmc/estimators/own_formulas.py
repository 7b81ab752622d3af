"""Evaluate the formula of a user's own `Quantity`, and refuse one that would give a wrong answer in silence.

The easy mistake is to take `moments.mean(REWARD)` for an estimate of EY, although the reward was summed less a centre.
A right formula gives the same value whatever the centre is. So the formula is evaluated a second time, with the moments
that another centre would have given, and the two values are compared.
"""

from dataclasses import dataclass, fields

import numpy as np

from regenmc.estimators.contract import Quantity
from regenmc.estimators.delta_method import DeltaMethodValue
from regenmc.estimators.moments import MomentEstimates
from regenmc.summaries.functionals import REWARD, TIME, AdditiveFunctional, Centre
from regentheory.chains import Array
from regentheory.errors import InputError, quoted

#: The largest change in the estimate that is put down to rounding, relative to the size of the formula's terms.
ROUNDING_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False, kw_only=True)
class _RecentredMoments(MomentEstimates):
    """The moments that the same runs would have given if each reward's centre had been higher by its shift."""

    #: The shift for each run, by the position of the reward.
    shifts: dict[int, Array]

    def by_position(self, *components: int) -> DeltaMethodValue:
        return self._expanded((), components)

    def _expanded(self, done: tuple[int, ...], remaining: tuple[int, ...]) -> DeltaMethodValue:
        """Multiply out the product, in which each remaining reward Y stands for Y − shift·τ."""
        if not remaining:
            return super().by_position(*done)
        component = remaining[0]
        mean = self._expanded((*done, component), remaining[1:])
        if component in self.shifts:
            time = self.additive.component(TIME)
            mean = mean - self.shifts[component] * self._expanded((*done, time), remaining[1:])
        return mean

    def centre(self, name: str) -> Centre:
        base, offset = super().centre(name)
        return Centre(base, offset + self.shifts.get(self.additive.component(name), 0.0))  # type: ignore[arg-type]

    def unfinished(self) -> tuple[Array, Array]:
        reward, time = super().unfinished()
        return reward - self.shifts[self.additive.component(REWARD)] * time, time


def evaluate_own_formula(quantity: Quantity, moments: MomentEstimates) -> DeltaMethodValue:
    """Return the value of a user's formula, once it is shown not to depend on the centres."""
    estimate = _call(quantity, moments)
    if not isinstance(moments.functional, AdditiveFunctional):  # Only additive rewards have centres.
        return estimate

    recentred = _call(quantity, _recentred(moments))
    allowance = ROUNDING_TOLERANCE * (_size_of_terms(estimate) + _size_of_terms(recentred))
    has_changed = np.abs(recentred.value - estimate.value) > allowance
    # A wrong formula changes in nearly every run. In an odd run, rounding may tip a comparison inside a right one.
    if has_changed.sum() > np.isfinite(estimate.value).sum() / 2:
        raise InputError(
            f"The formula of the quantity {quantity.name} depends on the constant that is subtracted from the reward "
            "to keep its digits. Write moments.uncentred(REWARD) for the mean reward of a cycle, in place of "
            "moments.mean(REWARD), and do the same for products."
        )
    return estimate


def _call(quantity: Quantity, moments: MomentEstimates) -> DeltaMethodValue:
    advice = "Build the result from moments.uncentred(...), with + - * / ** and the methods sqrt, log and exp."
    try:
        value = quantity.formula(moments)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"The formula of the quantity {quantity.name} raised {error!r}. {advice}") from error
    if not isinstance(value, DeltaMethodValue):
        raise InputError(
            f"The formula of the quantity {quantity.name} returned {quoted(value)}, which has no gradient and so no "
            f"standard error. {advice}"
        )
    return value


def _recentred(moments: MomentEstimates) -> _RecentredMoments:
    """Shift each centre by about the spread of its reward's rate, which is large enough to show and costs no digits."""
    shifts = {}
    for name, _ in moments.additive.centres:
        spread = np.sqrt(moments.mean(name, name).value) / moments.mean(TIME).value
        # A constant reward has no spread, and then any shift will do.
        shifts[moments.additive.component(name)] = np.where(spread > 0, spread, 1.0)
    same = {item.name: getattr(moments, item.name) for item in fields(MomentEstimates)}
    return _RecentredMoments(**same, shifts=shifts)


def _size_of_terms(estimate: DeltaMethodValue) -> Array:
    """Bound how much a relative error of 1 in each step of a formula could change its value, to first order."""
    size = np.abs(estimate.value)
    for slope, argument in estimate.arguments:
        size = size + np.abs(slope) * _size_of_terms(argument)
    return size
