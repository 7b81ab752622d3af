"""Estimates from cycles whose rewards and lengths are given, as two arrays or as a table."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from regenmc.cycles import Cycles
from regenmc.diagnostics.cycle_sample import CycleSample
from regenmc.diagnostics.independence import check_independence
from regenmc.estimators.options import Options
from regenmc.results.run import Run
from regenmc.results.setup import Setup, functionals_for
from regenmc.sampling.listed.edges import finite_floats
from regenmc.sampling.steps import RETURN_STATE, StepBlock, Steps
from regenmc.summaries.functionals import REWARD, SECOND
from regenmc.summaries.held_paths import HeldPaths
from regenmc.summaries.series import HeldSeries
from regenmc.summaries.splitting import Quotas
from regenmc.traces.series import run_of_series
from regenmc.traces.state_functions import names_in
from regentheory.chains import Array, Expression, RewardArrays, given_array
from regentheory.errors import InputError, option, quoted
from regentheory.readers import Log, evaluate_as_written

# These options need to know what happens inside a cycle.
_NEED_A_PATH = ("state", "using", "target", "discount_rate", "discount_factor", "second_reward")
_NO_TOTALS: Mapping[str, Array] = MappingProxyType({})


def cycles_as_steps(
    rewards: Array, lengths: Array, base: float = 0.0, further: Mapping[str, Array] = _NO_TOTALS
) -> HeldPaths:
    """Present cycles to the accumulators as a path in which each step is a whole cycle.

    A cycle's reward is an impulse on that step, which comes on top of the constant rate `base`. `further` has
    the totals of any further rewards, by their names.
    """
    count = len(lengths)
    one_lane = np.zeros(1, np.int64)
    earned = {REWARD: RewardArrays(np.full(count, base), rewards)}
    no_rate = np.zeros(count)
    earned |= {name: RewardArrays(no_rate, totals) for name, totals in further.items()}
    steps = Steps(np.full(count, RETURN_STATE), lengths, earned, dict.fromkeys(earned, no_rate))
    block = StepBlock(one_lane, np.array([[0, count]]), np.arange(count, dtype=np.int32), None, steps)
    return HeldPaths(block, Quotas.of(one_lane, np.array([count]), one_lane, 1, 1), index_limit=1)


def run_of_cycles(cycles: Cycles, options: Options, controls: Mapping[str, Array] = _NO_TOTALS) -> Run:
    """Estimate from given cycles, and the totals of any `controls`. Options that need more than that are refused."""
    if options.controls and not controls:
        raise InputError(
            f"Cycles hold only one reward. For {option('controls')}, give a table with the columns cycle_reward and "
            "cycle_length, and a column for each control."
        )
    unusable = [name for name in _NEED_A_PATH if getattr(options, name) is not None]
    if options.own_method.states != 1:
        unusable.append("method")
    if unusable:
        raise InputError(f"{option(unusable[0])} needs the path inside the cycles, and these are only their sums.")
    if not cycles.lengths.sum() > 0:
        raise InputError("The cycles have no length at all. Give at least one that takes some time.")
    source = cycles_as_steps(cycles.rewards, cycles.lengths, further=controls)
    if not options.uses_cycles:
        return run_of_series(HeldSeries(source.block.steps, "rows"), options)

    total_length = cycles.lengths.sum()
    means = {name: float(totals.sum() / total_length) for name, totals in {REWARD: cycles.rewards, **controls}.items()}
    functionals = functionals_for(options, dict.fromkeys(means, 0.0), means, corrected=False, discrete=False)
    sample = CycleSample.of(cycles.rewards, cycles.lengths)
    warnings = tuple(check_independence(sample))
    setup = Setup(options, functionals, state=None, using=None, members=1, warnings=warnings, profile=sample.profile())
    return Run._of(setup, source, fixed_cycles=True)


def run_of_cycle_rows(log: Log, given: Mapping[str, object], options: Options) -> Run:
    """Estimate from a table with a row for each cycle."""
    totals, lengths = totals_of_cycles(log, given)
    cycles = Cycles(totals.pop(REWARD), lengths)
    return replace(run_of_cycles(cycles, options, totals), reading=log.account.reading())


def totals_of_cycles(log: Log, given: Mapping[str, object]) -> tuple[dict[str, Array], Array]:
    """Return what each reward earns in each cycle of a table, and the lengths of the cycles."""
    lengths = np.concatenate([rows.duration for rows in log if rows.duration is not None])
    # The last row of a chunk only marks the end of its last cycle.
    names = [name for name in next(iter(log)).values if name in ("cycle_reward", *log.columns)]
    columns = {name: np.concatenate([rows.values[name][:-1] for rows in log]) for name in names}
    return {
        name: _totals(log, reward, columns, len(lengths)) for name, reward in given.items() if name != SECOND
    }, lengths


def _totals(log: Log, reward: object, columns: Mapping[str, Array], count: int) -> Array:
    """Evaluate one reward, which must be a column of the table or an expression in its columns."""
    text = "cycle_reward" if reward is None else reward
    if isinstance(text, str) and text.strip() in columns:
        return columns[text.strip()]
    if reward is None:
        raise InputError(f"{log.name}: no column is headed cycle_reward. Name the column with {option('reward')}.")
    names = names_in(text)
    if not isinstance(text, str) or not names or not names <= set(columns):
        raise InputError(
            f"{log.name}: its cycles have their rewards already, so {quoted(reward)} cannot be used. A reward may only "
            "name the columns that hold a total for each cycle."
        )
    values = evaluate_as_written(Expression(text), columns, count)
    return finite_floats(given_array(values, lambda row: f"The value of {quoted(text)}"), "A reward")
