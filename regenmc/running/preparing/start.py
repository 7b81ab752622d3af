"""Decide what `start=` means for a run.

For a hitting time or a discounted reward, the start is the return state. For a run to a time limit, the path begins
there and leads in to the cycles. For a run of whole cycles it has no effect.
"""

from dataclasses import replace

import numpy as np

from regenmc.estimators.options import Options, note_unused
from regenmc.running.preparing.experiment import Experiment, Start
from regenmc.sampling.unlisted.states import VectorStates
from regenmc.sampling.unlisted.walk import StepSource
from regentheory.chains import Label, Model, StepModel
from regentheory.errors import InputError
from regentheory.typing import StateLike


def settled_start(
    model: Model, options: Options, start: StateLike, has_time_limit: bool
) -> tuple[Options, Label | None]:
    """Return the options to run with, and the label of the start if the run needs a lead-in from it."""
    try:
        label = _label(model, start)
    except InputError as error:
        raise InputError(f"`start=` must be a state. {error}") from None

    if options.counts_from_start:
        if options.state is not None and _label(model, options.state) != label:
            raise InputError(
                "A hitting time or a discounted reward is counted from the return state, so `start=` and `state=` "
                "cannot differ. Give only one."
            )
        return replace(options, state=label), None
    if not has_time_limit and options.uses_cycles:
        note_unused("start", "whole cycles are the same from any start; it matters to a run of so much `time=`")
        return options, None
    if options.modifies_chain:
        raise InputError(
            "The modified chain runs from its return state; leave out `start=`, or simulate the plain one."
        )
    return options, label


def _label(model: Model, state: StateLike) -> Label:
    """Return the model's own label for a state, in whatever form the user wrote it."""
    if isinstance(model, StepModel):
        shape = VectorStates(model.start, model.language, model.constants)
        return shape.label(shape.row(state))
    return model.states[model.states.index(state)]


def step_start(experiment: Experiment, start: Label) -> Start | None:
    """Locate the start in a step model, or return None if it is the return state."""
    source = experiment.source
    assert isinstance(source, StepSource)
    row = source.shape.row(start)
    is_return_state = source.regenerates is None and np.array_equal(row, source.return_row)
    return None if is_return_state else Start(source, row)
