"""The runs of the cells for control variates, and for one of several outputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import regenmc as mc
import regentheory as rt
from regenmc.checking.trial import Trial
from regenmc.running.length import Length
from validation.coverage.sources import OneByOne, Outcome, Sample


def exact_mean(chain: rt.Chain, reward: Any) -> float:
    """The long-run mean of a reward."""
    return float(rt.joint_clt(chain, reward, only="mean").mean)


@dataclass(frozen=True)
class Controlled:
    """Runs of a chain with controls, whose means are exact.

    If the runs are `blind`, the rules that consult the chain are left out, as they must be for a log or a step model.
    """

    chain: rt.Chain
    reward: Any
    controls: Sequence[Any]
    state: Any = None
    blind: bool = True

    def __call__(self, cycles: int, runs: int, seed: int) -> Outcome:
        controls = [(control, exact_mean(self.chain, control)) for control in self.controls]
        trial = Trial.of("standard", self.chain, self.reward, {"controls": controls, "state": self.state})
        if self.blind:
            setup = replace(trial.experiment.setup, diagnostic=None)
            trial = replace(trial, experiment=replace(trial.experiment, setup=setup))
        found = trial.run(Length(cycles), runs, seed, None, None, None)
        return Outcome(trial.exact(), found.intervals(), found.intervals(kind="student"), found.reliable, {})


def waits_by_service(load: float, runs: int = 1, **options: Any) -> OneByOne:
    """The mean wait in logs of an M/M/1 queue, with the service time and the gap between arrivals as controls."""

    def make(rng: np.random.Generator, customers: int) -> Sample:
        gaps = rng.exponential(1 / load, (runs, customers))
        services = rng.exponential(1, (runs, customers))
        # Lindley's recursion says that a wait is the height of a random walk above its lowest point so far.
        walk = np.cumsum(services - gaps, axis=1) - (services - gaps)
        waits = walk - np.minimum.accumulate(walk, axis=1)
        log = {"wait": waits.ravel(), "service": services.ravel(), "gap": gaps.ravel()}
        if runs > 1:
            log["run"] = np.repeat(np.arange(runs), customers)
        if "method" not in options:
            log["regenerates"] = log["wait"] == 0
        return Sample(mc.trace(log, "wait", controls={"service": 1, "gap": 1 / load}, **options))

    return OneByOne(load / (1 - load), make)


def last_output(chain: rt.Chain, rewards: Sequence[str]) -> OneByOne:
    """The last of several outputs that are simulated together."""
    outputs = {reward: reward for reward in rewards}

    def make(rng: np.random.Generator, cycles: int) -> Sample:
        return Sample(mc.simulate(chain, outputs=outputs, cycles=cycles, rng=rng, workers=1).outputs[rewards[-1]])

    return OneByOne(exact_mean(chain, rewards[-1]), make)
