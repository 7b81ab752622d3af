"""The mean and the mean square of an estimator's error after m cycles, as integrals of a cycle's transforms.

The transforms come in the caller's arithmetic. They are put together in longer decimals, where the terms of order 1
and 1/m cancel exactly, so a long run costs no digits.
"""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Number
from regentheory.exact.finite_run.cycle_transforms import NONE, CycleTransforms
from regentheory.exact.finite_run.expansions import TAU, VARIANCES, Z2, Z_TAU, Z, by_blocks, needed
from regentheory.exact.finite_run.holding_transforms import HoldingTransforms
from regentheory.exact.finite_run.quadrature import points
from regentheory.exact.finite_run.shifted_systems import shifted_solvers
from regentheory.numerics.arithmetic.rounded import Decimals
from regentheory.numerics.passages.passages import Passages, Powers
from regentheory.numerics.solvers.system import Solver, System, Unsolved

QUIET_POINTS = 3  # negligible terms in a row, before an integral may end
MOST_POINTS_PER_DIGIT = 400
Kind = tuple[str, int]  # the quantity, and the power of its error


class Moment(NamedTuple):
    """The mean of a power of an estimator's error."""

    quantity: str
    order: int
    cycles: int


class ErrorIntegrals:
    """For the cycles of `plain`, whose first reward is centred and at most about 1 in size."""

    def __init__(self, plain: Passages, mean_length: Number, sigma2: Number, digits: int) -> None:
        """The integrals are taken to `digits`."""
        self._plain = plain
        self._numbers = plain.process.arithmetic
        self._digits = digits
        self._length = _decimal(mean_length)
        self._sigma2 = _decimal(sigma2)
        self._holding = HoldingTransforms(plain.process, digits)
        self._solvers = shifted_solvers(plain.process)
        self._longest = _decimal(max(plain.onward(TAU).max(), plain.process.holding(1).max()))
        self._shortest = _decimal(self._holding.shortest())

    def moments(self, wanted: Collection[Moment]) -> dict[Moment, Decimal]:
        """Each of these moments."""
        most = max(moment.cycles for moment in wanted)
        working = getattr(self._numbers, "digits", 17)
        with Decimals(working + 20 + 2 * len(str(most))).context():
            totals = dict.fromkeys(wanted, Decimal(0))
            sizes = dict.fromkeys(wanted, Decimal(0))
            quiet = dict.fromkeys(wanted, 0)
            tolerance = Decimal(10) ** -self._digits
            low = 1 / (most * self._length + self._longest)
            high = self._digits / self._shortest
            for count, (s, weight) in enumerate(points(low, high, self._digits, shifted=self._numbers.recheck)):
                live = [moment for moment in wanted if quiet[moment] < QUIET_POINTS]
                if not live:
                    break
                if count > MOST_POINTS_PER_DIGIT * self._digits:
                    raise Unsolved("the integral does not end")
                s = s if isinstance(self._numbers, Decimals) else _decimal(float(s))
                kinds = {(name, order) for name, order, _ in live}
                psi = self._transforms(s, kinds)
                coefficients = {kind: by_blocks(*kind, psi, s, self._sigma2) for kind in kinds}
                for moment in live:
                    name, order, cycles = moment
                    term, unreached = _integrand(coefficients[name, order], psi[NONE], cycles)
                    totals[moment] += weight * term
                    sizes[moment] += weight * abs(term)
                    # Runs far shorter than 1/s have not been seen yet; they have a chance of at most ψ₀₀^m.
                    unit = (1 / s + self._shortest) ** order if name in VARIANCES else 1
                    negligible = tolerance * (sizes[moment] + tolerance**6 * unit)
                    quiet[moment] = quiet[moment] + 1 if max(weight * abs(term), unreached * unit) <= negligible else 0
            return totals

    def _transforms(self, s: Decimal, kinds: set[Kind]) -> dict[Powers, Decimal]:
        for solver in self._solvers[:-1]:
            with suppress(Unsolved):
                return self._solved(s, kinds, solver)
        return self._solved(s, kinds, self._solvers[-1])

    def _solved(self, s: Decimal, kinds: set[Kind], solver: Callable[[System], Solver]) -> dict[Powers, Decimal]:
        """Each ψ_ab. Those that are near their value at 0 are made from the difference, and keep all its digits."""
        # Underflow is the rule at the ends of the integral. A recheck shows it, where it matters.
        with self._numbers.context(), np.errstate(under="ignore"):
            rounded = s if isinstance(self._numbers, Decimals) else np.float64(s)
            cycle = CycleTransforms(self._plain, rounded, self._holding.at(rounded), solver)
            names = {name for name, _ in kinds}
            lost = {(NONE, 1): _decimal(cycle.mean(NONE, 1))}
            if 2 * _decimal(cycle.mean(TAU)) > s * self._length:
                cases = [(Z, 1), *([(Z, 2)] if "low-bias-mean" in names else [])]
                cases += [(Z2, 1), (TAU, 1)] if "sigma2" in names else []
                lost |= {case: _decimal(cycle.mean(*case)) for case in cases}
            psi = {powers: _decimal(cycle.mean(powers)) for kind in kinds for powers in needed(*kind)}
        if 2 * lost[NONE, 1] < 1:
            psi[NONE] = 1 - lost[NONE, 1]
        if (Z, 1) in lost:
            psi[Z] = -lost[Z, 1]
        if (Z, 2) in lost:
            psi[Z_TAU] = lost[Z, 1] - lost[Z, 2]
        if (Z2, 1) in lost and 2 * lost[Z2, 1] < s * s * self._sigma2 * self._length:
            psi[Z2] = s * s * self._sigma2 * self._length - lost[Z2, 1]
            psi[TAU] = s * self._length - lost[TAU, 1]
        return psi


def _integrand(coefficients: list[Decimal], transform: Decimal, cycles: int) -> tuple[Decimal, Decimal]:
    """The integrand for this many cycles, and ψ₀₀^m."""
    most = min(cycles, len(coefficients) - 1)
    total = Decimal(0)
    power = transform ** (cycles - most) if cycles > most else Decimal(1)
    for blocks in range(most, 0, -1):
        total += math.perm(cycles, blocks) * coefficients[blocks] * power
        power *= transform
    return total, abs(power)


def _decimal(value: Number) -> Decimal:
    if not (number := Decimal(value)).is_finite():
        raise Unsolved("a transform is beyond the range of this arithmetic")
    return number
