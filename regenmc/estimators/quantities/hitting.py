"""The mean reward until a target is hit, η = ξ/γ (Calvin and Nakayama 1998, section 5)."""

from regenmc.estimators.contract import Quantity, weighted
from regenmc.estimators.delta_method import DeltaMethodValue
from regenmc.estimators.moments import MomentEstimates
from regenmc.summaries.functionals import EARNED, ENDED


def hitting(moments: MomentEstimates) -> DeltaMethodValue:
    """Return ξ̂/γ̂. See `xi.py` and `gamma.py` for the two parts. γ̂ may come from an independent second path."""
    xi = moments.first_path.mean((EARNED,))
    gamma = moments.second_path.mean((ENDED,))
    return (xi / gamma).with_details(xi=xi.value, gamma=gamma.value)


QUANTITY = Quantity(
    name="hitting",
    formula=hitting,
    functional=weighted,
    needs="target",
    options=("target", "importance", "level", "paths"),
    implied_by=("target", "paths"),
    needs_variances=False,
)
