"""The mean hitting time from a log whose runs end before the target, as those of a life test do.

Whole cycles would leave out the time that such runs spent without a hit. The estimator of `censored` uses all of it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from regenmc.diagnostics.independence import check_markov_property
from regenmc.diagnostics.thresholds import MIN_CYCLES
from regenmc.diagnostics.warnings import Diagnosis, Remark
from regenmc.estimators.estimate import Estimate
from regenmc.estimators.intervals import RunEstimates
from regenmc.estimators.options import Options
from regenmc.results.run import Run
from regenmc.traces.censored import CensoredHitting, Sojourns
from regenmc.traces.census import Census
from regenmc.traces.rewards import TraceReward
from regenmc.traces.state_functions import StateFunction
from regenmc.typing import MethodName
from regentheory.errors import InputError, counted, option
from regentheory.output.plotting import AxesLike
from regentheory.typing import NumberLike, PathLike

_NO_QUANTILE = (
    "Some runs end before the target, so a quantile of the hitting time would come out too short. Record each run "
    "until it hits, or leave out `quantile=`: the mean allows for such runs."
)


@dataclass(frozen=True, kw_only=True)
class CensoredRun(Run):
    """A hitting time from runs that were cut short. Its attribute `cycles` counts the hits of the target.

    Other estimates that are read off it, and a hitting time by a named method, still use whole cycles.
    """

    def quantile(self, probability: NumberLike) -> Estimate:
        """Refuse a quantile, because whole cycles leave out the longest waits."""
        raise InputError(_NO_QUANTILE)

    def hitting(self, method: MethodName | None = None) -> Estimate:
        """Estimate the mean reward η until the run's `target` is hit, with ξ and γ."""
        return self if method is None else super().hitting(method)

    def plot(self, path: PathLike | None = None, *, ax: "AxesLike | None" = None) -> NoReturn:
        """Refuse the plot, which would show whole cycles."""
        raise InputError("Some runs end before the target, so this estimate has no whole cycles to draw.")


def is_cut_short(census: Census, target: StateFunction) -> bool:
    """Whether whole cycles would leave out what matters: the hits themselves, or much of the time without a hit."""
    if census.closed or not census.complete:
        return False
    cycles = int(census.cycles.sum())
    outside = sum(census.left_out())
    inside = census.steps.sum() - outside
    # The bias from leaving out steps matters once their share is as large as the noise, which is about 1/√cycles.
    if census.paths > 1 and outside and (cycles < MIN_CYCLES or outside > inside / cycles**0.5):
        return True
    ends_in_target = target.by_label is not None and any(target.by_label[label] for label in set(census.end))
    return ends_in_target and not _is_ever_left(census, target)


def _is_ever_left(census: Census, target: StateFunction) -> bool:
    for rows in census.log:
        in_target = target(rows)
        if (rows.continued & in_target[:-1] & ~in_target[1:]).any():
            return True
    return False


def _sojourns_outside(census: Census, reward: TraceReward, target: StateFunction) -> Sojourns:
    """Sum all the steps that the log takes from outside the target."""
    position_of = {label: position for position, label in enumerate(census.states())}
    sojourns = Sojourns(len(position_of))
    for rows in census.log:
        positions = np.array([position_of.get(label, 0) for label in rows.labels])[rows.codes]
        in_target = target(rows)
        duration = 1 if rows.duration is None else rows.duration
        earned = reward.rates(rows)[:-1] * duration + reward.impulses(rows)
        steps = np.flatnonzero(rows.continued & ~in_target[:-1])
        origins = positions[steps]
        destinations = positions[steps + 1]
        sojourns.add(rows.path[steps], origins, destinations, earned[steps], in_target[steps + 1], census.log.timed)
    return sojourns


def _judged(found: CensoredHitting, census: Census, options: Options) -> RunEstimates:
    """Give the estimate its interval, and test the assumption that the states form a Markov chain."""
    hits = np.array([found.hits], float)
    has_memory = Diagnosis.of_path(check_markov_property(next(iter(census.log)), set(census.states())))
    return RunEstimates(
        np.array([found.estimate], float),
        np.array([found.standard_error], float),
        hits,
        np.array([found.transitions], float),
        np.zeros(1, bool),
        {},
        None if found.shape is None else found.shape.clipped(hits),
        options.interval,
        has_memory.combined(Diagnosis(unreliable=bool(found.dead_ends))),
        unit="hits of the target",
    )


def _notes(found: CensoredHitting, runs: RunEstimates, census: Census, options: Options) -> Iterator[str]:
    holding = ", with exponential holding times" if census.log.timed else ""
    yield (
        "Runs that end before the target count as far as they went. "
        f"This takes the states to form a Markov chain{holding}."
    )
    if options.method not in (None, "semi-regenerative") or options.using is not None:
        yield f"Left aside {option('method')} and {option('using')}: for such runs every state regenerates."
    if found.estimate is None:
        yield "There is too little data: the target was never hit. Record more runs, or longer ones."
    elif found.standard_error is None:
        yield (
            f"There is too little data for an interval: {counted(found.hits, 'hit')} of the target, which do not vary."
        )
    yield from map(str, runs.warnings)
    if found.dead_ends and found.estimate is not None:
        yield (
            f"The log never leads from {census.states().show(found.dead_ends)} to the target, so a run that gets there "
            "counts as cut short. If it can never reach the target from there, the true mean is infinite."
        )


def censored_run(whole: Run, census: Census, reward: TraceReward, target: StateFunction) -> Run:
    """Replace the estimate from `whole` cycles by one in which every stay counts as far as it went."""
    options = whole._setup.options
    if whole.probability is not None:
        raise InputError(_NO_QUANTILE)
    if whole.quantity != "hitting":
        raise InputError(
            f"Some runs end before the target, so {whole.quantity} has no interval of its own. "
            f"Leave out {option('quantity')}: the hitting time shows it too."
        )
    found = _sojourns_outside(census, reward, target).hitting(list(census.states()).index(census.state))
    runs = _judged(found, census, options)
    notes = tuple(_notes(found, runs, census, options))
    steps_in_target = int(census.steps.sum()) - found.transitions
    if steps_in_target:
        notes += (Remark(f"Left out {counted(steps_in_target, 'step')} inside the target."),)
    return CensoredRun(
        quantity="hitting",
        method="semi-regenerative",
        estimate=found.estimate,
        standard_error=found.standard_error,
        confidence=options.confidence,
        reliable=bool(runs.reliable[0]),
        xi=found.xi,
        gamma=found.gamma,
        claim="consistent",
        state=census.state,
        using="all",
        cycles=found.hits,
        transitions=found.transitions,
        left_out=steps_in_target,
        notes=notes,
        reading=whole.reading,
        _setup=whole._setup,
        _source=whole._source,
        _spec=whole._spec,
        _runs=runs,
        _fixed_cycles=False,
    )
