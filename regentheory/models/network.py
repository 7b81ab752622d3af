"""Independent finite queues side by side: Calvin, Glynn and Nakayama's network."""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Literal, TypeAlias, get_args

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.graph import recurrent_graph
from regentheory.chains.numbers import Array, Number, NumberLike, is_symbolic, to_float
from regentheory.chains.rewards import state_values
from regentheory.chains.states import States
from regentheory.chains.step_model import Model, StepModel
from regentheory.errors import InputError, one_of
from regentheory.models.parameters import count, linear_chain, rate
from regentheory.models.queues import finite_queue
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Values, evaluate_to_precision
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.passages import Passages
from regentheory.numerics.passages.process import Process, RewardFactors
from regentheory.typing import RewardLike

Clock: TypeAlias = Literal["continuous", "uniformised", "jumps"]
CLOCKS = get_args(Clock)
MOST_LISTED_MOVES = 40_000_000
MOST_STATIONS = 1_000


def parallel_queues(
    stations: NumberLike = 8,
    capacity: NumberLike = 15,
    arrival: NumberLike = 5,
    service: NumberLike = 1,
    clock: Clock = "continuous",
) -> Model:
    """Independent M/M/1/K stations side by side. A state is the vector of their lengths.

    Parameters
    ----------
    stations, capacity : int
        The number of stations, and the most customers that each holds.
    arrival, service : NumberLike
        The total arrival rate, which the stations share equally, and the rate of each server.
    clock : {"continuous", "uniformised", "jumps"}
        The CTMC, the DTMC that steps at the rate arrival + stations × service, or the DTMC of the jumps.

    Returns
    -------
    Chain or StepModel
        A `StepModel` past some three million states.

    Examples
    --------
    >>> import regentheory as rt
    >>> network = rt.models.parallel_queues(stations=2, capacity=1, arrival=1)
    >>> print(rt.joint_clt(network, "sum(x)", arithmetic="rational").mean)
    2/3
    """
    stations = count("stations", stations)
    capacity = count("capacity", capacity)
    arrival = rate("arrival", arrival)
    service = rate("service", service)
    one_of("clock", clock, CLOCKS)
    if stations > MOST_STATIONS:
        raise InputError(f"stations is {stations}; the network takes at most {MOST_STATIONS}.")
    if (capacity + 1) ** stations * (2 * stations + 1) <= MOST_LISTED_MOVES:
        return _listed(stations, capacity, arrival, service, clock)
    rates = (
        (math.nan, math.nan) if is_symbolic(arrival + service) else (to_float(arrival) / stations, to_float(service))
    )
    continuous = clock == "continuous"
    return StepModel(
        network_jump if continuous else network_step,
        (0,) * stations,
        "ctmc" if continuous else "dtmc",
        (*rates, float(capacity), float(clock == "jumps")),
        partial(_long_run, stations, capacity, arrival, service, clock),
    )


def _listed(stations: int, capacity: int, arrival: Number, service: Number, clock: Clock) -> Chain:
    lengths = np.indices((capacity + 1,) * stations, dtype=np.int32).reshape(stations, -1).T
    strides = (capacity + 1) ** np.arange(stations, dtype=np.int32)
    offsets = np.concatenate([-strides[::-1], [0], strides]).astype(np.int32)
    targets = np.arange(len(lengths), dtype=np.int32)[:, None] + offsets
    arrivals, services = np.zeros((2, *targets.shape), dtype=np.int8)
    services[:, :stations] = lengths > 0
    arrivals[:, stations + 1 :] = lengths[:, ::-1] < capacity
    if clock == "uniformised":
        services[:, stations] = (lengths == 0).sum(axis=1)
        arrivals[:, stations] = (lengths == capacity).sum(axis=1)
    terms = {"arrival": (arrival * Fraction(1, stations), arrivals), "service": (service, services)}
    chain = linear_chain("ctmc" if clock == "continuous" else "dtmc", States(lengths), targets, terms)
    slopes = dict(chain.slopes) | {"arrival": partial(_shared, chain.slopes["arrival"], stations)}
    return replace(chain, slopes=slopes)


def _shared(slope: Callable[[], Array], stations: int) -> Array:
    return np.array([Fraction(k, stations) for k in range(stations + 1)], dtype=object)[slope().astype(int)]


def network_step(x: Array, rng: np.random.Generator, parameters: Array) -> Array:
    """One step of the uniformised chain or, if the last parameter says so, until something changes."""
    arrival = parameters[0]
    service = parameters[1]
    capacity = parameters[2]
    while True:
        draw = rng.random() * len(x)
        station = int(draw)
        length = x[station] + (1 if (draw - station) * (arrival + service) < arrival else -1)
        if 0 <= length <= capacity:
            x[station] = length
            return x
        if not parameters[3]:
            return x


def network_jump(x: Array, rng: np.random.Generator, parameters: Array) -> tuple[Array, float]:
    """One jump of the CTMC."""
    arrival = parameters[0]
    service = parameters[1]
    capacity = parameters[2]
    total = 0.0
    for length in x:
        total += arrival * (length < capacity) + service * (length > 0)
    while True:
        draw = rng.random() * len(x)
        station = int(draw)
        length = x[station] + (1 if (draw - station) * (arrival + service) < arrival else -1)
        if 0 <= length <= capacity:
            x[station] = length
            return x, total


def _long_run(
    stations: int,
    capacity: int,
    arrival: Number,
    service: Number,
    clock: Clock,
    reward: RewardLike,
    precision: Precision,
) -> Values:
    """r and σ² of the total length, from one station's."""
    if not isinstance(reward, str) or reward.replace(" ", "") != "sum(x)":
        raise InputError('This network is too large to list, so exact values are known only for `reward="sum(x)"`.')
    share = arrival * Fraction(1, stations)
    station = finite_queue(share, service, 1, capacity)
    length = RewardArrays(state_values(station.states, "x", station))
    graph = largest = recurrent_graph(station)
    if clock == "jumps":
        if (capacity + 1) ** 2 * 5 > MOST_LISTED_MOVES:
            raise InputError("With this clock, exact values need two stations to be listed; lower the capacity.")
        largest = recurrent_graph(_listed(2, capacity, 2 * share, service, "continuous"))

    def compute(numbers: Arithmetic) -> Values:
        one = Equilibrium(Process(graph, numbers))
        mean = stations * one.mean(length).value
        centred = np.asarray(one.centred(length).rate)
        if clock == "jumps":
            shift, sigma2 = _per_jump(stations, one, Equilibrium(Process(largest, numbers)), centred)
            return {"mean": mean + shift, "sigma2": sigma2}
        sigma2 = stations * _sigma2(one, centred)
        if clock == "uniformised":  # 2πg(I − P)⁻¹g − πg², with I − P = −Q/Λ
            sigma2 = numbers.number(arrival + stations * service) * sigma2 - stations * _average(one, centred * centred)
        return {"mean": mean, "sigma2": sigma2}

    return evaluate_to_precision(compute, Problem(largest, effort=0.3), precision, remedy="Simulate the network")


def _average(equilibrium: Equilibrium, values: Array) -> Number:
    return equilibrium.rate_of(equilibrium.durations * values)


def _sigma2(equilibrium: Equilibrium, rate: Array) -> Number:
    factors = RewardFactors(rate - _average(equilibrium, rate))
    return equilibrium.sigma2(Passages(equilibrium.stopped, [factors, equilibrium.process.time])).value


def _per_jump(stations: int, one: Equilibrium, two: Equilibrium, length: Array) -> tuple[Number, Number]:
    """How far the jump chain's r lies above the CTMC's, and its σ², from one station's centred `length`.

    With q the total rate and g the reward less r, σ²·Eq is the CTMC's σ² for the reward qg, less E[qg²].
    qg is a sum of terms in one station and in two, which are uncorrelated at every lag.
    """
    speed = one.process.holding(1) ** -1
    total = stations * _average(one, speed)
    excess = speed - _average(one, speed)
    shift = stations * _average(one, excess * length) / total
    single = length * total + excess * (length - shift)
    pair = np.outer(excess, length)
    ctmc_sigma2 = stations * _sigma2(one, single) + math.comb(stations, 2) * _sigma2(two, (pair + pair.T).ravel())
    squares = stations * _average(one, (excess + total) * length * length) - total * shift * shift
    return shift, (ctmc_sigma2 - squares) / total
