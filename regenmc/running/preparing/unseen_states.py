"""What a listed chain says against a quantile or batch means: that the run hardly entered states that matter."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from regenmc.estimators.intervals import Doubt, RunEstimates
from regenmc.estimators.judged import JudgedEstimates
from regenmc.estimators.options import Options
from regenmc.estimators.specification import EstimatorSpec
from regenmc.running.preparing.guard import visit_shares
from regenmc.running.preparing.rare_events import ALWAYS_SOLVED, ENOUGH_EVENTS, ModelWitness
from regenmc.sampling.listed.edges import row_totals
from regenmc.sampling.listed.walk import ChainSource
from regentheory.chains import Array, floats
from regentheory.errors import InputError
from regentheory.numerics.solvers import Unsolved

FEW_ENTRIES = 3  # a state that a run should enter less often is missed one time in twenty, or more
MOST_UNSEEN = 0.5  # of the leeway in F̂


@dataclass(frozen=True, eq=False)
class TalliedWitness:
    """Speaks for the estimators that work from tallies, and leaves the others to `model`."""

    model: ModelWitness

    @cached_property
    def _rarest(self) -> tuple[Array, Array]:
        """The states' entries per step in rising order, and the share of the time in so many of the first."""
        source = self.model.first
        if isinstance(source, ChainSource) and len(source.graph.indices) <= ALWAYS_SOLVED:
            graph = source.graph
            weights = floats(source.graph.weights)
            with suppress(InputError, Unsolved):
                taken = visit_shares(graph)[0][graph.origins] * weights / row_totals(graph, weights)
                entries = np.bincount(graph.indices, taken * (graph.indices != graph.origins), len(graph))
                times = np.bincount(graph.origins, taken * source.edge_steps.duration)
                order = np.argsort(entries)
                if len(graph) > 1:
                    return entries[order], np.append(0, np.cumsum(times[order]) / times.sum())
        return np.empty(0), np.zeros(1)

    def _unseen(self, runs: RunEstimates) -> Array:
        entries, shares = self._rarest
        return shares[np.searchsorted(entries, FEW_ENTRIES / np.maximum(runs.transitions, 1))]

    def _by_cycles(self, runs: RunEstimates) -> tuple[EstimatorSpec, RunEstimates]:
        """A mean by batches has the variance of one from the cycles that its path holds."""
        return Options().spec(), replace(runs, cycles=np.ceil(runs.transitions / self.model.recurrence.cycle_steps))

    def suspects(self, spec: EstimatorSpec, runs: RunEstimates) -> Array:
        """The runs whose intervals are in doubt."""
        if not isinstance(runs, JudgedEstimates):
            return self.model.suspects(spec, runs)
        if spec.quantity.name == "mean":
            return self.model.suspects(*self._by_cycles(runs))
        is_short = self.model.recurrence.is_short(runs.transitions)
        return np.asarray(is_short | (self._unseen(runs) > MOST_UNSEEN * runs.details["leeway"]))

    def doubts(self, spec: EstimatorSpec, runs: RunEstimates) -> Iterator[Doubt]:
        """The reasons, for the first run."""
        if not isinstance(runs, JudgedEstimates):
            yield from self.model.doubts(spec, runs)
            return
        recurrence = self.model.recurrence
        unit, size = ("steps", recurrence.cycle_steps) if spec.method.name == "batch-means" else ("cycles", 1)
        found = self.model.doubts(*self._by_cycles(runs)) if spec.quantity.name == "mean" else self._of_quantile(runs)
        yield from (Doubt(doubt.reason, doubt.enough and doubt.enough * size, unit) for doubt in found)

    def _of_quantile(self, runs: RunEstimates) -> Iterator[Doubt]:
        recurrence = self.model.recurrence
        most = MOST_UNSEEN * runs.details["leeway"][0]
        for caveat in recurrence.caveats(float(runs.transitions[0])):
            yield Doubt(caveat, ENOUGH_EVENTS * recurrence.mixing_steps / recurrence.cycle_steps)
        if (unseen := self._unseen(runs)[0]) > most > 0:
            entries, shares = self._rarest
            yield Doubt(
                f"The chain spends {unseen:.2g} of its time in states that a run of this length hardly enters, which "
                "is enough to move the quantile. Do not rely on the interval.",
                ENOUGH_EVENTS
                / max(entries[np.searchsorted(shares[1:], most, "right")], 1e-300)
                / recurrence.cycle_steps,
            )
