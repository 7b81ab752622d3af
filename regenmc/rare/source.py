"""The source of a run's weighted cycles. A worker needs nothing else to make a chunk."""

from collections.abc import Callable, Mapping
from typing import NoReturn

import numpy as np

from regenmc.rare.branching import Effort, Observer, Sampler
from regenmc.rare.moves import Randomness
from regenmc.rare.pilot import Tuning
from regenmc.rare.scores import ELAPSED, Totals, Transforms
from regenmc.sampling.streams import Streams
from regenmc.summaries.summary import Summary
from regenmc.summaries.weighted import GROUPS, LENGTH, LENGTH_SQUARED, PLAIN_STEPS, WeightedSums
from regentheory.chains import Array
from regentheory.errors import InputError

#: A chunk takes about this much work, in nominal nanoseconds.
CHUNK_WORK = 3e8
#: The last paths of a chunk move in small batches, which is slow. A chunk is made this many times as costly as that.
LEAST_CHUNK_TO_TAIL = 4
#: A chunk never has more steps than this, unless its cycles are so long that the fewest do.
MOST_CHUNK_STEPS = 2**24
#: The cost of one step at one node of an inversion, in nominal nanoseconds.
NODE_COST = 15.0
#: A chunk stops splitting once it has taken this many times the steps that the pilot leads it to expect ...
MOST_OVERRUN = 20
#: ... and this many steps besides, since a single cycle may by chance be very large.
SPARE_STEPS = 2**23


class WeightedSource:
    """Makes weighted cycles. It stands in for a `PathSource`, but has no single path to give.

    `nodes` are those of the inversion for a mission, or none. If the weights of the sampler are not kept within bounds,
    a `plain` sampler makes further cycles to estimate the lengths.
    """

    # These three belong to the protocol `PathSource`, and have no part in weighted cycles.
    block_steps = 0
    index_limit = 1
    patience = 0.0

    def __init__(self, tuning: Tuning, nodes: Array, plain: Sampler | None = None) -> None:
        self.sampler = tuning.sampler
        self.nodes = nodes
        self.plain = plain

        effort = tuning.effort
        #: Roughly the mean number of steps that all the paths of a cycle take.
        self.cycle_steps = effort.steps / tuning.cycles
        step_cost = effort.step_work / effort.steps + NODE_COST * len(nodes)
        chunk_work = max(CHUNK_WORK, LEAST_CHUNK_TO_TAIL * effort.round_work)
        self.chunk_steps = int(min(MOST_CHUNK_STEPS, chunk_work / step_cost))

    def renamed(self, old_names: Mapping[str, str]) -> NoReturn:
        """Refuse to select among several rewards."""
        raise InputError("Weighted cycles are made for one reward. Make a run for each.")

    def walk(self, streams: Streams, path: int = 0) -> NoReturn:
        """Refuse whatever needs the path itself."""
        raise InputError(
            "This needs the steps of one plain path, and the cycles of this run are weighted and branched. "
            "Run again without `importance=` and `within=`."
        )

    def summarise(
        self, streams: Streams, runs: int, cycles: int, is_whole: bool, check_stop: Callable[[], None]
    ) -> Summary:
        """Make `runs` runs, each of length `cycles`. Unless they are whole runs, further chunks may be added."""
        group_count = min(GROUPS, cycles) if is_whole else GROUPS
        # Each chunk begins to deal its cycles at another group, so that the groups of a long run fill evenly.
        in_run = (np.arange(cycles) + streams.chunk * cycles) % group_count
        groups = (group_count * np.arange(runs)[:, None] + in_run).ravel()

        random = Randomness(streams)
        sums, transforms, effort = self._follow(self.sampler, groups, runs * group_count, random, check_stop)
        steps = effort.steps
        if self.plain is not None:
            plain_sums, plain_transforms, plain_effort = self._follow(self.plain, groups, len(sums), random, check_stop)
            of_length = [LENGTH, LENGTH_SQUARED, PLAIN_STEPS]
            sums[:, of_length] = plain_sums[:, of_length]
            transforms[:, ELAPSED] = plain_transforms[:, ELAPSED]
            steps += plain_effort.steps

        weighted = WeightedSums(
            cycles=np.tile(np.bincount(in_run, minlength=group_count), (runs, 1)),
            sums=sums.reshape(runs, group_count, -1),
            transforms=transforms.reshape(runs, group_count, 2, len(self.nodes)),
            overrun_cycles=np.full(runs, cycles * effort.overran),
        )
        # The runs of a chunk take their steps together, so each is given an equal share of them.
        return Summary(np.full(runs, cycles), np.full(runs, round(steps / runs)), weighted=weighted)

    def _follow(
        self, sampler: Sampler, groups: Array, group_count: int, random: Randomness, check_stop: Callable[[], None]
    ) -> tuple[Array, Array, Effort]:
        totals = Totals(sampler, group_count)
        transforms = Transforms(sampler, group_count, self.nodes)
        observers: list[Observer] = [totals, transforms] if len(self.nodes) else [totals]
        most_steps = MOST_OVERRUN * self.cycle_steps * len(groups) + SPARE_STEPS
        effort = sampler.follow(groups, observers, random, most_steps, check_stop)
        return totals.sums, transforms.sums, effort
