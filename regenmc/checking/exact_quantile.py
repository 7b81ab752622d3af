"""The exact quantile of a reward's rate under a listed chain's stationary law, and of its hitting times."""

from fractions import Fraction

import numpy as np
from scipy import sparse

import regentheory as rt
from regentheory.chains import Array, Chain, Label, floats, given_number, state_set, to_float
from regentheory.errors import InputError, notify
from regentheory.readers import reward_arrays
from regentheory.typing import RewardLike, StateSet

# The quantile of a hitting time takes powers of a dense matrix, which may have at most this many states.
MOST_STATES = 250
# That matrix is squared at most this many times.
MOST_SQUARINGS = 200
# A CTMC's time is cut into steps, each of which is this share of the least time in which a hit could have chance p.
STEP_SHARE = 2.0**-56
# A hitting probability counts as having reached p if it is within this share of p. Rounding could otherwise carry a
# DTMC past a jump that lies exactly at p.
JUMP_TOLERANCE = 2.0**-46
# Floats cannot tell F(y) from p if the two differ by less than this share of the nearer tail.
TOO_CLOSE = 1e-9


def exact_quantile(chain: Chain, reward: RewardLike | None, probability: object) -> float:
    """Return the least y with F(y) ≥ p, where F is the stationary distribution function of the reward's rate."""
    rates = floats(reward_arrays(chain, reward, quiet=True).rate)
    values, value_of_state = np.unique(rates, return_inverse=True)
    given = given_number(probability, "`quantile=`")
    masses = np.bincount(value_of_state, floats(rt.stationary(chain)))

    # F(y) − p is computed from whichever tail is smaller, so that it keeps its digits.
    p = to_float(given)
    upper_tail = to_float(1 - given)
    if p <= upper_tail:
        excess = np.cumsum(masses) - p
    else:
        mass_above = np.append(np.cumsum(masses[:0:-1])[::-1], 0)
        excess = upper_tail - mass_above

    close = np.flatnonzero((np.abs(excess) <= TOO_CLOSE * min(p, upper_tail)) & (masses > 0))
    if len(close):
        excess[close] = _exact_signs(chain, value_of_state, close, Fraction(str(given)))
    first = int(np.argmax((excess >= 0) & (masses > 0)))
    if first in close:
        notify(
            f"F({values[first]:g}) is {p:g}, or all but so. However long a run is, its estimate may then be this "
            "value or the next, and its interval holds both."
        )
    return float(values[first])


def _exact_signs(chain: Chain, value_of_state: Array, positions: Array, probability: Fraction) -> list[int]:
    """Return the sign of F(y) − p, computed in fractions, for the values y at these positions."""
    try:
        stationary = rt.stationary(chain, arithmetic="rational")
    except InputError:
        raise InputError(
            f"The distribution function comes too close to {float(probability):g} to tell the exact quantile. "
            "Change `quantile=` a little, or give it with `value=`."
        ) from None
    cumulative = [sum(stationary[value_of_state <= position]) for position in positions]
    return [(total > probability) - (total < probability) for total in cumulative]


def exact_hitting_quantile(
    chain: Chain, reward: RewardLike | None, state: Label, target: StateSet, probability: object
) -> float:
    """Return the p-quantile of the reward that is earned until the target is hit.

    Let P be the transition matrix over one short step, with the target made absorbing. We square it until a hit has
    probability p. The powers P, P², P⁴, ... then give the number of steps to the quantile, one binary digit at a time.
    """
    is_target = state_set(chain, target)
    p = to_float(given_number(probability, "`quantile=`"))
    one_step, reward_per_step = _one_step(chain, reward, is_target, p)
    start = int((~is_target)[: chain.states.index(state)].sum())
    wanted = p * (1 - JUMP_TOLERANCE)

    powers = [one_step]
    while powers[-1][start, -1] < wanted:
        if len(powers) > MOST_SQUARINGS:
            raise InputError("The target is hit too seldom for an exact quantile; give it with `value=`.")
        powers.append(_made_stochastic(powers[-1] @ powers[-1]))

    # Find the most steps after which the probability of a hit is still below p.
    distribution = np.eye(len(one_step))[start]
    steps = 0
    for exponent in reversed(range(len(powers))):
        later = distribution @ powers[exponent]
        if later[-1] < wanted:
            distribution = later
            steps += 2**exponent
    return (steps + 1) * reward_per_step


def _one_step(chain: Chain, reward: RewardLike | None, is_target: Array, p: float) -> tuple[Array, float]:
    """Return the transition matrix over a step that earns a fixed reward, and that reward.

    The matrix has the states outside the target in order, and then one absorbing state for the whole target.
    """
    earned = reward_arrays(chain, reward, quiet=True)
    rates = floats(earned.rate)[~is_target]
    has_impulses = earned.impulse is not None and floats(earned.impulse).any()
    has_equal_steps = chain.kind == "dtmc" and np.ptp(rates) == 0
    can_serve_as_clock = rates.min() > 0 and not has_impulses and (chain.kind == "ctmc" or has_equal_steps)
    if not can_serve_as_clock or len(rates) > MOST_STATES:
        raise InputError(
            "An exact quantile of a hitting time is known for a DTMC's steps, or a CTMC's positive rates of reward, "
            f"on at most {MOST_STATES} states. Give this one with `value=`."
        )

    weights = sparse.csr_array((floats(chain.weights), chain.indices, chain.indptr), shape=(len(chain), len(chain)))
    from_outside = weights[~is_target]
    matrix = np.zeros((len(rates) + 1, len(rates) + 1))
    matrix[:-1] = np.column_stack([from_outside[:, ~is_target].toarray(), from_outside[:, is_target].sum(axis=1)])
    if chain.kind == "dtmc":
        return _made_stochastic(matrix), float(rates[0])

    # Dividing each row by its rate of reward gives the chain whose clock is the reward.
    matrix[:-1] /= rates[:, None]
    reward_per_step = STEP_SHARE * p / matrix.sum(axis=1).max()
    return _made_stochastic(matrix * reward_per_step), reward_per_step


def _made_stochastic(matrix: Array) -> Array:
    """Set each diagonal entry from the rest of its row, in place. The small entries then keep all their digits."""
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, np.maximum(1 - matrix.sum(axis=1), 0))
    return matrix
