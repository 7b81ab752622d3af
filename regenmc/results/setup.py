"""The options of a run once its states are chosen, and the estimators that it then allows."""

from dataclasses import dataclass, replace
from typing import Protocol

from regenmc.diagnostics.warnings import Diagnosis, ReliabilityWarning
from regenmc.estimators.contract import Functionals
from regenmc.estimators.intervals import RunEstimates
from regenmc.estimators.methods import METHODS
from regenmc.estimators.options import Options
from regenmc.estimators.quantities.smooth import variable_names
from regenmc.estimators.smooth_functions import differentiated
from regenmc.estimators.specification import EstimatorSpec
from regenmc.summaries.functionals import (
    DIRECT,
    LONGER_REWARD,
    LONGER_TIME,
    REWARD,
    SCORE,
    SECOND,
    TIME,
    AdditiveFunctional,
    Centre,
    WeightedFunctional,
)
from regenmc.summaries.summary import RequiredSums
from regentheory.chains import Label
from regentheory.errors import InputError

MOST_LISTED_MEMBERS = 1_000
LARGEST_RATE = 1e70


class Diagnostic(Protocol):
    """Knows what the sums of a run cannot show. It can mark an estimate as unreliable, but never changes its value."""

    def diagnose(self, spec: EstimatorSpec, runs: RunEstimates) -> Diagnosis:
        """Apply the rules that suit this estimator to its estimates."""


@dataclass(frozen=True)
class Setup:
    """The options with the states that were chosen. `members` counts the regeneration states, if they are listed."""

    options: Options
    functionals: Functionals
    state: Label
    using: tuple[Label, ...] | str | None
    members: int | None
    restarted: bool = False  # whether hitting the target sends the path back to the return state
    cycles_exist: bool = True
    notes: tuple[str, ...] = ()
    variances_known: bool = True  # of the holding times
    warnings: tuple[ReliabilityWarning, ...] = ()  # These make every estimate from the path unreliable.
    diagnostic: Diagnostic | None = None

    def examined(self, spec: EstimatorSpec, runs: RunEstimates) -> RunEstimates:
        """The same estimates, with the outcome of the rules that need the path or the model."""
        weighted = self.functionals.importance and spec.quantity.name in ("hitting", "gamma")
        runs = replace(runs, weighted=weighted).diagnosed(Diagnosis.of_path(self.warnings))
        if self.diagnostic is None:
            return runs
        return runs.diagnosed(self.diagnostic.diagnose(spec, runs))

    def spec(
        self, quantity: str | None = None, method: str | None = None, power: object = None, function: object = None
    ) -> EstimatorSpec:
        """The run's own estimator, or another that such a run allows."""
        spec = self.options.spec(quantity, method, power, function)
        quantity = spec.quantity.name
        method = spec.method.name
        if spec.method.states != 1 and self.using is None:
            raise InputError(f"The {method} method needs further regeneration states; run again with `using=`.")
        if spec.method.states == 2 and (self.members is None or self.members > 2):
            raise InputError(
                f"The {method} method takes two states: `state=`, and one more in `using=`. "
                "For a larger set use semi-regenerative or all-permutations."
            )
        if self.restarted and "target" not in spec.quantity.options:
            raise InputError(
                f"This run starts afresh when it hits the target, so for {quantity} run again without one."
            )
        spec.functional(self.functionals)  # one that these holding times cannot give is refused before the run
        if spec.quantity.needs_variances and not self.variances_known:
            raise InputError(f"For {quantity}, the holding times' means are not enough; give from_moments two moments.")
        if spec.quantity.needs_cycles and not self.cycles_exist:
            raise InputError("The chain never leaves this state, so it has no cycles. Ask for the mean instead.")
        return spec

    def first_required(self) -> RequiredSums:
        """What the first pass keeps: all that the named method needs or, if none is named, that any may."""
        required = self.spec().requires(self.functionals)
        if self.options.method is None and self.using is not None and self.options.quantile is None:
            likely = METHODS["permuted" if self.members in (1, 2) else "semi-regenerative"]
            required |= likely.requires(self.functionals.sums)
        return required


def functionals_for(
    options: Options,
    bases: dict[str, float],
    offsets: dict[str, float],
    corrected: bool,
    discrete: bool,
    size: float = 0.0,
) -> Functionals:
    """The functionals for the rewards in `offsets`, whose rates in the return state are `bases`.

    `size` is the mean distance of the reward's rate from its base, if that is known.
    """
    size = max(size, abs(offsets[REWARD]))
    if not all(abs(value) <= LARGEST_RATE for value in (size, *offsets.values(), *bases.values())):
        raise InputError(
            f"A reward of more than {LARGEST_RATE:.0e} for each unit of time is too large for floats: intervals need "
            "its fourth power. Change the units of the reward or of time."
        )
    # Sums of steps round many times, but the base only as it is given, and a huge one may well be exact.
    rate_rounding = 2.0**-46 * size + 2.0**-50 * min(abs(bases[REWARD]), 2.0**20)
    if options.discount_factor is not None and not discrete:
        raise InputError("A discount factor is for each step of a DTMC; in continuous time give `discount_rate=`.")
    centres = tuple((name, Centre(bases[name], offsets[name])) for name in (REWARD, SECOND) if name in offsets)
    paired = (REWARD, TIME, *(name for name in (SECOND, SCORE) if name in offsets))
    single = tuple(name for name in (DIRECT, LONGER_REWARD, LONGER_TIME) if name in offsets)
    sums = AdditiveFunctional(paired, single, centres, corrected)
    if options.function is not None:
        differentiated(options.function, tuple(variable_names(sums)))  # a bad one is refused before the run
    return Functionals(
        sums, WeightedFunctional(options.discount, discrete), options.importance is not None, rate_rounding
    )
