"""The long-run mean by Tin's (1965) ratio, whose bias is of order 1/m² after m cycles."""

from regenmc.estimators.contract import Quantity, as_drawn
from regenmc.estimators.delta_method import DeltaMethodValue
from regenmc.estimators.moments import MomentEstimates
from regenmc.summaries.functionals import REWARD, TIME


def low_bias_mean(moments: MomentEstimates) -> DeltaMethodValue:
    """Return r̂ + (Ê[Yτ] − r̂ Ê[τ²])/(m τ̄²)."""
    ratio = moments.varying_ratio()
    # The correction is of order 1/m, so it is taken as a plain number and adds nothing to the standard error.
    covariance = moments.mean(REWARD, TIME).value - ratio.value * moments.mean(TIME, TIME).value
    correction = covariance / (moments.summary.cycles * moments.mean(TIME).value ** 2)
    return ratio + correction + moments.centre(REWARD).value


QUANTITY = Quantity(
    name="low-bias-mean",
    formula=low_bias_mean,
    functional=as_drawn,
    options=("steps", "blocks"),
    needs_variances=False,
    depends_on_state=False,
    has_power_sums=True,
)
