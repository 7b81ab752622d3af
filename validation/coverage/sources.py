"""Ways to make the runs of a cell: by replicating a model, or one by one from logs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

import regenmc as mc
from regenmc.checking.trial import Trial
from regenmc.running.length import Length
from regentheory.errors import silenced
from validation.coverage import peers

# ArviZ sees only this many runs of a cell, because it takes a millisecond or more for each.
ARVIZ_RUNS = 200
# The peers need each path as a whole, so they see at most this many steps in a cell.
MOST_PEER_STEPS = 4e6
# They are left out if fewer runs than this fit in those steps.
LEAST_PEER_RUNS = 200


class Outcome(NamedTuple):
    """The true value and, for each run, its intervals as rows and whether it was reliable. NaN is for no interval.

    `peers` has the intervals of other tools by name, for the first runs or for all.
    """

    exact: float
    corrected: np.ndarray
    student: np.ndarray
    reliable: np.ndarray
    peers: dict[str, np.ndarray]


@dataclass(frozen=True)
class Replicated:
    """Runs of a model, with the options of `regenmc.replicate`."""

    model: Any
    reward: Any = None
    options: dict[str, Any] = field(default_factory=dict)

    def __call__(self, cycles: int, runs: int, seed: int) -> Outcome:
        trial = Trial.of(self.options.get("method", "standard"), self.model, self.reward, self.options)
        found = trial.run(Length(cycles), runs, seed, None, None, None)
        quantity = trial.spec.quantity.name
        others = {}
        affordable = int(min(runs, MOST_PEER_STEPS / found.transitions.mean()))

        def on_paths(interval: Callable[[mc.Path], peers.Interval], count: int) -> np.ndarray:
            """A peer's intervals on the first `count` of the same paths."""
            options = {"state": found.state, "quantity": quantity}
            peer = Trial.of(lambda path: (0, interval(path)), self.model, self.reward, options)
            return peer.run(Length(cycles), count, seed, None, None, None).intervals()

        with_peers = affordable >= min(runs, LEAST_PEER_RUNS) and "holding" not in self.options
        if quantity in ("mean", "sigma2") and with_peers:
            others["batch means"] = on_paths(
                lambda path: peers.batch_means(path.rewards, path.times, quantity), affordable
            )
        if quantity == "mean" and with_peers:
            count = min(affordable, ARVIZ_RUNS)
            others["ArviZ"] = on_paths(lambda path: peers.arviz_interval(path.rewards, path.times), count)
        return Outcome(trial.exact(), found.intervals(), found.intervals(kind="student"), found.reliable, others)


class Sample(NamedTuple):
    """One run's estimate and, if the peers apply, the reward and the time of each of its steps."""

    estimate: mc.Estimate
    path: tuple[np.ndarray, np.ndarray] | None = None


@dataclass(frozen=True)
class OneByOne:
    """Runs that are made one at a time by `make(rng, length)`, and estimate the value `exact`."""

    exact: float
    make: Callable[[np.random.Generator, int], Sample]

    def __call__(self, length: int, runs: int, seed: int) -> Outcome:
        rng = np.random.default_rng(seed)
        corrected = np.full((runs, 2), np.nan)
        student = np.full((runs, 2), np.nan)
        reliable = np.zeros(runs, bool)
        others: dict[str, list[peers.Interval]] = {}
        for run in range(runs):
            with silenced():
                estimate, path = self.make(rng, length)
            if estimate.interval() is not None:
                corrected[run] = estimate.interval(kind="corrected")
                student[run] = estimate.interval(kind="student")
            reliable[run] = estimate.reliable
            if path is not None:
                others.setdefault("batch means", []).append(peers.batch_means(*path))
            if path is not None and run < ARVIZ_RUNS:
                others.setdefault("ArviZ", []).append(peers.arviz_interval(*path))
        peer_intervals = {name: np.array(intervals) for name, intervals in others.items()}
        return Outcome(self.exact, corrected, student, reliable, peer_intervals)


def stopped(model: Any, reward: Any = None, **options: Any) -> Callable[[int, int, int], Outcome]:
    """Runs that stop when they reach a precision. The length is that precision, in thousandths."""

    def make(rng: np.random.Generator, thousandths: int) -> Sample:
        return Sample(mc.simulate(model, reward, precision=thousandths / 1000, rng=rng, workers=1, **options))

    def outcome(thousandths: int, runs: int, seed: int) -> Outcome:
        exact = Trial.of("standard", model, reward, options).exact()
        return OneByOne(exact, make)(thousandths, runs, seed)

    return outcome
