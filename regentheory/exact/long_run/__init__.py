"""Exact results that need no finite length: the long run, hitting, discounting, derivatives and modified chains."""

from regentheory.exact.long_run.clt import Covariance
from regentheory.exact.long_run.modified import modified_chain
from regentheory.exact.long_run.parameters import reward_slope
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.return_state import rough_equilibrium

# These are the names that regenmc may use.
__all__ = ["Covariance", "Equilibrium", "modified_chain", "reward_slope", "rough_equilibrium"]
