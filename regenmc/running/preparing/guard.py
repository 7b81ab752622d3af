"""Estimate how long the cycles of a model are, and refuse a run that would never end."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from regenmc.running.preparing.pilot import Pilot
from regenmc.running.preparing.stationary import Stationary
from regenmc.sampling.streams import LANES
from regentheory.chains import Array, Label, show_label
from regentheory.chains.graphs import Graph
from regentheory.errors import InputError, option
from regentheory.numerics import solvers
from regentheory.numerics.solvers import Unsolved

# A return state is refused if its cycles have more steps than this on average.
LONGEST_CYCLE = 1e9
# A job is refused if it would take more steps than this.
LONGEST_RUN = 1e16
# A job is wasteful if the cycles at another state are this many times shorter.
FAR_SHORTER = 1_000
# A wasteful job is refused if it would take more steps than this.
LONGEST_WASTEFUL_RUN = 1e12
# A pilot run with fewer returns than this says too little about the length of a cycle.
FEW_RETURNS = 16
# The stationary distribution of a chain with up to this many states costs next to nothing.
QUICK_STATES = 300
# A pilot run takes at least this many steps if it has to tell whether the cycles end at all.
THOROUGH_STEPS = 2**18
# Two states are equally likely if their shares of the steps agree to this relative precision.
TIE_TOLERANCE = 1e-9


class Recurrence(NamedTuple):
    """How quickly a model comes back to its return state.

    Attributes
    ----------
    state : str
        The return state, as messages show it.
    cycle_steps : float
        The mean number of steps in a cycle.
    better, better_steps : label or None, and float
        A state with shorter cycles, if one is known, and the mean number of steps in those.
    mixing_steps : float
        Roughly how many steps the chain needs to forget its state, or 0 if that is unknown.
    shares : ndarray or None
        Each node's share of the steps, if the chain was solved.
    """

    state: str
    cycle_steps: float
    better: Label | None = None
    better_steps: float = math.inf
    mixing_steps: float = 0.0
    shares: Array | None = None

    def check(self, steps: float = 0.0) -> None:
        """Refuse cycles that are too long to simulate, or a job that has too many `steps`."""
        is_wasteful = self.cycle_steps > FAR_SHORTER * self.better_steps
        if self.cycle_steps > LONGEST_CYCLE or (is_wasteful and steps > LONGEST_WASTEFUL_RUN):
            length = f"about {self.cycle_steps:.1e}" if self.cycle_steps < math.inf else "more than 1e308"
            if self.better is None:
                remedy = "Ask for the exact value instead."
            else:
                remedy = (
                    f"Use {option('state', self.better)}, whose cycles last about {self.better_steps:.3g} steps, "
                    "or ask for the exact value."
                )
            raise InputError(f"A cycle at state {self.state} lasts {length} steps, too long to simulate. {remedy}")
        self.check_steps(steps)

    def check_steps(self, steps: float) -> None:
        """Refuse a job that has too many `steps`, whatever its cycles are."""
        if steps > LONGEST_RUN:
            raise InputError(f"This would take about {steps:.1e} steps, which would never end. Ask for a shorter run.")


def is_quick(graph: Graph) -> bool:
    """Whether the stationary distribution of this chain costs next to nothing."""
    return solvers.is_quick(graph.indptr, graph.indices, QUICK_STATES)


def likeliest(shares: Array, allowed: Array) -> int:
    """The allowed node with the greatest share of the steps. If several tie, it is the first of them."""
    greatest = shares[allowed].max()
    return int(np.argmax(allowed & (shares >= greatest * (1 - TIE_TOLERANCE))))


def recurrence(stationary: Stationary, return_node: int, pilot: Pilot) -> Recurrence:
    """The recurrence of a listed chain.

    It comes from the stationary distribution if that is quick to find, or if the pilot run cannot be trusted.
    Otherwise it comes from the pilot run.
    """
    graph = stationary.graph
    name = show_label(graph.label(return_node))
    # If many lanes stop returning although cycles are short, the chain has a second region in which it lingers.
    may_be_trapped = pilot.strays > LANES / 4 and pilot.returns > 8 * LANES
    if is_quick(graph) or pilot.returns < FEW_RETURNS or may_be_trapped:
        with suppress(InputError, Unsolved):
            shares, mixing_steps = stationary.visits
            best = likeliest(shares, allowed=np.arange(len(graph)) < graph.originals)
            better = None if best == return_node else graph.label(best)
            cycle_steps = _cycle_steps(shares[return_node])
            return Recurrence(name, cycle_steps, better, _cycle_steps(shares[best]), mixing_steps, shares)
    if pilot.strays == LANES:
        raise InputError(
            f"State {name} was not seen again in {pilot.steps // 2:,} steps. "
            "Name a state that is visited often, or leave `state=` out."
        )
    return Recurrence(name, pilot.cycle_steps)


def _cycle_steps(share: float) -> float:
    """The mean number of steps between visits to a state with this stationary probability, by Kac's formula."""
    return 1 / float(share) if share > 0 else math.inf


def check_step_model(state: Label, pilot: Pilot, most_visited: Callable[[], Label], has_target: bool) -> Recurrence:
    """The recurrence of a model whose states are not listed, from its pilot run.

    The run is refused if every lane of the pilot stopped returning. `most_visited` then finds a state to suggest.
    """
    name = show_label(state)
    if pilot.strays < LANES:
        return Recurrence(name, pilot.cycle_steps)

    if has_target:
        remedy = (
            "The step function must lead back to it, from the target too. "
            'If the model ends in the target, use `importance="auto"`, which starts it again.'
        )
    else:
        better = most_visited()
        if better == state:
            remedy = "No state was visited often: check that the model is stable, or make it smaller."
        else:
            suggestion = option("state", better)
            remedy = f"Check that the model is stable, or use {suggestion}, which a pilot run visited most."
        remedy += ' For the mean or a quantile, `method="batch-means"` needs no cycles.'
    raise InputError(
        f"State {name} was not seen again in {pilot.steps // 2:,} steps, so its cycles may never end. {remedy}"
    )
