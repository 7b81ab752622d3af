"""The built-in quantities that are formulas in the moments of a cycle.

Each file of this folder defines one `QUANTITY`, and is found without being listed anywhere. Throughout, Y is the reward
of a cycle, τ is its length, m is the number of cycles, and Ê is a method's estimate of a mean over cycles.
"""

import importlib
import pkgutil

from regenmc.estimators.contract import Quantity

#: The quantities by name.
QUANTITIES: dict[str, Quantity] = {}

for _module in pkgutil.iter_modules(__path__):
    _quantity = importlib.import_module(f"{__name__}.{_module.name}").QUANTITY
    QUANTITIES[_quantity.name] = _quantity
