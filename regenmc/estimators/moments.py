"""The estimated moments of a cycle, in the form in which a quantity's formula takes them.

A run adds up each reward less a *centre*, which is a guess at its mean rate. A large constant in the reward then costs
no digits. So `mean(REWARD)` estimates EY − centre·Eτ, and only a formula that is unchanged by such a shift may use it
as it stands. The method `uncentred` puts the centre back.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regenmc.estimators.delta_method import DeltaMethodValue, Moments, rounding
from regenmc.summaries.functionals import REWARD, TIME, AdditiveFunctional, Centre, CycleFunctional
from regenmc.summaries.summary import Summary
from regentheory.chains import Array
from regentheory.errors import InputError, quoted


@dataclass(frozen=True, eq=False)
class MomentEstimates:
    """The estimated moments of a cycle, which the formula of a `Quantity` is given.

    A formula calls `uncentred` with `REWARD`, `TIME` and `SECOND`, which stand for a cycle's reward Y, its length τ and
    its second reward U. Each value that it gets has one entry for each run.
    """

    #: The method's estimates from the run's path.
    first_path: Moments
    #: The estimates from the path for γ. This is `first_path` unless γ has a path of its own.
    second_path: Moments
    functional: CycleFunctional
    summary: Summary
    #: The option `function=`.
    function: object = None
    #: The most that rounding may change the reward's rate.
    rate_rounding: float = 0.0

    @property
    def additive(self) -> AdditiveFunctional:
        """The functional, for a formula that declared an additive one."""
        assert isinstance(self.functional, AdditiveFunctional)
        return self.functional

    def uncentred(self, first: str, second: str | None = None) -> DeltaMethodValue:
        """Estimate the mean of a cycle's reward or length, or the mean product of two of them.

        Parameters
        ----------
        first, second : REWARD, TIME or SECOND
            For example, ``uncentred(REWARD)`` estimates EY, and ``uncentred(REWARD, TIME)`` estimates E[Yτ].

        Returns
        -------
        DeltaMethodValue
        """
        first_centre = self.centre(first).value
        if second is None:
            return self.mean(first) + first_centre * self.mean(TIME)
        # With Y = Y′ + aτ and U = U′ + bτ, the product is YU = Y′U′ + (bY′τ + aU′τ) + abτ².
        second_centre = self.centre(second).value
        cross_terms = second_centre * self.mean(first, TIME) + first_centre * self.mean(second, TIME)
        return self.mean(first, second) + cross_terms + first_centre * second_centre * self.mean(TIME, TIME)

    def mean(self, *names: str) -> DeltaMethodValue:
        """Estimate the mean of one component, or of the product of two. Each reward is taken less its centre."""
        if len(names) not in (1, 2):
            raise InputError(
                f"A formula may use the mean of one value of a cycle or of the product of two, not of {len(names)}."
            )
        return self.by_position(*map(self._position, names))

    def by_position(self, *components: int) -> DeltaMethodValue:
        """The same as `mean`, for components that are given by their positions in the functional."""
        mean = self.first_path.mean(tuple(sorted(components)))
        for component in self._constant_runs.keys() & components:
            mean = mean * ~self._constant_runs[component]
        return mean

    def centre(self, name: str) -> Centre:
        """The centre that was subtracted from a reward's rate. The time has the centre 0."""
        is_constant = self._constant_runs.get(self._position(name))
        centre = dict(self.additive.centres).get(name, Centre())
        if is_constant is None:
            return centre
        offset_of_each_run = np.where(is_constant, 0.0, centre.offset)
        return Centre(centre.base, offset_of_each_run)  # type: ignore[arg-type]

    def ratio(self) -> DeltaMethodValue:
        """The ratio estimate r̂ = Ȳ/τ̄, less the centre."""
        return self.mean(REWARD) / self.mean(TIME)

    def varying_ratio(self) -> DeltaMethodValue:
        """The same as `ratio`, but with no gradient, and so no interval, if the cycles differ only by rounding."""
        ratio = self.ratio()
        # The variance of r̂ is EZ²/(m τ̄²) after m cycles, where Z = Y − rτ.
        z_squared = ratio.covariance(ratio) * self.mean(TIME).value ** 2 * self.summary.cycles
        slope = np.where(z_squared > self.rounding_noise(), 1.0, 0.0)
        return DeltaMethodValue.chained(ratio.value, (slope, ratio))

    def rounding_noise(self) -> Array:
        """The largest estimate of EZ² that rounding errors alone could produce."""
        sums = self.first_path.sums
        cycles = self.summary.cycles
        reward = (self.additive.component(REWARD),)
        time = (self.additive.component(TIME),)
        squared_rewards = sums.by_run(sums.total(reward, reward))
        squared_times = sums.by_run(sums.total(time, time))
        excursions = sums.by_run(sums.total())

        from_summing = rounding(excursions) * squared_rewards
        from_the_rates = self.rate_rounding**2 * squared_times * excursions / cycles
        return (from_summing + from_the_rates) / cycles

    def unfinished(self) -> tuple[Array, Array]:
        """The centred reward and the time that lie outside whole cycles, in a run that stops at a given time."""
        assert self.summary.unfinished is not None
        reward = self.summary.unfinished[:, 0]
        time = self.summary.unfinished[:, 1]
        is_constant = self._constant_runs.get(self.additive.component(REWARD))
        if is_constant is not None:
            # These runs are centred on the return state's rate, so the offset goes back into their reward.
            subtracted = dict(self.additive.centres)[REWARD].offset * time
            earned_nothing = _sum_is_zero(reward, subtracted, rounding(self.summary.transitions))
            restored = np.where(earned_nothing, 0.0, reward + subtracted)
            reward = np.where(is_constant, restored, reward)
        return reward, time

    def _position(self, name: str) -> int:
        if name not in self.additive.paired + self.additive.single:
            raise InputError(
                f"The formula uses {quoted(name)}, which this run does not add up. Use REWARD and TIME. "
                'For SECOND, give the quantity `needs="second_reward"` and give the run a `second_reward=`.'
            )
        return self.additive.component(name)

    @cached_property
    def _constant_runs(self) -> dict[int, Array]:
        """For the position of each reward, a mask of the runs that earned at the return state's rate throughout.

        Such runs are centred on that rate itself, so that a run which earns nothing gives exactly 0.
        """
        sums = self.first_path.sums
        time = self.additive.component(TIME)
        tolerance = rounding(self.summary.transitions)

        def total(*components: int) -> Array:
            return sums.by_run(sums.total(tuple(sorted(components))))

        masks = {}
        for name, centre in self.additive.centres:
            if not centre.offset:
                continue
            # In a constant run, Y′ + offset·τ is 0 in every cycle. So its sum and its sum of squares are both 0.
            reward = self.additive.component(name)
            has_zero_sum = _sum_is_zero(total(reward), centre.offset * total(time), tolerance)
            if has_zero_sum.any():
                squares = total(reward, reward) + centre.offset**2 * total(time, time)
                products = 2 * centre.offset * total(reward, time)
                masks[reward] = has_zero_sum & _sum_is_zero(squares, products, 2 * tolerance)
        return masks


def _sum_is_zero(first: Array, second: Array, tolerance: Array) -> Array:
    """Whether two terms cancel, to within a relative tolerance."""
    return np.abs(first + second) <= tolerance * np.abs(second)
