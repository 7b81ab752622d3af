"""Whether a run of a listed chain has seen the rare events that carry the variance of its estimate.

No statistic of a path can show an event that never happened. A listed chain can, because it says how often each move
is made and how much the move changes the estimate. The rule compares the variance that follows from those numbers
with the variance that the run shows.
"""

from typing import NamedTuple

import numpy as np

from regenmc.diagnostics import thresholds
from regenmc.diagnostics.warnings import Diagnosis, ReliabilityWarning
from regentheory.chains import Array, show_label
from regentheory.chains.graphs import Graph

# The edge of an event that is no single move: a hit of the target under importance sampling.
NO_EDGE = -1

INFINITE_VARIANCE = ReliabilityWarning(
    "Under this sampling chain the estimator's variance is infinite, so no standard error or interval can be trusted, "
    "however long the run. Choose a sampling chain that moves more nearly as the model does.",
    permanent=True,
)


class Events(NamedTuple):
    """The kinds of event in a cycle, with one entry for each kind.

    `rate` is the mean number of such events in a cycle, and `size` the influence of one of them on the estimate. The
    variance of a cycle's influence is Σ rate × size². `edge` is the move of the chain, or NO_EDGE.
    """

    rate: Array
    size: Array
    edge: Array


class RankedEvents:
    """The events of a chain that change the estimate, sorted from the largest to the smallest.

    For each k, `rate_of_first[k]` and `effect_of_first[k]` are the sums of rate and of rate × size over the first k
    events. `variance_of_rest[k]` is the sum of rate × size² over all the others.
    """

    def __init__(self, events: Events, graph: Graph) -> None:
        self.all_events = events
        self.graph = graph
        has_effect = (events.rate > 0) & (events.size != 0) & np.isfinite(events.rate * events.size**2)
        kept = np.flatnonzero(has_effect)
        order = kept[np.argsort(-np.abs(events.size[kept]), kind="stable")]
        self.rate = events.rate[order]
        self.size = np.abs(events.size[order])
        self.edge = events.edge[order]

        variances = self.rate * self.size**2
        self.rate_of_first = np.append(0, np.cumsum(self.rate))
        self.effect_of_first = np.append(0, np.cumsum(self.rate * self.size))
        self.variance_of_rest = np.append(np.cumsum(variances[::-1])[::-1], 0)

    def first_that_matters(self, standard_errors: Array) -> Array:
        """For each run, the position of the largest event that cannot be ignored.

        The largest events may hold nearly all of the variance, and yet be too rare to move the estimate by much.
        """
        return np.searchsorted(self.effect_of_first[1:], thresholds.NEGLIGIBLE_EFFECT * standard_errors, side="right")

    def expected_variance(self, standard_errors: Array, cycles: Array, most_events: float) -> Array:
        """The variance that each estimate should get from the largest `most_events` events of its run that matter."""
        of_all_that_matter = self.variance_of_rest[self.first_that_matters(standard_errors)]
        of_common_events = np.interp(most_events / cycles, self.rate_of_first, self.variance_of_rest)
        return np.maximum(of_all_that_matter - of_common_events, 0) / cycles


class _RareCause(NamedTuple):
    """A rare state or move, as a `description` that begins a sentence, and its `share` of the variance."""

    description: str
    share: float


def check_rare_events(
    events: RankedEvents, standard_errors: Array, cycles: Array, whole_variance: bool, already_unreliable: bool
) -> Diagnosis:
    """Mark the runs that show far less variance than the model gives them.

    The events hold the `whole_variance` of a mean. For other quantities the variance depends on the method, so only
    the rare events are counted. If the first run is `already_unreliable`, a rare event that explains this is named.
    """
    errors = np.fmax(standard_errors, 0)  # A run with no standard error shows no variance.
    most_events = np.inf if whole_variance else thresholds.RARE_EVENT_COUNT
    with np.errstate(all="ignore"):
        share_shown = errors**2 / events.expected_variance(errors, cycles, most_events)
    unreliable = share_shown < thresholds.MIN_VARIANCE_SHOWN
    if not cycles[0] or not (unreliable[0] or already_unreliable):
        return Diagnosis(unreliable)
    first = int(events.first_that_matters(errors[0]))
    warning = _explanation(events, first, int(cycles[0]), float(share_shown[0]))
    return Diagnosis(unreliable, () if warning is None else (warning,))


def _explanation(events: RankedEvents, first: int, cycles: int, share_shown: float) -> ReliabilityWarning | None:
    """Say what a run lacks, if anything. The events before position `first` are too rare to matter."""
    if first == len(events.rate):
        return None
    edges = events.edge[first:]
    sizes = events.size[first:] / events.size[first]  # They are scaled so that their fourth powers cannot overflow.
    variances = events.rate[first:] * sizes**2
    shares = variances / variances.sum()

    is_missing = share_shown < thresholds.MIN_VARIANCE_SHOWN
    share_to_name = thresholds.SHARE_TO_NAME_IF_MISSING if is_missing else thresholds.SHARE_TO_NAME
    cause = _rare_cause(events, edges, shares, cycles)
    shortfall = f"This run shows only {share_shown:.0%} of the variance that the model has"
    if cause is not None and cause.share > share_to_name:
        reason = f"{cause.description}, yet it holds {cause.share:.0%} of the variance."
    elif not is_missing or cycles < 2:  # One cycle never shows any variance.
        return None
    elif shares[edges == NO_EDGE].sum() > thresholds.SHARE_TO_NAME:
        reason = f"The likelihood ratios have collapsed. {shortfall}, because it lacks the rare hits with large ratios."
    else:
        reason = f"{shortfall}, because it lacks rare cycles that matter."

    # A run of m cycles has the concentration kurtosis/m, and its reciprocal counts the events that carry the variance.
    kurtosis = (variances @ sizes**2) / variances.sum() ** 2
    cycles_needed = max(thresholds.ENOUGH_EVENTS * kurtosis, 4 * cycles)
    return ReliabilityWarning(f"{reason} Do not rely on the interval.", cycles_needed)


def _rare_cause(events: RankedEvents, edges: Array, shares: Array, cycles: int) -> _RareCause | None:
    """Find the state, or else the move, that holds the most variance. Return it if it is rare in a run of `cycles`."""
    graph = events.graph
    origins = graph.origins
    destinations = graph.indices

    def sum_by_edge(edge: Array, values: Array) -> Array:
        is_move = edge != NO_EDGE
        return np.bincount(edge[is_move], values[is_move], len(origins))

    times_taken = cycles * sum_by_edge(events.all_events.edge, events.all_events.rate)
    times_entered = np.bincount(destinations, times_taken * (origins != destinations), len(graph))
    edge_shares = sum_by_edge(edges, shares)
    # The variance of a move is credited to the rarer of its two states.
    rarer_state = np.where(times_entered[origins] < times_entered[destinations], origins, destinations)
    state_shares = np.bincount(rarer_state, edge_shares)

    # In a run of a few cycles even the return state has few visits, so the limit is lower there.
    rare_count = min(thresholds.RARE_EVENT_COUNT, cycles / thresholds.RARE_EVENT_COUNT)
    state = int(np.argmax(state_shares))
    if state_shares[state] and times_entered[state] < rare_count:
        description = (
            f"State {show_label(graph.label(state))} was never visited, or hardly: a run of this length enters it "
            f"about {times_entered[state]:.2g} times"
        )
        return _RareCause(description, state_shares[state])
    edge = int(np.argmax(edge_shares))
    if edge_shares[edge] and times_taken[edge] < rare_count:
        origin = show_label(graph.label(int(origins[edge])))
        destination = show_label(graph.label(int(destinations[edge])))
        description = (
            f"A run of this length makes the move from {origin} to {destination} only about "
            f"{times_taken[edge]:.2g} times"
        )
        return _RareCause(description, edge_shares[edge])
    return None
