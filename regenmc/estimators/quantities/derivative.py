"""The derivative of the long-run mean in a parameter, by the likelihood-ratio method."""

from regenmc.estimators.contract import Quantity
from regenmc.estimators.delta_method import DeltaMethodValue
from regenmc.estimators.moments import MomentEstimates
from regenmc.summaries.functionals import DIRECT, LONGER_REWARD, LONGER_TIME, REWARD, SCORE, TIME


def derivative(moments: MomentEstimates) -> DeltaMethodValue:
    """Estimate dr/dθ by equations (6) to (8) of Calvin, Glynn and Nakayama (1999).

    With Z = Y − rτ, the derivative is d(EZ)/dθ, taken with r held fixed, over Eτ.
    """
    ratio = moments.ratio()
    further_sums = moments.additive.single

    # The parameter changes the probability of each cycle. This adds E[ZS], where S is the cycle's score.
    slope_of_z = moments.mean(REWARD, SCORE) - ratio * moments.mean(TIME, SCORE)

    # The reward itself may depend on the parameter.
    if DIRECT in further_sums:
        slope_of_z = slope_of_z + moments.mean(DIRECT)

    # In a semi-Markov process, so may the mean holding times. LONGER_REWARD is measured from the return state's rate,
    # so r̂ is measured from that rate too.
    if LONGER_TIME in further_sums:
        relative_mean = ratio + moments.centre(REWARD).offset
        slope_of_z = slope_of_z + moments.mean(LONGER_REWARD) - relative_mean * moments.mean(LONGER_TIME)

    return slope_of_z / moments.mean(TIME)


QUANTITY = Quantity(
    name="derivative",
    formula=derivative,
    needs="parameter",
    options=("parameter", "reward_derivative"),
    implied_by=("parameter", "reward_derivative"),
    needs_variances=False,
    depends_on_state=False,
    of_powers=True,
)
