"""The compiled kernels of the iterative solvers, on a system that is written as K − L − U.

K is diagonal, and L and U hold the weights of the moves to earlier and to later states. The rows are scaled so that
(I − L)(I − U) is an incomplete factorisation. Indices are unsigned, which spares Numba a test for a negative index.
"""

from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.numerics.compiler.compiling import compiled


class Triangle(NamedTuple):
    """L or U as compressed sparse rows. Row i has the `columns` and `values` from `start[i]` up to `start[i + 1]`."""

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
    """Fill in the triangles, the `diagonal` K and the `pivots`, and divide each row and its `slack` by its pivot.

    `rows` is the system as compressed sparse rows. State i of the result is state `order[i]` of the system, and
    `position` is the inverse of `order`.

    A pivot is the row's total weight, less `relaxation` times the weight that goes to an earlier state and moves
    forward from there. A relaxation of 0 gives symmetric Gauss–Seidel, and 1 gives a modified incomplete factorisation,
    which has the same row sums as the system.
    """
    indptr, indices, weights = rows
    forward_share = np.empty(len(order))  # The row sums of U.
    lower_count = 0
    upper_count = 0
    for i in range(len(order)):
        to_earlier = 0.0
        returning = 0.0
        to_later = 0.0
        for p in range(indptr[order[i]], indptr[order[i] + 1]):
            j = position[indices[p]]
            if j < i:
                lower.columns[lower_count] = j
                lower.values[lower_count] = weights[p]
                lower_count += 1
                to_earlier += weights[p]
                returning += weights[p] * forward_share[j]
            else:
                upper.columns[upper_count] = j
                upper.values[upper_count] = weights[p]
                upper_count += 1
                to_later += weights[p]
        lower.start[i + 1] = lower_count
        upper.start[i + 1] = upper_count

        pivot = slack[i] + to_later + (to_earlier - relaxation * returning)
        pivots[i] = pivot
        forward_share[i] = to_later / pivot
        diagonal[i] = (slack[i] + to_later + to_earlier) / pivot
        slack[i] /= pivot
        for p in range(lower.start[i], lower_count):
            lower.values[p] /= pivot
        for p in range(upper.start[i], upper_count):
            upper.values[p] /= pivot


@compiled
def sweep(triangle: Triangle, vector: Array, backward: bool | np.bool_, result: Array) -> None:
    """Solve (I − triangle)·result = vector by substitution. `result` and `vector` may be the same array.

    The rows are taken from first to last for L, and `backward` for U, so each row reads only finished entries.
    """
    start, columns, values = triangle
    for k in range(len(vector)):
        i = np.uint64(len(vector) - 1 - k if backward else k)
        total = vector[i]
        for p in range(start[i], start[i + np.uint64(1)]):
            total += values[p] * result[columns[p]]
        result[i] = total


@compiled
def add_flows(triangle: Triangle, x: Array, left: bool, total: Array, lost: Array, size: Array) -> None:
    """Add one triangle's part of the residual at x to `total` + `lost`, and the size of its terms to `size`.

    For A·x, a move from i to j adds its weight times x[j] − x[i] to entry i. For x·A, if `left`, it carries the flow
    weight·x[i] from entry i to entry j. In both forms the diagonal is not needed, and rounding a term is the same as
    rounding its weight.

    The sums are compensated by Knuth's two-sum: `total` holds the rounded sum, and `lost` collects the rounding errors.
    So the residual is that of a system with the same slack, and with weights that differ by a rounding or two.
    """
    start, columns, values = triangle
    for i in range(len(x)):
        row_total = total[i]
        row_lost = lost[i]
        row_size = size[i]
        for p in range(start[i], start[i + 1]):
            j = columns[p]
            if left:
                term = -values[p] * x[i]
                rounded = total[j] - term
                added = rounded - total[j]
                lost[j] += (total[j] - (rounded - added)) - (term + added)
                total[j] = rounded
                size[j] += abs(term)
            else:
                term = values[p] * (x[j] - x[i])
                row_size += values[p] * abs(x[j])
            rounded = row_total + term
            added = rounded - row_total
            row_lost = row_lost + (row_total - (rounded - added)) + (term - added)
            row_total = rounded
        total[i] = row_total
        lost[i] = row_lost
        size[i] = row_size


@compiled
def _apply(lower: Triangle, upper: Triangle, diagonal: Array, v: Array, result: Array, spare: Array) -> None:
    """Multiply v by the preconditioned matrix (I − L)⁻¹(K − L − U)(I − U)⁻¹. The product is `result` + `spare`.

    Eisenstat's trick writes K − L − U as (I − L) + (I − U) + (K − 2I), so two sweeps suffice. The caller adds the two
    parts inside a loop that it needs anyway.
    """
    sweep(upper, v, np.bool_(True), spare)
    for i in range(len(v)):
        result[i] = v[i] + (diagonal[i] - 2) * spare[i]
    sweep(lower, result, np.bool_(False), result)


@compiled
def bicgstab_step(
    lower: Triangle, upper: Triangle, diagonal: Array, weight: Array, shadow: Array, vectors: Array, rho: float
) -> tuple[float, float]:
    """Take one step of van der Vorst's BiCGSTAB. Return the next `rho`, and the norm of the residual times `weight`.

    The rows of `vectors` are updated in place, and have their usual names: the iterate x, the residual r, the search
    direction p, the products v = Ap and t = Ar, and one spare row. `rho` is the inner product of `shadow` and r.
    """
    x = vectors[0]
    r = vectors[1]
    p = vectors[2]
    v = vectors[3]
    t = vectors[4]
    spare = vectors[5]

    # The biconjugate gradient step along p makes r orthogonal to the shadow vector.
    _apply(lower, upper, diagonal, p, v, spare)
    shadow_dot_v = 0.0
    for i in range(len(x)):
        v[i] += spare[i]
        shadow_dot_v += shadow[i] * v[i]
    alpha = rho / shadow_dot_v
    for i in range(len(x)):
        r[i] -= alpha * v[i]

    # The stabilising step along r minimises the weighted norm of the residual.
    _apply(lower, upper, diagonal, r, t, spare)
    t_dot_t = 0.0
    t_dot_r = 0.0
    r_dot_r = 0.0
    for i in range(len(x)):
        t[i] += spare[i]
        weighted_t = t[i] * weight[i]
        weighted_r = r[i] * weight[i]
        t_dot_t += weighted_t * weighted_t
        t_dot_r += weighted_t * weighted_r
        r_dot_r += weighted_r * weighted_r
    # A tiny omega would spoil the later steps, so its size has the floor of Sleijpen and van der Vorst.
    floor = 0.7 * np.sqrt(r_dot_r / t_dot_t)
    if t_dot_t == 0:
        omega = 1.0
    elif t_dot_r >= 0:
        omega = max(t_dot_r / t_dot_t, floor)
    else:
        omega = min(t_dot_r / t_dot_t, -floor)

    # Update the iterate and the residual, and choose the next direction.
    next_rho = 0.0
    squared_norm = 0.0
    for i in range(len(x)):
        x[i] += alpha * p[i] + omega * r[i]
        r[i] -= omega * t[i]
        next_rho += shadow[i] * r[i]
        weighted_r = r[i] * weight[i]
        squared_norm += weighted_r * weighted_r
    beta = next_rho / shadow_dot_v / omega
    for i in range(len(x)):
        p[i] = r[i] + beta * (p[i] - omega * v[i])
    return next_rho, np.sqrt(squared_norm)
