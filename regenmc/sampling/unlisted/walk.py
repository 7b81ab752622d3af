"""Paths of a model that is given by its step function."""

import math
from collections.abc import Callable, Hashable, Mapping

import numpy as np

from regenmc.sampling.scratch import scratch
from regenmc.sampling.steps import NOT_REGENERATION, RETURN_STATE, StepBlock, Steps
from regenmc.sampling.streams import HOLDS, LANES, MOVES, SECOND_PATH, Streams
from regenmc.sampling.unlisted.functions import (
    Stepper,
    calls_compiled_code,
    compiled_stepper,
    python_stepper,
    refuse_hidden_cuts,
    surroundings,
)
from regenmc.sampling.unlisted.states import VectorStates, fingerprints
from regentheory.chains import NO_JUMP, Array, Label, Reward, RewardArrays, StepModel, show_label
from regentheory.errors import InputError, notify
from regentheory.typing import RewardLike, StateSet

TRIAL_STEPS = 64
MOST_STEPS_AT_ONCE = 2**16


class StepSource:
    """Samples a `StepModel` from `state`. A regeneration state's index is its fingerprint.

    If the model says where it `regenerates`, all those states count as the return state.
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
        self.model = model
        self.real_holding = real_holding
        self.discount = discount
        self.parameters = np.array(model.parameters, float)
        if np.isnan(self.parameters).any():
            raise InputError("The model has parameters with no value; give numbers for them to simulate it.")
        self.shape = VectorStates(model.start, model.language)
        self.return_row = self.shape.row(state)
        self.rewards = {name: self._parts(reward) for name, reward in rewards.items()}
        self.on_actions = {name: self.shape.action_impulses(reward) for name, reward in rewards.items()}
        self.base = {name: float(rate(self.return_row[None])[0]) for name, (rate, _) in self.rewards.items()}
        self.using = None if using is None else self.shape.members(using, "the set of `using=`")
        self.target = None if target is None else self.shape.members(target, "the target")
        self.regenerates = None if model.regenerates is None else self.shape.condition(model.regenerates)
        self._try_out()
        self.version = surroundings(model.step)
        slow = isinstance(self._compiled(), str) or (model.language is not None and not model.language.is_compiled)
        self.block_steps, self.chunk_steps, self.patience = (2**8, 2**15, 5e5) if slow else (2**11, 2**20, 1e8)

    def _try_out(self) -> None:
        """Python names a fault best. A run goes over its path more than once, so the steps must repeat."""
        if self.model.language is not None:  # a program names its own faults, and its steps do repeat
            self.has_fractions = False
            return
        paths = np.tile(self.return_row, (2, TRIAL_STEPS + 1, 1))
        clocks = np.empty((2, TRIAL_STEPS))
        for path, clock in zip(paths, clocks, strict=True):
            python_stepper(self.model)(path, clock, np.random.default_rng(0), self.parameters)
        if not np.array_equal(paths[0], paths[1]) or not np.array_equal(clocks[0], clocks[1], equal_nan=True):
            raise InputError(
                "The step function took different steps from the same seed. Draw every random number from its "
                "argument rng, and keep all that changes in the state x."
            )
        if not self.model.is_real and calls_compiled_code(self.model.step):
            refuse_hidden_cuts(self.model, paths[0], self.parameters)
        self.has_fractions = bool(np.any(paths[0] != np.floor(paths[0])))

    def notify_if_slow(self) -> None:
        """Say so if the step function runs as Python."""
        if isinstance(reason := self._compiled(), str):
            notify(f"Numba cannot compile the step function ({reason}), so it runs as Python, far more slowly.")

    def _parts(self, reward: RewardLike | None) -> tuple[Callable[..., Array], Callable[..., Array] | None]:
        reward = reward if isinstance(reward, Reward) else Reward(reward)  # type: ignore[arg-type]  # None is the default
        if reward.rate is None and len(self.return_row) > 1:
            names = "".join(f", or {name}" for name in self.shape.reward_names)
            raise InputError(f"The states are vectors, so give a reward with `reward=`, such as sum(x) or x[0]{names}.")
        on_jumps = None if self.shape.names_reward(reward.transition) else reward.transition
        impulse = None if on_jumps is None else self.shape.values(on_jumps, "the reward", "xy")
        if reward.rate is None:  # the state itself, whatever a program means by x
            return lambda states: states[:, 0].astype(float), impulse
        return self.shape.values(reward.rate, "the reward"), impulse

    def _compiled(self) -> Stepper | str | None:
        if self.model.language is not None:  # a program has a loop of its own
            return None
        if not isinstance(self.model.step, Hashable):
            return "it is not a plain function"
        model = self.model
        return compiled_stepper(model.step, model.kind != "dtmc", len(self.parameters) > 0, self.version, model.is_real)

    def is_return(self, states: Array, prints: Array) -> Array:
        """Which of these states begin a cycle."""
        if self.regenerates is not None:
            return self.regenerates(states, prints)
        return prints == fingerprints(self.return_row[None])[0]

    def walk(self, streams: Streams, path: int = 0) -> "StepWalk":
        """Start the lanes of a chunk."""
        fast = self._compiled()
        return StepWalk(
            self, python_stepper(self.model) if isinstance(fast, str) else fast, streams, SECOND_PATH * path
        )

    def describe(self, states: Array, duration: Array, taken: Array, actions: Array) -> Steps:
        """What each step from one row of `states` to the next does, if it is `taken`."""
        before = states[:-1]
        after = states[1:]
        prints = fingerprints(states)
        destinations = np.full(len(after), NOT_REGENERATION)
        if self.using is not None:
            destinations = np.where(self.using(after, prints[1:]), prints[1:], destinations)
        destinations[self.is_return(after, prints[1:])] = RETURN_STATE
        if self.model.kind == "ctmc":
            destinations[prints[1:] == prints[:-1]] = NOT_REGENERATION
        rewards = {}
        relative = {}
        for name, (rate, impulse) in self.rewards.items():
            values = rate(before)
            impulses = np.zeros(len(after))
            if impulse is not None:
                jumps = taken & (actions != NO_JUMP)
                impulses[jumps] = impulse(before[jumps], after[jumps])
            for part in self.on_actions[name]:
                impulses += part.of(before, actions)
            rewards[name] = RewardArrays(values, impulses)
            relative[name] = values - self.base[name]
        steps = Steps(
            destinations,
            duration,
            rewards,
            relative,
            hits=self.target and self.target(after, prints[1:]),
            origins=before,
        )
        if self.regenerates is not None and steps.hits is not None:
            for row in np.flatnonzero(steps.hits & (destinations == RETURN_STATE))[:1]:
                raise InputError(
                    f"A cycle begins in state {show_label(self.shape.label(after[row]))}, which is in the target. "
                    "Keep the target apart from the states where `regenerates` is true."
                )
        if self.model.kind != "ctmc" or self.real_holding:
            return steps
        odds = (self.discount or 0) * duration
        return steps._replace(variance=duration**2, discounts=(1 / (1 + odds), odds / (1 + odds)))


class StepWalk:
    """The lanes run one after another, each with a generator of its own."""

    def __init__(self, source: StepSource, stepper: Stepper | None, streams: Streams, first_stream: int) -> None:
        self.source = source
        self.stepper = stepper
        self.states = np.tile(source.return_row, (LANES, 1))
        self.moves = [streams.generator(first_stream + MOVES + lane) for lane in range(LANES)]
        drawn = source.model.kind == "ctmc" and source.real_holding
        self.holds = [streams.generator(first_stream + HOLDS + lane) for lane in range(LANES)] if drawn else []
        if source.regenerates is not None:
            for lane in range(LANES):
                self._run_to_regeneration(lane)

    def _run_to_regeneration(self, lane: int) -> None:
        """A cycle may begin in many states. So that the first is like the others, the path itself draws one."""
        source = self.source
        taken = 0
        while taken < source.patience / LANES:
            count = min(max(taken, LANES), MOST_STEPS_AT_ONCE)
            path = np.tile(self.states[lane], (count + 1, 1))
            clock = np.ones(count)
            self._advance(path, clock, np.zeros(count, np.int32), self.moves[lane])
            self._check(path, clock)
            prints = fingerprints(path)
            entered = source.is_return(path[1:], prints[1:])
            if source.model.kind == "ctmc":
                entered &= prints[1:] != prints[:-1]
            if entered.any():
                self.states[lane] = path[1 + np.argmax(entered)]
                return
            self.states[lane] = path[-1]
            taken = taken + count
        raise InputError(
            f"`regenerates` was not true in {taken:,} steps, which ended at state "
            f"{show_label(source.shape.label(self.states[lane]))}. Check the condition, and that the model is stable."
        )

    def move_to(self, origin: int | Array) -> None:
        """Put every lane in the state with this row."""
        self.states[:] = origin

    def take(self, lanes: Array, count: int) -> StepBlock:
        """The next `count` steps of these lanes. Their `origins` are good until this thread takes more."""
        source = self.source
        shape = (len(lanes), count + 1, len(source.return_row))
        dtype = source.return_row.dtype
        paths = scratch(f"paths_{dtype}", math.prod(shape), dtype).reshape(shape)
        clocks = np.ones((len(lanes), count + 1))
        actions = np.zeros(clocks.shape, np.int32)
        for lane, path, clock, done in zip(lanes, paths, clocks[:, :-1], actions, strict=True):
            path[0] = self.states[lane]
            self._advance(path, clock, done, self.moves[lane])
            self.states[lane] = path[-1]
            self._check(path, clock)
            if source.model.kind == "ctmc":
                clock[:] = (self.holds[lane].standard_exponential(count) if self.holds else 1) / clock
        taken = np.ones(clocks.shape, bool)
        taken[:, -1] = False  # the lanes stand end to end, and no step joins them
        steps = source.describe(
            paths.reshape(-1, paths.shape[2]), clocks.ravel()[:-1], taken.ravel()[:-1], actions.ravel()[:-1]
        )
        bounds = np.arange(len(lanes))[:, None] * (count + 1) + (0, count)
        return StepBlock(lanes, bounds, np.arange(len(steps.destinations), dtype=np.int32), None, steps)

    def _advance(self, path: Array, clock: Array, actions: Array, rng: np.random.Generator) -> None:
        if (language := self.source.model.language) is not None:
            language.advance(path, clock, actions, rng)
            return
        assert self.stepper is not None
        before = rng.bit_generator.state
        try:
            self.stepper(path, clock, rng, self.source.parameters)
        except InputError:
            raise
        except Exception as error:
            rng.bit_generator.state = before  # the same steps in Python name the state
            python_stepper(self.source.model)(path, clock, rng, self.source.parameters)
            raise InputError(f"The compiled step function raised {error!r}. Mend it, and try again.") from error

    def _check(self, path: Array, clock: Array) -> None:
        if self.source.model.is_real and not np.isfinite(path).all():
            step = int(np.argmin(np.isfinite(path).all(axis=1)))
            before, after = (show_label(tuple(path[k].tolist())) for k in (step - 1, step))
            raise InputError(f"The step function went from state {before} to {after}. Check that the model is stable.")
        is_rate = self.source.model.kind == "ctmc"
        valid = np.isfinite(clock) & (clock > 0 if is_rate else clock >= 0)
        if not valid.all():
            step = int(np.argmin(valid))
            raise InputError(
                f"The step function gave the {'rate' if is_rate else 'time'} {clock[step]} at state "
                f"{show_label(self.source.shape.label(path[step]))}; it must be positive and finite."
            )
