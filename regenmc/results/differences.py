"""`difference`: which of two systems is better, and by how much."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from regenmc.diagnostics.thresholds import MIN_CYCLES
from regenmc.diagnostics.warnings import Diagnosis, ReliabilityWarning
from regenmc.estimators.estimate import Estimate
from regenmc.estimators.intervals import TabulatedEstimates, checked_confidence
from regenmc.typing import IntervalName
from regentheory.chains import Array, show_label
from regentheory.errors import InputError, notify
from regentheory.output.results import Cell, shown


@dataclass(frozen=True, kw_only=True)
class Difference(Estimate):
    """The first estimate less the second. It has the attributes of `Estimate`, whose counts are those of both runs.

    Attributes
    ----------
    first, second : Estimate
        The two sides.
    """

    first: Estimate
    second: Estimate

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        for name, text in super()._cells():
            if name in ("first", "second"):
                side = getattr(self, name)
                yield name, f"{shown(side.estimate)}, in {shown(side.interval(self.confidence))}"
            elif name != "state":
                yield name, f"{text}, first less second" if name == "quantity" else text


def difference(first: Estimate, second: Estimate, *, confidence: float | None = None) -> Difference:
    """The first estimate less the second, from independent runs. This is `regen trace A --versus B`.

    The interval reaches below the difference by √(a₁² + b₂²) and above it by √(b₁² + a₂²), where a side's own interval
    reaches a below and b above (Zou and Donner 2008). So it keeps the skewness of each side. It is reliable only if
    both sides are, and nothing shows that they share their random numbers.

    Parameters
    ----------
    first, second : Estimate
        Of the same quantity, by any methods, from `simulate` or `trace`.
    confidence : float, optional
        By default the level of the two estimates.

    Returns
    -------
    Difference

    Examples
    --------
    >>> import regenmc as mc, regentheory as rt
    >>> slow = mc.simulate(rt.models.queue(arrival=1, service=2, servers=1, capacity=4), cycles=10_000, rng=1)
    >>> fast = mc.simulate(rt.models.queue(arrival=1, service=3, servers=1, capacity=4), cycles=10_000, rng=2)
    >>> low, high = mc.difference(slow, fast).interval()
    >>> low < 26 / 31 - 58 / 121 < high
    True
    """
    _check_alike(first, second)
    if confidence is None and first.confidence != second.confidence:
        raise InputError(
            f"The two estimates have the levels {first.confidence:g} and {second.confidence:g}; choose one with "
            "`confidence=`."
        )
    level = checked_confidence(first.confidence if confidence is None else confidence)
    warnings = list(_warnings(first, second))
    for warning in warnings:
        notify(warning)
    sides = {"first": first, "second": second}
    notes = [f"The {name}: {note}" for name, side in sides.items() for note in side.notes]
    estimate = None if first.estimate is None or second.estimate is None else first.estimate - second.estimate
    errors = [side.standard_error for side in sides.values() if side.standard_error is not None]
    error = math.hypot(*errors) if len(errors) == 2 else None
    reliable = first.reliable and second.reliable and not warnings
    cycles = first.cycles + second.cycles
    transitions = first.transitions + second.transitions
    runs = TabulatedEstimates(
        np.array([estimate], float),
        np.array([error], float),
        np.array([cycles]),
        np.array([transitions]),
        np.zeros(1, bool),
        interval=first._runs.interval if first._runs.interval == second._runs.interval else "corrected",
        diagnosis=Diagnosis(not reliable, tuple(map(ReliabilityWarning, warnings))),
        table={},
        compute=partial(_interval, first, second),
    )
    return Difference(
        quantity=first.quantity,
        method=" and ".join(dict.fromkeys([first.method, second.method])),
        estimate=estimate,
        standard_error=error,
        confidence=level,
        reliable=reliable,
        probability=first.probability,
        claim="unbiased" if first.claim == second.claim == "unbiased" else "consistent",
        state=None,
        cycles=cycles,
        transitions=transitions,
        partial=first.partial or second.partial,
        notes=(*warnings, *notes),
        first=first,
        second=second,
        _spec=first._spec,
        _runs=runs,
    )


def _interval(first: Estimate, second: Estimate, confidence: float, interval: IntervalName) -> Array:
    (below, above), (second_below, second_above) = (
        side._runs.intervals(confidence, interval)[0] - side._runs.estimates[0] for side in (first, second)
    )
    middle = first._runs.estimates[0] - second._runs.estimates[0]
    return np.array([[middle - math.hypot(below, second_above), middle + math.hypot(above, second_below)]])


def _check_alike(first: object, second: object) -> None:
    if not isinstance(first, Estimate) or not isinstance(second, Estimate):
        stranger = second if isinstance(first, Estimate) else first
        raise InputError(f"A difference takes two results of simulate or trace, not {type(stranger).__name__}.")
    if first._spec.subject != second._spec.subject:
        raise InputError(
            f"The two estimates are of unlike quantities: {first._spec.subject}, and {second._spec.subject}. "
            "Ask both runs for the same."
        )
    units = [side.reading and side.reading.time_unit for side in (first, second)]
    if all(units) and units[0] != units[1]:
        raise InputError(f"The two logs are measured in {units[0]} and in {units[1]}; give both one `time_unit=`.")


def _warnings(first: Estimate, second: Estimate) -> Iterator[str]:
    one, other = ((side.cycles, side.transitions, side.left_out) for side in (first, second))
    same_counts = first.seed is None and one == other and first.transitions > 2 * first.cycles >= 2 * MIN_CYCLES
    same_values = first.standard_error and (first.estimate, first.standard_error) == (
        second.estimate,
        second.standard_error,
    )
    if first.seed is not None and first.seed == second.seed:
        yield (
            f"Both runs have the seed {first.seed}, so they are not independent, and the interval may be far too wide "
            "or too narrow. Give each its own with `rng=`."
        )
    elif first is second or same_counts or same_values:
        yield "The two estimates seem to come from one path, and the interval holds only for independent runs."
    if first._spec.depends_on_state and first.state != second.state and None not in (first.state, second.state):
        yield (
            f"This quantity depends on the state in which cycles begin, which is {show_label(first.state)} for the "
            f"first and {show_label(second.state)} for the second. Name one with `state=`, unless that is meant."
        )
