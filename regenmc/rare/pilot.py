"""The pilot, which chooses the levels and learns the importance function before a run begins.

It works in rounds. Each round samples cycles with the present H, and so reaches levels that are a few hundred times
rarer than the last did. Its cycles have no part in any estimate.

1. It climbs the *main* levels, which are the user's or else those of the ways in the target or the reward.
2. It climbs *spare* levels, such as each variable by itself, in case the main ones miss a way to the event.
3. It samples with all of them, and keeps each spare level whose paths bring a real share of the result, although
   the main levels would have starved them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from regenmc.diagnostics.weighted_cycles import PilotEstimate
from regenmc.rare.branching import Effort, Observer, Sampler, Step
from regenmc.rare.candidates import Candidates
from regenmc.rare.levels import ImportanceFunction, Level, LevelCurve, joint_level, progress_of
from regenmc.rare.moves import Randomness
from regenmc.rare.reach import Crossings, Reach
from regenmc.rare.scores import Totals, amounts
from regenmc.rare.ways import Requirement, Way
from regenmc.sampling.streams import chunk_streams
from regenmc.summaries.weighted import EVENT, GROUPS
from regentheory.chains import Array, StateFunction
from regentheory.errors import InputError, listing

#: The pilot always uses this seed, so that the sampler depends only on the model and the options.
SEED = 24_601
#: A round has at least this many cycles, and the first has exactly this many.
LEAST_CYCLES = 200
#: The steps that are allowed for the first round. Cycles that take far longer are given up.
FIRST_ROUND_STEPS = 2**20
#: A round that only explores the spare levels may have as few as this.
LEAST_EXPLORING_CYCLES = 50
#: A round has at most this many cycles, unless the pilot is stuck.
MOST_CYCLES = 2_000
#: While the pilot is stuck, each round has this many times the cycles of the last.
GROWTH_IF_STUCK = 4
#: A round stops splitting at this many times the steps that it is expected to take, if that is costly too.
MOST_STEP_GROWTH = 10

# The next five budgets are in the nominal nanoseconds of `Effort`.
#: The work at which a round aims.
ROUND_WORK = 1e8
#: A round may always take this much work before it stops splitting.
ALLOWED_WORK = 1.5e9
#: The work that exploring the spare levels may take, once the main ones have reached the event.
EXPLORING_WORK = 2e9
#: The work that may be spent on larger rounds when the pilot is stuck.
STUCK_WORK = 8e9
#: No further round begins once the pilot has taken this much work in all.
MOST_WORK = 6e10

#: A way to a target is pursued until it is less likely than this share of the whole event.
DEPTH_FOR_TARGET = 1e-3
#: A rare reward needs a smaller share, because an unlikely way may earn much, as with a very long repair.
DEPTH_FOR_REWARD = 1e-6
#: A way that the pilot cannot follow is harmless if its probability is surely below this share of the event's.
NEGLIGIBLE_WAY = 0.01
#: The degrees of starvation that are told apart. See `_Rescues`.
STARVATIONS = 10.0 ** np.arange(1, 7)
#: A spare level is dropped if that adds less than this to the relative variance of a cycle.
HARMLESS_VARIANCE = 0.3
#: It is also dropped if that adds less than this share of the variance.
HARMLESS_SHARE = 0.05

RARE_SINGLE_STEPS = (
    " With a step function, each single step must also be likelier than about 1e-6. A listed chain or a PRISM program "
    "has no such limit."
)


@dataclass(frozen=True, eq=False)
class Tuning:
    """What the pilot found."""

    sampler: Sampler
    #: The cost of the `cycles` with that sampler.
    effort: Effort
    cycles: int
    curves: tuple[LevelCurve, ...] = ()
    #: The mean event amount of a cycle, as the sampler with every level estimated it.
    estimate: PilotEstimate | None = None
    #: The spare levels that were added to the main ones.
    added: tuple[str, ...] = ()
    #: Where the pilot stopped, on each way that it could not follow and that may matter.
    unreached: tuple[str, ...] = ()
    #: The variables that no move of the pilot changed.
    unchanged: tuple[str, ...] = ()


def untuned(sampler: Sampler) -> Tuning:
    """Measure the cost of a sampler that needs no levels."""
    random = Randomness(next(chunk_streams(SEED)))
    effort = sampler.follow(np.zeros(LEAST_CYCLES, np.int64), [], random, FIRST_ROUND_STEPS)
    return Tuning(sampler, effort, LEAST_CYCLES)


def tuned(sampler: Sampler, candidates: Candidates) -> Tuning:
    """Run the pilot, and return the sampler with its importance function. Refuse an event that is never reached."""
    pilot = _Pilot(sampler)
    start = sampler.model.start
    given = []
    if candidates.given is not None:
        given = [Reach(Level.of("the given level", candidates.given, start), depth=1.0)]
    ways = pilot.climb_ways(candidates.ways, given, MOST_WORK)
    main = given or ways

    variables = [pilot.new_reach(name, _displacement([each], start)) for name, each in candidates.variables]
    spare = list(variables)
    if len(variables) > 1:
        functions = [function for _, function in candidates.variables]
        spare.append(pilot.new_reach("the total change of the variables", _displacement(functions, start)))
    is_exploring = bool(main) and pilot.event.trusted > 0
    if is_exploring:
        pilot.least_cycles = LEAST_EXPLORING_CYCLES
    work_limit = pilot.work + EXPLORING_WORK if is_exploring else MOST_WORK
    spare += pilot.climb_ways(candidates.spare_ways, spare, work_limit)
    if sampler.model.lists_moves and pilot.work < work_limit:
        # Every variable has been driven to its extremes, and all moves were seen. A way that is stuck is impossible.
        ways = []

    pilot.persist(ways)
    if not pilot.event.highest:
        raise pilot.refusal(main or spare)
    unreached = tuple(_stopping_point(reach) for reach in pilot.stuck(ways))

    kept, estimate = pilot.judge(main)
    added = tuple(_text(reach) for reach in kept if main and reach not in main)
    pilot.active = kept
    pilot.least_cycles = max(pilot.least_cycles, LEAST_CYCLES)
    pilot.run_round()
    return Tuning(
        sampler=pilot.sampler(),
        effort=pilot.last_effort,
        cycles=pilot.last_cycles,
        curves=tuple(reach.curve(pilot.event_probability) for reach in kept),
        estimate=estimate,
        added=added,
        unreached=unreached,
        unchanged=tuple(_text(reach) for reach in variables if not reach.highest),
    )


def _displacement(variables: Sequence[StateFunction], start: Array) -> StateFunction:
    """Return the function that gives the total distance of some variables from their values in the return state."""
    return partial(_total_distance, [(variable, variable(start)[0]) for variable in variables])


def _total_distance(origins: Sequence[tuple[StateFunction, float]], states: Array) -> Array:
    total = np.zeros(len(states))
    for variable, origin in origins:
        total += np.abs(variable(states) - origin)
    return total


def _text(reach: Reach) -> str:
    assert reach.level is not None
    return reach.level.text


def _stopping_point(reach: Reach) -> str:
    """Say how far the pilot came on one level."""
    level = reach.level
    assert level is not None
    progress = float(progress_of(reach.highest))
    if level.top is None:
        return f"{level.text} got no further than {level.origin + progress:.4g}"
    return f"{level.text} got no further than level {progress:.4g} of {level.top - level.origin:.4g}"


class _Pilot:
    """The state of a pilot between its rounds. The `active` levels make up the present H."""

    def __init__(self, sampler: Sampler) -> None:
        self.plain = sampler
        self.depth = DEPTH_FOR_TARGET if sampler.stops_at_event else DEPTH_FOR_REWARD
        self.random = Randomness(next(chunk_streams(SEED)))
        self.event = Reach(None, self.depth)
        self.active: list[Reach] = []
        self.least_cycles = LEAST_CYCLES
        self.last_effort = Effort()
        self.last_cycles = 0
        self.steps = 0
        self.work = 0.0

    @property
    def event_probability(self) -> float:
        """The estimated probability that a cycle meets the event, or 0 if no path has come near it."""
        return float(self.event.probabilities[1]) if self.event.highest else 0.0

    def new_reach(self, text: str, function: StateFunction, top: float | None = None) -> Reach:
        """Begin to learn about a level."""
        return Reach(Level.of(text, function, self.plain.model.start, top), self.depth)

    def sampler(self) -> Sampler:
        """Return the sampler with all that has been learnt about the active levels."""
        probability = self.event_probability
        levels = tuple(reach.level for reach in self.active if reach.level is not None)
        tables = tuple(reach.importance(probability) - 1 for reach in self.active)
        return replace(self.plain, importance=ImportanceFunction(levels, tables, 1 / (probability or 1)))

    def run_round(self, further: Sequence[Observer] = ()) -> None:
        """Sample some cycles, and update the estimates for the active levels and the event."""
        cycles = self.least_cycles
        most_steps = float(FIRST_ROUND_STEPS)
        last = self.last_effort
        if self.last_cycles:
            # Long cycles have a large fixed cost, beside which more of them cost little.
            affordable = max(ROUND_WORK, last.round_work / 2) * self.last_cycles / last.step_work
            cycles = max(cycles, int(min(affordable, MOST_CYCLES, GROWTH_IF_STUCK * self.last_cycles)))
            most_steps = last.steps * max(ALLOWED_WORK / last.step_work, MOST_STEP_GROWTH * cycles / self.last_cycles)

        crossings = Crossings(len(self.active))
        effort = self.sampler().follow(np.arange(cycles) % GROUPS, [crossings, *further], self.random, most_steps)
        for position, reach in enumerate([*self.active, self.event]):
            reach.add_round(*crossings.totals(position), cycles)
        self.last_effort = effort
        self.last_cycles = cycles
        self.steps += effort.steps
        self.work += effort.work

    def _progress(self, reaches: Sequence[Reach]) -> list[tuple[int, int]]:
        """How far each of these levels has been climbed, counting only the bins that are worth reaching."""
        last_bins = [reach.last_bin(self.event_probability) for reach in reaches]
        return [
            (min(each.highest, last), min(each.trusted, last)) for each, last in zip(reaches, last_bins, strict=True)
        ]

    def climb(self, reaches: Sequence[Reach], work_limit: float) -> None:
        """Run rounds until these levels are all finished, or a round brings none of them any further."""
        while reaches and self.work < work_limit:
            before = self._progress(reaches)
            self.run_round()
            has_advanced = np.greater(self._progress(reaches), before).any()
            if not has_advanced or all(reach.is_finished(self.event_probability) for reach in reaches):
                return

    def climb_ways(self, ways: Sequence[Way], others: Sequence[Reach], work_limit: float) -> list[Reach]:
        """Activate and climb some ways, together with some other levels. Return the level of each way.

        Each requirement is climbed by itself first, since the level of a way is built from those of its requirements.
        """
        parts: dict[Requirement, Reach] = {}
        for requirement in dict.fromkeys(each for way in ways for each in way):
            parts[requirement] = self.new_reach(requirement.text, requirement.closeness, top=0.0)
        earlier = [*self.active, *others]
        self.active = [*earlier, *parts.values()]
        self.climb([*others, *parts.values()], work_limit)

        reaches = [parts[way[0]] if len(way) == 1 else self._joint([parts[each] for each in way]) for way in ways]
        self.active = [*earlier, *reaches]
        self.climb([reach for reach in reaches if reach not in parts.values()], work_limit)
        return reaches

    def _joint(self, parts: Sequence[Reach]) -> Reach:
        tables = [(part.level, part.importance(self.event_probability)) for part in parts if part.level is not None]
        text = " and ".join(map(_text, parts))
        return Reach(joint_level(text, tables, self.plain.model.start), self.depth)

    def stuck(self, ways: Sequence[Reach]) -> list[Reach]:
        """Return the ways that have not been followed to their end, and that may be likely enough to matter."""
        probability = self.event_probability
        unfinished = [reach for reach in ways if reach.highest < reach.last_bin(probability)]
        return [reach for reach in unfinished if reach.beyond() > NEGLIGIBLE_WAY * probability]

    def persist(self, ways: Sequence[Reach]) -> None:
        """Run ever larger rounds while the event or one of its ways is out of reach.

        A step function needs them to find a move that is rare by itself.
        """
        work_limit = min(MOST_WORK, self.work + STUCK_WORK)
        usual_cycles = self.least_cycles
        watched = [*ways, self.event] if ways and self.event.trusted else [*self.active, self.event]
        while self.stuck(ways) or not self.event.trusted:
            if self.work + GROWTH_IF_STUCK * self.last_effort.step_work > work_limit:
                break
            self.least_cycles = GROWTH_IF_STUCK * max(self.last_cycles, usual_cycles)
            self.climb(watched, work_limit)
        if self.stuck(ways) and self.event.trusted:  # The larger rounds were of no use.
            self.least_cycles = usual_cycles

    def judge(self, main: Sequence[Reach]) -> tuple[list[Reach], PilotEstimate]:
        """Sample with every level. Return the levels to keep, and the estimate of that round."""
        sampler = self.sampler()
        totals = Totals(sampler, GROUPS)
        rescues = _Rescues(sampler, np.array([reach in main for reach in self.active], bool))
        self.run_round([totals, rescues])

        group_count = min(GROUPS, self.last_cycles)
        sizes = np.bincount(np.arange(self.last_cycles) % GROUPS)
        earned = totals.sums[:group_count, EVENT]
        mean = earned.sum() / self.last_cycles
        error = np.linalg.norm(earned - sizes * mean) / self.last_cycles
        is_needed = rescues.are_needed(relative_variance=self.last_cycles * (error / mean) ** 2 if mean else 0.0)
        kept = [reach for reach, needed in zip(self.active, is_needed, strict=True) if needed or reach in main]
        return kept, PilotEstimate(float(mean), float(error))

    def refusal(self, reaches: Sequence[Reach]) -> InputError:
        """Return the error for an event that no path reached."""
        event = "the target" if self.plain.stops_at_event else "a state where the reward changes"
        where = listing(map(_stopping_point, reaches), 3) or "no function of the state measures progress"
        return InputError(
            f"A pilot run of {self.steps:,} steps never reached {event}: {where}. Check that it can be reached. If it "
            "can, give a `level=` that rises in small steps on the way there."
            + ("" if self.plain.model.lists_moves else RARE_SINGLE_STEPS)
        )


class _Rescues:
    """The `Observer` of how much of the event amount, and of the length, is owed to each spare level.

    A path's *starvation* is the factor by which a spare level makes it more important than the main levels do. The
    path remembers the greatest starvation that it has had under each spare level, while that level was the leading one.
    """

    def __init__(self, sampler: Sampler, is_main: Array) -> None:
        self.sampler = sampler
        self.is_main = is_main
        #: What came from paths with at least each of the `STARVATIONS`: [starvation, event or length, level].
        self.rescued = np.zeros((len(STARVATIONS), 2, len(is_main)))
        self.totals = np.zeros(2)

    def new_memory(self, count: int) -> Array:
        return np.zeros((count, len(self.is_main)))

    def observe(self, step: Step, memory: Array) -> None:
        in_state, on_move = amounts(self.sampler, step)
        earned = np.abs(step.weights_before * np.array(in_state) + step.weights_after * np.array(on_move))
        self.totals += earned.sum(axis=1)
        starved = np.flatnonzero(memory.max(axis=1, initial=0) >= STARVATIONS[0])
        self.rescued += earned[:, starved] @ (memory[starved] >= STARVATIONS[:, None, None])
        if self.is_main.all():
            return

        tables = self.sampler.importance.tables
        parts = np.array([table.take(bins.take(step.chosen)) for table, bins in zip(tables, step.bins, strict=True)])
        of_main = 1 + parts[self.is_main].sum(axis=0)
        parts[self.is_main] = 0
        leaders = (np.arange(len(memory)), parts.argmax(axis=0))
        memory[leaders] = np.maximum(memory[leaders], parts.max(axis=0) / of_main)

    def are_needed(self, relative_variance: float) -> Array:
        """Whether the cycles would vary much more without each level. If nothing was earned, none can be spared.

        Without the level, paths with the starvation r are seen in about one cycle in r. If they bring the share s of
        an amount, they then add about s²r to a cycle's relative variance.
        """
        if not self.totals.all():
            return np.ones(len(self.is_main), bool)
        added_variances = (self.rescued / self.totals[:, None]) ** 2 * STARVATIONS[:, None, None]
        harmless = max(HARMLESS_VARIANCE, HARMLESS_SHARE * relative_variance)
        return np.asarray((added_variances > harmless).any(axis=(0, 1)))
