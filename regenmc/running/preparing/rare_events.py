"""No statistic of a path can show an event that never came. A listed chain can: it tells what variance a run lacks."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from regenmc.estimators.contract import Functionals
from regenmc.estimators.intervals import FEW_CYCLES, Doubt, RunEstimates
from regenmc.estimators.specification import EstimatorSpec
from regenmc.running.preparing.guard import Recurrence
from regenmc.running.preparing.jumps import NO_EDGE, Events, events_of
from regenmc.sampling.listed.walk import ChainSource
from regenmc.sampling.steps import PathSource
from regentheory.chains import Array, show_label
from regentheory.errors import InputError

ALWAYS_SOLVED = 20_000  # edges; a larger chain is solved only for a run that costs far more
STEPS_PER_EDGE = 1_000
NEGLIGIBLE = 0.25  # standard errors, by which the rarest events together may move the estimate
RARE = 10  # events in a run
LEAST_SHOWN = 0.5  # of the variance
BELOW_PILOT, LEAST_LENGTH = 200, 0.7  # cycles, fewer than a pilot has; and the share of its mean length that they need
ENOUGH_EVENTS = 150  # of those that carry the variance, for the estimate to be nearly normal


class RankedEvents:
    """Events from the largest down, with running sums: of rates and effects from the top, and variance from below."""

    def __init__(self, events: Events) -> None:
        real = np.flatnonzero((events.rate > 0) & np.isfinite(events.rate * events.size**2) & (events.size != 0))
        order = real[np.argsort(-np.abs(events.size[real]), kind="stable")]
        self.rate = events.rate[order]
        self.size = np.abs(events.size[order])
        self.edge = events.edge[order]
        self.events = events
        self.rates, self.effects = (np.append(0, np.cumsum(part)) for part in (self.rate, self.rate * self.size))
        self.variances = np.append(np.cumsum((self.rate * self.size**2)[::-1])[::-1], 0)

    def first_that_matters(self, errors: Array) -> Array:
        """The rarest events may hold any variance, and yet be too rare to move the estimate by much of its error."""
        return np.searchsorted(self.effects[1:], NEGLIGIBLE * errors, side="right")

    def due(self, runs: RunEstimates, most_events: float) -> Array:
        """The variance that each estimate should have from the largest events that matter, up to so many."""
        first = self.first_that_matters(np.fmax(runs.standard_errors, 0))
        common = np.interp(most_events / runs.cycles, self.rates, self.variances)
        return np.maximum(self.variances[first] - common, 0) / runs.cycles


@dataclass(frozen=True, eq=False)
class ModelWitness:
    """What a model says against its runs: that they are too short to mix, or lack its rare events."""

    recurrence: Recurrence
    functionals: Functionals
    first: PathSource
    second: PathSource | None = None
    solved: dict[tuple[object, ...], RankedEvents | None] = field(default_factory=dict)

    def _ranked(self, spec: EstimatorSpec, steps: float) -> RankedEvents | None:
        first = self.first
        key = (spec.quantity.name, spec.power, spec.function)
        if not isinstance(first, ChainSource) or len(first.graph.indices) > max(ALWAYS_SOLVED, steps / STEPS_PER_EDGE):
            return None
        if key not in self.solved:
            self.solved[key], second = None, self.second if isinstance(self.second, ChainSource) else None
            with suppress(InputError, np.linalg.LinAlgError), np.errstate(all="ignore"):
                self.solved[key] = RankedEvents(events_of(spec, self.functionals, first, second))
        return self.solved[key]

    def _shown(self, spec: EstimatorSpec, runs: RunEstimates) -> Array:
        """The share of the variance due that each run shows.

        Jumps give the whole variance of a mean. For other quantities, methods differ, and only rare events count.
        """
        ranked = self._ranked(spec, float(runs.transitions.mean()))
        if ranked is None:
            return np.ones(len(runs.cycles))
        with np.errstate(all="ignore"):
            due = ranked.due(runs, np.inf if spec.quantity.has_power_sums else RARE)
            return np.fmax(runs.standard_errors, 0) ** 2 / due

    def _lacks_long_cycles(self, runs: RunEstimates) -> Array:
        """Where nothing can be solved, the pilot run still knows more than a very short run does."""
        is_unlisted = not isinstance(self.first, ChainSource)
        due = runs.cycles * self.recurrence.cycle_steps
        return np.asarray(is_unlisted & (runs.cycles < BELOW_PILOT) & (runs.transitions < LEAST_LENGTH * due))

    def suspects(self, spec: EstimatorSpec, runs: RunEstimates) -> Array:
        """The runs whose intervals are in doubt."""
        is_short = self.recurrence.is_short(runs.transitions) | self._lacks_long_cycles(runs)
        return is_short | (self._shown(spec, runs) < LEAST_SHOWN)

    def doubts(self, spec: EstimatorSpec, runs: RunEstimates) -> Iterator[Doubt]:
        """Why the first run is suspect. If it is in doubt anyway, a rare move that is the likely cause is named."""
        cycles = int(runs.cycles[0])
        steps = float(runs.transitions[0])
        for caveat in self.recurrence.caveats(steps):
            yield Doubt(caveat, ENOUGH_EVENTS * self.recurrence.mixing_steps / self.recurrence.cycle_steps)
        if self._lacks_long_cycles(runs)[0] and cycles >= FEW_CYCLES:
            lengths = (
                f"{steps / cycles:.3g} steps on average, and those of a pilot run {self.recurrence.cycle_steps:.3g}"
            )
            yield Doubt(
                f"The cycles have {lengths}: long ones are lacking, so do not rely on the interval.", 30 * cycles
            )
        shown = float(self._shown(spec, runs)[0])
        ranked = self._ranked(spec, steps)
        if ranked is None or not cycles or (runs.reliable[0] and not shown < LEAST_SHOWN):
            return
        first = int(ranked.first_that_matters(np.fmax(runs.standard_errors, 0))[0])
        if first == len(ranked.rate):
            return
        sizes = ranked.size[first:] / ranked.size[first]
        shares = ranked.rate[first:] * sizes**2
        shares, needed = shares / shares.sum(), ENOUGH_EVENTS * (shares @ sizes**2) / shares.sum() ** 2
        edges = ranked.edge[first:]
        culprit = self._culprit(ranked.events, edges, shares, cycles)
        lack = f"This run shows only {shown:.0%} of the variance that the model has"
        if culprit is not None and culprit[1] > (0.1 if shown < LEAST_SHOWN else 0.5):
            reason = f"{culprit[0]}, yet it holds {culprit[1]:.0%} of the variance."
        elif not shown < LEAST_SHOWN or cycles < 2:  # one cycle shows no variance at all
            return
        elif shares[edges == NO_EDGE].sum() > 0.5:
            reason = f"The likelihood ratios have collapsed. {lack}: it lacks the rare hits with large ratios."
        else:
            reason = f"{lack}: it lacks rare cycles that matter."
        yield Doubt(f"{reason} Do not rely on the interval.", max(needed, 4 * cycles))

    def _culprit(self, events: Events, edges: Array, shares: Array, cycles: int) -> tuple[str, float] | None:
        """The rare state or move that holds the most variance, and its share. An edge counts for its rarer end."""
        assert isinstance(self.first, ChainSource)
        graph = self.first.graph
        listed = events.edge != NO_EDGE
        origins = graph.origins
        destinations = graph.indices
        taken = cycles * np.bincount(events.edge[listed], events.rate[listed], len(origins))
        held = np.bincount(edges[edges != NO_EDGE], shares[edges != NO_EDGE], len(origins))
        entries = np.bincount(destinations, taken * (origins != destinations), len(graph))
        by_state = np.bincount(np.where(entries[origins] < entries[destinations], origins, destinations), held)
        node = int(np.argmax(by_state))
        edge = int(np.argmax(held))
        seldom = min(RARE, cycles / RARE)  # in a run of a few cycles, even the return state has few visits
        if by_state[node] and entries[node] < seldom:
            visits = f"a run of this length enters it about {entries[node]:.2g} times"
            return f"State {show_label(graph.label(node))} was never visited, or hardly: {visits}", by_state[node]
        if held[edge] and taken[edge] < seldom:
            move = " to ".join(show_label(graph.label(int(ends[edge]))) for ends in (origins, destinations))
            return f"A run of this length makes the move from {move} only about {taken[edge]:.2g} times", held[edge]
        return None
