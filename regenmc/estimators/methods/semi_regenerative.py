"""The semi-regenerative method of Calvin, Glynn and Nakayama (1999).

The path is cut into excursions at every visit to a set of regeneration states. These excursions define an empirical
chain, and the estimate of each moment of a cycle is that chain's exact moment. It is found from the first-step
equations, which are the paper's equation (12) with averages in place of expectations.

An excursion's *influence* is how much it moves the estimate, less what was to be expected from the state where it
began. The influences are martingale differences, so the sum of their squares estimates the variance.

A *row* is all of one run's excursions between one pair of states. An influence is written as a coefficient on each of
the excursion's monomials, and the coefficients differ from row to row.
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

# The curvature is measured by moving the estimate this many standard errors.
TILT = 0.1
# The empirical chain can make longer cycles than any that were observed, so its shape is more extreme than that of a
# sample, which is what the rules for intervals expect. To make up for this, the run is treated as longer by the factor
# 1 + TEMPER·s, where s is the share of the variance that comes from the choice of moves.
TEMPER = 1.5


class _PlugIn:
    """The moments of the empirical chain, and their covariances. A subclass supplies the equations for its functional.

    `count` is each run's number of cycles.
    """

    def __init__(self, pairs: ExcursionSums, chain: EmpiricalChain | None = None) -> None:
        self.sums = pairs
        self.chain = chain or EmpiricalChain(*pairs.keys.T)
        self.count = pairs.by_run(pairs.total() * self.chain.returns)
        self._onward: dict[Monomial, Array] = {}

    def onward(self, monomial: Monomial) -> Array:
        """Return the mean of a monomial from each node to the end of the cycle."""
        if monomial not in self._onward:
            self._onward[monomial] = self._solve_onward(monomial)
        return self._onward[monomial]

    def over_cycle(self, monomial: Monomial) -> Array:
        """Return the mean of a monomial over a whole cycle of each run's empirical chain."""
        return self.chain.at_start(self.onward(monomial), self.sums.runs)

    def covariance(self, first: Gradient, second: Gradient) -> Array:
        """Estimate the covariance of two linear combinations of the moments, from the products of the influences."""
        check_range(self.sums, [*first, *second])
        first_influence = self._influence(first)
        second_influence = first_influence if second is first else self._influence(second)
        total = sum_of_products(self.sums, first_influence, second_influence)
        return total / (self.count * (self.count - 1))

    def shape(self, gradient: Gradient, variance: Array) -> tuple[Shape, Gradient]:
        """Return the shape of a linear combination's distribution, and its covariance with each of its moments.

        The shape is that of the total influence of a cycle of the empirical chain. It is unknown in a run whose sums
        do not determine it.
        """
        sums = self.sums
        divisor = self.count * (self.count - 1)

        # Scale the influences so that their squares sum to 1.
        norm = np.sqrt(variance * divisor)
        scaled = {moment: slope / norm for moment, slope in gradient.items()}
        influence = self._influence(scaled)
        products = products_with(sums, influence, sums.monomials.terms)

        covariances = {}
        for moment in gradient:
            by_row = sum(coefficient * products[monomial] for monomial, coefficient in self._influence_on(moment))
            covariances[moment] = sums.by_run(np.asarray(by_row)) * norm / divisor

        powers = row_powers(sums, influence, products)
        shape = shape_of_chain(sums, self._unweighted_passage, powers)
        shape = shape._replace(curvature=shape.curvature + self._curvature(scaled, products))
        influence_of_row = powers[0]
        share_from_moves = sums.by_run(influence_of_row**2 / sums.total())
        return shape.extended(1 + TEMPER * share_from_moves), covariances

    def _curvature(self, scaled: Gradient, products: dict[Monomial, Array]) -> Array:
        """Return the second derivative of the estimate, in the direction of its own influences.

        The moments are not linear in the sums. So each excursion is reweighted by 1 + TILT times its influence, and the
        equations are solved again. A linear estimator would move by exactly TILT, and the excess gives the curvature.
        """
        tilted_sums = self.sums.sums.copy()
        for monomial, product in products.items():
            tilted_sums[self.sums.monomials.entry(monomial)] += TILT * np.nan_to_num(product, posinf=0, neginf=0)
        tilted = self._with_sums(replace(self.sums, sums=tilted_sums))

        change = sum(slope * (tilted.over_cycle(moment) - self.over_cycle(moment)) for moment, slope in scaled.items())
        mean_slope = self.count * change / TILT
        return 2 * (mean_slope - 1) / TILT

    def _influence(self, gradient: Gradient) -> Gradient:
        """Return an excursion's influence on a linear combination of the moments, as coefficients for each row."""
        influence: dict[Monomial, Slope] = defaultdict(float)
        for moment, slope in gradient.items():
            slope_of_row = np.broadcast_to(slope, self.sums.runs)[self.sums.keys[:, RUN]]
            for monomial, coefficient in self._influence_on(moment):
                influence[monomial] = influence[monomial] + slope_of_row * coefficient
        return influence

    @cached_property
    def _unweighted_passage(self) -> Passage:
        """The first-step equations in which every excursion has the weight 1."""
        return Passage(self.chain, self.sums.total())

    def _with_sums(self, pairs: ExcursionSums) -> "_PlugIn":
        """Return the semi-regenerative moments for other sums on the same chain."""
        raise NotImplementedError

    def _solve_onward(self, monomial: Monomial) -> Array:
        """Solve the first-step equations for `onward`."""
        raise NotImplementedError

    def _influence_on(self, moment: Monomial) -> list[tuple[Monomial, Slope]]:
        """Return an excursion's influence on one moment, as a list of its monomials with their coefficients."""
        raise NotImplementedError


def _factor_orders(monomial: Monomial) -> list[tuple[Monomial, Monomial]]:
    """Return the two factors of a product in both orders, or nothing for a single component."""
    if len(monomial) < 2:
        return []
    a, b = monomial
    return [((a,), (b,)), ((b,), (a,))]


class SemiRegenerative(_PlugIn):
    """The moments of components that add up along the path.

    Write U and V for two components of the first excursion, and U′ and V′ for those of the rest of the cycle. Then
    (U + U′)(V + V′) = UV + U·V′ + V·U′ + U′V′, and the rest depends on the first excursion only through its
    destination. So the equations for a product use the solutions for its two factors.
    """

    def __init__(self, pairs: ExcursionSums, chain: EmpiricalChain | None = None) -> None:
        super().__init__(pairs, chain)
        self._up_to_node: dict[Monomial, Array] = {}

    def mean(self, monomial: Monomial) -> DeltaMethodValue:
        """Estimate the mean of a monomial over a cycle."""
        return DeltaMethodValue(self.total(monomial) / self.count, {(self, monomial): 1.0})

    def total(self, monomial: Monomial) -> Array:
        """Return the estimate times the number of cycles.

        The empirical chain's mean number of visits to each node is the observed number per cycle. So this is simply the
        sum of the right-hand side, and a single component needs no equations to be solved.
        """
        return self.sums.by_run(self._right_hand_side(monomial))

    def _right_hand_side(self, monomial: Monomial) -> Array:
        """Return each row's sum of U for a component, or of UV + U·EV′ + V·EU′ for a product."""
        total = self.sums.total(monomial)
        for own, later in _factor_orders(monomial):
            total = total + self.sums.total(own) * self.chain.ahead(self.onward(later))
        return total

    def _solve_onward(self, monomial: Monomial) -> Array:
        return self._unweighted_passage.solve(self.chain.leaving(self._right_hand_side(monomial)))

    def _so_far(self, component: Monomial) -> Array:
        """Return the mean of a component from the start of the cycle to each row's origin."""
        if component not in self._up_to_node:
            entering = self.chain.entering(self.sums.total(component))
            self._up_to_node[component] = self._unweighted_passage.solve(entering, left=True)
        return self._up_to_node[component][self.chain.origin]

    def _change_onward(self, monomial: Monomial) -> Array:
        """Return how much each row's move changes the mean of a monomial over the rest of the cycle."""
        onward = self.onward(monomial)
        return self.chain.ahead(onward) - onward[self.chain.origin]

    def _influence_on(self, moment: Monomial) -> list[tuple[Monomial, Slope]]:
        terms: list[tuple[Monomial, Slope]] = [(moment, 1.0), ((), self._change_onward(moment))]
        for own, other in _factor_orders(moment):
            # The excursion's own factor multiplies the other factor both after and before it. What came before also
            # multiplies the change that the move makes to the rest of the cycle.
            other_after = self.chain.ahead(self.onward(other))
            other_before = self._so_far(other)
            terms.append((own, other_after + other_before))
            terms.append(((), other_before * self._change_onward(own)))
        return terms

    def _with_sums(self, pairs: ExcursionSums) -> "SemiRegenerative":
        return SemiRegenerative(pairs, self.chain)


class WeightedSemiRegenerative(_PlugIn):
    """The means of the components of a `WeightedFunctional`.

    The rest of the cycle counts in proportion to the weight L that the first excursion leaves. So the mean x from a
    node satisfies x(origin) = E[U + L·x(destination)], where U is the first excursion's component.
    """

    def mean(self, monomial: Monomial) -> DeltaMethodValue:
        """Estimate the mean of a component over a cycle."""
        return DeltaMethodValue(self.value(monomial), {(self, monomial): 1.0})

    def value(self, monomial: Monomial) -> Array:
        """Return that estimate without its gradient."""
        return self.over_cycle(monomial)

    @cached_property
    def _passage(self) -> Passage:
        return Passage(self.chain, self.sums.total((WEIGHT,)), lost=self.sums.total((ENDED,)))

    @cached_property
    def _weight_at_origin(self) -> Array:
        """The mean weight with which the path arrives at each row's origin."""
        chain = self.chain
        cycles_begun = chain.is_start * self.count[chain.run]
        return self._passage.solve(cycles_begun, left=True)[chain.origin]

    def _solve_onward(self, monomial: Monomial) -> Array:
        return self._passage.solve(self.chain.leaving(self.sums.total(monomial)))

    def _influence_on(self, moment: Monomial) -> list[tuple[Monomial, Slope]]:
        # The influence is U + L·x(destination) − x(origin), times the weight with which the origin is reached.
        onward = self.onward(moment)
        weight = self._weight_at_origin
        return [
            (moment, weight),
            ((WEIGHT,), weight * self.chain.ahead(onward)),
            ((), -weight * onward[self.chain.origin]),
        ]

    def _with_sums(self, pairs: ExcursionSums) -> "WeightedSemiRegenerative":
        return WeightedSemiRegenerative(pairs, self.chain)


def plug_in(sums: PathSums, required: RequiredSums = RequiredSums.PAIRS) -> SemiRegenerative | WeightedSemiRegenerative:
    """Return the moments of the empirical chain, from a summary with the `required` parts."""
    by_pair = sums.summary(required).by_pair
    assert by_pair is not None
    if isinstance(sums.functional, AdditiveFunctional):
        return SemiRegenerative(by_pair)
    return WeightedSemiRegenerative(by_pair)


def _in_short_runs(functional: CycleFunctional) -> RequiredSums:
    """Ask for the excursions themselves if `ShortChains` can handle the functional."""
    if isinstance(functional, AdditiveFunctional) and functional.monomials.terms[1:] == MOMENTS:
        return RequiredSums.SHORT_RUNS
    return RequiredSums.PAIRS


def _moments(sums: PathSums) -> Moments:
    if sums.has_short_runs:
        summary = sums.summary(_in_short_runs(sums.functional))
        # The excursions are missing if there turned out to be too many to hold.
        if summary.short_runs is not None:
            return ShortChains(summary.short_runs, summary.cycles)
    return plug_in(sums)


# The estimates are not linear in the averages, so they have a bias of order 1/cycles.
METHOD = Method(
    name="semi-regenerative",
    moments=_moments,
    requires=lambda functional: RequiredSums.PAIRS,
    keeps_unbiasedness=False,
    in_short_runs=_in_short_runs,
)
