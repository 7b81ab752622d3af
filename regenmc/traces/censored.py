"""The mean reward until a target is hit, estimated from runs that may be cut short (censored).

A *stay* is an unbroken time in one state. Let N_ij count the jumps seen from i to j, let N_i be their sum, and let R_i
be all the reward earned in i, including that of unfinished stays. The estimate h solves

    N_i h_i = R_i + Σ_j N_ij h_j,   with h = 0 on the target.

This is the hitting reward of the chain that was observed. For a Markov chain it is consistent however short the runs
are, and for complete runs from one start it equals their mean.

The error of h at the start is a martingale with one term for each stay. A stay in i that earns r and ends with a jump
to j contributes w_i (r + h_j − h_i), and one that is cut short contributes w_i r. Here w is the start's row of the
inverse of the system above. The sum of the squares of these terms estimates the variance.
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
# Powers of the rewards are summed up to this order, which the skewness and the kurtosis need.
ORDER = 4
# A standard error this small, relative to the terms that it comes from, is only rounding.
ROUNDING = 1e-13
# The state of the open stay in a lane that has none.
_NO_OPEN_STAY = -1


class CensoredHitting(NamedTuple):
    """The estimate, and what is needed to judge it.

    Attributes
    ----------
    gamma, xi
        The fitted probability that the target is hit before the start is visited again, and the estimate times that.
    hits, transitions
        The number of hits that bear on this start, and the number of all the steps that were added.
    dead_ends
        The states that can be reached from the start, but from which the data never lead to the target.
    shape
        The higher moments of the error, with which the interval is corrected.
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
    """Sums of the powers of rewards, for each of some sorted `keys`.

    `sums[k, n]` is Σ (r − centres[n])^k over the rewards r with the n-th key. Each centre is the first reward that had
    its key, so that a large constant in the rewards costs no digits.
    """

    def __init__(self, keys: Integers, centres: Floats, sums: Floats) -> None:
        self.keys = keys
        self.centres = centres
        self.sums = sums

    @property
    def counts(self) -> Floats:
        """The number of rewards with each key."""
        return self.sums[0]

    def add(self, keys: Integers, rewards: Floats) -> None:
        """Add some rewards, each under its key."""
        distinct, first_rows, which = np.unique(keys, return_index=True, return_inverse=True)
        positions = np.searchsorted(self.keys, distinct)
        is_new = positions == np.searchsorted(self.keys, distinct, "right")
        if is_new.any():
            self.keys = np.insert(self.keys, positions[is_new], distinct[is_new])
            self.centres = np.insert(self.centres, positions[is_new], rewards[first_rows[is_new]])
            self.sums = np.insert(self.sums, positions[is_new], 0, axis=1)
            positions = np.searchsorted(self.keys, distinct)
        deviations = rewards - self.centres[positions][which]
        powers = np.ones(len(keys))
        for order in range(ORDER + 1):
            self.sums[order, positions] += np.bincount(which, powers, len(positions))
            powers = powers * deviations

    def shifted(self, order: int, shifts: Floats | float) -> Floats:
        """Return Σ (r + shift)^order for each key, by the binomial theorem."""
        gaps = self.centres + shifts
        return np.sum([comb(order, k) * gaps ** (order - k) * self.sums[k] for k in range(order + 1)], axis=0)


class Sojourns:
    """The stays of many runs, summed by the state in which they were spent and by how they ended.

    A stay ends in another state, in the target, or by being cut short. The last two are numbered after the states.
    Each run is a *lane*, whose latest stay remains open until it is seen to end. Memory grows with the pairs of states
    that are seen and with the lanes, but not with the steps.
    """

    def __init__(self, states: int) -> None:
        self._states = states
        self._target = states
        self._cut = states + 1
        self._size = states + 2
        self._ended = _PowerSums(np.empty(0, np.int64), np.empty(0), np.empty((ORDER + 1, 0)))
        self._self_returns = np.zeros(states, np.int64)
        self._steps = 0
        self._open_state = np.empty(0, np.int64)
        self._open_reward = np.empty(0)

    def add(
        self, lane: ArrayLike, origin: ArrayLike, destination: ArrayLike, reward: ArrayLike, hit: ArrayLike, timed: bool
    ) -> None:
        """Add steps that begin outside the target. The steps of each lane must stand together and in order.

        A lane may go on in a later call, and from any state. A step to the same state continues the stay.
        """
        lanes = np.asarray(lane, np.int64)
        if not lanes.size:
            return
        origins = np.asarray(origin, np.int64)
        ends = np.where(np.asarray(hit, bool), self._target, np.asarray(destination, np.int64))
        is_staying = ends == origins
        self._steps += len(lanes)
        if not timed:
            np.add.at(self._self_returns, origins[is_staying], 1)

        # Merge the steps into stays. From here on, each array has an entry for each stay.
        continues_stay = (lanes[1:] == lanes[:-1]) & is_staying[:-1] & (origins[1:] == origins[:-1])
        first_steps = np.flatnonzero(np.append(True, ~continues_stay))
        last_steps = np.append(first_steps[1:], len(lanes)) - 1
        rewards = np.add.reduceat(np.asarray(reward, float), first_steps)
        lanes = lanes[first_steps]
        origins = origins[first_steps]
        ends = np.where(is_staying[last_steps], self._cut, ends[last_steps])
        lane_changes = lanes[1:] != lanes[:-1]

        # The first stay of each lane either continues the one that was left open, or shows that it was cut short.
        self._make_room(int(lanes.max()) + 1)
        first_stays = np.flatnonzero(np.append(True, lane_changes))
        open_states = self._open_state[lanes[first_stays]]
        open_rewards = self._open_reward[lanes[first_stays]]
        is_continued = open_states == origins[first_stays]
        rewards[first_stays[is_continued]] += open_rewards[is_continued]
        was_cut = ~is_continued & (open_states != _NO_OPEN_STAY)
        self._ended.add(self._key(open_states[was_cut], self._cut), open_rewards[was_cut])
        self._open_state[lanes[first_stays]] = _NO_OPEN_STAY

        # The last stay of a lane remains open if it has not ended with a jump.
        is_open = np.append(lane_changes, True) & (ends == self._cut)
        self._open_state[lanes[is_open]] = origins[is_open]
        self._open_reward[lanes[is_open]] = rewards[is_open]
        self._ended.add(self._key(origins, ends)[~is_open], rewards[~is_open])

    def hitting(self, start: int) -> CensoredHitting:
        """Estimate from the state `start`, by the steps so far. A move into a dead end counts as being cut short."""
        from scipy import sparse

        size = self._size
        stays = self._all_stays()
        origins, ends = np.divmod(stays.keys, size)
        jumps = sparse.csr_array((stays.counts, (origins, ends)), shape=(size, size))
        is_reachable = _reached(jumps, start)
        leads_to_target = _reached(jumps.T, self._target)
        dead_ends = np.flatnonzero((is_reachable & ~leads_to_target)[: self._states]).tolist()
        if not leads_to_target[start]:
            return CensoredHitting(None, None, None, 0.0, 0, self._steps, 0, dead_ends)

        # The system is solved on the states that lie on some way from the start to the target.
        live = np.flatnonzero((is_reachable & leads_to_target)[: self._states])
        hits_by_state = np.bincount(origins, stays.counts * (ends == self._target), size)[live]
        moves = jumps[live][:, live]
        system = System(moves.indptr, moves.indices, moves.data, hits_by_state)

        def sum_until_hit(values: Floats) -> Floats:
            """Given the total of some value for each kind of stay, return its mean sum from each state until a hit."""
            solution = np.zeros(size)
            solution[live] = solve_floats(system, np.bincount(origins, values, size)[live])
            return solution

        h = sum_until_hit(stays.shifted(1, 0))
        w = np.zeros(size)
        w[live] = solve_floats(system, live == start, left=True)
        estimate = float(h[start])
        hits = int(hits_by_state.sum())

        # w_i N_i is the mean number of stays in i before the hit, and 1/γ is the mean number of visits to the start.
        is_finished = leads_to_target[ends]
        visits_seen = stays.counts[is_finished & (origins == start)].sum() + self._self_returns[start]
        gamma = min(float(1 / (w[start] * visits_seen)), 1.0)

        changes_of_h = np.where(is_finished, h[ends] - h[origins], 0)
        squared_weights = w[origins] ** 2
        variance = squared_weights @ stays.shifted(2, changes_of_h)
        term_sizes = np.abs(stays.centres) + np.abs(h[ends]) + np.abs(h[origins])
        rounding_level = ROUNDING**2 * (squared_weights @ (stays.counts * term_sizes**2))
        error = None
        shape = None
        if hits > 1 and variance > rounding_level:
            # With one working state and complete runs, this factor gives the usual standard error of a mean.
            error = sqrt(variance * hits / (hits - 1))
            residual_sums = [stays.shifted(order, changes_of_h) for order in range(1, ORDER + 1)]
            weights = w[origins] / sqrt(variance)
            shape = _shape(residual_sums, weights, origins, np.where(is_finished, ends, origins), sum_until_hit)
        return CensoredHitting(estimate, error, estimate * gamma, gamma, hits, self._steps, hits - 1, dead_ends, shape)

    def _all_stays(self) -> _PowerSums:
        """Return the stays that have ended, together with the open ones, which count as cut short."""
        stays = _PowerSums(self._ended.keys, self._ended.centres, self._ended.sums.copy())
        is_open = self._open_state != _NO_OPEN_STAY
        stays.add(self._key(self._open_state[is_open], self._cut), self._open_reward[is_open])
        return stays

    def _key(self, origins: Integers, ends: Integers | int) -> Integers:
        return origins * self._size + ends

    def _make_room(self, lanes: int) -> None:
        held = len(self._open_state)
        if lanes > held:
            more = max(lanes, 2 * held) - held
            self._open_state = np.pad(self._open_state, (0, more), constant_values=_NO_OPEN_STAY)
            self._open_reward = np.pad(self._open_reward, (0, more))


def _shape(
    residual_sums: list[Floats],
    weights: Floats,
    origins: Integers,
    ends: Integers,
    sum_until_hit: Callable[[Floats], Floats],
) -> Shape:
    """Estimate the higher moments of the error from those of its terms u = weight · (r + h_j − h_i).

    Each array has an entry for each kind of stay. `residual_sums` holds the sums of the powers of r + h_j − h_i, and
    the `weights` are scaled so that Σu² = 1. A stay that was cut short is given the end at which it began.
    """
    with np.errstate(all="ignore"):
        first, second, third, fourth = (weights**order * sums for order, sums in enumerate(residual_sums, 1))
        # The terms are uncorrelated but not independent: where a stay ends decides how much variance is still to come.
        variance_to_come = sum_until_hit(second)[ends] * (ends != origins)
        third_moment = np.sum(third + 3 * first * variance_to_come)
        fourth_moment = np.sum(fourth + 6 * second * variance_to_come)
        # The estimate is not linear in the data, because the residuals themselves depend on the estimated h.
        shift_of_h = sum_until_hit(weights * residual_sums[1])
        curvature = -2 * (weights * first) @ (shift_of_h[origins] - shift_of_h[ends])
    return Shape(np.array([third_moment]), np.array([fourth_moment]), np.array([curvature]))


def _reached(graph: "sparray", root: int) -> NDArray[np.bool_]:
    """Return which nodes of a graph can be reached from the root."""
    from scipy.sparse.csgraph import breadth_first_order

    reached = np.zeros(graph.shape[0], bool)
    reached[breadth_first_order(graph, root, return_predecessors=False)] = True
    return reached
