"""The second pass over a log, which sums its whole cycles.

The rows are presented to the same accumulator that sums a simulated run. Each path of the log is one of its lanes.
"""

from collections.abc import Iterator, Mapping
from copy import copy

import numpy as np

from regenmc.diagnostics.cycle_sample import CycleSample
from regenmc.sampling.steps import NOT_REGENERATION, RETURN_STATE, StepBlock, Steps
from regenmc.sampling.streams import chunk_streams
from regenmc.summaries.accumulator import CycleAccumulator
from regenmc.summaries.functionals import REWARD, TIME, AdditiveFunctional, CycleFunctional
from regenmc.summaries.further_rewards import is_output, names_for_output
from regenmc.summaries.splitting import FIRST, QUOTA, SKIPPED, STOP, Excursions, Quotas
from regenmc.summaries.summary import CycleSource, KeptExcursions, RequiredSums, Summary
from regenmc.traces.census import Census
from regenmc.traces.observed import ObservedLog
from regenmc.traces.rewards import TraceReward
from regenmc.traces.state_functions import StateFunction
from regentheory.chains import Array, Label, RewardArrays
from regentheory.readers import PathRows


class _SamplingAccumulator(CycleAccumulator):
    """An accumulator that also keeps `samples` of the cycles, one for each output, to be tested for independence."""

    def __init__(self, functional: AdditiveFunctional, quotas: Quotas, keep: RequiredSums, index_limit: int) -> None:
        super().__init__(functional, quotas, keep, index_limit)
        owned = quotas.cycles * (quotas.owner >= 0)
        outputs = [name for name in functional.paired if is_output(name)]
        self.samples = {name: CycleSample(int(owned.sum())) for name in outputs}
        self._columns = {name: [functional.component(name), functional.component(TIME)] for name in outputs}
        # The paths may be interleaved, so each quota remembers where its next cycle belongs among all the cycles.
        self.position = np.cumsum(owned) - owned

    def add_cycles(self, records: Excursions) -> None:
        pieces = records.pieces[self.quotas.owner[records.pieces[:, QUOTA]] >= 0]
        quotas = pieces[:, QUOTA]
        counts = pieces[:, STOP] - pieces[:, FIRST]
        stretches = np.column_stack([pieces[:, FIRST], counts, self.position[quotas]])
        for name, sample in self.samples.items():
            sample.add(records.values.take(self._columns[name], axis=1), stretches)
        self.position[quotas] += counts
        super().add_cycles(records)


class LogCycles(CycleSource):
    """The whole cycles of all the paths of a log, end to end.

    Attributes
    ----------
    indices
        The number of each regeneration state. The return state has the number RETURN_STATE.
    bases, offsets
        For each reward, a typical rate, and a guess at how far the mean lies above it. The sums are centred on these,
        so that a large constant in the reward costs no digits.
    samples
        For each output, the rewards and lengths of the cycles, for the tests of independence. The first pass fills
        them in.
    begins_in_target
        Whether any cycle of a flagged log began inside the target. It is known after the first pass.
    """

    def __init__(
        self,
        census: Census,
        indices: Mapping[Label, int],
        rewards: Mapping[str, TraceReward],
        target: StateFunction | None,
    ) -> None:
        super().__init__()
        self.census = census
        self.log = census.log
        self.indices = indices
        self.rewards = rewards
        self.target = target
        self.streams = next(chunk_streams(0))
        self.samples = {REWARD: CycleSample(0)}
        self.begins_in_target = False

        # Each lane has two quotas. The first skips any steps before its first return, and the second takes its cycles.
        lanes = np.repeat(np.arange(census.paths), 2)
        cycles = np.column_stack([census.first > 0, census.cycles]).ravel()
        owners = np.tile([SKIPPED, 0], census.paths)
        self.quotas = Quotas.of(lanes, cycles, owners, census.paths, 1)

        first_rows = next(iter(self.log))
        self.bases = {name: float(np.median(reward.rates(first_rows))) for name, reward in rewards.items()}
        steps = self._steps(first_rows)
        taken = first_rows.continued
        time = steps.duration[taken].sum() or np.inf
        self.offsets = {name: float(steps.relative_reward(name)[taken].sum() / time) for name in steps.rewards}

    @property
    def sample(self) -> CycleSample:
        """The sample of the cycles for the main reward."""
        return self.samples[REWARD]

    def of_output(self, output: str) -> "LogCycles":
        """Return the same cycles with one of the outputs as their reward. Call this after the first pass."""
        old_names = names_for_output(self.rewards, output)
        own = copy(self)
        own.known = []
        own.rewards = {name: self.rewards[old_name] for name, old_name in old_names.items()}
        own.bases = {name: self.bases[old_name] for name, old_name in old_names.items()}
        own.offsets = {name: self.offsets[old_name] for name, old_name in old_names.items()}
        own.samples = {REWARD: self.samples[output]}
        return own

    @property
    def observed(self) -> ObservedLog:
        """All the rows of the log, including those outside whole cycles."""
        return ObservedLog(self.log, self.rewards[REWARD])

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Pass over the log, and sum its cycles."""
        index_limit = max(self.indices.values()) + 1
        accumulator: CycleAccumulator
        if isinstance(functional, AdditiveFunctional) and RequiredSums.CYCLES in keep and not self.known:
            accumulator = _SamplingAccumulator(functional, self.quotas, keep, index_limit)
        else:
            accumulator = CycleAccumulator(functional, self.quotas, keep, index_limit)
        for block in self._blocks():
            accumulator.add(block)
        if isinstance(accumulator, _SamplingAccumulator):
            self.samples = accumulator.samples
        return accumulator.summary()

    def each_cycle(self, functional: CycleFunctional) -> Iterator[KeptExcursions]:
        """Pass over the log, and yield the cycles that end in each of its chunks."""
        accumulator = CycleAccumulator(functional, self.quotas, RequiredSums.EACH_CYCLE, max(self.indices.values()) + 1)
        for block in self._blocks():
            accumulator.add(block)
            yield accumulator.take_kept()

    def _blocks(self) -> Iterator[StepBlock]:
        """Yield the steps of each chunk."""
        steps_left = self.census.steps.copy()
        for rows in self.log:
            bounds = rows.bounds()
            first_rows, last_rows = bounds.T
            lanes = rows.path[first_rows]
            steps = self._steps(rows)
            if self.census.closed:
                # The last step of each path finishes a cycle, as if the simulator had then started afresh.
                steps_left[lanes] -= last_rows - first_rows
                ends_here = (steps_left[lanes] == 0) & (last_rows > first_rows)
                steps.destinations[last_rows[ends_here] - 1] = RETURN_STATE
            yield StepBlock(lanes, bounds, np.arange(len(rows.continued), dtype=np.int32), None, steps)

    def _steps(self, rows: PathRows) -> Steps:
        """Describe the step from each row to the next: its length, its rewards, and whether it regenerates or hits."""
        if rows.flags is None:
            index_of_code = np.array([self.indices.get(label, NOT_REGENERATION) for label in rows.labels])
            entries = np.where(rows.entered, index_of_code.take(rows.codes), NOT_REGENERATION)
        else:
            entries = np.where(rows.entered & rows.flags, RETURN_STATE, NOT_REGENERATION)
        duration = np.ones(len(rows.continued)) if rows.duration is None else rows.duration

        hits = None
        hits_at_once: Array | bool = False
        if self.target is not None:
            in_target = self.target(rows)
            hits = in_target[1:]
            if rows.flags is not None:
                # A flagged row belongs to the cycle that it begins. If it is in the target, the hit is therefore
                # moved from the step that enters it to the step that leaves it, and that step earns nothing.
                hits_at_once = (in_target & rows.flags)[:-1] & rows.continued
                hits = hits_at_once | (hits & (entries[1:] != RETURN_STATE))
                duration = np.where(hits_at_once, 0, duration)
                self.begins_in_target |= bool(np.any(hits_at_once))

        rewards = {}
        relative_rates = {}
        for name, reward in self.rewards.items():
            rates = reward.rates(rows)[:-1]
            impulses = np.where(hits_at_once, 0, reward.impulses(rows)) if reward.has_impulses else None
            rewards[name] = RewardArrays(rates, impulses)
            relative_rates[name] = rates - self.bases[name]
        return Steps(entries[1:], duration, rewards, relative_rates, hits=hits)
