"""The time-average variance constant σ² = EZ²/Eτ, where Z = Y − rτ.

Each method estimates E[Y²], E[Yτ] and E[τ²] in its own way: for the permuted σ², see `methods/permuted.py`.
"""

import numpy as np

from regenmc.estimators.contract import Quantity
from regenmc.estimators.delta_method import DeltaMethodValue, rounding
from regenmc.estimators.moments import MomentEstimates
from regenmc.summaries.functionals import REWARD, TIME


def sigma2(moments: MomentEstimates) -> DeltaMethodValue:
    """Return (Ê[Y²] − 2r̂ Ê[Yτ] + r̂² Ê[τ²])/τ̄. The centre of the reward cancels in Z."""
    ratio = moments.ratio()
    square = moments.mean(REWARD, REWARD)
    cycles = moments.summary.cycles
    z_squared = square - 2 * ratio * moments.mean(REWARD, TIME) + ratio * ratio * moments.mean(TIME, TIME)

    # The estimate is set to 0 if nothing but rounding error is left, and is undefined for a single cycle.
    rounding_error = rounding(cycles) * square.value + moments.rounding_noise()
    mask = np.where(cycles > 1, z_squared.value > rounding_error, np.nan)
    return z_squared * mask / moments.mean(TIME)


QUANTITY = Quantity(name="sigma2", formula=sigma2, depends_on_state=False, of_powers=True)
