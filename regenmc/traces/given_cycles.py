"""Estimates from cycles whose rewards and lengths are given, as two arrays or as a table."""

from dataclasses import replace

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
from regenmc.traces.series import run_of_series
from regentheory.chains import Array, RewardArrays
from regentheory.errors import InputError, option
from regentheory.readers import Log

# These options need to know what happens inside a cycle.
_NEED_A_PATH = ("state", "using", "target", "discount_rate", "discount_factor", "second_reward")


def cycles_as_steps(rewards: Array, lengths: Array, base: float = 0.0) -> HeldPaths:
    """Present cycles to the accumulators as a path in which each step is a whole cycle.

    A cycle's reward is an impulse on that step, which comes on top of the constant rate `base`.
    """
    count = len(lengths)
    one_lane = np.zeros(1, np.int64)
    earned = {REWARD: RewardArrays(np.full(count, base), rewards)}
    steps = Steps(np.full(count, RETURN_STATE), lengths, earned, {REWARD: np.zeros(count)})
    block = StepBlock(one_lane, np.array([[0, count]]), np.arange(count, dtype=np.int32), None, steps)
    return HeldPaths(block, Quotas.of(one_lane, np.array([count]), one_lane, 1, 1), index_limit=1)


def run_of_cycles(cycles: Cycles, options: Options) -> Run:
    """Estimate from given cycles. Options that need more than their sums are refused."""
    unusable = [name for name in _NEED_A_PATH if getattr(options, name) is not None]
    if options.own_method.states != 1:
        unusable.append("method")
    if unusable:
        raise InputError(f"{option(unusable[0])} needs the path inside the cycles, and these are only their sums.")
    if not cycles.lengths.sum() > 0:
        raise InputError("The cycles have no length at all. Give at least one that takes some time.")
    source = cycles_as_steps(cycles.rewards, cycles.lengths)
    if not options.uses_cycles:
        return run_of_series(HeldSeries(source.block.steps, "rows"), options)

    mean = float(cycles.rewards.sum() / cycles.lengths.sum())
    functionals = functionals_for(options, {REWARD: 0.0}, {REWARD: mean}, corrected=False, discrete=False)
    sample = CycleSample.of(cycles.rewards, cycles.lengths)
    warnings = tuple(check_independence(sample))
    setup = Setup(options, functionals, state=None, using=None, members=1, warnings=warnings, profile=sample.profile())
    return Run._of(setup, source, fixed_cycles=True)


def run_of_cycle_rows(log: Log, reward: object, options: Options) -> Run:
    """Estimate from a table with a row for each cycle."""
    if reward is not None:
        raise InputError(f"{log.name}: its cycles have their rewards already. Leave out {option('reward')}.")
    rewards = np.concatenate([rows.values["cycle_reward"][:-1] for rows in log])
    lengths = np.concatenate([rows.duration for rows in log if rows.duration is not None])
    return replace(run_of_cycles(Cycles(rewards, lengths), options), reading=log.account.reading())
