"""The covariances in theorem 2.8 of Glynn and Iglehart (1987), as algebra on arrays in any arithmetic."""

import numpy as np

from regentheory.chains.numbers import Array, Number
from regentheory.exact.long_run.clt import Limits


def limits(gradient: Array, hessian: Array, effort: Number, second: Array, third: Array, fourth: Array) -> Limits:
    """Return the limiting covariances of the estimate and its σ̂², from g's derivatives at EV and the `effort` Eα.

    `second`, `third` and `fourth` are the tensors of central moments of W = (V₁, ..., V_d, α), so that
    third[i, j, k] = E[WᵢWⱼWₖ] for the centred W. The tensor `fourth` may leave α out.

    To first order, one copy adds S = gradient·(V − EV) to the estimate, and adds R = Eα·(S² − ES²) + slope·(W − EW) to
    σ̂². The last term comes from estimating the means, so it is absent if they are known.
    """
    d = len(gradient)
    w_with_s = second[:, :d] @ gradient  # E[W·S], for the centred W.
    w_with_s2 = third[:, :d, :d] @ gradient @ gradient  # E[W·S²].
    s2 = w_with_s[:d] @ gradient  # ES².
    s3 = w_with_s2[:d] @ gradient  # ES³.
    s4 = fourth[:d, :d, :d, :d] @ gradient @ gradient @ gradient @ gradient  # ES⁴.

    # The slope is the gradient of σ² = Eα·ES² with respect to (EV, Eα).
    slope = np.append(hessian @ w_with_s[:d] * (2 * effort), np.array([s2], dtype=second.dtype))
    known_covariance = effort**2 * s3
    known_variance = effort**3 * (s4 - s2 * s2)
    covariance = known_covariance + effort * (slope @ w_with_s)
    variance = known_variance + effort * (2 * effort * (slope @ w_with_s2) + slope @ second @ slope)
    return Limits(effort * s2, covariance, variance, known_covariance, known_variance)
