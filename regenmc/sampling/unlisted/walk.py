"""Sample paths of a model that is given by its step function, and describe each step for the summaries."""

import math
from collections.abc import Mapping
from copy import copy
from functools import cache
from typing import NamedTuple

import numpy as np

from regenmc.sampling.steps import NOT_REGENERATION, RETURN_STATE, StepBlock, Steps
from regenmc.sampling.streams import HOLDS, LANES, MOVES, SECOND_PATH, Streams
from regenmc.sampling.unlisted.comparison import CompiledCodeDiffers, StateSample, is_sampled
from regenmc.sampling.unlisted.fingerprints import equal_rows, fingerprints
from regenmc.sampling.unlisted.generators import draw_holding_times, lane_generators, scattered_generators
from regenmc.sampling.unlisted.rules import CompiledRule
from regenmc.sampling.unlisted.states import Values, VectorStates
from regenmc.sampling.unlisted.steppers import CompiledStepper, ProgramStepper, PythonStepper, Stepper
from regentheory.chains import NO_JUMP, ActionImpulse, Array, Label, Reward, RewardArrays, StepModel, show_label
from regentheory.errors import InputError, notify
from regentheory.numerics.compiler.compiling import compiled
from regentheory.numerics.compiler.local_values import saved_generator
from regentheory.typing import RewardLike, StateSet

#: The length of the trial path, which is taken in Python before any run.
TRIAL_STEPS = 64

#: A lane that looks for its first regeneration takes at most this many steps at a time.
MOST_STEPS_AT_ONCE = 2**16

#: Freeing an array of this size makes the allocator keep the memory of smaller ones. See `StepWalk`.
RETAINED_BYTES = 30 * 2**20


class Pace(NamedTuple):
    """How the work is divided, and when it is given up. `PathSource` explains the three numbers."""

    block_steps: int
    chunk_steps: int
    patience: float


COMPILED_PACE = Pace(block_steps=2**11, chunk_steps=2**20, patience=1e8)
PYTHON_PACE = Pace(block_steps=2**8, chunk_steps=2**15, patience=5e5)

#: A compiled lane takes longer blocks if its states have fewer than this many numbers in all. Each block costs a
#: fixed time in Python, which matters most when steps are cheap.
NUMBERS_PER_LANE = 2**14


class StepReward(NamedTuple):
    """A reward's rate in each state, its impulse on each jump, and its impulses on a program's actions."""

    rate: Values
    on_jumps: Values | None
    on_actions: list[ActionImpulse]


def read_reward(shape: VectorStates, given: RewardLike | None) -> StepReward:
    """Read a reward on states of this shape."""
    reward = given if isinstance(given, Reward) else Reward(given)  # type: ignore[arg-type]  # None is the default.
    if reward.rate is None and np.size(shape.example) > 1:
        names = "".join(f", or {name}" for name in shape.reward_names)
        raise InputError(f"The states are vectors, so give a reward with `reward=`, such as sum(x) or x[0]{names}.")
    rate = _state_itself if reward.rate is None else shape.values(reward.rate, "the reward")
    on_jumps = None
    if reward.transition is not None and not shape.names_reward(reward.transition):
        on_jumps = shape.values(reward.transition, "the reward", "xy")
    return StepReward(rate, on_jumps, shape.action_impulses(given))


class StepSource:
    """A `StepModel` that is ready to be sampled from the return state `state`.

    If the model says where it `regenerates`, all of those states count as the return state. The index of any other
    regeneration state is its fingerprint. The source holds snapshots of the user's functions, so it gives the same
    paths whatever the caller changes later.
    """

    index_limit = 2**63

    def __init__(
        self,
        model: StepModel,
        state: Label,
        rewards: Mapping[str, "RewardLike | None"],
        using: StateSet | None = None,
        target: StateSet | None = None,
        real_holding: bool = True,
        discount: float | None = None,
    ) -> None:
        if model.kind == "semi-markov" and not real_holding:
            raise InputError('A semi-Markov step function draws its own holding times; use `holding="real"`.')
        if np.isnan(np.array(model.parameters, float)).any():
            raise InputError("The model has parameters with no value; give numbers for them to simulate it.")
        self.model = model
        self.real_holding = real_holding
        self.discount = discount
        self.return_row = VectorStates(model.start, model.language, model.constants).row(state)

        # A program names its own faults, so only a step function needs a trial in Python.
        self.stepper: Stepper
        self.why_not_compiled: str | None = None
        if model.language is None:
            in_python = PythonStepper(model)
            trial = self._repeatable_trial(in_python)
            self.stepper = self._fastest_stepper(in_python, trial)
            is_compiled = self.why_not_compiled is None
        else:
            self.stepper = ProgramStepper(model.language, is_timed=model.kind != "dtmc")
            trial, _ = self._trial(self.stepper)
            is_compiled = model.language.is_compiled
        self.block_steps, self.chunk_steps, self.patience = COMPILED_PACE if is_compiled else PYTHON_PACE
        if is_compiled:
            self.block_steps = max(self.block_steps, NUMBERS_PER_LANE // max(2, len(self.return_row)))
        self.has_fractions = bool(np.any(trial != np.floor(trial)))

        self.shape = VectorStates(model.start, model.language, model.constants, compiles=is_compiled)
        self.rewards = {name: read_reward(self.shape, reward) for name, reward in rewards.items()}
        self.using = None if using is None else self.shape.members(using, "the set of `using=`")
        self.target = None if target is None else self.shape.members(target, "the target")
        self.regenerates = None if model.regenerates is None else self.shape.condition(model.regenerates)
        for rule in self.shape.compiled_rules:
            try:
                self._compare_rule(rule, trial[None], np.arange(len(trial)))
            except CompiledCodeDiffers as difference:
                notify(difference.notice)
                rule.is_trusted = False
        #: Each reward's rate in the return state.
        self.base = {name: float(reward.rate(self.return_row[None])[0]) for name, reward in self.rewards.items()}

    def _trial(self, stepper: Stepper) -> tuple[Array, Array]:
        """Return the states and the clocks of a short path from the return state, with a fixed seed."""
        paths = np.tile(self.return_row, (1, TRIAL_STEPS + 1, 1))
        clocks = np.ones((1, TRIAL_STEPS + 1))
        stepper.advance(paths, clocks, _trial_generator()[None])
        return paths[0], clocks[0]

    def _repeatable_trial(self, in_python: PythonStepper) -> Array:
        """Return the states of a trial path. A run may go over its path again, so the steps must repeat."""
        path, clocks = self._trial(in_python)
        path_again, clocks_again = self._trial(in_python)
        if not np.array_equal(path, path_again) or not np.array_equal(clocks, clocks_again, equal_nan=True):
            raise InputError(
                "The step function took different steps from the same seed. Draw every random number from its "
                "argument rng, and keep all that changes in the state x."
            )
        in_python.refuse_hidden_fractions(path)
        return path

    def _fastest_stepper(self, in_python: PythonStepper, trial: Array) -> Stepper:
        """Return the compiled step function, unless there is none or it differs from Python on the trial path."""
        stepper = CompiledStepper(in_python, self.return_row)
        if isinstance(stepper.compiled, str):
            self.why_not_compiled = (
                f"Numba cannot compile the step function ({stepper.compiled}), so it runs as Python, far more slowly."
            )
            return in_python
        try:
            stepper.try_out(trial, scattered_generators(_trial_generator(), len(trial)))
        except CompiledCodeDiffers as difference:
            self.why_not_compiled = difference.notice
            return in_python
        return stepper

    def notify_if_slow(self) -> None:
        """Tell the user if the step function runs as Python, and why."""
        if self.why_not_compiled is not None:
            notify(self.why_not_compiled)

    def walk(self, streams: Streams, path: int = 0) -> "StepWalk":
        """Start the lanes of a chunk."""
        return StepWalk(self, streams, SECOND_PATH * path)

    def renamed(self, old_names: Mapping[str, str]) -> "StepSource":
        """Return a source of the same paths, whose rewards are selected and renamed as in `Steps.renamed`."""
        source = copy(self)
        source.rewards = {name: self.rewards[old_name] for name, old_name in old_names.items()}
        source.base = {name: self.base[old_name] for name, old_name in old_names.items()}
        return source

    def is_return(self, states: Array) -> Array:
        """Return which of these states count as the return state."""
        return equal_rows(states, self.return_row) if self.regenerates is None else self.regenerates(states)

    def advance(self, starts: Array, count: int, generators: Array) -> tuple[Array, Array, Array | None]:
        """Take `count` steps from each of the states `starts`. Return the paths, clocks and actions of `Stepper`."""
        paths = np.empty((len(starts), count + 1, starts.shape[1]), starts.dtype)
        paths[:, 0] = starts
        clocks = _unit_times(paths.shape[:2]) if self.model.kind == "dtmc" else np.empty(paths.shape[:2])
        clocks[:, -1] = 1  # No step leaves the last state, but `describe` gives it a row.
        actions = self.stepper.advance(paths, clocks, generators)
        return paths, clocks, actions

    def compare_with_python(self, paths: Array, rows: Array, generator: Array) -> None:
        """Refuse compiled code that differs from Python in these rows of the paths, which are counted end to end."""
        if isinstance(self.stepper, CompiledStepper):
            states = paths.reshape(-1, paths.shape[2])[rows]
            self.stepper.compare(states, scattered_generators(generator, len(rows)))
        for rule in self.shape.compiled_rules:
            self._compare_rule(rule, paths, rows)

    @staticmethod
    def _compare_rule(rule: CompiledRule, paths: Array, rows: Array) -> None:
        lanes, positions = np.divmod(rows, paths.shape[1])
        if rule.on_jumps:
            # No jump leaves the last state of a lane, so the jump into that state is taken instead.
            positions = np.minimum(positions, paths.shape[1] - 2)
            rule.compare(paths[lanes, positions], paths[lanes, positions + 1])
        else:
            rule.compare(paths[lanes, positions])

    def describe(self, paths: Array, durations: Array, actions: Array | None) -> Steps:
        """Return the table of the steps in some lanes' paths.

        The lanes stand end to end, so that row k of the table is the step from state k to state k + 1. The row that
        joins one lane to the next is not a real step, and no block refers to it.
        """
        states = paths.reshape(-1, paths.shape[2])
        before = states[:-1]
        after = states[1:]
        duration = durations.ravel()[:-1]

        rewards = {}
        relative_rates = {}
        for name, reward in self.rewards.items():
            rate = reward.rate(before)
            rewards[name] = RewardArrays(rate, impulses_of(reward, paths, actions))
            relative_rates[name] = rate - self.base[name] if self.base[name] else rate

        destinations = self._destinations(before, after)
        hits = None if self.target is None else self.target(after)
        if hits is not None and self.regenerates is not None:
            self._refuse_cycles_from_target(after[hits & (destinations == RETURN_STATE)])

        steps = Steps(destinations, duration, rewards, relative_rates, hits=hits, origins=before)
        if self.model.kind != "ctmc" or self.real_holding:
            return steps
        # An exponential holding time H with mean m has variance m², and E exp(−γH) = 1 / (1 + γm).
        odds = (self.discount or 0) * duration
        return steps._replace(variance=duration**2, discounts=(1 / (1 + odds), odds / (1 + odds)))

    def _destinations(self, before: Array, after: Array) -> Array:
        """Return the index of the regeneration state that each step enters, or NOT_REGENERATION."""
        # A CTMC that stays where it is has made no jump, so it enters no state.
        has_jumped = ~equal_rows(after, before) if self.model.kind == "ctmc" else None
        returns = self.is_return(after)
        if has_jumped is not None:
            returns &= has_jumped
        destinations = _return_indices(returns)
        if self.using is None:
            return destinations
        enters_other = self.using(after) & ~returns
        if has_jumped is not None:
            enters_other &= has_jumped
        return np.where(enters_other, fingerprints(after), destinations)

    def _refuse_cycles_from_target(self, states: Array) -> None:
        if len(states):
            raise InputError(
                f"A cycle begins in state {show_label(self.shape.label(states[0]))}, which is in the target. "
                "Keep the target apart from the states where `regenerates` is true."
            )


@compiled
def _return_indices(returns: Array) -> Array:
    """Return RETURN_STATE where a mask is true, and NOT_REGENERATION elsewhere. `np.where` is several times slower."""
    indices = np.empty(len(returns), np.int64)
    for step in range(len(returns)):
        indices[step] = RETURN_STATE if returns[step] else NOT_REGENERATION
    return indices


def _unit_times(shape: tuple[int, ...]) -> Array:
    """Return the durations of a DTMC's steps. Nothing alters them, so all blocks share one array of ones."""
    size = math.prod(shape)
    return _ones(size.bit_length())[:size].reshape(shape)


@cache
def _ones(bits: int) -> Array:
    return np.ones(2**bits)


def _trial_generator() -> Array:
    return np.array(saved_generator(np.random.default_rng(0)), np.uint64)


def _state_itself(states: Array) -> Array:
    """The default reward. It is not written as "x", because a program may use that name for something else."""
    return states[:, 0].astype(float)


def impulses_of(reward: StepReward, paths: Array, actions: Array | None) -> Array | None:
    """Return what each step earns at its jump, in the order of `StepSource.describe`, or None if nothing is."""
    if reward.on_jumps is None and not reward.on_actions:
        return None
    lanes, length, width = paths.shape
    impulses = np.zeros((lanes, length))
    if reward.on_jumps is not None:
        before = paths[:, :-1].reshape(-1, width)
        after = paths[:, 1:].reshape(-1, width)
        if actions is None:
            impulses[:, :-1] = reward.on_jumps(before, after).reshape(lanes, -1)
        else:  # A program that is deadlocked waits without jumping.
            is_jump = actions[:, :-1] != NO_JUMP
            impulses[:, :-1][is_jump] = reward.on_jumps(before[is_jump.ravel()], after[is_jump.ravel()])
    in_order = impulses.ravel()[:-1]
    for impulse in reward.on_actions:
        assert actions is not None
        in_order += impulse.of(paths.reshape(-1, width)[:-1], actions.ravel()[:-1])
    return in_order


class StepWalk:
    """The lanes of one chunk. Each has a generator for its moves and, for a CTMC, another for its holding times."""

    def __init__(self, source: StepSource, streams: Streams, first_stream: int) -> None:
        self.source = source
        self.states = np.tile(source.return_row, (LANES, 1))
        self.moves = lane_generators(streams, first_stream + MOVES)
        draws_holding_times = source.model.kind == "ctmc" and source.real_holding
        self.holds = lane_generators(streams, first_stream + HOLDS) if draws_holding_times else None
        has_compiled_code = isinstance(source.stepper, CompiledStepper) or source.shape.compiled_rules
        self.sample = StateSample(source.return_row) if has_compiled_code and is_sampled(streams.chunk) else None
        self.row_numbers = np.arange(0, dtype=np.int32)
        # Each block makes and frees a few megabytes of arrays. The C library on Linux would return that memory to the
        # system every time, and page faults would take a third of the run. It stops once a larger array has been freed.
        np.empty(RETAINED_BYTES, np.uint8)
        if source.regenerates is not None:
            self._run_to_regeneration()

    def _run_to_regeneration(self) -> None:
        """Move each lane to its first regeneration.

        A cycle may begin in many states. The path itself must draw the first of them, or the first cycle would not
        have the same law as the others.
        """
        source = self.source
        lanes = np.arange(LANES)
        taken = 0
        while len(lanes):
            if taken >= source.patience / LANES:
                state = show_label(source.shape.label(self.states[lanes[0]]))
                raise InputError(
                    f"`regenerates` was not true in {taken:,} steps, which ended at state {state}. "
                    "Check the condition, and that the model is stable."
                )
            count = min(max(taken, LANES), MOST_STEPS_AT_ONCE)
            paths, _, _ = self._advance(lanes, count)
            taken += count

            enters = source.is_return(paths[:, 1:].reshape(-1, paths.shape[2])).reshape(len(lanes), count)
            if source.model.kind == "ctmc":
                enters &= (paths[:, 1:] != paths[:, :-1]).any(axis=2)
            has_entered = enters.any(axis=1)
            first_entries = 1 + enters[has_entered].argmax(axis=1)
            self.states[lanes[has_entered]] = paths[has_entered, first_entries]
            lanes = lanes[~has_entered]

    def move_to(self, origin: int | Array) -> None:
        """Put every lane in the state with this row."""
        self.states[:] = origin

    def take(self, lanes: Array, count: int) -> StepBlock:
        """Return the next `count` steps of these lanes."""
        source = self.source
        paths, clocks, actions = self._advance(lanes, count)
        if self.holds is not None:
            draw_holding_times(clocks, lanes, self.holds)
        elif source.model.kind == "ctmc":
            np.reciprocal(clocks, out=clocks)
        steps = source.describe(paths, clocks, actions)

        if self.sample is not None:
            rows = self.sample.rows_of(paths.reshape(-1, paths.shape[2]))
            if len(rows):
                source.compare_with_python(paths, rows, self.moves[lanes[0]])

        first_rows = np.arange(len(lanes)) * (count + 1)
        bounds = np.column_stack([first_rows, first_rows + count])
        row_count = len(steps.destinations)
        if len(self.row_numbers) < row_count:
            self.row_numbers = np.arange(row_count, dtype=np.int32)
        return StepBlock(lanes, bounds, self.row_numbers[:row_count], None, steps)

    def _advance(self, lanes: Array, count: int) -> tuple[Array, Array, Array | None]:
        generators = self.moves[lanes]
        paths, clocks, actions = self.source.advance(self.states[lanes], count, generators)
        self.moves[lanes] = generators
        self.states[lanes] = paths[:, -1]
        return paths, clocks, actions
