"""Where a model came from, so that a result can say how to repeat it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

AnyModel = TypeVar("AnyModel", bound=Any)


class Origin(NamedTuple):
    """The arguments of `load` that give a model again: a built-in's name or a file, and the options for reading it."""

    source: str
    options: Mapping[str, Any]


def with_origin(model: AnyModel, origin: Origin | None) -> AnyModel:
    """Return a copy of a `Chain` or a `StepModel` that has this origin.

    The origin is not an argument of their constructors. A model that is derived from another therefore has none, and
    cannot be mistaken for the one that was loaded.
    """
    copy = replace(model)
    object.__setattr__(copy, "origin", origin)
    return copy
