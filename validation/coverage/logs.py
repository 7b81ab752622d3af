"""Cells whose data come from NumPy, so that the rules have no model to consult."""

import numpy as np
from scipy import signal

import regenmc as mc
from validation.coverage.sources import OneByOne, Sample


def queue_log(load: float) -> OneByOne:
    """The number in an M/M/1 queue at each tick of its uniformised clock. The length is in rows."""

    def make(rng: np.random.Generator, rows: int) -> Sample:
        is_arrival = rng.random(rows - 1) < load / (1 + load)
        walk = np.append(0, np.cumsum(np.where(is_arrival, 1, -1)))
        states = walk - np.minimum.accumulate(walk)  # This reflects the walk at 0.
        return Sample(mc.trace(states, state=0), (states, np.ones(rows)))

    return OneByOne(load / (1 - load), make)


def correlated_cycles(correlation: float) -> OneByOne:
    """Cycles that are not independent: their rates of reward follow an autoregression with the mean 5."""

    def make(rng: np.random.Generator, cycles: int) -> Sample:
        lengths = rng.gamma(8, size=cycles)
        rates = signal.lfilter([1], [1, -correlation], rng.normal(size=cycles + 99))
        rewards = (5 + rates[99:]) * lengths  # The first 99 rates are a warm-up.
        return Sample(mc.trace(mc.Cycles(rewards, lengths)), (rewards, lengths))

    return OneByOne(5, make)


def warming_cycles(start: float) -> OneByOne:
    """Cycles whose rate of reward begins `start` below 5, and settles there in about a third of the log."""

    def make(rng: np.random.Generator, cycles: int) -> Sample:
        lengths = rng.gamma(8, size=cycles)
        shortfall = start * np.exp(-6 * np.arange(cycles) / cycles)
        rewards = (5 - shortfall + rng.normal(size=cycles)) * lengths
        return Sample(mc.trace(mc.Cycles(rewards, lengths)), (rewards, lengths))

    return OneByOne(5, make)


def life_test(until: float) -> OneByOne:
    """Units that wear at rate 1 and then fail at rate 1/2, each watched for a fixed time. The length is in units."""

    def make(rng: np.random.Generator, units: int) -> Sample:
        # entered[unit, state] is when the unit becomes new (0), worn (1) and failed (2).
        entered = np.cumsum(rng.exponential(size=(units, 3)) * [0, 1, 2], axis=1)
        unit, state = np.nonzero(entered < until)
        begins = entered[unit, state]
        next_change = entered[unit, np.minimum(state + 1, 2)]
        # A stay is cut off when the test ends. The stay in the failed state plays no part, so it is given the length 1.
        ends = np.where(state < 2, np.minimum(next_change, until), begins + 1)
        log = {"run": unit, "state": state, "duration": ends - begins}
        return Sample(mc.trace(log, state=0, target=2))

    return OneByOne(3, make)


def smooth_function(function: str, exact: float) -> OneByOne:
    """A function of the mean u of independent exponentials. The length is their number."""

    def draw(rng: np.random.Generator, count: int) -> tuple[np.ndarray, int]:
        return rng.exponential(size=count), 1

    def make(rng: np.random.Generator, count: int) -> Sample:
        return Sample(mc.smooth_mean(draw, function, names="u", budget=count, rng=rng))

    return OneByOne(exact, make)
