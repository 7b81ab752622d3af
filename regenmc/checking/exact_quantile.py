"""The exact quantile of a reward's rate under a listed chain's stationary law, and of its hitting times."""

from fractions import Fraction

import numpy as np
from scipy import sparse

import regentheory as rt
from regentheory.chains import Array, Chain, Label, floats, given_number, state_set, to_float
from regentheory.errors import InputError, notify
from regentheory.readers import reward_arrays
from regentheory.typing import RewardLike, StateSet

MOST_STATES, MOST_SQUARES = 250, 200
SHORTEST = 2.0**-56  # of the least time in which a hit has the chance p
TOO_CLOSE = 1e-9  # relative to the nearer tail; floats do not tell such a value of F from p


def exact_quantile(chain: Chain, reward: RewardLike | None, probability: object) -> float:
    """The least y with F(y) ≥ p. Where F comes too close to p for floats, fractions decide."""
    values, which = np.unique(floats(reward_arrays(chain, reward, quiet=True).rate), return_inverse=True)
    given = given_number(probability, "`quantile=`")
    weights = np.bincount(which, floats(rt.stationary(chain)))
    p = to_float(given)
    rest = to_float(1 - given)
    # F − p, from whichever tail keeps its digits.
    gaps = np.cumsum(weights) - p if p <= rest else rest - np.append(np.cumsum(weights[:0:-1])[::-1], 0)
    close = np.flatnonzero((np.abs(gaps) <= TOO_CLOSE * min(p, rest)) & (weights > 0))
    if len(close):
        gaps[close] = _signs(chain, which, close, Fraction(str(given)))
    found = int(np.argmax((gaps >= 0) & (weights > 0)))
    if found in close:
        notify(
            f"F({values[found]:g}) is {p:g}, or all but so. However long a run is, its estimate may then be this "
            "value or the next, and its interval holds both."
        )
    return float(values[found])


def _signs(chain: Chain, which: Array, close: Array, probability: Fraction) -> list[int]:
    try:
        law = rt.stationary(chain, arithmetic="rational")
    except InputError:
        raise InputError(
            f"The distribution function comes too close to {float(probability):g} to tell the exact quantile. "
            "Change `quantile=` a little, or give it with `value=`."
        ) from None
    totals = [sum(law[which <= level]) for level in close]
    return [(total > probability) - (total < probability) for total in totals]


def exact_hitting_quantile(
    chain: Chain, reward: RewardLike | None, state: Label, target: StateSet, probability: object
) -> float:
    """The quantile of the reward until the target, digit by binary digit, from the squares of a short step.

    Each square has its diagonal from the rest of its row, so that a rare hit keeps its digits.
    """
    earned = reward_arrays(chain, reward, quiet=True)
    goal = state_set(chain, target)
    rates = floats(earned.rate)[~goal]
    p = to_float(given_number(probability, "`quantile=`"))
    is_clock = rates.min() > 0 and (chain.kind == "ctmc" or (chain.kind == "dtmc" and np.ptp(rates) == 0))
    if not is_clock or (earned.impulse is not None and floats(earned.impulse).any()) or len(rates) > MOST_STATES:
        raise InputError(
            "An exact quantile of a hitting time is known for a DTMC's steps, or a CTMC's positive rates of reward, "
            f"on at most {MOST_STATES} states. Give this one with `value=`."
        )
    rows = sparse.csr_array((floats(chain.weights), chain.indices, chain.indptr), shape=(len(chain),) * 2)[~goal]
    moves = np.zeros((len(rates) + 1,) * 2)
    step = float(rates[0])
    moves[:-1] = np.column_stack([rows[:, ~goal].toarray(), rows[:, goal].sum(axis=1)])
    if chain.kind == "ctmc":  # the reward becomes the clock
        moves[:-1] /= rates[:, None]
        step = SHORTEST * p / moves.sum(axis=1).max()
        moves *= step
    powers = [_stochastic(moves)]
    start = int((~goal)[: chain.states.index(state)].sum())
    wanted = p * (1 - 2.0**-46)  # so that rounding does not carry a DTMC past a jump at p
    while powers[-1][start, -1] < wanted:
        if len(powers) > MOST_SQUARES:
            raise InputError("The target is hit too seldom for an exact quantile; give it with `value=`.")
        powers.append(_stochastic(powers[-1] @ powers[-1]))
    law = np.eye(len(moves))[start]
    steps = 0
    for exponent, power in reversed(list(enumerate(powers))):
        if (later := law @ power)[-1] < wanted:
            law = later
            steps = steps + 2**exponent
    return (steps + 1) * step


def _stochastic(matrix: Array) -> Array:
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, np.maximum(1 - matrix.sum(axis=1), 0))
    return matrix
