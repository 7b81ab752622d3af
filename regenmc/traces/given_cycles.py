"""Estimates from cycles that are given as two arrays."""

import numpy as np

from regenmc.cycles import Cycles
from regenmc.diagnostics.cycle_sample import CycleSample
from regenmc.diagnostics.independence import check_independence
from regenmc.estimators.options import Options
from regenmc.results.run import Run
from regenmc.results.setup import Setup, functionals_for
from regenmc.sampling.steps import RETURN_STATE, StepBlock, Steps
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.held_paths import HeldPaths
from regenmc.summaries.series import HeldSeries
from regenmc.summaries.splitting import Quotas
from regenmc.traces.batches import run_of_series
from regentheory.chains import Array, RewardArrays
from regentheory.errors import InputError, option

_NEED_A_PATH = ("state", "using", "target", "discount_rate", "discount_factor", "second_reward")


def cycles_as_steps(rewards: Array, lengths: Array, base: float = 0.0) -> HeldPaths:
    """Each cycle is taken for one step, whose reward is an impulse on top of the rate `base`."""
    count = len(lengths)
    one_lane = np.zeros(1, np.int64)
    earned = {REWARD: RewardArrays(np.full(count, base), rewards)}
    steps = Steps(np.full(count, RETURN_STATE), lengths, earned, {REWARD: np.zeros(count)})
    block = StepBlock(one_lane, np.array([[0, count]]), np.arange(count, dtype=np.int32), None, steps)
    return HeldPaths(block, Quotas.of(one_lane, np.array([count]), one_lane, 1, 1), index_limit=1)


def run_of_cycles(cycles: Cycles, options: Options) -> Run:
    """Refuse what needs more than the cycles, and estimate."""
    unusable = [name for name in _NEED_A_PATH if getattr(options, name) is not None]
    for name in unusable + (["method"] if options.own_method.states != 1 else []):
        raise InputError(f"{option(name)} needs the path inside the cycles, and these are only their sums.")
    if not cycles.lengths.sum() > 0:
        raise InputError("The cycles have no length at all. Give at least one that takes some time.")
    source = cycles_as_steps(cycles.rewards, cycles.lengths)
    rate = float(cycles.rewards.sum() / cycles.lengths.sum())
    if not options.uses_cycles:
        return run_of_series(HeldSeries(source.block.steps, "rows"), options)
    functionals = functionals_for(options, {REWARD: 0.0}, {REWARD: rate}, corrected=False, discrete=False)
    sample = CycleSample.of(cycles.rewards, cycles.lengths)
    warnings = tuple(check_independence(sample))
    return Run._of(
        Setup(options, functionals, state=None, using=None, members=1, warnings=warnings, profile=sample.profile()),
        source,
        fixed_cycles=True,
    )
