"""Series with known means and quantiles: waits in queues that start empty, and an autoregression."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numba
import numpy as np
from scipy import linalg, optimize, signal, special


class Path(NamedTuple):
    """The values and, for a queue, which customers find it empty."""

    values: np.ndarray
    begins: np.ndarray | None = None


class Process(Protocol):
    """A process whose steady state is known. Its `str` is its name in the table."""

    def path(self, rng: np.random.Generator, length: int) -> Path:
        """Simulate `length` values."""

    def exact(self, probability: float | None) -> float:
        """The quantile in the steady state, or for None the mean."""


@numba.njit
def first_come_first_served(gaps: np.ndarray, services: np.ndarray, servers: int) -> tuple[np.ndarray, np.ndarray]:
    """Each customer's wait, and whether that customer found the system empty.

    This is the Kiefer–Wolfowitz recursion. `work` holds the time that each server still needs when a customer arrives,
    and the customer goes to the server with the least.
    """
    waits = np.empty(len(gaps))
    empty = np.empty(len(gaps), np.bool_)
    work = np.zeros(servers)
    for k in range(len(gaps)):
        free = 0
        empty[k] = True
        for server in range(servers):
            work[server] = max(work[server] - gaps[k], 0.0)
            empty[k] &= work[server] == 0
            if work[server] < work[free]:
                free = server
        waits[k] = work[free]
        work[free] += services[k]
    return waits, empty


def _exponential_wait(delayed: float, rate: float, probability: float | None) -> float:
    """The quantile, or for None the mean, of a wait W with P(W > t) = delayed · exp(−rate · t)."""
    if probability is None:
        return delayed / rate
    return max(0.0, math.log(delayed / (1 - probability)) / rate)


@dataclass(frozen=True)
class MM1:
    """The M/M/1 queue with the service rate 1."""

    load: float

    def __str__(self) -> str:
        return f"M/M/1 at {self.load}"

    def path(self, rng: np.random.Generator, length: int) -> Path:
        """Simulate `length` waits, from an empty queue."""
        gaps = rng.exponential(1 / self.load, length)
        return Path(*first_come_first_served(gaps, rng.exponential(1, length), 1))

    def exact(self, probability: float | None) -> float:
        """A share `load` of the customers wait, each for an exponential time."""
        return _exponential_wait(self.load, 1 - self.load, probability)


@dataclass(frozen=True)
class MM3:
    """The M/M/3 queue, whose servers each work at the rate 1."""

    load: float

    def __str__(self) -> str:
        return f"M/M/3 at {self.load}"

    def path(self, rng: np.random.Generator, length: int) -> Path:
        """Simulate `length` waits, from an empty queue."""
        gaps = rng.exponential(1 / (3 * self.load), length)
        return Path(*first_come_first_served(gaps, rng.exponential(1, length), 3))

    def exact(self, probability: float | None) -> float:
        """By Erlang's delay formula."""
        offered = 3 * self.load
        busy = offered**3 / 6 / (1 - self.load)
        delayed = busy / (1 + offered + offered**2 / 2 + busy)
        return _exponential_wait(delayed, 3 - offered, probability)


@dataclass(frozen=True)
class MG1:
    """An M/G/1 queue whose service is exponential with one of two `means`, and has the mean 1 and the variance 3."""

    load: float
    chances = np.array([0.8, 0.2])
    means = np.array([0.5, 3])

    def __str__(self) -> str:
        return f"M/G/1 at {self.load}"

    def path(self, rng: np.random.Generator, length: int) -> Path:
        """Simulate `length` waits, from an empty queue."""
        services = rng.exponential(np.where(rng.random(length) < self.chances[0], *self.means))
        return Path(*first_come_first_served(rng.exponential(1 / self.load, length), services, 1))

    def exact(self, probability: float | None) -> float:
        """By Pollaczek and Khinchine: the wait is a geometric sum of residual services, and so of phase type."""
        if probability is None:
            return self.load * float(self.chances @ self.means**2) / (1 - self.load)
        start = self.load * self.chances * self.means
        rates = np.outer(1 / self.means, start) - np.diag(1 / self.means)

        def excess_tail(time: float) -> float:
            return (start @ linalg.expm(rates * time)).sum() - (1 - probability)

        return float(optimize.brentq(excess_tail, 0, 1e3))


@dataclass(frozen=True)
class Autoregression:
    """AR(1) with a standard normal law in the steady state, from a `start` far from its mean."""

    factor: float
    start: float

    def __str__(self) -> str:
        return f"AR(1) with {self.factor} from {self.start:g}"

    def path(self, rng: np.random.Generator, length: int) -> Path:
        """Simulate `length` values."""
        scale = math.sqrt(1 - self.factor**2)
        noise = rng.standard_normal(length)
        return Path(signal.lfilter([scale], [1, -self.factor], noise, zi=[self.factor * self.start])[0])

    def exact(self, probability: float | None) -> float:
        """The quantile, or for None the mean, of the standard normal distribution."""
        return 0.0 if probability is None else float(special.ndtri(probability))
