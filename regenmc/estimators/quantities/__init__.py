"""The quantities, one in each file. A quantity is a formula in the moments of a cycle, which any method supplies."""

import importlib
import pkgutil

from regenmc.estimators.contract import Quantity

QUANTITIES: dict[str, Quantity] = {}

for _module in pkgutil.iter_modules(__path__):
    _quantity = importlib.import_module(f"{__name__}.{_module.name}").QUANTITY
    QUANTITIES[_quantity.name] = _quantity
