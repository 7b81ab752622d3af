"""Accumulate a trace's whole cycles into a summary. Each run is a lane."""

from collections.abc import Iterator, Mapping

import numpy as np

from regenmc.sampling.steps import NOT_REGENERATION, RETURN_STATE, Batch, Pay, Steps
from regenmc.sampling.streams import block_streams
from regenmc.summaries.accumulator import CycleAccumulator
from regenmc.summaries.functionals import AdditiveFunctional, CycleFunctional
from regenmc.summaries.splitting import FIRST, SKIPPED, SLOT, STOP, Records, Slots
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary
from regenmc.traces.census import Census, path_bounds
from regenmc.traces.rewards import ByLabel, TraceReward
from regenmc.traces.suspicion import CycleSample
from regentheory.chains.numbers import ranges
from regentheory.chains.states import Label
from regentheory.errors import InputError
from regentheory.readers.logs.paths import PathRows


class _SamplingAccumulator(CycleAccumulator):
    """Also keeps a `sample` of the cycles' rewards and lengths, to test them for independence."""

    def __init__(self, functional: CycleFunctional, slots: Slots, keep: RequiredSums, places: int) -> None:
        super().__init__(functional, slots, keep, places)
        owned = slots.cycles * (slots.owner >= 0)
        self.sample, self.position = CycleSample(int(owned.sum())), np.cumsum(owned) - owned

    def add_cycles(self, records: Records) -> None:
        pieces = records.pieces[self.slots.owner[records.pieces[:, SLOT]] >= 0]
        slots, counts = pieces[:, SLOT], pieces[:, STOP] - pieces[:, FIRST]
        self.sample.add(ranges(self.position[slots], counts), records.values[ranges(pieces[:, FIRST], counts), :2])
        self.position[slots] += counts
        super().add_cycles(records)


class LogCycles(CycleSource):
    """The cycles of all runs, end to end. `bases` and `offsets` add up to a guess at each reward's mean."""

    def __init__(
        self,
        census: Census,
        places: Mapping[Label, int],
        rewards: Mapping[str, TraceReward],
        target: ByLabel | None,
    ) -> None:
        super().__init__()
        self.log, self.places, self.rewards, self.target = census.log, places, rewards, target
        self.streams, self.sample = next(block_streams(0)), CycleSample(0)
        self.closed, self.steps = census.closed, census.steps
        cycles = np.column_stack([census.first > 0, census.cycles])  # what precedes the first return is skipped
        lanes = np.repeat(np.arange(census.paths), 2)
        self.slots = Slots.of(lanes, cycles.ravel(), np.tile([SKIPPED, 0], census.paths), census.paths, 1)
        self.opening = first = next(iter(self.log))
        self.bases = {name: float(np.median(reward.rates(first))) for name, reward in rewards.items()}
        steps, taken = self._steps(first), first.continued
        time = steps.duration[taken].sum() or np.inf
        self.offsets = {
            name: float((pay.relative * steps.duration + pay.impulse)[taken].sum() / time)
            for name, pay in steps.pays.items()
        }

    def _steps(self, rows: PathRows) -> Steps:
        places = np.array([self.places.get(label, NOT_REGENERATION) for label in rows.labels])[rows.codes]
        pays = {}
        for name, reward in self.rewards.items():
            rates = reward.rates(rows)[:-1]
            pays[name] = Pay(rates, rates - self.bases[name], reward.impulses(rows))
        duration = np.ones(len(rows.continued)) if rows.duration is None else rows.duration
        hits = None if self.target is None else self.target(rows)[1:]
        return Steps(np.where(rows.entered, places, NOT_REGENERATION)[1:], duration, pays, hits=hits)

    def _batches(self) -> Iterator[Batch]:
        left = self.steps.copy()
        for rows in self.log:
            bounds = np.column_stack(path_bounds(rows))
            if rows.path.max() >= len(left):
                raise self._changed()
            lanes, steps = rows.path[bounds[:, 0]], self._steps(rows)
            left[lanes] -= bounds[:, 1] - bounds[:, 0]
            if self.closed:
                steps.places[bounds[(left[lanes] == 0) & (bounds[:, 1] > bounds[:, 0]), 1] - 1] = RETURN_STATE
            yield Batch(lanes, bounds, np.arange(len(rows.continued), dtype=np.int32), None, steps)
        if left.any():
            raise self._changed()

    def _changed(self) -> InputError:
        return InputError(f"{self.log.name} changed while it was being read. Let the simulator finish, and try again.")

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Read the trace again."""
        layout = self.slots, keep, max(self.places.values()) + 1
        sampled = isinstance(functional, AdditiveFunctional) and RequiredSums.CYCLES in keep and not self.known
        accumulator = (_SamplingAccumulator if sampled else CycleAccumulator)(functional, *layout)
        try:
            for batch in self._batches():
                accumulator.add(batch)
        except KeyError:
            raise self._changed() from None
        if len(accumulator.unfinished_lanes()):
            raise self._changed()
        if isinstance(accumulator, _SamplingAccumulator):
            self.sample = accumulator.sample
        return accumulator.summary()
