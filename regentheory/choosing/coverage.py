"""The loss of coverage of Student's interval for the long-run mean, at each return state.

From m cycles, Student's interval covers r with probability level + c/m + O(1/m²). A run of expected length t has
m = t/Eτ cycles, so its loss is c·Eτ/t, and the best return state has the least |c|·Eτ.

The constant c comes from the Edgeworth expansion of the studentised error. In units where Eτ = 1 and EZ² = 1, write

    a = E[Zτ],    b = E[Z²τ],    c₂ = Eτ²,    g = EZ³,    K = EZ⁴.

The studentised error then has the cumulants k₁/√m, 1 + k₂/m, k₃/√m and k₄/m, where

    k₁ = a − g/2        k₂ = 5a² − 9ag + 6b − 3c₂ + 7g²/4 − 1
    k₃ = 6a − 2g        k₄ = 60a² − 60ag + 24b − 12c₂ + 12g² − 2K.

With z the normal quantile at (1 + level)/2 and φ the normal density,

    c = 2zφ(z) [(z² + 1)/4 − (k₂ + k₁²)/2 − (k₄ + 4k₁k₃)(z² − 3)/24 − k₃²(z⁴ − 10z² + 15)/72].

The first term in the bracket is what Student's quantile gains over the normal one. If τ is constant, this is the known
expansion for Student's statistic. It assumes that the cycles are not confined to a lattice.
"""

from fractions import Fraction

import numpy as np

from regentheory.chains.numbers import Array, Number
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.precision import Signed
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.passages import Passages
from regentheory.numerics.passages.unit_moments import unit_moments

# The expansion is taken to be useful while the predicted loss |c|/m is at most this. Beyond that, the terms in 1/m²
# matter as much as the first.
LARGEST_SMALL_LOSS = 0.02
# The normal quantile is computed to this many more digits than the arithmetic has.
_GUARD_DIGITS = 30


def coverage_errors(equilibrium: Equilibrium, cycles: Passages, nodes: Array, confidence: Fraction) -> Signed:
    """Compute c·Eτ at each of the nodes, in a rounded arithmetic. The variance constant σ² must not be 0."""
    frequency = equilibrium.frequency[nodes]
    moments = unit_moments(equilibrium, cycles, nodes)  # These are E[Z^i τ^j]/Eτ.
    sigma2 = moments[2, 0]
    mixed = moments[1, 1] / sigma2
    third = moments[3, 0] / sigma2

    # Each of these is Eτ times the quantity of the same name above. Only products of two of a and g occur in c, so no
    # square root is needed, and the long cycle of a rare state is never formed and then divided out.
    one = 1 / frequency
    aa = mixed * mixed * sigma2
    ag = mixed * third
    gg = third * third / sigma2
    b = moments[2, 1] / sigma2
    c2 = moments[0, 2]
    kurtosis = moments[4, 0] / sigma2 / sigma2

    k2 = 5 * aa - 9 * ag + 6 * b - 3 * c2 + 7 * gg / 4 - one
    k4 = 60 * aa - 60 * ag + 24 * b - 12 * c2 + 12 * gg - 2 * kurtosis
    k1_squared = aa - ag + gg / 4
    k1_k3 = 6 * aa - 5 * ag + gg
    k3_squared = 36 * aa - 24 * ag + 4 * gg

    weights = _edgeworth_weights(equilibrium.arithmetic, confidence)
    terms = (one, k2 + k1_squared, k4 + 4 * k1_k3, k3_squared)
    errors = sum(weight * term for weight, term in zip(weights, terms, strict=True))

    # The terms have both signs, so c may cancel to nothing against their sizes.
    size = one + np.abs(aa) + np.abs(gg) + np.abs(b) + np.abs(c2) + np.abs(kurtosis)
    return Signed(errors, size)


def _edgeworth_weights(numbers: Arithmetic, confidence: Fraction) -> list[Number]:
    """List the factors of 1, k₂ + k₁², k₄ + 4k₁k₃ and k₃² in c."""
    import mpmath

    # A private context leaves the precision of the user's own mpmath alone.
    context = mpmath.mp.clone()
    context.dps = getattr(numbers, "digits", 17) + _GUARD_DIGITS

    level = context.mpf(confidence.numerator) / confidence.denominator
    z = context.sqrt(2) * context.erfinv(level)
    factor = 2 * z * context.npdf(z)
    polynomials = (
        (z**2 + 1) / 4,
        -context.mpf(1) / 2,
        -(z**2 - 3) / 24,
        -(z**4 - 10 * z**2 + 15) / 72,
    )
    return [numbers.number(Fraction(str(factor * polynomial))) for polynomial in polynomials]
