"""Results for what the library returns as bare numbers."""

from dataclasses import dataclass, field
from typing import Any

from regentheory.arithmetic.precision import FEWEST_FLOAT_DIGITS
from regentheory.chains.states import show_label
from regentheory.results import LABEL, ExactResult, aligned, shown


def arithmetic_of(arithmetic: str = "float", digits: int | None = None) -> dict[str, Any]:
    """The fields of an `ExactResult` that was asked for with these keywords."""
    if digits is not None:
        return {"arithmetic": "digits", "digits": digits}
    return {"arithmetic": arithmetic, "digits": FEWEST_FLOAT_DIGITS if arithmetic == "float" else None}


@dataclass(frozen=True, kw_only=True)
class StationaryLaw(ExactResult):
    """The long-run share of time in each of the `states`."""

    states: tuple[Any, ...] = field(metadata=LABEL)
    stationary: tuple[Any, ...]

    def __str__(self) -> str:
        values = self.to_dict()
        beyond = values.get("beyond_floats", {})
        shares = (beyond.get(f"stationary[{k}]", share) for k, share in enumerate(values["stationary"]))
        pairs = zip(self.states, shares, strict=True)
        rows = [[show_label(state), shown(share, self.digits or 6)] for state, share in pairs]
        return aligned([["state", "stationary"], *rows])


@dataclass(frozen=True, kw_only=True)
class CycleMoment(ExactResult):
    """The `value` of the `moment` over a cycle at `state`."""

    state: Any = field(metadata=LABEL)
    moment: str = field(metadata=LABEL)
    value: Any
