"""Independent pieces of a path that has no cycles, with what several rewards earn in each.

The covariance of several outputs and the fit of control variates are formulas in sums over cycles. A method that uses
no cycles offers its batches or its runs in this form, and the same formulas then apply to those.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from regenmc.diagnostics.warnings import ReliabilityWarning
from regenmc.summaries.excursions import ExcursionSums
from regenmc.summaries.functionals import TIME, AdditiveFunctional, Centre
from regenmc.summaries.summary import Summary
from regentheory.chains import Array

Functional = TypeVar("Functional", bound=AdditiveFunctional)


class Batches(NamedTuple):
    """The pieces of one path after a warm-up that suits all its rewards.

    Attributes
    ----------
    lengths, earned, centres
        The weight of each piece, and `earned[reward, piece]`, which is taken less the reward's centre for each unit
        of weight.
    steps
        The number of steps in all the pieces.
    details
        The counts that a result shows, such as the warm-up.
    name
        What messages call the pieces.
    steps_unit
        What messages call the steps, if more data would make the pieces longer and not more numerous.
    """

    lengths: Array
    earned: Array
    centres: Array
    steps: int
    details: dict[str, Array]
    name: str
    steps_unit: str | None = None

    def as_cycles(self, names: Sequence[str], kind: type[Functional]) -> tuple[Functional, Summary]:
        """Add up the pieces as if they were cycles, by a functional of this kind with these names for the rewards."""
        total_length = self.lengths.sum()
        means = self.earned.sum(axis=1) / total_length if total_length else np.zeros(len(names))
        # Centring on the means themselves keeps the digits of the fourth powers.
        components = np.vstack([self.earned - np.outer(means, self.lengths), self.lengths])
        centres = tuple(zip(names, map(Centre, (self.centres + means).tolist()), strict=True))
        functional = kind(paired=(*names, TIME), centres=centres)

        monomials = functional.monomials
        sums = [components[[*first, *second]].prod(axis=0).sum() for first, second in monomials.layout]
        by_cycle = ExcursionSums(monomials, 1, np.zeros((1, 3), np.int64), np.array(sums)[:, None])
        return functional, Summary(np.array([len(self.lengths)]), np.array([self.steps]), by_cycle)

    def advised(self, warning: ReliabilityWarning) -> ReliabilityWarning:
        """Convert a warning's advice from a number of pieces to a number of steps, if that is what the user sets."""
        if warning.length_needed is None or self.steps_unit is None:
            return warning
        steps_needed = warning.length_needed * self.steps / len(self.lengths)
        return warning._replace(length_needed=steps_needed, unit=self.steps_unit)
