"""`compare`: a study of several estimators and return states at one or more run lengths."""

from regenmc.checking.comparison.results import Comparison
from regenmc.checking.comparison.rows import Compared
from regenmc.checking.comparison.study import compare

__all__ = ["Compared", "Comparison", "compare"]
