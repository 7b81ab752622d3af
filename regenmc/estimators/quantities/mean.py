"""The long-run mean r = EY/Eτ, by the ratio estimator (Crane and Iglehart 1975)."""

import numpy as np

from regenmc.estimators.contract import Quantity
from regenmc.estimators.delta_method import DeltaMethodValue
from regenmc.estimators.moments import MomentEstimates
from regenmc.summaries.functionals import REWARD, TIME


def mean(moments: MomentEstimates) -> DeltaMethodValue:
    """Ȳ/τ̄. A run that stops at a time gives the average over all of it, its unfinished cycle included."""
    ratio = moments.varying_ratio()
    cycles = moments.summary.cycles
    if moments.summary.unfinished is not None:
        reward, time = (np.where(cycles > 0, moments.mean(name).value * cycles, 0) for name in (REWARD, TIME))
        earned, spent = moments.unfinished()
        ratio = DeltaMethodValue.chained((reward + earned) / (time + spent), (1, ratio))
    return ratio + moments.centre(REWARD).value


QUANTITY = Quantity(
    name="mean",
    formula=mean,
    options=("steps", "blocks"),
    implied_by=("steps", "blocks"),
    needs_variances=False,
    has_power_sums=True,
)
