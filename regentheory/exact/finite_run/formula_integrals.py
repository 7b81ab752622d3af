"""The exact moments after m cycles of a polynomial over a power of T = Στ, and the exact mean of its jackknife."""

import math
from functools import cache

import numpy as np

from regentheory.chains.numbers import Number
from regentheory.exact.finite_run.cycle_errors import NO_REWARD, integrals_at, unit_reward
from regentheory.exact.finite_run.existence import ShortCycles, short_cycles
from regentheory.exact.finite_run.expansions import Z2, Z_TAU, Integrand, Term
from regentheory.exact.finite_run.formula_model import Cycles, ModelMoments
from regentheory.exact.finite_run.integrals import RunMean
from regentheory.exact.formulas.fields import as_fraction
from regentheory.exact.formulas.moments import TAU
from regentheory.exact.formulas.polynomials import Polynomial
from regentheory.exact.formulas.power_sums import Part, sums_and_divisor
from regentheory.exact.formulas.tree import TooLarge

# The most terms in one integrand. Each is evaluated at about a hundred points.
MOST_TERMS = 3_000
# The highest power of 1/T whose mean is sought. An estimate that is larger than this on short runs gets no integral.
HIGHEST_POWER = 8


def _terms(polynomial: Polynomial) -> list[Term]:
    """List the terms of a polynomial. One that does not divide by T is multiplied by Στ/T, to give it an integral."""
    terms = []
    for monomial, coefficient in polynomial.terms.items():
        sums, time_power = sums_and_divisor(monomial)
        fraction = as_fraction(coefficient)
        terms.append(Term(fraction, sums, time_power) if time_power else Term(fraction, (*sums, TAU), 1))
    return terms


class ShortRuns:
    """Decides whether a polynomial over a power of T has a mean, although T can be very small. See `existence`."""

    def __init__(self, cycles: Cycles) -> None:
        self._cycles = cycles
        self._impulses = [cycles.graph.earned(reward.as_written).impulse for reward in cycles.earned]
        self._by_reward = cache(self._search)

    def _search(self, reward: int | None) -> ShortCycles:
        """Search the short cycles of one reward, or with None those of the time alone."""
        graph = self._cycles.graph
        impulse = np.zeros(len(graph.indices)) if reward is None else self._impulses[reward]
        return short_cycles(graph, self._cycles.node, impulse, HIGHEST_POWER)

    def impulse(self, reward: int) -> Number:
        """Return a reward's impulses in the form whose rounding does not spoil a short run."""
        return self._by_reward(reward).impulse

    def has_mean(self, polynomial: Polynomial, cycles: int) -> bool:
        """Whether every term of the polynomial has a finite mean after the given number of cycles."""
        return all(self._term_has_mean(term, cycles) for term in _terms(polynomial))

    def _term_has_mean(self, term: Term, cycles: int) -> bool:
        # On a short run that earns no impulses, each of Z, τ and W is at most of order T.
        z_power, tau_power, w_power = (sum(powers[axis] for powers in term.sums) for axis in range(3))
        power = term.time_power - z_power - tau_power - w_power
        if power > 0 and not self._index_exceeds(self._by_reward(None).any_cycle, cycles, power):
            return False

        # A reward whose impulses do not sum to 0 over some cycle of the run stays of order 1.
        earning = {}
        for reward, reward_power in enumerate((z_power, w_power)):
            if reward_power and self._by_reward(reward).earning_cycle < math.inf:
                earning[reward] = reward_power
        if not earning:
            return True
        first_index = min(self._by_reward(reward).earning_cycle for reward in earning)
        return self._index_exceeds(first_index, cycles, power + sum(earning.values()))

    def _index_exceeds(self, first_index: Number, cycles: int, power: int) -> bool:
        """Whether a run whose first cycle has this index, and whose others have the least one, allows E[1/T^power]."""
        index = first_index + ((cycles - 1) * self._by_reward(None).any_cycle if cycles > 1 else 0)
        if power > HIGHEST_POWER and self._cycles.graph.chain.kind != "dtmc":
            raise TooLarge(f"it grows faster than 1/T**{HIGHEST_POWER} on a short run")
        return bool(index > power)


def integrated_means(
    moments: ModelMoments, short: ShortRuns, wanted: list[list[Part]], digits: int | None
) -> list[Number]:
    """Return, for each list of parts, the weighted sum of the means of their polynomials. Those means must exist."""
    process = moments.equilibrium.process
    scaled = [unit_reward(process, reward.rate, short.impulse(k)) for k, reward in enumerate(moments.centred)]
    rewards = [*(reward for reward, _ in scaled), NO_REWARD]
    z_size = as_fraction(moments.converted(scaled[0][1]))
    w_size = as_fraction(moments.converted(scaled[-1][1]))

    def in_units(term: Term) -> Term:
        factor = math.prod(z_size**z_power * w_size**w_power for z_power, _, w_power in term.sums)
        return term._replace(coefficient=term.coefficient * factor)

    names: list[list[tuple[Number, RunMean]]] = []
    for parts in wanted:
        names.append([])
        for part in parts:
            terms = [term for term in map(in_units, _terms(part.polynomial)) if term.coefficient]
            integrand = Integrand(terms, delicate=(Z_TAU, Z2))
            if len(integrand) > MOST_TERMS:
                raise TooLarge("its integrand has too many terms")
            if terms:
                names[-1].append((part.weight, RunMean(integrand, part.cycles)))

    all_names = [name for weighted in names for _, name in weighted]
    means = {}
    if all_names:
        sigma2 = moments.rounded(moments[Z2] / moments[TAU] / moments.field.number(z_size**2 or 1))
        means = integrals_at(moments.equilibrium, moments.cycles.node, rewards, sigma2, digits).moments(all_names)
    zero = moments.field.number(0)
    return [sum((weight * moments.converted(means[name]) for weight, name in weighted), zero) for weighted in names]
