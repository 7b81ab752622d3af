"""The time-average variance constant σ² = EZ²/Eτ, where Z = Y − rτ.

Each method estimates E[Y²], E[Yτ] and E[τ²] in its own way: for the permuted σ², see `methods/permuted.py`.
"""

import numpy as np

from regenmc.estimators.contract import Quantity
from regenmc.estimators.delta_method import DeltaMethodValue, rounding
from regenmc.estimators.moments import MomentEstimates
from regenmc.summaries.functionals import REWARD, TIME


def sigma2(moments: MomentEstimates) -> DeltaMethodValue:
    """(Ê[Y²] − 2r̂ Ê[Yτ] + r̂² Ê[τ²])/τ̄. It is 0 where only rounding is left, and undefined for one cycle."""
    ratio = moments.ratio()
    square = moments.mean(REWARD, REWARD)
    cycles = moments.summary.cycles
    z_squared = square - 2 * ratio * moments.mean(REWARD, TIME) + ratio * ratio * moments.mean(TIME, TIME)
    is_real = z_squared.value > rounding(cycles) * square.value + moments.rounding_noise()
    return z_squared * np.where(cycles > 1, is_real, np.nan) / moments.mean(TIME)


QUANTITY = Quantity(name="sigma2", formula=sigma2, of_powers=True)
