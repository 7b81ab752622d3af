"""Exact results beyond the long-run mean: hitting, discounting, derivatives and modified chains."""

from regentheory.exact.long_run.clt import Covariance
from regentheory.exact.long_run.modified import modified_chain
from regentheory.exact.long_run.sensitivity import reward_slope

# What regenmc may use.
__all__ = [
    "Covariance", "modified_chain", "reward_slope",
]  # fmt: skip
