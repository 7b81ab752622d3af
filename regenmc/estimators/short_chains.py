"""The semi-regenerative moments of many short runs, computed from the excursions themselves.

This is a second route to the results of `methods/semi_regenerative.py`, which explains the formulas. It serves only
the two components Y (the reward) and τ (the time), and runs of a few cycles. The tests hold it to the general route,
and docs/reference/performance.md gives the gain in speed.
"""

import numpy as np

from regenmc.estimators.delta_method import DeltaMethodValue, Gradient, check_range, rounding
from regenmc.estimators.shapes import Shape
from regenmc.estimators.small_systems import factorise, substitute
from regenmc.summaries.monomials import Monomial
from regenmc.summaries.short_runs import END, MOST_NODES, START, ShortRuns
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled, inlined

# The moments that are served: Y, τ, Y², Yτ and τ².
MOMENTS: list[Monomial] = [(0,), (1,), (0, 0), (0, 1), (1, 1)]
# The unknowns at each node. The first five are the means of those moments from the node to the end of the cycle. The
# last two are the means of Y and τ from the start of the cycle to the node.
Y, T, YY, YT, TT, Y_SO_FAR, T_SO_FAR = range(7)
# The columns of the table that `_weigh_nodes` fills.
NODE_COLUMNS = 5
VALUE, Y_SLOPE_AHEAD, T_SLOPE_AHEAD, Y_SLOPE_BEHIND, T_SLOPE_BEHIND = range(NODE_COLUMNS)


class ShortChains:
    """The estimated moments of some runs, of which run r has `cycles[r]` cycles."""

    def __init__(self, runs: ShortRuns, cycles: Array) -> None:
        self.runs = runs
        self.sums = runs.sums
        self.count = cycles
        # The runs' nodes are numbered consecutively in `_solved[unknown, node]`, which is filled on demand.
        first_node = np.append(0, np.cumsum(runs.nodes))
        self._paths = (runs.values, runs.enters, runs.first, runs.stop, first_node)
        self._solved = np.empty((0, first_node[-1]))
        self._cross_terms = np.zeros((len(MOMENTS), len(cycles)))

    def mean(self, monomial: Monomial) -> DeltaMethodValue:
        """Estimate the mean over a cycle of a component, or of a product of two."""
        total = self.sums.total(monomial)
        if len(monomial) == 2:
            self._solve(with_products=True)
            total = total + self._cross_terms[MOMENTS.index(monomial)]
        return DeltaMethodValue(total / self.count, {(self, monomial): 1.0})

    def covariance(self, first: Gradient, second: Gradient) -> Array:
        """Estimate the covariance of two linear combinations of the moments, from the products of the influences."""
        moments = [*first, *second]
        check_range(self.sums, moments)
        with_products = any(len(moment) == 2 for moment in moments)
        self._solve(with_products)

        is_variance = second is first
        gradients = [first] if is_variance else [first, second]
        slopes = np.zeros((len(gradients), len(MOMENTS), len(self.count)))
        for k, gradient in enumerate(gradients):
            for moment, slope in gradient.items():
                slopes[k, MOMENTS.index(moment)] = slope

        lengths = self.runs.stop - self.runs.first
        total, magnitude = _sum_influences(*self._paths, self._solved, with_products, slopes, lengths.max())
        if is_variance:
            # A sum of squares that is no larger than its rounding error is 0. Multiplying by 0 keeps a NaN.
            total = np.where(total > magnitude * rounding(lengths), total, total * 0)
        return total / (self.count * (self.count - 1))

    def shape(self, gradient: Gradient, variance: Array) -> tuple[Shape, Gradient]:
        """Report the shape as unknown, because these runs have too few cycles to estimate it."""
        covariances = {moment: self.covariance(gradient, {moment: 1.0}) for moment in gradient}
        return Shape.unknown(len(variance)), covariances

    def _solve(self, with_products: bool) -> None:
        """Solve for Y and τ at every node, and for the other unknowns if products are needed, unless that is done."""
        unknowns = T_SO_FAR + 1 if with_products else T + 1
        if len(self._solved) < unknowns:
            self._solved = np.zeros((unknowns, self._solved.shape[1]))
            _solve_runs(*self._paths, with_products, self._solved, self._cross_terms)


@inlined
def _own_products(values: Array, row: int) -> tuple[float, float, float]:
    """Return an excursion's Y², Yτ and τ², with the corrections for mean holding times if its record has them."""
    y = values[row, Y]
    t = values[row, T]
    if values.shape[1] > TT:
        return y * y + values[row, YY], y * t + values[row, YT], t * t + values[row, TT]
    return y * y, y * t, t * t


@compiled
def _solve_runs(
    values: Array,
    enters: Array,
    first: Array,
    stop: Array,
    first_node: Array,
    with_products: bool,
    solved: Array,
    cross_terms: Array,
) -> None:
    """Solve the first-step equations of each run's empirical chain.

    One pass over a run's excursions counts the moves between its nodes, and adds up the right-hand sides for Y and τ.
    The right-hand sides for the products depend on those solutions, so they take a second pass. All the equations have
    the same matrix, which is factorised once. It leaves out the node END, where every unknown stays 0, so its row i is
    the node START + i. Moves into END are its slack.

    The first four arrays are those of `ShortRuns`. `solved[unknown, first_node[run] + node]` starts as 0, then holds
    the right-hand side, and ends as the solution. `cross_terms[product, run]` is set to the run's sum of the terms
    that multiply an excursion by the expected rest of its cycle.
    """
    counts = np.empty(MOST_NODES * MOST_NODES)
    slack = np.empty(MOST_NODES)
    flat = solved.reshape(solved.size)
    for run in range(len(first)):
        offset = first_node[run]
        size = first_node[run + 1] - offset - START
        rows = range(np.uint64(first[run]), np.uint64(stop[run]))
        for entry in range(size * size):
            counts[entry] = 0
        for i in range(size):
            slack[i] = 0

        origin = np.int64(START)
        for row in rows:
            destination = np.int64(enters[row])
            solved[Y, np.uint64(offset + origin)] += values[row, Y]
            solved[T, np.uint64(offset + origin)] += values[row, T]
            if destination == END:
                slack[np.uint64(origin - START)] += 1
                origin = np.int64(START)
                continue
            counts[np.uint64((origin - START) * size + destination - START)] += 1
            if with_products:
                solved[Y_SO_FAR, np.uint64(offset + destination)] += values[row, Y]
                solved[T_SO_FAR, np.uint64(offset + destination)] += values[row, T]
            origin = destination

        factorise(counts, 0, size, slack, 0)
        for unknown in range(Y, T + 1):
            substitute(counts, 0, size, flat, unknown * solved.shape[1] + offset + START, False)
        if not with_products:
            continue

        origin = np.int64(START)
        for row in rows:
            destination = np.int64(enters[row])
            y_ahead = solved[Y, np.uint64(offset + destination)]
            t_ahead = solved[T, np.uint64(offset + destination)]
            cross_yy = 2 * values[row, Y] * y_ahead
            cross_yt = values[row, Y] * t_ahead + values[row, T] * y_ahead
            cross_tt = 2 * values[row, T] * t_ahead
            cross_terms[YY, run] += cross_yy
            cross_terms[YT, run] += cross_yt
            cross_terms[TT, run] += cross_tt

            own_yy, own_yt, own_tt = _own_products(values, row)
            solved[YY, np.uint64(offset + origin)] += own_yy + cross_yy
            solved[YT, np.uint64(offset + origin)] += own_yt + cross_yt
            solved[TT, np.uint64(offset + origin)] += own_tt + cross_tt
            origin = max(destination, np.int64(START))

        for unknown in range(YY, T_SO_FAR + 1):
            looks_back = unknown >= Y_SO_FAR
            substitute(counts, 0, size, flat, unknown * solved.shape[1] + offset + START, looks_back)


@inlined
def _weigh_nodes(
    solved: Array, offset: int, nodes: int, slope: tuple[float, ...], with_products: bool, by_node: Array
) -> None:
    """Fill `by_node[node, column]` for one run, given the estimator's `slope` in each of the five moments.

    VALUE is the slopes times the moments still to come from the node. The other columns come from the products. The
    Y and τ of an excursion multiply what is expected after its destination (AHEAD) and before its origin (BEHIND), so
    those expectations add to the slopes in Y and τ.
    """
    for node in range(START, nodes):
        at = np.uint64(offset + node)
        y = solved[Y, at]
        t = solved[T, at]
        by_node[node, VALUE] = slope[Y] * y + slope[T] * t
        if with_products:
            by_node[node, VALUE] += slope[YY] * solved[YY, at] + slope[YT] * solved[YT, at] + slope[TT] * solved[TT, at]
            by_node[node, Y_SLOPE_AHEAD] = 2 * slope[YY] * y + slope[YT] * t
            by_node[node, T_SLOPE_AHEAD] = 2 * slope[TT] * t + slope[YT] * y
            y_so_far = solved[Y_SO_FAR, at]
            t_so_far = solved[T_SO_FAR, at]
            by_node[node, Y_SLOPE_BEHIND] = 2 * slope[YY] * y_so_far + slope[YT] * t_so_far
            by_node[node, T_SLOPE_BEHIND] = 2 * slope[TT] * t_so_far + slope[YT] * y_so_far


@compiled
def _sum_influences(
    values: Array,
    enters: Array,
    first: Array,
    stop: Array,
    first_node: Array,
    solved: Array,
    with_products: bool,
    slopes: Array,
    longest_run: int,
) -> tuple[Array, Array]:
    """Sum the products of the influences on two estimators, over each run's excursions.

    `slopes[estimator, moment, run]` holds the gradients. If it has only one, the result is the sum of squares. An
    excursion's influence has three parts: the change in what is expected, because of the move that it made; its own Y
    and τ, times their slopes; and its own products, times theirs.

    The second result is the sum of the squares of those parts, which bounds the rounding error. The other arrays
    are those of `_solve_runs`.
    """
    totals = np.empty(len(first))
    magnitudes = np.empty(len(first))
    first_influences = np.empty(longest_run)
    by_node = np.zeros((MOST_NODES, NODE_COLUMNS))
    for run in range(len(first)):
        offset = np.uint64(first_node[run])
        first_row = np.uint64(first[run])
        for k in range(len(slopes)):
            slope = (slopes[k, Y, run], slopes[k, T, run], slopes[k, YY, run], slopes[k, YT, run], slopes[k, TT, run])
            _weigh_nodes(solved, first_node[run], first_node[run + 1] - first_node[run], slope, with_products, by_node)

            total = 0.0
            magnitude = 0.0
            origin = np.uint64(START)
            for row in range(first_row, np.uint64(stop[run])):
                destination = np.uint64(enters[row])
                from_move = by_node[destination, VALUE] - by_node[origin, VALUE]
                y_slope = slope[Y]
                t_slope = slope[T]
                from_products = 0.0
                if with_products:
                    y_behind = by_node[origin, Y_SLOPE_BEHIND]
                    t_behind = by_node[origin, T_SLOPE_BEHIND]
                    from_move += y_behind * (solved[Y, offset + destination] - solved[Y, offset + origin])
                    from_move += t_behind * (solved[T, offset + destination] - solved[T, offset + origin])
                    y_slope = y_slope + by_node[destination, Y_SLOPE_AHEAD] + y_behind
                    t_slope = t_slope + by_node[destination, T_SLOPE_AHEAD] + t_behind

                    own_yy, own_yt, own_tt = _own_products(values, row)
                    from_yy = slope[YY] * own_yy
                    from_yt = slope[YT] * own_yt
                    from_tt = slope[TT] * own_tt
                    from_products = from_yy + from_yt + from_tt
                    magnitude += from_yy * from_yy + from_yt * from_yt + from_tt * from_tt

                from_y = y_slope * values[row, Y]
                from_t = t_slope * values[row, T]
                magnitude += from_move * from_move + from_y * from_y + from_t * from_t
                influence = from_products + (from_move + from_y + from_t)
                if k == 0:
                    first_influences[row - first_row] = influence
                total += influence * first_influences[row - first_row]
                origin = max(destination, np.uint64(START))
            totals[run] = total
            magnitudes[run] = magnitude
    return totals, magnitudes
