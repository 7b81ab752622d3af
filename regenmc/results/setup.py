"""What is settled about a run before any estimate is made, whether its path is simulated or read from a log."""

from dataclasses import dataclass, replace
from typing import Protocol

from regenmc.diagnostics.same_path import LogIdentity
from regenmc.diagnostics.warnings import Diagnosis, ReliabilityWarning
from regenmc.estimators.contract import BaseQuantity, Functionals
from regenmc.estimators.intervals import RunEstimates
from regenmc.estimators.methods import METHODS
from regenmc.estimators.moment_estimator import MomentEstimator
from regenmc.estimators.options import Options
from regenmc.estimators.quantities.smooth import variable_names
from regenmc.estimators.smooth_functions import differentiated
from regenmc.estimators.specification import EstimatorSpec
from regenmc.rare.levels import LevelCurve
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
from regenmc.summaries.further_rewards import CONTROL, is_further
from regenmc.summaries.summary import RequiredSums
from regentheory.chains import Array, Label
from regentheory.errors import InputError

#: A result names its further regeneration states only if there are at most this many.
MOST_LISTED_MEMBERS = 1_000
#: Larger rates of reward are refused, because intervals need their fourth powers.
LARGEST_RATE = 1e70


class Diagnostic(Protocol):
    """Knows what the sums of a run cannot show. It can mark an estimate as unreliable, but never changes its value."""

    def diagnose(self, spec: EstimatorSpec, runs: RunEstimates) -> Diagnosis:
        """Apply the rules that suit this estimator to its estimates."""


@dataclass(frozen=True)
class Setup:
    """The options of a run, with the states that were chosen for it. These decide which estimators it allows."""

    options: Options
    functionals: Functionals
    #: The return state, or None if the cycles do not begin in a state.
    state: Label
    #: The further regeneration states as a result shows them, or None if there are none.
    using: tuple[Label, ...] | str | None
    #: The number of regeneration states, the return state included. It is None if they are given by a rule.
    members: int | None
    #: Whether a hit of the target sends the path back to the return state.
    restarted: bool = False
    #: This is false for a chain that never leaves its return state.
    cycles_exist: bool = True
    #: Remarks that every estimate from the path carries.
    notes: tuple[str, ...] = ()
    #: Whether the variances of the holding times are known.
    variances_known: bool = True
    #: Warnings that make every estimate from the path unreliable.
    warnings: tuple[ReliabilityWarning, ...] = ()
    diagnostic: Diagnostic | None = None
    #: For a rare event, the probability of reaching each level.
    levels: tuple[LevelCurve, ...] = ()
    # A recorded path has these, by which `difference` recognises two estimates from one path.
    log: LogIdentity | None = None
    profile: Array | None = None

    def examined(self, spec: EstimatorSpec, runs: RunEstimates) -> RunEstimates:
        """The same estimates, with the outcome of the rules that need the path or the model."""
        weighted = self.functionals.importance and spec.quantity.name in ("hitting", "gamma")
        profile = runs.profile if self.profile is None else self.profile
        runs = replace(runs, weighted=weighted, log=self.log, profile=profile)
        runs = runs.diagnosed(Diagnosis.of_path(self.warnings))
        if self.diagnostic is None:
            return runs
        return runs.diagnosed(self.diagnostic.diagnose(spec, runs))

    def spec(
        self,
        quantity: str | BaseQuantity | None = None,
        method: str | None = None,
        power: object = None,
        function: object = None,
    ) -> EstimatorSpec:
        """Return the run's own estimator. With arguments, return another one, or say why this run cannot give it."""
        spec = self.options.spec(quantity, method, power, function)
        self._check_method(spec)
        self._check_quantity(spec)
        return spec

    def _check_method(self, spec: EstimatorSpec) -> None:
        method = spec.method
        if method.states != 1 and self.using is None:
            raise InputError(f"The {method.name} method needs further regeneration states; run again with `using=`.")
        if method.states == 2 and (self.members is None or self.members > 2):
            raise InputError(
                f"The {method.name} method takes two states: `state=`, and one more in `using=`. "
                "For a larger set use semi-regenerative or all-permutations."
            )

    def _check_quantity(self, spec: EstimatorSpec) -> None:
        quantity = spec.quantity
        if self.restarted and not quantity.takes("target"):
            raise InputError(
                f"This run starts afresh when it hits the target, so for {quantity.name} run again without one."
            )
        spec.functional(self.functionals)  # This refuses a quantity that mean holding times cannot give.
        if quantity.needs_variances and not self.variances_known:
            raise InputError(
                f"For {quantity.name}, the holding times' means are not enough; give from_moments two moments."
            )
        if quantity.needs_transitions and not self.cycles_exist:
            raise InputError("The chain never leaves this state, so it has no cycles. Ask for the mean instead.")

    def first_required(self) -> RequiredSums:
        """Return the sums that the first pass over the path keeps.

        A user who gives further states but no method is likely to ask for one afterwards. Its sums are then kept too,
        which saves a second pass.
        """
        spec = self.spec()
        required = spec.requires(self.functionals)
        if self.options.method is None and self.using is not None and isinstance(spec, MomentEstimator):
            likely_method = METHODS["permuted" if self.members in (1, 2) else "semi-regenerative"]
            required |= likely_method.requires(self.functionals.sums)
        return required


def functionals_for(
    options: Options,
    bases: dict[str, float],
    offsets: dict[str, float],
    corrected: bool,
    discrete: bool,
    size: float = 0.0,
) -> Functionals:
    """Choose what is added up over each cycle, and the centre on which each reward is summed.

    Parameters
    ----------
    bases : dict
        The rate of each reward in the return state, by the reward's name.
    offsets : dict
        A guess at each reward's mean rate, less its base. Its keys are the rewards that the run has.
    corrected : bool
        Whether holding times are replaced by their means, so that products of sums need a correction.
    discrete : bool
        Whether the model is a DTMC.
    size : float
        The mean distance of the main reward's rate from its base, if that is known.
    """
    size = max(size, abs(offsets[REWARD]))
    if not all(abs(value) <= LARGEST_RATE for value in (size, *offsets.values(), *bases.values())):
        raise InputError(
            f"A reward of more than {LARGEST_RATE:.0e} for each unit of time is too large for floats: intervals need "
            "its fourth power. Change the units of the reward or of time."
        )
    if options.discount_factor is not None and not discrete:
        raise InputError("A discount factor is for each step of a DTMC; in continuous time give `discount_rate=`.")

    # The run keeps the products of the paired components with each other, and only the plain sums of the single ones.
    controls = [name for name in offsets if name.startswith(CONTROL)]
    paired = (REWARD, TIME, *(name for name in (SECOND, SCORE) if name in offsets), *controls)
    single = tuple(name for name in (DIRECT, LONGER_REWARD, LONGER_TIME) if name in offsets)
    centred = [name for name in offsets if name in (REWARD, SECOND) or is_further(name)]
    centres = tuple((name, Centre(bases[name], offsets[name])) for name in centred)
    sums = AdditiveFunctional(paired, single, centres, corrected)
    if options.function is not None:
        differentiated(options.function, tuple(variable_names(sums)))  # This refuses a bad function before the run.

    # The part of a rate beyond its base is rounded many times as the steps are added up. The base is rounded only once,
    # when it is given. A huge base is probably an exact integer, so its share is capped.
    rate_rounding = 2.0**-46 * size + 2.0**-50 * min(abs(bases[REWARD]), 2.0**20)
    return Functionals(
        sums=sums,
        weighted=WeightedFunctional(options.discount, discrete),
        importance=options.importance is not None,
        rate_rounding=rate_rounding,
    )
