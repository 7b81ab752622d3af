"""Check `outputs=` and `controls=`, and list all the rewards that a run must add up."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from regenmc.estimators.keywords import OptionValues
from regenmc.summaries.functionals import REWARD, SECOND
from regenmc.summaries.further_rewards import control_names, output_names
from regentheory.chains import checked_outputs, given_number, to_float
from regentheory.errors import InputError, option, quoted
from regentheory.typing import RewardLike

#: The most controls in one run. It keeps every product of four rewards, and their number grows quickly.
MOST_CONTROLS = 8
#: These options derive something from the one reward, so they cannot serve several.
_FOR_ONE_REWARD = ("estimator", "parameter", "reward_derivative", "steps", "blocks", "importance", "within")


class Control(NamedTuple):
    """A control variate: a reward whose long-run mean is known."""

    reward: RewardLike
    mean: float


def checked_controls(controls: object) -> tuple[Control, ...]:
    """Return the controls of a mapping from rewards to their means, or of a list of such pairs."""
    if controls is None:
        return ()
    pairs = list(controls.items()) if isinstance(controls, Mapping) else controls
    if not isinstance(pairs, list | tuple) or not all(isinstance(p, list | tuple) and len(p) == 2 for p in pairs):
        raise InputError(
            f"{option('controls')} must give each control's reward and its known mean, not {quoted(controls)}. "
            'Write it like {"x == 0": 0.25}, or as a list of pairs.'
        )
    if len(pairs) > MOST_CONTROLS:
        raise InputError(
            f"There are {len(pairs)} controls, but a run takes at most {MOST_CONTROLS}. Keep those that move most "
            "closely with the reward, or add some of them up into one."
        )

    checked = []
    for number, (reward, given_mean) in enumerate(pairs, start=1):
        if reward is None:
            raise InputError(f"Control number {number} has no reward. Give it one, such as x.")
        what = f"The mean of the control {quoted(reward) if isinstance(reward, str) else number}"
        mean = to_float(given_number(given_mean, what))
        if not math.isfinite(mean):
            raise InputError(f"{what} is {quoted(given_mean)}; it must be a finite number.")
        checked.append(Control(reward, mean))
    return tuple(checked)


def control_labels(controls: Sequence[Control]) -> tuple[str, ...]:
    """Return what results call each control: its text if it has one, and otherwise its place in the list."""
    numbered = enumerate(controls, start=1)
    return tuple(reward.strip() if isinstance(reward, str) else f"number {number}" for number, (reward, _) in numbered)


@dataclass(frozen=True)
class OutputRewards:
    """The rewards of several outputs, by the user's names for them. This takes the place of a run's one reward."""

    by_name: Mapping[str, RewardLike]

    @classmethod
    def of(cls, outputs: object, reward: object, options: OptionValues) -> "OutputRewards":
        """Check the user's `outputs=`, and refuse the arguments that do not go with it."""
        by_name = checked_outputs(outputs, reward)
        for name in _FOR_ONE_REWARD:
            if getattr(options, name) is not None:
                raise InputError(
                    f"{option(name)} is for one reward, so it does not go with {option('outputs')}. "
                    "Make a run for each output; with the same seed and state they share their path."
                )
        if options.quantity == "gamma":
            raise InputError(f"gamma is the chance of a hit, whatever is earned. Leave out {option('outputs')}.")
        return cls(by_name)


#: What a run is asked to earn: one reward, several outputs, or the default.
GivenRewards: TypeAlias = "RewardLike | OutputRewards | None"


def named_rewards(reward: GivenRewards, options: OptionValues) -> "dict[str, RewardLike | None]":
    """Return every reward that the user gave, under its name in the table of steps. The main reward comes first."""
    outputs = list(reward.by_name.values()) if isinstance(reward, OutputRewards) else [reward]
    controls = [control.reward for control in checked_controls(options.controls)]

    rewards: dict[str, RewardLike | None] = {REWARD: outputs[0]}
    if options.second_reward is not None:
        rewards[SECOND] = options.second_reward
    rewards.update(zip(control_names(len(controls)), controls, strict=True))
    rewards.update(zip(output_names(len(outputs)), outputs, strict=True))
    return rewards
