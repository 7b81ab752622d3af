"""Accumulate a trace's whole cycles into a summary. Each run is a lane."""

from collections.abc import Iterator, Mapping

import numpy as np

from regenmc.diagnostics.cycle_sample import CycleSample
from regenmc.sampling.steps import NOT_REGENERATION, RETURN_STATE, StepBlock, Steps
from regenmc.sampling.streams import chunk_streams
from regenmc.summaries.accumulator import CycleAccumulator
from regenmc.summaries.functionals import AdditiveFunctional, CycleFunctional
from regenmc.summaries.splitting import FIRST, QUOTA, SKIPPED, STOP, Excursions, Quotas
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary
from regenmc.traces.census import Census
from regenmc.traces.state_functions import ByLabel, TraceReward
from regentheory.chains import Array, Label, RewardArrays
from regentheory.errors import InputError
from regentheory.readers import PathRows

LEAST_ROWS_PER_KIND = 100


class _SamplingAccumulator(CycleAccumulator):
    """Also keeps a `sample` of the cycles' rewards and lengths, to test them for independence."""

    def __init__(self, functional: CycleFunctional, quotas: Quotas, keep: RequiredSums, index_limit: int) -> None:
        super().__init__(functional, quotas, keep, index_limit)
        owned = quotas.cycles * (quotas.owner >= 0)
        self.sample = CycleSample(int(owned.sum()))
        self.position = np.cumsum(owned) - owned

    def add_cycles(self, records: Excursions) -> None:
        pieces = records.pieces[self.quotas.owner[records.pieces[:, QUOTA]] >= 0]
        quotas = pieces[:, QUOTA]
        counts = pieces[:, STOP] - pieces[:, FIRST]
        self.sample.add(records.values, np.column_stack([pieces[:, FIRST], counts, self.position[quotas]]))
        self.position[quotas] += counts
        super().add_cycles(records)


class LogCycles(CycleSource):
    """The cycles of all runs, end to end. `bases` and `offsets` add up to a guess at each reward's mean."""

    def __init__(
        self,
        census: Census,
        indices: Mapping[Label, int],
        rewards: Mapping[str, TraceReward],
        target: ByLabel | None,
    ) -> None:
        super().__init__()
        self.log = census.log
        self.indices = indices
        self.rewards = rewards
        self.target = target
        self.streams = next(chunk_streams(0))
        self.sample = CycleSample(0)
        self.begins_in_target = False  # whether a flagged row was in the target
        self.closed = census.closed
        self.steps = census.steps
        cycles = np.column_stack([census.first > 0, census.cycles])  # what precedes the first return is skipped
        lanes = np.repeat(np.arange(census.paths), 2)
        self.quotas = Quotas.of(lanes, cycles.ravel(), np.tile([SKIPPED, 0], census.paths), census.paths, 1)
        self.first_rows = first = next(iter(self.log))
        self.bases = {name: float(np.median(reward.rates(first))) for name, reward in rewards.items()}
        steps = self._steps(first)
        taken = first.continued
        time = steps.duration[taken].sum() or np.inf
        self.offsets = {name: float(steps.relative_reward(name)[taken].sum() / time) for name in steps.rewards}

    def _steps(self, rows: PathRows) -> Steps:
        if rows.flags is None:
            indices = np.array([self.indices.get(label, NOT_REGENERATION) for label in rows.labels]).take(rows.codes)
            destinations = indices | (rows.entered.view(np.int8) - 1)  # which is NOT_REGENERATION if it is no visit
        else:
            destinations = np.where(rows.flags & rows.entered, RETURN_STATE, NOT_REGENERATION)
        rewards = {}
        relative = {}
        for name, reward in self.rewards.items():
            rates = reward.rates(rows)[:-1]
            impulses = None if reward.transition is None else reward.impulses(rows)
            rewards[name] = RewardArrays(rates, impulses)
            relative[name] = rates - self.bases[name]
        duration = np.ones(len(rows.continued)) if rows.duration is None else rows.duration
        inside = None if self.target is None else self.target(rows)
        hits = None if inside is None else inside[1:]
        if inside is not None and rows.flags is not None:
            # A cycle's first row is its own, so a hit there is that cycle's, and comes before anything is earned.
            at_once = (inside & rows.flags)[:-1] & rows.continued
            hits = at_once | (inside & ~(rows.flags & rows.entered))[1:]
            duration = np.where(at_once, 0, duration)
            for name, earned in rewards.items():
                rewards[name] = (
                    earned if earned.impulse is None else RewardArrays(earned.rate, earned.impulse * ~at_once)
                )
            self.begins_in_target |= bool(at_once.any())
        return Steps(destinations[1:], duration, rewards, relative, hits=hits)

    def _by_kind(self, rows: PathRows, lanes: Array, bounds: Array) -> StepBlock | None:
        """Where the state tells all that is earned, a short table has a row for each destination and state left."""
        size = len(rows.labels)
        destinations = np.arange(NOT_REGENERATION, len(self.indices))
        if (
            self.target is not None
            or rows.flags is not None
            or LEAST_ROWS_PER_KIND * size * len(destinations) > len(rows.codes)
        ):
            return None
        rewards = {}
        relative = {}
        for name, reward in self.rewards.items():
            if (rates := reward.of_labels(rows.labels)) is None:
                return None
            rates = np.tile(rates, len(destinations))
            rewards[name] = RewardArrays(rates)
            relative[name] = rates - self.bases[name]
        steps = Steps(np.repeat(destinations, size), np.ones(size * len(destinations)), rewards, relative)
        firsts = [size * (self.indices.get(label, NOT_REGENERATION) - NOT_REGENERATION) for label in rows.labels]
        kinds = np.array(firsts, np.int32).take(rows.codes[1:])
        kinds *= rows.entered[1:]
        kinds += rows.codes[:-1].astype(np.int32)
        return StepBlock(lanes, bounds, kinds, rows.duration, steps)

    def _blocks(self, is_additive: bool) -> Iterator[StepBlock]:
        left = self.steps.copy()
        for rows in self.log:
            bounds = rows.bounds()
            lanes = rows.path[bounds[:, 0]]
            if lanes.max() >= len(left):
                raise self._changed()
            left[lanes] -= bounds[:, 1] - bounds[:, 0]
            if is_additive and (block := self._by_kind(rows, lanes, bounds)) is not None:
                yield block
                continue
            steps = self._steps(rows)
            if self.closed:
                steps.destinations[bounds[(left[lanes] == 0) & (bounds[:, 1] > bounds[:, 0]), 1] - 1] = RETURN_STATE
            yield StepBlock(lanes, bounds, np.arange(len(rows.continued), dtype=np.int32), None, steps)
        if left.any():
            raise self._changed()

    def _changed(self) -> InputError:
        return InputError(f"{self.log.name} changed while it was being read. Let the simulator finish, and try again.")

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Read the trace again."""
        layout = self.quotas, keep, max(self.indices.values()) + 1
        sampled = isinstance(functional, AdditiveFunctional) and RequiredSums.CYCLES in keep and not self.known
        accumulator = (_SamplingAccumulator if sampled else CycleAccumulator)(functional, *layout)
        try:
            for block in self._blocks(isinstance(functional, AdditiveFunctional)):
                accumulator.add(block)
        except KeyError:
            raise self._changed() from None
        if len(accumulator.unfinished_lanes()):
            raise self._changed()
        if isinstance(accumulator, _SamplingAccumulator):
            self.sample = accumulator.sample
        return accumulator.summary()
