"""EYᵖ, a moment of any order of a cycle's reward."""

from regenmc.estimators.contract import Functionals, Quantity
from regenmc.summaries.functionals import CycleFunctional, PowerFunctional
from regentheory.errors import InputError


def _power(functionals: Functionals, power: float | None) -> CycleFunctional:
    """Select Yᵖ. The correction for mean holding times exists only for products of two sums, so it is refused."""
    assert power is not None
    if functionals.sums.corrected and power != 1:
        raise InputError('Mean holding times give second-moment, but no other power; use `holding="real"`.')
    return PowerFunctional(power)


QUANTITY = Quantity(
    name="moment",
    formula=lambda moments: moments.first_path.mean((0,)),  # Yᵖ is the functional's only component.
    functional=_power,
    claim="unbiased",
    needs="power",
    options=("power",),
    implied_by=("power",),
    refuses={
        "permuted": "the closed form over the permutations is for the second moment only",
        "semi-regenerative": "its sums by pair of states reach the second moment only",
    },
    needs_transitions=True,
    of_powers=True,
)
