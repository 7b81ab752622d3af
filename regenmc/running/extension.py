"""Bring a run to a length and estimate from it, whether the run is new, saved or being extended by `Run.extend`."""

from copy import copy
from dataclasses import replace
from typing import Any

from regenmc.estimators.keywords import positive
from regenmc.results.run import Run
from regenmc.running.checkpoints.contents import leg_data, length_data
from regenmc.running.length import Length
from regenmc.running.long_run import LongRun
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.single_path import SinglePath, single_path_runs
from regenmc.running.stopping import run_for
from regenmc.sampling.streams import chunk_streams
from regenmc.typing import Progress, Scheduler
from regentheory.errors import InputError
from regentheory.output.provenance import with_options
from regentheory.output.results import Interrupted

#: The keywords that give a length, as a result's provenance records them.
_LENGTH_KEYWORDS = ("cycles", "time", "transitions", "precision", "finish_cycle")


def ignore_progress(share: float) -> None:
    """Stand in for `progress=` when it is not given."""


def run_of_cycles(long_run: LongRun, length: Length, progress: Progress) -> Run:
    """Bring a regenerative run to this total length, and return its estimate."""
    setup = long_run.experiment.setup
    try:
        with long_run.saving():
            notes = run_for(long_run, length, progress)
            lengths = [length, *(leg.length for leg in long_run.record.earlier)]
            fixed_cycles = all(each.cycles is not None for each in lengths)
            run = Run._of(replace(setup, notes=(*setup.notes, *notes)), long_run, fixed_cycles)
    except KeyboardInterrupt:
        raise Interrupted(_partial_run(long_run), long_run.record.seed) from None
    setup.options.note_undrawn(bool(run._runs.drawn[0]))
    return _completed(run, long_run)


def _partial_run(long_run: LongRun) -> Run | None:
    """Estimate from the chunks that were finished before Ctrl-C, or return None if that cannot be done at once."""
    if long_run.record.sums is None:
        return None
    setup = long_run.experiment.setup
    if setup.options.method == "all-permutations":
        # Drawing orders would take far longer than the run did. The semi-regenerative method has the same limit.
        if "semi-regenerative" in setup.options.own_quantity.refuses:
            return None
        setup = replace(setup, options=replace(setup.options, method="semi-regenerative"))
    return replace(_completed(Run._of(setup, long_run, fixed_cycles=False), long_run), partial=True)


def _completed(run: Run, long_run: LongRun) -> Run:
    """Add what repeats the run: its seed and, if it was extended, the lengths that it had before."""
    record = long_run.record
    history = {"earlier_lengths": [leg_data(leg) for leg in record.earlier]} if record.earlier else None
    return replace(run._naming_batch_means(), seed=record.seed, provenance=history, _extender=extended)


def run_of_single_path(
    experiment: Experiment, length: Length, seed: int, progress: Progress, least_steps: int = 0
) -> Run:
    """Follow one path for this length, and return its estimate. A run to a precision takes at least `least_steps`."""
    latest = None
    try:
        for run in single_path_runs(experiment, next(chunk_streams(seed)), length, progress, least_steps):
            latest = replace(run, seed=seed, _extender=extended)
    except KeyboardInterrupt:
        raise Interrupted(None if latest is None else replace(latest, partial=True), seed) from None
    assert latest is not None
    progress(1.0)
    return latest


def extended(
    run: Run, added: dict[str, Any], workers: int | None, scheduler: Scheduler | None, progress: Progress | None
) -> Run:
    """Do the work of `Run.extend`. `added` has its four keywords for the length."""
    more = Length.of(**added)
    source = run._source
    if not isinstance(source, SinglePath | LongRun):
        raise InputError(
            "One of several outputs by batch means cannot be extended. Simulate again with a longer length."
        )
    progress = progress or ignore_progress

    length: Length | None = None
    try:
        if isinstance(source, SinglePath):
            length = _total_of_single_path(source, more)
            steps_taken = run.transitions + (run.warm_up or 0)
            longer = run_of_single_path(source.experiment, length, source.streams.seed, progress, steps_taken)
        else:
            long_run = copy(source)
            if workers is not None or scheduler is not None:
                long_run.workers = workers
                long_run.scheduler = scheduler
            length = _total_of_cycles(long_run, more)
            longer = run_of_cycles(long_run, length, progress)
    except Interrupted as interruption:
        if isinstance(interruption.result, Run) and length is not None:
            interruption.result = _descended_from(run, interruption.result, length)
        raise
    return _descended_from(run, longer, length)


def _descended_from(original: Run, longer: Run, length: Length) -> Run:
    """Give the longer run the provenance of the original, with its new length."""
    record = with_options(original.provenance, **dict.fromkeys(_LENGTH_KEYWORDS) | length_data(length))
    if record is not None:
        record |= longer.provenance or {}
    return replace(longer, provenance=record, reading=original.reading)


def _total_of_cycles(long_run: LongRun, more: Length) -> Length:
    """Return the total length of a regenerative run, after so much more. A precision is a total already."""
    if more.cycles is not None:
        return Length(cycles=long_run.cycles + more.cycles)
    if more.horizon is None:
        return more
    if long_run.experiment.setup.options.weighs_cycles:
        raise InputError("Weighted cycles do not form one path. Extend this run by `cycles=` or `precision=`.")

    record = long_run.record
    old = None if record.length is None else record.length.horizon
    if old is None or old.by_steps != more.horizon.by_steps:
        covered = long_run.elapsed(more.horizon.by_steps)
    else:
        covered = old.limit if record.is_finished else old.limit - (record.remaining or 0)
    limit = positive("time", covered + more.horizon.limit)
    return Length(horizon=more.horizon._replace(limit=limit, finish=old is not None and old.finish))


def _total_of_single_path(path: SinglePath, more: Length) -> Length:
    """Return the total length of a path for batch means, which is walked again from its start."""
    if more.horizon is None:
        return more
    if path.horizon.by_steps != more.horizon.by_steps and not path.experiment.discrete:
        unit = "transitions" if path.horizon.by_steps else "time"
        raise InputError(f"This path for batch means was measured in {unit}. Extend it by `{unit}=` or `precision=`.")
    return Length(horizon=more.horizon._replace(limit=path.horizon.limit + more.horizon.limit))
