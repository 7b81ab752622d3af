"""The discounted reward from the return state (Glynn and Iglehart 1987, example 2.4)."""

from regenmc.estimators.contract import Quantity, weighted
from regenmc.estimators.delta_method import DeltaMethodValue
from regenmc.estimators.moments import MomentEstimates
from regenmc.summaries.functionals import EARNED, ENDED


def discounted(moments: MomentEstimates) -> DeltaMethodValue:
    """Solve V = E[A] + E[exp(−δτ)]·V for V, where A is one cycle's reward discounted at the rate δ."""
    cycle_reward = moments.first_path.mean((EARNED,))
    weight_lost = moments.first_path.mean((ENDED,))  # This is Ê[1 − exp(−δτ)].
    return cycle_reward / weight_lost


QUANTITY = Quantity(
    name="discounted",
    formula=discounted,
    functional=weighted,
    needs="discount_rate",
    options=("discount_rate", "discount_factor"),
    implied_by=("discount_rate", "discount_factor"),
    refuses={"permuted": "a discounted reward has no closed form over the permutations"},
)
