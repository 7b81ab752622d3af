"""Models that are never enumerated: a function that takes one step."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, get_args

from regentheory.chains.chain import Chain, Kind
from regentheory.chains.numbers import Number
from regentheory.chains.states import Label, as_label
from regentheory.errors import InputError, one_of, quoted


@dataclass(frozen=True, eq=False)
class StepModel:
    """A chain on integer vectors that is given by its step, so that its states need never be listed.

    Parameters
    ----------
    step : callable
        Called as ``step(x, rng)``, with a NumPy Generator and a copy of the state as an int64 array, which it may
        change and return. For "dtmc" it returns the next state; for "ctmc", that and the total rate out of ``x``;
        for "semi-markov", that and the time spent in ``x``.
    start : int or tuple of int
        The initial state. If it is one integer, states are labelled by integers.
    kind : {"dtmc", "ctmc", "semi-markov"}
        The kind of process.
    parameters : tuple of float
        If there are any, `step` gets them as a third argument.
    long_run : callable, optional
        A built-in model's closed forms for r and σ².

    Examples
    --------
    >>> import regentheory as rt
    >>> def step(x, rng):
    ...     x[0] = x[0] + 1 if rng.random() < 0.3 else max(x[0] - 1, 0)
    ...     return x
    >>> rt.StepModel(step, start=0).kind
    'dtmc'
    """

    step: Callable[..., Any]
    start: Label
    kind: Kind = "dtmc"
    parameters: tuple[float, ...] = ()
    # A built-in's closed forms: maps a reward and a `Precision` to the mean and sigma2.
    long_run: Callable[..., dict[str, Number]] | None = field(default=None, repr=False)
    reading: ClassVar[None] = None  # so that whatever `load` returns has a reading

    def __post_init__(self) -> None:
        one_of("kind", self.kind, get_args(Kind))
        start = as_label(self.start)
        if not all(type(part) is int for part in (start if isinstance(start, tuple) and start else [start])):
            raise InputError(f"The start state is {quoted(start)}; it must be an integer or a vector of integers.")
        object.__setattr__(self, "start", start)


Model = Chain | StepModel


def enumerated(model: object, task: str) -> Chain:
    """The model as a finite chain, or a refusal that names the task."""
    if isinstance(model, StepModel):
        raise InputError(
            f"{task} needs a chain whose states are all listed, and this model's are not. "
            "Make it smaller or finite, or use simulate."
        )
    if not isinstance(model, Chain):
        raise InputError(f"{task} needs a model, not {type(model).__name__}; make one with dtmc, ctmc or load.")
    return model
