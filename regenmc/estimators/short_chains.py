"""The semi-regenerative moments of many short runs, from the excursions themselves.

The formulas are those of `SemiRegenerative`, for a reward Y and the time τ. Runs with about as many nodes are solved
together in a *block*, one in each entry of a vector, by the elimination of `small_systems`.
"""

import numpy as np

from regenmc.estimators.delta_method import DeltaMethodValue, Gradient, check_range, rounding
from regenmc.estimators.shapes import Shape
from regenmc.summaries.monomials import Monomial
from regenmc.summaries.short_runs import END, MOST_NODES, START, ShortRuns
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled, inlined
from regentheory.numerics.compiler.vectors import aligned_zeros, load, quotient, sized, store, times

BLOCK = 8
MOMENTS: list[Monomial] = [(0,), (1,), (0, 0), (0, 1), (1, 1)]
# What is solved for at each node: those moments from there to the cycle's end, and the means from its start to there.
Y, T, YY, YT, TT, Y_SO_FAR, T_SO_FAR = range(7)
# What a gradient makes of a node: its slopes times the moments to come, and what it adds to the slopes on Y and τ.
WORTH, Y_ONWARD, T_ONWARD, ON_Y_AHEAD, ON_T_AHEAD, ON_Y_BEHIND, ON_T_BEHIND = range(7)
_VECTOR = sized(BLOCK)


class ShortChains:
    """For runs of `cycles` cycles each, too few to show a shape."""

    def __init__(self, runs: ShortRuns, cycles: Array) -> None:
        self.runs = runs
        self.sums = runs.sums
        self.count = cycles
        order = np.argsort(runs.nodes.astype(np.uint8), kind="stable")
        sizes = np.maximum.reduceat(runs.nodes[order], np.arange(0, len(cycles), BLOCK))
        offsets = np.append(0, np.cumsum(sizes))
        self._held = runs.values, runs.enters, runs.first, runs.stop, runs.nodes, order, offsets
        self._solved = np.empty((0, offsets[-1], BLOCK))
        self._crossed = np.zeros((len(MOMENTS), len(cycles)))

    def mean(self, monomial: Monomial) -> DeltaMethodValue:
        """The mean of a component, or of a product of two, over a cycle."""
        total = self.sums.total(monomial)
        if len(monomial) == 2:
            self._solve(products=True)
            total = total + self._crossed[MOMENTS.index(monomial)]
        return DeltaMethodValue(total / self.count, {(self, monomial): 1.0})

    def covariance(self, first: Gradient, second: Gradient) -> Array:
        """The sum of the products of the influences. A sum of squares that is lost in rounding is 0."""
        check_range(self.sums, [*first, *second])
        products = any(len(moment) == 2 for moment in [*first, *second])
        self._solve(products)
        gradients = [first] if second is first else [first, second]
        slopes = np.zeros((len(gradients), len(MOMENTS), len(self.count)))
        for side, gradient in enumerate(gradients):
            for moment, slope in gradient.items():
                slopes[side, MOMENTS.index(moment)] = slope
        total, size = np.empty((2, len(self.count)))
        lengths = self.runs.stop - self.runs.first
        work = np.empty((len(gradients), lengths.max())), np.zeros((MOST_NODES, ON_T_BEHIND + 1))
        _sum_influences(self._held, self._solved, products, slopes, *work, total, size)
        if second is first:
            total = np.where(total > size * rounding(lengths), total, total * 0)
        return total / (self.count * (self.count - 1))

    def shape(self, gradient: Gradient, variance: Array) -> tuple[Shape, Gradient]:
        """Unknown."""
        covariances = {moment: self.covariance(gradient, {moment: 1.0}) for moment in gradient}
        return Shape.unknown(len(variance)), covariances

    def _solve(self, products: bool) -> None:
        unknowns = (T_SO_FAR if products else T) + 1
        if len(self._solved) < unknowns:
            self._solved = aligned_zeros(unknowns * self._solved.shape[1], BLOCK).reshape(unknowns, -1, BLOCK)
            work = aligned_zeros(self.runs.nodes.max() ** 2, BLOCK), np.empty(MOST_NODES, np.int64)
            _solve_blocks(self._held, self._solved, products, *work, self._crossed)


@inlined
def _products(values: Array, row: int) -> tuple[float, float, float]:
    """Y², Yτ and τ², with the corrections for mean holding times if the row has them."""
    y = values[row, Y]
    t = values[row, T]
    if values.shape[1] > TT:
        return y * y + values[row, YY], y * t + values[row, YT], t * t + values[row, TT]
    return y * y, y * t, t * t


@compiled
def _eliminate(weights: Array, size: int, lowest: Array) -> None:
    """Row i·size + j counts the moves from i to j. Node i has none to a node between END and `lowest[i]`."""
    for k in range(START, size):
        pivot = load(weights, k * size + END, _VECTOR)
        for j in range(k + 1, size):
            pivot = pivot + load(weights, k * size + j, _VECTOR)
        store(weights, k * size + k, pivot)
        for i in range(k + 1, size):
            if lowest[i] <= k:
                share = quotient(load(weights, i * size + k, _VECTOR), pivot)
                ending = times(share, load(weights, k * size + END, _VECTOR))
                store(weights, i * size + END, load(weights, i * size + END, _VECTOR) + ending)
                for j in range(k + 1, size):
                    onward = times(share, load(weights, k * size + j, _VECTOR))
                    store(weights, i * size + j, load(weights, i * size + j, _VECTOR) + onward)


@compiled
def _substitute(factors: Array, size: int, down: int, across: int, solved: Array, at: int) -> None:
    """Solve in place, from row `at`. The strides `down` and `across` say whether the system is transposed."""
    for k in range(START, size):
        total = load(solved, at + k, _VECTOR)
        for j in range(START, k):
            total = total + times(load(factors, k * down + j * across, _VECTOR), load(solved, at + j, _VECTOR))
        store(solved, at + k, quotient(total, load(factors, k * size + k, _VECTOR)))
    for k in range(size - 2, END, -1):
        total = times(load(factors, k * down + (size - 1) * across, _VECTOR), load(solved, at + size - 1, _VECTOR))
        for j in range(size - 2, k, -1):
            total = total + times(load(factors, k * down + j * across, _VECTOR), load(solved, at + j, _VECTOR))
        store(solved, at + k, load(solved, at + k, _VECTOR) + quotient(total, load(factors, k * size + k, _VECTOR)))


@compiled
def _solve_blocks(
    held: tuple[Array, ...],
    solved: Array,
    products: bool,
    weights: Array,
    lowest: Array,
    crossed: Array,
) -> None:
    """Fill `solved[unknown, offsets[block] + node, place]`, and for `products` each run's `crossed` terms."""
    values, enters, first, stop, nodes, order, offsets = held
    for block in range(len(offsets) - 1):
        at = offsets[block]
        size = offsets[block + 1] - offsets[block]
        places = min(BLOCK, len(order) - block * BLOCK)
        for row in range(size * size):
            for place in range(BLOCK):
                weights[row, place] = 0
        for node in range(size):
            lowest[node] = node
        for place in range(places):
            run = order[block * BLOCK + place]
            origin = np.int64(START)
            for node in range(nodes[run], size):  # a smaller run is padded with nodes that end at once
                weights[node * size + END, place] = 1
            for row in range(np.uint64(first[run]), np.uint64(stop[run])):
                to = np.int64(enters[row])
                y = values[row, Y]
                t = values[row, T]
                weights[np.uint64(origin * size + to), place] += 1
                lowest[np.uint64(origin)] = min(lowest[np.uint64(origin)], size if to == END else to)
                solved[Y, np.uint64(at + origin), place] += y
                solved[T, np.uint64(at + origin), place] += t
                if products:
                    solved[Y_SO_FAR, np.uint64(at + to), place] += y
                    solved[T_SO_FAR, np.uint64(at + to), place] += t
                origin = max(to, np.int64(START))
        _eliminate(weights, size, lowest)
        for unknown in range(Y, T + 1):
            _substitute(weights, size, size, 1, solved[unknown], at)
        if not products:
            continue
        for place in range(places):
            run = order[block * BLOCK + place]
            origin = np.int64(START)
            all_yy = 0.0
            all_yt = 0.0
            all_tt = 0.0
            for row in range(np.uint64(first[run]), np.uint64(stop[run])):
                to = np.int64(enters[row])
                y = values[row, Y]
                t = values[row, T]
                y_ahead = solved[Y, np.uint64(at + to), place]
                t_ahead = solved[T, np.uint64(at + to), place]
                yy = 2 * y * y_ahead
                yt = y * t_ahead + t * y_ahead
                tt = 2 * t * t_ahead
                own_yy, own_yt, own_tt = _products(values, row)
                solved[YY, np.uint64(at + origin), place] += own_yy + yy
                solved[YT, np.uint64(at + origin), place] += own_yt + yt
                solved[TT, np.uint64(at + origin), place] += own_tt + tt
                origin = max(to, np.int64(START))
                all_yy = all_yy + yy
                all_yt = all_yt + yt
                all_tt = all_tt + tt
            crossed[YY, run] = all_yy
            crossed[YT, run] = all_yt
            crossed[TT, run] = all_tt
        for unknown in range(YY, T_SO_FAR + 1):
            down, across = (size, 1) if unknown <= TT else (1, size)
            _substitute(weights, size, down, across, solved[unknown], at)


@compiled
def _sum_influences(
    held: tuple[Array, ...],
    solved: Array,
    products: bool,
    slopes: Array,
    influences: Array,
    by_node: Array,
    totals: Array,
    sizes: Array,
) -> None:
    """For each run, the sum of the products of the influences for one or two gradients, and of their terms' squares."""
    values, enters, first, stop, nodes, order, offsets = held
    for position in range(len(order)):
        run = order[position]
        at = offsets[position // BLOCK]
        place = position % BLOCK
        begin = np.uint64(first[run])
        total = 0.0
        size = 0.0
        for side in range(len(slopes)):
            on_y = slopes[side, Y, run]
            on_t = slopes[side, T, run]
            on_yy = slopes[side, YY, run]
            on_yt = slopes[side, YT, run]
            on_tt = slopes[side, TT, run]
            for node in range(np.uint64(START), np.uint64(nodes[run])):
                own = np.uint64(at) + node
                y = solved[Y, own, place]
                t = solved[T, own, place]
                by_node[node, WORTH] = on_y * y + on_t * t
                if products:
                    yy = solved[YY, own, place]
                    yt = solved[YT, own, place]
                    tt = solved[TT, own, place]
                    by_node[node, WORTH] += on_yy * yy + on_yt * yt + on_tt * tt
                    by_node[node, Y_ONWARD] = y
                    by_node[node, T_ONWARD] = t
                    by_node[node, ON_Y_AHEAD] = 2 * on_yy * y + on_yt * t
                    by_node[node, ON_T_AHEAD] = 2 * on_tt * t + on_yt * y
                    y = solved[Y_SO_FAR, own, place]
                    t = solved[T_SO_FAR, own, place]
                    by_node[node, ON_Y_BEHIND] = 2 * on_yy * y + on_yt * t
                    by_node[node, ON_T_BEHIND] = 2 * on_tt * t + on_yt * y
            origin = np.uint64(START)
            total = 0.0
            size = 0.0
            for row in range(begin, np.uint64(stop[run])):
                to = np.uint64(enters[row])
                y = values[row, Y]
                t = values[row, T]
                gain = by_node[to, WORTH] - by_node[origin, WORTH]
                of_y = on_y * y
                of_t = on_t * t
                influence = squares = 0.0
                if products:
                    y_behind = by_node[origin, ON_Y_BEHIND]
                    t_behind = by_node[origin, ON_T_BEHIND]
                    gain += y_behind * (by_node[to, Y_ONWARD] - by_node[origin, Y_ONWARD])
                    gain += t_behind * (by_node[to, T_ONWARD] - by_node[origin, T_ONWARD])
                    of_y = (on_y + by_node[to, ON_Y_AHEAD] + y_behind) * y
                    of_t = (on_t + by_node[to, ON_T_AHEAD] + t_behind) * t
                    yy, yt, tt = _products(values, row)
                    yy = on_yy * yy
                    yt = on_yt * yt
                    tt = on_tt * tt
                    influence = yy + yt + tt
                    squares = yy * yy + yt * yt + tt * tt
                influence += gain + of_y + of_t
                influences[side, row - begin] = influence
                total += influence * influences[0, row - begin]
                size += squares + gain * gain + of_y * of_y + of_t * of_t
                origin = max(to, np.uint64(START))
        totals[run] = total
        sizes[run] = size
