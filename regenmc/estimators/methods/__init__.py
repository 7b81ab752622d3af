"""The methods, one in each file. A method estimates the moments of a cycle, and their covariances."""

import importlib
import pkgutil

from regenmc.estimators.contract import Method

METHODS: dict[str, Method] = {}

for _module in pkgutil.iter_modules(__path__):
    _method = importlib.import_module(f"{__name__}.{_module.name}").METHOD
    METHODS[_method.name] = _method
