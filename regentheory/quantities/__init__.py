"""Exact results beyond the long-run mean: hitting, discounting, derivatives and modified chains."""

from regentheory.quantities.clt import Covariance
from regentheory.quantities.modified import modified_chain
from regentheory.quantities.sensitivity import reward_slope

# What regenmc may use.
__all__ = [
    "Covariance", "modified_chain", "reward_slope",
]  # fmt: skip
