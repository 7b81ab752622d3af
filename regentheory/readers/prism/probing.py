"""Tell early that a model is too large to list, long before a full search would find out.

There are four tests, and each raises `TooLarge` if the model fails it:

- A sample of the states that are waiting estimates the number of moves.
- Repeating short paths (`leaping.py`) proves that a long and narrow model, such as a queue, has too many states.
- Random walks estimate the number of states of a wide model, from how often they meet.
- If the last two leave the answer in doubt, the states are counted without being kept (`counting.py`).
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.readers.prism.counting import reaches_more_than
from regentheory.readers.prism.leaping import Leaps
from regentheory.readers.prism.successors import Successors, TooLarge

# The seed is fixed, so that a given model is either always listed or never listed.
SEED = 1
# The number of states whose moves are counted, and also the number of random walks.
SAMPLE = 100
# The number of steps in each walk.
WALK = 600
# The walks of one probe stop early once they have looked at this many moves in all.
MOST_LOOKED_AT = 2_000_000
# A walk remembers the values that each variable has had, modulo this number.
BINS = 64
# Each earlier visit to one of a state's values lowers the log-odds of moving to that state by this much.
REPULSION = 0.03
# The states are counted if an estimate reaches this share of the limit. It is low because walks that favour some
# states can put the size thirty times too low.
WORTH_COUNTING = 0.05
# Of the states that leaps reach, one in this many times the number of variables is kept as a start for the count.
SPACING = 8


class Probe:
    """The tests of one search. The walks continue from one call to the next, and the count is made at most once."""

    def __init__(self, successors: Successors) -> None:
        self.successors = successors
        self.rng = np.random.default_rng(SEED)
        self.walkers: list[int] = []  # the key of the state in which each walk stands
        self.may_count = not successors.exact

    def _sample(self, keys: Sequence[int]) -> list[int]:
        return [keys[k] for k in self.rng.integers(len(keys), size=SAMPLE)]

    def check_moves(self, waiting: Sequence[int], most_moves: int) -> None:
        """Give up if the states that are waiting have too many moves between them.

        To err on the side of listing, the estimate leaves out the busiest tenth, and must be twice the limit.
        """
        counts = sorted(len(self.successors.targets(key)) for key in self._sample(waiting))
        moves_per_state = sum(counts[: -SAMPLE // 10]) / SAMPLE
        if moves_per_state * len(waiting) > 2 * most_moves:
            raise TooLarge(f"more than {most_moves:,} moves, to judge by a sample of its states")

    def check_leaps(self, starts: Sequence[int], most_states: int) -> None:
        """Give up if repeating short paths from one of these keys reaches too many states."""
        if self.successors.exact:
            return
        successors = self.successors
        largest_count = 0
        kept = []
        for start in starts:
            count = 0
            for block in Leaps(successors.program, successors.keys, successors.targets, start):
                count += len(block)
                if count > most_states:
                    raise TooLarge(f"more than {most_states:,} states")
                kept.append(block[:: SPACING * block.shape[1]].copy())
            largest_count = max(largest_count, count)
        if _is_worth_counting(largest_count, most_states):
            self._count(np.concatenate(kept), most_states)

    def check_states(self, waiting: Sequence[int], found: int, most_states: int) -> None:
        """Give up if random walks meet too seldom for the model to be within the limit.

        If f₁ states are seen by exactly one of some independent walks, and f₂ by exactly two, then there are at least
        about f₁²/2f₂ states, whatever the law of the walks (Chao, Scandinavian Journal of Statistics 11, 1984).
        """
        steps = self._walk(self.walkers or self._sample(waiting))
        self.walkers = steps[-1]

        # The first quarter is left out, since the walks start close together.
        paths = zip(*steps[len(steps) // 4 :], strict=True)
        walks_by_state = Counter(key for path in paths for key in set(path))
        frequencies = Counter(walks_by_state.values())

        # Walks that meet stay close for a while, so f₂ varies more than a count of independent events does. Adding 5
        # to it, and asking for three times the limit, allows for that.
        fewest_states = frequencies[1] ** 2 / (2 * (frequencies[2] + 5))
        if fewest_states > 3 * most_states:
            raise TooLarge(f"more than {most_states:,} states, to judge by how seldom random walks on it meet")
        if self.may_count and (fewest_states > WORTH_COUNTING * most_states or _is_worth_counting(found, most_states)):
            self._count(self.successors.keys.states(waiting), most_states)

    def _count(self, starts: Array, most_states: int) -> None:
        self.may_count = False
        if reaches_more_than(self.successors.program, starts, most_states):
            raise TooLarge(f"more than {most_states:,} states")

    def _walk(self, starts: list[int]) -> list[list[int]]:
        """Run one walk from each key, and return the keys of all the walks at each step.

        The walks should spread over the whole model. So they ignore the rates, and each prefers the targets whose
        variables have values that it has seldom seen.
        """
        keys = self.successors.keys
        walk_count = len(starts)
        variable_count = len(keys.variables)
        visits = np.zeros((walk_count, variable_count, BINS))
        steps = [starts]
        looked_at = 0
        while len(steps) < WALK and looked_at < MOST_LOOKED_AT:
            # The targets of all the walks stand end to end, and `owners` says which walk each belongs to.
            options = [self.successors.targets(key) for key in steps[-1]]
            targets = [target for own in options for target in own]
            sizes = np.array([len(own) for own in options])
            owners = np.repeat(np.arange(walk_count), sizes)
            bins = keys.states(targets) % BINS
            variables = np.arange(variable_count)

            # Taking the lowest penalty after Gumbel noise draws a target with odds in proportion to exp(−penalty).
            penalties = REPULSION * visits[owners[:, None], variables, bins].sum(axis=1)
            penalties -= self.rng.gumbel(size=len(targets))
            by_walk_and_penalty = np.lexsort((penalties, owners))
            chosen = by_walk_and_penalty[np.cumsum(sizes) - sizes]

            visits[owners[chosen, None], variables, bins[chosen]] += 1
            steps.append([targets[k] for k in chosen.tolist()])
            looked_at += len(targets)
        return steps


def _is_worth_counting(states_seen: int, most_states: int) -> bool:
    """States that were really seen say less about the rest than an estimate does, so four times as many are needed."""
    return states_seen / 4 > WORTH_COUNTING * most_states
