"""Follow the weighted paths of many cycles, by importance sampling with a weight window.

Every path has a weight w, which starts at 1. With the importance function H, one step is this:

1. *Tilt.* From x, take the move to y with a probability proportional to p(x, y) H(y). Multiply w by the true
   probability over the one that was used.
2. *Split.* If wH(y) is above 2, replace the path by n = ⌊wH⌋ copies, each of weight w/n.
3. *Roulette.* If wH(y) is below 1/2, let the path survive with the probability wH, and divide w by that.

Each part keeps the expected weight of every future, so a poor H costs time but causes no bias. The same holds if a
split is left out, which is how the memory and the time are bounded.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from regenmc.rare.levels import ImportanceFunction
from regenmc.rare.moves import Earnings, Moves, Randomness, RareModel
from regenmc.sampling.unlisted.walk import RETAINED_BYTES
from regentheory.chains import Array
from regentheory.errors import InputError
from regentheory.numerics.compiler.compiling import compiled

#: A path is split if its weight times its importance is above this, and plays roulette if it is below the reciprocal.
WINDOW = 2.0
#: The paths that are alive at one time take at most about this many bytes.
MOST_BYTES = 2**26
#: A path is made only if the budget has this many steps left for it, and for each of the other paths.
LEAST_STEPS_OF_COPY = 16
#: The cycles are given up if their paths take this many rounds of steps in which none of them ends or begins.
LONGEST_WAIT = 100_000
#: They are also given up if they take this much work, in nominal nanoseconds, after splitting has been stopped.
MOST_WORK_WITHOUT_SPLITTING = 2e10

# The next three are rough costs in nanoseconds. See `RareModel.move_cost`.
#: The cost of a step, apart from its moves.
STEP_COST = 60.0
#: The cost of finding a move's bin on one level.
LEVEL_COST = 15.0
#: The fixed cost in Python of one round of steps, and half as much again for every five levels.
ROUND_COST = 100_000.0


class Paths(NamedTuple):
    """Some paths. Every array has a row for each of them."""

    states: Array
    weights: Array
    #: The group of cycles to which each path's earnings are added.
    groups: Array
    #: What each observer remembers of the path's past. A copy of a path inherits this.
    memories: tuple[Array, ...]

    def at(self, rows: Array) -> "Paths":
        """Return copies of the paths in these rows."""
        memories = tuple(memory.take(rows, axis=0) for memory in self.memories)
        return Paths(self.states.take(rows, axis=0), self.weights.take(rows), self.groups.take(rows), memories)

    def part(self, first: int, stop: int) -> "Paths":
        """Return a range of the paths."""
        memories = tuple(memory[first:stop] for memory in self.memories)
        return Paths(self.states[first:stop], self.weights[first:stop], self.groups[first:stop], memories)

    def joined(self, other: "Paths") -> "Paths":
        """Return these paths, followed by the others."""
        states, weights, groups = (np.concatenate(pair) for pair in zip(self[:3], other[:3], strict=True))
        memories = tuple(np.concatenate(pair) for pair in zip(self.memories, other.memories, strict=True))
        return Paths(states, weights, groups, memories)


class Step(NamedTuple):
    """One step of some paths, as an observer sees it. Each array has an entry for each path."""

    groups: Array
    #: The weight while the path is in its state, and the weight once it has moved.
    weights_before: Array
    weights_after: Array
    #: The likelihood ratio of the move, and the discount over the time in the state. Both are part of `weights_after`.
    ratios: Array
    discounts: Array | None
    earnings: Earnings
    #: Whether the move is in the event.
    in_event: Array
    #: The position of the path's move among all the `moves`, whose `bins` on each level are given too.
    chosen: Array
    moves: Moves
    bins: list[Array]


class Observer(Protocol):
    """Adds up something over the steps of the paths."""

    def new_memory(self, count: int) -> Array:
        """Return what is remembered of `count` paths at the start of their cycles."""

    def observe(self, step: Step, memory: Array) -> None:
        """Take note of a step, and update the paths' memory in place."""


@dataclass
class Effort:
    """What some cycles have cost."""

    steps: int = 0
    #: The number of times that a batch of paths took a step together.
    rounds: int = 0
    #: The nominal nanoseconds of the steps, and of the rounds' fixed costs.
    step_work: float = 0.0
    round_work: float = 0.0
    #: Whether splitting had to be stopped, because the cycles were about to take more steps than were allowed.
    overran: bool = False

    @property
    def work(self) -> float:
        """The nominal nanoseconds in all."""
        return self.step_work + self.round_work


@dataclass(frozen=True, eq=False)
class Sampler:
    """A model, and the way in which its cycles are sampled."""

    model: RareModel
    importance: ImportanceFunction
    #: Whether a path ends when it meets the event.
    stops_at_event: bool
    #: The weights decay at this rate in time, so that paths which are too slow for a mission get little effort.
    discount_rate: float = 0.0

    def follow(
        self,
        groups: Array,
        observers: Sequence[Observer],
        random: Randomness,
        most_steps: float,
        check_stop: Callable[[], None] = lambda: None,
    ) -> Effort:
        """Follow one cycle for each entry of `groups` to its end. Splitting stops as the steps near `most_steps`."""
        population = _Population(self.model, groups, observers, random)
        np.empty(RETAINED_BYTES, np.uint8)  # This spares the page faults that `StepWalk` describes.
        effort = Effort()
        level_count = len(self.importance.levels)
        move_cost = self.model.move_cost + LEVEL_COST * level_count
        work_limit = math.inf
        rounds_waited = 0

        paths = population.next_batch(None)
        while len(paths.weights):
            check_stop()
            step, importances = self._step(paths, random)
            for observer, memory in zip(observers, paths.memories, strict=True):
                observer.observe(step, memory)

            effort.steps += len(paths.weights)
            effort.rounds += 1
            effort.step_work += STEP_COST * len(paths.weights) + move_cost * len(step.moves.origins)
            effort.round_work += ROUND_COST * (1 + level_count / 10)
            most_paths = (most_steps - effort.steps) / LEAST_STEPS_OF_COPY
            if most_paths < population.count(paths) and not effort.overran:
                effort.overran = True
                work_limit = effort.work + MOST_WORK_WITHOUT_SPLITTING

            ends = step.moves.returns.take(step.chosen)
            if self.stops_at_event:
                ends |= step.in_event
            rounds_waited = 0 if ends.any() else rounds_waited + 1
            if rounds_waited > LONGEST_WAIT or effort.work > work_limit:
                raise self._endless(paths.states[0])

            room = int(min(population.capacity, most_paths)) - population.count(paths)
            paths = population.next_batch(self._survivors(paths, step, importances, ends, room, random))
        return effort

    def plain_step(self, states: Array, random: Randomness) -> Array:
        """Return the states that follow these under the model's own law."""
        moves = self.model.moves(states, random)
        chosen, _ = _choose(moves.origins, moves.probabilities, moves.probabilities, random.rng.random(len(states)))
        return moves.successors.take(chosen, axis=0)

    def _step(self, paths: Paths, random: Randomness) -> tuple[Step, Array]:
        """Choose a move for each path. Return the step, and the importance of the state that each path enters."""
        count = len(paths.weights)
        moves = self.model.moves(paths.states, random)
        importances, bins = self.importance(moves)
        if len(moves.origins) == count:
            chosen = moves.origins
            ratios = np.ones(count)
        else:
            preferences = moves.sampling_probabilities
            if preferences is None:
                preferences = moves.probabilities * importances
            chosen, ratios = _choose(moves.origins, moves.probabilities, preferences, random.rng.random(count))
        weights = paths.weights * ratios

        earnings = self.model.earnings(paths.states, moves, chosen, random)
        discounts = None
        if self.discount_rate:
            exponents = self.discount_rate * earnings.durations
            discounts = 1 / (1 + exponents) if self.model.is_ctmc else np.exp(-exponents)
            weights *= discounts
        elif earnings.durations.max() == math.inf:
            state = self.model.show(paths.states[earnings.durations.argmax()])
            remedy = "Add that state to the target." if self.stops_at_event else "Make it start again when it ends."
            raise InputError(f"The model can end in state {state}, so its cycles may never end. {remedy}")

        in_event = moves.in_event.take(chosen)
        step = Step(paths.groups, paths.weights, weights, ratios, discounts, earnings, in_event, chosen, moves, bins)
        return step, importances.take(chosen)

    def _survivors(
        self, paths: Paths, step: Step, importances: Array, ends: Array, room: int, random: Randomness
    ) -> Paths:
        """Return the paths after the step, once they have been split and have played roulette."""
        weights = step.weights_after.copy()
        if step.moves.sampling_probabilities is None:
            rows = _apply_window(weights, importances, ends, random.rng.random(len(weights)), room)
        else:  # The user has chosen the change of measure, and gets it unaltered.
            rows = np.flatnonzero(~ends & (weights > 0))
        survivors = Paths(step.chosen, weights, paths.groups, paths.memories).at(rows)
        return survivors._replace(states=step.moves.successors.take(survivors.states, axis=0))

    def _endless(self, state: Array) -> InputError:
        return InputError(
            f"Some paths do not come back to state {self.model.show(self.model.start[0])}, and one is now at "
            f"{self.model.show(state)}. Check that the model is stable and has no trap, or name a `state=` that is "
            "visited often."
        )


class _Population:
    """The paths that wait for their turn, and the cycles that have not yet begun."""

    def __init__(self, model: RareModel, groups: Array, observers: Sequence[Observer], random: Randomness) -> None:
        self.batch = model.batch
        self.groups = groups
        self.observers = observers
        self.starts = model.starts(len(groups), random)
        self.begun = 0
        # The newest paths go first, so a family dies out before the next one grows.
        self.waiting: list[Paths] = []
        self.waiting_count = 0
        example = self._begin(0)
        arrays = (example.states, example.weights, example.groups, *example.memories)
        path_bytes = sum(array.itemsize * math.prod(array.shape[1:]) for array in arrays)
        self.capacity = max(2 * self.batch, MOST_BYTES // path_bytes)

    def count(self, batch: Paths) -> int:
        """Return the number of paths that are alive, with those of the present batch."""
        return self.waiting_count + len(batch.weights)

    def next_batch(self, survivors: Paths | None) -> Paths:
        """Return the paths that take the next step, which are none once all cycles have ended."""
        paths = self._begin(0) if survivors is None else survivors
        # Topping up costs a copy, so it is done only when the batch is half empty.
        while 2 * len(paths.weights) <= self.batch and (self.waiting or self.begun < len(self.groups)):
            if self.waiting:
                further = self.waiting.pop()
                self.waiting_count -= len(further.weights)
            else:
                further = self._begin(self.batch - len(paths.weights))
            paths = paths.joined(further)

        count = len(paths.weights)
        if count <= 2 * self.batch:
            return paths
        for first in range(self.batch, count, self.batch):
            # A copy, unlike a view, does not keep the whole of a large array in memory.
            self.waiting.append(paths.at(np.arange(first, min(count, first + self.batch))))
        self.waiting_count += count - self.batch
        return paths.part(0, self.batch)

    def _begin(self, most: int) -> Paths:
        cycles = slice(self.begun, self.begun + most)
        groups = self.groups[cycles]
        count = len(groups)
        self.begun += count
        memories = tuple(observer.new_memory(count) for observer in self.observers)
        return Paths(np.array(self.starts[cycles], order="C"), np.ones(count), groups, memories)


@compiled
def _choose(origins: Array, probabilities: Array, preferences: Array, uniforms: Array) -> tuple[Array, Array]:
    """Draw a move for each path in proportion to `preferences`. Return its position, and its likelihood ratio.

    The first three arrays have an entry for each move, and each path's moves are consecutive.
    """
    chosen = np.empty(len(uniforms), np.int64)
    ratios = np.empty(len(uniforms))
    first = 0
    for path in range(len(uniforms)):
        stop = first
        total = 0.0
        while stop < len(origins) and origins[stop] == path:
            total += preferences[stop]
            stop += 1

        # The running sum repeats the additions above, so it ends at `total`, which is more than the threshold.
        threshold = uniforms[path] * total
        move = first
        running_sum = preferences[move]
        while running_sum <= threshold and move < stop - 1:
            move += 1
            running_sum += preferences[move]
        chosen[path] = move
        ratios[path] = probabilities[move] * total / preferences[move]
        first = stop
    return chosen, ratios


@compiled
def _apply_window(weights: Array, importances: Array, ends: Array, uniforms: Array, room: int) -> Array:
    """Split the heavy paths and let the light ones play roulette. Return each path's row once for each of its copies.

    The `weights` are changed in place. Splitting adds at most `room` paths.
    """
    copies = np.ones(len(weights), np.int64)
    for path in range(len(weights)):
        size = weights[path] * importances[path]
        if ends[path]:
            copies[path] = 0
        elif size > WINDOW and room > 0:
            copies[path] = int(min(size, room + 1))
            room -= copies[path] - 1
            weights[path] /= copies[path]
        elif size < 1 / WINDOW:
            copies[path] = uniforms[path] < size
            weights[path] = 1 / importances[path]

    rows = np.empty(copies.sum(), np.int64)
    filled = 0
    for path in range(len(weights)):
        for _ in range(copies[path]):
            rows[filled] = path
            filled += 1
    return rows
