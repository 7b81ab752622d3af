"""The estimators that a user writes as formulas in sums over cycles. See the package `formulas` for the arithmetic."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Self

import numpy as np

from regenmc.estimators.contract import BaseMethod, BaseQuantity, Functionals, Quantity, additive
from regenmc.estimators.delta_method import DeltaMethodValue
from regenmc.estimators.formulas.blocks import SourceBlocks
from regenmc.estimators.formulas.passes import Passes, repeated_cycles
from regenmc.estimators.formulas.separation import (
    CENTRED_TAU,
    CENTRED_U,
    CENTRED_Y,
    Centres,
    Features,
    Separation,
    Value,
    is_inseparable,
    is_quadratic,
    needed_averages,
    total_of,
)
from regenmc.estimators.intervals import RunEstimates
from regenmc.estimators.keywords import OptionValues, positive
from regenmc.estimators.methods import METHODS
from regenmc.estimators.moment_estimator import MomentEstimator
from regenmc.estimators.moments import MomentEstimates
from regenmc.estimators.quantities import QUANTITIES
from regenmc.estimators.specification import EstimatorSpec
from regenmc.summaries.functionals import REWARD, SECOND, TIME, CycleFunctional
from regenmc.summaries.summary import CycleSource, RequiredSums
from regentheory.errors import InputError, option
from regentheory.exact.formulas import NAMED_FORMULAS, Formula, check_limit, depends_on_powers, parse_formula

#: What a formula estimates if no quantity is named: whatever it tends to.
FORMULA = BaseQuantity(name="formula", needs_transitions=True)
#: A formula sees only the sums Y, τ and U over the cycles of the model itself, so it cannot use these options.
REFUSED_OPTIONS = (
    "target",
    "within",
    "controls",
    "importance",
    "paths",
    "discount_rate",
    "discount_factor",
    "parameter",
    "quantile",
    "steps",
    "blocks",
)
_COMPONENTS = {CENTRED_Y: REWARD, CENTRED_TAU: TIME, CENTRED_U: SECOND}


def implied_quantity(estimator: str) -> BaseQuantity:
    """Return what a formula estimates if the user names no quantity. The named ratios all estimate the mean."""
    return QUANTITIES["mean"] if parse_formula(estimator).text in NAMED_FORMULAS else FORMULA


@dataclass(frozen=True, kw_only=True)
class FormulaEstimator(EstimatorSpec):
    """A formula in sums over a run's whole cycles. Its `quantity` only says what it is meant to estimate."""

    formula: Formula

    @classmethod
    def covers(cls, quantity: BaseQuantity, method: BaseMethod) -> bool:
        return quantity is FORMULA

    @classmethod
    def of(cls, quantity: BaseQuantity, method: BaseMethod, options: OptionValues) -> Self:
        formula = parse_formula(options.estimator)
        if method.name != "standard":
            raise InputError(
                f"A formula is computed from a run's whole cycles, so it does not go with the {method.name} method. "
                f"Leave out {option('method')} or {option('estimator')}."
            )
        for name in REFUSED_OPTIONS:
            if getattr(options, name) is not None:
                raise InputError(
                    f"A formula sees only the rewards and lengths of plain cycles, so it cannot use {option(name)}. "
                    f"Leave out that or {option('estimator')}."
                )
        if options.holding != "real":
            raise InputError(f"A formula needs the real length of each cycle. Leave out {option('holding')}.")
        formula.check_second_reward(options.second_reward)
        needed_averages(formula.root)  # This refuses a formula that is too large.
        check_limit(formula)
        power = positive("power", options.power) if quantity.takes("power") else None
        return cls(
            quantity=quantity,
            method=method,
            interval=options.interval,
            power=power,
            function=options.function,
            formula=formula,
        )

    @property
    def name(self) -> str:
        return self.formula.text

    @property
    def unbiased(self) -> bool:
        """A formula makes no such claim by itself. `regentheory.bias` can prove one."""
        return False

    @property
    def subject(self) -> str:
        if not isinstance(self.quantity, Quantity):
            return f"the formula {self.formula.text.replace(' ', '')}"
        method = METHODS["standard"]
        return MomentEstimator(quantity=self.quantity, method=method, power=self.power, function=self.function).subject

    @property
    def in_moments(self) -> MomentEstimator | None:
        """The formula, without any jackknife, as a function of the moments that every run keeps, if it is one."""
        if not is_quadratic(self.formula.root):
            return None
        of_powers = depends_on_powers(self.formula)
        quantity = Quantity(
            name=FORMULA.name, formula=_InMoments(self.formula), has_power_sums=not of_powers, of_powers=of_powers
        )
        return MomentEstimator(quantity=quantity, method=METHODS["standard"], interval=self.interval)

    def further_fields(self, runs: RunEstimates) -> dict[str, Any]:
        return {"estimator": self.formula.text}

    def repeated_cycles(self, cycles: float) -> float:
        root = self.formula.root
        return 0 if is_quadratic(root) and not root.uses("jackknife") else repeated_cycles(root, cycles)

    def functional(self, functionals: Functionals) -> CycleFunctional:
        return additive(functionals, None)

    def requires_for_shape(self, functionals: Functionals) -> RequiredSums:
        root = self.formula.root
        has_products = any(len(features) == 2 for features in needed_averages(root))
        return RequiredSums.CYCLES | RequiredSums.GROUPS if has_products and is_quadratic(root) else RequiredSums(0)

    def estimate(self, source: CycleSource, functionals: Functionals) -> RunEstimates:
        root = self.formula.root
        # A run with too few cycles divides by zero. Its NaN is reported as "too little data".
        with np.errstate(all="ignore"):
            moments = _RATIO.moments(source, functionals)
            cycles = moments.summary.cycles
            centres = _centres(moments)
            blocks = SourceBlocks(source, cycles, with_second_reward=root.uses("U"))
            average = cache(partial(_average, moments, centres)) if is_quadratic(root) else None
            value = _with_gradient(Passes(root, cycles, centres, blocks, average).value(root), moments)
            if any(map(is_inseparable, root.descendants)):
                # The second derivatives of an inseparable sum are unknown, so the interval allows for no curvature.
                value = DeltaMethodValue(value.value, value.gradient)
            if average is None:
                ratio = moments.ratio()
                value = value.with_details(error_of_mean=np.sqrt(ratio.covariance(ratio)))
            runs = RunEstimates.of(
                value, cycles, moments.summary.transitions, np.zeros(len(cycles), bool), self.interval
            )
        return replace(runs, of_powers=depends_on_powers(self.formula))

    def for_rare_events(self, runs: RunEstimates) -> tuple[MomentEstimator, RunEstimates]:
        """Return the estimator and the standard errors by which a model can tell that a run lacks its rare cycles.

        The model knows the variance only of a function of the moments. Any other formula is judged by the mean.
        """
        in_moments = self.in_moments
        if in_moments is not None:
            return in_moments, runs
        return _RATIO, replace(runs, standard_errors=runs.details["error_of_mean"])

    def notes(self, runs: RunEstimates) -> Iterator[str]:
        if runs.cycles[0] >= 2 and not np.isfinite(runs.estimates[0]):
            yield (
                "There is no estimate, because the formula is undefined for these cycles. It divides by 0, takes the "
                "root or the logarithm of a number that is not positive, or overflows. Check it and the reward."
            )
        else:
            yield from _RATIO.notes(runs)


_RATIO = MomentEstimator(quantity=QUANTITIES["mean"], method=METHODS["standard"])


@dataclass(frozen=True)
class _InMoments:
    """A quadratic formula as the formula of a `Quantity`. Unlike a closure, it can be pickled and compared."""

    formula: Formula

    def __call__(self, moments: MomentEstimates) -> DeltaMethodValue:
        root = self.formula.root
        cycles = moments.summary.cycles
        centres = _centres(moments)
        separation = Separation(root, cycles.astype(float), centres, partial(_average, moments, centres))
        return _with_gradient(separation.value(root), moments)


def _with_gradient(value: Value, moments: MomentEstimates) -> DeltaMethodValue:
    """Give the gradient 0 to a value that does not depend on the cycles, such as mean(1)."""
    return value if isinstance(value, DeltaMethodValue) else 0 * moments.mean(TIME) + value


def _centres(moments: MomentEstimates) -> Centres:
    """Return the centres on which the run's rewards were summed, and each run's own mean length."""
    length = moments.mean(TIME).value
    has_second_reward = SECOND in moments.additive.paired
    y_rate = moments.centre(REWARD).value
    u_rate = moments.centre(SECOND).value if has_second_reward else 0.0
    return Centres(np.broadcast_to(y_rate, length.shape), length, np.broadcast_to(u_rate, length.shape))


def _average(moments: MomentEstimates, centres: Centres, features: Features) -> Value:
    """Return the average of one centred value or of a product of two. The run's sums have τ itself, uncentred."""
    names = [_COMPONENTS[feature] for feature in features]
    terms: list[Value] = [moments.mean(*names)]
    if names == [TIME]:
        terms.append(-centres.length)
    elif names == [TIME, TIME]:
        terms += [-2 * centres.length * moments.mean(TIME), centres.length**2]
    elif TIME in names:
        names.remove(TIME)
        terms.append(-centres.length * moments.mean(*names))
    return total_of(terms)
