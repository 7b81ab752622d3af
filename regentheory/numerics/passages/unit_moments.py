"""The cycle moments that the matrix D needs, at any return state, from the cycles at the reference state alone.

Let p be the reference state and v any other state. Define these transforms of the centred reward and the time:

- φ_v = E exp(θZ + sτ) over a cycle at v;
- a_v is the same transform over the passage from v to p;
- c_v is the transform of the time and reward since p, summed over the visits to v in one cycle at p;
- N_v is the transform since v, summed over the visits to v before p, on a path from v.

Summing the transform over all returns to v in two ways gives

    1/(1 − φ_v) = N_v + a_v c_v/(1 − φ_p).

Expand in powers of θ and s, and give θ the weight 1 and s the weight 2. Then 1 − φ starts at weight 2, and D needs it
up to weight 4. So a_v c_v is needed up to weight 2, and N_v only at θ = s = 0. That takes a fixed number of solves and
one diagonal of an inverse, for all v together. The length of a rare state's cycle enters only at the very end.
"""

import math

from regentheory.chains.numbers import Array, Number
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.passages import Arrivals, Passages, Powers

# The powers (a, b) of the moments E[Z^a τ^b] that D needs, in rising order of the weight a + 2b.
ORDERS = ((2, 0), (0, 1), (3, 0), (1, 1), (4, 0), (2, 1), (0, 2))


def unit_moments(equilibrium: Equilibrium, cycles: Passages, nodes: Array) -> dict[Powers, Array]:
    """Return the moments per unit time, E[Z^a τ^b]/Eτ, at each of the nodes and for each (a, b) in `ORDERS`."""
    ones = equilibrium.process.ones[nodes]
    at_reference: dict[Powers, Array] = {powers: ones * equilibrium.rate_of(cycles.source(powers)) for powers in ORDERS}
    at_reference[0, 1] = ones
    if (nodes == equilibrium.reference).all():
        return at_reference

    # By the identity above, (φ_v − 1)/Eτ_v is (φ_p − 1)/Eτ_p divided by a series that starts with 1. That series is
    # (a_v c_v + N_v (1 − φ_p))/c_v(0). The moments in a_v are `ahead`, and those in c_v/c_v(0) are `behind`.
    frequency = equilibrium.frequency[nodes]
    arrivals = Arrivals(cycles, visits=equilibrium.frequency)
    ahead = {powers: cycles.onward(powers)[nodes] for powers in ((1, 0), (2, 0), (0, 1))}
    behind = {powers: arrivals.inside(powers)[nodes] / frequency for powers in ahead}
    round_trip = equilibrium.stopped.returns(nodes) / frequency  # The mean time from v to p and back.
    divisor = {
        (1, 0): ahead[1, 0] + behind[1, 0],
        (2, 0): (ahead[2, 0] + behind[2, 0] - round_trip * at_reference[2, 0]) / 2 + ahead[1, 0] * behind[1, 0],
        (0, 1): ahead[0, 1] + behind[0, 1] - round_trip,
    }

    # Divide the power series term by term. A moment is its coefficient times a!·b!.
    series: dict[Powers, Array] = {}
    for a, b in ORDERS:
        series[a, b] = at_reference[a, b] / (math.factorial(a) * math.factorial(b))
        for (x, y), coefficient in divisor.items():
            if (a - x, b - y) in series:
                series[a, b] = series[a, b] - coefficient * series[a - x, b - y]
    return {(a, b): value * (math.factorial(a) * math.factorial(b)) for (a, b), value in series.items()}


def variances(unit: dict[Powers, Array], frequency: Array) -> tuple[Array, Array, Array]:
    """Return 4σ² times d22, dμ22 and their difference, by Glynn and Iglehart's equations (3.2) and (3.5).

    With A = Z² − σ²τ and λ = 2E[Zτ]/Eτ, the first is E(A − λZ)²/Eτ, and the second is (EZ⁴ − (EZ²)²)/Eτ. `unit` comes
    from `unit_moments`, and `frequency` is 1/Eτ.
    """
    sigma2 = unit[2, 0]
    lam = 2 * unit[1, 1]
    known_means = unit[4, 0] - sigma2 * sigma2 / frequency
    # The terms of E(A − λZ)²/Eτ other than EZ⁴/Eτ are kept apart, so that EZ⁴ never enters the difference.
    others = sigma2 * (sigma2 * unit[0, 2] - 2 * unit[2, 1] + lam * lam)
    others = others - 2 * lam * (unit[3, 0] - sigma2 * unit[1, 1])
    return unit[4, 0] + others, known_means, others + sigma2 * sigma2 / frequency


def kappa3(equilibrium: Equilibrium, cycles: Passages) -> Number:
    """Return κ₃, the third cumulant of the reward per unit time, from the identity EZ³ = 3σ² E[Zτ] + κ₃ Eτ."""
    z3 = equilibrium.rate_of(cycles.source((3, 0)))
    sigma2 = equilibrium.rate_of(cycles.source((2, 0)))
    z_tau = equilibrium.rate_of(cycles.source((1, 1)))
    return z3 - 3 * sigma2 * z_tau
