"""The derivative of the long-run mean in a parameter, by the likelihood-ratio method."""

from regenmc.estimators.contract import Quantity
from regenmc.estimators.delta_method import DeltaMethodValue
from regenmc.estimators.moments import MomentEstimates
from regenmc.summaries.functionals import DIRECT, LONGER_REWARD, LONGER_TIME, REWARD, SCORE, TIME


def derivative(moments: MomentEstimates) -> DeltaMethodValue:
    """Ê[Z·score]/τ̄, with what the parameter adds directly: Calvin, Glynn and Nakayama 1999, equations (6) to (8)."""
    ratio = moments.ratio()
    further = moments.additive.single
    change = moments.mean(REWARD, SCORE) - ratio * moments.mean(TIME, SCORE)
    if DIRECT in further:
        change = change + moments.mean(DIRECT)
    if LONGER_TIME in further:
        offset = moments.centre(REWARD).offset  # LONGER_REWARD is relative to the return state's rate
        change = change + moments.mean(LONGER_REWARD) - (ratio + offset) * moments.mean(LONGER_TIME)
    return change / moments.mean(TIME)


QUANTITY = Quantity(
    name="derivative",
    formula=derivative,
    needs="parameter",
    options=("parameter", "reward_derivative"),
    implied_by=("parameter", "reward_derivative"),
    needs_variances=False,
    of_powers=True,
)
