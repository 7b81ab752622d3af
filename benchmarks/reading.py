"""Reading a DRN file, against stormpy. A ratio is its CPU time over ours, so above 1 we are faster."""

import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from regentheory.readers import load

MOVES = 5  # out of each state


def write_drn(path: Path, size: int, distinct_rates: int) -> float:
    """A CTMC with a label and a reward, laid out as Storm exports one. Returns the sum of its rates."""
    rng = np.random.default_rng(1)
    rates = rng.choice(rng.uniform(0.001, 10, distinct_rates).round(9), (size, MOVES))
    targets = np.sort((np.arange(size)[:, None] + [-math.isqrt(size), -1, 1, 7, math.isqrt(size)]) % size, axis=1)
    with path.open("w", encoding="ascii") as file:
        file.write(
            f"@type: CTMC\n@parameters\n\n@reward_models\ncost \n@nr_states\n{size}\n@nr_choices\n{size}\n@model\n"
        )
        for state, (ends, values) in enumerate(zip(targets.tolist(), rates.tolist(), strict=True)):
            labels = " init" * (state == 0) + " up" * (state % 3 == 0)
            file.write(f"state {state} !{sum(values):.10g} [{state % 7}]{labels}\n\taction 0 [{state % 2}]\n")
            file.writelines(f"\t\t{end} : {value}\n" for end, value in zip(ends, values, strict=True))
    return float(rates.sum())


def timed(read: Callable[[str], Any], path: Path) -> tuple[float, Any]:
    start = time.process_time()
    model = read(str(path))
    return time.process_time() - start, model


def compare(quick: bool) -> list[tuple[str, list[float]]]:
    """A checker's models repeat a few rates; the second file, in which nearly all differ, is our worst case."""
    import stormpy

    size = 30_000 if quick else 600_000
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.drn"
        for name, distinct_rates in (("100 distinct rates", 100), ("random rates", 10 * MOVES * size)):
            total = write_drn(path, size, distinct_rates)
            ratios = []
            for _ in range(3):
                ours, chain = timed(load, path)
                theirs, model = timed(stormpy.build_model_from_drn, path)
                if len(chain.indices) != model.nr_transitions or not math.isclose(chain.weights.sum(), total):
                    raise RuntimeError("The chain read is not the one written.")
                ratios.append(theirs / ours)
            results.append((f"read a DRN file of {size:,} states, {name}, against stormpy", ratios))
    return results
