"""EY², the second moment of a cycle's reward (Calvin and Nakayama 1998, section 3)."""

from regenmc.estimators.contract import Quantity
from regenmc.summaries.functionals import REWARD

QUANTITY = Quantity(
    name="second-moment",
    formula=lambda moments: moments.uncentred(REWARD, REWARD),
    claim="unbiased",
    needs_transitions=True,
    of_powers=True,
)
