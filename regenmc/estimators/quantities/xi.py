"""ξ, the mean reward until the target is hit or the return state is entered again."""

from regenmc.estimators.contract import Quantity, weighted
from regenmc.summaries.functionals import EARNED

QUANTITY = Quantity(
    name="xi",
    formula=lambda moments: moments.first_path.mean((EARNED,)),
    functional=weighted,
    claim="unbiased",
    needs="target",
    options=("target", "importance", "level", "paths"),
    needs_variances=False,
)
