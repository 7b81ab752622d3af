"""Separate each sum of a formula into averages over the cycles, and coefficients that belong to the whole run.

For example, mean((Y − mean(Y))²) becomes mean(Y²) − 2·mean(Y)·mean(Y) + mean(Y)². The averages can then be taken in
one pass, and leaving out a cycle changes each of them in a simple way. To keep the digits, Y, τ and U are first
centred near their means.

A *feature* is a value of one cycle: its centred Y, τ or U, or a part of the formula that is not a polynomial in them,
such as log(Y). A sum is *inseparable* if such a part also involves the whole run, as exp(Y/mean(Y)) does.
"""

from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from regenmc.estimators.delta_method import DeltaMethodValue
from regenmc.estimators.formulas.increments import Increment
from regentheory.chains import Array
from regentheory.exact.formulas import Algebra, Budget, Node, Polynomial, TooLarge

# The first three features. The others are numbered from OTHER_FEATURES, by their place in the formula's tree.
CENTRED_Y, CENTRED_TAU, CENTRED_U, OTHER_FEATURES = range(4)
# A sum that cancels to this share of its terms is rounding error, and is taken to be 0.
CANCELLED = 2.0**-44
# The most products of two terms in one evaluation. Each is an operation on arrays.
MOST_PRODUCTS = 20_000
# The most averages that a formula may need.
MOST_AVERAGES = 200

# A product of features, as a sorted tuple of their numbers.
Features = tuple[int, ...]
# A number for each run: an array, a `DeltaMethodValue` or an `Increment`.
Value = Any


class Centres(NamedTuple):
    """Guesses for each run at the mean rates of Y and U, and at the mean length of a cycle.

    The centred values of a cycle are Y − y_rate·τ, τ − length and U − u_rate·τ.
    """

    y_rate: Array
    length: Array
    u_rate: Array


def plain(value: Value) -> Array:
    """Return a value without its gradient or its change."""
    return value.value if isinstance(value, DeltaMethodValue | Increment) else value


def applied(node: Node, argument: Value) -> Value:
    """Apply the power, logarithm or exponential of a node."""
    if node.operation == "power":
        return argument ** float(node.number) if node.number else np.float64(1)
    if isinstance(argument, DeltaMethodValue | Increment):
        return argument.log() if node.operation == "log" else argument.exp()
    return np.log(argument) if node.operation == "log" else np.exp(argument)


def total_of(terms: list[Value], is_square: bool = False) -> Value:
    """Add up some terms, and give exactly 0 where they cancel, or where a sum that `is_square` comes out negative.

    A run of equal cycles then has the variance 0, and not a rounding error whose square root might not exist.
    """
    total = sum(terms[1:], terms[0])
    if len(terms) == 1:
        return total
    noise = CANCELLED * sum(np.abs(plain(term)) for term in terms)

    def is_noise(value: Array) -> Array:
        return np.asarray((value if is_square else np.abs(value)) < noise)

    value = np.where(is_noise(plain(total)), 0.0, plain(total))
    if isinstance(total, DeltaMethodValue):
        return DeltaMethodValue.chained(value, (1, total))
    if isinstance(total, Increment):
        return Increment(value, np.where(is_noise(value + total.change), -value, total.change))
    return value


def _is_feature(node: Node) -> bool:
    """Whether a node's own operation is not a polynomial one in a cycle's values."""
    if node.divisor is not None:
        return node.divisor.varies_by_cycle
    return node.is_irrational and node.varies_by_cycle


def _within_cycle(node: Node) -> Iterable[Node]:
    """Yield the node and those below it that have a value for each cycle, without entering any inner sum."""
    if node.varies_by_cycle:
        yield node
        for argument in node.arguments:
            yield from _within_cycle(argument)


@lru_cache(maxsize=1024)
def is_inseparable(node: Node) -> bool:
    """Whether a node is a mean in which a feature involves the whole run."""
    if node.operation != "mean":
        return False
    features = filter(_is_feature, _within_cycle(node.arguments[0]))
    return any(feature.arguments[-1].uses("mean", "m") for feature in features)


def feature_node(root: Node, feature: int) -> Node:
    """Return the node of a feature. If it is a division, the feature is 1 over its divisor."""
    return root.descendants[feature - OTHER_FEATURES]


class Separation(Algebra):
    """Evaluates the formula `root` from its averages. A value inside a sum is a polynomial in the features.

    `cycles` is each run's m, and `average` gives the average of a product of features. As it stands, this class takes
    a jackknife to be equal to its argument, which is true to first order, and cannot take an inseparable mean.
    """

    def __init__(self, root: Node, cycles: Value, centres: Centres, average: Callable[[Features], Value]) -> None:
        super().__init__()
        self.root = root
        self.cycles = cycles
        self.centres = centres
        self.average = average
        self._budget = Budget(MOST_PRODUCTS)

    def value(self, node: Node) -> Value:
        """Return the value of a node that belongs to the whole run."""
        return self.evaluate(node).terms[()]

    def constant(self, value: Value) -> Polynomial:
        """Return a value of the whole run as a polynomial."""
        return Polynomial([((), value)], self._budget)

    def _feature(self, node: Node) -> Polynomial:
        return Polynomial([((OTHER_FEATURES + self.root.descendants.index(node),), 1.0)], self._budget)

    def number(self, number: Fraction) -> Polynomial:
        return self.constant(np.float64(number))

    def count(self) -> Polynomial:
        return self.constant(self.cycles)

    def cycle_value(self, node: Node) -> Polynomial:
        length = Polynomial([((CENTRED_TAU,), 1.0), ((), self.centres.length)], self._budget)
        if node.operation == "tau":
            return length
        feature, rate = (CENTRED_Y, self.centres.y_rate) if node.operation == "Y" else (CENTRED_U, self.centres.u_rate)
        return Polynomial([((feature,), 1.0)], self._budget) + length.scaled(rate)

    def divide(self, node: Node, numerator: Polynomial, denominator: Polynomial) -> Polynomial:
        if _is_feature(node):
            return numerator * self._feature(node)
        divisor = denominator.terms[()]
        return Polynomial(((features, value / divisor) for features, value in numerator.terms.items()), self._budget)

    def function(self, node: Node, argument: Polynomial) -> Polynomial:
        if _is_feature(node):
            return self._feature(node)
        if not node.varies_by_cycle:
            return self.constant(applied(node, argument.terms[()]))
        power = argument if node.number else self.constant(np.float64(1))
        for _ in range(node.number.numerator - 1):
            power *= argument
        return power

    def mean(self, node: Node) -> Polynomial:
        (argument,) = node.arguments
        by_features = self.evaluate(argument).terms.items()
        terms = [self.average(features) * value if features else value for features, value in by_features]
        is_square = argument.operation == "power" and argument.number % 2 == 0
        return self.constant(total_of(terms, is_square))

    def jackknife(self, node: Node) -> Polynomial:
        return self.evaluate(node.arguments[0])


@lru_cache(maxsize=64)
def needed_averages(root: Node) -> tuple[Features, ...]:
    """Return the products of features whose averages the separable sums of a formula need."""
    needed: dict[Features, None] = {}
    one = np.ones(1)

    def record(features: Features) -> Array:
        needed[features] = None
        return one

    class Survey(Separation):
        def mean(self, node: Node) -> Polynomial:
            return self.constant(one) if is_inseparable(node) else super().mean(node)

    survey = Survey(root, one, Centres(one, one, one), record)
    with np.errstate(all="ignore"):
        for node in root.descendants:
            if node.operation == "mean":
                survey.evaluate(node)
    if len(needed) > MOST_AVERAGES:
        raise TooLarge(f"it needs {len(needed):,} averages over the cycles, and the most is {MOST_AVERAGES}")
    return tuple(needed)


def is_quadratic(root: Node) -> bool:
    """Whether a formula needs only the averages of Y, τ and U and of their products in pairs."""
    is_low = all(len(features) <= 2 and max(features) < OTHER_FEATURES for features in needed_averages(root))
    return is_low and not any(map(is_inseparable, root.descendants))
