"""The estimated moments of a cycle, in the form in which a quantity's formula takes them.

To keep digits, each reward is summed less a *centre*, a guess at its mean rate. So `mean(REWARD)` estimates
EY − centre·Eτ, and a formula that is not invariant to such a shift puts the centre back.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regenmc.estimators.delta_method import DeltaMethodValue, Moments, rounding
from regenmc.summaries.functionals import REWARD, TIME, AdditiveFunctional, Centre, CycleFunctional
from regenmc.summaries.summary import Summary
from regentheory.chains import Array


@dataclass(frozen=True, eq=False)
class MomentEstimates:
    """Each value has an entry for each run. `second_path` is `first_path` unless γ has a path of its own."""

    first_path: Moments
    second_path: Moments
    functional: CycleFunctional
    summary: Summary
    function: object = None  # the option of that name
    rate_rounding: float = 0.0

    @property
    def additive(self) -> AdditiveFunctional:
        """The functional, for a formula that declared an additive one."""
        assert isinstance(self.functional, AdditiveFunctional)
        return self.functional

    def mean(self, *names: str) -> DeltaMethodValue:
        """The mean over a cycle of one component, such as REWARD or TIME, or of the product of two."""
        return self.by_position(*map(self.additive.component, names))

    def by_position(self, *components: int) -> DeltaMethodValue:
        """The same, for components given by their positions."""
        mean = self.first_path.mean(tuple(sorted(components)))
        for component in self._is_constant.keys() & components:
            mean = mean * ~self._is_constant[component]
        return mean

    def centre(self, name: str) -> Centre:
        """What was taken from a reward's rate."""
        centre = dict(self.additive.centres)[name]
        is_constant = self._is_constant.get(self.additive.component(name))
        if is_constant is None:
            return centre
        return Centre(centre.base, np.where(is_constant, 0.0, centre.offset))  # type: ignore[arg-type]  # one a run

    def uncentred(self, first: str, second: str) -> DeltaMethodValue:
        """The mean product of two rewards, with their centres put back."""
        a = self.centre(first).value
        b = self.centre(second).value
        crossed = b * self.mean(first, TIME) + a * self.mean(second, TIME)
        return self.mean(first, second) + crossed + a * b * self.mean(TIME, TIME)

    def ratio(self) -> DeltaMethodValue:
        """r̂ less the centre."""
        return self.mean(REWARD) / self.mean(TIME)

    def varying_ratio(self) -> DeltaMethodValue:
        """The same, with no gradient, and so no interval, where the cycles differ by rounding alone."""
        ratio = self.ratio()
        z_squared = ratio.covariance(ratio) * self.mean(TIME).value ** 2 * self.summary.cycles
        return DeltaMethodValue.chained(ratio.value, (np.where(z_squared > self.rounding_noise(), 1.0, 0.0), ratio))

    def rounding_noise(self) -> Array:
        """The most that rounding alone could make of EZ²."""
        sums = self.first_path.sums
        cycles = self.summary.cycles
        reward, time = (sums.by_run(sums.total((k,), (k,))) for k in map(self.additive.component, (REWARD, TIME)))
        count = sums.by_run(sums.total())
        return (rounding(count) * reward + self.rate_rounding**2 * time * count / cycles) / cycles

    def unfinished(self) -> tuple[Array, Array]:
        """The centred reward and the time after the last whole cycle, in a run that stops at a time."""
        assert self.summary.unfinished is not None
        earned = self.summary.unfinished[:, 0]
        spent = self.summary.unfinished[:, 1]
        is_constant = self._is_constant.get(self.additive.component(REWARD))
        if is_constant is not None:
            taken = dict(self.additive.centres)[REWARD].offset * spent
            restored = np.where(_cancel(earned, taken, rounding(self.summary.transitions)), 0.0, earned + taken)
            earned = np.where(is_constant, restored, earned)
        return earned, spent

    @cached_property
    def _is_constant(self) -> dict[int, Array]:
        """By component, the runs that earned at the return state's rate throughout.

        They are centred on that rate itself, so that a run which earns nothing gives exactly 0.
        """
        sums = self.first_path.sums
        time = self.additive.component(TIME)
        share = rounding(self.summary.transitions)

        def total(*components: int) -> Array:
            return sums.by_run(sums.total(tuple(sorted(components))))

        found = {}
        for name, (_, offset) in self.additive.centres:
            reward = self.additive.component(name)
            if offset and (has_no_sum := _cancel(total(reward), offset * total(time), share)).any():
                squares = total(reward, reward) + offset**2 * total(time, time)
                found[reward] = has_no_sum & _cancel(squares, 2 * offset * total(reward, time), 2 * share)
        return found


def _cancel(first: Array, second: Array, share: Array) -> Array:
    return np.abs(first + second) <= share * np.abs(second)
