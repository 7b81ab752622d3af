"""The M/M/c/K queue. With infinite capacity it is given by its step, and has closed forms for r and σ²."""

import math
from fractions import Fraction
from functools import partial
from itertools import accumulate
from typing import NamedTuple, overload

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.graphs.graph import recurrent_graph
from regentheory.chains.numbers import Array, Number, NumberLike, is_symbolic, to_float
from regentheory.chains.step_model import Model, StepModel
from regentheory.errors import InputError
from regentheory.models.birth_death import birth_death_chain
from regentheory.models.linear_rewards import linear_reward
from regentheory.models.parameters import built_in_model, count, rate
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Values, evaluate_to_precision

# The closed forms have a term for each server, and take too long beyond this many.
MOST_SERVERS = 10_000


@overload
def queue(
    arrival: NumberLike = ..., service: NumberLike = ..., servers: NumberLike = ..., capacity: int = ...
) -> Chain: ...
@overload
def queue(
    arrival: NumberLike = ..., service: NumberLike = ..., servers: NumberLike = ..., capacity: NumberLike = ...
) -> Model: ...
@built_in_model
def queue(
    arrival: NumberLike = 10, service: NumberLike = 4, servers: NumberLike = 5, capacity: NumberLike = 14
) -> Model:
    """The M/M/c/K queue, a CTMC on the number in the system.

    Parameters
    ----------
    arrival, service : NumberLike
        The arrival rate, and the rate of one server.
    servers, capacity : int or "inf"
        The number c of servers, and the most customers K that the system holds.

    Returns
    -------
    Chain or StepModel
        A `StepModel` if the capacity is infinite.

    Examples
    --------
    >>> import regentheory as rt
    >>> print(rt.joint_clt(rt.models.queue(1, 3, 1, "inf"), arithmetic="rational").mean)
    1/2
    """
    arrival = rate("arrival", arrival)
    service = rate("service", service)
    servers = count("servers", servers, unbounded=True)
    capacity = count("capacity", capacity, unbounded=True)
    if capacity == math.inf:
        return _unbounded_queue(arrival, service, servers)
    return finite_queue(arrival, service, servers, capacity)


def finite_queue(arrival: Number, service: Number, servers: Number, capacity: Number) -> Chain:
    """Build the M/M/c/K queue from values that have already been checked."""
    busy = np.minimum(np.arange(capacity + 1), min(servers, capacity))
    return birth_death_chain("ctmc", capacity + 1, {"arrival": (arrival, 0, 1), "service": (service, busy, 0)})


def queue_step(x: Array, rng: np.random.Generator, parameters: Array) -> tuple[Array, float]:
    """Take one jump of the M/M/c queue, and return the new state with the total rate out of the old one."""
    arrival = parameters[0]
    service = parameters[1]
    servers = parameters[2]
    total = arrival + service * min(x[0], servers)
    x[0] += 1 if rng.random() * total < arrival else -1
    return x, total


def _unbounded_queue(arrival: Number, service: Number, servers: Number) -> StepModel:
    """Build the M/M/c queue, which must be stable."""
    symbolic = is_symbolic(arrival) or is_symbolic(service)
    if not symbolic and servers != math.inf and arrival >= service * servers:
        raise InputError(
            f"The queue is unstable, because arrival ({arrival}) is not below servers × service "
            f"({service * servers}). Lower the arrival rate, or give a finite capacity."
        )

    # A queue whose rates are names has exact values, but it cannot be simulated.
    parameters = (math.nan,) * 3 if symbolic else (to_float(arrival), to_float(service), float(servers))
    return StepModel(queue_step, 0, "ctmc", parameters, partial(_long_run, arrival, service, servers))


def _long_run(arrival: Number, service: Number, servers: Number, reward: object, precision: Precision) -> Values:
    """Compute r and σ² for the number in the M/M/c queue."""
    linear = linear_reward("x" if reward is None else reward, totals=("x", "sum(x)"))
    if linear is None or MOST_SERVERS < servers < math.inf:
        raise InputError(
            'With infinite capacity, exact values are known only for `reward="x"` or a linear reward such as 3*x + 2, '
            f"and for up to {MOST_SERVERS} servers (or inf). Give a large finite capacity instead."
        )

    def compute(numbers: Arithmetic) -> Values:
        birth = numbers.number(arrival)
        load = numbers.perturb(numbers.number(arrival * Fraction(1) / service))
        if servers == math.inf:
            return {"mean": load, "sigma2": 2 * load * load / birth}
        mean, squares = _mean_and_squared_flows(numbers, load, servers)
        return {"mean": mean, "sigma2": 2 * squares.numerator / (birth * squares.total_weight)}

    # The work is that of a finite queue with as many servers, so the limits on that chain's size apply.
    capacity = 1 if servers == math.inf else servers
    similar = recurrent_graph(finite_queue(arrival, service, servers, capacity))
    problem = Problem(similar, effort=0.05)
    return evaluate_to_precision(linear.applied(compute), problem, precision, remedy="Give a finite capacity")


class _SquaredFlows(NamedTuple):
    """The sum Σ F_x²/π_x, as a quotient."""

    numerator: Number
    total_weight: Number


def _mean_and_squared_flows(numbers: Arithmetic, load: Number, servers: int) -> tuple[Number, _SquaredFlows]:
    """Compute r and Σ F_x²/π_x, where F_x = Σ_(y≤x) π_y (r − y).

    A birth–death chain with the birth rate λ has σ² = (2/λ) Σ F_x²/π_x. The weights below are proportional to π. From
    the state c = `servers` on they fall geometrically with the ratio ρ = load/c, so those terms have closed forms.
    """
    weights = [numbers.number(1)]
    for x in range(1, servers + 1):
        weights.append(weights[-1] * load / x)
    weight_at_c = weights.pop()

    rho = load / servers
    odds = rho / (1 - rho)  # This is the sum of ρ^k over k ≥ 1.
    weight_from_c = weight_at_c * (1 + odds)
    total_weight = sum(weights, weight_from_c)
    weighted_lengths = sum((x * weight for x, weight in enumerate(weights)), weight_from_c * (servers + odds))
    mean = numbers.perturb(weighted_lengths / total_weight)

    # In the geometric tail, F_(c+k) = π_(c+k)·odds·(k + offset).
    offset = servers + 1 + odds - mean
    tail_series = (1 + odds) * (offset * offset + 2 * offset * odds + odds * (1 + 2 * odds))
    squares_from_c = weight_at_c * odds * odds * tail_series

    # The terms of F sum to 0 over all states. Each F_x is summed from the nearer end, so that its terms share a sign.
    terms = [weight * (mean - x) for x, weight in enumerate([*weights, weight_at_c])]
    from_below = list(accumulate(terms))
    flow_at_c = weight_at_c * odds * offset
    from_above = list(accumulate((-term for term in reversed(terms)), initial=flow_at_c))[::-1]
    flows = (from_below[x] if numbers.exact or x < mean else from_above[x + 1] for x in range(servers))
    squares_below_c = sum(flow / weight * flow for flow, weight in zip(flows, weights, strict=True))

    return mean, _SquaredFlows(squares_below_c + squares_from_c, total_weight)
