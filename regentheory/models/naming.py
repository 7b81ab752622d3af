"""Built-in models by the names the command uses, such as `queue:arrival=10,capacity=14`."""

import inspect
import re
from collections.abc import Mapping

from regentheory import models
from regentheory.chains.chain import Chain
from regentheory.chains.expressions import formula
from regentheory.chains.numbers import NumberLike, given_number
from regentheory.chains.states import split_list
from regentheory.chains.step_model import Model
from regentheory.errors import InputError, listing, notify, quoted

BUILT_IN = {name.replace("_", "-"): getattr(models, name) for name in models.__all__}
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


def built_in(text: str, at: Mapping[str, NumberLike] | None = None) -> Model | None:
    """The model that this text names, or None if it names no built-in.

    `at` gives values to the names in its settings, as rho in queue:arrival=rho, and to its own arguments.
    """
    name, _, settings = text.partition(":")
    make = BUILT_IN.get(name.strip().lower().replace("_", "-"))
    if make is None:
        return None
    known = inspect.signature(make).parameters
    values = {}
    for setting in filter(None, split_list(settings)):
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or key not in known or key in values:
            example = ",".join(f"{key}={parameter.default}" for key, parameter in known.items())
            raise InputError(
                f"Cannot use the setting {quoted(setting)}. Give each at most once, as in {name}:{example}"
            )
        values[key] = value
    named = {word for value in values.values() for word in _NAME.findall(value)}
    symbols = {key: value for key, value in (at or {}).items() if key in named}
    arguments = {key: value for key, value in (at or {}).items() if key not in named}
    for key in arguments:
        if key not in known:
            names = listing([*known, *sorted(named - {"inf", values.get("clock"), *known})], 12)
            raise InputError(f"The model has no parameter {quoted(key)}; it has {names}.")
        if key in values:
            notify(f"The setting {key}={values[key]} is left out, since {key} is given another value.")
    if not symbols:
        return make(**values | arguments)
    # A chain that is built on names can be differentiated in them, but only rates can be names.
    try:
        model = make(**values | arguments)
    except InputError:
        model = None
    if isinstance(model, Chain):
        return model.at(**symbols)
    return make(**{key: _evaluated(value, symbols) for key, value in values.items()} | arguments)


def _evaluated(setting: str, symbols: Mapping[str, NumberLike]) -> object:
    if setting in symbols:
        return symbols[setting]
    if symbols.keys().isdisjoint(_NAME.findall(setting)):
        return setting
    expression = formula(setting)
    used = (symbol for symbol in expression.free_symbols if symbol.name in symbols)
    return expression.subs({name: given_number(symbols[name.name], f"The parameter {name}") for name in used})
