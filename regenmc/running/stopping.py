"""The stopping rules of a long run: a number of cycles, a time limit, or a relative precision.

Each rule looks only at finished chunks, in their order, so the result does not depend on the number of workers. All
that a rule remembers is in the run's record, so a run that is continued from a checkpoint gives the same result too.
"""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from regenmc.estimators.intervals import RunEstimates
from regenmc.running.chunks import RunSegment
from regenmc.running.clock import TimeLimit
from regenmc.running.lead_in import lead_ins
from regenmc.running.length import Length
from regenmc.running.long_run import LongRun
from regenmc.running.record import EqualChunks
from regenmc.running.workers import Stop, Workers, workers_for
from regenmc.sampling.streams import LANES
from regenmc.typing import Progress
from regentheory.errors import InputError

#: A run to a precision begins with at least this many cycles.
FIRST_STAGE_CYCLES = 200
#: A stage of fewer steps than this is not worth the cost of starting it.
LEAST_STAGE_STEPS = 2**16
#: One stage makes a run at most this many times as long.
MOST_GROWTH = 8
#: A run whose interval is narrow enough, but not reliable, grows by this factor before it is judged again.
GROWTH_IF_UNRELIABLE = 3
#: A run that has no standard error is given up after this many chunks, unless the diagnostics expect one to appear.
MOST_CHUNKS_WITHOUT_VARIATION = 32
#: A precision that needs more chunks than this is refused.
MOST_CHUNKS_TO_PRECISION = 250_000
#: A run whose interval stays unreliable is given up once it has this many chunks,
MOST_CHUNKS_IF_UNRELIABLE = 1_000
#: and once it is also this many times as long as when it first reached the precision.
MOST_TIMES_LONGER = 16
#: Each stage aims this many times beyond the length that seems to be needed, to make a further stage unlikely.
OVERSHOOT = 1.1

GAVE_UP = "The run went on long after its precision was reached, and was ended with its interval still in doubt."


def run_for(run: LongRun, length: Length, progress: Progress) -> tuple[str, ...]:
    """Bring a run to this total length, and return any notes on how it ended.

    If Ctrl-C interrupts the work, the chunks that were finished stay in the run's record.
    """
    experiment = run.experiment
    expected_cycles = length.expected_cycles(experiment)
    experiment.recurrence.check(expected_cycles * experiment.cycle_steps)

    _refuse_if_shorter(run, length)
    run.advance_to(run.record.towards(length))

    notes: tuple[str, ...] = ()
    with workers_for(run.workers, run.scheduler) as workers:
        if length.cycles is not None:
            _run_to_cycles(run, workers, length.cycles, lambda: progress(run.cycles / expected_cycles))
        elif length.horizon is not None:
            _run_to_time_limit(run, workers, length.horizon, expected_cycles, progress)
        elif length.precision is not None:
            notes = _run_to_precision(run, workers, length.precision, progress)
    run.finish()
    progress(1.0)
    return notes


def _refuse_if_shorter(run: LongRun, length: Length) -> None:
    """Refuse a length that a saved run has already passed. Cycles cannot be taken out of its sums."""
    record = run.record
    if length.cycles is not None and length.cycles < record.cycles:
        raise _too_short(f"{record.cycles:,} cycles")

    old_horizon = record.length.horizon if record.length and record.is_finished else None
    horizon = length.horizon
    if horizon and old_horizon and horizon.by_steps == old_horizon.by_steps and horizon.limit < old_horizon.limit:
        raise _too_short(_described(old_horizon))


def _described(horizon: TimeLimit) -> str:
    return f"{horizon.limit:,.0f} transitions" if horizon.by_steps else f"a time of {horizon.limit:.12g}"


def _too_short(saved_length: str) -> InputError:
    return InputError(
        f"The run in the checkpoint has already reached {saved_length}, and its sums cannot be shortened. "
        "Ask for at least that much, or name another file with `checkpoint=`."
    )


def _add_planned(run: LongRun, workers: Workers, report: Callable[[], object]) -> None:
    for chunk in run.planned_chunks(workers):
        run.add_chunk(chunk)
        report()


def _run_to_cycles(run: LongRun, workers: Workers, cycles: int, report: Callable[[], object]) -> None:
    """Finish any stage that is under way, and then add the cycles that are still missing."""
    missing = cycles - run.cycles
    if run.record.planned_cycles > missing:
        # The plan is the chunk that crossed an earlier time limit, and only its first cycles are wanted.
        (crossing,) = run.record.planned
        run.record = replace(run.record, planned=(EqualChunks(crossing.cycles, taken=missing),) if missing else ())
    _add_planned(run, workers, report)
    run.plan(cycles - run.cycles)
    _add_planned(run, workers, report)


def _run_to_time_limit(
    run: LongRun, workers: Workers, horizon: TimeLimit, expected_cycles: float, progress: Progress
) -> None:
    """The path is the lead-in from `start=`, if there is one, and then the cycles of all lanes end to end."""
    lead_in_totals = None
    if run.experiment.start is not None:
        lead_in = lead_ins(run.experiment, run.streams, 1, horizon, Stop())
        lead_in_totals = lead_in.totals
        remaining = float(lead_in.left(horizon)[0])
        expected_cycles = expected_cycles * remaining / horizon.limit
        horizon = horizon._replace(limit=remaining)

    if run.record.chunks:
        _check_remaining(run, horizon)
        ending = _add_chunks_before(run, workers, horizon, expected_cycles, progress)
    elif horizon.limit < 0:
        # The time ran out before the path first reached the return state.
        ending = RunSegment(run.streams, cycles=0)
    elif expected_cycles < LANES and not run.record.earlier:
        # A whole cycle in every lane would take far longer than the run itself, so only the first lane is used.
        ending = RunSegment(run.streams, cycles=0, lane=0, horizon=horizon)
    else:
        run.record = replace(run.record, remaining=horizon.limit)
        ending = _add_chunks_before(run, workers, horizon, expected_cycles, progress)
    run.end_with(workers, ending._replace(lead_in=lead_in_totals))


def _check_remaining(run: LongRun, horizon: TimeLimit) -> None:
    """Make sure that the record of a run which has begun knows the time that remains, and that there is some."""
    remaining = run.record.remaining
    if remaining is None:  # The run had another kind of length until now.
        remaining = horizon.limit - run.elapsed(horizon.by_steps)
        run.record = replace(run.record, remaining=remaining)
    if remaining < 0:
        raise _too_short(_described(horizon._replace(limit=horizon.limit - remaining)))


def _add_chunks_before(
    run: LongRun, workers: Workers, horizon: TimeLimit, expected_cycles: float, progress: Progress
) -> RunSegment:
    """Add every chunk that ends before the time limit. Return the one that crosses it, to be made again cut short."""
    remaining = run.record.remaining
    assert remaining is not None
    while True:
        if not run.record.planned:
            if run.cycles:
                elapsed = max(horizon.limit - remaining, 1e-300)
                expected_cycles = run.cycles * min(remaining / elapsed, MOST_GROWTH)
            run.plan(_cycles_that_fit(run, expected_cycles))

        with closing(run.planned_chunks(workers, timing=horizon)) as chunks:
            for chunk in chunks:
                lane_ends = np.cumsum(chunk.elapsed)
                if lane_ends[-1] > remaining:
                    lane = int(np.argmax(lane_ends > remaining))
                    lane_start = lane_ends[lane - 1] if lane > 0 else 0
                    limit_in_lane = horizon._replace(limit=float(remaining - lane_start))
                    return chunk.segment._replace(lane=lane, horizon=limit_in_lane)
                run.add_chunk(chunk, float(lane_ends[-1]))
                remaining -= float(lane_ends[-1])
                progress(1 - remaining / horizon.limit)


def _cycles_that_fit(run: LongRun, expected_cycles: float) -> int:
    """Choose the size of the next stage, given how many cycles the remaining time is expected to hold.

    The chunk that crosses the time limit is made twice, so it should be small. A stage therefore takes only the cycles
    that will almost surely fit. When those are few, it takes enough to cross the limit.
    """
    # Allow three standard errors for the mean length of a cycle, and three for the number of cycles to come.
    relative_error = 3 / math.sqrt(run.cycles) if run.cycles else 0.25
    sure_to_fit = int(expected_cycles * (1 - relative_error) - 3 * math.sqrt(expected_cycles))
    if sure_to_fit >= LANES and sure_to_fit * run.experiment.cycle_steps >= LEAST_STAGE_STEPS:
        return sure_to_fit
    return int(OVERSHOOT * expected_cycles + 2 * math.sqrt(expected_cycles)) + LANES


def _run_to_precision(run: LongRun, workers: Workers, precision: float, progress: Progress) -> tuple[str, ...]:
    """Lengthen the run in stages, until its interval is both narrow enough and reliable. Return any notes."""
    setup = run.experiment.setup
    spec = setup.spec()
    most_if_unreliable = MOST_CHUNKS_IF_UNRELIABLE * run.chunk_cycles
    # `stage_end` is the length after the next stage. `forecast` is the expected final length, for the progress bar.
    stage_end = forecast = max(FIRST_STAGE_CYCLES, LEAST_STAGE_STEPS / run.experiment.cycle_steps)

    def report() -> None:
        progress(min(1, run.cycles / max(forecast, run.cycles + run.record.planned_cycles)))

    # A run that is continued finishes the stage that it was in.
    _add_planned(run, workers, report)
    while True:
        run.plan(max(0, math.ceil(stage_end) - run.cycles))
        _add_planned(run, workers, report)
        estimates = setup.examined(spec, spec.estimate(run, setup.functionals))

        if math.isnan(estimates.standard_errors[0]):
            # Nothing has varied yet. Wait longer if the diagnostics know of a rare event that is within reach.
            lengths_needed = [warning.length_needed for warning in estimates.warnings if warning.length_needed]
            is_within_reach = any(length <= most_if_unreliable for length in lengths_needed)
            most_cycles = most_if_unreliable if is_within_reach else MOST_CHUNKS_WITHOUT_VARIATION * run.chunk_cycles
            if run.cycles * MOST_GROWTH >= most_cycles:
                return ()
            stage_end = forecast = run.cycles * MOST_GROWTH
            continue

        half_width = float(np.ptp(estimates.intervals(setup.options.confidence))) / 2
        if half_width > precision * abs(float(estimates.estimates[0])):
            spec.refuse_endless(estimates)
            forecast = _cycles_for_precision(run, estimates, half_width, precision)
            stage_end = min(max(forecast, OVERSHOOT * run.cycles), MOST_GROWTH * run.cycles)
            continue

        no_length_helps = any(warning.permanent for warning in estimates.warnings)
        if estimates.reliable[0] or no_length_helps:
            return ()
        give_up_at = min(run.record.give_up_at, max(most_if_unreliable, MOST_TIMES_LONGER * run.cycles))
        run.record = replace(run.record, give_up_at=give_up_at)
        if run.cycles >= give_up_at:
            return (GAVE_UP,)
        stage_end = forecast = min(GROWTH_IF_UNRELIABLE * run.cycles, give_up_at)


def _cycles_for_precision(run: LongRun, estimates: RunEstimates, half_width: float, precision: float) -> float:
    """Forecast the cycles that a precision needs, from the rule that a half-width falls as 1/√cycles.

    The precision is refused if even a hopeful forecast is out of reach.
    """
    size = abs(float(estimates.estimates[0]))
    standard_error = float(estimates.standard_errors[0])
    confidence = run.experiment.setup.options.confidence
    student_half_width = float(np.ptp(estimates.intervals(confidence, "student"))) / 2

    largest_plausible_size = size + 2 * standard_error
    least_narrowing = min(student_half_width / (precision * largest_plausible_size), 1e100)  # Its square is finite.
    fewest_cycles = run.cycles * least_narrowing**2
    if fewest_cycles > MOST_CHUNKS_TO_PRECISION * run.chunk_cycles:
        raise InputError(
            f"A precision of {precision:g} would take over {fewest_cycles * run.experiment.cycle_steps:.0e} steps: "
            f"after {run.cycles} cycles the estimate is {estimates.estimates[0]:.6g} ± {half_width:.2g}. The "
            "precision is relative, so it cannot be reached if the value is 0. Ask for less, or give `cycles=`."
        )

    narrowing = student_half_width / (precision * max(size, standard_error))
    # The correction for skewness fades as the run grows, so its factor is not squared.
    correction = half_width / student_half_width
    return OVERSHOOT * run.cycles * narrowing**2 * correction
