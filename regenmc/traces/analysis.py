"""`trace`: the estimators of `simulate`, applied to a path that any simulator recorded."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, Unpack

from regenmc.cycles import Cycles
from regenmc.diagnostics.same_path import LogIdentity
from regenmc.diagnostics.thresholds import MIN_RUNS
from regenmc.diagnostics.warnings import Remark
from regenmc.estimators.given_rewards import OutputRewards, named_rewards
from regenmc.estimators.keywords import EstimatorOptions, with_estimator_options
from regenmc.estimators.options import Options
from regenmc.results.outputs import Outputs
from regenmc.results.run import RARE_RETURNS, Run
from regenmc.summaries.functionals import SECOND
from regenmc.summaries.further_rewards import CONTROL
from regenmc.traces.given_cycles import run_of_cycle_rows, run_of_cycles
from regenmc.traces.outputs import outputs_of_log
from regenmc.traces.questions import question_for
from regenmc.traces.regenerative import run_by_cycles
from regenmc.traces.series import run_by_batch_means
from regentheory.chains import Reward
from regentheory.errors import InputError, notify, option, quoted
from regentheory.output.provenance import with_provenance
from regentheory.readers import (
    Average,
    ColumnsLike,
    DateOrder,
    Log,
    RewardTable,
    Runs,
    TableOptions,
    TimeUnit,
    WhereLike,
    filters_given,
    names_file,
    roles_given,
)
from regentheory.typing import NumberLike, PathLike, RewardLike

# These options need to know the transition probabilities, or to choose how the path is drawn.
_NEED_A_MODEL = ("parameter", "reward_derivative", "importance", "level", "within", "steps", "blocks")
# A longer column than this is hardly a list of the results of runs.
_MOST_ROWS_TO_SUGGEST = 1_000
# Nor is a column in which one value comes again this often.
_MOST_CYCLES_PER_ROW = 0.2
_ADVICE_FOR_ARRAYS = (
    f"Each row was taken for a vector state. If the rows are runs, call trace with {option('runs', 'rows')}. "
    f"If they are times and states, give {option('columns', {'time': 1, 'state': 2})}."
)


@with_provenance
@with_estimator_options
def trace(
    source: object,
    reward: RewardLike | PathLike | None = None,
    *,
    outputs: Mapping[str, RewardLike | PathLike] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    columns: ColumnsLike | None = None,
    where: WhereLike | None = None,
    labels: Literal["text"] | None = None,
    time_unit: TimeUnit | None = None,
    date_order: DateOrder | None = None,
    time_zone: str | None = None,
    runs: Runs | None = None,
    average: Average | None = None,
    reward_sheet: str | int | None = None,
    estimator: str | None = None,
    warm_up: NumberLike | None = None,
    precision: NumberLike | None = None,
    **options: Unpack[EstimatorOptions],
) -> Run | Any:  # With `outputs`, this is an `Outputs`.
    """Estimate from a log of any simulator or machine. This is `regen trace`.

    The log is cut into cycles at its visits to the return state, and the estimators of `simulate` are applied to them.
    The run keeps its own copy of the rows, so it does not change if the source changes later.

    Parameters
    ----------
    source : path, sequence, dict, data frame or Cycles
        The log. It may be a file, a sequence of states, a table, or a list of paths or tables that are independent
        runs. A table has a row for one of the following:

        - each state visited, with the column `state`, and if wanted `time` (when the state was entered), `end`,
          `duration`, `reward` (its rate), `run`, and `regenerates` (true in the first row of each cycle);
        - each value of a series that has no state, which is analysed by batch means;
        - each customer, with `arrival` and `departure`, as in Ciw's records;
        - each event of a customer, if `columns` names the roles `customer` and `event`;
        - each cycle, with `cycle_reward` and `cycle_length`.
    reward : optional
        As for `simulate`, or a file of rewards, or an expression in the log's columns. The default is the column
        `reward`, or else the state. For customers, an expression in the columns is averaged over the customers, and an
        expression in ``x``, the number in the system, is averaged over time.
    outputs : dict, optional
        Several rewards by name, in place of `reward`. The log is read only once for all of them.
    encoding, separator, decimal, sheet, reward_sheet : optional
        How a file is written, if that cannot be told from the file.
    columns, where : optional
        Which column has which role, and which rows to keep.
    labels : {"text"}, optional
        Keep states as they are written.
    time_unit, date_order, time_zone : optional
        How dates are read, and what they are measured in.
    runs : {"rows", "columns"}, optional
        Says that each row, or each column, is a run.
    average : {"time", "rows"}, optional
        How a log with times is averaged: over time, which is the default, or with the same weight for each row.
    estimator : str, optional
        Your own estimator, as a formula in sums over the whole cycles, such as ``"sum(Y)/(sum(tau) + 1)"``. Or one of
        the names "ratio", "tin", "beale" and "jackknife".
    warm_up : float, optional
        For ``method="replications"``, the time to leave out at the start of each run, or the number of rows if the
        log has no times. By default it is chosen from the average across the runs.
    precision : float, optional
        For the same method, a half-width relative to the estimate. The result says how many more runs that needs.
    state : optional
        By default the most visited state, or for a hitting time or a discount the first. The other estimator
        options are those of `simulate`.

    Returns
    -------
    Run
        Its `reading` says how the source was read.
    Outputs
        With `outputs`: such a run for each of them, and their covariance.

    Examples
    --------
    >>> import regenmc as mc
    >>> mc.trace([0, 1, 0, 1, 2, 1, 0, 0], state=0).cycles
    3
    >>> customers = {"arrival": [0, 1, 5, 9], "start": [0, 4, 5, 9], "departure": [4, 5, 7, 10]}
    >>> mc.trace(customers, "start - arrival").estimate
    1.0
    """
    checked = Options.of({**options, "estimator": estimator, "warm_up": warm_up, "precision": precision})
    _refuse_options_of_models(checked)
    table = TableOptions(
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        sheet=sheet,
        columns=roles_given(columns),
        where=filters_given(where),
        labels=labels,
        time_unit=time_unit,
        date_order=date_order,
        time_zone=time_zone,
        runs=runs,
    )
    if isinstance(source, Cycles):
        if reward is not None or outputs is not None:
            unwanted = option("reward" if outputs is None else "outputs")
            raise InputError(f"Cycles have their rewards already. Leave out {unwanted}.")
        if average not in (None, "time"):
            raise InputError(f"The mean of cycles is their reward over their length. Leave out {option('average')}.")
        table.check_used()
        return run_of_cycles(source, checked)

    given: Any = reward if outputs is None else OutputRewards.of(outputs, reward, checked)
    rewards = {
        name: _with_file(_option_of(name, outputs is not None), each, source, table, reward_sheet)
        for name, each in named_rewards(given, checked).items()
    }
    if reward_sheet is not None and not table.shared:
        raise InputError(f"{option('reward_sheet')} is for a file of rewards, and there is none. Leave it out.")
    log = Log(source, _options_for_log(table), question_for(list(rewards.values()), checked, average))
    try:
        if outputs is None:
            results = [_run_of_log(log, rewards, checked)]
        else:
            results, correlations = outputs_of_log(log, rewards, checked)
    except InputError as error:
        if log.rows_are_vectors:
            raise InputError(f"{error} {_ADVICE_FOR_ARRAYS}") from None
        raise
    table.check_used()

    identity = LogIdentity.of(log, source, table)
    results = [_with_identity(_described(run, log, checked), identity) for run in results]
    if outputs is None:
        _notify_of_doubts(results[0])
        return results[0]
    by_name = dict(zip(outputs, results, strict=True))
    for name, run in by_name.items():
        _notify_of_doubts(run, f"For the output {quoted(name)}: ")
    return Outputs.of(by_name, correlations)


def _option_of(reward_name: str, has_outputs: bool) -> str:
    """Return the option by which the user gave one of the rewards."""
    if reward_name == SECOND:
        return "second_reward"
    if reward_name.startswith(CONTROL):
        return "controls"
    return "outputs" if has_outputs else "reward"


def _run_of_log(log: Log, rewards: Mapping[str, RewardLike | None], options: Options) -> Run:
    if log.of_cycles:
        return run_of_cycle_rows(log, rewards, options)
    if log.is_series or not options.uses_cycles:
        return run_by_batch_means(log, rewards, options)
    return run_by_cycles(log, rewards, options)


def _described(run: Run, log: Log, options: Options) -> Run:
    """Add what the result says about the log itself."""
    of_customers = log.customers is not None and log.customers.by_customer
    run = replace(run, average=log.average, _of_customers=of_customers)
    return run if log.of_cycles else _naming_replications(run, log, options)


def _notify_of_doubts(run: Run, introduction: str = "") -> None:
    for note in run.notes:
        if not isinstance(note, Remark):
            notify(introduction + note)


def _naming_replications(run: Run, log: Log, options: Options) -> Run:
    """Add a note that suggests the method of replications, if the estimate is not reliable and that method may suit."""
    applies = not options.own_quantity.needs_regenerations and options.target is None and options.estimator is None
    if run.reliable or not applies or options.own_method.uses_runs:
        return run
    method = option("method", "replications")
    runs = len(log.runs.names)
    if runs >= MIN_RUNS:
        advice = f"The log has {runs:,} runs. If they are independent, give {method}, which needs no cycles."
        return replace(run, notes=(*(note for note in run.notes if note is not RARE_RETURNS), advice))
    is_bare_column = log.runs.names == [None] and log.average is None and not log.flagged
    rows = run.transitions + (run.left_out or 0)
    looks_like_results = rows <= _MOST_ROWS_TO_SUGGEST and run.cycles <= _MOST_CYCLES_PER_ROW * rows
    if is_bare_column and looks_like_results and options.method is None and options.state is None:
        return replace(run, notes=(*run.notes, f"If each row is the result of one independent run, give {method}."))
    return run


def _refuse_options_of_models(options: Options) -> None:
    for name in _NEED_A_MODEL:
        if getattr(options, name) is not None:
            raise InputError(f"{option(name)} needs the model, which a trace does not tell. Use simulate.")
    if options.holding != "real" or options.two_paths:
        raise InputError(
            f"A trace is one path with its real holding times. Leave out {option('holding')} and {option('paths')}."
        )


def _options_for_log(table: TableOptions) -> TableOptions:
    """If the options are shared with a file of rewards, the role `reward` names a column there and not in the log."""
    if not (table.shared and "reward" in table.columns):
        return table
    return replace(table, columns={role: names for role, names in table.columns.items() if role != "reward"})


def _with_identity(run: Run, identity: LogIdentity) -> Run:
    """Record which log the run was read from, so that `difference` can recognise it on the other side."""
    return replace(run, _setup=replace(run._setup, log=identity), _runs=replace(run._runs, log=identity))


def _with_file(name: str, reward: Any, source: object, options: TableOptions, sheet: str | int | None) -> Any:
    """Return the reward. If it names a file, return a `RewardTable`, which is read once the states are known."""
    if isinstance(reward, Reward):
        if names_file("transition_reward", reward.transition):
            raise InputError("For a trace, give the transition reward as an expression in x and y, not as a file.")
        return replace(reward, rate=_with_file(name, reward.rate, source, options, sheet))
    return RewardTable.beside(source, reward, options, sheet) if names_file(name, reward) else reward
