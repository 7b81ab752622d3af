"""An estimate with its interval, and words for when there is none."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from regenmc.estimators.intervals import RunEstimates, TabulatedEstimates, beyond_range, checked_confidence
from regenmc.estimators.permutations.powers import has_influences
from regenmc.estimators.specification import EstimatorSpec
from regenmc.typing import IntervalName
from regentheory.chains import Array, Label
from regentheory.output.results import HIDDEN, LABEL, Cell, Result, shown

_OPTIONAL = ("probability", "warm_up", "batches", "xi", "gamma", "sigma", "D", "orders", "using", "left_out", "seed")


@dataclass(frozen=True, kw_only=True)
class Estimate(Result):
    """An estimate with its standard error and interval.

    Attributes
    ----------
    quantity, method : str
        What was estimated, and how.
    estimate, standard_error : float or None
        With too little data the standard error is None, and so may the estimate be; `notes` then say why.
    confidence : float
        The level of `interval`.
    reliable : bool
        False if there is no interval, or reason to doubt it; `notes` then say why, and how long a run would do.
    probability : float or None
        For a quantile, its p.
    warm_up, batches : int or None
        For batch means, the steps or rows left out at the start, and the number of batches. There are no `cycles`.
    xi, gamma : float or None
        For a hitting time, the two parts of η = ξ/γ.
    sigma, D : float, 2 × 2 tuple, or None
        For a smooth function, σ̂ and the estimated covariance of (estimate, σ̂) times the effort.
    claim : str
        "unbiased" or "consistent".
    orders : str or None
        For the all-permutations method, how many orders were averaged.
    state, using : label, labels
        The return state, and the further regeneration states.
    cycles, transitions : int
        How much of the path was used.
    left_out : int or None
        A log's steps outside whole cycles.
    seed : int or None
        Repeats a simulation.
    partial : bool
        Whether the run was interrupted.
    notes : tuple of str
        Caveats.
    """

    quantity: str
    method: str
    estimate: float | None
    standard_error: float | None
    confidence: float
    reliable: bool
    probability: float | None = None
    warm_up: int | None = None
    batches: int | None = None
    xi: float | None = None
    gamma: float | None = None
    sigma: float | None = None
    D: tuple[tuple[float | None, ...], ...] | None = None
    claim: str
    orders: str | None = None
    state: Label = field(metadata=LABEL)
    using: tuple[Label, ...] | str | None = field(default=None, metadata=LABEL)
    cycles: int
    transitions: int
    left_out: int | None = None
    seed: int | None = None
    partial: bool = False
    notes: tuple[str, ...] = ()
    _subject: str = field(default="", metadata=HIDDEN, repr=False, compare=False)
    _runs: RunEstimates = field(metadata=HIDDEN, repr=False, compare=False)

    def interval(self, confidence: float | None = None, kind: IntervalName | None = None) -> tuple[float, float] | None:
        """The confidence interval.

        Parameters
        ----------
        confidence : float, optional
            By default the estimate's own level.
        kind : {"corrected", "student"}, optional
            By default the one that `interval=` named.

        Returns
        -------
        (low, high) or None
            None if there is too little data.

        Examples
        --------
        >>> import regenmc as mc
        >>> low, high = mc.trace(mc.Cycles([9, 12, 6], [10, 15, 7])).interval(0.9)
        >>> low < 27 / 32 < high
        True
        """
        confidence = checked_confidence(self.confidence if confidence is None else confidence)
        if self.estimate is None or self.standard_error is None:
            return None
        low, high = self._runs.intervals(confidence, kind)[0].tolist()
        return low, high

    def to_dict(self) -> dict[str, Any]:
        """The fields and the `interval`, as strict JSON values."""
        items = list(super().to_dict().items())
        interval = self.interval()
        return dict([*items[:4], ("interval", interval and list(interval)), *items[4:]])

    def _has(self, name: str) -> bool:
        if name in ("xi", "gamma") and self.quantity == "hitting":
            return True
        return name not in _OPTIONAL or getattr(self, name) is not None

    def _digits(self, name: str) -> int:
        if name == "standard_error":
            return 3
        if name != "estimate" or not self.estimate:
            return 6
        resolved = math.ceil(math.log10(abs(self.estimate) / self.standard_error)) + 2 if self.standard_error else 12
        return min(17, max(6, resolved))

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        for name, text in super()._cells():
            if name == "confidence":
                interval = shown(self.interval(), self._digits("estimate"))
                yield "interval", f"{interval} at {100 * self.confidence:g}%" if self.standard_error else interval
            elif name in ("state", "cycles") and self.method == "batch-means":
                continue
            elif name != "partial" or self.partial:
                yield name, text


def _number(values: Array | None) -> float | None:
    """The first run's value, if it has one."""
    return float(values[0]) if values is not None and math.isfinite(values[0]) else None


def _subject(spec: EstimatorSpec) -> str:
    """What is estimated, in words that tell it from anything else."""
    name = spec.quantity.name
    probability = getattr(spec, "probability", None)
    if probability is not None:
        return f"{'hitting ' if getattr(spec, 'of_hitting', False) else ''}quantile at {probability}"
    if name == "smooth":
        return f"the function {str(spec.function).replace(' ', '')}"
    return name if spec.power is None else f"{name} of power {spec.power:g}"


def first_estimate(
    spec: EstimatorSpec,
    runs: RunEstimates,
    confidence: float,
    state: Label = None,
    fixed_cycles: bool = False,
) -> Estimate:
    """The estimate of the first of these runs. Only a run of `fixed_cycles` can be unbiased."""
    estimate = _number(runs.estimates)
    error = _number(runs.standard_errors)
    cycles = int(runs.cycles[0])
    gamma = _number(runs.details.get("gamma"))
    orders = None
    if spec.method.name == "all-permutations":
        orders = f"{spec.draws} drawn" if runs.drawn[0] else "all, in closed form"
    covariance = None
    hits = estimate if spec.quantity.name == "gamma" else gamma
    if error is not None and "D" in runs.details:
        covariance = tuple(tuple(_number(row[k:]) for k in range(2)) for row in runs.details["D"][0])
    remarks = runs.remarks if isinstance(runs, TabulatedEstimates) else _caveats(spec, estimate, error, cycles, hits)
    return Estimate(
        quantity=spec.quantity.name,
        method=spec.method.name,
        estimate=estimate,
        standard_error=error,
        confidence=confidence,
        reliable=bool(runs.reliable[0]),
        probability=getattr(spec, "probability", None),
        warm_up=int(runs.details["warm_up"][0]) if "warm_up" in runs.details else None,
        batches=int(runs.details["batches"][0]) if "batches" in runs.details else None,
        xi=_number(runs.details.get("xi")),
        gamma=gamma,
        sigma=None if error is None else _number(runs.details.get("sigma")),
        D=covariance,
        claim="unbiased" if spec.unbiased and fixed_cycles else "consistent",
        orders=orders,
        state=state,
        cycles=cycles,
        transitions=int(runs.transitions[0]),
        notes=(*remarks, *map(str, runs.warnings)),
        _subject=_subject(spec),
        _runs=runs,
    )


def _caveats(
    spec: EstimatorSpec, estimate: float | None, error: float | None, cycles: int, gamma: float | None
) -> Iterator[str]:
    if cycles < 2:
        yield f"There is too little data for an interval: {cycles} whole cycle(s), where at least 2 are needed."
    elif gamma == 0:
        yield (
            "There is too little data: the target was never hit. "
            'Run for longer or, given the model, use `importance="failure-biasing"`.'
        )
    elif estimate is None:
        yield (
            "There is no estimate: it is undefined for these cycles, or beyond the range of floats. "
            "Check the reward, or change its units."
        )
    elif beyond_range(estimate):
        yield "There is no interval: the estimate's variance is beyond the range of floats. Change the units."
    elif error is None:
        yield (
            "There is too little data for an interval: the cycles do not vary, beyond rounding error. Either the "
            "quantity has no randomness, or what would change it has not yet happened."
        )
    if error is not None and spec.method.name == "all-permutations" and not has_influences(spec.power or 1):
        yield "For this power the interval is that of the standard method, which is wider than needed."
