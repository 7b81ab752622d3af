"""The parts of a formula that need the cycles themselves, and not only the sums that every run keeps.

One pass over the cycles takes the averages that are of a higher degree than 2, or are not of polynomials. Each
inseparable sum and each jackknife takes a pass of its own. A last pass finds the variance of the cycles' influences.
"""

import math
from collections.abc import Callable, Iterable
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from regenmc.estimators.delta_method import DeltaMethodValue, Gradient
from regenmc.estimators.formulas.blocks import Block, CycleByCycle, leaving_one_out
from regenmc.estimators.formulas.increments import Increment
from regenmc.estimators.formulas.separation import (
    CENTRED_TAU,
    CENTRED_U,
    CENTRED_Y,
    OTHER_FEATURES,
    Centres,
    Features,
    Separation,
    Value,
    feature_node,
    is_inseparable,
    needed_averages,
    plain,
)
from regenmc.estimators.shapes import Shape
from regentheory.chains import Array
from regentheory.errors import InputError, quoted
from regentheory.exact.formulas import Node, Polynomial

# The most cycles that may be gone over for one run, if its formula must be evaluated anew without each cycle.
MOST_REPEATED_CYCLES = 10**8


class Passes(Separation):
    """Evaluates the whole of a formula, on the runs whose cycles are in `blocks`.

    The averages come from `average` if that is given, and otherwise from the blocks. In the second case, and
    `with_gradients`, this object is also the `Moments` that gives their covariances to the delta method.
    """

    #: The protocol `Moments` has a run's kept sums here, but the delta method itself never reads them.
    sums: Any = None

    def __init__(
        self,
        root: Node,
        cycles: Array,
        centres: Centres,
        blocks: Iterable[Block],
        average: Callable[[Features], Value] | None = None,
        with_gradients: bool = True,
    ) -> None:
        super().__init__(root, cycles.astype(float), centres, average or self._average_from_blocks)
        check_length(root, int(cycles.max()))
        self._counts = cycles
        self._blocks = blocks
        self._with_gradients = with_gradients
        self._inseparable_averages: dict[Features, Array] = {}
        self._latest_influences: tuple[Gradient, Array, Gradient] | None = None

    def _products(self, block: Block) -> Callable[[Features], Array]:
        """Return a function that gives a product of features for each cycle of a block."""
        by_cycle = CycleByCycle(block, lambda node: block.spread(plain(self.value(node))))
        length = block.values["tau"]

        def feature(number: int) -> Array:
            if number == CENTRED_TAU:
                return length - block.spread(self.centres.length)
            if number == CENTRED_Y:
                return block.values["Y"] - block.spread(self.centres.y_rate) * length
            if number == CENTRED_U:
                return block.values["U"] - block.spread(self.centres.u_rate) * length
            node = feature_node(self.root, number)
            if node.operation == "/":
                return 1 / by_cycle.evaluate(node.arguments[1])
            return by_cycle.evaluate(node.arguments[0] if node.operation == "mean" else node)

        cached_feature = cache(feature)
        return lambda features: math.prod(map(cached_feature, features[1:]), start=cached_feature(features[0]))

    @cached_property
    def _averages(self) -> dict[Features, Array]:
        totals = {features: np.zeros(len(self.cycles)) for features in needed_averages(self.root)}
        for block in self._blocks:
            product = self._products(block)
            for features, total in totals.items():
                block.add_to(total, product(features))
        return {features: total / self.cycles for features, total in totals.items()}

    def _average_from_blocks(self, features: Features) -> Value:
        known = self._inseparable_averages if features in self._inseparable_averages else self._averages
        if not self._with_gradients:
            return known[features]
        return DeltaMethodValue(known[features], {(self, features): 1.0})  # type: ignore[dict-item]

    def mean(self, node: Node) -> Polynomial:
        return self.constant(self._inseparable_mean(node)) if is_inseparable(node) else super().mean(node)

    def _inseparable_mean(self, node: Node) -> Value:
        """Average g(cycle, θ), where θ stands for values of the whole run.

        To first order, the average moves as that of g with θ fixed, plus the average of ∂g/∂θ times the move in θ.
        """
        total = np.zeros(len(self.cycles))
        slopes: dict[Any, Array] = {}
        for block in self._blocks:
            by_cycle = CycleByCycle(block, partial(self._as_variable, block)).evaluate(node.arguments[0])
            block.add_to(total, plain(by_cycle))
            for part, slope in getattr(by_cycle, "gradient", {}).items():
                block.add_to(slopes.setdefault(part, np.zeros(len(total))), slope)

        # With θ fixed, the argument is one more feature.
        features = (OTHER_FEATURES + self.root.descendants.index(node),)
        self._inseparable_averages[features] = total / self.cycles
        fixed = self._average_from_blocks(features)
        if not self._with_gradients:
            return fixed
        through_run = ((slope / self.cycles, self.value(part)) for part, slope in slopes.items())
        return DeltaMethodValue.chained(fixed.value, (1, fixed), *through_run)

    def _as_variable(self, block: Block, node: Node) -> Value:
        """Give each cycle of a block the value θ of a node, as a variable in which derivatives are taken."""
        value = self.value(node)
        if not isinstance(value, DeltaMethodValue):
            return block.spread(value)
        return DeltaMethodValue(block.spread(value.value), {node: 1.0})  # type: ignore[dict-item]

    def jackknife(self, node: Node) -> Polynomial:
        """The jackknife takes the gradient of its argument, since the two differ only by a term of order 1/m."""
        argument = node.arguments[0]
        whole = self.value(argument)
        changes = self._changes_by_repeating(argument) if _repeats(argument) else self._changes_by_increments(argument)
        return self.constant(whole + (1 - self.cycles) * (changes / self.cycles))

    def _changes_by_increments(self, node: Node) -> Array:
        """Add up the changes in a node as each cycle is left out, from the changes in its averages."""
        total = np.zeros(len(self.cycles))
        for block in self._blocks:
            # A node that does not depend on the cycles has no change.
            block.add_to(total, getattr(self._without_each_cycle(block).value(node), "change", 0.0))
        return np.where(self._counts > 1, total, np.nan)

    def _without_each_cycle(self, block: Block) -> Separation:
        """Return the algebra whose values carry their changes as each cycle of a block is left out."""
        cycles = block.spread(self.cycles)
        product = self._products(block)

        def average(features: Features) -> Increment:
            # Leaving out a cycle moves an average by (average − the cycle's value)/(m − 1).
            whole = block.spread(plain(self.average(features)))
            return Increment(whole, (whole - product(features)) / (cycles - 1))

        centres = Centres(*map(block.spread, self.centres))
        return Separation(self.root, Increment(cycles, np.array(-1.0)), centres, cache(average))

    def _changes_by_repeating(self, node: Node) -> Array:
        """Add up the same changes by evaluating the node on each shorter run. That takes time of order m²."""
        whole = np.broadcast_to(plain(self.value(node)), self.cycles.shape)
        total = np.zeros(len(self.cycles))
        for parents, blocks in leaving_one_out(self._blocks, self._counts):
            centres = Centres(*(centre[parents] for centre in self.centres))
            shorter = Passes(node, self._counts[parents] - 1, centres, blocks, with_gradients=False)
            total += np.bincount(parents, shorter.value(node) - whole[parents], len(total))
        return total

    def _influences(self, gradient: Gradient) -> tuple[Array, Gradient]:
        """Return the sums of the first four powers of the influences, and of their products with each feature."""
        if self._latest_influences is None or self._latest_influences[0] is not gradient:
            averages = {features: plain(self.average(features)) for features in gradient}
            power_sums = np.zeros((4, len(self.cycles)))
            products = {features: np.zeros(len(self.cycles)) for features in gradient}
            for block in self._blocks:
                product = self._products(block)
                deviations = {features: product(features) - block.spread(averages[features]) for features in gradient}
                influence = sum(block.spread(np.asarray(gradient[key])) * deviations[key] for key in gradient)
                square = influence * influence
                for total, power in zip(power_sums, (influence, square, square * influence, square**2), strict=True):
                    block.add_to(total, power)
                for features, total in products.items():
                    block.add_to(total, influence * deviations[features])
            self._latest_influences = (gradient, power_sums, products)
        return self._latest_influences[1:]

    def covariance(self, first: Gradient, second: Gradient) -> Array:
        """Estimate the variance of a linear combination of the averages. The two gradients must be the same."""
        assert first is second
        power_sums, _ = self._influences(first)
        return np.asarray(power_sums[1] / (self.cycles * (self.cycles - 1)))

    def shape(self, gradient: Gradient, variance: Array) -> tuple[Shape, Gradient]:
        """Return the shape of a linear combination of the averages, and its covariance with each of them."""
        power_sums, products = self._influences(gradient)
        divisor = self.cycles * (self.cycles - 1)
        covariances = {features: total / divisor for features, total in products.items()}
        return Shape.of_power_sums(self.cycles, *power_sums), covariances


def _repeats(node: Node) -> bool:
    """Whether the jackknife of a node must evaluate it anew without each cycle."""
    return node.uses("jackknife") or any(map(is_inseparable, node.descendants))


def _time_exponent(root: Node) -> int:
    """Return the power of the number of cycles by which the time for a formula grows."""
    powers: dict[Node, int] = {}
    for node in root.descendants:
        inner_power = max((powers[argument] for argument in node.arguments), default=1)
        powers[node] = inner_power + (node.operation == "jackknife" and _repeats(node.arguments[0]))
    return powers[root]


def repeated_cycles(root: Node, cycles: float) -> float:
    """Return about how many cycles a formula goes over, in a run whose length is `cycles`."""
    return float(cycles ** _time_exponent(root))


def check_length(root: Node, cycles: int) -> None:
    """Refuse a run that is too long for a formula whose time grows faster than the number of cycles."""
    power = _time_exponent(root)
    if power > 1 and cycles**power > MOST_REPEATED_CYCLES:
        most = math.floor(MOST_REPEATED_CYCLES ** (1 / power) + 1e-6)
        raise InputError(
            f"The time for {quoted(root.text)} grows as the number of cycles to the power {power}, so a run may have "
            f"at most {most:,} cycles, and this one has {cycles:,}. Use a shorter run, "
            "or a single jackknife of plain sums."
        )
