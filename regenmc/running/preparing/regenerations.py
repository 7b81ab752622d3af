"""Test a step model's `regenerates` condition, by simulating some cycles and testing them for independence.

Whether the path starts afresh where the condition holds is a property of the model, and not of one run. So the test
has paths of its own, from fixed seeds. It serves every quantity and method, gives the same verdict on any number of
workers, and has as much power for a short run or a replication as for a long one.
"""

import math
from collections.abc import Iterator

import numpy as np

from regenmc.diagnostics import thresholds
from regenmc.diagnostics.cycle_sample import CycleSample
from regenmc.diagnostics.independence import check_correlation
from regenmc.diagnostics.warnings import ReliabilityWarning
from regenmc.running.preparing.pilot import PILOT_SEED, pilot_blocks
from regenmc.sampling.steps import RETURN_STATE, PathSource
from regenmc.sampling.streams import LANES
from regentheory.chains import Array

# The test simulates at most this many cycles, which bounds its memory.
MOST_CYCLES = 2**17
# It also takes at most this many chunks' worth of steps, which bounds its time.
MOST_CHUNKS = 16

_SUBJECT = "A state in which `regenerates` is true"
_REMEDY = (
    "Make the condition true only where the path forgets its past, or estimate a mean or a quantile with "
    '`method="batch-means"`. A longer run will not help.'
)


def steps_for_test(source: PathSource, cycle_steps: float, run_steps: float) -> int:
    """How many steps the test takes for a run of `run_steps`. A longer run gets a longer test, up to a limit.

    The result is a power of 2, so that runs of similar lengths can share one test.
    """
    least = min(thresholds.REGENERATION_TEST_CYCLES * cycle_steps, source.chunk_steps)
    most = min(MOST_CYCLES * cycle_steps, MOST_CHUNKS * source.chunk_steps)
    steps = min(max(least, thresholds.REGENERATION_TEST_SHARE * run_steps), most)
    return 2 ** math.ceil(math.log2(steps))


def check_regenerations(source: PathSource, steps: int) -> ReliabilityWarning | None:
    """Warn if the cycles are correlated on two independent sets of paths, each of about `steps` steps.

    With fixed seeds, a false alarm would return in every run of the model. The second set makes that very unlikely.
    """
    warning = None
    for seed in (PILOT_SEED + 1, PILOT_SEED + 2):
        samples = _cycle_samples(source, steps, seed)
        found = [warning for sample in samples for warning in check_correlation(sample, _SUBJECT, _REMEDY)]
        if not found:
            return None
        warning = max(found, key=lambda warning: warning.permanent)
    return warning


def _cycle_samples(source: PathSource, most_steps: int, seed: int) -> Iterator[CycleSample]:
    """Simulate some cycles, and yield a sample for each reward and for the hits of any target.

    The lanes are laid end to end. Each step has a row of values: its time first, and then each reward.
    """
    finished: list[list[Array]] = [[] for _ in range(LANES)]
    unfinished: list[Array | float] = [0.0] * LANES
    for steps, rows_by_lane in pilot_blocks(source, most_steps, seed):
        columns = [steps.duration, *(steps.relative_reward(name) for name in steps.rewards)]
        if steps.hits is not None:
            columns.append(steps.hits)
        values = np.column_stack(columns)

        for lane, rows in enumerate(rows_by_lane):
            ends_cycle = steps.destinations[rows] == RETURN_STATE
            # A row of zeros is appended, so that the last total always belongs to the cycle that is still open.
            lane_values = np.vstack([values[rows], np.zeros(len(columns))])
            totals = np.add.reduceat(lane_values, np.append(0, np.flatnonzero(ends_cycle) + 1))
            totals[0] += unfinished[lane]
            finished[lane].append(totals[:-1])
            unfinished[lane] = totals[-1]

    lengths, *rewards = np.concatenate([totals for lane in finished for totals in lane]).T
    for reward in rewards:
        yield CycleSample.of(reward, lengths)
