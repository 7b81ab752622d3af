"""The reward options, whose text may be the reward itself or the name of a file that holds it."""

from dataclasses import dataclass
from typing import Annotated

from regencli.options.values import MODEL, REWARD, option

_REWARD_HELP = (
    "An expression in the state x, a list of values, a label or reward name of the model, or a file. "
    "By default x, or 1 for a hitting time."
)
_TRANSITION_HELP = "Earned on each jump from x to y: an expression, a name or a file. Alone, it is the whole reward."

SecondReward = Annotated[str | None, option("The reward V of the mixed moment E(UV).", "REWARD", REWARD)]
RewardDerivative = Annotated[str | None, option("The reward's own derivative in --parameter.", "REWARD", REWARD)]


@dataclass(frozen=True, kw_only=True)
class Rewards:
    """The parts of a `regentheory.Reward`."""

    reward: Annotated[str | None, option(_REWARD_HELP, "REWARD", REWARD, "--reward")] = None
    transition_reward: Annotated[str | None, option(_TRANSITION_HELP, "REWARD", REWARD)] = None
    reward_sheet: Annotated[str | None, option("The sheet or array of a reward's file.", "NAME", MODEL)] = None
