"""The sums over weighted cycles, which `regenmc.rare` makes.

The cycles are dealt in turn into groups, and only each group's sums are kept. The groups are independent, so their
spread gives the variance and the skewness of any smooth function of the means.

Every quantity rests on two amounts. The *event* amount N of a cycle is its rare reward, or is 1 if it hits the target.
The *length* D is its time, or is its reward until it hits the target or returns.
"""

from dataclasses import dataclass

from regentheory.chains import Array

#: The most groups of a run. The standard error then has a relative error of about 3% on their account.
GROUPS = 512

# The columns of the sums. The last four estimate what a plain cycle would give: its steps, N², ND and D².
EVENT, LENGTH, PLAIN_STEPS, EVENT_SQUARED, EVENT_BY_LENGTH, LENGTH_SQUARED = range(6)
COLUMNS = 6


@dataclass(frozen=True, eq=False)
class WeightedSums:
    """The sums of some runs. Every array is indexed first by run, and then by group."""

    cycles: Array
    sums: Array
    #: For a mission, the complex sums of g and of k at each node of the inversion: [run, group, 0 or 1, node].
    transforms: Array
    #: For each run, the number of cycles that were made in chunks where splitting had to be stopped.
    overrun_cycles: Array

    def __add__(self, later: "WeightedSums") -> "WeightedSums":
        return WeightedSums(
            self.cycles + later.cycles,
            self.sums + later.sums,
            self.transforms + later.transforms,
            self.overrun_cycles + later.overrun_cycles,
        )
