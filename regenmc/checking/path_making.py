"""Turn the steps that a simulation kept into the paths that a user's estimator sees."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from regenmc.checking.paths import Path
from regenmc.running.chunks import Chunk, RunGroup
from regenmc.running.clock import TimeLimit
from regenmc.running.lead_in import LeadIn, lead_ins
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.whole_runs import CYCLE_STEPS, Stretch, WholeRuns
from regentheory.chains import Array, Chain, Label, Model, StepModel, frozen, objects, ranges
from regentheory.numerics.compiler.compiling import compiled


class PathSteps(NamedTuple):
    """The steps of many paths, laid end to end."""

    # These three have an entry for each step, as in `Path`.
    states: Array
    times: Array
    rewards: Array
    #: Path k has the steps from ``starts[k]`` up to ``starts[k + 1]``.
    starts: Array
    #: The cycle boundaries of all the paths, each counted from the first step of its own path.
    boundaries: Array
    #: Path k has the boundaries from ``boundary_starts[k]`` up to ``boundary_starts[k + 1]``.
    boundary_starts: Array

    @classmethod
    def of(cls, paths: list[Path]) -> "PathSteps":
        """Lay some paths end to end."""
        return cls(
            states=frozen(np.concatenate([path.states for path in paths])),
            times=frozen(np.concatenate([path.times for path in paths])),
            rewards=frozen(np.concatenate([path.rewards for path in paths])),
            starts=np.cumsum([0, *(len(path.times) for path in paths)]),
            boundaries=frozen(np.concatenate([path.boundaries for path in paths])),
            boundary_starts=np.cumsum([0, *(len(path.boundaries) for path in paths)]),
        )


class PathMaker:
    """Makes the paths of one model from one return state, with the model's own labels for the states."""

    def __init__(self, model: Model, state: Label) -> None:
        self.state = state
        if isinstance(model, StepModel):
            self.labels = None
            self.dtype = float if model.is_real else np.int64
        else:
            self.labels = _label_array(model)
            self.dtype = np.int64

    def of_chunk(self, chunk: Chunk, first_lane: int = 0) -> Iterator[tuple[int, Path]]:
        """Yield each run's position in the chunk, and its path."""
        assert isinstance(chunk.work, RunGroup)
        for whole, make_steps in self.groups(chunk, first_lane):
            paths = self.paths(make_steps(), chunk.streams.seed, chunk.work.first + whole.runs)
            yield from zip(whole.runs.tolist(), paths, strict=True)

    def groups(self, chunk: Chunk, first_lane: int = 0) -> Iterator[tuple[WholeRuns, Callable[[], PathSteps]]]:
        """Yield the runs of a chunk a few at a time, with a function that makes their steps if they are needed."""
        assert isinstance(chunk.work, RunGroup)
        horizon = chunk.work.length
        lead = None
        if isinstance(horizon, TimeLimit) and chunk.experiment.start is not None:
            lead = lead_ins(chunk.experiment, chunk.streams, chunk.runs, horizon, chunk.stop, keep=True)

        def make_steps(whole: WholeRuns) -> PathSteps:
            steps = self.steps(whole)
            if isinstance(horizon, TimeLimit) and not horizon.finish:
                limits = lead.left(horizon)[whole.runs] if lead else np.full(len(whole.runs), float(horizon.limit))
                steps = _cut_at_limits(steps, _impulses(whole), limits, horizon.by_steps)
            if lead is None:
                return steps
            paths = []
            for run, rest in zip(whole.runs.tolist(), self.paths(steps, 0, whole.runs), strict=True):
                paths.append(self._with_lead_in(lead.stretches[run], None if lead.over[run] else rest))
            return PathSteps.of(paths)

        for whole in chunk.whole_runs(first_lane):
            yield whole, partial(make_steps, whole)

    def steps(self, whole: WholeRuns) -> PathSteps:
        """Return the steps of all the cycles of these runs."""
        steps_before_cycle = np.append(0, np.cumsum(whole.totals[:, CYCLE_STEPS].astype(np.int64)))
        cycles_before_run = np.append(0, np.cumsum(whole.cycles))
        starts = steps_before_cycle[cycles_before_run]

        # A run has one more boundary than it has cycles.
        boundary_counts = whole.cycles + 1
        overall_boundaries = steps_before_cycle[ranges(cycles_before_run[:-1], boundary_counts)]
        return PathSteps(
            states=frozen(self._visited_states(whole)),
            times=frozen(whole.joined(lambda stretch: stretch.times)),
            rewards=frozen(whole.joined(lambda stretch: stretch.rewards)),
            starts=starts,
            boundaries=overall_boundaries - np.repeat(starts[:-1], boundary_counts),
            boundary_starts=np.append(0, np.cumsum(boundary_counts)),
        )

    def paths(self, steps: PathSteps, seed: int, replications: Array) -> Iterator[Path]:
        """Yield the paths one by one. The seed and each run's number in `replications` determine its `rng`."""
        starts = steps.starts.tolist()
        boundary_starts = steps.boundary_starts.tolist()
        for k, replication in enumerate(replications.tolist()):
            own = slice(starts[k], starts[k + 1])
            boundaries = steps.boundaries[boundary_starts[k] : boundary_starts[k + 1]]
            yield Path(
                self.state, steps.states[own], steps.times[own], steps.rewards[own], boundaries, seed, replication
            )

    def _with_lead_in(self, stretches: list[LeadIn], rest: Path | None) -> Path:
        """Put the steps before the first regeneration in front of the rest of the path, if the run got that far."""
        states = self._states(np.concatenate([stretch.origins for stretch in stretches]))
        times = np.concatenate([stretch.times for stretch in stretches])
        rewards = np.concatenate([stretch.rewards for stretch in stretches])
        if rest is None:
            return Path(self.state, states, times, rewards, boundaries=np.array([len(times)]))
        return Path(
            self.state,
            np.concatenate([states, rest.states]),
            np.concatenate([times, rest.times]),
            np.concatenate([rewards, rest.rewards]),
            boundaries=len(times) + rest.boundaries,
        )

    def _visited_states(self, whole: WholeRuns) -> Array:
        # All the stretches of a listed chain share one table. If it has fewer rows than the runs have steps, it is
        # quicker to label its rows than to label the steps.
        table = whole.stretches[0].table
        if self.labels is not None and table.origins is not None:
            rows = whole.joined(lambda stretch: stretch.rows)
            if len(table.origins) < len(rows):
                return self._states(table.origins).take(rows, axis=0)
        return self._states(whole.joined(_origins))

    def _states(self, origins: Array) -> Array:
        """Convert the simulator's rows to states: labels for a listed chain, and otherwise numbers or vectors."""
        states = origins.astype(self.dtype, copy=False)
        if self.labels is not None:
            return self.labels.take(states[:, 0], axis=0)
        if isinstance(self.state, tuple):
            return states
        return states[:, 0].copy()


def _label_array(chain: Chain) -> Array:
    """Return a chain's labels as an array. If they are numbers, a user's estimator can do arithmetic on it."""
    labels = chain.states.as_array()
    if labels.dtype != object:
        return labels
    if chain.states.are_numbers:
        return labels.astype(float)
    return objects(list(chain.states))


def _origins(stretch: Stretch) -> Array:
    assert stretch.table.origins is not None
    return stretch.table.origins.take(stretch.rows, axis=0)


def _impulses(whole: WholeRuns) -> Array | None:
    """Return the reward earned by each step's jump, or None if jumps earn nothing."""
    if all(stretch.table.rewards[REWARD].impulse is None for stretch in whole.stretches):
        return None
    return whole.joined(lambda stretch: stretch.table.impulse(REWARD).take(stretch.rows))


def _cut_at_limits(steps: PathSteps, impulses: Array | None, limits: Array, by_steps: bool) -> PathSteps:
    """Cut each path at its limit on time or on steps. The limit lies within the path's last cycle."""
    path_count = len(limits)
    step_counts = np.diff(steps.starts)
    whole_steps = np.clip(limits, 0, step_counts - 1).astype(np.int64)
    time_left = np.zeros(path_count)
    if not by_steps:
        _find_ends(steps.times, steps.starts, limits, whole_steps, time_left)

    # Each path keeps its first steps and drops the others.
    has_part_step = time_left > 0
    kept_counts = whole_steps + has_part_step
    kept_and_dropped = np.column_stack([kept_counts, step_counts - kept_counts]).ravel()
    is_kept = np.repeat(np.tile([True, False], path_count), kept_and_dropped)
    states = steps.states[is_kept]
    times = steps.times[is_kept]
    rewards = steps.rewards[is_kept]
    starts = np.append(0, np.cumsum(kept_counts))

    # A step that is cut short earns its rate for the time that was left. It never jumps, so it earns no impulse.
    part_steps = starts[1:][has_part_step] - 1
    part_times = time_left[has_part_step]
    lost_impulses = 0.0 if impulses is None else impulses[(steps.starts[:-1] + whole_steps)[has_part_step]]
    rewards[part_steps] = (rewards[part_steps] - lost_impulses) * part_times / times[part_steps]
    times[part_steps] = part_times

    # The last cycle of each path is now unfinished, so its closing boundary is removed.
    boundaries = np.delete(steps.boundaries, steps.boundary_starts[1:] - 1)
    boundary_starts = steps.boundary_starts - np.arange(path_count + 1)
    return PathSteps(frozen(states), frozen(times), frozen(rewards), starts, boundaries, boundary_starts)


@compiled
def _find_ends(times: Array, starts: Array, limits: Array, whole_steps: Array, time_left: Array) -> None:
    """Add up each path's times until the next step would pass the path's limit.

    Path k has the `times` from ``starts[k]`` up to ``starts[k + 1]``. The number of steps that fit is written to
    ``whole_steps[k]``, and the time that then remains to ``time_left[k]``. The last step never counts as whole, since
    it ends the cycle that crosses the limit.
    """
    for path in range(len(limits)):
        step = starts[path]
        last_step = starts[path + 1] - 1
        elapsed = 0.0
        while step < last_step and elapsed + times[step] <= limits[path]:
            elapsed += times[step]
            step += 1
        whole_steps[path] = step - starts[path]
        time_left[path] = limits[path] - elapsed
