"""A model's side of a formula: the moments of its cycles, and the way back from exact algebra to checked digits."""

import math
import random
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from regentheory.chains.chain import RewardArrays
from regentheory.chains.graphs.graph import Graph
from regentheory.chains.numbers import Number
from regentheory.exact.finite_run.cycle_errors import NO_REWARD
from regentheory.exact.formulas.fields import Field, Rationals, as_fraction
from regentheory.exact.formulas.moments import CycleMoments
from regentheory.exact.formulas.polynomials import Powers
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.passages import Passages
from regentheory.numerics.passages.process import Process
from regentheory.numerics.solvers.system import Unsolved

# Roots, logarithms and exponentials are computed to this many more digits than the moments have.
GUARD_DIGITS = 40
# To measure how much a result could cancel, each moment is moved by about this share of its natural size.
NUDGE = Fraction(1, 2**24)


class Cycles(NamedTuple):
    """The cycles of a chain at a `node`. `earned` holds the reward, and then any second reward."""

    graph: Graph
    earned: Sequence[RewardArrays]
    node: int


def rational_field(numbers: Arithmetic) -> Rationals:
    """Return the fractions in which a formula is multiplied out, if its moments come from this arithmetic."""
    return Rationals(getattr(numbers, "digits", 17) + GUARD_DIGITS)


class ModelMoments(CycleMoments):
    """The moments of some `cycles`. They are computed in the arithmetic `numbers`, and converted exactly to `field`."""

    def __init__(self, cycles: Cycles, numbers: Arithmetic, field: Field) -> None:
        process = Process(cycles.graph, numbers)
        self.cycles = cycles
        self.numbers = numbers
        self.field = field
        self.equilibrium = Equilibrium(process, cycles.node)
        self.centred = [self.equilibrium.centred(reward) for reward in cycles.earned]
        self._means = [self.equilibrium.mean(reward) for reward in cycles.earned]

        stopped = self.equilibrium.stopped.with_stops(np.arange(process.size) == cycles.node, "cycle")
        second = self.centred[1] if len(self.centred) > 1 else NO_REWARD
        self._passages = Passages(stopped, [self.centred[0], process.time, second])
        super().__init__(field, [self.converted(mean.value) for mean in self._means], self._moment)

    def _moment(self, powers: Powers) -> Number:
        return self.converted(self._passages.moment(powers)[self.cycles.node])

    def converted(self, value: Number) -> Number:
        """Convert a number of the arithmetic to the field."""
        if not self.numbers.exact and not Decimal(value).is_finite():
            raise Unsolved("a moment is beyond the range of this arithmetic")
        return self.field.number(value)

    def rounded(self, value: Number) -> Number:
        """Convert a fraction of the field back to the arithmetic."""
        return self.numbers.number(as_fraction(value))

    def nudged(self) -> CycleMoments:
        """Return these moments, each moved at random by about `NUDGE` times the size that it has if nothing cancels."""
        generator = random.Random(0)

        def moved(value: Number, size: Number) -> Number:
            share = NUDGE * Fraction(generator.choice((-1, 1)) * generator.randint(512, 1536), 1024)
            return value + size * self.field.number(share)

        def root_mean_square(axis: int) -> Number:
            square = abs(self.rounded(self[tuple(2 * (k == axis) for k in range(3))]))
            return self.converted(self.numbers.over_root(square, square)) if square else self.field.number(0)

        def moment(powers: Powers) -> Number:
            size = math.prod(root_mean_square(axis) ** power for axis, power in enumerate(powers) if power)
            return moved(self[powers], abs(self[powers]) + size)

        rates = [moved(rate, self.converted(mean.scale)) for rate, mean in zip(self.rates, self._means, strict=True)]
        return CycleMoments(self.field, rates, moment)
