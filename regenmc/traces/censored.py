"""The mean reward until a target, from runs that may be cut short.

With N_ij the jumps seen from i to j, N_i their sum, and R_i all reward earned in i, unfinished stays included,
the estimate solves N_i h_i = R_i + Σ_j N_ij h_j, with h = 0 on the target. For a Markov chain it is consistent
however short the runs are, and for complete runs from one start it is their mean.

Its error is a martingale with one term for each stay: w_i (r + h_j − h_i), or w_i r if the stay was cut.
Here w is the start's row of the inverse of the system.
"""

from collections.abc import Callable
from math import comb, sqrt
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from regenmc.estimators.shapes import Shape
from regentheory.numerics.solvers import System, solve_floats

if TYPE_CHECKING:
    from scipy.sparse import sparray

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
ORDER = 4
# An error this small beside the terms that it comes from is only rounding.
ROUNDING = 1e-13


class CensoredHitting(NamedTuple):
    """`gamma` is the fitted chance that the target comes before a return to the start, and `xi` is estimate·gamma.

    `hits` counts those that bear on this start, and `transitions` all the steps that were added.
    `dead_ends` are the reachable states from which the data never lead to the target.
    """

    estimate: float | None
    standard_error: float | None
    xi: float | None
    gamma: float
    hits: int
    transitions: int
    degrees_of_freedom: int
    dead_ends: list[int]
    shape: Shape | None = None


class _PowerSums:
    """For each key, Σ (r − centre)^k for k up to ORDER. The centre is its first reward, so that digits are kept."""

    def __init__(self, keys: Integers, centres: Floats, sums: Floats) -> None:
        self.keys = keys
        self.centres = centres
        self.sums = sums

    def add(self, keys: Integers, rewards: Floats) -> None:
        distinct, first, which = np.unique(keys, return_index=True, return_inverse=True)
        at = np.searchsorted(self.keys, distinct)
        new = at == np.searchsorted(self.keys, distinct, "right")
        if new.any():
            self.keys = np.insert(self.keys, at[new], distinct[new])
            self.centres = np.insert(self.centres, at[new], rewards[first[new]])
            self.sums = np.insert(self.sums, at[new], 0, axis=1)
            at = np.searchsorted(self.keys, distinct)
        deviations = rewards - self.centres[at][which]
        power = np.ones(len(keys))
        for k in range(ORDER + 1):
            self.sums[k, at] += np.bincount(which, power, len(at))
            power = power * deviations

    def shifted(self, order: int, shifts: Floats | float) -> Floats:
        """Σ (r + shift)^order for each key."""
        gaps = self.centres + shifts
        return np.sum([comb(order, k) * gaps ** (order - k) * self.sums[k] for k in range(order + 1)], axis=0)


class Sojourns:
    """The stays of many runs, summed by where they were and how they ended.

    Memory grows with the pairs of states seen, and by one open stay for each lane, but not with the steps.
    """

    def __init__(self, states: int) -> None:
        self._states = states
        # A stay ends in a state, or in one of these.
        self._target = states
        self._cut = states + 1
        self._ended = _PowerSums(np.empty(0, np.int64), np.empty(0), np.empty((ORDER + 1, 0)))
        self._self_returns = np.zeros(states, np.int64)
        self._steps = 0
        self._open_state = np.empty(0, np.int64)
        self._open_reward = np.empty(0)

    def add(
        self, lane: ArrayLike, origin: ArrayLike, destination: ArrayLike, reward: ArrayLike, hit: ArrayLike, timed: bool
    ) -> None:
        """Take steps from outside the target, in order within each lane, with each lane's steps together.

        A lane may go on in a later call, and from any state. A step to the same state continues the stay.
        """
        lanes, origins, ends = (np.asarray(values, np.int64) for values in (lane, origin, destination))
        if not lanes.size:
            return
        ends = np.where(np.asarray(hit, bool), self._target, ends)
        staying = ends == origins
        self._steps += len(lanes)
        if not timed:
            np.add.at(self._self_returns, origins[staying], 1)

        new_lane = np.append(True, lanes[1:] != lanes[:-1])
        firsts = np.flatnonzero(new_lane | np.append(True, ~staying[:-1] | (origins[1:] != origins[:-1])))
        lasts = np.append(firsts[1:], len(lanes)) - 1
        rewards = np.add.reduceat(np.asarray(reward, float), firsts)
        lanes = lanes[firsts]
        origins = origins[firsts]
        ends = np.where(staying[lasts], self._cut, ends[lasts])

        # Each lane's first stay continues the one left open, or shows that it was cut.
        self._make_room(int(lanes.max()) + 1)
        heads = np.flatnonzero(new_lane[firsts])
        open_states = self._open_state[lanes[heads]]
        open_rewards = self._open_reward[lanes[heads]]
        continued = open_states == origins[heads]
        rewards[heads[continued]] += open_rewards[continued]
        broken = ~continued & (open_states >= 0)
        self._ended.add(self._key(open_states[broken], self._cut), open_rewards[broken])
        self._open_state[lanes[heads]] = -1

        still_open = np.append(new_lane[firsts[1:]], True) & (ends == self._cut)
        self._open_state[lanes[still_open]] = origins[still_open]
        self._open_reward[lanes[still_open]] = rewards[still_open]
        self._ended.add(self._key(origins, ends)[~still_open], rewards[~still_open])

    def hitting(self, start: int) -> CensoredHitting:
        """The estimate from `start`, by the steps so far. A move into a dead end counts as a cut."""
        from scipy import sparse

        stays = _PowerSums(self._ended.keys, self._ended.centres, self._ended.sums.copy())
        is_open = self._open_state >= 0
        stays.add(self._key(self._open_state[is_open], self._cut), self._open_reward[is_open])
        size = self._states + 2
        origins, ends = np.divmod(stays.keys, size)
        jumps = sparse.csr_array((stays.sums[0], (origins, ends)), shape=(size, size))
        reachable = _reached(jumps, start)
        leading = _reached(jumps.T, self._target)
        dead_ends = np.flatnonzero((reachable & ~leading)[: self._states]).tolist()
        if not leading[start]:
            return CensoredHitting(None, None, None, 0.0, 0, self._steps, 0, dead_ends)

        live = np.flatnonzero((reachable & leading)[: self._states])
        finished = leading[ends]
        exits = np.bincount(origins, stays.sums[0] * (ends == self._target), size)[live]
        moves = jumps[live][:, live]
        system = System(moves.indptr, moves.indices, moves.data, exits)
        h = np.zeros(size)
        w = np.zeros(size)
        h[live] = solve_floats(system, np.bincount(origins, stays.shifted(1, 0), size)[live])
        w[live] = solve_floats(system, live == start, left=True)

        # w_i N_i is the mean number of stays in i, so this is the mean number of visits to the start.
        visits = w[start] * (stays.sums[0][finished & (origins == start)].sum() + self._self_returns[start])
        gamma = min(float(1 / visits), 1.0)
        hits = int(exits.sum())
        weights = w[origins] ** 2
        variance = weights @ stays.shifted(2, np.where(finished, h[ends] - h[origins], 0))
        scale = weights @ (stays.sums[0] * (np.abs(stays.centres) + np.abs(h[ends]) + np.abs(h[origins])) ** 2)
        varies = hits > 1 and variance > ROUNDING**2 * scale
        # With one working state and complete runs, this factor gives the usual standard error of a mean.
        error = sqrt(variance * hits / (hits - 1)) if varies else None
        estimate = float(h[start])

        def onward(values: Floats) -> Floats:
            """From each state, the mean sum over the stays to come of what these rows add up."""
            solution = np.zeros(size)
            solution[live] = solve_floats(system, np.bincount(origins, values, size)[live])
            return solution

        shape = None
        if varies:
            residuals = [stays.shifted(k, np.where(finished, h[ends] - h[origins], 0)) for k in range(1, ORDER + 1)]
            shape = _shape(residuals, w[origins] / sqrt(variance), origins, np.where(finished, ends, origins), onward)
        return CensoredHitting(estimate, error, estimate * gamma, gamma, hits, self._steps, hits - 1, dead_ends, shape)

    def _key(self, origins: Integers, ends: Integers | int) -> Integers:
        return origins * (self._states + 2) + ends

    def _make_room(self, lanes: int) -> None:
        if lanes > (size := len(self._open_state)):
            more = max(lanes, 2 * size) - size
            self._open_state = np.pad(self._open_state, (0, more), constant_values=-1)
            self._open_reward = np.pad(self._open_reward, (0, more))


def _shape(
    residuals: list[Floats], weights: Floats, origins: Integers, ends: Integers, onward: Callable[[Floats], Floats]
) -> Shape:
    """From each row's sums of the powers of r + h_j − h_i, whose `weights` make Σu² 1.

    A stay that was cut ends where it began.
    """
    with np.errstate(all="ignore"):
        first, second, third, fourth = (weights**power * part for power, part in enumerate(residuals, 1))
        to_come = onward(second)[ends] * (ends != origins)
        moved = onward(weights * residuals[1])
        curvature = -2 * (weights * first) @ (moved[origins] - moved[ends])
        return Shape(
            *np.array([[np.sum(third + 3 * first * to_come)], [np.sum(fourth + 6 * second * to_come)], [curvature]])
        )


def _reached(graph: "sparray", root: int) -> NDArray[np.bool_]:
    from scipy.sparse.csgraph import breadth_first_order

    reached = np.zeros(graph.shape[0], bool)
    reached[breadth_first_order(graph, root, return_predecessors=False)] = True
    return reached
