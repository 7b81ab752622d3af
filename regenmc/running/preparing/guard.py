"""Refuse a run that would never end, and say so when one is too short to see what matters."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from regenmc.running.preparing.pilot import Pilot
from regenmc.sampling.streams import LANES
from regentheory.chains import Array, Chain, Label, States, floats, show_label, to_float
from regentheory.chains.graphs import Graph, graph_of
from regentheory.choosing import rough_equilibrium
from regentheory.errors import InputError, option
from regentheory.numerics import solvers
from regentheory.numerics.solvers import Unsolved

LONGEST_CYCLE = 1e9
LONGEST_WASTEFUL_RUN = 1e12  # steps, when another state's cycles are far shorter
LONGEST_RUN = 1e16
FAR_SHORTER = 1_000
FEW_RETURNS = 16
QUICK_STATES = 300
THOROUGH_STEPS = 2**18  # for a pilot that has to tell whether the cycles end


class Recurrence(NamedTuple):
    """The mean steps in a cycle; a state with shorter cycles, if one is known; and the steps it takes to mix."""

    state: str
    cycle_steps: float
    better: Label | None = None
    better_steps: float = math.inf
    mixing_steps: float = 0.0

    def check(self, steps: float = 0.0) -> None:
        """Refuse these cycles, or a job of this many steps."""
        wasteful = self.cycle_steps > FAR_SHORTER * self.better_steps
        if self.cycle_steps > LONGEST_CYCLE or (wasteful and steps > LONGEST_WASTEFUL_RUN):
            length = f"about {self.cycle_steps:.1e}" if self.cycle_steps < math.inf else "more than 1e308"
            remedy = "Ask for the exact value instead."
            if self.better is not None:
                remedy = (
                    f"Use {option('state', self.better)}, whose cycles last about {self.better_steps:.3g} steps, "
                    "or ask for the exact value."
                )
            raise InputError(f"A cycle at state {self.state} lasts {length} steps, too long to simulate. {remedy}")
        self.check_steps(steps)

    def check_steps(self, steps: float) -> None:
        """Refuse a job of this many steps, whatever its cycles."""
        if steps > LONGEST_RUN:
            raise InputError(f"This would take about {steps:.1e} steps, which would never end. Ask for a shorter run.")


def is_quick(graph: Graph) -> bool:
    """Whether the stationary law costs next to nothing."""
    return solvers.is_quick(graph.indptr, graph.indices, QUICK_STATES)


def visit_shares(graph: Graph) -> tuple[Array, float]:
    """Roughly, each node's share of the steps, and the steps that it takes to mix."""
    size = len(graph)
    moves = sparse.csr_array((floats(graph.weights), graph.indices, graph.indptr), shape=(size, size), copy=True)
    moves.sum_duplicates()  # the moves into a target may all lead to the return state
    jumps = Chain("dtmc", States(np.arange(size)), moves.indptr, moves.indices, moves.data)
    equilibrium = rough_equilibrium(graph_of(jumps, ()))
    with equilibrium.arithmetic.context():
        share = equilibrium.frequency / equilibrium.frequency.sum()
        return floats(share), to_float(share @ equilibrium.stopped.solve(equilibrium.process.ones))


def likeliest(share: Array, allowed: Array) -> int:
    """The allowed node with the greatest share; of those that tie, the first."""
    return int(np.argmax(allowed & (share >= share[allowed].max() * (1 - 1e-9))))


def recurrence(graph: Graph, return_node: int, trial: Pilot) -> Recurrence:
    """From the stationary law if that is quick or the pilot saw too little, and otherwise from the pilot."""
    name = show_label(graph.label(return_node))
    if is_quick(graph) or trial.returns < FEW_RETURNS or (trial.strays > LANES / 4 and trial.returns > 8 * LANES):
        with suppress(InputError, Unsolved):
            share, mixing = visit_shares(graph)
            best = likeliest(share, np.arange(len(graph)) < graph.originals)
            lengths = [1 / chance if (chance := float(share[node])) > 0 else math.inf for node in (return_node, best)]
            better = None if best == return_node else graph.label(best)
            return Recurrence(name, lengths[0], better, lengths[1], mixing)
    if trial.strays == LANES:
        raise InputError(
            f"State {name} was not seen again in {trial.steps // 2:,} steps. "
            "Name one that is visited often, or leave `state=` out."
        )
    return Recurrence(name, trial.cycle_steps)


def check_step_model(state: Label, trial: Pilot, favourite: Callable[[], Label], has_target: bool) -> Recurrence:
    """The same where nothing is enumerated. `favourite` finds the state that a pilot run visits most."""
    name = show_label(state)
    if trial.strays == LANES:
        if has_target:
            remedy = "The step function must lead back to it, from the target too."
        elif (better := favourite()) == state:
            remedy = "No state was visited often: check that the model is stable, or make it smaller."
        else:
            remedy = (
                f"Check that the model is stable, or use {option('state', better)}, which a pilot run visited most."
            )
        remedy += "" if has_target else ' For the mean or a quantile, `method="batch-means"` needs no cycles.'
        raise InputError(
            f"State {name} was not seen again in {trial.steps // 2:,} steps, so its cycles may never end. {remedy}"
        )
    return Recurrence(name, trial.cycle_steps)
