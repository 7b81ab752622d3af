"""Expand an estimator about its limit, as a Taylor series in 1/m and in the errors of its averages.

The average of Z^a τ^b W^c over the m cycles is its mean plus an *error*, which is of order 1/√m. A term has the
*weight* w if it is of order m^(−w/2). So an error has the weight 1, and 1/m has the weight 2. The power of 1/m in a
term is not stored, because it follows from the term's weight and its number of errors.

Inside a sum, a series may also hold the values of the cycle that the sum has reached, which have the weight 0.
"""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import NamedTuple, NoReturn

from regentheory.chains.numbers import Number
from regentheory.errors import InputError, quoted
from regentheory.exact.formulas.moments import NO_POWERS, CycleMoments
from regentheory.exact.formulas.polynomials import Budget, Monomial, Polynomial, Powers, total_powers
from regentheory.exact.formulas.tree import Algebra, Node

Weight = int | Fraction
# The kinds of variable: a value of one cycle, the error of an average, and log m.
CYCLE, ERROR, LOG_M = range(3)
# If terms cancel, the expansion is repeated with at most this much further depth.
MOST_EXTRA_DEPTH = 8


class Variable(NamedTuple):
    """A variable of a series. `powers` says which product of a cycle's values it is, or is the error of."""

    kind: int
    powers: Powers


class NoExpansion(InputError):
    """Raised for a formula that can be simulated, but whose law does not follow from the moments of a cycle."""


class Singular(InputError):
    """Raised for a formula that is undefined at the true means, or has no derivative there."""


class NoLimit(InputError):
    """Raised for a formula that does not tend to a number as the run grows."""


class _Cancelled(Singular):
    """Raised for an argument all of whose terms have cancelled, so far as they were computed."""


class Series:
    """The sum of some `parts`, one for each weight. The terms of weight `unknown` and above have been left out.

    A product keeps only the weights that are less than `depth` above its lowest one.
    """

    def __init__(self, parts: Iterable[tuple[Weight, Polynomial]], unknown: float | Weight, depth: Weight) -> None:
        totals: dict[Weight, Polynomial] = {}
        for weight, part in parts:
            if weight < unknown:
                totals[weight] = totals[weight] + part if weight in totals else part
        nonzero = ((weight, part.without_zeros()) for weight, part in totals.items())
        self.parts = {weight: part for weight, part in nonzero if part.terms}
        self.unknown = unknown
        self.depth = depth

    @property
    def lowest(self) -> Number:
        """The weight of the leading terms."""
        return min(self.parts, default=self.unknown)

    def __add__(self, other: "Series") -> "Series":
        return Series([*self.parts.items(), *other.parts.items()], min(self.unknown, other.unknown), self.depth)

    def __sub__(self, other: "Series") -> "Series":
        return self + other.scaled(-1)

    def __mul__(self, other: "Series") -> "Series":
        return self.times(other, below=self.lowest + other.lowest + self.depth)

    def times(self, other: "Series", below: Number) -> "Series":
        """Return the terms of the product that have a weight below the given one."""
        unknown = min(self.unknown + other.lowest, other.unknown + self.lowest)
        pairs = [(left, right) for left in self.parts for right in other.parts]
        if any(left + right >= below for left, right in pairs):
            unknown = min(unknown, below)
        products = ((a + b, self.parts[a] * other.parts[b]) for a, b in pairs if a + b < unknown)
        return Series(products, unknown, self.depth)

    def scaled(self, factor: Number, weight: Weight = 0) -> "Series":
        """Return the series times factor·m^(−weight/2)."""
        parts = ((own + weight, part.scaled(factor)) for own, part in self.parts.items())
        return Series(parts, self.unknown + weight, self.depth)


class Expander(Algebra):
    """Evaluates a formula as a `Series`.

    `pivots` lists the limit of each argument that had to differ from 0, with its node. If the moments are rounded, the
    caller must make sure that none of these is merely a rounding error.
    """

    def __init__(self, moments: CycleMoments, depth: Weight, budget: Budget) -> None:
        super().__init__()
        self.moments = moments
        self.pivots: list[tuple[Node, Number]] = []
        self._field = moments.field
        self._depth = depth
        self._budget = budget
        self._one = self._field.number(1)

    def _series(self, terms: Iterable[tuple[Monomial, Number]], weight: Weight = 0) -> Series:
        return Series([(weight, Polynomial(terms, self._budget))], math.inf, self._depth)

    def constant(self, value: Number) -> Series:
        """Return a number of the field as a series."""
        return self._series([((), value)])

    def _variable(self, kind: int, powers: Powers = NO_POWERS) -> Series:
        return self._series([((Variable(kind, powers),), self._one)], weight=int(kind == ERROR))

    def number(self, number: Fraction) -> Series:
        return self.constant(self._field.number(number))

    def count(self) -> Series:
        return self._series([((), self._one)], weight=-2)

    def cycle_value(self, node: Node) -> Series:
        return self._series(self.moments.in_centred_values(node, lambda powers: Variable(CYCLE, powers)))

    def divide(self, node: Node, numerator: Series, denominator: Series) -> Series:
        leading, weight, rest = self._factored(node, denominator)
        return numerator * self._binomial(rest, Fraction(-1)).scaled(1 / leading, -weight)

    def function(self, node: Node, argument: Series) -> Series:
        if node.operation == "exp":
            return self._exp(node, argument)
        if node.operation == "log":
            return self._log(node, argument)
        power = node.number
        if power.denominator == 1 and power >= 0:
            return math.prod([argument] * power.numerator, start=self.constant(self._one))
        if power > 0 and not argument.parts:
            return Series([], argument.unknown * power, self._depth)
        leading, weight, rest = self._factored(node, argument)
        factor = self._field.irrational(node, leading) if node.is_irrational else leading**power.numerator
        return self._binomial(rest, power).scaled(factor, _simplest(weight * power))

    def _log(self, node: Node, argument: Series) -> Series:
        leading, weight, rest = self._factored(node, argument)
        log_of_power = self._variable(LOG_M).scaled(self._field.number(Fraction(-weight, 2)))
        return self.constant(self._field.irrational(node, leading)) + log_of_power + self._log_one_plus(rest)

    def _exp(self, node: Node, argument: Series) -> Series:
        if node.varies_by_cycle and _has(argument.parts.get(0), CYCLE):
            raise _not_polynomial(node)
        if argument.unknown <= 0:
            raise _Cancelled(f"Too many terms cancel in {quoted(node.text)}. Simplify the estimator's formula.")
        terms = argument.parts[0].terms if 0 in argument.parts else {}
        if argument.lowest < 0 or any(terms.keys() - {()}):
            raise NoExpansion(
                f"The estimator has no expansion in 1/m, because the argument of {quoted(node.text)} has no limit. "
                "Use mean(...) in place of sum(...) there."
            )
        limit = terms.get((), self._one * 0)
        series = self._taylor(argument - self.constant(limit), lambda k: Fraction(1, math.factorial(k)))
        return series.scaled(self._field.irrational(node, limit))

    def _factored(self, node: Node, argument: Series) -> tuple[Number, Weight, Series]:
        """Write the argument of a division, a root or a logarithm as c·m^(−w/2)·(1 + x). Return c, w and x."""
        if not argument.parts:
            refuse_zero(node, _Cancelled)
        weight = argument.lowest
        leading_part = argument.parts[weight]
        if _has(leading_part, CYCLE):
            raise _not_polynomial(node)
        if _has(leading_part, LOG_M):
            raise NoExpansion(f"The estimator has no expansion in 1/m, because {quoted(node.text)} involves log(m).")
        if _has(leading_part, ERROR):
            refuse_zero(node)
        leading = leading_part.terms[()]
        self.pivots.append((node, leading))
        if node.is_irrational and self._field.is_negative(leading):
            raise Singular(
                f"The estimator is undefined in long runs, because {quoted(node.arguments[0].text)} is then negative "
                f"in {quoted(node.text)}. Change the formula or the reward."
            )
        return leading, weight, argument.scaled(1 / leading, -weight) - self.constant(self._one)

    def _taylor(self, small: Series, coefficient: Callable[[int], Fraction], depth: Number = None) -> Series:
        """Return Σ coefficient(k)·small^k, up to the weight `depth`."""
        depth = self._depth if depth is None else depth
        total = self.number(coefficient(0))
        power = self.constant(self._one)
        k = 0
        while power.parts:
            k += 1
            power = power.times(small, below=depth)
            total += power.scaled(self._field.number(coefficient(k)))
        return total

    def _binomial(self, small: Series, power: Fraction, depth: Number = None) -> Series:
        """Return (1 + small)^power."""

        def coefficient(k: int) -> Fraction:
            return math.prod(((power - j) / (j + 1) for j in range(k)), start=Fraction(1))

        return self._taylor(small, coefficient, depth)

    def _log_one_plus(self, small: Series, depth: Number = None) -> Series:
        return self._taylor(small, lambda k: Fraction((-1) ** (k + 1), k) if k else Fraction(0), depth)

    def mean(self, node: Node) -> Series:
        return self._averaged(self.evaluate(node.arguments[0]))

    def _averaged(self, series: Series) -> Series:
        """Replace each product of a cycle's values by its average over the cycles, which is its mean plus an error."""
        parts = []
        for weight, part in series.parts.items():
            with_means = []
            with_errors = []
            for monomial, coefficient in part.terms.items():
                powers = total_powers(variable.powers for variable in monomial if variable.kind == CYCLE)
                others = tuple(variable for variable in monomial if variable.kind != CYCLE)
                with_means.append((others, coefficient * self.moments[powers]))
                if powers != NO_POWERS:
                    with_errors.append((tuple(sorted((*others, Variable(ERROR, powers)))), coefficient))
            parts.append((weight, Polynomial(with_means, self._budget)))
            parts.append((weight + 1, Polynomial(with_errors, self._budget)))
        return Series(parts, series.unknown, self._depth)

    def jackknife(self, node: Node) -> Series:
        """Return F − (m − 1) × the average change in F when one cycle is left out.

        The jackknife of a term has at least the weight of that term, because the changes of first order average to 0.
        So the result is known to the same weight as F is, although the changes are multiplied by m.
        """
        whole = self.evaluate(node.arguments[0])
        if not whole.parts:
            return whole
        unknown = min(whole.unknown, whole.lowest + self._depth)
        # The terms that are known form a polynomial, which the next steps treat as exact.
        known_parts = ((weight, part) for weight, part in whole.parts.items() if weight < unknown)
        known_terms = Series(known_parts, math.inf, self._depth)
        change = self._averaged(self._without_one_cycle(known_terms, unknown + 2) - known_terms)
        correction = change.scaled(1, weight=-2) - change  # This is (m − 1) times the change.
        return Series((known_terms - correction).parts.items(), unknown, self._depth)

    def _without_one_cycle(self, series: Series, below: Number) -> Series:
        """Return the series for the run that lacks the current cycle, up to the given weight."""
        depth = below - series.lowest
        minus_one_over_m = self._series([((), -self._one)], weight=2)
        one_over_m_less_one = self._binomial(minus_one_over_m, Fraction(-1), depth).scaled(1, weight=2)

        def moved(variable: Variable) -> Series:
            unmoved = self._variable(*variable)
            if variable.kind == LOG_M:
                return unmoved + self._log_one_plus(minus_one_over_m, depth)
            # Leaving out a cycle moves an average by (average − the cycle's value)/(m − 1).
            average = self.constant(self.moments[variable.powers]) + unmoved
            return unmoved + (average - self._variable(CYCLE, variable.powers)).times(one_over_m_less_one, math.inf)

        variables = {variable for part in series.parts.values() for monomial in part.terms for variable in monomial}
        moved_variables = {variable: moved(variable) for variable in variables}
        factors_for_m: dict[Weight, Series] = {}
        parts: list[tuple[Weight, Polynomial]] = []
        for weight, part in series.parts.items():
            for monomial, coefficient in part.terms.items():
                # The term's power of 1/m becomes the same power of 1/(m − 1) = (1/m)/(1 − 1/m).
                weight_of_m = weight - count_errors(monomial)
                if weight_of_m not in factors_for_m:
                    factors_for_m[weight_of_m] = self._binomial(minus_one_over_m, Fraction(-weight_of_m, 2), depth)
                term = factors_for_m[weight_of_m].scaled(coefficient)
                for done, variable in enumerate(monomial, start=1):
                    term = term.times(moved_variables[variable], below - weight + count_errors(monomial[:done]))
                parts += [(own + weight_of_m, term_part) for own, term_part in term.parts.items()]

        by_weight: dict[Weight, list[tuple[Monomial, Number]]] = {}
        for weight, part in parts:
            by_weight.setdefault(weight, []).extend(part.terms.items())
        return Series(((w, Polynomial(terms, self._budget)) for w, terms in by_weight.items()), below, self._depth)


def count_errors(monomial: Monomial) -> int:
    """Return the number of errors in a product of variables."""
    return sum(variable.kind == ERROR for variable in monomial)


def _has(part: Polynomial | None, kind: int) -> bool:
    return part is not None and any(variable.kind == kind for monomial in part.terms for variable in monomial)


def _simplest(weight: Fraction) -> Weight:
    """Return a whole weight as an integer, which is quicker to add."""
    return weight.numerator if weight.denominator == 1 else weight


def _not_polynomial(node: Node) -> NoExpansion:
    return NoExpansion(
        f"No exact value is known for this estimator, because {quoted(node.text)} is not a polynomial in one cycle's "
        "values. It can still be simulated, and checked against a true `value=`."
    )


def refuse_zero(node: Node, error: type[Singular] = Singular, zero: str = "0") -> NoReturn:
    """Refuse a division, a root or a logarithm whose argument has the mean 0."""
    if node.divisor is not None:
        action = "divides by"
    elif node.operation == "log":
        action = "takes the logarithm of"
    else:
        action = "takes a root of"
    raise error(
        f"The estimator {action} {quoted(node.arguments[-1].text)}, whose mean is {zero}, so it has no expansion about "
        "a limit. Change the formula or the reward."
    )


class Expansion(NamedTuple):
    """An estimator's `limit`, and the series of its `error`. `pivots` are those of the `Expander`."""

    limit: Number
    error: Series
    pivots: list[tuple[Node, Number]]


def expand(root: Node, moments: CycleMoments, highest_weight: int) -> Expansion:
    """Expand a formula up to and including the terms of this weight, or say why it has no limit."""
    budget = moments.budget()
    depth = highest_weight + 1
    deepest = depth + MOST_EXTRA_DEPTH
    while True:
        expander = Expander(moments, depth, budget)
        try:
            series = expander.evaluate(root)
        except _Cancelled:
            if depth >= deepest:
                raise
            depth += 2
            continue
        _check_converges(root, series)
        if series.unknown > highest_weight:
            break
        # Some leading terms have cancelled, or were multiplied by m, so more terms are needed.
        if depth >= deepest:
            raise NoExpansion("Too many terms cancel in the estimator's formula. Simplify it.")
        depth = min(deepest, depth + math.floor(highest_weight - series.unknown) + 1)

    limit = series.parts[0].terms[()] if 0 in series.parts else moments.field.number(0)
    small_parts = ((weight, part) for weight, part in series.parts.items() if 0 < weight <= highest_weight)
    return Expansion(limit, Series(small_parts, min(series.unknown, highest_weight + 1), depth), expander.pivots)


def _check_converges(root: Node, series: Series) -> None:
    leading_part = series.parts.get(0)
    if (series.parts and series.lowest < 0) or _has(leading_part, LOG_M):
        raise NoLimit(
            f"The estimator {quoted(root.text)} has no limit, because it grows with the number of cycles. "
            "Use mean(...) in place of sum(...), or divide by m or by sum(tau)."
        )
    if _has(leading_part, ERROR):
        raise NoLimit(
            f"The estimator {quoted(root.text)} has no limit, because it stays random however long the run is. "
            "Divide it by a power of m."
        )
