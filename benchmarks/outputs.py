"""Five outputs from one path or one reading of a log, against one reward. The figures are ratios of CPU times."""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import regenmc as mc
import regentheory as rt
from benchmarks.simulation import Figure, nanoseconds
from benchmarks.step_models import tandem, walk

OF_A_NUMBER = ("x", "x == 0", "x**2", "x > 3", "min(x, 2)")
OF_A_VECTOR = ("sum(x)", "x[0]", "x[1]", "x[0] == 0", "sum(x) > 3")


def five_over_one(call: Callable[..., Any], rewards: tuple[str, ...], repeats: int) -> list[float]:
    """Return the time of a call with all the rewards as outputs, over its time with the first alone."""

    def with_keywords(**keywords: object) -> int:
        call(**keywords)
        return 1

    one = partial(with_keywords, reward=rewards[0])
    five = partial(with_keywords, outputs={reward: reward for reward in rewards})
    times = nanoseconds({"one": one, "five": five}, repeats)
    return list(times["five"] / times["one"])


def compare(quick: bool) -> Iterator[Figure]:
    """Yield each figure, once for each repeat."""
    cycles, rows, repeats = (10**6, 10**6, 3) if quick else (10**7, 3 * 10**6, 5)
    models = {
        "a listed CTMC, the M/M/5/14 queue": (rt.models.queue(), OF_A_NUMBER),
        "a listed DTMC, the urn of 15 balls": (rt.models.ehrenfest(15), OF_A_NUMBER),
        "a step model, two queues in tandem": (rt.StepModel(tandem, (0, 0), "ctmc"), OF_A_VECTOR),
        "a step model, a random walk": (rt.StepModel(walk, 0), OF_A_NUMBER),
    }
    for name, (model, rewards) in models.items():
        yield name, five_over_one(partial(mc.simulate, model, cycles=cycles, rng=1, workers=1), rewards, repeats)

    rng = np.random.default_rng(1)
    log = pd.DataFrame({"time": np.cumsum(rng.exponential(size=rows)), "state": rng.integers(0, 6, rows)})
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        file = Path(folder) / "log.csv"
        log.to_csv(file, index=False)
        yield "a log in a CSV file", five_over_one(partial(mc.trace, file), OF_A_NUMBER, repeats)
        by_batches = partial(mc.trace, file, method="batch-means")
        yield "the same, by batch means", five_over_one(by_batches, OF_A_NUMBER, repeats)
        yield "a log in a data frame", five_over_one(partial(mc.trace, log), OF_A_NUMBER, repeats)
