"""The stationary law and single cycle moments as results, which say what they are and how they were computed."""

from dataclasses import dataclass, field

from regentheory.chains.chain import Chain
from regentheory.chains.numbers import Number
from regentheory.chains.states import Label, show_label
from regentheory.chains.step_model import enumerated
from regentheory.exact.long_run.clt import joint_clt
from regentheory.exact.long_run.moments import cycle_moment, mixed_moment, stationary
from regentheory.numerics.arithmetic.precision import FEWEST_FLOAT_DIGITS
from regentheory.output.results import LABEL, ExactResult, aligned, shown, with_readings
from regentheory.typing import ArithmeticName, RewardLike, StateLike


@dataclass(frozen=True, kw_only=True)
class StationaryLaw(ExactResult):
    """The long-run share of time in each of the `states`."""

    states: tuple[Label, ...] = field(metadata=LABEL)
    stationary: tuple[Number, ...]

    def __str__(self) -> str:
        values = self.to_dict()
        beyond = values.get("beyond_floats", {})
        shares = (beyond.get(f"stationary[{k}]", share) for k, share in enumerate(values["stationary"]))
        pairs = zip(self.states, shares, strict=True)
        rows = [[show_label(state), shown(share, self.digits or 6)] for state, share in pairs]
        return aligned([["state", "stationary"], *rows])


@dataclass(frozen=True, kw_only=True)
class CycleMoment(ExactResult):
    """The `value` of the `moment` over a cycle at `state`."""

    state: Label = field(metadata=LABEL)
    moment: str = field(metadata=LABEL)
    value: Number


def stationary_law(model: Chain, *, arithmetic: ArithmeticName = "float", digits: int | None = None) -> StationaryLaw:
    """`stationary`, with the states' labels."""
    shares = tuple(stationary(model, arithmetic=arithmetic, digits=digits).tolist())
    name, digits = _precision(arithmetic, digits)
    return with_readings(
        StationaryLaw(states=tuple(model.states), stationary=shares, arithmetic=name, digits=digits), model
    )


def named_moment(
    model: Chain,
    reward: RewardLike | None = None,
    *,
    state: StateLike | None = None,
    powers: tuple[int, int] = (1, 1),
    centred: bool = True,
    second_reward: RewardLike | None = None,
    arithmetic: ArithmeticName = "float",
    digits: int | None = None,
) -> CycleMoment:
    """`cycle_moment` or, given a `second_reward`, `mixed_moment`. The default state is that of `joint_clt`."""
    # With a reward of 0, this only finds the state.
    search: ArithmeticName = "symbolic" if arithmetic == "symbolic" else "float"
    label = joint_clt(enumerated(model, "A cycle moment"), 0, state=state, only="mean", arithmetic=search).state
    if second_reward is None:
        value = cycle_moment(
            model, reward, state=label, powers=powers, centred=centred, arithmetic=arithmetic, digits=digits
        )
        moment = f"E[{'Z' if centred else 'Y'}^{powers[0]} tau^{powers[1]}]"
    else:
        value = mixed_moment(model, reward, second_reward, state=label, arithmetic=arithmetic, digits=digits)
        moment = "E[UV]"
    name, digits = _precision(arithmetic, digits)
    return with_readings(
        CycleMoment(state=label, moment=moment, value=value, arithmetic=name, digits=digits), model, reward
    )


def _precision(arithmetic: str, digits: int | None) -> tuple[str, int | None]:
    """The `arithmetic` and `digits` of an `ExactResult` that was asked for with these."""
    if digits is not None:
        return "digits", digits
    return arithmetic, FEWEST_FLOAT_DIGITS if arithmetic == "float" else None
