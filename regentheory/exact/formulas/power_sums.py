"""Write an estimator exactly, as a polynomial in sums over the cycles divided by a power of T = Στ.

Every nested sum is multiplied out, until only the *power sums* ΣZ^a τ^b W^c remain. The mean of a polynomial in those
follows from the moments of a cycle. With a divisor T^k it takes an integral, which `finite_run.integrals` evaluates.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from regentheory.chains.numbers import Number
from regentheory.exact.formulas.moments import NO_POWERS, TAU, CycleMoments, W, Z
from regentheory.exact.formulas.polynomials import Budget, Monomial, Polynomial, Powers, partitions, total_powers
from regentheory.exact.formulas.tree import CYCLE_VALUES, Algebra, Node

# The kinds of variable: a value of one cycle, a power sum, and 1/T.
CYCLE, SUM, INVERSE = range(3)
TIME = (SUM, TAU)
INVERSE_TIME = (INVERSE, TAU)


class OtherFamily(Exception):
    """Raised for a formula that is not a polynomial over a power of T."""


class Part(NamedTuple):
    """A `polynomial` in the sums over a number of `cycles`. Its mean enters the estimator's with this `weight`."""

    weight: Number
    polynomial: Polynomial
    cycles: int


class PowerSums(Algebra):
    """Evaluates a formula as a `Polynomial`, for a run of length `cycles`. That is an integer, or the field's m."""

    def __init__(self, moments: CycleMoments, cycles: Number, budget: Budget | None = None) -> None:
        super().__init__()
        self.moments = moments
        self.cycles = cycles
        self._field = moments.field
        self._budget = budget or moments.budget()
        self._one = self._field.number(1)
        self._shorter: PowerSums | None = None

    @property
    def shorter(self) -> "PowerSums":
        """The algebra of a run with one cycle fewer."""
        if self._shorter is None:
            self._shorter = PowerSums(self.moments, self.cycles - 1, self._budget)
        return self._shorter

    def evaluate(self, node: Node) -> Polynomial:
        """Return the polynomial of a node, in lowest terms."""
        return self.reduced(super().evaluate(node))

    def reduced(self, polynomial: Polynomial) -> Polynomial:
        """Cancel T against 1/T in each term, and drop the terms that are then 0."""
        terms = []
        for monomial, coefficient in polynomial.terms.items():
            factors = list(monomial)
            while TIME in factors and INVERSE_TIME in factors:
                factors.remove(TIME)
                factors.remove(INVERSE_TIME)
            terms.append((tuple(factors), coefficient))
        return self._polynomial(terms).without_zeros()

    def _polynomial(self, terms: Iterable[tuple[Monomial, Number]]) -> Polynomial:
        return Polynomial(terms, self._budget)

    def constant(self, value: Number) -> Polynomial:
        """Return a number of the field as a polynomial."""
        return self._polynomial([((), value)])

    def number(self, number: Fraction) -> Polynomial:
        return self.constant(self._field.number(number))

    def count(self) -> Polynomial:
        return self.constant(self._one * self.cycles)

    def cycle_value(self, node: Node) -> Polynomial:
        return self._polynomial(self.moments.in_centred_values(node, lambda powers: (CYCLE, powers)))

    def divide(self, node: Node, numerator: Polynomial, denominator: Polynomial) -> Polynomial:
        return numerator * self._inverse(denominator)

    def _inverse(self, polynomial: Polynomial) -> Polynomial:
        """Return the inverse of a constant times a power of T."""
        if not polynomial.terms:
            raise ZeroDivisionError
        (monomial, coefficient), *other_terms = polynomial.terms.items()
        if other_terms or not set(monomial) <= {TIME, INVERSE_TIME}:
            raise OtherFamily
        inverse = tuple(INVERSE_TIME if variable == TIME else TIME for variable in monomial)
        return self._polynomial([(inverse, 1 / coefficient)])

    def function(self, node: Node, argument: Polynomial) -> Polynomial:
        if not node.is_irrational:
            base = argument if node.number >= 0 else self._inverse(argument)
            return math.prod([base] * abs(node.number.numerator), start=self.constant(self._one))
        if node.uses("m", *CYCLE_VALUES):
            raise OtherFamily
        value = argument.terms.get(())
        if value is None or (node.operation != "exp" and self._field.is_negative(value)):
            raise OtherFamily
        return self.constant(self._field.irrational(node, value))

    def mean(self, node: Node) -> Polynomial:
        return self._averaged(self.evaluate(node.arguments[0]))

    def _averaged(self, polynomial: Polynomial) -> Polynomial:
        """Replace each product of a cycle's values by its power sum over m."""
        terms = []
        for monomial, coefficient in polynomial.terms.items():
            powers = total_powers(powers for kind, powers in monomial if kind == CYCLE)
            if powers == NO_POWERS:
                terms.append((monomial, coefficient))
                continue
            factors = [variable for variable in monomial if variable[0] != CYCLE]
            if self.cycles == 1:
                # A single cycle has ΣZτ = ΣZ·Στ, and so on. Written so, the terms that cancel do so here.
                factors += [(SUM, unit) for unit, power in zip((Z, TAU, W), powers, strict=True) for _ in range(power)]
            else:
                factors.append((SUM, powers))
            terms.append((tuple(sorted(factors)), coefficient / self.cycles))
        return self._polynomial(terms)

    def jackknife(self, node: Node) -> Polynomial:
        """The jackknife of a polynomial is a polynomial, since leaving out a cycle subtracts from each sum."""
        whole = self.evaluate(node.arguments[0])
        shorter = self.shorter.evaluate(node.arguments[0])
        if divides_by_time(shorter):
            raise OtherFamily
        terms: list[tuple[Monomial, Number]] = []
        for monomial, coefficient in shorter.terms.items():
            term = self.constant(coefficient)
            for _, powers in monomial:
                term *= self._polynomial([(((SUM, powers),), self._one), (((CYCLE, powers),), -self._one)])
            terms += term.terms.items()
        return whole.scaled(self.cycles) - self._averaged(self._polynomial(terms)).scaled(self.cycles - 1)

    def parts_of_mean(self, node: Node) -> list[Part]:
        """Write the mean of a formula as a weighted sum of the means of polynomials.

        This reaches further than `evaluate`. A jackknife has the mean m·E_m − (m − 1)·E_(m−1), where E_m is the mean of
        its argument after m cycles, and the mean of a linear combination follows from the means of its terms.
        """
        try:
            return [Part(self._one, self.evaluate(node), self.cycles)]
        except OtherFamily:
            pass
        first = node.arguments[0]
        last = node.arguments[-1]
        if node.operation == "jackknife":
            whole = _weighted(self.parts_of_mean(first), self.cycles)
            return whole + _weighted(self.shorter.parts_of_mean(first), 1 - self.cycles)
        if node.operation in ("+", "-"):
            return self.parts_of_mean(first) + _weighted(self.parts_of_mean(last), 1 if node.operation == "+" else -1)
        if node.operation == "*" and not first.uses(*CYCLE_VALUES):
            return _weighted(self.parts_of_mean(last), self._number_of(first))
        if node.operation in ("*", "/") and not last.uses(*CYCLE_VALUES):
            factor = self._number_of(last)
            return _weighted(self.parts_of_mean(first), factor if node.operation == "*" else 1 / factor)
        raise OtherFamily

    def _number_of(self, node: Node) -> Number:
        """Return the value of a node that does not depend on the cycles."""
        return self.evaluate(node).terms.get((), self._one * 0)

    def is_defined(self, root: Node) -> bool:
        """Whether the run is long enough for a formula. It is not if a divisor such as m − 1 is 0."""
        if self.cycles < 1:
            return False
        for node in root.descendants:
            if node.operation == "jackknife" and not self.shorter.is_defined(node.arguments[0]):
                return False
            if node.divisor is not None and not node.divisor.uses(*CYCLE_VALUES):
                try:
                    if self._number_of(node.divisor) == 0:
                        return False
                except OtherFamily:
                    continue
        return True

    def expectation(self, polynomial: Polynomial) -> Number:
        """Return the mean of a polynomial that does not divide by T."""
        by_blocks: dict[int, Number] = {}
        for monomial, coefficient in polynomial.terms.items():
            counts = partitions(tuple(powers for _, powers in monomial))
            self._budget.spend(len(counts))
            for blocks, count in counts.items():
                term = math.prod((self.moments[block] for block in blocks), start=coefficient * count)
                by_blocks[len(blocks)] = term + by_blocks.get(len(blocks), 0)
        terms = (math.prod((self.cycles - j for j in range(k)), start=total) for k, total in by_blocks.items())
        return sum(terms, self._one * 0)


def _weighted(parts: list[Part], factor: Number) -> list[Part]:
    return [part._replace(weight=part.weight * factor) for part in parts]


def divides_by_time(polynomial: Polynomial) -> bool:
    """Whether any term has a power of T as its divisor."""
    return any(INVERSE_TIME in monomial for monomial in polynomial.terms)


def sums_and_divisor(monomial: Monomial) -> tuple[tuple[Powers, ...], int]:
    """Return the powers of each sum in a term, and the power of T that it divides by."""
    return tuple(powers for kind, powers in monomial if kind == SUM), monomial.count(INVERSE_TIME)
