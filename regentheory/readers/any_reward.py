"""Converting any form of reward to arrays on a chain.

This belongs with the readers because a reward may be a data frame, which must be read as a table.
"""

from typing import cast

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.names import note_clashes
from regentheory.chains.numbers import exactly
from regentheory.chains.rewards import Reward, RewardLike, state_values, transition_values
from regentheory.errors import InputError, listing
from regentheory.readers.reward_files import read_reward
from regentheory.readers.tables.frames import is_frame
from regentheory.typing import Source


def reward_arrays(
    chain: Chain, reward: RewardLike | None, default: RewardLike | None = None, *, quiet: bool = False
) -> RewardArrays:
    """Return a reward's rate in each state and its impulse on each move.

    A reward of None means `default`, or else the state itself if the states are numbers. `quiet` omits the notices that
    would mislead on a chain that holds only some of a model's states.
    """
    reward = default if reward is None else reward
    if isinstance(reward, RewardArrays):
        if len(reward.rate) != len(chain) or (reward.impulse is not None and len(reward.impulse) != len(chain.indices)):
            raise InputError("This reward was made for another chain. Give a reward for this chain.")
        return reward.at(chain.formulas.point) if chain.formulas and reward.parameters else reward
    if is_frame(reward):
        return reward_arrays(chain, read_reward(cast(Source, reward), chain))
    if isinstance(reward, Reward):
        base = reward_arrays(chain, reward.rate, quiet=quiet)
        if reward.transition is None:
            return base
        transition = reward.transition
        if is_frame(transition):
            transition = read_reward(cast(Source, transition), chain, on_transitions=True)
        impulse = transition_values(chain, transition, quiet=quiet)
        return RewardArrays(base.rate, impulse if base.impulse is None else exactly(impulse) + exactly(base.impulse))
    if isinstance(reward, str) and reward in chain.rewards:
        note_clashes([reward], chain.states, chain, in_reward=True)
        return chain.rewards[reward]
    if reward is None and not chain.states.are_numbers:
        names = listing([*chain.rewards, *chain.sets])
        raise InputError(
            f"The states are not numbers ({chain.states.show()}), so there is no default reward. Give `reward=` an "
            f"expression such as sum(x) or x == 'up', or a list of values{names and ', or one of '}{names}."
        )
    return RewardArrays(state_values(chain.states, reward, chain, quiet=quiet))
