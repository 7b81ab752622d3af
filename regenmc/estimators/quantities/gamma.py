"""γ, the probability that the target is hit before the return state is entered again."""

from regenmc.estimators.contract import Quantity, weighted
from regenmc.summaries.functionals import ENDED

QUANTITY = Quantity(
    name="gamma",
    formula=lambda moments: moments.second_path.mean((ENDED,)),
    functional=weighted,
    claim="unbiased",
    needs="target",
    options=("target", "importance", "level", "paths"),
    needs_variances=False,
)
