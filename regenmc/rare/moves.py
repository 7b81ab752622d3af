"""The one form in which the sampler sees every kind of model: the moves out of many states at once.

A listed chain and a program give all their moves, so the sampler can tilt its choice among them. A step function hides
its moves, so it gives only the one that it drew, with the probability 1. The sampler can then only split the paths.
"""

from typing import NamedTuple, Protocol

import numpy as np

from regenmc.sampling.streams import MOVES, Streams
from regentheory.chains import Array
from regentheory.numerics.compiler.local_values import GENERATOR_WORDS, HAS_SPARE, INCREMENT_LOW


class Moves(NamedTuple):
    """The moves out of some states. Each array has an entry for each move, and each state's moves are consecutive."""

    #: The position, among the given states, of the state that the move leaves.
    origins: Array
    successors: Array
    probabilities: Array
    #: Whether the move enters the target or, if there is none, earns the rare reward or enters a state that does.
    in_event: Array
    #: Whether the move ends the cycle by entering the return state.
    returns: Array
    #: What the model needs, besides the chosen moves, to say what they earn.
    details: tuple[Array | None, ...]
    #: The probabilities with which the moves are to be sampled, if the user has chosen them.
    sampling_probabilities: Array | None = None


class Earnings(NamedTuple):
    """What each path earns in one step."""

    #: The time in the state, which in a CTMC is its mean. It is infinite if the path can never move on.
    durations: Array
    #: The reward's rate in the state, less the model's `base`.
    rates: Array
    impulses: Array | None


class Randomness:
    """The random numbers of one chunk."""

    def __init__(self, streams: Streams) -> None:
        self.rng = streams.generator(MOVES)
        self._generators = np.empty((0, GENERATOR_WORDS), np.uint64)

    def generators(self, count: int) -> Array:
        """Return `count` PCG64 generators for a step function. Their random increments give them distinct streams."""
        if count > len(self._generators):
            self._generators = self.rng.integers(2**64, size=(2 * count, GENERATOR_WORDS), dtype=np.uint64)
            self._generators[:, INCREMENT_LOW] |= np.uint64(1)
            self._generators[:, HAS_SPARE:] = 0
        return self._generators[:count]


class RareModel(Protocol):
    """A model with its return state, its reward and its rare event."""

    #: An array that holds the return state alone.
    start: Array
    #: The reward's rate in the return state if the long-run mean is wanted, and otherwise 0.
    base: float
    #: Whether `moves` gives every move, and not just one that was drawn.
    lists_moves: bool
    #: Whether holding times are exponential, and are given by their means.
    is_ctmc: bool
    #: Whether the time in a state depends on the move that is chosen.
    times_depend_on_moves: bool
    #: The most paths that take a step together.
    batch: int
    #: Roughly the nanoseconds that a move takes. Budgets are counted in these, so that no result depends on a clock.
    move_cost: float

    def starts(self, count: int, random: Randomness) -> Array:
        """Return the states in which `count` cycles begin."""

    def moves(self, states: Array, random: Randomness) -> Moves:
        """Return the moves out of these states."""

    def earnings(self, states: Array, moves: Moves, chosen: Array, random: Randomness) -> Earnings:
        """Return what each state's path earns, given the position of its move."""

    def show(self, state: Array) -> str:
        """Return a state as a message shows it."""
