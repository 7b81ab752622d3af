"""Read the set to hit and the set to avoid, in the same way for `hitting` and `horizon`."""

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.numbers import Array
from regentheory.chains.sets import members_among
from regentheory.chains.states import show_label
from regentheory.errors import counted, notify
from regentheory.typing import StateSet


def target_and_avoided(chain: Chain, target: StateSet, avoid: StateSet | None) -> tuple[Array, Array]:
    """Return a mask of the target states and a mask of the states to avoid. The two masks share no state.

    A state in both sets counts as a hit, as it does in the until operator of PRISM. A condition that no state meets
    gets a notice and not a refusal, since it may be one case in a sweep. A label that names no state is refused.
    """
    in_target = members_among(chain.states, target, chain)
    if not in_target.any():
        notify("No state matches `target=`, so the probability of a hit is 0.")
    if avoid is None:
        return in_target, np.zeros(len(chain), dtype=bool)

    avoided = members_among(chain.states, avoid, chain)
    if not avoided.any():
        notify("No state matches `avoid=`, so nothing is avoided.")
    shared = np.flatnonzero(avoided & in_target)
    if len(shared):
        notify(
            f"`target=` and `avoid=` share {counted(len(shared), 'state')}: {chain.states.show(shared)}. The target "
            "wins, so entering such a state counts as a hit."
        )
    return in_target, avoided & ~in_target


def note_avoided_start(chain: Chain, start: int) -> None:
    """Tell the user that the path misses the target at time 0."""
    notify(
        f"The start, state {show_label(chain.states[start])}, is to be avoided, so the path misses at once. For the "
        "chance of a hit before a return to the start, leave the start out of `avoid=`, and read gamma in the result "
        "of regen hit."
    )
