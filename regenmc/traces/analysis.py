"""`trace`: the estimators, on a path from any simulator."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np

from regenmc.cycles import Cycles
from regenmc.diagnostics.independence import check_further_states, check_independence, check_markov_property
from regenmc.diagnostics.same_path import LogIdentity
from regenmc.diagnostics.start_up import check_cut_runs, check_left_out
from regenmc.diagnostics.warnings import ReliabilityWarning
from regenmc.estimators.keywords import EstimatorOptions, with_estimator_options
from regenmc.estimators.options import Options
from regenmc.results.run import UNUSED_STATES, Run
from regenmc.results.setup import MOST_LISTED_MEMBERS, Setup, functionals_for
from regenmc.sampling.steps import RETURN_STATE
from regenmc.summaries.functionals import REWARD, SECOND
from regenmc.summaries.summary import RequiredSums
from regenmc.traces.batches import BY_BATCH_MEANS
from regenmc.traces.census import Census, take_census
from regenmc.traces.flagged import check_cycles, check_question, left_out_note, run_of_cycle_rows
from regenmc.traces.given_cycles import run_of_cycles
from regenmc.traces.life_tests import censored_run, is_cut_short
from regenmc.traces.log_cycles import LogCycles
from regenmc.traces.questions import question_for
from regenmc.traces.series import run_of_log_series
from regenmc.traces.state_functions import ByLabel, TraceReward, members_seen, unseen, uses_columns
from regentheory.chains import Array, Label, Reward, as_label, parse_label, show_label
from regentheory.errors import InputError, listing, notify, option, quoted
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
from regentheory.typing import PathLike, RewardLike, StateSet

_NEED_A_MODEL = ("parameter", "reward_derivative", "importance", "steps", "blocks")
_OTHER_ARRAYS = (
    f"Each row was taken for a vector state. If the rows are runs, call trace with {option('runs', 'rows')}; "
    f"if they are times and states, with {option('columns', {'time': 1, 'state': 2})}."
)


@with_estimator_options
def trace(
    source: object,
    reward: RewardLike | PathLike | None = None,
    *,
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
    **options: Unpack[EstimatorOptions],
) -> Run:
    """Estimate from a log of any simulator or machine. This is `regen trace`.

    The log is cut into cycles at its visits to the return state, and goes to the estimators of `simulate`.

    Parameters
    ----------
    source : path, sequence, dict, data frame or Cycles
        A file, a sequence of states, a list of paths, or a table with the column `state`, and if wanted `time` (when
        the state was entered), `end`, `duration`, `reward` (its rate) and `run` (independent paths).
        A column `regenerates` is true in each cycle's first row. Or the table has a row for each customer, with
        `arrival` and `departure`, as Ciw's records do; or one for each cycle, with `cycle_reward` and `cycle_length`.
        A `reward` alone, or real numbers that do not come again, are a bare series, which gets batch means.
    reward : optional
        As for `simulate`, or a file of rewards. By default the column `reward`, or else the state. For customers, an
        expression in the columns is averaged over them, and one in ``x``, the number in the system, over time.
    encoding, separator, decimal, sheet, reward_sheet : optional
        How a file is written, where that cannot be told from it.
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
    state : optional
        By default the most visited state, or for a hitting time or a discount the first. The other estimator
        options are those of `simulate`.

    Returns
    -------
    Run
        Its `reading` says how the source was read.

    Examples
    --------
    >>> import regenmc as mc
    >>> mc.trace([0, 1, 0, 1, 2, 1, 0, 0], state=0).cycles
    3
    >>> customers = {"arrival": [0, 1, 5, 9], "start": [0, 4, 5, 9], "departure": [4, 5, 7, 10]}
    >>> mc.trace(customers, "start - arrival").estimate
    1.0
    """
    chosen = Options.of(options)
    for name in _NEED_A_MODEL:
        if getattr(chosen, name) is not None:
            raise InputError(f"{option(name)} needs the model, which a trace does not tell. Use simulate.")
    if chosen.holding != "real" or chosen.two_paths:
        raise InputError(
            f"A trace is one path with its real holding times; leave out {option('holding')} and {option('paths')}."
        )
    table = TableOptions(
        encoding, separator, decimal, sheet, roles_given(columns), filters_given(where), labels, time_unit,
        date_order, time_zone, runs,
    )  # fmt: skip
    if isinstance(source, Cycles):
        if reward is not None:
            raise InputError("Cycles have their rewards already; leave out `reward=`.")
        if average not in (None, "time"):
            raise InputError(
                f"The mean of cycles is their total reward over their length. Leave out {option('average')}."
            )
        table.check_used()
        return run_of_cycles(source, chosen)
    given = {"reward": reward} | ({} if chosen.second_reward is None else {"second_reward": chosen.second_reward})
    rewards = [_with_file(name, value, source, table, reward_sheet) for name, value in given.items()]
    if reward_sheet is not None and not table.shared:
        raise InputError(f"{option('reward_sheet')} is for a file of rewards, and there is none. Leave it out.")
    own = table
    if table.shared and "reward" in table.columns:  # the role is that of the file of rewards
        own = replace(table, columns={role: names for role, names in table.columns.items() if role != "reward"})
    log = Log(source, own, question_for(rewards, chosen, average))
    try:
        run = replace(_analysed(log, rewards, chosen), average=log.average)
    except InputError as error:
        if log.rows_are_vectors:
            raise InputError(f"{error} {_OTHER_ARRAYS}") from None
        raise
    table.check_used()
    for warning in run.notes:
        if not warning.startswith(("Left out", BY_BATCH_MEANS, "This is a quantile")) and warning != UNUSED_STATES:
            notify(warning)
    return _with_identity(run, LogIdentity.of(log, source, table))


def _with_identity(run: Run, identity: LogIdentity) -> Run:
    """Record which log the run was read from, so that `difference` can recognise it on the other side."""
    return replace(run, _setup=replace(run._setup, log=identity), _runs=replace(run._runs, log=identity))


def _with_file(name: str, reward: Any, source: object, options: TableOptions, sheet: str | int | None) -> Any:
    """The reward, with a part that names a file made ready to be read."""
    if isinstance(reward, Reward):
        if names_file("transition_reward", reward.transition):
            raise InputError("For a trace, give the transition reward as an expression in x and y, not as a file.")
        return replace(reward, rate=_with_file(name, reward.rate, source, options, sheet))
    return RewardTable.beside(source, reward, options, sheet) if names_file(name, reward) else reward


def _analysed(log: Log, given: list[RewardLike | None], options: Options) -> Run:
    census, others = _regeneration_states(log, options)
    if log.of_cycles:
        return run_of_cycle_rows(log, given, options)
    if log.is_series or not options.uses_cycles:
        return run_of_log_series(census, given[0], options)
    if log.flagged:
        check_question(log, given, options)
        check_cycles(census)
    if log.is_file and _looks_like_a_heading(census):
        notify(f"The first state, {quoted(census.start)}, never comes again. If it is a heading, rename it state.")
    if log.rows_are_vectors and max(census.visits.values()) == 1 < len(census.visits):
        raise InputError("No row of the array comes twice, so there is no cycle.")
    target = _target(census, options.target)
    defaults = (None if target is None else 1, None)
    parts = zip((REWARD, SECOND), given, defaults, strict=False)
    rewards = {name: TraceReward(census, reward, default) for name, reward, default in parts}
    if target is not None and given[0] is None and "reward" in log.columns:
        notify(f"This adds up the reward column until the target. For the time itself, give {option('reward', 1)}.")
    states = census.states()
    reading = log.account.reading(
        "timed" if log.timed else "in steps", states if census.complete and log.has_states else None
    )
    reading = replace(reading, rewards=tuple(part.reading for part in rewards.values() if part.reading))

    indices = {census.state: RETURN_STATE} | {label: index for index, label in enumerate(others or (), 1)}
    paths = LogCycles(census, indices, rewards, target)
    functionals = functionals_for(options, paths.bases, paths.offsets, False, not log.timed)
    setup = Setup(options, functionals, census.state, _shown(census, others), len(indices), restarted=census.closed)
    setup.spec()
    summary = paths.summary(functionals.sums, RequiredSums.CYCLES | setup.first_required() & ~RequiredSums.EXCURSIONS)
    if log.flagged:
        setup = replace(setup, state=None, restarted=paths.begins_in_target)
    before, after = census.left_out()
    counts = before + after, int(summary.transitions[0]), int(summary.cycles[0]), census.paths
    warnings = tuple(check_left_out(*counts))
    if after and not warnings:
        warnings = tuple(check_cut_runs(paths.sample, census.paths))
    warnings += tuple(_cycle_warnings(paths, setup))
    note = f"Left out {before} step(s) before the first visit to the return state, and {after} after the last."
    note = left_out_note(log, before, after) if log.flagged else note
    run = Run._of(
        replace(setup, notes=(note,), warnings=warnings, profile=paths.sample.profile()), paths, fixed_cycles=False
    )
    run = replace(run, left_out=before + after, reading=reading)._naming_batch_means()
    if target is not None and not log.flagged and is_cut_short(census, target):
        return censored_run(run, census, rewards[REWARD], target)
    return run


def _regeneration_states(log: Log, options: Options) -> tuple[Census, list[Label] | None]:
    """The census for the return state, and the further states. A wrong first guess costs one more pass."""
    state = options.state
    using = options.using
    method = options.method
    from_start = options.target is not None or options.discount is not None
    guess = parse_label(state) if isinstance(state, str) else as_label(state)
    census = take_census(log, guess, from_start)
    if log.flagged or log.is_series or not options.uses_cycles:
        return census, None
    states = census.states()
    likely = census.by_visits()
    if using is None and method in ("semi-regenerative", "all-permutations"):
        using = "all"
    members = None if using is None else [states[k] for k in np.flatnonzero(_members(census, using))]
    if state is not None or from_start:
        state = census.start if state is None else states[states.index(state)]
    elif members is not None and len(members) > 1:
        state = max(members, key=census.visits.__getitem__)
    else:
        state = next((label for label in likely if [label] != members), likely[0])
    if members is None and method == "permuted":
        members = [label for label in likely if label != state][:1]
    if state != census.state:
        census = take_census(log, state)
    return census, None if members is None else [label for label in members if label != state]


def _looks_like_a_heading(census: Census) -> bool:
    is_bare = census.log.variables == [""] and census.paths == 1
    return is_bare and isinstance(census.start, str) and census.visits[census.start] == 1 < census.returns[0]


def _members(census: Census, members: StateSet) -> Array:
    states = census.states()
    mask = members_seen(states, members, quiet=not census.complete)
    if census.complete and not mask.any():
        raise InputError(
            f"The set {quoted(members)} holds none of the trace's states: {states.show(range(len(states)))}. "
            "Name states that it visits, or record a longer trace."
        )
    if census.complete and (missing := unseen(states, members)):
        notify(f"The trace never visits {listing(quoted(show_label(as_label(label))) for label in missing)}.")
    return mask


def _target(census: Census, target: StateSet | None) -> ByLabel | None:
    if target is None:
        return None
    if uses_columns(census, target):
        return ByLabel(census, target, is_set=True)
    states = census.states()
    mask = _members(census, target)
    if census.log.flagged:
        return ByLabel(census, target, is_set=True)
    if mask[states.index(census.state)]:
        raise InputError(f"The start, state {show_label(census.state)}, is in the target. Name another with `state=`.")
    if census.paths > 1 and set(census.end) <= {
        states[k] for k in np.flatnonzero(mask)
    }:  # the simulator stops at the target
        census.close()
    return ByLabel(census, target, is_set=True)


def _shown(census: Census, others: list[Label] | None) -> tuple[Label, ...] | str | None:
    if others is None:
        return None
    if census.complete and len(others) + 1 == len(census.visits) > 2:
        return "all"
    return tuple(others) if len(others) < MOST_LISTED_MEMBERS else f"{len(others) + 1} states"


def _cycle_warnings(paths: LogCycles, setup: Setup) -> Iterator[ReliabilityWarning]:
    """Test that the cycles of a log are independent and alike, and that its regeneration states keep no memory."""
    if paths.log.flagged:
        subject = "A flagged row" if paths.log.customers is None else "An arrival to an empty system"
        remedy = 'Give `method="batch-means"`, and check that the system is in a steady state.'
        yield from check_independence(paths.sample, subject, remedy)
        return
    yield from check_markov_property(paths.first_rows, paths.indices)
    yield from check_independence(paths.sample)
    if setup.using and RequiredSums.PAIRS in setup.first_required():
        standard = Options().spec("sigma2", "standard").estimate(paths, setup.functionals)
        by_set = Options().spec("sigma2", "semi-regenerative").estimate(paths, setup.functionals)
        yield from check_further_states(
            int(standard.cycles[0]),
            (standard.estimates[0], standard.standard_errors[0]),
            (by_set.estimates[0], by_set.standard_errors[0]),
        )
