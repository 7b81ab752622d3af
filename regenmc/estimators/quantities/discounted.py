"""The discounted reward from the return state (Glynn and Iglehart 1987, example 2.4)."""

from regenmc.estimators.contract import Quantity, weighted
from regenmc.estimators.delta_method import DeltaMethodValue
from regenmc.estimators.moments import MomentEstimates
from regenmc.summaries.functionals import EARNED, ENDED


def discounted(moments: MomentEstimates) -> DeltaMethodValue:
    """The discounted reward of a cycle, over 1 − E exp(−γτ)."""
    return moments.first_path.mean((EARNED,)) / moments.first_path.mean((ENDED,))


QUANTITY = Quantity(
    name="discounted",
    formula=discounted,
    functional=weighted,
    needs="discount_rate",
    options=("discount_rate", "discount_factor"),
    implied_by=("discount_rate", "discount_factor"),
    refuses={"permuted": "a discounted reward has no closed form over the permutations"},
)
