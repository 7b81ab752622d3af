"""Whether a run is long enough to have seen the usual behaviour of its model."""

import numpy as np

from regenmc.diagnostics import thresholds
from regenmc.diagnostics.warnings import Diagnosis, ReliabilityWarning
from regentheory.chains import Array


def check_mixing(transitions: Array, mixing_steps: float, cycle_steps: float) -> Diagnosis:
    """Mark the runs that are not much longer than the `mixing_steps` in which the chain forgets its state."""
    longest_allowed = np.maximum(transitions / thresholds.MIN_MIXING_TIMES, thresholds.SLOW_MIXING_STEPS)
    unreliable = mixing_steps >= longest_allowed
    if not unreliable[0]:
        return Diagnosis(unreliable)
    reason = (
        f"The chain needs about {mixing_steps:.2g} steps to forget where it is, and this run has "
        f"{float(transitions[0]):.2g}. The run may have missed states that matter, so do not rely on the interval."
    )
    cycles_needed = thresholds.ENOUGH_EVENTS * mixing_steps / cycle_steps
    return Diagnosis(unreliable, (ReliabilityWarning(reason, cycles_needed),))


def check_against_pilot(cycles: Array, transitions: Array, pilot_cycle_steps: float) -> Diagnosis:
    """Mark the very short runs whose cycles are much shorter than those of the pilot run.

    A model whose states are not listed cannot be solved, but its pilot run still knows more than such a run does.
    """
    expected_steps = cycles * pilot_cycle_steps
    is_very_short = cycles < thresholds.PILOT_COMPARISON_CYCLES
    unreliable = is_very_short & (transitions < thresholds.MIN_SHARE_OF_PILOT_LENGTH * expected_steps)
    count = int(cycles[0])
    if not unreliable[0] or count < thresholds.MIN_CYCLES:  # So few cycles have a warning of their own.
        return Diagnosis(unreliable)
    reason = (
        f"The cycles have {transitions[0] / count:.3g} steps on average, and those of a pilot run "
        f"{pilot_cycle_steps:.3g}. This run lacks long cycles, so do not rely on the interval."
    )
    return Diagnosis(unreliable, (ReliabilityWarning(reason, thresholds.MIN_CYCLES * count),))
