"""The rules for runs whose cycles are weighted and branched, which estimate rare events.

A poor sampler understates its own variance, because the paths that it starves are too rare to show in the run. So
besides the rules of `normality`, these rules use what the pilot saw with a sampler that favours every variable.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from regenmc.diagnostics import thresholds
from regenmc.diagnostics.warnings import Diagnosis, ReliabilityWarning
from regentheory.chains import Array
from regentheory.errors import listing


class PilotEstimate(NamedTuple):
    """The mean rare reward of a cycle, or its probability of a hit, from the pilot's round with every level."""

    mean: float
    standard_error: float


def _marking(unreliable: Array, warning: ReliabilityWarning) -> Diagnosis:
    return Diagnosis(unreliable, (warning,) if unreliable[0] else ())


def check_effective_events(means: Array, errors: Array, cycles: Array) -> Diagnosis:
    """Mark the runs whose mean event amount is no more precise than a count of a few events would be."""
    with np.errstate(all="ignore"):
        effective = np.nan_to_num((means / errors) ** 2)
    growth = thresholds.MIN_EFFECTIVE_EVENTS / max(effective[0], 1)
    reason = "Too few of the weighted cycles met the rare event to rely on the interval."
    warning = ReliabilityWarning(reason, thresholds.SERIES_LENGTH_MARGIN * growth * float(cycles[0]))
    return _marking(effective < thresholds.MIN_EFFECTIVE_EVENTS, warning)


def check_second_sampler(means: Array, errors: Array, pilot: PilotEstimate) -> Diagnosis:
    """Mark the runs that found much less of the event than the pilot did with all its levels."""
    shortfall = np.sign(pilot.mean) * (pilot.mean - means)
    unreliable = shortfall > thresholds.SECOND_SAMPLER_Z * np.hypot(errors, pilot.standard_error)
    reason = (
        "A second sampler found more of the rare event than this run did, so the levels may starve one of the ways "
        "to it. Give a `level=` that rises on every way."
    )
    return _marking(unreliable, ReliabilityWarning(reason, permanent=True))


def check_overruns(overrun_cycles: Array) -> Diagnosis:
    """Mark the runs in which splitting had to be stopped."""
    reason = (
        "The paths split far more often than the pilot expected, and splitting had to be stopped, so the standard "
        "error may be too small. Give a `level=` that rises in smaller steps."
    )
    return _marking(overrun_cycles > 0, ReliabilityWarning(reason, permanent=True))


def check_inversion(numerical_errors: Array, errors: Array) -> Diagnosis:
    """Mark the runs in which the numerical inversion may move a mission's probability noticeably."""
    reason = (
        "The Laplace inversion may be off by more than the interval allows. This happens if a hit is almost impossible "
        "so early, or if its probability jumps near this time. Try another `within=`, or use regen horizon."
    )
    return _marking(numerical_errors > thresholds.MAX_BIAS * errors, ReliabilityWarning(reason, permanent=True))


def unreached_ways(stopping_points: Sequence[str]) -> ReliabilityWarning:
    """The warning for ways to the event that the pilot could not follow."""
    return ReliabilityWarning(
        "The pilot could not follow every way to the rare event, so the estimate may miss a part of it: "
        f"{listing(stopping_points, 3)}. Give a `level=` that leads along that way, or leave the way out if it is "
        "impossible.",
        permanent=True,
    )


def unchanged_variables(names: Sequence[str]) -> ReliabilityWarning:
    """The warning for components of a step function's state that never changed, so that a rare move may be unseen."""
    return ReliabilityWarning(
        f"No step of the pilot changed {listing(names, 5)}, so the step function may have a move that is too rare to "
        "be found by splitting. Write the model as a PRISM program or a listed chain, whose moves are known.",
        permanent=True,
    )
