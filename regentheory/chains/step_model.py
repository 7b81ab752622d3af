"""A model whose states are never listed. It is given by a function that simulates one step."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar, get_args

import numpy as np

from regentheory.chains.chain import Chain, Kind
from regentheory.chains.constants import numbers_among, refuse_unless_spare, with_values
from regentheory.chains.language import Language
from regentheory.chains.numbers import Number, given_number
from regentheory.chains.origin import Origin, with_origin
from regentheory.chains.states import Label, StateSet, as_label
from regentheory.errors import InputError, one_of, quoted


@dataclass(frozen=True, eq=False)
class StepModel:
    """A chain on vectors of numbers that is given by its step, so that its states need never be listed.

    Parameters
    ----------
    step : callable
        Called as ``step(x, rng)``, with a NumPy Generator and a copy of the state as an array, which it may
        change and return. For "dtmc" it returns the next state; for "ctmc", that and the total rate out of ``x``;
        for "semi-markov", that and the time spent in ``x``.
    start : number or tuple of numbers
        The initial state. If it is one number, states are labelled by numbers. If it holds a float, the state is
        an array of float64. Otherwise it is one of int64, and a step that stores a fraction in it is refused.
    kind : {"dtmc", "ctmc", "semi-markov"}
        The kind of process.
    parameters : tuple of float
        If there are any, `step` gets them as a third argument.
    long_run : callable, optional
        A built-in model's closed forms for r and σ².
    language : object, optional
        The program that `load` read it from.
    regenerates : str or callable, optional
        An expression in ``x``, or a function of the state, that is true where a cycle begins. From each such visit
        on, the path must have one law, whatever came before. By default a cycle begins in the return state.

    Examples
    --------
    >>> import regentheory as rt
    >>> def step(x, rng):
    ...     x[0] = x[0] + 1 if rng.random() < 0.3 else max(x[0] - 1, 0)
    ...     return x
    >>> rt.StepModel(step, start=0).kind
    'dtmc'

    Lindley's recursion for the waits in a queue:

    >>> def lindley(x, rng):
    ...     return max(x[0] + rng.exponential(1.0) - rng.exponential(1.25), 0.0)
    >>> rt.StepModel(lindley, start=0.0, regenerates="x == 0").is_real
    True
    """

    step: Callable[..., Any]
    start: Label
    kind: Kind = "dtmc"
    parameters: tuple[float, ...] = ()
    # This function takes a reward and a `Precision`, and returns the mean and sigma2.
    long_run: Callable[..., dict[str, Number]] | None = field(default=None, repr=False)
    regenerates: StateSet | None = None
    language: Language | None = field(default=None, repr=False, kw_only=True)
    # The values that the model was made with, which a reward or a set may name.
    constants: Mapping[str, Number] = field(default_factory=dict, repr=False, kw_only=True)
    # How to load the model again, if it is a built-in or came from a file.
    origin: Origin | None = field(default=None, init=False, repr=False)
    # A step model has no `Reading`, but the attribute exists so that everything that `load` returns has it.
    reading: ClassVar[None] = None

    def __post_init__(self) -> None:
        one_of("kind", self.kind, get_args(Kind))
        start = as_label(self.start)
        parts = start if isinstance(start, tuple) and start else (start,)
        if not all(isinstance(part, int) or (isinstance(part, Real) and math.isfinite(part)) for part in parts):
            raise InputError(f"The start state is {quoted(start)}, but it must be a number or a vector of numbers.")

        # `as_label` has turned 0.0 into 0, so only the start as it was given shows whether the state is real.
        given_parts = np.array(self.start, object).ravel()
        if not all(isinstance(part, Integral | np.bool_) for part in given_parts):
            if any(type(part) is int and (abs(part) > 2**1023 or float(part) != part) for part in parts):
                raise InputError(
                    f"The start state {quoted(start)} has real components, so it is stored in floats, and no float "
                    "holds its integers exactly. Use smaller integers, or make every component an integer."
                )
            start = tuple(map(float, parts)) if isinstance(start, tuple) else float(start)
        object.__setattr__(self, "start", start)

    @property
    def is_real(self) -> bool:
        """Whether the state holds floats."""
        return isinstance(self.start[0] if isinstance(self.start, tuple) else self.start, float)


Model = Chain | StepModel


def with_arguments(model: Model, arguments: Mapping[str, object]) -> Model:
    """Return the model with the arguments of the function that made it, so that its rewards and sets may name them."""
    numbers = numbers_among(arguments)
    if not numbers:
        return model
    changes: dict[str, Any] = {"constants": {**model.constants, **numbers}}
    if isinstance(model, Chain):
        # The function may have given another value to a built-in's rate of the same name, which is now hidden.
        hidden = {name for name in model.constants if name in numbers and numbers[name] != model.values.get(name)}
        changes["slopes"] = {name: slope for name, slope in model.slopes.items() if name not in hidden}
    elif model.long_run is not None:
        changes["long_run"] = partial(_long_run_at, model.long_run, numbers)
    return with_origin(replace(model, **changes), model.origin)


def _long_run_at(
    long_run: Callable[..., dict[str, Number]], values: Mapping[str, Number], reward: object, precision: object
) -> dict[str, Number]:
    """Call a model's closed forms, which know no names, with these values written into the reward."""
    return long_run(with_values(reward, values) if isinstance(reward, str) else reward, precision)


def model_at(model: Model, values: Mapping[str, Any]) -> Model:
    """Give values to the parameters in a chain's formulas, or to names that only rewards and sets use."""
    if not values:
        return model
    if isinstance(model, Chain):
        return model.at(**values)

    for name in values:
        refusal = InputError(
            f"The model has no parameter {quoted(name)}, and its function has no argument of that name. To give a "
            "StepModel a parameter, make it an argument of the function that builds the model."
        )
        refuse_unless_spare(name, refusal, is_taken=name in model.constants or model.language is not None)
    numbers = {name: given_number(value, f"The parameter {name}") for name, value in values.items()}
    origin = model.origin and Origin(model.origin.source, {**model.origin.options, "at": dict(values)})
    return with_origin(with_arguments(model, numbers), origin)


def enumerated(model: object, task: str) -> Chain:
    """Return the model if it is a `Chain`. Otherwise refuse it, and say that `task` needs its states to be listed."""
    if isinstance(model, StepModel) and model.language is not None:
        raise InputError(
            f"{task} needs a chain whose states are all listed, and {model.language.too_large} "
            "Make it smaller, or use simulate."
        )
    if isinstance(model, StepModel):
        raise InputError(
            f"{task} needs a chain whose states are all listed, and this model's states are not. Make it smaller or "
            "finite, or use simulate."
        )
    if not isinstance(model, Chain):
        raise InputError(f"{task} needs a model, not {type(model).__name__}. Make one with dtmc, ctmc or load.")
    return model
