"""Built-in models by the names the command uses, such as `queue:arrival=10,capacity=14`."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from regentheory import models
from regentheory.chains.chain import Chain
from regentheory.chains.constants import names_in, refuse_unless_spare
from regentheory.chains.expressions import formula
from regentheory.chains.numbers import NumberLike, given_number
from regentheory.chains.states import split_list
from regentheory.chains.step_model import Model, model_at, with_arguments
from regentheory.errors import InputError, listing, notify, quoted

BUILT_IN = {name.replace("_", "-"): getattr(models, name) for name in models.__all__}


def built_in(text: str, at: Mapping[str, NumberLike] | None = None) -> Model | None:
    """Build the model that this text names, or return None if it names no built-in.

    `at` may give values to the model's own arguments, and to the names in its settings, as rho in queue:arrival=rho.
    """
    name, _, settings_text = text.partition(":")
    make = BUILT_IN.get(name.strip().lower().replace("_", "-"))
    if make is None:
        return None
    settings = _settings(name, settings_text, make)
    known_arguments = inspect.signature(make).parameters

    names_in_settings = {word for value in settings.values() for word in names_in(value)}
    symbol_values = {key: value for key, value in (at or {}).items() if key in names_in_settings}
    others = {key: value for key, value in (at or {}).items() if key not in names_in_settings}
    arguments = {key: value for key, value in others.items() if key in known_arguments}
    spare = {key: value for key, value in others.items() if key not in known_arguments}
    for key in spare:
        symbols = sorted(names_in_settings - {"inf", settings.get("clock"), *known_arguments})
        choices = listing([*known_arguments, *symbols], 12)
        refuse_unless_spare(key, InputError(f"The model has no parameter {quoted(key)}. It has {choices}."))
    for key in arguments:
        if key in settings:
            notify(f"The setting {key}={settings[key]} is left out, since {key} is given another value.")
    return model_at(_made(make, settings, arguments, symbol_values), spare)


def _made(
    make: Callable[..., Model],
    settings: dict[str, str],
    arguments: dict[str, Any],
    symbol_values: Mapping[str, NumberLike],
) -> Model:
    """Build a model from its settings, the arguments that override them, and the values of the names in them."""
    if not symbol_values:
        return make(**settings | arguments)

    # A chain that is built on names can later be differentiated in them, so that is tried first. It fails if a name
    # stands for a count, such as the number of servers, and the values are then put in before the chain is built.
    try:
        model = make(**settings | arguments)
    except InputError:
        model = None
    if isinstance(model, Chain):
        return model.at(**symbol_values)
    evaluated = {key: _evaluated(value, symbol_values) for key, value in settings.items()}
    return with_arguments(make(**evaluated | arguments), symbol_values)


def _settings(model_name: str, text: str, make: Callable[..., Model]) -> dict[str, str]:
    """Split text such as `arrival=10,capacity=14` into arguments of the function `make`."""
    known = inspect.signature(make).parameters
    settings = {}
    for setting in filter(None, split_list(text)):
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or key not in known or key in settings:
            example = ",".join(f"{key}={parameter.default}" for key, parameter in known.items())
            raise InputError(
                f"Cannot use the setting {quoted(setting)}. Give each setting at most once, as in "
                f"{model_name}:{example}"
            )
        settings[key] = value
    return settings


def _evaluated(setting: str, symbol_values: Mapping[str, NumberLike]) -> object:
    """Put the values of the names into one setting."""
    if setting in symbol_values:
        return symbol_values[setting]
    if symbol_values.keys().isdisjoint(names_in(setting)):
        return setting
    expression = formula(setting)
    substitutions = {
        symbol: given_number(symbol_values[symbol.name], f"The parameter {symbol}")
        for symbol in expression.free_symbols
        if symbol.name in symbol_values
    }
    return expression.subs(substitutions)
