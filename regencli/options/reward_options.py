"""The reward options, whose text may be the reward itself or the name of a file that holds it."""

from dataclasses import dataclass
from typing import Annotated

from regencli.options.values import MODEL, REWARD, option

_REWARD_HELP = (
    "Give an expression in the state x, a list of values, a label or reward name of the model, or a file. "
    "By default x, or 1 for a hitting time."
)
_TRANSITION_HELP = (
    "Earn this expression, name or file on each jump from x to y. Without --reward, it is the whole reward."
)

SecondReward = Annotated[
    str | None, option("Give the second reward, which a mixed moment or a formula needs.", "REWARD", REWARD)
]
RewardDerivative = Annotated[str | None, option("Give the reward's own derivative in --parameter.", "REWARD", REWARD)]


@dataclass(frozen=True, kw_only=True)
class Rewards:
    """The parts of a `regentheory.Reward`."""

    reward: Annotated[str | None, option(_REWARD_HELP, "REWARD", REWARD, "--reward")] = None
    transition_reward: Annotated[str | None, option(_TRANSITION_HELP, "REWARD", REWARD)] = None
    reward_sheet: Annotated[str | None, option("Read this sheet or array of a reward's file.", "NAME", MODEL)] = None
