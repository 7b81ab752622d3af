"""The compiled loops of the Krylov method, on a system written as K − L − U.

L and U hold the weights to earlier and to later states. Rows are scaled so that (I − L)(I − U) is
an incomplete factorisation. Indices are unsigned, which spares Numba a test at every entry.
"""

from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.numerics.compiler.compiling import compiled


class Triangle(NamedTuple):
    """L or U, by rows."""

    start: Array
    columns: Array
    values: Array


@compiled
def split(
    rows: tuple[Array, Array, Array],
    order: Array,
    position: Array,
    relaxation: float,
    lower: Triangle,
    upper: Triangle,
    slack: Array,
    diagonal: Array,
    pivots: Array,
) -> None:
    """Fill in the triangles, K and the `pivots` that the rows, `slack` included, are divided by.

    A `relaxation` of 0 gives symmetric Gauss–Seidel, and 1 a factorisation with the system's row sums.
    """
    indptr, indices, weights = rows
    onward = np.empty(len(order))
    below = above = 0
    for i in range(len(order)):
        back = returning = ahead = 0.0
        for p in range(indptr[order[i]], indptr[order[i] + 1]):
            j = position[indices[p]]
            if j < i:
                lower.columns[below] = j
                lower.values[below] = weights[p]
                below = below + 1
                back = back + weights[p]
                returning = returning + weights[p] * onward[j]
            else:
                upper.columns[above] = j
                upper.values[above] = weights[p]
                above = above + 1
                ahead = ahead + weights[p]
        lower.start[i + 1] = below
        upper.start[i + 1] = above
        pivot = slack[i] + ahead + (back - relaxation * returning)
        pivots[i] = pivot
        onward[i] = ahead / pivot
        diagonal[i] = (slack[i] + ahead + back) / pivot
        slack[i] /= pivot
        for p in range(lower.start[i], below):
            lower.values[p] /= pivot
        for p in range(upper.start[i], above):
            upper.values[p] /= pivot


@compiled
def sweep(triangle: Triangle, vector: Array, backward: bool | np.bool_, result: Array) -> None:
    """Solve (I − triangle)·result = vector. The two arrays may be the same."""
    start, columns, values = triangle
    for k in range(len(vector)):
        i = np.uint64(len(vector) - 1 - k if backward else k)
        total = vector[i]
        for p in range(start[i], start[i + np.uint64(1)]):
            total += values[p] * result[columns[p]]
        result[i] = total


@compiled
def add_flows(triangle: Triangle, x: Array, left: bool, total: Array, lost: Array, size: Array) -> None:
    """Add a triangle's part of the residual to `total` + `lost`, and the size of its terms to `size`.

    Each term is rounded as if its weight were, and the sums are compensated (Knuth's two-sum). So
    the residual is that of a system with the same slack and weights within a rounding or two.
    """
    start, columns, values = triangle
    for i in range(len(x)):
        high = total[i]
        low = lost[i]
        magnitude = size[i]
        for p in range(start[i], start[i + 1]):
            j = columns[p]
            if left:
                term = -values[p] * x[i]
                after = total[j] - term
                taken = after - total[j]
                lost[j] += (total[j] - (after - taken)) - (term + taken)
                total[j] = after
                size[j] += abs(term)
            else:
                term = values[p] * (x[j] - x[i])
                magnitude += values[p] * abs(x[j])
            after = high + term
            taken = after - high
            high, low = after, low + (high - (after - taken)) + (term - taken)
        total[i] = high
        lost[i] = low
        size[i] = magnitude


@compiled
def _apply(lower: Triangle, upper: Triangle, diagonal: Array, v: Array, result: Array, spare: Array) -> None:
    """(I − L)⁻¹(K − L − U)(I − U)⁻¹v, by Eisenstat's trick, is `result` + `spare`."""
    sweep(upper, v, np.bool_(True), spare)
    for i in range(len(v)):
        result[i] = v[i] + (diagonal[i] - 2) * spare[i]
    sweep(lower, result, np.bool_(False), result)


@compiled
def bicgstab_step(
    lower: Triangle, upper: Triangle, diagonal: Array, weight: Array, shadow: Array, vectors: Array, rho: float
) -> tuple[float, float]:
    """One step of van der Vorst's method in a weighted norm. Returns the next `rho`, and the residual's norm."""
    x = vectors[0]
    r = vectors[1]
    p = vectors[2]
    v = vectors[3]
    t = vectors[4]
    spare = vectors[5]
    _apply(lower, upper, diagonal, p, v, spare)
    along = 0.0
    for i in range(len(x)):
        v[i] += spare[i]
        along += shadow[i] * v[i]
    alpha = rho / along
    for i in range(len(x)):
        r[i] -= alpha * v[i]
    _apply(lower, upper, diagonal, r, t, spare)
    tt = tr = rr = 0.0
    for i in range(len(x)):
        t[i] += spare[i]
        a = t[i] * weight[i]
        b = r[i] * weight[i]
        tt = tt + a * a
        tr = tr + a * b
        rr = rr + b * b
    # Sleijpen and van der Vorst's floor: a tiny omega would spoil the later steps.
    floor = 0.7 * np.sqrt(rr / tt)
    omega = 1.0 if tt == 0 else max(tr / tt, floor) if tr >= 0 else min(tr / tt, -floor)
    following = rr = 0.0
    for i in range(len(x)):
        x[i] += alpha * p[i] + omega * r[i]
        r[i] -= omega * t[i]
        following = following + shadow[i] * r[i]
        rr = rr + (r[i] * weight[i]) * (r[i] * weight[i])
    beta = following / along / omega
    for i in range(len(x)):
        p[i] = r[i] + beta * (p[i] - omega * v[i])
    return following, np.sqrt(rr)
