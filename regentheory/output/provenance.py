"""Record in each result how it was made: the version, the model, the reward and the options."""

import inspect
import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.reading import Reading
from regentheory.chains.rewards import Reward
from regentheory.chains.step_model import StepModel
from regentheory.output.results import Interrupted, Result
from regentheory.output.text import exact_text
from regentheory.version import __version__

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned", bound=Result)

# A list or a dict with more entries than this is described by its size.
MOST_ENTRIES_RECORDED = 1_000
# These arguments are not options of the result. The seed is a key of its own, and the others change no value.
_NOT_OPTIONS = ("rng", "workers", "scheduler", "progress", "checkpoint")
# The argument that holds the model or the data has one of these names.
_MODEL_ARGUMENTS = ("model", "source")
# The command passes these options as text, such as "3,5", where a program would give numbers.
_LISTS_OF_NUMBERS = ("state", "start", "using", "target", "avoid", "blocks")
_WHOLE_NUMBERS = re.compile(r"(0|[1-9][0-9]{0,17})(,(0|[1-9][0-9]{0,17}))*")
_KIND_NAMES = {"dtmc": "DTMC", "ctmc": "CTMC", "semi-markov": "semi-Markov process"}


def with_provenance(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Decorate a public function, so that its result records the call and how any files were read."""
    parameters = inspect.signature(function).parameters

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        if "seed" in keywords:
            raise TypeError(f"{function.__name__}() has no option 'seed'; in a simulation the seed is rng.")
        given = dict(zip(parameters, arguments, strict=False)) | keywords

        def completed(result: Any) -> Any:
            result = _with_readings(result, given)
            # The function may have recorded more, such as the earlier lengths of a run that was extended.
            record = _provenance_of_call(parameters, given, result)
            return replace(result, provenance=record | (result.provenance or {}) | record)

        try:
            return completed(function(*arguments, **keywords))
        except Interrupted as interruption:
            if interruption.result is not None:
                interruption.result = completed(interruption.result)
            raise

    return call


def provenance(model: str, reward: str, options: Mapping[str, object]) -> dict[str, Any]:
    """Build the record that a result holds as `provenance`, from descriptions of its model and its reward."""
    recorded = {name: _json_option(name, value) for name, value in options.items() if value is not None}
    return {"version": __version__, "model": model, "reward": reward, "options": recorded}


def with_options(record: dict[str, Any] | None, **options: object) -> dict[str, Any] | None:
    """Return a result's provenance with these options changed. An option that is None is removed."""
    if record is None:
        return None
    return record | provenance(record["model"], record["reward"], record["options"] | options)


def _provenance_of_call(
    parameters: Mapping[str, inspect.Parameter], given: dict[str, Any], result: Result
) -> dict[str, Any]:
    model = next((given[name] for name in _MODEL_ARGUMENTS if name in given), None)
    origin = model.origin if isinstance(model, Chain | StepModel) else None

    options = {} if origin is None else dict(origin.options)
    for name, value in given.items():
        is_default = name in parameters and _is_same(value, parameters[name].default)
        if name not in (*_NOT_OPTIONS, *_MODEL_ARGUMENTS, "reward") and not is_default:
            options[name] = value

    if given.get("reward") is not None:
        reward = describe_reward(given["reward"])
    elif "reward" in parameters and model is not None:
        reward = _default_reward(given, result)
    else:
        reward = "none"
    return provenance(describe_model(model), reward, options)


def _is_same(value: object, default: object) -> bool:
    """Compare an argument with its default, without comparing arrays entry by entry."""
    return type(value) is type(default) and value == default


def _default_reward(given: dict[str, Any], result: Result) -> str:
    if given.get("outputs") is not None:
        return ", ".join(f"{name} = {describe_reward(reward)}" for name, reward in given["outputs"].items())
    columns = {} if result.reading is None else dict(result.reading.columns)
    if "reward" in columns:
        return f"the column {columns['reward']}"
    # A hitting time earns 1 per unit time. In `horizon`, a target adds a probability and leaves the reward alone.
    is_hitting_time = given.get("target") is not None and not hasattr(result, "hit_probability")
    return "1" if is_hitting_time else "x"


def describe_model(model: object) -> str:
    """Describe a model or a log. For a built-in or a file, this is the text that loads it again."""
    if model is None:
        return "none"
    if isinstance(model, str | os.PathLike):
        return os.fspath(model)
    if isinstance(model, Chain | StepModel) and model.origin is not None:
        return model.origin.source
    if isinstance(model, Chain):
        return (
            f"a {_KIND_NAMES[model.kind]} with {len(model):,} states and {len(model.indices):,} moves, made in Python"
        )
    if isinstance(model, StepModel):
        return f"a {_KIND_NAMES[model.kind]} that starts at {model.start} and steps by {_describe_object(model.step)}"
    if isinstance(model, list | tuple) and model and all(isinstance(part, str | os.PathLike) for part in model[:100]):
        return ", ".join(map(os.fspath, model[:100]))
    return _describe_object(model)


def describe_reward(reward: object) -> str:
    """Describe a reward. For an expression, a name, a number or a short list, this is text that gives it again."""
    if isinstance(reward, Reward):
        rate = describe_reward(reward.rate)
        return rate if reward.transition is None else f"{rate}, and {describe_reward(reward.transition)} on each jump"
    if isinstance(reward, RewardArrays):
        return _describe_object(reward.rate) if reward.reading is None else reward.reading.source

    value = _json_value(reward)
    if isinstance(value, list):
        return ",".join(map(str, value))
    return str(value)


def _describe_object(value: Any) -> str:
    if callable(value):
        name = getattr(value, "__qualname__", None) or getattr(value, "__name__", type(value).__name__)
        return f"the Python function {name}"
    shape = getattr(value, "shape", None)
    if isinstance(shape, tuple):
        return f"a {type(value).__name__} of shape {shape}"
    if isinstance(value, list | tuple | range | set | frozenset | Mapping):
        return f"a {type(value).__name__} of {len(value):,} entries"
    return f"a {type(value).__name__}"


def _json_option(name: str, value: object) -> object:
    """Convert an option to JSON. States that are whole numbers become numbers, whether they came as text or not."""
    if name in _LISTS_OF_NUMBERS and isinstance(value, str) and _WHOLE_NUMBERS.fullmatch(value):
        numbers = [int(part) for part in value.split(",")]
        return numbers if len(numbers) > 1 else numbers[0]
    return _json_value(value)


def _json_value(value: Any) -> object:
    """Convert an option to JSON. Whatever cannot be written out is described in words."""
    if isinstance(value, np.ndarray | np.generic) and value.size <= MOST_ENTRIES_RECORDED:
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Chain | StepModel):
        return describe_model(value)
    if isinstance(value, Reward | RewardArrays):
        return describe_reward(value)
    if isinstance(value, Result):
        return value.provenance
    if hasattr(value, "as_integer_ratio") or hasattr(value, "free_symbols"):
        return exact_text(value)

    is_container = isinstance(value, list | tuple | range | set | frozenset | Mapping)
    if is_container and len(value) <= MOST_ENTRIES_RECORDED:
        if isinstance(value, Mapping):
            return {str(_json_value(key)): _json_value(item) for key, item in value.items()}
        items = [_json_value(item) for item in value]
        return sorted(items, key=str) if isinstance(value, set | frozenset) else items

    # A user's own quantity or estimator has a name.
    name = getattr(value, "name", None)
    return name if isinstance(name, str) and not hasattr(value, "shape") else _describe_object(value)


def _with_readings(result: Returned, given: Mapping[str, object]) -> Returned:
    """Attach to a result the readings of those of its models and rewards that came from files."""
    if result.reading is not None:  # The function has read a file itself.
        return result

    readings = []
    for argument in given.values():
        parts = (argument.rate, argument.transition) if isinstance(argument, Reward) else (argument,)
        for part in parts:
            reading = part.reading if isinstance(part, Chain | RewardArrays) else None
            if isinstance(reading, Reading) and reading not in readings:
                readings.append(reading)
    if not readings:
        return result

    # The model's reading comes first. It is the one that names a kind of chain.
    first, *others = sorted(readings, key=lambda reading: reading.kind is None)
    return replace(result, reading=replace(first, rewards=tuple(others)))
