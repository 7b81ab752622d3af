"""The least-squares fit of control variates, from the sums over cycles (Asmussen and Glynn, section V.2).

Each reward a has the ratio estimate r̂_a = ΣY_a/Στ, and each cycle has the value Z_a = Y_a − r̂_a τ. For a reward f and
controls g with the known means μ, the controlled estimate is

    r̂_f − βᵀ(r̂_g − μ),  where  β = (Σ Z_g Z_gᵀ)⁻¹ Σ Z_g Z_f.

A cycle's *residual* is e = Z_f − βᵀZ_g. Its *leverage* h = Z_gᵀ(Σ Z_g Z_gᵀ)⁻¹Z_g measures how much it sways the fit.
The first axis of every array here is the run, since many runs are fitted at once.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from regenmc.estimators.delta_method import Gradient, sum_of_products
from regenmc.summaries.excursions import ExcursionSums
from regenmc.summaries.functionals import TIME, AdditiveFunctional
from regentheory.chains import Array

#: A sum of squares below this share of the terms that it was computed from may be nothing but rounding error.
LEAST_RELATIVE_SQUARES = 1e-10
#: A rate that varies by less than this share of its mean is taken to be constant.
LEAST_RELATIVE_VARIATION = 2.0**-40
#: The variance is divided by this power of 1 − h. The jackknife has 2, but a run tends to lack the cycles of highest
#: leverage. This was chosen on the tuning cells of `validation.coverage`.
LEVERAGE_POWER = 4


class CycleValues(NamedTuple):
    """The values Z of some rewards in the cycles of each run.

    Attributes
    ----------
    forms
        `forms[run, reward]` holds the coefficients that give Z from the components of a cycle.
    products
        `products[run, a, b]` is Σ Z_a Z_b.
    noise
        For each reward, the largest Σ Z² that rounding errors could produce.
    """

    forms: Array
    products: Array
    noise: Array

    @classmethod
    def of(cls, sums: ExcursionSums, functional: AdditiveFunctional, names: Sequence[str]) -> "CycleValues":
        """Find the values of the rewards with these names, from the sums that `functional` has kept."""
        components = range(functional.monomials.components)
        time = functional.component(TIME)
        raw_products = np.array([[sums.total((a,), (b,)) for a in components] for b in components]).T

        forms = np.zeros((sums.runs, len(names), len(components)))
        for row, name in enumerate(names):
            reward = functional.component(name)
            forms[:, row, reward] = 1
            forms[:, row, time] = -sums.total((reward,)) / sums.total((time,))
        products = forms @ raw_products @ forms.transpose(0, 2, 1)

        raw_squares = np.einsum("rcc->rc", raw_products)
        from_summing = LEAST_RELATIVE_SQUARES * np.einsum("rac,rc->ra", forms**2, raw_squares)
        rate_errors = LEAST_RELATIVE_VARIATION * np.array([functional.centre(name) for name in names])
        from_the_rates = np.outer(raw_squares[:, time], rate_errors**2)
        return cls(forms, products, from_summing + from_the_rates)

    @property
    def squares(self) -> Array:
        """Σ Z² for each reward."""
        return np.einsum("raa->ra", self.products)

    @property
    def varies(self) -> Array:
        """Whether each reward's Z varies by more than rounding error."""
        return np.asarray(self.squares > self.noise)


class Regression(NamedTuple):
    """The fit of some rewards on the controls. The controls come first among the `values`, and those rewards follow.

    Attributes
    ----------
    kept
        Whether each control is used. One that is constant, or a combination of earlier ones, is dropped.
    inverse
        (Σ Z_g Z_gᵀ)⁻¹ for the controls that are kept, with zeros for the others.
    coefficients
        `coefficients[run, reward, control]` is β.
    """

    values: CycleValues
    kept: Array
    inverse: Array
    coefficients: Array

    @classmethod
    def of(cls, values: CycleValues, controls: int) -> "Regression":
        """Fit by Gram-Schmidt orthogonalisation, which takes the controls in turn and so finds the redundant ones."""
        runs = len(values.products)
        products = np.nan_to_num(values.products)  # A run with no cycles has NaN, and keeps no control.
        among_controls = products[:, :controls, :controls]
        kept = np.zeros((runs, controls), bool)
        inverse = np.zeros((runs, controls, controls))

        for control in range(controls):
            # These weights give the part of this control that the earlier ones do not explain.
            weights = -np.einsum("rab,rb->ra", inverse, among_controls[:, :, control])
            weights[:, control] = 1
            squares = np.einsum("ra,rab,rb->r", weights, among_controls, weights)
            kept[:, control] = squares > (weights**2 * values.noise[:, :controls]).sum(axis=1)
            precision = np.divide(1, squares, out=np.zeros(runs), where=kept[:, control])
            inverse += precision[:, None, None] * _outer(weights)

        coefficients = products[:, controls:, :controls] @ inverse
        return cls(values, kept, inverse, np.where(values.varies[:, controls:, None], coefficients, 0.0))

    @property
    def residual_weights(self) -> Array:
        """`residual_weights[run, reward]` holds the coefficients that give that reward's residual from all the Z."""
        runs, rewards, _ = self.coefficients.shape
        own = np.broadcast_to(np.eye(rewards), (runs, rewards, rewards))
        return np.concatenate([-self.coefficients, own], axis=2)


class FittingError(NamedTuple):
    """What it costs to fit the coefficients on the same cycles that give the estimate.

    Attributes
    ----------
    leverage
        Σe²h/Σe², which is the mean leverage of the cycles that carry the variance.
    squared_leverages
        Σh², which is large if a few cycles carry the variance of the controls.
    bias
        The bias of the estimate, in standard errors.
    inflation
        The factor by which the variance exceeds the one that Σe² gives.
    """

    leverage: Array
    squared_leverages: Array
    bias: Array
    inflation: Array

    @classmethod
    def of(cls, sums: ExcursionSums, fit: Regression, excess: Array) -> "FittingError":
        """Measure the error for the first reward. `excess` is Σ(Y_g − μτ) for each control.

        The error of the estimate is Σe(1 − v)/Στ, where v = excessᵀ(Σ Z_g Z_gᵀ)⁻¹Z_g. Each fitted residual is also too
        small by the factor 1 − h, so the jackknife would give the variance Σe²(1 − v)²/(1 − h)² over (Στ)². The sums do
        not determine that, so h is replaced by its mean, and the power is raised to LEVERAGE_POWER.
        """
        controls = fit.kept.shape[1]
        control_forms = fit.values.forms[:, :controls]
        # Each of these four is a polynomial in the components of a cycle, whose products the sums hold.
        residual = np.einsum("ra,rac->rc", fit.residual_weights[:, 0], fit.values.forms)
        shift = np.einsum("ra,rab,rbc->rc", excess, fit.inverse, control_forms)
        squared_residual = _quadratic(_outer(residual))
        leverage = _quadratic(control_forms.transpose(0, 2, 1) @ fit.inverse @ control_forms)
        squared_weight = {(): 1.0, **_linear(-2 * shift), **_quadratic(_outer(shift))}

        squares = sum_of_products(sums, squared_residual, {(): 1.0})
        mean_leverage = np.clip(sum_of_products(sums, squared_residual, leverage) / squares, 0, 1)
        mean_squared_weight = sum_of_products(sums, squared_residual, squared_weight) / squares
        bias = -sum_of_products(sums, _linear(residual), leverage) / np.sqrt(squares)
        inflation = np.maximum(mean_squared_weight, 1) / (1 - mean_leverage) ** LEVERAGE_POWER
        return cls(mean_leverage, sum_of_products(sums, leverage, leverage), bias, inflation)


def _outer(vectors: Array) -> Array:
    """Return the outer product of each run's vector with itself."""
    return np.asarray(vectors[:, :, None] * vectors[:, None, :])


def _linear(vectors: Array) -> Gradient:
    """Write the linear form of each run as coefficients on the monomials."""
    return {(component,): vectors[:, component] for component in range(vectors.shape[1])}


def _quadratic(matrices: Array) -> Gradient:
    """Write the quadratic form of each run's symmetric matrix as coefficients on the monomials."""
    pairs = combinations_with_replacement(range(matrices.shape[1]), 2)
    return {(a, b): matrices[:, a, b] * (1 if a == b else 2) for a, b in pairs}
