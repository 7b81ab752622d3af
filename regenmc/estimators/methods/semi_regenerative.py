"""The semi-regenerative method (Calvin, Glynn and Nakayama 1999): the exact moments of the chain that was seen.

An excursion's *influence* is how much it moves the estimate, less what was to be expected where it
began. Influences are martingale differences, so the sum of their squares estimates the variance.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np

from regenmc.estimators.contract import Method, PathSums
from regenmc.estimators.delta_method import DeltaMethodValue, Gradient, Moments, Slope, check_range, sum_of_products
from regenmc.estimators.empirical_chain import EmpiricalChain, Passage
from regenmc.estimators.influences import products_with, row_powers, shape_of_chain
from regenmc.estimators.shapes import Shape
from regenmc.estimators.short_chains import MOMENTS, ShortChains
from regenmc.summaries.excursions import RUN, ExcursionSums
from regenmc.summaries.functionals import ENDED, WEIGHT, AdditiveFunctional, CycleFunctional
from regenmc.summaries.monomials import Monomial
from regenmc.summaries.summary import RequiredSums
from regentheory.chains import Array

TILT = 0.1  # standard errors
# The chain can make longer cycles than any that came, while the rules for intervals expect a sample's milder shape.
# So it is taken for that of a longer run, by this much times the share of the variance that lies in the chain's moves.
TEMPER = 1.5


class _PlugIn:
    def __init__(self, pairs: ExcursionSums, chain: EmpiricalChain | None = None) -> None:
        self.sums = pairs
        self.chain = chain or EmpiricalChain(*pairs.keys.T)
        self.count = pairs.by_run(pairs.total() * self.chain.returns)
        self._onward: dict[Monomial, Array] = {}

    def onward(self, monomial: Monomial) -> Array:
        """The mean of a monomial from each node to the end of the cycle."""
        if monomial not in self._onward:
            self._onward[monomial] = self._solve_onward(monomial)
        return self._onward[monomial]

    def covariance(self, first: Gradient, second: Gradient) -> Array:
        """The sum of the products of the influences."""
        check_range(self.sums, [*first, *second])
        left = self._influence(first)
        total = sum_of_products(self.sums, left, left if second is first else self._influence(second))
        return total / (self.count * (self.count - 1))

    def shape(self, gradient: Gradient, variance: Array) -> tuple[Shape, Gradient]:
        """That of a cycle's influence in the chain that was seen; unknown where the sums do not show it."""
        sums = self.sums
        pairs = self.count * (self.count - 1)
        size = np.sqrt(variance * pairs)
        scaled = {moment: slope / size for moment, slope in gradient.items()}
        influence = self._influence(scaled)
        products = products_with(sums, influence, sums.monomials.terms)
        covariances = {
            moment: sums.by_run(np.asarray(sum(slope * products[term] for term, slope in self._terms(moment))))
            * size
            / pairs
            for moment in gradient
        }
        rows = row_powers(sums, influence, products)
        passage = self._passage if isinstance(self, SemiRegenerative) else Passage(self.chain, sums.total())
        shape = shape_of_chain(sums, passage, rows)
        shape = shape._replace(curvature=shape.curvature + self._curvature(scaled, products))
        return shape.extended(1 + TEMPER * sums.by_run(rows[0] ** 2 / sums.total())), covariances

    def _curvature(self, scaled: Gradient, products: dict[Monomial, Array]) -> Array:
        """The moments are not linear in the sums. Reweight the excursions by their influences, and solve again."""
        sums = self.sums.sums.copy()
        for term, product in products.items():
            sums[self.sums.monomials.entry(term)] += TILT * np.nan_to_num(product, posinf=0, neginf=0)
        tilted = self._plain(replace(self.sums, sums=sums), self.chain)
        gains = (slope * (tilted.from_home(moment) - self.from_home(moment)) for moment, slope in scaled.items())
        return 2 * (self.count * sum(gains) / TILT - 1) / TILT

    def _plain(self, pairs: ExcursionSums, chain: EmpiricalChain) -> "_PlugIn":
        """The semi-regenerative moments of other sums on the same chain."""
        return (SemiRegenerative if isinstance(self, SemiRegenerative) else WeightedSemiRegenerative)(pairs, chain)

    def from_home(self, monomial: Monomial) -> Array:
        """The mean of a monomial over a cycle."""
        return self.chain.at_start(self.onward(monomial), self.sums.runs)

    @cached_property
    def _passage(self) -> Passage:
        return Passage(self.chain, self.sums.total())

    def _influence(self, gradient: Gradient) -> Gradient:
        total: dict[Monomial, Slope] = defaultdict(float)
        for moment, slope in gradient.items():
            per_row = np.broadcast_to(slope, self.sums.runs)[self.sums.keys[:, RUN]]
            for monomial, coefficient in self._terms(moment):
                total[monomial] = total[monomial] + per_row * coefficient
        return total

    def _solve_onward(self, monomial: Monomial) -> Array:
        raise NotImplementedError

    def _terms(self, moment: Monomial) -> list[tuple[Monomial, Slope]]:
        """An excursion's influence on one moment, as coefficients on its terms."""
        raise NotImplementedError


class SemiRegenerative(_PlugIn):
    """For components that add up along the path."""

    def __init__(self, pairs: ExcursionSums, chain: EmpiricalChain | None = None) -> None:
        super().__init__(pairs, chain)
        self._behind: dict[Monomial, Array] = {}

    def mean(self, monomial: Monomial) -> DeltaMethodValue:
        """Equation (12), with averages in place of the true moments."""
        return DeltaMethodValue(self.total(monomial) / self.count, {(self, monomial): 1.0})

    def total(self, monomial: Monomial) -> Array:
        """The estimate times the number of cycles."""
        return self.sums.by_run(self._source(monomial))

    def _source(self, monomial: Monomial) -> Array:
        crossed = [(monomial[:1], monomial[1:]), (monomial[1:], monomial[:1])] if len(monomial) == 2 else []
        ahead = (self.sums.total(a) * self.chain.ahead(self.onward(b)) for a, b in crossed)
        return sum(ahead, self.sums.total(monomial))

    def _solve_onward(self, monomial: Monomial) -> Array:
        return self._passage.solve(self.chain.leaving(self._source(monomial)))

    def _so_far(self, component: Monomial) -> Array:
        """The mean of a component from the start of the cycle to each row's origin."""
        if component not in self._behind:
            self._behind[component] = self._passage.solve(self.chain.entering(self.sums.total(component)), left=True)
        return self._behind[component][self.chain.origin]

    def _terms(self, moment: Monomial) -> list[tuple[Monomial, Slope]]:
        def gain(monomial: Monomial) -> Array:
            return self.chain.ahead(self.onward(monomial)) - self.onward(monomial)[self.chain.origin]

        terms: list[tuple[Monomial, Slope]] = [(moment, 1.0), ((), gain(moment))]
        for a, b in [(moment[:1], moment[1:]), (moment[1:], moment[:1])] if len(moment) == 2 else []:
            behind = self._so_far(b)
            terms += [(a, self.chain.ahead(self.onward(b)) + behind), ((), behind * gain(a))]
        return terms


class WeightedSemiRegenerative(_PlugIn):
    """For components that count only while a weight lasts."""

    def mean(self, monomial: Monomial) -> DeltaMethodValue:
        """The mean from the return state."""
        return DeltaMethodValue(self.value(monomial), {(self, monomial): 1.0})

    def value(self, monomial: Monomial) -> Array:
        """The estimate alone."""
        return self.from_home(monomial)

    @cached_property
    def _passage(self) -> Passage:
        return Passage(self.chain, self.sums.total((WEIGHT,)), self.sums.total((ENDED,)))

    @cached_property
    def _reach(self) -> Array:
        """The mean weight with which each row's origin is reached."""
        chain = self.chain
        return self._passage.solve(chain.is_start * self.count[chain.run], left=True)[chain.origin]

    def _solve_onward(self, monomial: Monomial) -> Array:
        return self._passage.solve(self.chain.leaving(self.sums.total(monomial)))

    def _terms(self, moment: Monomial) -> list[tuple[Monomial, Slope]]:
        onward = self.onward(moment)
        reach = self._reach
        return [
            (moment, reach),
            ((WEIGHT,), reach * self.chain.ahead(onward)),
            ((), -reach * onward[self.chain.origin]),
        ]


def plug_in(sums: PathSums, required: RequiredSums = RequiredSums.PAIRS) -> SemiRegenerative | WeightedSemiRegenerative:
    """The moments of the empirical chain."""
    by_pair = sums.summary(required).by_pair
    assert by_pair is not None
    is_additive = isinstance(sums.functional, AdditiveFunctional)
    return SemiRegenerative(by_pair) if is_additive else WeightedSemiRegenerative(by_pair)


def _in_short_runs(functional: CycleFunctional) -> RequiredSums:
    suits = isinstance(functional, AdditiveFunctional) and functional.monomials.terms[1:] == MOMENTS
    return RequiredSums.SHORT_RUNS if suits else RequiredSums.PAIRS


def _moments(sums: PathSums) -> Moments:
    if sums.has_short_runs:
        summary = sums.summary(_in_short_runs(sums.functional))
        if summary.short_runs is not None:
            return ShortChains(summary.short_runs, summary.cycles)
    return plug_in(sums)


# The plug-in is a ratio of averages, so it has a bias of order 1/cycles.
METHOD = Method(
    name="semi-regenerative",
    moments=_moments,
    requires=lambda functional: RequiredSums.PAIRS,
    keeps_unbiasedness=False,
    in_short_runs=_in_short_runs,
)
