"""Standard errors and confidence intervals. Every estimate's are made here."""

from dataclasses import dataclass, field

import numpy as np

from regenmc.estimators.delta_method import WIDEST_EXPONENT, DeltaMethodValue
from regentheory.chains import Array
from regentheory.errors import InputError, quoted


def checked_confidence(confidence: object) -> float:
    """A confidence level, which is a probability."""
    if not isinstance(confidence, int | float) or not 0 < confidence < 1:
        raise InputError(f"The confidence is {quoted(confidence)}; give a number between 0 and 1, such as 0.95.")
    return float(confidence)


def beyond_range(estimates: Array | float) -> Array:
    """Whether a variance of this size squared would overflow or underflow."""
    size = np.abs(estimates)
    return np.asarray((size > 10.0 ** (WIDEST_EXPONENT / 2)) | ((size > 0) & (size < 10.0 ** (-WIDEST_EXPONENT / 2))))


@dataclass(frozen=True, eq=False)
class RunEstimates:
    """One entry for each run. A standard error is NaN if there is too little data for one.

    `drawn` marks the runs for which orders were drawn. `details` holds further estimates by name, such as ξ and γ,
    or under "interval" the intervals that a user's own estimator gave.
    """

    estimates: Array
    standard_errors: Array
    cycles: Array
    transitions: Array
    drawn: Array
    details: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, value: DeltaMethodValue, cycles: Array, transitions: Array, drawn: Array) -> "RunEstimates":
        """By the delta method. A standard error that is lost in the estimate's last bit is no error bar."""
        estimates = np.where(np.isfinite(value.value), value.value + 0.0, np.nan)  # adding 0 turns −0 into 0
        errors = np.sqrt(value.covariance(value))
        usable = (cycles > 1) & np.isfinite(errors) & (errors > np.abs(estimates) * 2.0**-52) & ~beyond_range(estimates)
        return cls(estimates, np.where(usable, errors, np.nan), cycles, transitions, drawn, dict(value.details))

    @classmethod
    def joined(cls, parts: "list[RunEstimates]") -> "RunEstimates":
        """The runs of all parts, end to end."""
        names = ("estimates", "standard_errors", "cycles", "transitions", "drawn")
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        details = {name: np.concatenate([part.details[name] for part in parts]) for name in parts[0].details}
        return cls(**arrays, details=details)

    def intervals(self, confidence: float) -> Array:
        """Each run's interval as a row: by Student's t, with one degree of freedom fewer than the cycles."""
        from scipy.special import stdtrit

        if "interval" in self.details:
            return self.details["interval"]
        counts, which = np.unique(self.cycles, return_inverse=True)
        half_width = -stdtrit(counts - 1, (1 - checked_confidence(confidence)) / 2)[which] * self.standard_errors
        return np.stack([self.estimates - half_width, self.estimates + half_width], axis=1)
