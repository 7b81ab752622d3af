"""Estimate the work of an exact computation, and refuse at once what an arithmetic could not finish."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np

from regentheory.chains.chain import RewardArrays
from regentheory.chains.graphs.graph import Graph
from regentheory.chains.numbers import MOST_EXACT_STATES, Number, exactly, is_expression
from regentheory.errors import InputError, counted
from regentheory.numerics.solvers.system import banded_order

# The most digits that may be asked for.
MOST_DIGITS = 5_000
# The most moves of a chain in floats.
MOST_FLOAT_MOVES = 200_000_000
# The most states in fractions: first for any chain, and then for a birth–death chain.
MOST_RATIONAL_STATES = (1_000, 5_000)
# The same pair of limits for formulas in 0, 1, 2, 3, and 4 or more parameters.
MOST_SYMBOLIC_STATES = ((60, 100), (60, 100), (20, 50), (12, 30), (10, 20))
# The most parameters in a formula.
MOST_SYMBOLIC_PARAMETERS = 20
# The most terms in one formula. It is checked during the work, because cancellation cannot be foreseen.
MOST_TERMS = 30_000
# The largest `Problem.rational_work`, which takes a few minutes.
MOST_RATIONAL_WORK = 2.5e10

# The next two budgets count operations on short decimals, of which about ten million take a second.
# This much is spent on improving an answer that is already usable.
CHEAP_WORK = 1e7
# This much is spent when there is no usable answer yet, or when the user asks for the digits.
MOST_WORK = 1.5e9


@dataclass(frozen=True, eq=False)
class Problem:
    """The inputs of an exact computation, from which its cost in each arithmetic is estimated.

    `effort` is the work as a multiple of that for the whole matrix D in `joint_clt`. `constants` are any given numbers
    besides the chain and the rewards. `degree` says how many times longer its exact numbers grow than in one solve.
    """

    graph: Graph
    rewards: Sequence[RewardArrays] = ()
    effort: float = 1.0
    constants: Sequence[Number] = ()
    degree: float = 1.0

    @cached_property
    def _elimination_work(self) -> float:
        return banded_order(self.graph.indptr, self.graph.indices)[1]

    @property
    def _pass_work(self) -> int:
        """The operations at an effort of 1, not counting the factorisation."""
        return 600 * len(self.graph) + 100 * len(self.graph.indices)

    def affordable(self, digits: int, budget: float) -> bool:
        """Whether a run in decimals with these digits would finish within the budget."""
        per_operation = self.effort * (1 + (digits / 80) ** 1.6)
        # This test comes first because finding the work of the elimination is itself slow on a large chain.
        if self._pass_work * per_operation > budget:
            return False
        return (self._pass_work + 8 * self._elimination_work) * per_operation <= budget

    @cached_property
    def symbols(self) -> set[Number]:
        """The variables of a symbolic result: the parameters, and irrational parts such as √2 or exp(a)."""
        holding = self.graph.chain.holding
        arrays = [self.graph.weights, *(part for reward in self.rewards for part in (reward.rate, reward.impulse))]
        given = [*self.constants]
        if holding is not None:
            arrays.append(holding.scale)
            given += [parameter for law in holding.laws for parameter in law.parameters]
            transcendental = [law for law in holding.laws if law.family in ("lognormal", "weibull")]
            given += [law.moment(k) for law in transcendental for k in range(1, 5)]
        for array in arrays:
            if array is not None and array.dtype == object:
                given += set(array.tolist())
        return {part for value in given if is_expression(value) for part in _generators(value)}

    @cached_property
    def _birth_death(self) -> bool:
        return bool(np.abs(self.graph.indices - self.graph.origins).max() <= 1)

    @cached_property
    def rational_work(self) -> float:
        """The estimated cost in fractions. They grow about as long as a determinant, so the rows' lengths add up."""
        size = len(self.graph)
        weights = exactly(self.graph.weights)
        bits = size * max((_row_bits([1, constant]) for constant in self.constants), default=0)
        bits += sum(_row_bits(row.tolist()) for row in np.split(weights, self.graph.indptr[1:-1]))
        bits *= self.degree
        is_nearly_banded = self._elimination_work <= 20 * size
        dense_solves = 0 if is_nearly_banded else 2 * size * size * bits
        long_products = 5 * size * bits**1.5
        return min(self.effort, self.effort**0.5) * (long_products + dense_solves) + 30 * self.effort * self._pass_work

    def check_size(self, arithmetic: str, digits: int | None) -> None:
        """Refuse a computation that would not finish, and name an arithmetic in which it would."""
        size = len(self.graph)
        if arithmetic == "symbolic":
            count = len(self.symbols)
            most = MOST_SYMBOLIC_STATES[min(count, len(MOST_SYMBOLIC_STATES) - 1)]
            if count > MOST_SYMBOLIC_PARAMETERS and size > 1:
                self._refuse(
                    f"Formulas are limited to {MOST_SYMBOLIC_PARAMETERS} parameters, and this model has {count}"
                )
            if size * self.degree**0.5 > most[self._birth_death]:
                fewer = ", and fewer at this order or number of steps" if self.degree > 1 else ""
                self._refuse(
                    f"Formulas in {counted(count, 'parameter')} are limited to {most[0]} states ({most[1]} in a "
                    f"birth–death chain){fewer}. This chain has {size}"
                )
        elif arithmetic == "rational":
            most = MOST_RATIONAL_STATES
            if size > most[self._birth_death]:
                self._refuse(
                    f"Fractions are limited to {most[0]} states ({most[1]} in a birth–death chain), and this chain "
                    f"has {size}"
                )
            if self.rational_work > MOST_RATIONAL_WORK:
                self._refuse(f"The fractions for these {size} states would be too long to work out in a few minutes")
        elif digits is not None:
            if digits > MOST_DIGITS or size > MOST_EXACT_STATES or not self.affordable(digits + 20, MOST_WORK):
                raise InputError(
                    f"Computing {digits} digits on these {size} states is past the limit (at most {MOST_DIGITS} "
                    f"digits, {MOST_EXACT_STATES} states, and a few minutes' work). Ask for fewer digits, or use "
                    '`arithmetic="float"`.'
                )
        elif len(self.graph.indices) > MOST_FLOAT_MOVES:
            raise InputError(f"Exact results are limited to {MOST_FLOAT_MOVES:,} moves. Simulate this chain instead.")

    def _refuse(self, reason: str) -> NoReturn:
        """Raise an `InputError` with this reason, and suggest the most exact arithmetic that would serve."""
        size = len(self.graph)
        if size <= MOST_RATIONAL_STATES[self._birth_death] and self.rational_work <= MOST_RATIONAL_WORK:
            other = '`arithmetic="rational"`'
        elif size <= MOST_EXACT_STATES and self.affordable(50, MOST_WORK):
            other = "`digits=30`"
        else:
            other = '`arithmetic="float"`'
        named = any(part.free_symbols for part in self.symbols)
        raise InputError(f"{reason}. {'Give the parameters values and use' if named else 'Use'} {other}.")


def _row_bits(row: list[Number]) -> float:
    """Return the number of bits in a row's total, once the row is scaled to the smallest whole numbers."""
    numbers = [abs(value) for value in row if not is_expression(value)] or [1]
    common = math.lcm(*(value.denominator for value in numbers))
    whole = [value.numerator * (common // value.denominator) for value in numbers]
    return math.log2(sum(whole) // math.gcd(*whole))


def _generators(expression: Number) -> set[Number]:
    """Return the parts of which an expression is a rational function."""
    if expression.is_Add or expression.is_Mul or (expression.is_Pow and expression.exp.is_Integer):
        return set().union(*map(_generators, expression.args))
    return set() if expression.is_Rational else {expression}
