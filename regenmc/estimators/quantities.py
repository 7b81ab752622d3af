"""Each quantity as a function of the moments of a cycle. Any method can supply those."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from regenmc.estimators.delta_method import DeltaMethodValue, Moments, rounding
from regenmc.estimators.smooth import Variable, smooth_estimate
from regenmc.summaries.functionals import (
    DIRECT,
    EARNED,
    ENDED,
    LONGER_REWARD,
    LONGER_TIME,
    REWARD,
    SCORE,
    SECOND,
    TIME,
    AdditiveFunctional,
    Centre,
    CycleFunctional,
)
from regenmc.summaries.summary import Summary
from regentheory.chains.numbers import Array


class MomentEstimates(NamedTuple):
    """What a formula may use. `second` is the moments of the second path, or of the first if there is one.

    `grain` is how far rounding may move the reward's rate. `steady` marks, by component, the runs that earned at the
    return state's rate throughout. They are centred on that rate itself, so their centred reward is exactly 0.
    """

    moments: Moments
    second: Moments
    functional: Any
    summary: Summary
    function: Any
    grain: float
    steady: Mapping[int, Array]

    def centre(self, name: str) -> Centre:
        """What is taken from a reward's rate, in each run."""
        centre, steady = dict(self.functional.centres)[name], self.steady.get(self.functional.component(name))
        return centre if steady is None else centre._replace(offset=np.where(steady, 0.0, centre.offset))

    def mean(self, *names: str) -> DeltaMethodValue:
        """The mean of a centred component, or of the product of two."""
        return self.sampled(*map(self.functional.component, names))

    def sampled(self, *components: int) -> DeltaMethodValue:
        """The same, for components given by their positions."""
        mean = self.moments.mean(tuple(sorted(components)))
        for component in self.steady.keys() & components:
            mean = mean * ~self.steady[component]
        return mean

    def noise(self) -> Array:
        """The most that rounding alone could make of EZ²."""
        sums = self.moments.sums
        reward, time = (sums.total(*[(self.functional.component(name),)] * 2) for name in (REWARD, TIME))
        count, cycles = sums.by_run(sums.total()), self.summary.cycles
        return (rounding(count) * sums.by_run(reward) + self.grain**2 * sums.by_run(time) * count / cycles) / cycles


def steady_runs(moments: Moments, functional: CycleFunctional, summary: Summary) -> dict[int, Array]:
    """For `MomentEstimates.steady`: the runs whose reward less the base has no sum and no sum of squares, but for rounding."""
    if not isinstance(functional, AdditiveFunctional):
        return {}

    def total(*components: int) -> Array:
        return moments.sums.by_run(moments.sums.total(tuple(sorted(components))))

    found, time, share = {}, functional.component(TIME), rounding(summary.transitions)
    for name, (_, offset) in functional.centres:
        reward = functional.component(name)
        if offset and (steady := _cancel(total(reward), offset * total(time), share)).any():
            squares = total(reward, reward) + offset**2 * total(time, time)
            found[reward] = steady & _cancel(squares, 2 * offset * total(reward, time), 2 * share)
    return found


def _cancel(first: Array, second: Array, share: Array) -> Array:
    return np.abs(first + second) <= share * np.abs(second)


Answer = tuple[DeltaMethodValue, dict[str, Array]]


def _ratio(data: MomentEstimates) -> DeltaMethodValue:
    return data.mean(REWARD) / data.mean(TIME)


def _varying_ratio(data: MomentEstimates) -> DeltaMethodValue:
    """With no gradient, and so no interval, where the cycles differ by rounding alone."""
    ratio = _ratio(data)
    varies = ratio.covariance(ratio) * data.mean(TIME).value ** 2 * data.summary.cycles > data.noise()
    return DeltaMethodValue.chained(ratio.value, (varies * 1.0, ratio))


def _mean(data: MomentEstimates) -> Answer:
    ratio, unfinished, count = _varying_ratio(data), data.summary.unfinished, data.summary.cycles
    if unfinished is not None:
        reward, time = (np.where(count > 0, data.mean(name).value * count, 0) for name in (REWARD, TIME))
        earned, spent = unfinished[:, 0], unfinished[:, 1]
        if (steady := data.steady.get(data.functional.component(REWARD))) is not None:
            taken = dict(data.functional.centres)[REWARD].offset * spent
            restored = np.where(_cancel(earned, taken, rounding(data.summary.transitions)), 0.0, earned + taken)
            earned = np.where(steady, restored, earned)
        ratio = DeltaMethodValue((reward + earned) / (time + spent), ratio.gradient)
    return ratio + data.centre(REWARD).value, {}


def _low_bias_mean(data: MomentEstimates) -> Answer:
    """Tin's ratio estimator."""
    ratio = _varying_ratio(data)
    lean = data.mean(REWARD, TIME).value - ratio.value * data.mean(TIME, TIME).value
    return ratio + lean / (data.summary.cycles * data.mean(TIME).value ** 2) + data.centre(REWARD).value, {}


def _sigma2(data: MomentEstimates) -> Answer:
    ratio, square, count = _ratio(data), data.mean(REWARD, REWARD), data.summary.cycles
    spread = square - 2 * ratio * data.mean(REWARD, TIME) + ratio * ratio * data.mean(TIME, TIME)
    known = np.where(count > 1, spread.value > rounding(count) * square.value + data.noise(), np.nan)
    return spread * known / data.mean(TIME) + 0.0, {}  # adding 0 turns −0 into 0


def _product(data: MomentEstimates, first: str, second: str) -> Answer:
    a, b = data.centre(first).value, data.centre(second).value
    crossed = b * data.mean(first, TIME) + a * data.mean(second, TIME)
    return data.mean(first, second) + crossed + a * b * data.mean(TIME, TIME), {}


def _derivative(data: MomentEstimates) -> Answer:
    """The likelihood-ratio method: Calvin, Glynn and Nakayama, equations (6) to (8)."""
    ratio, functional = _ratio(data), data.functional
    change = data.mean(REWARD, SCORE) - ratio * data.mean(TIME, SCORE)
    if DIRECT in functional.single:
        change = change + data.mean(DIRECT)
    if LONGER_TIME in functional.single:
        offset = data.centre(REWARD).offset  # LONGER_REWARD is relative to the return state's rate
        change = change + data.mean(LONGER_REWARD) - (ratio + offset) * data.mean(LONGER_TIME)
    return change / data.mean(TIME) + 0.0, {}


def _hitting(data: MomentEstimates) -> Answer:
    xi, gamma = data.moments.mean((EARNED,)), data.second.mean((ENDED,))
    return xi / gamma, {"xi": xi.value, "gamma": gamma.value}


def smooth_names(functional: AdditiveFunctional) -> dict[str, str]:
    """The means that a function of cycles may name, and their components: Y, tau, and U for a second reward."""
    return {"Y": REWARD} | ({"U": SECOND} if SECOND in functional.paired else {}) | {"tau": TIME}


def _smooth(data: MomentEstimates) -> Answer:
    variables: dict[str, Variable] = {}
    for key, name in smooth_names(data.functional).items():
        centre = {} if name == TIME else {data.functional.component(TIME): data.centre(name).value}
        variables[key] = (0.0, {data.functional.component(name): 1.0} | centre)
    return smooth_estimate(data.function, variables, data.sampled, data.mean(TIME), data.summary.cycles)


class Quantity(NamedTuple):
    """`needs` is the option without which it has no meaning; `plain` is whether it is the mean of a cycle's value.

    One that is `as_drawn` is about the spread of the values drawn, so mean holding times get no correction.
    """

    formula: Callable[[MomentEstimates], Answer]
    needs: str | None = None
    plain: bool = False
    as_drawn: bool = False


QUANTITIES = {
    "mean": Quantity(_mean),
    "sigma2": Quantity(_sigma2),
    "second-moment": Quantity(lambda data: _product(data, REWARD, REWARD), plain=True),
    "mixed-moment": Quantity(lambda data: _product(data, REWARD, SECOND), "second_reward", plain=True),
    "moment": Quantity(lambda data: (data.moments.mean((0,)), {}), "power", plain=True),
    "hitting": Quantity(_hitting, "target"),
    "xi": Quantity(lambda data: (data.moments.mean((EARNED,)), {}), "target", plain=True),
    "gamma": Quantity(lambda data: (data.second.mean((ENDED,)), {}), "target", plain=True),
    "discounted": Quantity(lambda data: (_hitting(data)[0], {}), "discount_rate"),
    "derivative": Quantity(_derivative, "parameter"),
    "low-bias-mean": Quantity(_low_bias_mean, as_drawn=True),
    "smooth": Quantity(_smooth, "function", as_drawn=True),
}
