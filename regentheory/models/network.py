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
from regentheory.chains.numbers import Array, Number, NumberLike, exactly, is_symbolic, to_float
from regentheory.chains.rewards import state_values
from regentheory.chains.slopes import Slope
from regentheory.chains.states import States
from regentheory.chains.step_model import Model, StepModel
from regentheory.errors import InputError, one_of
from regentheory.models.linear_rewards import linear_reward
from regentheory.models.parameters import built_in_model, count, linear_chain, rate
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
# A network with more moves than this is given by its step function.
MOST_LISTED_MOVES = 40_000_000
MOST_STATIONS = 1_000


@built_in_model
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
        raise InputError(f"stations is {stations}, but the network takes at most {MOST_STATIONS}.")

    moves = (capacity + 1) ** stations * (2 * stations + 1)
    if moves <= MOST_LISTED_MOVES:
        return _listed(stations, capacity, arrival, service, clock)

    # A network whose rates are names has exact values, but it cannot be simulated.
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
    """Build the network as a chain. A state's number is its vector of lengths, read as digits in base capacity + 1."""
    lengths = np.indices((capacity + 1,) * stations, dtype=np.int32).reshape(stations, -1).T

    # Each state has a column for a service at each station, one for staying put, and one for an arrival at each
    # station. The arrivals are in reverse order, so that the targets in a row ascend.
    strides = (capacity + 1) ** np.arange(stations, dtype=np.int32)
    offsets = np.concatenate([-strides[::-1], [0], strides]).astype(np.int32)
    targets = np.arange(len(lengths), dtype=np.int32)[:, None] + offsets

    arrivals, services = np.zeros((2, *targets.shape), dtype=np.int8)
    services[:, :stations] = lengths > 0
    arrivals[:, stations + 1 :] = lengths[:, ::-1] < capacity
    if clock == "uniformised":
        # A service at an empty station, or an arrival at a full one, is a step that changes nothing.
        services[:, stations] = (lengths == 0).sum(axis=1)
        arrivals[:, stations] = (lengths == capacity).sum(axis=1)

    terms = {"arrival": (arrival * Fraction(1, stations), arrivals), "service": (service, services)}
    chain = linear_chain("ctmc" if clock == "continuous" else "dtmc", States(lengths), targets, terms)
    slopes = dict(chain.slopes) | {"arrival": partial(_slope_in_total_rate, chain.slopes["arrival"], stations)}
    return replace(chain, slopes=slopes)


def _slope_in_total_rate(slope: Callable[[], Slope], stations: int) -> Slope:
    """Convert derivatives in one station's arrival rate to exact derivatives in the total rate."""
    in_one_rate = slope()
    return in_one_rate._replace(values=exactly(in_one_rate.values) * Fraction(1, stations))


def network_step(x: Array, rng: np.random.Generator, parameters: Array) -> Array:
    """Take one step of the uniformised chain, or, for the jump chain, as many as it takes for the state to change."""
    arrival = parameters[0]
    service = parameters[1]
    capacity = parameters[2]
    is_jump_chain = parameters[3]
    while True:
        # The whole part of one draw picks the station, and its fractional part picks the kind of event.
        draw = rng.random() * len(x)
        station = int(draw)
        is_arrival = (draw - station) * (arrival + service) < arrival
        length = x[station] + (1 if is_arrival else -1)
        if 0 <= length <= capacity:
            x[station] = length
            return x
        if not is_jump_chain:
            return x


def network_jump(x: Array, rng: np.random.Generator, parameters: Array) -> tuple[Array, float]:
    """Take one jump of the CTMC, and return the new state with the total rate out of the old one."""
    arrival = parameters[0]
    service = parameters[1]
    capacity = parameters[2]
    total = 0.0
    for length in x:
        total += arrival * (length < capacity) + service * (length > 0)

    # Events are drawn as in `network_step`, until one is possible.
    while True:
        draw = rng.random() * len(x)
        station = int(draw)
        is_arrival = (draw - station) * (arrival + service) < arrival
        length = x[station] + (1 if is_arrival else -1)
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
    """Compute r and σ² for the total length. The stations are independent, so one or two of them suffice."""
    linear = linear_reward(reward, totals=("sum(x)",))
    if linear is None:
        raise InputError(
            'This network is too large to list, so exact values are known only for `reward="sum(x)"`, '
            "or one such as 3*sum(x) + 2."
        )
    share = arrival * Fraction(1, stations)
    station = finite_queue(share, service, 1, capacity)
    length = RewardArrays(state_values(station.states, "x", station))
    graph = largest = recurrent_graph(station)
    if clock == "jumps":
        if (capacity + 1) ** 2 * 5 > MOST_LISTED_MOVES:
            raise InputError(
                "With this clock, exact values need a list of the states of a network of two stations, and there are "
                "too many. Lower the capacity."
            )
        largest = recurrent_graph(_listed(2, capacity, 2 * share, service, "continuous"))

    def compute(numbers: Arithmetic) -> Values:
        one = Equilibrium(Process(graph, numbers))
        mean = stations * one.mean(length).value
        centred = np.asarray(one.centred(length).rate)
        if clock == "jumps":
            shift, sigma2 = _per_jump(stations, one, Equilibrium(Process(largest, numbers)), centred)
            return {"mean": mean + shift, "sigma2": sigma2}
        sigma2 = stations * _sigma2(one, centred)
        if clock == "uniformised":
            # A DTMC has σ² = 2πg(I − P)⁻¹g − πg² for the centred reward g, and here I − P = −Q/Λ.
            uniform_rate = numbers.number(arrival + stations * service)
            sigma2 = uniform_rate * sigma2 - stations * _average(one, centred * centred)
        return {"mean": mean, "sigma2": sigma2}

    problem = Problem(largest, effort=0.3)
    return evaluate_to_precision(linear.applied(compute), problem, precision, remedy="Simulate the network")


def _average(equilibrium: Equilibrium, values: Array) -> Number:
    """Average a value for each state over time."""
    return equilibrium.rate_of(equilibrium.durations * values)


def _sigma2(equilibrium: Equilibrium, rate: Array) -> Number:
    """Compute σ² for a reward that is earned at this rate in each state."""
    factors = RewardFactors(rate - _average(equilibrium, rate))
    return equilibrium.sigma2(Passages(equilibrium.stopped, [factors, equilibrium.process.time])).value


def _per_jump(stations: int, one: Equilibrium, two: Equilibrium, length: Array) -> tuple[Number, Number]:
    """Compute how far the jump chain's r lies above the CTMC's, and the jump chain's σ².

    `one` and `two` describe networks of one and two stations, and `length` is one station's centred length.

    Let q be a state's total rate and g its reward less r. Then σ²·Eq is the CTMC's σ² for the reward qg, less E[qg²].
    The reward qg is a sum of terms in one station and terms in two, which are uncorrelated at every lag, so their
    values of σ² add up.
    """
    station_rate = one.process.holding(1) ** -1
    mean_total_rate = stations * _average(one, station_rate)
    centred_rate = station_rate - _average(one, station_rate)
    # The jump chain weights each state by its rate, which shifts the mean by the covariance of rate and length.
    shift = stations * _average(one, centred_rate * length) / mean_total_rate

    one_station_term = length * mean_total_rate + centred_rate * (length - shift)
    products = np.outer(centred_rate, length)
    two_station_term = (products + products.T).ravel()
    pairs = math.comb(stations, 2)
    ctmc_sigma2 = stations * _sigma2(one, one_station_term) + pairs * _sigma2(two, two_station_term)

    weighted_squares = _average(one, (centred_rate + mean_total_rate) * length * length)
    mean_q_g_squared = stations * weighted_squares - mean_total_rate * shift * shift
    return shift, (ctmc_sigma2 - mean_q_g_squared) / mean_total_rate
