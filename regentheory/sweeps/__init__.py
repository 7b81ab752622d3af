"""One computation at each of several values of a model's parameters."""

from regentheory.sweeps.result import Sweep
from regentheory.sweeps.rows import SweepRow
from regentheory.sweeps.running import sweep

__all__ = ["Sweep", "SweepRow", "sweep"]
