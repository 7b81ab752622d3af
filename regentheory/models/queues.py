"""The M/M/c/K queue. With infinite capacity it is given by its step, and has closed forms for r and σ²."""

import math
from fractions import Fraction
from functools import partial
from itertools import accumulate
from typing import overload

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.graphs.graph import recurrent_graph
from regentheory.chains.numbers import Array, Number, NumberLike, is_symbolic, to_float
from regentheory.chains.step_model import Model, StepModel
from regentheory.errors import InputError
from regentheory.models.birth_death import birth_death_chain
from regentheory.models.parameters import count, rate
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Values, evaluate_to_precision

MOST_SERVERS = 10_000


@overload
def queue(
    arrival: NumberLike = ..., service: NumberLike = ..., servers: NumberLike = ..., capacity: int = ...
) -> Chain: ...
@overload
def queue(
    arrival: NumberLike = ..., service: NumberLike = ..., servers: NumberLike = ..., capacity: NumberLike = ...
) -> Model: ...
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
    busy = np.minimum(np.arange(capacity + 1), min(servers, capacity))
    return birth_death_chain("ctmc", capacity + 1, {"arrival": (arrival, 0, 1), "service": (service, busy, 0)})


def queue_step(x: Array, rng: np.random.Generator, parameters: Array) -> tuple[Array, float]:
    """One jump of the M/M/c queue."""
    arrival = parameters[0]
    service = parameters[1]
    servers = parameters[2]
    total = arrival + service * min(x[0], servers)
    x[0] += 1 if rng.random() * total < arrival else -1
    return x, total


def _unbounded_queue(arrival: Number, service: Number, servers: Number) -> StepModel:
    """The M/M/c queue, which must be stable."""
    symbolic = is_symbolic(arrival) or is_symbolic(service)
    if not symbolic and servers != math.inf and arrival >= service * servers:
        raise InputError(
            f"The queue is unstable: arrival ({arrival}) is not below servers × service ({service * servers}). "
            "Lower it, or give a finite capacity."
        )
    parameters = (math.nan,) * 3 if symbolic else (to_float(arrival), to_float(service), float(servers))
    return StepModel(queue_step, 0, "ctmc", parameters, partial(_long_run, arrival, service, servers))


def _long_run(arrival: Number, service: Number, servers: Number, reward: object, precision: Precision) -> Values:
    plain = reward is None or (isinstance(reward, str) and reward.strip() in ("x", "sum(x)"))
    if not plain or MOST_SERVERS < servers < math.inf:
        raise InputError(
            f'With infinite capacity, exact values are known for `reward="x"` and up to {MOST_SERVERS} servers '
            "(or inf). Give a large finite capacity instead."
        )

    def compute(numbers: Arithmetic) -> Values:
        birth = numbers.number(arrival)
        load = numbers.perturb(numbers.number(arrival * Fraction(1) / service))
        if servers == math.inf:
            return {"mean": load, "sigma2": 2 * load * load / birth}
        # σ² = 2 Σ F_x²/(birth·π_x), F_x = Σ_(y≤x) π_y (r − y). From c on, π falls geometrically.
        weights = [numbers.number(1)]
        for x in range(1, servers + 1):
            weights.append(weights[-1] * load / x)
        rho = load / servers
        odds = rho / (1 - rho)  # Σ_(k≥1) ρ^k
        last = weights.pop()
        total = sum(weights, last * (1 + odds))
        mean = numbers.perturb(
            sum((x * w for x, w in enumerate(weights)), last * (1 + odds) * (servers + odds)) / total
        )
        offset = servers + 1 + odds - mean  # F_(c+k) = π_(c+k)·odds·(k + offset)
        tail = (1 + odds) * (offset * offset + 2 * offset * odds + odds * (1 + 2 * odds))
        # F is summed from the nearer end, so that its terms share a sign.
        terms = [weight * (mean - x) for x, weight in enumerate([*weights, last])]
        below = list(accumulate(terms))
        above = list(accumulate((-term for term in reversed(terms)), initial=last * odds * offset))[::-1]
        flows = (below[x] if numbers.exact or x < mean else above[x + 1] for x in range(servers))
        squares = sum(flow / weight * flow for flow, weight in zip(flows, weights, strict=True))
        return {"mean": mean, "sigma2": 2 * (squares + last * odds * odds * tail) / (birth * total)}

    # The work is that of a finite queue with as many servers, so its limits apply.
    alike = recurrent_graph(finite_queue(arrival, service, servers, 1 if servers == math.inf else servers))
    return evaluate_to_precision(compute, Problem(alike, effort=0.05), precision, remedy="Give a finite capacity")
