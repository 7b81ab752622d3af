"""The probability of a hit by a time T, by numerical inversion of its Laplace transform.

Let V be the time of the hit and τ the time of the return, in one cycle. Put g(s) = E[exp(−sV); V < τ] and
k(s) = E[1 − exp(−s·min(τ, V))]. Each return starts the wait afresh, so the time of the first hit has the transform
g/(g + k), and its distribution function has the transform g/(s(g + k)).

That is inverted by the Euler method of Abate and Whitt (1995), which is a weighted sum over the nodes
s_j = (A + 2πij)/(2T). In discrete time the factor 1/s becomes 1/(1 − exp(−s)), and the sum ends at j = T.
"""

import math
from dataclasses import dataclass

import numpy as np

from regentheory.chains import Array

#: Abate and Whitt's A. The method adds about exp(−A) times the probability by 3T, and multiplies rounding by exp(A/2).
DAMPING = 30.0
#: The number of terms of the alternating series that are summed in full.
FULL_TERMS = 26
#: A second sum has only this many. The difference between the two shows the error of stopping the series.
FEWER_FULL_TERMS = 20
#: So many further terms are tapered off by Euler's binomial averaging.
TAPERED_TERMS = 14
#: In discrete time, a mission of up to this many steps is inverted by the whole finite sum.
MOST_EXACT_STEPS = 128
#: Paths are steered toward hits that are early enough, by a discount at this rate divided by T.
STEERING = 3.0
#: The error from later times is bounded with the transform at this rate divided by T.
BOUNDING = DAMPING / 6


@dataclass(frozen=True, eq=False)
class Inversion:
    """The nodes for one mission, and the coefficients that turn g/(g + k) at those nodes into a probability."""

    nodes: Array
    #: The real part of the sum with these coefficients is the probability.
    probability: Array
    #: The sum with these is the difference between the longer series and the shorter one.
    truncation: Array
    #: The sum with these bounds the error from hits after T.
    aliasing: Array

    @classmethod
    def of(cls, time: float, is_discrete: bool) -> "Inversion":
        """Prepare the inversion at this time."""
        if is_discrete and time <= MOST_EXACT_STEPS:
            longer = shorter = np.append(np.ones(int(time)), 0.5)
        else:
            longer = _euler_weights(FULL_TERMS)
            shorter = np.pad(_euler_weights(FEWER_FULL_TERMS), (0, FULL_TERMS - FEWER_FULL_TERMS))

        orders = np.arange(len(longer))
        nodes = (DAMPING + 2j * math.pi * orders) / (2 * time)
        divisors = -np.expm1(-nodes) if is_discrete else nodes
        terms = math.exp(DAMPING / 2) / time * (-1.0) ** orders / divisors
        terms[0] /= 2

        # One further node serves Chernoff's bound: the probability by 3T is at most exp(3sT) E exp(−sV).
        bound = np.append(np.zeros(len(nodes)), math.exp(3 * BOUNDING - DAMPING))
        nodes = np.append(nodes, BOUNDING / time)
        return cls(nodes, np.append(terms * longer, 0), np.append(terms * (longer - shorter), 0), bound)


def _euler_weights(full_terms: int) -> Array:
    """The weight of each term in the binomial average of the partial sums that end at `full_terms` and beyond."""
    binomial = np.array([math.comb(TAPERED_TERMS, count) for count in range(TAPERED_TERMS + 1)]) / 2**TAPERED_TERMS
    return np.concatenate([np.ones(full_terms), np.cumsum(binomial[::-1])[::-1]])
