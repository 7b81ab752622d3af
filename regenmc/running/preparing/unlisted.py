"""Prepare the experiment for a model whose states are never listed.

There is no stationary law to consult, so a pilot run chooses the regeneration states that the user has not named, and
shows whether the return state recurs.
"""

from collections import Counter
from dataclasses import replace
from itertools import compress

import numpy as np

from regenmc.estimators.given_rewards import GivenRewards, named_rewards
from regenmc.estimators.options import Options
from regenmc.results.setup import Setup, functionals_for
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.preparing.guard import FEW_RETURNS, Recurrence, check_step_model
from regenmc.running.preparing.pilot import PILOT_SEED, Pilot, pilot, pilot_blocks
from regenmc.sampling.streams import LANES, chunk_streams
from regenmc.sampling.unlisted.fingerprints import fingerprints
from regenmc.sampling.unlisted.states import VectorStates, every_state
from regenmc.sampling.unlisted.walk import StepSource
from regentheory.chains import Label, StepModel, show_label
from regentheory.errors import InputError, counted, notify, option
from regentheory.typing import StateSet

#: The pilot run offers this many of its most visited states as regeneration states.
PILOT_MEMBERS = 64

#: Of each block of the pilot run, only this many of the most visited states are counted, which bounds the memory.
COUNTED_PER_BLOCK = 256

#: The refusal of failure biasing, and of a sampling chain.
NEEDS_LISTED_CHAIN = (
    'This `importance=` needs a chain whose moves are all listed. Use `importance="auto"`, which does not.'
)

#: These options work on the matrix of a chain.
_NEED_LISTED_MOVES = ("parameter", "steps", "blocks")


def most_visited(model: StepModel, count: int) -> list[Label]:
    """Return the states that a pilot run from the start enters most often, with the most frequent first."""
    source = StepSource(replace(model, regenerates=None), model.start, {}, using=every_state)
    blocks = pilot_blocks(source, source.chunk_steps / 4)
    next(blocks)  # The first block is a warm-up, in which the path gets away from its start.

    visits = Counter[Label]()
    for steps, rows in blocks:
        assert steps.origins is not None
        # The state that a step enters is the origin of the next step. A CTMC's self-loop enters none.
        enters_a_state = steps.destinations[rows[:, :-1]] >= 0
        entered = steps.origins[rows[:, 1:][enters_a_state]]
        _, first_rows, counts = np.unique(fingerprints(entered), return_index=True, return_counts=True)
        most_frequent = np.argsort(-counts, kind="stable")[: max(COUNTED_PER_BLOCK, 4 * count)]
        visits.update({source.shape.label(entered[first_rows[k]]): int(counts[k]) for k in most_frequent})
    return [label for label, _ in visits.most_common(count)] or [model.start]


def step_experiment(model: StepModel, reward: GivenRewards, options: Options) -> Experiment:
    """Prepare regenerative runs: choose what the options leave open, and refuse what cannot be run."""
    if options.importance is not None:
        raise InputError(NEEDS_LISTED_CHAIN)
    for name in _NEED_LISTED_MOVES:
        if getattr(options, name) is not None:
            raise InputError(
                f"{option(name)} needs a chain whose moves are all listed; make the model finite or smaller."
            )
    check_start(model, options)

    had_condition = model.regenerates is not None
    if had_condition:
        model, first_regeneration = with_regeneration_state(model, options)
        options = replace(options, state=first_regeneration)
    state, using = _regeneration_states(model, options)

    # With no reward named, what is earned until a target is hit is the time itself.
    rewards = named_rewards(1 if reward is None and options.target is not None else reward, options)
    real_holding = options.holding == "real"
    source = StepSource(model, state, rewards, using, options.target, real_holding, options.discount)
    source.notify_if_slow()
    if source.target is not None and source.target(source.return_row[None])[0]:
        raise InputError(f"The start, state {show_label(state)}, is in the target. Name another with `state=`.")
    if source.has_fractions and using is not None:
        _check_real_states_are_listed(source.shape, using, options)

    trial = pilot(source)
    if source.has_fractions and model.regenerates is None and trial.strays == LANES:
        _refuse_real_return_state(state, trial, had_condition, options)
    if model.language is not None and options.state is None and not _depends_on_start(options):
        _check_chosen_state_recurs(state, trial)
    recurrence = check_step_model(state, trial, lambda: most_visited(model, 1)[0], options.target is not None)

    is_discrete = model.kind == "dtmc"
    has_mean_holding = model.kind == "ctmc" and not real_holding
    functionals = functionals_for(options, source.base, trial.offsets, has_mean_holding, is_discrete, trial.size)
    setup = Setup(options, functionals, state, *_described_further_states(source.shape, state, using))
    second_source = source if options.two_paths else None
    return Experiment(setup, source, second_source, recurrence, trial.cycle_time, is_discrete)


def unbroken_experiment(model: StepModel, reward: GivenRewards, options: Options) -> Experiment:
    """Prepare one path for batch means. It need never come back to its start, so each step stands in for a cycle."""
    check_start(model, options)
    model = replace(model, regenerates=None)
    shape = VectorStates(model.start, model.language, model.constants)
    state = shape.label(shape.row(model.start if options.state is None else options.state))
    source = StepSource(model, state, named_rewards(reward, options), real_holding=options.holding == "real")
    source.notify_if_slow()

    steps, rows = next(pilot_blocks(source, 1))
    mean_step_time = float(steps.duration[rows].mean())
    is_discrete = model.kind == "dtmc"
    functionals = functionals_for(options, source.base, dict.fromkeys(source.base, 0.0), False, is_discrete)
    setup = Setup(options, functionals, state, None, 1)
    return Experiment(setup, source, None, Recurrence(show_label(state), 1.0), mean_step_time, is_discrete)


def _depends_on_start(options: Options) -> bool:
    """Return whether the quantity is counted from a start, as a hitting time and a discounted reward are."""
    return options.target is not None or options.discount is not None


def check_start(model: StepModel, options: Options) -> None:
    """Refuse or report a program with several initial states, of which the model's `start` is only the first."""
    if model.language is None or not model.language.several_starts or options.state is not None:
        return
    if _depends_on_start(options):
        raise InputError(f"The answer depends on the start. {model.language.several_starts} Or name it with `state=`.")
    notify(f"{model.language.several_starts} Took {show_label(model.start)}, as if all had the same long run.")


def with_regeneration_state(model: StepModel, options: Options) -> tuple[StepModel, Label]:
    """Return a model that has `regenerates`, and a state in which a cycle begins.

    If the run must begin in a state where the condition is false, cycles begin in that state, and the model that is
    returned has no condition.
    """
    source = StepSource(model, model.start if options.state is None else options.state, {})
    state = source.shape.label(source.return_row)
    if source.is_return(source.return_row[None])[0]:
        return model, state
    if options.state is None and not _depends_on_start(options):
        walk = source.walk(next(chunk_streams(PILOT_SEED)))  # A new walk runs to its first regeneration.
        return model, source.shape.label(walk.states[0])
    notify(f"Left out `regenerates`, which is false at state {show_label(state)}: cycles begin in that state alone.")
    return replace(model, regenerates=None), state


def _regeneration_states(model: StepModel, options: Options) -> tuple[Label, StateSet | None]:
    """Return the return state and the further regeneration states. A pilot run chooses those that are not named."""
    shape = VectorStates(model.start, model.language, model.constants)
    state = options.state
    using = options.using
    if state is None and _depends_on_start(options):
        state = model.start
    needs_further_states = using is None and options.method not in (None, "standard")
    frequent = most_visited(model, PILOT_MEMBERS) if state is None or needs_further_states else []

    if state is None:
        state = _best_return_state(frequent, None if using is None else shape.listed(using))
    return_state = shape.label(shape.row(state))
    if not needs_further_states:
        return return_state, using

    if model.regenerates is not None:  # Every state where the condition holds counts as the return state.
        is_return = shape.condition(model.regenerates)(np.array([shape.row(label) for label in frequent]))
        frequent = list(compress(frequent, ~is_return))
    further = [label for label in frequent if label != return_state]
    if options.method == "permuted":  # This method takes exactly two states.
        further = further[:1]
    return return_state, [return_state, *further]


def _best_return_state(frequent: list[Label], listed: list[Label] | None) -> Label:
    """Return the most visited of the states `listed` in `using=`. If only one is listed, choose another beside it."""
    if listed is not None and len(listed) > 1:
        return next((label for label in frequent if label in listed), listed[0])
    return next((label for label in frequent if [label] != listed), frequent[0])


def _described_further_states(
    shape: VectorStates, state: Label, using: StateSet | None
) -> tuple[tuple[Label, ...] | str | None, int | None]:
    """Return the further regeneration states as a result shows them, and the size of the whole set if it is known."""
    if using is None:
        return None, 1
    listed = shape.listed(using)
    if listed is None:
        return using if isinstance(using, str) else "by a rule", None
    further = tuple(label for label in dict.fromkeys(listed) if label != state)
    return further, len(further) + 1


def _check_real_states_are_listed(shape: VectorStates, using: StateSet, options: Options) -> None:
    """Refuse further regeneration states that come from a pilot run or a rule, since real states seldom recur."""
    if options.using is None:
        raise InputError(
            f"The {options.method} method needs further states that come again, and a real state seldom does. "
            "List such states in `using=`, or leave out `method=`."
        )
    if shape.listed(using) is None:
        raise InputError("A real state seldom comes twice, so list the states in `using=` that do, or leave it out.")


def _refuse_real_return_state(state: Label, trial: Pilot, had_condition: bool, options: Options) -> None:
    """Refuse a real state that did not recur. One that the user named is left to the general check of recurrence."""
    finding = f"The real state {show_label(state)} never came again in {trial.steps:,} steps"
    if had_condition:
        raise InputError(
            f"{finding}, so cycles cannot begin there, nor a hitting time or a discounted reward. "
            "Give a `state=` in which `regenerates` is true."
        )
    if options.state is None:
        raise InputError(
            f"{finding}. Check that the model is stable, and say where its cycles begin with the model's "
            '`regenerates`. If it has none, use `method="batch-means"`.'
        )


def _check_chosen_state_recurs(state: Label, trial: Pilot) -> None:
    """Refuse the state that a pilot run of a program chose, if its cycles say nothing about the long run."""
    if trial.returns == trial.steps:
        raise InputError(
            f"A pilot run was absorbed in state {show_label(state)}, and other paths may end elsewhere, so there is "
            "no steady state to simulate. Make the model start again when it ends, or make it small enough to list."
        )
    if trial.returns < FEW_RETURNS or trial.strays == LANES:
        raise InputError(
            f"No state recurs often enough to regenerate in: {show_label(state)}, which a pilot run visited most, "
            f"came back {counted(trial.returns, 'time')} in {trial.steps:,} steps. For the mean or a quantile, "
            '`method="batch-means"` needs no cycles. Or name a likelier state with `state=`.'
        )
