"""The exact bias and variance of the average reward over a fixed stretch of time."""

from dataclasses import dataclass

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.graph import Graph, graph_of
from regentheory.chains.graphs.reach import closed_class
from regentheory.chains.graphs.start import reachable_graph
from regentheory.chains.numbers import Array, Number
from regentheory.errors import InputError, quoted
from regentheory.exact.finite_run.ticks import Moments
from regentheory.exact.finite_run.transient import Transient, checked_time, markov_chain
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.precision import Precision, Signed, Values, evaluate_to_precision
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.process import Process, Stopped
from regentheory.output.results import ExactResult
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import NumberLike, RewardLike, StateLike

CLEAR_DIFFERENCE = 10**11  # times its error, for the bias to be taken as the expectation less the mean


@dataclass(frozen=True, kw_only=True)
class TimeAverage(ExactResult):
    """The average reward over [warm_up, time], as an estimator of the long-run mean.

    Attributes
    ----------
    exact
        The long-run mean r.
    expectation, bias, variance, mean_squared_error
        Those of the average.
    bias_constant
        The limit of (time − warm_up) × bias as the time grows and the warm-up stays, averaged over any period.
    """

    exact: Number
    expectation: Number
    bias: Number
    variance: Number
    mean_squared_error: Number
    bias_constant: Number


def time_average(
    chain: Chain,
    reward: RewardLike | None = None,
    *,
    start: StateLike,
    time: NumberLike,
    warm_up: NumberLike = 0,
    digits: int | None = None,
) -> TimeAverage:
    """The moments of the average reward over [warm_up, time], on a path from the state `start`.

    A DTMC's average is over the steps warm_up, ..., time − 1, each with the impulse reward of the move that ends it.
    With h the solution of Poisson's equation that has mean 0, and w(t) = E h(X_t), the bias is
    (w(warm_up) − w(time))/(time − warm_up), and its constant is w(warm_up).
    """
    precision = Precision("float", digits)
    chain = markov_chain(chain, "The exact bias of a time average")
    end = checked_time(chain, time, "`time=`")
    skipped = checked_time(chain, warm_up, "`warm_up=`")
    if not end:
        raise InputError("`time=` is 0, which leaves nothing to average; give a positive time.")
    if skipped >= end:
        raise InputError(
            f"The warm-up, {quoted(warm_up)}, leaves nothing of the time, {quoted(time)}. The average is from "
            "`warm_up=` until `time=`, so the warm-up must be the smaller."
        )
    earned = reward_arrays(chain, reward)
    first = chain.states.index(start)
    graph = reachable_graph(chain, [earned], first)
    closed = closed_class(chain, first)
    recurrent = graph_of(chain, [earned], closed)
    node = graph.node(chain.states[first])
    problem = Transient(graph, [earned], effort=2, times=[end], variance=True, warm_up=skipped)
    found: dict[int | None, Moments] = {}  # by the digits: rechecks and other solvers need no second pass

    def compute(numbers: Arithmetic) -> Values:
        long_run = _long_run(graph, recurrent, closed[graph.state_of], earned, numbers)
        mean = long_run.mean
        length = numbers.number(end - skipped)
        with np.errstate(under="ignore"):  # the errors allow for it
            if (key := getattr(numbers, "digits", None)) not in found:
                found[key] = problem.moments(numbers, node)[0]
            total, _, spread = found[key]
            assert spread is not None
            expectation = Signed(*(part / length for part in total.checked(numbers)))
            variance = Signed(*(part / length / length for part in spread.checked(numbers)))
            bias = expectation.value - mean.value
            scale = np.abs(long_run.potential).max()
            clear = numbers.once("clear", lambda: abs(bias) * length > CLEAR_DIFFERENCE * total.error and not digits)
            times = [skipped] if clear else [skipped, end]
            decayed = [long_run.potential[node]]
            if any(times):
                decayed = problem.decayed(numbers, node, long_run.potential, long_run.shares, times)
            bias = bias if clear else (decayed[0] - decayed[1]) / length
            return {
                "exact": mean,
                "expectation": expectation,
                "bias": Signed(bias, scale / length),
                "variance": variance,
                "mean_squared_error": Signed(variance.value + bias * bias, variance.scale + (scale / length) ** 2),
                "bias_constant": Signed(decayed[0], scale),
            }

    return TimeAverage(**evaluate_to_precision(compute, problem, precision, remedy="Shorten the time, or simulate"))


@dataclass(frozen=True)
class _LongRun:
    """The mean r, and for each node its share of the time and the `potential` h."""

    mean: Signed
    shares: Array
    potential: Array


def _long_run(graph: Graph, recurrent: Graph, inside: Array, earned: RewardArrays, numbers: Arithmetic) -> _LongRun:
    """The nodes of `recurrent` are those of `graph` that are `inside`, in the same order."""
    equilibrium = Equilibrium(Process(recurrent, numbers))
    process = Process(graph, numbers)
    reference = int(np.flatnonzero(inside)[equilibrium.reference])
    shares = process.ones * 0
    shares[inside] = equilibrium.frequency * equilibrium.durations
    factors = process.reward_factors(earned, zero_at=reference)
    centred = factors.less(equilibrium.rate_of(process.mean(factors)[inside]))
    stops = np.arange(len(graph)) == reference
    stopped = equilibrium.stopped if inside.all() else Stopped.once(process, stops, "potential")
    potential = stopped.solve(process.mean(centred))
    return _LongRun(equilibrium.mean(earned), shares, potential - numbers.dot(shares, potential))
