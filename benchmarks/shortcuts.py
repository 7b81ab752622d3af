"""Each shortcut of the simulator, against the general route to the same result.

A shortcut is worth its code only if it is at least twice as fast on work that takes more than a second. The general
route is forced by changing the limit that selects the shortcut. The figures are ratios of CPU times on one worker.
"""

from collections.abc import Iterator
from unittest.mock import patch

import numpy as np

import regenmc as mc
import regentheory as rt
from benchmarks.simulation import Figure, Work, nanoseconds, ours

# For each shortcut, the limit that selects it, and a value that turns it off.
NO_STRIDES = ("regenmc.sampling.listed.strides.MOST_STRIDES", 0)
NO_COUNTS = ("regenmc.summaries.accumulator.LEAST_STEPS_PER_COUNT", np.inf)
NO_SHORT_RUNS = ("regenmc.running.chunks.MOST_SHORT_STEPS", 0)


def gain(work: Work, switch: tuple[str, float], repeats: int) -> list[float]:
    """Return the time of some work with a shortcut turned off, over its time with the shortcut."""

    def general() -> int:
        with patch(*switch):
            return work()

    times = nanoseconds({"shortcut": work, "general": general}, repeats)
    return list(times["general"] / times["shortcut"])


def dense_chain(size: int) -> rt.Chain:
    """Return a random chain that can move from any state to any other."""
    return rt.dtmc(np.random.default_rng(0).dirichlet(np.ones(size), size))


def short_runs(chain: rt.Chain, state: int, replications: int) -> Work:
    """Return semi-regenerative replications of three cycles, in which every state regenerates."""
    options = {"quantity": "sigma2", "method": "semi-regenerative", "using": "all", "rng": 1, "workers": 1}
    return lambda: mc.replicate(chain, state=state, cycles=3, replications=replications, **options).transitions.sum()


def compare(quick: bool) -> Iterator[Figure]:
    """Yield each figure, once for each repeat."""
    steps, replications, repeats = (3 * 10**7, 30_000, 3) if quick else (3 * 10**8, 500_000, 5)
    urn = rt.models.ehrenfest(15)

    standard = ours(urn, 7, steps)
    on_four_states = ours(urn, 7, steps, method="semi-regenerative", using=[6, 8, 9])
    yield "strides: the urn, standard", gain(standard, NO_STRIDES, repeats)
    yield "strides: the urn, semi-regenerative on 4 states", gain(on_four_states, NO_STRIDES, repeats)

    for size in (16, 100):
        on_all_states = ours(dense_chain(size), 0, steps, method="semi-regenerative", using="all")
        yield f"edge counts: {size} dense states", gain(on_all_states, NO_COUNTS, repeats)

    yield "short runs: the urn", gain(short_runs(urn, 7, replications), NO_SHORT_RUNS, repeats)
    yield "short runs: 16 dense states", gain(short_runs(dense_chain(16), 0, replications // 5), NO_SHORT_RUNS, repeats)
