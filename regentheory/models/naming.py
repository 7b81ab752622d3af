"""Built-in models by the names the command uses, such as `queue:arrival=10,capacity=14`."""

import inspect

from regentheory import models
from regentheory.chains.states import split_list
from regentheory.chains.step_model import Model
from regentheory.errors import InputError, quoted

BUILT_IN = {name.replace("_", "-"): getattr(models, name) for name in models.__all__}


def built_in(text: str) -> Model | None:
    """The model that this text names, or None if it names no built-in."""
    name, _, settings = text.partition(":")
    make = BUILT_IN.get(name.strip().lower().replace("_", "-"))
    if make is None:
        return None
    known, values = inspect.signature(make).parameters, {}
    for setting in filter(None, split_list(settings)):
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or key not in known or key in values:
            example = ",".join(f"{key}={parameter.default}" for key, parameter in known.items())
            raise InputError(
                f"Cannot use the setting {quoted(setting)}. Give each at most once, as in {name}:{example}"
            )
        values[key] = value
    return make(**values)
