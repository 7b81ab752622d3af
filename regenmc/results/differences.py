"""`difference` compares two systems, by an interval for the difference of two estimates."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from regenmc.diagnostics.same_path import ONE_PATH, check_profiles, same_seed
from regenmc.diagnostics.thresholds import MIN_CYCLES
from regenmc.diagnostics.warnings import Diagnosis, ReliabilityWarning, Remark
from regenmc.estimators.estimate import Estimate
from regenmc.estimators.intervals import TabulatedEstimates, checked_confidence, interval_of_difference
from regenmc.results.outputs import Outputs
from regenmc.results.pairing import pair
from regentheory.chains import show_label
from regentheory.errors import InputError, notify, option, quoted
from regentheory.output.provenance import with_provenance
from regentheory.output.results import Cell, shown


@dataclass(frozen=True, kw_only=True)
class Difference(Estimate):
    """The first estimate less the second. It has the attributes of `Estimate`, whose counts are those of both runs.

    Attributes
    ----------
    first, second : Estimate
        The two sides.
    paired : bool
        Whether their runs or batches were paired.
    """

    first: Estimate
    second: Estimate
    paired: bool = False

    def _has(self, name: str) -> bool:
        return self.paired if name == "paired" else super()._has(name)

    def _subject(self) -> str:
        return f"difference in the {self.first._subject()}"

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        for name, text in super()._cells():
            if name in ("first", "second"):
                side = getattr(self, name)
                yield name, f"{shown(side.estimate)}, in {shown(side.interval(self.confidence))}"
            elif name == "quantity":
                yield name, f"{text}, first less second"
            elif name != "state":
                yield name, text


@with_provenance
def difference(
    first: Estimate, second: Estimate, *, paired: bool = False, confidence: float | None = None
) -> Difference:
    """The first estimate less the second. This is `regen trace A --versus B`.

    The two sides must be independent, unless they are `paired`. Suppose that the interval of side i extends aᵢ below
    its estimate and bᵢ above it. The interval of the difference then extends √(a₁² + b₂²) below and √(b₁² + a₂²) above
    (Zou and Donner 2008), which keeps the skewness of each side. It is reliable only if both sides are, and nothing
    shows that they depend on each other.

    Parameters
    ----------
    first, second : Estimate
        Estimates of the same quantity, by any methods, from `simulate` or `trace`.
    paired : bool
        Whether the two sides share their random numbers. Their runs are then matched by name, or if there are few, by
        batches that cover the same times. Both sides are estimated again, with one warm-up unless each was given its
        own. This is for the mean or a quantile, of logs or of simulations by batch means.
    confidence : float, optional
        The level of the interval. By default it is the level of the two estimates.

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
    _check_comparable(first, second)
    if confidence is None and first.confidence != second.confidence:
        raise InputError(
            f"The two estimates have the levels {first.confidence:g} and {second.confidence:g}; choose one with "
            "`confidence=`."
        )
    confidence = checked_confidence(first.confidence if confidence is None else confidence)
    if not isinstance(paired, bool | np.bool_):
        raise InputError(f"{option('paired')} is True or False, not {quoted(paired)}.")
    return _of_paired(first, second, confidence) if paired else _of_independent(first, second, confidence)


def _of_paired(first: Estimate, second: Estimate, confidence: float) -> Difference:
    first, second, estimate = pair(first, second, confidence)
    for note in estimate.notes:
        if not isinstance(note, Remark):
            notify(note)
    estimate = replace(estimate, partial=first.partial or second.partial)
    return Difference(**vars(estimate), first=first, second=second, paired=True)


def _of_independent(first: Estimate, second: Estimate, confidence: float) -> Difference:
    warnings = [warning for warning in (_dependence(first, second), _unlike_states(first, second)) if warning]
    for warning in warnings:
        notify(str(warning))
    reliable = first.reliable and second.reliable and not warnings
    notes = [str(warning) for warning in warnings]
    notes += [f"The first: {note}" for note in first.notes]
    notes += [f"The second: {note}" for note in second.notes]

    estimate = None
    if first.estimate is not None and second.estimate is not None:
        estimate = first.estimate - second.estimate
    standard_error = None
    if first.standard_error is not None and second.standard_error is not None:
        standard_error = math.hypot(first.standard_error, second.standard_error)

    cycles = first.cycles + second.cycles
    transitions = first.transitions + second.transitions
    runs = TabulatedEstimates(
        estimates=np.array([estimate], float),
        standard_errors=np.array([standard_error], float),
        cycles=np.array([cycles]),
        transitions=np.array([transitions]),
        drawn=np.zeros(1, bool),
        interval=first._runs.interval if first._runs.interval == second._runs.interval else "corrected",
        diagnosis=Diagnosis(not reliable, tuple(warnings)),
        table={},
        compute=partial(interval_of_difference, first._runs, second._runs, 0.0),
    )
    return Difference(
        quantity=first.quantity,
        method=first.method if first.method == second.method else f"{first.method} and {second.method}",
        estimate=estimate,
        standard_error=standard_error,
        confidence=confidence,
        reliable=reliable,
        probability=first.probability,
        claim="unbiased" if first.claim == second.claim == "unbiased" else "consistent",
        state=None,
        cycles=cycles,
        transitions=transitions,
        partial=first.partial or second.partial,
        notes=tuple(notes),
        first=first,
        second=second,
        _of_customers=first._of_customers and second._of_customers,
        _spec=first._spec,
        _runs=runs,
    )


def _check_comparable(first: object, second: object) -> None:
    """Refuse anything but two estimates of one quantity, in one unit of time."""
    if not isinstance(first, Estimate) or not isinstance(second, Estimate):
        wrong = second if isinstance(first, Estimate) else first
        if isinstance(wrong, Outputs):
            raise InputError("A difference takes one output from each side. Choose it with `.outputs[name]`.")
        raise InputError(f"A difference takes two results of simulate or trace, not {type(wrong).__name__}.")
    if first._spec.subject != second._spec.subject:
        raise InputError(
            f"The two estimates are of unlike quantities: {first._spec.subject}, and {second._spec.subject}. "
            "Ask both runs for the same quantity."
        )
    units = [side.reading and side.reading.time_unit for side in (first, second)]
    if all(units) and units[0] != units[1]:
        raise InputError(f"The two logs are measured in {units[0]} and in {units[1]}; give both one `time_unit=`.")


def _dependence(first: Estimate, second: Estimate) -> ReliabilityWarning | None:
    """Warn if anything shows that the two sides are not independent."""
    if first.seed is not None and first.seed == second.seed:
        return same_seed(first.seed)
    if first is second or _same_log(first, second) or _same_counts(first, second) or _same_values(first, second):
        return ONE_PATH
    # The test of the profiles assumes that no few stretches dominate, which is so only if both sides are reliable.
    if first.reliable and second.reliable and first._runs.profile is not None and second._runs.profile is not None:
        return check_profiles(first._runs.profile, second._runs.profile)
    return None


def _same_log(first: Estimate, second: Estimate) -> bool:
    if first._runs.log is None or second._runs.log is None:
        return False
    return first._runs.log.overlaps(second._runs.log)


def _same_counts(first: Estimate, second: Estimate) -> bool:
    """Whether two recorded paths agree in their cycles and steps, where there are too many for that to be chance."""
    counts = [(side.cycles, side.transitions, side.left_out) for side in (first, second)]
    counts_vary = first.cycles >= MIN_CYCLES and first.transitions > 2 * first.cycles
    return first.seed is None and counts_vary and counts[0] == counts[1]


def _same_values(first: Estimate, second: Estimate) -> bool:
    is_random = bool(first.standard_error)
    return is_random and first.estimate == second.estimate and first.standard_error == second.standard_error


def _unlike_states(first: Estimate, second: Estimate) -> ReliabilityWarning | None:
    """Warn if the quantity depends on the return state, and the two sides have different ones."""
    if not first._spec.depends_on_state:
        return None
    if first.state is None or second.state is None or first.state == second.state:
        return None
    return ReliabilityWarning(
        f"This quantity depends on the state in which cycles begin, which is {show_label(first.state)} for the "
        f"first and {show_label(second.state)} for the second. Name one with `state=`, unless that is meant."
    )
