"""Integrate a cycle's transforms over s, to get the mean and the mean square of an estimator's error after m cycles.

`expansions` derives the integrands. The transforms are computed in the caller's arithmetic, but are combined in longer
decimals. There the terms of order 1 and 1/m cancel exactly, so a long run costs no digits.
"""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Number
from regentheory.exact.finite_run.cycle_transforms import CycleTransforms
from regentheory.exact.finite_run.expansions import Z2, Z_TAU, Integrand
from regentheory.exact.finite_run.holding_transforms import HoldingTransforms
from regentheory.exact.finite_run.quadrature import points
from regentheory.exact.finite_run.shifted_systems import shifted_solvers
from regentheory.exact.formulas.moments import NO_POWERS, TAU, Z
from regentheory.numerics.arithmetic.rounded import Decimals
from regentheory.numerics.passages.passages import Passages, Powers
from regentheory.numerics.solvers.system import Solver, System, Unsolved

# An integral ends after this many negligible terms in a row.
QUIET_POINTS = 3
# An integral is abandoned if it takes more points than this for each digit that is sought.
MOST_POINTS_PER_DIGIT = 400


class RunMean(NamedTuple):
    """Names the mean of the terms of an `integrand`, after this many `cycles`."""

    integrand: Integrand
    cycles: int


class ErrorIntegrals:
    """The integrals for the cycles of `plain`, whose rewards Z and W must be at most about 1 in size."""

    def __init__(self, plain: Passages, mean_length: Number, sigma2: Number, digits: int) -> None:
        """`mean_length` is Eτ, `sigma2` is the σ² of Z, and the integrals are taken to `digits`."""
        self._plain = plain
        self._numbers = plain.process.arithmetic
        self._digits = digits
        self._length = _decimal(mean_length)
        self._sigma2 = _decimal(sigma2)
        self._holding = HoldingTransforms(plain.process, digits)
        self._solvers = shifted_solvers(plain.process)
        self._longest = _decimal(max(plain.onward(TAU).max(), plain.process.holding(1).max()))
        self._shortest = _decimal(self._holding.shortest())

    def moments(self, wanted: Collection[RunMean]) -> dict[RunMean, Decimal]:
        """Return the value of each wanted moment. They share the points s and the transforms there."""
        most_cycles = max(moment.cycles for moment in wanted)
        working_digits = getattr(self._numbers, "digits", 17)
        with Decimals(working_digits + 20 + 2 * len(str(most_cycles))).context():
            totals = dict.fromkeys(wanted, Decimal(0))
            sizes = dict.fromkeys(wanted, Decimal(0))
            quiet_points = dict.fromkeys(wanted, 0)
            tolerance = Decimal(10) ** -self._digits
            # The integrands change shape between the inverse lengths of a whole run and of the shortest holding time.
            low = 1 / (most_cycles * self._length + self._longest)
            high = self._digits / self._shortest
            for count, (s, weight) in enumerate(points(low, high, self._digits, shifted=self._numbers.recheck)):
                unfinished = [moment for moment in wanted if quiet_points[moment] < QUIET_POINTS]
                if not unfinished:
                    break
                if count > MOST_POINTS_PER_DIGIT * self._digits:
                    raise Unsolved("the integral does not end")
                if not isinstance(self._numbers, Decimals):
                    s = _decimal(float(s))  # The terms cancel only if they all use the same s as the transforms.

                integrands = list(dict.fromkeys(moment.integrand for moment in unfinished))
                psi = self._transforms(s, integrands)
                coefficients = {integrand: integrand.by_blocks(psi, s) for integrand in integrands}
                units = {integrand: integrand.size_at(1 / s + self._shortest) for integrand in integrands}
                for moment in unfinished:
                    term, run_transform = _integrand(coefficients[moment.integrand], psi[NO_POWERS], moment.cycles)
                    totals[moment] += weight * term
                    sizes[moment] += weight * abs(term)
                    # Runs far shorter than 1/s have not contributed yet. Their probability is at most about ψ₀₀^m.
                    unit = units[moment.integrand]
                    negligible = tolerance * (sizes[moment] + tolerance**6 * unit)
                    is_quiet = max(weight * abs(term), run_transform * unit) <= negligible
                    quiet_points[moment] = quiet_points[moment] + 1 if is_quiet else 0
            return totals

    def _transforms(self, s: Decimal, integrands: list[Integrand]) -> dict[Powers, Decimal]:
        """Return the transforms at s, from the first solver that succeeds."""
        for solver in self._solvers[:-1]:
            with suppress(Unsolved):
                return self._solved(s, integrands, solver)
        return self._solved(s, integrands, self._solvers[-1])

    def _solved(
        self, s: Decimal, integrands: list[Integrand], solver: Callable[[System], Solver]
    ) -> dict[Powers, Decimal]:
        """Return each ψ_ab that is needed at s.

        A transform that is close to its plain moment is rebuilt as that moment less the *shortfall*, which is the mean
        on N ≥ 1 in `CycleTransforms`. In the caller's long decimals this keeps all the digits of the shortfall.
        """
        # Underflow is usual at the ends of the integral. Where it matters, a recheck shows it.
        with self._numbers.context(), np.errstate(under="ignore"):
            rounded = s if isinstance(self._numbers, Decimals) else np.float64(s)
            cycle = CycleTransforms(self._plain, rounded, self._holding.at(rounded), solver)
            delicate = {powers for integrand in integrands for powers in integrand.delicate}
            shortfall = {(NO_POWERS, 1): _decimal(cycle.mean(NO_POWERS, 1))}
            s_is_small = 2 * _decimal(cycle.mean(TAU)) > s * self._length
            if s_is_small:
                cases = [(Z, 1)]
                if Z_TAU in delicate:
                    cases.append((Z, 2))
                if Z2 in delicate:
                    cases += [(Z2, 1), (TAU, 1)]
                shortfall |= {case: _decimal(cycle.mean(*case)) for case in cases}
            needed = sorted({powers for integrand in integrands for powers in integrand.needed})
            psi = {powers: _decimal(cycle.mean(powers)) for powers in needed}

        if 2 * shortfall[NO_POWERS, 1] < 1:
            psi[NO_POWERS] = 1 - shortfall[NO_POWERS, 1]
        if (Z, 1) in shortfall:
            psi[Z] = -shortfall[Z, 1]  # The plain moment EZ is 0.
        if (Z, 2) in shortfall:
            psi[Z_TAU] = shortfall[Z, 1] - shortfall[Z, 2]  # The event N = 1 has the probability sτ·exp(−sτ).
        plain_square = s * s * self._sigma2 * self._length  # This is E(sZ)².
        if (Z2, 1) in shortfall and 2 * shortfall[Z2, 1] < plain_square:
            psi[Z2] = plain_square - shortfall[Z2, 1]
            psi[TAU] = s * self._length - shortfall[TAU, 1]
        return psi


def _integrand(coefficients: list[Decimal], transform: Decimal, cycles: int) -> tuple[Decimal, Decimal]:
    """Return the integrand for m `cycles`, and ψ₀₀^m. `by_blocks` gives the `coefficients`, and `transform` is ψ₀₀."""
    most_blocks = min(cycles, len(coefficients) - 1)
    total = Decimal(0)
    power = transform ** (cycles - most_blocks) if cycles > most_blocks else Decimal(1)
    for blocks in range(most_blocks, 0, -1):
        total += math.perm(cycles, blocks) * coefficients[blocks] * power
        power *= transform
    # A term with no sums, such as 1/T, has no blocks.
    return total + coefficients[0] * power, abs(power)


def _decimal(value: Number) -> Decimal:
    """Convert a number exactly. If it has overflowed, raise `Unsolved`, so that a longer arithmetic is tried."""
    number = Decimal(value)
    if not number.is_finite():
        raise Unsolved("a transform is beyond the range of this arithmetic")
    return number
