"""Set up a model that is never enumerated. States that are not named come from a pilot run."""

from collections import Counter
from dataclasses import replace
from itertools import compress

import numpy as np

from regenmc.estimators.options import Options
from regenmc.results.setup import Setup, functionals_for
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.preparing.guard import FEW_RETURNS, Recurrence, check_step_model
from regenmc.running.preparing.pilot import PILOT_SEED, Pilot, pilot, pilot_blocks
from regenmc.sampling.streams import LANES, chunk_streams
from regenmc.sampling.unlisted.states import VectorStates, fingerprints
from regenmc.sampling.unlisted.walk import StepSource
from regenmc.summaries.functionals import REWARD, SECOND
from regentheory.chains import Label, StepModel, show_label
from regentheory.errors import InputError, notify, option
from regentheory.typing import RewardLike, StateSet

PILOT_MEMBERS = 64
COUNTED_PER_BLOCK = 256


def most_visited(model: StepModel, count: int) -> list[Label]:
    """The states that a pilot run from the start enters most often, in that order."""
    model = replace(model, regenerates=None)
    source = StepSource(model, model.start, {}, using="all")
    visits = Counter[Label]()
    for number, (steps, rows) in enumerate(pilot_blocks(source, source.chunk_steps / 4)):
        assert steps.origins is not None
        if number:  # the first block is spent in getting away from the start
            states = steps.origins[rows[:, 1:][steps.destinations[rows[:, :-1]] >= 0]]
            _, first, counts = np.unique(fingerprints(states), return_index=True, return_counts=True)
            top = np.argsort(-counts, kind="stable")[: max(COUNTED_PER_BLOCK, 4 * count)]
            visits.update({source.shape.label(states[first[k]]): int(counts[k]) for k in top})
    return [label for label, _ in visits.most_common(count)] or [model.start]


def step_experiment(model: StepModel, reward: RewardLike | None, options: Options) -> Experiment:
    """Choose what the options leave open, and refuse what cannot be run."""
    for name in ("parameter", "importance", "steps", "blocks"):
        if getattr(options, name) is not None:
            raise InputError(
                f"{option(name)} needs a chain whose moves are all listed; make the model finite or smaller."
            )
    _check_start(model, options)
    has_condition = model.regenerates is not None
    if has_condition:
        model, first = _regenerating(model, options)
        options = replace(options, state=first)
    shape = VectorStates(model.start, model.language)
    (state, using) = _states(model, options)
    state = shape.label(shape.row(state))
    rewards = {REWARD: 1 if reward is None and options.target is not None else reward}
    rewards |= {} if options.second_reward is None else {SECOND: options.second_reward}
    real = options.holding == "real"
    source = StepSource(model, state, rewards, using, options.target, real, options.discount)
    source.notify_if_slow()
    if source.target is not None and source.target(source.return_row[None], fingerprints(source.return_row[None]))[0]:
        raise InputError(f"The start, state {show_label(state)}, is in the target. Name another with `state=`.")
    if source.has_fractions and using is not None and options.using is None:
        raise InputError(
            f"The {options.method} method needs further states that come again, and a real state seldom does. "
            "List such states in `using=`, or leave out `method=`."
        )
    if source.has_fractions and using is not None and shape.listed(using) is None:
        raise InputError("A real state seldom comes twice, so list the states in `using=` that do, or leave it out.")
    trial = pilot(source)
    if source.has_fractions and trial.strays == LANES and has_condition and model.regenerates is None:
        raise InputError(
            f"The real state {show_label(state)} never came again in {trial.steps:,} steps, so cycles cannot begin "
            "there, nor a hitting time or a discounted reward. Give a `state=` in which `regenerates` is true."
        )
    if source.has_fractions and trial.strays == LANES and model.regenerates is None and options.state is None:
        raise InputError(
            f"The real state {show_label(state)} never came again in {trial.steps:,} steps. Check that the model is "
            "stable, and say where its cycles begin with the model's `regenerates`. If it has none, use "
            '`method="batch-means"`.'
        )
    if model.language is not None and options.state is None and options.target is None and options.discount is None:
        _check_return(state, trial)
    cycle = check_step_model(state, trial, lambda: most_visited(model, 1)[0], options.target is not None)
    corrected = model.kind == "ctmc" and not real
    listed = [] if using is None else shape.listed(using)
    others = None if listed is None else tuple(label for label in dict.fromkeys(listed) if label != state)
    setup = Setup(
        options,
        functionals_for(options, source.base, trial.offsets, corrected, model.kind == "dtmc", trial.size),
        state,
        None if using is None else others if others is not None else using if isinstance(using, str) else "by a rule",
        None if others is None else len(others) + 1,
    )
    second = source if options.two_paths else None
    return Experiment(setup, source, second, cycle, trial.cycle_time, model.kind == "dtmc")


def unbroken_experiment(model: StepModel, reward: RewardLike | None, options: Options) -> Experiment:
    """For one path from the start, or from `state`, which need never come back. A step stands in for a cycle."""
    _check_start(model, options)
    model, shape = replace(model, regenerates=None), VectorStates(model.start, model.language)
    state = shape.label(shape.row(model.start if options.state is None else options.state))
    source = StepSource(model, state, {REWARD: reward}, real_holding=options.holding == "real")
    source.notify_if_slow()
    steps, rows = next(pilot_blocks(source, 1))
    functionals = functionals_for(options, source.base, {REWARD: 0.0}, False, model.kind == "dtmc")
    setup = Setup(options, functionals, state, None, 1)
    step_time = float(steps.duration[rows].mean())
    return Experiment(setup, source, None, Recurrence(show_label(state), 1.0), step_time, model.kind == "dtmc")


def _check_start(model: StepModel, options: Options) -> None:
    """A program may have several initial states, of which `start` is the first."""
    if model.language is None or not model.language.several_starts or options.state is not None:
        return
    if options.target is not None or options.discount is not None:
        raise InputError(f"The answer depends on the start. {model.language.several_starts} Or name it with `state=`.")
    notify(f"{model.language.several_starts} Took {show_label(model.start)}, as if all had the same long run.")


def _check_return(state: Label, trial: Pilot) -> None:
    """Refuse the state that a pilot run of a program chose, if its cycles say nothing of the long run."""
    if trial.returns == trial.steps:
        raise InputError(
            f"A pilot run was absorbed in state {show_label(state)}, and other paths may end elsewhere, so there is "
            "no steady state to simulate. Make the model start again when it ends, or make it small enough to list."
        )
    if trial.returns < FEW_RETURNS or trial.strays == LANES:
        raise InputError(
            f"No state recurs often enough to regenerate in: {show_label(state)}, which a pilot run visited most, "
            f"came back {trial.returns} time(s) in {trial.steps:,} steps. For the mean or a quantile, "
            '`method="batch-means"` needs no cycles. Or name a likelier state with `state=`.'
        )


def _regenerating(model: StepModel, options: Options) -> tuple[StepModel, Label]:
    """The model, and a state in which it regenerates. Any other that is asked for takes the condition's place."""
    source = StepSource(model, model.start if options.state is None else options.state, {})
    row = source.return_row[None]
    if source.is_return(row, fingerprints(row))[0]:
        return model, source.shape.label(row[0])
    if options.state is None and options.target is None and options.discount is None:
        return model, source.shape.label(source.walk(next(chunk_streams(PILOT_SEED))).states[0])
    state = source.shape.label(row[0])
    notify(f"Left out `regenerates`, which is false at state {show_label(state)}: cycles begin in that state alone.")
    return replace(model, regenerates=None), state


def _states(model: StepModel, options: Options) -> tuple[Label, StateSet | None]:
    state = options.state
    using = options.using
    shape = VectorStates(model.start, model.language)
    if state is None and (options.target is not None or options.discount is not None):
        state = model.start
    wants_more = using is None and options.method not in (None, "standard")
    if state is not None and not wants_more:
        return state, using
    likely = most_visited(model, PILOT_MEMBERS)
    if state is None:
        listed = None if using is None else shape.listed(using)
        pool = listed if listed and len(listed) > 1 else [label for label in likely if [label] != listed] or likely
        state = next((label for label in likely if label in pool), pool[0])
    if wants_more:
        return_state = shape.label(shape.row(state))
        if model.regenerates is not None:  # all the states where it is true count as the return state
            rows = np.array([shape.row(label) for label in likely])
            likely = list(compress(likely, ~shape.condition(model.regenerates)(rows, fingerprints(rows))))
        using = [return_state, *(label for label in likely if label != return_state)][
            : 2 if options.method == "permuted" else None
        ]
    return state, using
