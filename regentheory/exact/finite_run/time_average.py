"""The exact bias and variance of the average reward over a fixed stretch of time.

Let r be the long-run mean, and h the solution of Poisson's equation that has stationary mean 0. Then the expected
reward over [s, t], less r(t − s), is w(s) − w(t), where w(t) = E h(X_t). So the average over [s, t] has the bias
(w(s) − w(t))/(t − s). This form keeps its digits when the bias is too small to find by subtracting r.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.graph import Graph, graph_of
from regentheory.chains.graphs.reach import closed_class
from regentheory.chains.graphs.start import reachable_graph
from regentheory.chains.numbers import Array, Number
from regentheory.errors import InputError
from regentheory.exact.finite_run.run_lengths import checked_time
from regentheory.exact.finite_run.ticks import Moments
from regentheory.exact.finite_run.transient import Transient, markov_chain
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.precision import Precision, Signed, Values, evaluate_to_precision
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.process import Process, Stopped
from regentheory.output.results import ExactResult, Section
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import NumberLike, RewardLike, StateLike

# The bias is found by subtracting r from the expectation only if it is this many times the expectation's error.
CLEAR_DIFFERENCE = 10**11


@dataclass(frozen=True, kw_only=True)
class TimeAverage(ExactResult):
    """The average reward over [warm_up, time], as an estimator of the long-run mean.

    Attributes
    ----------
    exact
        The long-run mean r.
    expectation, bias, variance, mean_squared_error
        The moments of the average.
    bias_constant
        The limit of (time − warm_up) × bias as the time grows and the warm-up stays, averaged over any period.
    """

    exact: Number
    expectation: Number
    bias: Number
    variance: Number
    mean_squared_error: Number
    bias_constant: Number

    def _sections(self) -> tuple[Section, ...]:
        errors = {"bias": "", "variance": "", "mean_squared_error": ""}
        return errors, {"expectation": "mean of the average", "exact": "long-run mean", "bias_constant": ""}


def check_warm_up(warm_up: Fraction, time: Fraction) -> None:
    """Refuse a run that ends before anything has been averaged."""
    if warm_up >= time:
        raise InputError(
            f"The warm-up, {float(warm_up):.15g}, leaves nothing of the time, {float(time):.15g}. The average runs "
            "from `warm_up=` until `time=`, so make the warm-up shorter than the time."
        )


def time_average(
    chain: Chain,
    reward: RewardLike | None = None,
    *,
    start: StateLike,
    time: NumberLike,
    warm_up: NumberLike = 0,
    digits: int | None = None,
) -> TimeAverage:
    """Return the moments of the average reward over [warm_up, time], on a path from the state `start`.

    A DTMC's average is over the steps warm_up, ..., time − 1, each with the impulse reward of the move that ends it.
    """
    precision = Precision("float", digits)
    chain = markov_chain(chain, "The exact bias of a time average")
    end = checked_time(chain, time, "`time=`")
    skipped = checked_time(chain, warm_up, "`warm_up=`")
    check_warm_up(skipped, end)
    earned = reward_arrays(chain, reward)
    start_state = chain.states.index(start)
    graph = reachable_graph(chain, [earned], start_state)
    closed = closed_class(chain, start_state)
    recurrent = graph_of(chain, [earned], closed)
    node = graph.node(chain.states[start_state])
    problem = Transient(graph, [earned], effort=2, times=[end], variance=True, warm_up=skipped)
    # The moments carry their own error bounds, so a recheck or another solver in the same precision can reuse them.
    moments_by_digits: dict[int | None, Moments] = {}

    def compute(numbers: Arithmetic) -> Values:
        long_run = _long_run(graph, recurrent, closed[graph.state_of], earned, numbers)
        length = numbers.number(end - skipped)
        with np.errstate(under="ignore"):  # The error bounds allow for underflow.
            working_digits = getattr(numbers, "digits", None)
            if working_digits not in moments_by_digits:
                moments_by_digits[working_digits] = problem.moments(numbers, node)[0]
            total = moments_by_digits[working_digits]
            assert total.variance is not None
            expectation = Signed(*(part / length for part in total.mean.checked(numbers)))
            variance = Signed(*(part / length / length for part in total.variance.checked(numbers)))

            # The recheck must take the same route to the bias as the run that it checks.
            difference = expectation.value - long_run.mean.value
            is_clear = not digits and abs(difference) * length > CLEAR_DIFFERENCE * total.mean.error
            subtract = numbers.once("bias by subtraction", lambda: is_clear)

            # w holds E h(X_t) at the end of the warm-up and, if the bias needs it, at the end of the run.
            times = [skipped] if subtract else [skipped, end]
            if any(times):
                w = problem.decayed(numbers, node, long_run.potential, long_run.shares, times)
            else:
                w = [long_run.potential[node]]
            bias = difference if subtract else (w[0] - w[1]) / length
            bias_scale = long_run.potential_scale / length
            return {
                "exact": long_run.mean,
                "expectation": expectation,
                "bias": Signed(bias, bias_scale),
                "variance": variance,
                "mean_squared_error": Signed(variance.value + bias * bias, variance.scale + bias_scale**2),
                "bias_constant": Signed(w[0], long_run.potential_scale),
            }

    return TimeAverage(**evaluate_to_precision(compute, problem, precision, remedy="Shorten the time, or simulate"))


@dataclass(frozen=True)
class _LongRun:
    """The long-run mean r and, for each node, its stationary share of the time and the `potential` h.

    `potential_scale` is the size of the terms that may cancel in h.
    """

    mean: Signed
    shares: Array
    potential: Array
    potential_scale: Number


def _long_run(graph: Graph, recurrent: Graph, inside: Array, earned: RewardArrays, numbers: Arithmetic) -> _LongRun:
    """Solve Poisson's equation on `graph`. Its nodes that are `inside` are those of `recurrent`, in the same order."""
    equilibrium = Equilibrium(Process(recurrent, numbers))
    process = Process(graph, numbers)
    reference = int(np.flatnonzero(inside)[equilibrium.reference])
    shares = process.ones * 0
    shares[inside] = equilibrium.frequency * equilibrium.durations

    # Up to a constant, h is the expected centred reward until the reference node is entered.
    factors = process.reward_factors(earned, zero_at=reference)
    mean_rate = equilibrium.rate_of(process.mean(factors)[inside])
    centred = factors.less(mean_rate)
    stops = np.arange(len(graph)) == reference
    stopped = equilibrium.stopped if inside.all() else Stopped.once(process, stops, "potential")
    until_reference = stopped.solve(process.mean(centred))
    mean = equilibrium.mean(earned)
    potential = until_reference - numbers.dot(shares, until_reference)

    # The rate and the impulses of a step can cancel exactly. Then h is 0, and only their sizes give it a scale.
    largest_step = numbers.once("largest step", lambda: process.mean(centred.magnitudes()).max())
    return _LongRun(mean, shares, potential, np.abs(potential).max() + largest_step)
