"""Holding times, each divided by its mean."""

import math

import numpy as np

from regenmc.sampling.streams import LANES, draw_for_all, uniform
from regentheory.chains import Array, Law, to_float
from regentheory.errors import InputError
from regentheory.numerics.compiler.compiling import compiled

TILE = 64  # steps whose bits stay in the first-level cache
CONSTANT, GAMMA, UNIFORM, LOGNORMAL, WEIBULL = range(5)
LAYERS, TAIL = 1024, 9.256164544265543  # the start of the tail for which so many layers close at the top


def law_row(law: Law) -> tuple[float, float, float]:
    """A law's family and two numbers, for `draw_by_law`."""
    if law.family == "moments":
        raise InputError('A holding time that is known only by its moments cannot be drawn; use `holding="mean"`.')
    first = to_float(law.parameters[0])
    second = to_float(law.parameters[-1])
    if law.family == "uniform":
        return UNIFORM, 2 * first / (first + second), 2 * (second - first) / (first + second)
    if law.family == "weibull":
        return WEIBULL, 1 / first, math.lgamma(1 + 1 / first)
    return {"constant": CONSTANT, "gamma": GAMMA, "lognormal": LOGNORMAL}[law.family], first, second


def _ziggurat() -> Array:
    """The widths of layers of equal area under exp(−x), from the bottom up (Marsaglia and Tsang 2000)."""
    area = (TAIL + 1) * math.exp(-TAIL)
    widths = [TAIL + 1, TAIL]
    while len(widths) < LAYERS:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


WIDTHS = _ziggurat()
_UNITS, _HEIGHTS = WIDTHS * 2.0**-53, np.exp(-WIDTHS)
_CORES = np.ceil(WIDTHS[1:] / _UNITS[:-1]).astype(np.int64)  # the units of a layer that lie under the next


@compiled
def _beyond_core(states: Array, lane: int, layer: int, x: float) -> float:
    """Finish the one draw in 150 that does not fall under the next layer."""
    if layer == 0:
        return TAIL - math.log(uniform(states, lane))
    low = _HEIGHTS[layer]
    high = _HEIGHTS[layer + 1]
    return x if low + uniform(states, lane) * (high - low) < math.exp(-x) else -math.log(uniform(states, lane))


@compiled
def draw_exponentials(
    states: Array, retries: Array, lanes: Array, count: int, spacing: int, holding_ratio: Array
) -> None:
    """Fill the first `count` entries of each of these lanes."""
    bits = np.empty(TILE * LANES, np.uint64)
    late = np.empty(TILE + 1, np.int64)
    for start in range(0, count, TILE):
        steps = min(TILE, count - start)
        draw_for_all(states, bits, steps)
        for lane in lanes:
            first = lane * spacing + start
            misses = 0
            for step in range(steps):
                word = bits[np.uint64(step * LANES + lane)]
                layer = word & np.uint64(LAYERS - 1)
                units = np.int64(word >> np.uint64(11))
                holding_ratio[np.uint64(first + step)] = units * _UNITS[layer]
                if units >= _CORES[layer]:
                    late[np.uint64(misses)] = step
                    misses = misses + 1
            for miss in range(misses):
                step = first + late[miss]
                level = int(bits[late[miss] * LANES + lane] & np.uint64(LAYERS - 1))
                holding_ratio[step] = _beyond_core(retries, lane, level, holding_ratio[step])


@compiled
def _normal(states: Array, lane: int) -> float:
    return math.sqrt(-2 * math.log(uniform(states, lane))) * math.cos(2 * math.pi * uniform(states, lane))


@compiled
def _gamma(states: Array, lane: int, shape: float) -> float:
    """Marsaglia and Tsang's method."""
    if shape == 1:
        return -math.log(uniform(states, lane))
    boost = 1.0 if shape > 1 else uniform(states, lane) ** (1 / shape)
    d = shape + (shape < 1) - 1 / 3
    while True:
        x = _normal(states, lane)
        v = (1 + x / math.sqrt(9 * d)) ** 3
        if v > 0 and math.log(uniform(states, lane)) < x * x / 2 + d * (1 - v + math.log(v)):
            return d * v * boost


@compiled
def draw_by_law(
    states: Array, lanes: Array, bounds: Array, edges: Array, law_of: Array, laws: Array, holding_ratio: Array
) -> None:
    """Fill `holding_ratio` for these steps, each by its edge's row of `laws`."""
    for k, lane in enumerate(lanes):
        for step in range(bounds[k, 0], bounds[k, 1]):
            law = law_of[edges[step]]
            family = laws[law, 0]
            first = laws[law, 1]
            second = laws[law, 2]
            value = 1.0
            if family == GAMMA:
                value = _gamma(states, lane, first) / first
            elif family == UNIFORM:
                value = first + second * uniform(states, lane)
            elif family == LOGNORMAL:
                value = math.exp(second * (_normal(states, lane) - second / 2))
            elif family == WEIBULL:
                value = math.exp(first * math.log(-math.log(uniform(states, lane))) - second)
            holding_ratio[step] = value
