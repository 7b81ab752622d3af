"""Draw holding times. Each is divided by its mean, so the result is the `holding_ratio` of a block of steps."""

import math

import numpy as np

from regenmc.sampling.streams import LANES, uniform
from regentheory.chains import Array, Law, to_float
from regentheory.errors import InputError
from regentheory.numerics.compiler.compiling import compiled
from regentheory.numerics.compiler.xoshiro import draw_for_all

# Random bits are drawn for this many steps of all lanes at once. They then fit in the first-level cache.
TILE_STEPS = 64
# The families of laws that `draw_by_law` knows.
CONSTANT, GAMMA, UNIFORM, LOGNORMAL, WEIBULL = range(5)
# The number of layers in the ziggurat for exponential times.
LAYERS = 1024
# Where the ziggurat's tail starts. With this value, LAYERS layers of equal area end exactly at the top.
TAIL_START = 9.256164544265543


def law_row(law: Law) -> tuple[float, float, float]:
    """Describe a law for `draw_by_law`, by its family and two numbers.

    The numbers are the lower end and the width of a uniform law with mean 1, and 1/k and log Γ(1 + 1/k) for a Weibull
    law of shape k. A gamma law has its shape first, and a lognormal law has its σ second.
    """
    if law.family == "moments":
        raise InputError('A holding time that is known only by its moments cannot be drawn. Use `holding="mean"`.')
    first = to_float(law.parameters[0])
    second = to_float(law.parameters[-1])
    if law.family == "uniform":
        lower_end = 2 * first / (first + second)
        width = 2 * (second - first) / (first + second)
        return UNIFORM, lower_end, width
    if law.family == "weibull":
        return WEIBULL, 1 / first, math.lgamma(1 + 1 / first)
    families = {"constant": CONSTANT, "gamma": GAMMA, "lognormal": LOGNORMAL}
    return families[law.family], first, second


def _ziggurat_widths() -> Array:
    """Return the widths of the layers of equal area that cover exp(−x), from the bottom up, and then 0.

    The bottom layer is widened by enough to stand for the tail (Marsaglia and Tsang 2000).
    """
    area = (TAIL_START + 1) * math.exp(-TAIL_START)
    widths = [TAIL_START + 1, TAIL_START]
    while len(widths) < LAYERS:
        top_of_layer = math.exp(-widths[-1]) + area / widths[-1]
        widths.append(-math.log(top_of_layer))
    return np.array([*widths, 0.0])


WIDTHS = _ziggurat_widths()
# The height of the density at each width.
_HEIGHTS = np.exp(-WIDTHS)
# A point in a layer is a random integer of 53 bits times the layer's unit.
_UNITS = WIDTHS * 2.0**-53
# A point with fewer units than this lies under the next layer, and so under the density.
_SAFE_UNITS = np.ceil(WIDTHS[1:] / _UNITS[:-1]).astype(np.int64)


@compiled
def draw_exponentials(
    states: Array, retries: Array, lanes: Array, count: int, spacing: int, holding_ratio: Array
) -> None:
    """Draw `count` standard exponential times for each of these lanes, by the ziggurat method.

    The low bits of a draw choose a layer, and its high bits choose a point along that layer. The point is accepted
    at once if it lies under the next layer. The few other points are finished after the main loop, with draws from
    the streams in `retries`, so that every step uses exactly one draw from `states`.

    Lane l's times are written to `holding_ratio` from position l·spacing on.
    """
    bits = np.empty(TILE_STEPS * LANES, np.uint64)
    unfinished = np.empty(TILE_STEPS + 1, np.int64)
    for tile_start in range(0, count, TILE_STEPS):
        steps = min(TILE_STEPS, count - tile_start)
        draw_for_all(states, bits, steps)
        for lane in lanes:
            first = lane * spacing + tile_start
            unfinished_count = 0
            for step in range(steps):
                word = bits[np.uint64(step * LANES + lane)]
                layer = word & np.uint64(LAYERS - 1)
                units = np.int64(word >> np.uint64(11))
                holding_ratio[np.uint64(first + step)] = units * _UNITS[layer]
                if units >= _SAFE_UNITS[layer]:
                    unfinished[np.uint64(unfinished_count)] = step
                    unfinished_count += 1

            for k in range(unfinished_count):
                step = unfinished[k]
                its_layer = int(bits[step * LANES + lane] & np.uint64(LAYERS - 1))
                point = holding_ratio[first + step]
                holding_ratio[first + step] = _finish_exponential(retries, lane, its_layer, point)


@compiled
def _finish_exponential(states: Array, lane: int, layer: int, point: float) -> float:
    """Finish a draw whose point does not lie under the next layer. About one draw in 150 needs this."""
    if layer == 0:
        # The exponential law has no memory, so its tail is a shifted exponential law.
        return TAIL_START - math.log(uniform(states, lane))
    bottom = _HEIGHTS[layer]
    top = _HEIGHTS[layer + 1]
    height = bottom + uniform(states, lane) * (top - bottom)
    if height < math.exp(-point):
        return point
    # The point is rejected, and a new time is drawn by inversion.
    return -math.log(uniform(states, lane))


@compiled
def draw_by_law(
    states: Array, lanes: Array, bounds: Array, edges: Array, law_of: Array, laws: Array, holding_ratio: Array
) -> None:
    """Draw the holding times of a block of steps of a semi-Markov process.

    `lanes`, `bounds`, `edges` and `holding_ratio` are those of the `StepBlock`. An edge's law is the row
    `laws[law_of[edge]]`, which comes from `law_row`.
    """
    for k, lane in enumerate(lanes):
        for step in range(bounds[k, 0], bounds[k, 1]):
            law = law_of[edges[step]]
            family = laws[law, 0]
            if family == GAMMA:
                shape = laws[law, 1]
                ratio = _gamma(states, lane, shape) / shape
            elif family == UNIFORM:
                lower_end = laws[law, 1]
                width = laws[law, 2]
                ratio = lower_end + width * uniform(states, lane)
            elif family == LOGNORMAL:
                sigma = laws[law, 2]
                ratio = math.exp(sigma * (_normal(states, lane) - sigma / 2))
            elif family == WEIBULL:
                inverse_shape = laws[law, 1]
                log_mean = laws[law, 2]
                exponential = -math.log(uniform(states, lane))
                ratio = math.exp(inverse_shape * math.log(exponential) - log_mean)
            else:
                ratio = 1.0
            holding_ratio[step] = ratio


@compiled
def _normal(states: Array, lane: int) -> float:
    """Draw a standard normal value, by the Box–Muller transform."""
    radius = math.sqrt(-2 * math.log(uniform(states, lane)))
    angle = 2 * math.pi * uniform(states, lane)
    return radius * math.cos(angle)


@compiled
def _gamma(states: Array, lane: int, shape: float) -> float:
    """Draw a gamma value of scale 1, by the rejection method of Marsaglia and Tsang (2000), in their notation."""
    if shape == 1:
        return -math.log(uniform(states, lane))

    # The method needs a shape of at least 1. For a smaller shape a, Gamma(a) has the law of Gamma(a + 1)·U^(1/a).
    factor = 1.0
    if shape < 1:
        factor = uniform(states, lane) ** (1 / shape)
        shape += 1

    d = shape - 1 / 3
    while True:
        x = _normal(states, lane)
        v = (1 + x / math.sqrt(9 * d)) ** 3
        if v > 0 and math.log(uniform(states, lane)) < x * x / 2 + d * (1 - v + math.log(v)):
            return d * v * factor
