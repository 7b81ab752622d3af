"""An estimate with its interval, and words for when there is none."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from regenmc.estimators.methods.powers import has_influences
from regenmc.estimators.specification import EstimatorSpec, RunEstimates, beyond_range
from regentheory.chains.states import Label
from regentheory.errors import InputError, quoted
from regentheory.results import LABEL, Result, shown

FEW_CYCLES = 30
WIDE_SHARE = 0.15  # a standard error of this share of the estimate means that some 40 events carry it
_OPTIONAL = ("xi", "gamma", "sigma", "D", "orders", "using", "left_out", "seed")


def checked_confidence(confidence: Any) -> float:
    """A confidence level, which is a probability."""
    if not isinstance(confidence, int | float) or not 0 < confidence < 1:
        raise InputError(f"The confidence is {quoted(confidence)}; give a number between 0 and 1, such as 0.95.")
    return float(confidence)


def half_width(standard_error: Any, cycles: Any, confidence: float) -> Any:
    """By Student's t, with one degree of freedom fewer than the cycles."""
    from scipy.special import stdtrit

    return -stdtrit(cycles - 1, (1 - checked_confidence(confidence)) / 2) * standard_error


@dataclass(frozen=True, kw_only=True)
class Estimate(Result):
    """An `estimate` of `quantity` by `method`, from `cycles` cycles at `state`.

    `claim` is "unbiased" or "consistent". With too little data `standard_error` is None, and so may
    the estimate be; `notes` then say why. A hitting time has `xi` and `gamma`, a smooth function
    `sigma` and `D`, and the all-permutations method `orders`. `left_out` counts a trace's steps
    outside whole cycles. A `partial` run was interrupted.
    """

    quantity: str
    method: str
    estimate: float | None
    standard_error: float | None
    confidence: float
    xi: float | None = None
    gamma: float | None = None
    sigma: float | None = None
    D: tuple[tuple[float, float], tuple[float, float]] | None = None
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

    def interval(self, confidence: float | None = None) -> tuple[float, float] | None:
        """The confidence interval, by default at the estimate's own level. None if there is too little data."""
        confidence = checked_confidence(self.confidence if confidence is None else confidence)
        if self.estimate is None or self.standard_error is None:
            return None
        half = float(half_width(self.standard_error, self.cycles, confidence))
        return self.estimate - half, self.estimate + half

    def to_dict(self) -> dict[str, Any]:
        """The fields and the `interval`, as strict JSON values."""
        items, interval = list(super().to_dict().items()), self.interval()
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

    def _cells(self) -> Iterator[tuple[str, Any]]:
        for name, text in super()._cells():
            if name == "confidence":
                interval = shown(self.interval(), self._digits("estimate"))
                yield "interval", f"{interval} at {100 * self.confidence:g}%" if self.standard_error else interval
            elif name != "partial" or self.partial:
                yield name, text


def _finite(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_finite, value))
    return value if math.isfinite(value) else None


def described(spec: EstimatorSpec, answers: RunEstimates, fixed_cycles: bool) -> dict[str, Any]:
    """The fields of an `Estimate` that the first run's answer decides."""
    estimate, error = (_finite(float(part[0])) for part in (answers.estimates, answers.standard_errors))
    cycles, orders = int(answers.cycles[0]), f"{spec.draws} drawn" if answers.drawn[0] else "all, in closed form"
    extras = {name: _finite(values[0].tolist()) for name, values in answers.extras.items()}
    gamma = estimate if spec.quantity == "gamma" else extras.get("gamma")
    if error is None and "D" in extras:
        extras |= {"sigma": None, "D": None}
    return extras | {
        "quantity": spec.quantity,
        "method": spec.method,
        "estimate": estimate,
        "standard_error": error,
        "claim": "unbiased" if spec.unbiased and fixed_cycles else "consistent",
        "orders": orders if spec.method == "all-permutations" else None,
        "cycles": cycles,
        "transitions": int(answers.transitions[0]),
        "notes": tuple(_caveats(spec, estimate, error, cycles, gamma)),
    }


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
    elif cycles < FEW_CYCLES:
        yield f"Only {cycles} cycles: too few to rely on the interval."
    elif gamma is not None and gamma * cycles < FEW_CYCLES and error > WIDE_SHARE * abs(estimate):
        yield "Too few hits of the target carry this estimate to rely on the interval. Run for longer."
    if error is not None and spec.method == "all-permutations" and not has_influences(spec.power or 1):
        yield "For this power the interval is that of the standard method, which is wider than needed."
