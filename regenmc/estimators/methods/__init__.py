"""The methods of estimation. Each estimates the moments of a cycle, and the covariances of those estimates.

Every module in this folder defines one `METHOD`, and is entered in `METHODS` automatically.
"""

import importlib
import pkgutil

from regenmc.estimators.contract import Method

METHODS: dict[str, Method] = {}

for _module in pkgutil.iter_modules(__path__):
    _method = importlib.import_module(f"{__name__}.{_module.name}").METHOD
    METHODS[_method.name] = _method
