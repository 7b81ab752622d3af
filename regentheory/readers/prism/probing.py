"""Tell from a sample that a model is too large to list, long before a search would find out."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain

import numpy as np

from regentheory.chains.numbers import Array, Number
from regentheory.readers.prism.counting import reaches_more_than
from regentheory.readers.prism.leaping import Leaps
from regentheory.readers.prism.successors import Successors, TooLarge
from regentheory.readers.prism.tree import Fault

SEED = 1
SAMPLE = 100  # states whose moves are counted, and walks
WALK = 600
MOST_LOOKED_AT = 2_000_000  # moves, by all the walks of one probe
BINS = 64  # of a variable's values
REPULSION = 0.03
WORTH_COUNTING = 0.05  # of the limit: walks that favour some states can put the size thirty times too low
SPACING = 8  # for each variable: one in so many of the states that leaps reach is kept, to count from


class Probe:
    """Samples a model's states. Its seed is fixed, so that a model is always listed or never."""

    def __init__(self, successors: Successors) -> None:
        self.successors = successors
        self.rng = np.random.default_rng(SEED)
        self.walkers: list[int] = []
        self.may_count = not successors.exact

    def _targets(self, key: int) -> list[int]:
        out: list[Number] = []
        try:
            self.successors.expand(key, out)
        except (Fault, ArithmeticError, ValueError):
            raise self.successors.fault(key) from None
        if min(targets := out[::3] or [key]) < 0:
            raise self.successors.fault(key)
        return targets

    def _sample(self, keys: Sequence[int]) -> list[int]:
        return [keys[k] for k in self.rng.integers(len(keys), size=SAMPLE)]

    def check_moves(self, waiting: Sequence[int], most_moves: int) -> None:
        """Give up if the states that are found already have too many moves, even without the busiest tenth."""
        counts = sorted(len(self._targets(key)) for key in self._sample(waiting))
        if sum(counts[: -SAMPLE // 10]) / SAMPLE * len(waiting) > 2 * most_moves:
            raise TooLarge(f"more than {most_moves:,} moves, to judge by a sample of its states")

    def check_leaps(self, starts: Sequence[int], most_states: int) -> None:
        """Give up if repeating short paths from one of these keys reaches too many states. If it nearly does, count.

        This is the test for a narrow model, on which walks meet often and a search finds few states at a time.
        """
        program = self.successors.program
        keys = self.successors.keys
        most = 0
        spread = list[Array]()
        for start in () if self.successors.exact else starts:
            count = 0
            for block in Leaps(program, keys, self._targets, start):
                count += len(block)
                if count > most_states:
                    raise TooLarge(f"more than {most_states:,} states")
                spread.append(block[:: SPACING * block.shape[1]].copy())
            most = max(most, count)
        if most / 4 > WORTH_COUNTING * most_states:
            self._count(np.concatenate(spread), most_states)

    def _count(self, states: Array, most_states: int) -> None:
        self.may_count = False
        if reaches_more_than(self.successors.program, states, most_states):
            raise TooLarge(f"more than {most_states:,} states")

    def check_states(self, waiting: Sequence[int], found: int, most_states: int) -> None:
        """Give up if random walks meet too seldom for the states to be few enough. In doubt, count them, once.

        Whatever the law of independent walks, if f₁ states are seen by one of them and f₂ by two, then there are at
        least about f₁²/2f₂ states (Chao, Scandinavian Journal of Statistics 11, 1984).
        """
        paths = self._walks(self.walkers or self._sample(waiting))
        self.walkers = paths[-1]
        seen = Counter(chain.from_iterable(map(set, zip(*paths[len(paths) // 4 :], strict=True))))
        frequencies = Counter(seen.values())
        # Walks that meet stay close for a while, so f₂ varies more than a count of independent events.
        fewest = frequencies[1] ** 2 / (2 * (frequencies[2] + 5))
        if fewest > 3 * most_states:
            raise TooLarge(f"more than {most_states:,} states, to judge by how seldom random walks on it meet")
        if self.may_count and max(fewest, found / 4) > WORTH_COUNTING * most_states:
            self._count(self.successors.keys.states(waiting), most_states)

    def _walks(self, keys: list[int]) -> list[list[int]]:
        """The walks' keys, step by step. Each ignores the rates, and shuns the values that its variables have had."""
        count = len(self.successors.keys.variables)
        visits = np.zeros(len(keys) * count * BINS)
        paths = [keys]
        looked = 0
        while len(paths) < WALK and looked < MOST_LOOKED_AT:
            options = [self._targets(key) for key in paths[-1]]
            targets = list(chain.from_iterable(options))
            sizes = np.array([len(own) for own in options])
            walker = np.repeat(np.arange(len(keys)), sizes)
            cells = (walker[:, None] * count + np.arange(count)) * BINS + self.successors.keys.states(targets) % BINS
            dislike = REPULSION * visits[cells].sum(axis=1) - self.rng.gumbel(size=len(targets))
            chosen = np.lexsort((dislike, walker))[np.cumsum(sizes) - sizes]
            visits[cells[chosen]] += 1
            paths.append([targets[k] for k in chosen.tolist()])
            looked += len(targets)
        return paths
