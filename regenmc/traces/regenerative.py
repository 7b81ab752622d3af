"""The regenerative method on a log: choose where cycles begin, sum the cycles, and test them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from regenmc.diagnostics.independence import check_further_states, check_independence, check_markov_property
from regenmc.diagnostics.start_up import check_cut_runs, check_left_out
from regenmc.diagnostics.warnings import ReliabilityWarning, Remark
from regenmc.estimators.options import Options
from regenmc.results.run import Run
from regenmc.results.setup import MOST_LISTED_MEMBERS, Setup, functionals_for
from regenmc.sampling.steps import RETURN_STATE
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.summary import RequiredSums, Summary
from regenmc.traces.census import Census
from regenmc.traces.flagged import check_cycles, check_question
from regenmc.traces.life_tests import censored_run, is_cut_short
from regenmc.traces.log_cycles import LogCycles
from regenmc.traces.return_states import choose_states, target_of
from regenmc.traces.rewards import TraceReward, reading_of
from regentheory.chains import Label
from regentheory.errors import InputError, counted, notify, option, quoted
from regentheory.readers import Log
from regentheory.typing import RewardLike


def run_by_cycles(log: Log, given: Mapping[str, RewardLike | None], options: Options) -> Run:
    """Estimate from the whole cycles of a log. `given` holds the rewards by their names in the table of steps."""
    cycles, further_states = cycles_of_log(log, given, options)
    return run_of_log_cycles(cycles, further_states, options)


def cycles_of_log(
    log: Log, given: Mapping[str, RewardLike | None], options: Options
) -> tuple[LogCycles, list[Label] | None]:
    """Choose where cycles begin, and read the rewards. Return the cycles, and any further regeneration states."""
    census, further_states = choose_states(log, options)
    if log.flagged:
        check_question(log, list(given.values()), options)
        check_cycles(census)
    _check_states(census)
    target = target_of(census, options.target)
    default = None if target is None else 1
    rewards = {name: TraceReward(census, reward, default) for name, reward in given.items()}
    if target is not None and given[REWARD] is None and "reward" in log.columns:
        notify(f"This adds up the reward column until the target. For the time itself, give {option('reward', 1)}.")

    indices = {census.state: RETURN_STATE} | {label: index for index, label in enumerate(further_states or (), 1)}
    return LogCycles(census, indices, rewards, target), further_states


def run_of_log_cycles(cycles: LogCycles, further_states: list[Label] | None, options: Options) -> Run:
    """Sum the cycles, test them, and estimate from them."""
    census = cycles.census
    log = cycles.log
    functionals = functionals_for(options, cycles.bases, cycles.offsets, corrected=False, discrete=not log.timed)
    using = _shown_states(census, further_states)
    setup = Setup(options, functionals, census.state, using, len(cycles.indices), restarted=census.closed)
    setup.spec()  # This refuses an estimator that does not apply, before the log is summed.
    # One pass makes the sums for the tests below and for the estimator. The excursions themselves wait until needed.
    required = RequiredSums.CYCLES | (setup.first_required() & ~RequiredSums.EXCURSIONS)
    summary = cycles.summary(functionals.sums, required)
    if log.flagged:
        setup = replace(setup, state=None, restarted=cycles.begins_in_target)

    warnings = (*_left_out_warnings(census, cycles, summary), *_independence_warnings(cycles, setup))
    notes = (_left_out_remark(census),) if any(census.left_out()) else ()
    setup = replace(setup, notes=notes, warnings=warnings, profile=cycles.sample.profile())
    run = Run._of(setup, cycles, fixed_cycles=False)
    run = replace(run, left_out=sum(census.left_out()), reading=reading_of(census, cycles.rewards.values()))
    if cycles.target is not None and not log.flagged and is_cut_short(census, cycles.target):
        return censored_run(run, census, cycles.rewards[REWARD], cycles.target)
    return run._naming_batch_means()


def _check_states(census: Census) -> None:
    """Point out states that suggest that the source was misread."""
    log = census.log
    is_bare_column = log.is_file and log.variables == [""] and census.paths == 1
    starts_with_lone_word = isinstance(census.start, str) and census.visits[census.start] == 1
    if is_bare_column and starts_with_lone_word and census.returns[0] > 1:
        notify(f"The first state, {quoted(census.start)}, never comes again. If it is a heading, rename it state.")
    if log.rows_are_vectors and len(census.visits) > 1 and max(census.visits.values()) == 1:
        raise InputError("No row of the array comes twice, so there is no cycle.")


def _shown_states(census: Census, further_states: list[Label] | None) -> tuple[Label, ...] | str | None:
    """Return the further regeneration states as the result shows them."""
    if further_states is None:
        return None
    count = len(further_states) + 1
    if census.complete and count == len(census.visits) and count > 2:
        return "all"
    return tuple(further_states) if count <= MOST_LISTED_MEMBERS else f"{count} states"


def _left_out_remark(census: Census) -> Remark:
    """Say how much of the log lies outside whole cycles."""
    log = census.log
    before, after = census.left_out()
    if log.customers is not None:
        unit = "customer" if log.customers.by_customer else "event"
        return Remark(
            f"Left out {counted(before + after, unit)} outside whole cycles. "
            "A last busy period counts only if its end is known."
        )
    first = "regeneration" if log.flagged else "visit to the return state"
    return Remark(f"Left out {counted(before, 'step')} before the first {first}, and {after} after the last.")


def _left_out_warnings(census: Census, cycles: LogCycles, summary: Summary) -> list[ReliabilityWarning]:
    """Warn if leaving out the steps outside whole cycles may bias the estimate."""
    before, after = census.left_out()
    warnings = list(check_left_out(before + after, int(summary.transitions[0]), int(summary.cycles[0]), census.paths))
    if after and not warnings:
        return list(check_cut_runs(cycles.sample, census.paths))
    return warnings


def _independence_warnings(cycles: LogCycles, setup: Setup) -> Iterator[ReliabilityWarning]:
    """Test that the cycles of a log are independent and alike, and that its regeneration states keep no memory."""
    if cycles.log.flagged:
        subject = "A flagged row" if cycles.log.customers is None else "An arrival to an empty system"
        remedy = 'Give `method="batch-means"`, and check that the system is in a steady state.'
        yield from check_independence(cycles.sample, subject, remedy)
        return
    yield from check_markov_property(next(iter(cycles.log)), cycles.indices)
    yield from check_independence(cycles.sample)
    if setup.using and RequiredSums.PAIRS in setup.first_required():
        standard = Options().spec("sigma2", "standard").estimate(cycles, setup.functionals)
        by_set = Options().spec("sigma2", "semi-regenerative").estimate(cycles, setup.functionals)
        yield from check_further_states(
            int(standard.cycles[0]),
            (standard.estimates[0], standard.standard_errors[0]),
            (by_set.estimates[0], by_set.standard_errors[0]),
        )
