"""The exact value of a quantity, and the exact asymptotic variance of its estimator."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

import regentheory as rt
from regenmc.estimators.smooth import differentiated
from regenmc.estimators.specification import HITTING_QUANTITIES, EstimatorSpec
from regenmc.running.length import Length
from regenmc.running.replication import Replications
from regenmc.setup import Setup
from regentheory.chains.numbers import to_float
from regentheory.chains.step_model import Model, StepModel
from regentheory.choosing import estimator_variance
from regentheory.errors import InputError
from regentheory.quantities.modified import modified_chain

_MEANS = ("mean", "low-bias-mean")


class _Limit(NamedTuple):
    """The limit of a run's time, and of its cycles, times the variance. Either may be unknown."""

    per_time: float | None = None
    per_cycle: float | None = None


@dataclass(frozen=True, eq=False)
class Truth:
    """What theory says of a spec. Each part is worked out once, when it is first needed."""

    model: Model
    reward: Any
    setup: Setup
    spec: EstimatorSpec

    @cached_property
    def value(self) -> float:
        """What the estimator is after."""
        model, reward, spec = self.model, self.reward, self.spec
        options, quantity, state = self.setup.options, spec.quantity, self.setup.state
        if quantity in (*_MEANS, "sigma2") and getattr(model, "long_run", True) is not None:
            key = "sigma2" if quantity == "sigma2" else "mean"
            return to_float(getattr(rt.joint_clt(model, reward, only=key), key))
        if isinstance(model, StepModel):
            raise InputError(
                f"No exact {quantity} is known for a model whose states are not listed; give one with `value=`."
            )
        if quantity in HITTING_QUANTITIES:
            wait = rt.hitting(model, reward, target=options.target, state=state)
            return to_float(getattr(wait, "eta" if quantity == "hitting" else quantity))
        if quantity == "discounted":
            discount = {name: getattr(options, name) for name in ("discount_rate", "discount_factor")}
            return to_float(rt.discounted(model, reward, state=state, **discount).value)
        if quantity == "derivative":
            given = {"parameter": options.parameter, "reward_derivative": options.reward_derivative}
            return to_float(rt.derivative(model, reward, **given).derivative)
        if quantity == "mixed-moment":
            return self._product(reward, options.second_reward)
        return float(self._smooth[2]) if quantity == "smooth" else self._moment(reward, spec.power or 2)

    def variance(self, length: Length, runs: Replications) -> float | None:
        """The asymptotic variance of one run's estimate, or None where no formula is known or can be solved."""
        least, drawn = self._scaled(self._limit, length, runs), float(runs._drawn.mean())
        most = self._scaled(self._standard_limit, length, runs) if drawn else least
        return None if least is None or most is None else least + drawn * (most - least) / self.spec.draws

    def _scaled(self, limit: _Limit, length: Length, runs: Replications) -> float | None:
        horizon = length.horizon
        if limit.per_time is not None and horizon is not None and (self.model.kind == "dtmc" or not horizon.by_steps):
            return limit.per_time / horizon.limit
        return None if limit.per_cycle is None else limit.per_cycle / max(float(runs.cycles.mean()), 1.0)

    @cached_property
    def _limit(self) -> _Limit:
        setup = self.setup
        if self.spec.method == "standard" or setup.restarted:  # further states help only after the target is hit
            return self._standard_limit
        chosen = [setup.state, *setup.using] if isinstance(setup.using, tuple) else setup.options.using
        return self._limit_using("all" if chosen is None else chosen)

    @cached_property
    def _standard_limit(self) -> _Limit:
        return self._limit_using(None)

    def _limit_using(self, using: Any) -> _Limit:
        model, reward, setup, quantity = self.model, self.reward, self.setup, self.spec.quantity
        options, power = setup.options, self.spec.power
        real = model.kind == "dtmc" or options.holding == "real"
        with suppress(InputError):
            if isinstance(model, StepModel):
                known = quantity in _MEANS and real
                return _Limit(to_float(rt.joint_clt(model, reward, only="sigma2").sigma2) if known else None)
            if options.importance is not None:
                return _Limit()
            if quantity == "smooth" and real:
                rewards, means, _, gradient = self._smooth
                spread = np.array([[self._product(a, b) for a in rewards] for b in rewards]) - np.outer(means, means)
                return _Limit(per_cycle=float(gradient @ spread @ gradient))
            if power is not None and power != 2 and real and (using is None or power == 1):
                return _Limit(per_cycle=self._moment(reward, 2 * power) - self.value * self.value)
            if options.steps is not None or options.blocks is not None:
                model, reward = modified_chain(model, reward, setup.state, options.steps, options.blocks)
            further: dict[str, Any] = {"state": setup.state, "using": using, "holding": options.holding}
            further |= {"target": options.target, "paths": options.paths or 1} if quantity in HITTING_QUANTITIES else {}
            further |= {"second_reward": options.second_reward} if quantity == "mixed-moment" else {}
            quantity = "second-moment" if power == 2 else quantity
            limit = estimator_variance(model, reward, quantity="mean" if quantity in _MEANS else quantity, **further)
            return _Limit(None if setup.restarted else to_float(limit.variance), to_float(limit.per_cycle))
        return _Limit()

    @cached_property
    def _smooth(self) -> tuple[list[Any], list[float], float, Any]:
        """The rewards whose means the function takes, those means, and its value and gradient there."""
        second = self.setup.options.second_reward
        rewards = {"Y": "x" if self.reward is None else self.reward}
        rewards |= ({} if second is None else {"U": second}) | {"tau": 1}
        means = [self._moment(reward, 1) for reward in rewards.values()]
        with np.errstate(all="ignore"):
            value, gradient, _ = differentiated(self.spec.function, tuple(rewards))(*np.array(means))
        return list(rewards.values()), means, value, np.array(gradient, float)

    def _moment(self, reward: Any, power: float) -> float:
        if power % 1:
            raise InputError("No exact moment is known for a power that is not whole; give one with `value=`.")
        assert not isinstance(self.model, StepModel)
        powers = int(power), 0
        return to_float(rt.cycle_moment(self.model, reward, state=self.setup.state, powers=powers, centred=False))

    def _product(self, first: Any, second: Any) -> float:
        assert not isinstance(self.model, StepModel)
        return to_float(rt.mixed_moment(self.model, first, second, state=self.setup.state))
