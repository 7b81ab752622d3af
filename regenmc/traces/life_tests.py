"""A hitting time from a log whose runs end before the target, as those of a life test do."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from regenmc.diagnostics.independence import check_markov_property
from regenmc.diagnostics.thresholds import MIN_CYCLES
from regenmc.diagnostics.warnings import Diagnosis
from regenmc.estimators.estimate import Estimate
from regenmc.estimators.intervals import RunEstimates
from regenmc.results.run import Run
from regenmc.traces.censored import Sojourns
from regenmc.traces.census import Census
from regenmc.traces.state_functions import ByLabel, TraceReward
from regenmc.typing import MethodName
from regentheory.errors import InputError, option
from regentheory.typing import NumberLike, PathLike

_NO_QUANTILE = (
    "Some runs end before the target, so a quantile of the hitting time would come out too short. Record each run "
    "until it hits, or leave out `quantile=`: the mean allows for such runs."
)


@dataclass(frozen=True, kw_only=True)
class CensoredRun(Run):
    """Its `cycles` are the hits of the target. Other estimates, and those by a named method, use whole cycles."""

    def quantile(self, probability: NumberLike) -> Estimate:
        """Refused, since whole cycles leave out the longest waits."""
        raise InputError(_NO_QUANTILE)

    def hitting(self, method: MethodName | None = None) -> Estimate:
        """The mean reward η until the run's `target` is hit, with ξ and γ."""
        return self if method is None else super().hitting(method)

    def plot(self, path: PathLike | None = None) -> NoReturn:
        """Refused: the picture is of whole cycles."""
        raise InputError("Some runs end before the target, so this estimate has no whole cycles to draw.")


def is_cut_short(census: Census, target: ByLabel) -> bool:
    """Whether whole cycles would leave out what matters: the hits themselves, or much of the time without one."""
    if census.closed or not census.complete:
        return False
    cycles = int(census.cycles.sum())
    outside = sum(census.left_out())
    if census.paths > 1 and outside and (cycles < MIN_CYCLES or outside > (census.steps.sum() - outside) / cycles**0.5):
        return True
    ends_in_target = target.known is not None and any(target.known[label] for label in set(census.end))
    return ends_in_target and not _is_ever_left(census, target)


def _is_ever_left(census: Census, target: ByLabel) -> bool:
    return any((rows.continued & (inside := target(rows))[:-1] & ~inside[1:]).any() for rows in census.log)


def censored_run(whole: Run, census: Census, reward: TraceReward, target: ByLabel) -> Run:
    """The estimate from the chain that was seen, in which every stay counts as far as it went."""
    options = whole._setup.options
    quantity = whole.quantity
    if whole.probability is not None:
        raise InputError(_NO_QUANTILE)
    if quantity != "hitting":
        raise InputError(
            f"Some runs end before the target, so {quantity} has no interval of its own. "
            f"Leave out {option('quantity')}: the hitting time shows it too."
        )
    states = census.states()
    left_out = 0
    position = {label: index for index, label in enumerate(states)}
    stays = Sojourns(len(states))
    for rows in census.log:
        codes = np.array([position.get(label, 0) for label in rows.labels])[rows.codes]
        inside = target(rows)
        earned = reward.rates(rows)[:-1] * (1 if rows.duration is None else rows.duration) + reward.impulses(rows)
        steps = np.flatnonzero(rows.continued & ~inside[:-1])
        stays.add(rows.path[steps], codes[steps], codes[steps + 1], earned[steps], inside[steps + 1], census.log.timed)
        left_out += int(rows.continued.sum()) - len(steps)
    found = stays.hitting(position[census.state])
    estimate, error, hits, steps = np.array(
        [[found.estimate], [found.standard_error], [found.hits], [found.transitions]], float
    )
    shape = found.shape and found.shape.clipped(hits)
    has_memory = Diagnosis.of_path(check_markov_property(next(iter(census.log)), position))
    diagnosis = has_memory.combined(Diagnosis(unreliable=bool(found.dead_ends)))
    runs = RunEstimates(
        estimate,
        error,
        hits,
        steps,
        np.zeros(1, bool),
        {},
        shape,
        options.interval,
        diagnosis,
        unit="hits of the target",
    )
    notes = [
        "Runs that end before the target count as far as they went. This takes the states to form a Markov chain"
        + (", with exponential holding times." if census.log.timed else "."),
    ]
    if options.method not in (None, "semi-regenerative") or options.using is not None:
        notes.append(f"Left aside {option('method')} and {option('using')}: for such runs every state regenerates.")
    if found.estimate is None:
        notes.append("There is too little data: the target was never hit. Record more runs, or longer ones.")
    elif found.standard_error is None:
        notes.append(f"There is too little data for an interval: {found.hits} hit(s) of the target, which do not vary.")
    notes += map(str, runs.warnings)
    if found.dead_ends and found.estimate is not None:
        notes.append(
            f"The log never leads from {states.show(found.dead_ends)} to the target, so a run that gets there counts "
            "as cut short. If it can never reach the target from there, the true mean is infinite."
        )
    if left_out:
        notes.append(f"Left out {left_out} step(s) inside the target.")
    return CensoredRun(
        quantity=quantity,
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
        left_out=left_out,
        notes=tuple(notes),
        reading=whole.reading,
        _setup=whole._setup,
        _source=whole._source,
        _spec=whole._spec,
        _runs=runs,
        _fixed_cycles=False,
    )
