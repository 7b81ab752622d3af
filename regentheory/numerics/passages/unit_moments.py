"""The cycle moments behind D, at any return states, from the cycles at the reference state alone.

With φ_v = E exp(θZ + sτ) over a cycle at v, p the reference state, a_v the same transform from v to p,
c_v the transform summed over a p-cycle's visits to v, and N_v the visits to v before p,

    1/(1 − φ_v) = N_v + a_v c_v/(1 − φ_p),

since both sides sum the transform over all returns to v. Give θ weight 1 and s weight 2. Then
1 − φ starts at weight 2, and D needs it to weight 4, so a_v c_v is needed to weight 2 and N_v
only at θ = s = 0. That is a fixed number of solves and one diagonal for all v together, and
nothing is multiplied by the length of a rare state's cycle until the end.
"""

import math

from regentheory.chains.numbers import Array, Number
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.passages import Arrivals, Passages, Powers

ORDERS = ((2, 0), (0, 1), (3, 0), (1, 1), (4, 0), (2, 1), (0, 2))  # of (Z, τ), by weight


def unit_moments(equilibrium: Equilibrium, cycles: Passages, nodes: Array) -> dict[Powers, Array]:
    """E[Z^a τ^b]/Eτ at each of the nodes, for (a, b) in `ORDERS`."""
    ones = equilibrium.process.ones[nodes]
    at_reference: dict[Powers, Array] = {powers: ones * equilibrium.rate_of(cycles.source(powers)) for powers in ORDERS}
    at_reference[0, 1] = ones
    if (nodes == equilibrium.reference).all():
        return at_reference
    frequency = equilibrium.frequency[nodes]
    arrivals = Arrivals(cycles, visits=equilibrium.frequency)
    ahead = {powers: cycles.onward(powers)[nodes] for powers in ((1, 0), (2, 0), (0, 1))}
    behind = {powers: arrivals.inside(powers)[nodes] / frequency for powers in ahead}
    round_trip = equilibrium.stopped.returns(nodes) / frequency
    divisor = {
        (1, 0): ahead[1, 0] + behind[1, 0],
        (2, 0): (ahead[2, 0] + behind[2, 0] - round_trip * at_reference[2, 0]) / 2 + ahead[1, 0] * behind[1, 0],
        (0, 1): ahead[0, 1] + behind[0, 1] - round_trip,
    }
    series: dict[Powers, Array] = {}
    for a, b in ORDERS:
        series[a, b] = at_reference[a, b] / (math.factorial(a) * math.factorial(b))
        for (x, y), coefficient in divisor.items():
            if (a - x, b - y) in series:
                series[a, b] = series[a, b] - coefficient * series[a - x, b - y]
    return {(a, b): value * (math.factorial(a) * math.factorial(b)) for (a, b), value in series.items()}


def variances(unit: dict[Powers, Array], frequency: Array) -> tuple[Array, Array, Array]:
    """4σ² times d22, dμ22 and the penalty: Glynn and Iglehart's (3.2) and (3.5)."""
    sigma2 = unit[2, 0]
    slope = 2 * unit[1, 1]
    known_mean = unit[4, 0] - sigma2 * sigma2 / frequency
    rest = sigma2 * (sigma2 * unit[0, 2] - 2 * unit[2, 1] + slope * slope)
    rest = rest - 2 * slope * (unit[3, 0] - sigma2 * unit[1, 1])
    return unit[4, 0] + rest, known_mean, rest + sigma2 * sigma2 / frequency


def kappa3(equilibrium: Equilibrium, cycles: Passages) -> Number:
    """The third cumulant of the reward per unit time, from EZ³ = 3σ² E[Zτ] + κ₃ Eτ."""
    third, second, mixed = (equilibrium.rate_of(cycles.source(powers)) for powers in ((3, 0), (2, 0), (1, 1)))
    return third - 3 * second * mixed
