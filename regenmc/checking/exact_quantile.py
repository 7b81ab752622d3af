"""The exact quantile of a reward's rate under a listed chain's stationary law."""

from fractions import Fraction

import numpy as np

import regentheory as rt
from regentheory.chains import Array, Chain, floats, given_number, to_float
from regentheory.errors import InputError, notify
from regentheory.rewards import reward_arrays
from regentheory.typing import RewardLike

TOO_CLOSE = 1e-9  # relative to the nearer tail; floats do not tell such a value of F from p


def exact_quantile(chain: Chain, reward: RewardLike | None, probability: object) -> float:
    """The least y with F(y) ≥ p. Where F comes too close to p for floats, fractions decide."""
    values, which = np.unique(floats(reward_arrays(chain, reward, quiet=True).rate), return_inverse=True)
    given, weights = given_number(probability, "`quantile=`"), np.bincount(which, floats(rt.stationary(chain)))
    p, rest = to_float(given), to_float(1 - given)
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
