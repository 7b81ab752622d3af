"""The sums over cycles for several outputs, from one pass over the path.

Each output gets the very sums that a run of its own would keep: the products of up to four factors, each of which is
its reward or the time. Each pair of rewards also gets the sum of its product, which gives their covariance.
"""

from dataclasses import dataclass, replace

import numpy as np

from regenmc.summaries.functionals import REWARD, TIME, AdditiveFunctional
from regenmc.summaries.further_rewards import FIRST_FURTHER_COLUMN, names_for_output, unfinished_columns
from regenmc.summaries.monomials import Monomial, Monomials
from regenmc.summaries.summary import RequiredSums, Summary
from regentheory.chains import Array

#: The parts of a summary that the pass over several outputs keeps.
OUTPUT_SUMS = RequiredSums.CYCLES | RequiredSums.GROUPS


@dataclass(frozen=True)
class OutputsFunctional(AdditiveFunctional):
    """An additive functional whose components are the outputs, then any controls, and last the time."""

    @classmethod
    def of(cls, sums: AdditiveFunctional) -> "OutputsFunctional":
        """Select the outputs and the controls from a run's functional, `sums`, and keep their centres."""
        # These are the rewards that have a column in `Summary.unfinished`. Only their names are needed here.
        rewards = list(unfinished_columns(sums))
        centres = tuple((name, centre) for name, centre in sums.centres if name in rewards)
        return cls(paired=(*rewards, TIME), centres=centres)

    @property
    def monomials(self) -> Monomials:
        """The monomials whose sums are kept."""
        count = len(self.paired)
        return Monomials(components=count, paired=count, separate=True)

    def alone(self, output: str) -> AdditiveFunctional:
        """Return the functional of a run that has this output as its one reward."""
        return AdditiveFunctional(paired=(REWARD, TIME), centres=((REWARD, dict(self.centres)[output]),))

    def summary_of(self, output: str, summary: Summary) -> Summary:
        """Pick out of a summary of all the outputs the one that `alone(output)` would have given."""
        assert summary.by_cycle is not None
        assert summary.groups is not None
        positions = (self.component(output), self.component(TIME))

        def among_all(monomial: Monomial) -> Monomial:
            return tuple(positions[component] for component in monomial)

        own = self.alone(output).monomials
        together = self.monomials
        entries = [together.entry(among_all(first), among_all(second)) for first, second in own.layout]
        terms = [together.terms.index(among_all(term)) for term in own.terms]
        return replace(
            summary,
            by_cycle=replace(summary.by_cycle, monomials=own, sums=summary.by_cycle.sums[entries]),
            groups=np.ascontiguousarray(summary.groups[:, :, terms]),
            unfinished=self.unfinished_of(output, summary.unfinished),
        )

    def unfinished_of(self, output: str, totals: Array | None) -> Array | None:
        """Keep the columns of `Summary.unfinished` that a run of this one output would have."""
        if totals is None:
            return None
        columns = unfinished_columns(self)
        output_and_controls = names_for_output(columns, output).values()
        main, *controls = (columns[name] for name in output_and_controls)
        time_and_steps = range(1, FIRST_FURTHER_COLUMN)
        return totals[:, [main, *time_and_steps, *controls]]
