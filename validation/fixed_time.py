"""Compare the exact results for a fixed time with a plain simulation that shares no code with the product."""

from typing import Any, NamedTuple

import numpy as np

import regenmc as mc
import regentheory as rt
from regentheory.exact.finite_run.time_average import time_average
from validation.bench import Bench, main
from validation.chains import CTMC, DTMC, LEVELS, RETURN_STATE, SECOND, TARGET

# Every path begins in the state START and lasts for TIME. Some time averages leave out the first WARM_UP.
START = 1
TIME = 6
WARM_UP = 2
# The lump sum that each move earns.
IMPULSES = np.zeros((5, 5))
IMPULSES[1, 2] = 1.5
IMPULSES[3, 0] = 2
IMPULSES[2, 3] = -0.5
REWARD = rt.Reward(LEVELS, transition=IMPULSES)
# This chain ends in state 2 or in the class {3, 4}, so its long-run mean depends on the start.
TWO_CLASSES = rt.dtmc(
    [[0, 0.2, 0.3, 0.5, 0], [0.4, 0.2, 0.1, 0, 0.3], [0, 0, 1, 0, 0], [0, 0, 0, 0.7, 0.3], [0, 0, 0, 1, 0]]
)


class Paths(NamedTuple):
    """For each path: its reward after the warm-up, its last state, and when it first entered each state."""

    totals: np.ndarray
    last: np.ndarray
    entered: np.ndarray


def walk(chain: rt.Chain, time: float, warm_up: float, count: int, rng: np.random.Generator) -> Paths:
    """Simulate `count` paths from START side by side, one jump at a time."""
    weights = chain.matrix().toarray().clip(0)  # This drops the negative diagonal of a generator.
    rates = weights.sum(axis=1)
    rows = np.arange(count)
    thresholds = weights.cumsum(axis=1)[:, :-1] / rates[:, None]
    states = np.full(count, START)
    now = np.zeros(count)
    totals = np.zeros(count)
    entered = np.full((count, len(chain)), np.inf)
    while (now <= time).any():
        entered[rows, states] = np.minimum(entered[rows, states], now)
        holding_times = 1 if chain.kind == "dtmc" else rng.exponential(size=count) / rates[states]
        jump_time = now + holding_times
        following = (rng.random(count)[:, None] >= thresholds[states]).sum(axis=1)

        time_counted = jump_time.clip(warm_up, time) - now.clip(warm_up, time)
        jump_counts = (warm_up < jump_time) & (jump_time <= time)
        totals += np.array(LEVELS)[states] * time_counted
        totals += IMPULSES[states, following] * jump_counts
        states = np.where(jump_time <= time, following, states)
        now = jump_time
    return Paths(totals, states, entered)


def validate(bench: Bench) -> None:
    """A fixed time"""
    count = 20_000 if bench.quick else 400_000
    for name, chain in (("DTMC", DTMC), ("CTMC", CTMC), ("two closed classes", TWO_CLASSES)):
        rng = np.random.default_rng(bench.rng(name))
        exact = rt.horizon(chain, REWARD, start=START, time=TIME, target=TARGET)
        paths = walk(chain, TIME, 0, count, rng)
        rates = LEVELS + (chain.matrix().toarray() * IMPULSES).sum(axis=1)
        bench.mean(f"{name}: mean of the reward", paths.totals, exact.mean)
        bench.variance(f"{name}: variance of the reward", paths.totals, exact.variance)
        bench.mean(f"{name}: rate at the end", rates[paths.last], exact.rate)
        bench.mean(f"{name}: chance of a hit in time", paths.entered[:, TARGET] <= TIME, exact.hit_probability)

        # A time of 60 stands in for the long run.
        entered = walk(chain, 60, 0, count // 4, rng).entered
        first = rt.hitting(chain, state=START, target=TARGET, avoid=SECOND).probability
        bench.mean(f"{name}: chance of a hit before a miss", entered[:, TARGET] < entered[:, SECOND], first)
        if chain is TWO_CLASSES:
            late = walk(chain, 60, 40, count // 4, rng).totals / 20
            bench.mean(f"{name}: mean from a state", late, rt.joint_clt(chain, REWARD, state=START).mean)
        else:
            _time_averages(bench, name, chain, count, rng)


def _time_averages(bench: Bench, name: str, chain: rt.Chain, count: int, rng: np.random.Generator) -> None:
    """Check the bias and variance of the time average, in the plain simulation and then in the product's."""
    for warm_up in (0, WARM_UP):
        exact = time_average(chain, REWARD, start=START, time=TIME, warm_up=warm_up)
        averages = walk(chain, TIME, warm_up, count, rng).totals / (TIME - warm_up)
        title = f"{name}, warm-up {warm_up}"
        bench.mean(f"{title}: bias", averages - exact.exact, exact.bias)
        bench.variance(f"{title}: variance", averages, exact.variance)
        bench.mean(f"{title}: mean squared error", (averages - exact.exact) ** 2, exact.mean_squared_error)
    exact = time_average(chain, REWARD, start=START, time=TIME)
    excess_rewards = walk(chain, 15, 0, count, rng).totals - 15 * exact.exact
    bench.mean(f"{name}: bias constant", excess_rewards, exact.bias_constant)

    runs: Any = mc.replicate(chain, REWARD, state=RETURN_STATE, time=TIME, replications=count, rng=bench.rng(name))
    exact = time_average(chain, REWARD, start=RETURN_STATE, time=TIME)
    bench.mean(f"{name}, simulate: mean of the time average", runs.estimates, exact.expectation)
    bench.variance(f"{name}, simulate: variance of the time average", runs.estimates, exact.variance)


if __name__ == "__main__":
    raise SystemExit(main([validate]))
