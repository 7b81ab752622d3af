"""Choose the return state and the further regeneration states of a listed chain, where the user has left them open."""

import numpy as np

from regenmc.estimators.options import Options
from regenmc.running.preparing.guard import likeliest
from regenmc.running.preparing.stationary import Stationary
from regentheory.chains import Array, Chain, Label, RewardArrays, state_set
from regentheory.chains.graphs import start_index
from regentheory.choosing import good_states
from regentheory.exact.variances import member_nodes
from regentheory.typing import StateLike, StateSet


def choose_states(
    chain: Chain, reward: RewardArrays, options: Options, target: Array | None, long_run: Stationary | None
) -> tuple[Label, StateSet | None]:
    """Return the return state, and the further regeneration states in any form that `using=` takes.

    `target` is a mask of the states to hit. `long_run` solves the chain's recurrent class. It is None if the answer is
    counted from a start, which is then the return state.
    """

    def best(count: int, first: StateLike | None) -> list[Label]:
        solve = None if long_run is None else long_run.equilibrium
        return good_states(chain, reward, count, first, options.holding, target, solve)

    state = options.state
    using = options.using
    states_needed = options.own_method.states
    if options.counts_from_start:
        state = chain.states[start_index(chain, state)]

    if using is None and states_needed == 2:
        pair = best(2, first=state)
        return pair[0], pair
    if state is not None:
        return state, using

    named = None if using is None else state_set(chain, using)
    if named is None or named.all():
        return best(1, first=None)[0], using
    if states_needed == 2 and named.sum() == 1:
        # The user has named the second state, so its best partner becomes the return state.
        second_state = chain.states[int(np.argmax(named))]
        return best(2, first=second_state)[-1], using

    # The return state is the most visited member of the user's set.
    assert long_run is not None
    members = member_nodes(long_run.graph, named, None)
    return long_run.graph.label(likeliest(long_run.visits.shares, members)), using
