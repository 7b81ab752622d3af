"""The options of a run once its states are chosen, and the estimators that it then allows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from regenmc.estimators.contract import Functionals
from regenmc.estimators.intervals import Doubt, RunEstimates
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
from regentheory.chains import Array, Label
from regentheory.errors import InputError

MOST_LISTED_MEMBERS = 1_000
LARGEST_RATE = 1e70
MOST_SHIFT = 0.5  # standard errors; a 95% interval that is off by this much covers 0.92


class Witness(Protocol):
    """Knows what the sums of a run cannot show. It has a say in `reliable`, and none in any number."""

    def suspects(self, spec: EstimatorSpec, runs: RunEstimates) -> Array:
        """The runs whose intervals are in doubt."""

    def doubts(self, spec: EstimatorSpec, runs: RunEstimates) -> Iterator[Doubt]:
        """The reasons, for the first run."""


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
    doubts: tuple[str, ...] = ()  # notes that make every estimate from the path unreliable
    witness: Witness | None = None
    led_in: bool = False  # whether the run has a start of its own

    def examined(self, spec: EstimatorSpec, runs: RunEstimates) -> RunEstimates:
        """The same estimates, with the suspect ones marked."""
        if self.doubts:
            return replace(runs, suspect=True)
        swayed = self._shifts(runs) > MOST_SHIFT
        if self.witness is None or not runs.reliable.any():
            return replace(runs, suspect=swayed)
        return replace(runs, suspect=self.witness.suspects(spec, runs) | swayed)

    def _shifts(self, runs: RunEstimates) -> Array:
        """How many standard errors a start has moved each estimate by. The cycles alone give those errors."""
        if not self.led_in or runs.shifts is None:
            return np.zeros(len(runs.estimates))
        return np.asarray(np.abs(runs.shifts) / runs.standard_errors)

    def _start_doubts(self, runs: RunEstimates) -> Iterator[Doubt]:
        if (shift := float(self._shifts(runs)[0])) > MOST_SHIFT:
            yield Doubt(
                f"The steps from the start, and others outside whole cycles, move the estimate by {shift:.1f} standard "
                "errors, so do not rely on the interval for the long-run mean. Leave out `start=`, or run longer.",
                2 * int(runs.cycles[0]) * (shift / MOST_SHIFT) ** 2,
            )

    def doubts_of(self, spec: EstimatorSpec, runs: RunEstimates) -> list[Doubt]:
        """All that speaks against the first run's interval. Where several lengths are advised, the longest stands."""
        own = runs.doubts(weighted=self.functionals.importance and spec.quantity.name in ("hitting", "gamma"))
        found = [*own, *map(Doubt, self.doubts), *(self.witness.doubts(spec, runs) if self.witness else ())]
        found += self._start_doubts(runs)
        enough = max((doubt.enough for doubt in found if doubt.enough), default=None)
        return [doubt._replace(enough=doubt.enough and enough) for doubt in found]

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
