"""The long-run mean r = EY/Eτ, by the ratio estimator (Crane and Iglehart 1975)."""

import numpy as np

from regenmc.estimators.contract import Quantity
from regenmc.estimators.delta_method import DeltaMethodValue
from regenmc.estimators.moments import MomentEstimates
from regenmc.summaries.functionals import REWARD, TIME


def mean(moments: MomentEstimates) -> DeltaMethodValue:
    """Return Ȳ/τ̄. A run that stops at a given time gives its whole time average, with the unfinished cycle."""
    ratio = moments.varying_ratio()
    cycles = moments.summary.cycles
    if moments.summary.unfinished is not None:
        reward_in_cycles = np.where(cycles > 0, moments.mean(REWARD).value * cycles, 0)
        time_in_cycles = np.where(cycles > 0, moments.mean(TIME).value * cycles, 0)
        reward_outside, time_outside = moments.unfinished()
        time_average = (reward_in_cycles + reward_outside) / (time_in_cycles + time_outside)
        # The time average has the same limiting variance as the ratio, so it takes the ratio's gradient.
        ratio = DeltaMethodValue.chained(time_average, (1, ratio))
    return ratio + moments.centre(REWARD).value


QUANTITY = Quantity(
    name="mean",
    formula=mean,
    options=("importance", "level", "steps", "blocks", "controls"),
    implied_by=("steps", "blocks"),
    needs_variances=False,
    needs_regenerations=False,
    depends_on_state=False,
    has_power_sums=True,
)
