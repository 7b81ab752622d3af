"""The moves of a model whose states are not listed. A state is a row of numbers."""

import numpy as np

from regenmc.rare.moves import Earnings, Moves, Randomness
from regenmc.sampling.unlisted.fingerprints import equal_rows
from regenmc.sampling.unlisted.states import VectorStates
from regenmc.sampling.unlisted.walk import StepReward, StepSource, impulses_of, read_reward
from regenmc.summaries.functionals import REWARD
from regentheory.chains import Array, Label, StepModel, show_label
from regentheory.errors import InputError
from regentheory.typing import RewardLike, StateSet

#: The successors of the paths that take a step together hold about this many numbers in all, at most.
BATCH_NUMBERS = 2**19
#: No more paths than this take a step together, so that their arrays stay in the processor's cache.
LARGEST_BATCH = 2**12
#: A batch has room for at least this many paths, since each one has a fixed cost in Python.
SMALLEST_BATCH = 64
#: Roughly the nanoseconds that a step takes if it runs as Python.
PYTHON_STEP_COST = 15_000.0
#: Compiled code is compared with Python in one batch of steps out of this many, on average.
COMPARISON_INTERVAL = 64
#: A cycle's first state must be found within this many steps, if the model says where it `regenerates`.
LONGEST_LEAD_IN = 2**16


def unlisted_model(
    model: StepModel, state: Label, reward: RewardLike | None, target: StateSet | None
) -> "ProgramModel | StepFunctionModel":
    """Return the model with all its moves if they can be listed, and otherwise with the moves that it draws."""
    if model.language is not None and model.language.most_moves is not None:
        return ProgramModel(model, state, reward, target)
    return StepFunctionModel(model, state, reward, target)


class _UnlistedModel:
    """What the two kinds share: the reward, the event and the return state."""

    times_depend_on_moves = False

    def __init__(self, model: StepModel, shape: VectorStates, state: Label, reward: StepReward) -> None:
        self.shape = shape
        self.reward = reward
        self.start = shape.row(state)[None]
        self.is_ctmc = model.kind == "ctmc"
        self.has_impulses = reward.on_jumps is not None or bool(reward.on_actions)

    def set_target(self, target: StateSet | None) -> None:
        self.target = None if target is None else self.shape.members(target, "the target")
        self.base = float(self.reward.rate(self.start)[0]) if target is None else 0.0

    def starts(self, count: int, random: Randomness) -> Array:
        """See `RareModel`."""
        return np.broadcast_to(self.start, (count, self.start.shape[1]))

    def is_return(self, states: Array) -> Array:
        return equal_rows(states, self.start[0])

    def described(
        self,
        states: Array,
        origins: Array,
        successors: Array,
        probabilities: Array,
        times: Array,
        actions: Array | None,
    ) -> Moves:
        """Return the `Moves` with these successors. `times` has an entry for each state."""
        returns = self.is_return(successors)
        if self.is_ctmc:  # A CTMC that stays where it is has made no jump, so it does not begin a cycle.
            candidates = np.flatnonzero(returns)
            returns[candidates] = (successors[candidates] != states[origins[candidates]]).any(axis=1)

        impulses = None
        if self.has_impulses:
            jumps = np.stack([states.take(origins, axis=0), successors], axis=1)
            in_order = impulses_of(
                self.reward, jumps, None if actions is None else np.stack([actions, actions], axis=1)
            )
            assert in_order is not None
            impulses = in_order[::2]

        if self.target is not None:
            in_event = self.target(successors)
        else:
            in_event = self.reward.rate(successors) != self.base
            if impulses is not None:
                in_event |= impulses != 0
        return Moves(origins, successors, probabilities, in_event, returns, (times, impulses))

    def earnings(self, states: Array, moves: Moves, chosen: Array, random: Randomness) -> Earnings:
        """See `RareModel`."""
        times, impulses = moves.details
        assert times is not None
        return Earnings(
            times, self.reward.rate(states) - self.base, None if impulses is None else impulses.take(chosen)
        )

    def show(self, state: Array) -> str:
        """See `RareModel`."""
        return show_label(self.shape.label(state))


class ProgramModel(_UnlistedModel):
    """A `RareModel` whose program lists the moves out of each state."""

    lists_moves = True

    def __init__(self, model: StepModel, state: Label, reward: RewardLike | None, target: StateSet | None) -> None:
        assert model.language is not None
        assert model.language.most_moves is not None
        self.language = model.language
        shape = VectorStates(model.start, model.language)
        super().__init__(model, shape, state, read_reward(shape, reward))
        self.set_target(target)
        width = self.start.shape[1]
        self.batch = int(np.clip(BATCH_NUMBERS // (width * model.language.most_moves), SMALLEST_BATCH, LARGEST_BATCH))
        self.move_cost = 30.0 + 4 * width

    def moves(self, states: Array, random: Randomness) -> Moves:
        """See `RareModel`."""
        origins, successors, probabilities, actions, rates = self.language.moves(states)
        with np.errstate(divide="ignore"):
            return self.described(states, origins, successors, probabilities, 1 / rates, actions)


class StepFunctionModel(_UnlistedModel):
    """A `RareModel` that knows only the move which its step function draws."""

    lists_moves = False
    batch = LARGEST_BATCH

    def __init__(self, model: StepModel, state: Label, reward: RewardLike | None, target: StateSet | None) -> None:
        self.source = StepSource(model, state, {REWARD: reward}, target=target)
        super().__init__(model, self.source.shape, state, self.source.rewards[REWARD])
        self.target = self.source.target
        self.base = self.source.base[REWARD] if target is None else 0.0
        is_compiled = model.language is None and self.source.why_not_compiled is None
        self.move_cost = 50.0 + 6 * self.start.shape[1] if is_compiled else PYTHON_STEP_COST

    def is_return(self, states: Array) -> Array:
        return self.source.is_return(states)

    def starts(self, count: int, random: Randomness) -> Array:
        """See `RareModel`. If a cycle may begin in many states, a plain path must draw the one for each cycle."""
        starts = super().starts(count, random)
        if self.source.regenerates is None:
            return starts
        starts = starts.copy()
        waiting = np.arange(count)
        for _ in range(LONGEST_LEAD_IN):
            moves = self.moves(starts[waiting], random)
            starts[waiting] = moves.successors
            waiting = waiting[~moves.returns]
            if not len(waiting):
                return starts
        raise InputError(
            f"`regenerates` was not true in {LONGEST_LEAD_IN:,} steps, which ended at state "
            f"{self.show(starts[waiting[0]])}. Check the condition, and that the model is stable."
        )

    def moves(self, states: Array, random: Randomness) -> Moves:
        """See `RareModel`."""
        source = self.source
        count = len(states)
        generators = random.generators(count)
        paths, clocks, actions = source.advance(states, 1, generators)
        if random.rng.random() < 1 / COMPARISON_INTERVAL:
            farthest = int(np.abs(states - self.start).max(axis=1).argmax())
            source.compare_with_python(paths, 2 * np.array([0, farthest]), generators[0])

        times = 1 / clocks[:, 0] if self.is_ctmc else clocks[:, 0].copy()
        successors = np.ascontiguousarray(paths[:, 1])
        step_actions = None if actions is None else actions[:, 0]
        return self.described(states, np.arange(count), successors, np.ones(count), times, step_actions)
