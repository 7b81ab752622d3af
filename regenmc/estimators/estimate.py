"""`Estimate`: one estimate with its interval, as users see it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from regenmc.estimators.intervals import RunEstimates, checked_confidence
from regenmc.estimators.pickling import PicklesFunctions
from regenmc.estimators.specification import EstimatorSpec
from regenmc.summaries.timeline import ObservedRuns
from regenmc.typing import IntervalName
from regentheory.chains import Array, Label
from regentheory.output.results import HIDDEN, LABEL, Cell, Result, Section, shown
from regentheory.output.wording import accumulated, attempt_words

#: The fields that apply only to some estimates. The table and the JSON leave them out when they are None.
OPTIONAL_FIELDS = (
    "estimator",
    "probability",
    "within",
    "warm_up",
    "warm_up_time",
    "batches",
    "replications",
    "more_replications",
    "xi",
    "gamma",
    "speed_up",
    "sigma",
    "D",
    "variance_reduction",
    "coefficients",
    "orders",
    "using",
    "average",
    "left_out",
    "seed",
)

# What the table and the plot call each built-in quantity, unless its name depends on the options.
_QUANTITY_WORDS = {
    "mean": "long-run mean",
    "low-bias-mean": "long-run mean",
    "sigma2": "variance constant",
    "second-moment": "mean square of a cycle's reward",
    "mixed-moment": "mean product of a cycle's rewards",
    "moment": "moment of a cycle's reward",
    "discounted": "expected discounted reward",
    "derivative": "derivative of the mean",
    "smooth": "function of the means",
    "hit-probability": "chance of a hit in time",
}


@dataclass(frozen=True, kw_only=True)
class Estimate(PicklesFunctions, Result):
    """An estimate with its standard error and interval.

    Attributes
    ----------
    quantity, method : str
        What was estimated, and how.
    estimator : str or None
        The text of the formula, if the estimator was given as one.
    estimate, standard_error : float or None
        With too little data the standard error is None, and so may the estimate be; `notes` then say why.
    confidence : float
        The level of `interval`.
    reliable : bool
        False if there is no interval, or reason to doubt it; `notes` then say why, and how long a run would do.
    probability : float or None
        For a quantile, its p.
    within : float or None
        For the probability of a hit, the time by which it must come.
    warm_up, batches : int or None
        The steps or rows left out at the start of all the runs, and the number of batches, if there are no `cycles`.
    warm_up_time : float or None
        For replications that have times, the time left out at the start of each.
    replications, more_replications : int or None
        The number of runs that were compared, and the number of further runs that `precision=` needs.
    xi, gamma : float or None
        For a hitting time, the two parts of η = ξ/γ.
    speed_up : float or None
        For a rare event, the steps that plain simulation would need for this precision, divided by `transitions`.
    sigma, D : float, 2 × 2 tuple, or None
        For a smooth function, σ̂ and the estimated covariance of (estimate, σ̂) times the effort.
    variance_reduction : float or None
        With control variates, the share of the variance that they removed. It is negative if they added to it.
    coefficients : dict or None
        The fitted coefficient of each control, or None for one that was dropped.
    claim : str
        "unbiased" or "consistent".
    orders : str or None
        For the all-permutations method, how many orders were averaged.
    state, using : label, labels
        The return state, and the further regeneration states.
    cycles, transitions : int
        How much of the path was used.
    average : {"time", "rows"} or None
        How a log with times was averaged.
    left_out : int or None
        The number of a log's steps that lie outside whole cycles.
    seed : int or None
        The seed that repeats a simulation.
    partial : bool
        Whether the run was interrupted.
    notes : tuple of str
        Warnings, and remarks on how the estimate was made.
    """

    quantity: str
    method: str
    estimator: str | None = None
    estimate: float | None
    standard_error: float | None
    confidence: float
    reliable: bool
    probability: float | None = None
    within: float | None = None
    warm_up: int | None = None
    warm_up_time: float | None = None
    batches: int | None = None
    replications: int | None = None
    more_replications: int | None = None
    xi: float | None = None
    gamma: float | None = None
    speed_up: float | None = None
    sigma: float | None = None
    D: tuple[tuple[float | None, ...], ...] | None = None
    variance_reduction: float | None = None
    coefficients: Mapping[str, float | None] | None = field(default=None, hash=False)
    claim: str
    orders: str | None = None
    state: Label = field(metadata=LABEL)
    using: tuple[Label, ...] | str | None = field(default=None, metadata=LABEL)
    cycles: int
    transitions: int
    average: str | None = None
    left_out: int | None = None
    seed: int | None = None
    partial: bool = False
    notes: tuple[str, ...] = ()
    _spec: EstimatorSpec = field(metadata=HIDDEN, repr=False, compare=False)
    _runs: RunEstimates = field(metadata=HIDDEN, repr=False, compare=False)
    _of_customers: bool = field(default=False, metadata=HIDDEN, repr=False, compare=False)
    _observed: ObservedRuns | None = field(default=None, metadata=HIDDEN, repr=False, compare=False)

    def interval(self, confidence: float | None = None, kind: IntervalName | None = None) -> tuple[float, float] | None:
        """The confidence interval.

        Parameters
        ----------
        confidence : float, optional
            By default the estimate's own level.
        kind : {"corrected", "student"}, optional
            By default the kind that `interval=` named.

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
        """Return the fields and the `interval`, as strict JSON values."""
        interval = self.interval()
        values: dict[str, Any] = {}
        for name, value in super().to_dict().items():
            values[name] = value
            if name == "standard_error":
                values["interval"] = None if interval is None else list(interval)
        return values

    def _has(self, name: str) -> bool:
        # A hitting time always has its two parts, even if there was too little data for them.
        if name in ("xi", "gamma") and self.quantity == "hitting":
            return True
        return name not in OPTIONAL_FIELDS or getattr(self, name) is not None

    def _digits(self, name: str) -> int:
        if name in ("standard_error", "speed_up"):
            return 3
        if name != "estimate" or not self.estimate:
            return 6
        if not self.standard_error:
            return 12
        # Show the estimate down to about the second digit of its standard error.
        digits_resolved = math.ceil(math.log10(abs(self.estimate) / self.standard_error))
        return min(17, max(6, digits_resolved + 2))

    def _subject(self) -> str:
        """Say in words what is estimated. A user's own quantity goes by its name."""
        if self.probability is not None:
            return f"{self.probability:g} quantile"
        words = {**_QUANTITY_WORDS, **attempt_words(self), "hitting": f"mean {accumulated(self)}"}
        if self._of_customers:
            words["mean"] = "mean per customer"
        return words.get(self.quantity, self.quantity)

    def _sections(self) -> tuple[Section, ...]:
        answer = {"estimate": self._subject(), "interval": "", "standard_error": "", "reliable": ""}
        controls = {"variance_reduction": "share of variance removed", "coefficients": ""}
        return answer, attempt_words(self), controls

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        left_out = set() if self.partial else {"partial"}
        if self.claim == "consistent":  # Every estimate is, so only the stronger claim is worth a row.
            left_out.add("claim")
        if self.state is None:
            left_out.add("state")
        if not self._spec.method.uses_cycles:
            left_out |= {"state", "cycles"}
        for name, text in super()._cells():
            if name == "confidence":
                interval = shown(self.interval(), self._digits("estimate"))
                yield "interval", f"{interval} at {100 * self.confidence:g}%" if self.standard_error else interval
            elif name == "transitions" and self._of_customers:
                yield "customers", text
            elif name not in left_out:
                yield name, text


def first_estimate(
    spec: EstimatorSpec, runs: RunEstimates, confidence: float, state: Label = None, fixed_cycles: bool = False
) -> Estimate:
    """Present the first of these runs as an `Estimate`. It can be unbiased only if the run has `fixed_cycles`."""
    details = runs.details
    standard_error = _first_number(runs.standard_errors)
    sigma = None
    d_matrix = None
    if standard_error is not None and "D" in details:
        sigma = _first_number(details["sigma"])
        d_matrix = tuple(tuple(map(_finite_or_none, row)) for row in details["D"][0])

    return Estimate(
        quantity=spec.quantity.name,
        method=spec.method.name,
        estimate=_first_number(runs.estimates),
        standard_error=standard_error,
        confidence=confidence,
        reliable=bool(runs.reliable[0]),
        probability=spec.probability,
        within=_first_number(details.get("within")),
        warm_up=_first_count(details.get("warm_up")),
        warm_up_time=_first_number(details.get("warm_up_time")),
        batches=_first_count(details.get("batches")),
        replications=_first_count(details.get("replications")),
        more_replications=_first_count(details.get("more_replications")),
        xi=_first_number(details.get("xi")),
        gamma=_first_number(details.get("gamma")),
        speed_up=_first_number(details.get("speed_up")),
        sigma=sigma,
        D=d_matrix,
        claim="unbiased" if spec.unbiased and fixed_cycles else "consistent",
        orders=spec.orders(runs),
        state=state,
        cycles=int(runs.cycles[0]),
        transitions=int(runs.transitions[0]),
        notes=(*spec.notes(runs), *map(str, runs.warnings)),
        **spec.further_fields(runs),
        _spec=spec,
        _runs=runs,
    )


def _first_number(values: Array | None) -> float | None:
    """Return the first run's value, or None if it has none."""
    return None if values is None else _finite_or_none(values[0])


def _first_count(values: Array | None) -> int | None:
    return None if values is None else int(values[0])


def _finite_or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
