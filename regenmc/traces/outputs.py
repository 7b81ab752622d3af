"""Several outputs from one reading of a log. Each output is estimated as it would be if it were the only reward."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from regenmc.cycles import Cycles
from regenmc.estimators.batches import Batches
from regenmc.estimators.correlations import correlations_by_batches, correlations_by_cycles
from regenmc.estimators.options import Options
from regenmc.results.run import Run
from regenmc.results.setup import functionals_for
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.further_rewards import is_output
from regenmc.summaries.outputs import OUTPUT_SUMS, OutputsFunctional
from regenmc.summaries.series import HeldSeries
from regenmc.traces.given_cycles import cycles_as_steps, run_of_cycles, totals_of_cycles
from regenmc.traces.regenerative import cycles_of_log, run_of_log_cycles
from regenmc.traces.series import run_of_series, series_of_log
from regentheory.chains import Array
from regentheory.readers import Log
from regentheory.typing import RewardLike


class OutputRuns(NamedTuple):
    """The run of each output, and a function that finds the correlations of their means."""

    runs: list[Run]
    correlations: Callable[[], Array]


def outputs_of_log(log: Log, given: Mapping[str, RewardLike | None], options: Options) -> OutputRuns:
    """Estimate each output. `given` holds all the rewards by their names in the table of steps."""
    outputs = [name for name in given if is_output(name)]
    if log.of_cycles:
        return _of_cycle_rows(log, given, outputs, options)
    if log.is_series or not options.uses_cycles:
        return _of_series(log, given, outputs, options)
    return _by_cycles(log, given, outputs, options)


def _by_cycles(
    log: Log, given: Mapping[str, RewardLike | None], outputs: Sequence[str], options: Options
) -> OutputRuns:
    """Add up all the rewards in one pass over the cycles, and then estimate those that are `outputs`."""
    cycles, further_states = cycles_of_log(log, given, options)
    functionals = functionals_for(options, cycles.bases, cycles.offsets, corrected=False, discrete=not log.timed)
    functional = OutputsFunctional.of(functionals.sums)
    summary = cycles.summary(functional, OUTPUT_SUMS)

    runs = []
    for output in outputs:
        own_cycles = cycles.of_output(output)
        own_cycles.known.append((functional.alone(output), OUTPUT_SUMS, functional.summary_of(output, summary)))
        runs.append(run_of_log_cycles(own_cycles, further_states, options))
    return OutputRuns(runs, partial(correlations_by_cycles, summary, functional))


def _of_series(
    log: Log, given: Mapping[str, RewardLike | None], outputs: Sequence[str], options: Options
) -> OutputRuns:
    """Estimate each of the `outputs` by a method that uses no cycles."""
    series, options, reason = series_of_log(log, given, options)
    runs = [run_of_series(series.of_reward(output), options, reason) for output in outputs]
    runs = [replace(run, reading=series.reading) for run in runs]
    names = list(series.rewards)
    return OutputRuns(runs, partial(correlations_by_batches, series, names, runs[0]._spec, runs[0]._setup.functionals))


def _of_cycle_rows(
    log: Log, given: Mapping[str, RewardLike | None], outputs: Sequence[str], options: Options
) -> OutputRuns:
    """Estimate each of the `outputs` from a table with a row for each cycle."""
    totals, lengths = totals_of_cycles(log, given)
    controls = {name: each for name, each in totals.items() if name not in outputs}
    runs = [run_of_cycles(Cycles(totals[output], lengths), options, controls) for output in outputs]
    runs = [replace(run, reading=log.account.reading()) for run in runs]

    names = list(totals)
    if options.uses_cycles:
        rows = Batches(lengths, np.array(list(totals.values())), np.zeros(len(names)), len(lengths), {}, "cycles")
        functional, summary = rows.as_cycles(names, OutputsFunctional)
        return OutputRuns(runs, partial(correlations_by_cycles, summary, functional))
    series = HeldSeries(cycles_as_steps(totals[REWARD], lengths, further=totals).block.steps, "rows")
    return OutputRuns(runs, partial(correlations_by_batches, series, names, runs[0]._spec, runs[0]._setup.functionals))
