"""E[YU], the mean product of two rewards over a cycle (Calvin, Glynn and Nakayama 1999, equation 12)."""

from regenmc.estimators.contract import Quantity
from regenmc.summaries.functionals import REWARD, SECOND

QUANTITY = Quantity(
    name="mixed-moment",
    formula=lambda moments: moments.uncentred(REWARD, SECOND),
    claim="unbiased",
    needs="second_reward",
    options=("second_reward",),
    implied_by=("second_reward",),
    needs_transitions=True,
    of_powers=True,
)
