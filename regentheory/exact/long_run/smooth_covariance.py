"""Glynn and Iglehart's theorem 2.8 as algebra on arrays, of floats or of any arithmetic's objects."""

import numpy as np

from regentheory.chains.numbers import Array, Number
from regentheory.exact.long_run.clt import Limits


def limits(gradient: Array, hessian: Array, effort: Number, second: Array, third: Array, fourth: Array) -> Limits:
    """The theorem's S is gradient·(V − μ), and its R is effort·(S² − ES²) + slope·((V, α) − their means)."""
    d = len(gradient)
    with_s = second[:, :d] @ gradient
    with_square = third[:, :d, :d] @ gradient @ gradient
    square = with_s[:d] @ gradient
    cube = with_square[:d] @ gradient
    quartic = fourth[:d, :d, :d, :d] @ gradient @ gradient @ gradient @ gradient
    slope = np.append(hessian @ with_s[:d] * (2 * effort), np.array([square], dtype=second.dtype))
    known_mixed = effort**2 * cube
    known_spread = effort**3 * (quartic - square * square)
    mixed = known_mixed + effort * (slope @ with_s)
    spread = known_spread + effort * (2 * effort * (slope @ with_square) + slope @ second @ slope)
    return Limits(effort * square, mixed, spread, known_mixed, known_spread)


def smooth_covariance(
    gradient: Array, hessian: Array, effort: float, second: Array, third: Array, fourth: Array
) -> Array:
    """D in floats, from g's derivatives at the mean of V, the mean `effort` Eα, and sample or true moments.

    `second`, `third` and `fourth` are the central moment tensors of (V₁, ..., V_d, α), such as
    third[i, j, k] = E[WᵢWⱼWₖ] for the centred W; `fourth` may leave α out. D[0, 0] is σ², and where
    that is not positive the other entries are NaN.
    """
    slopes, curvature, *moments = (np.asarray(x, dtype=float) for x in (gradient, hessian, second, third, fourth))
    sigma2, mixed, spread = limits(slopes, curvature, effort, *moments)[:3]
    if not sigma2 > 0:
        return np.array([[sigma2, np.nan], [np.nan, np.nan]])
    mixed /= 2 * np.sqrt(sigma2)
    return np.array([[sigma2, mixed], [mixed, spread / (4 * sigma2)]])
