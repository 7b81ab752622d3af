"""The registry of estimators: every quantity, every method, and the families that join them.

To add a quantity or a regenerative method, put a file in `quantities/` or `methods/`. To add another kind of estimator,
subclass `EstimatorSpec`, and list the subclass here with any quantity or method that it brings.
"""

from regenmc.estimators.batch_estimator import BATCH_MEANS, BatchMeansEstimator
from regenmc.estimators.contract import BaseMethod, BaseQuantity
from regenmc.estimators.controls import with_controls
from regenmc.estimators.formula_estimator import FormulaEstimator
from regenmc.estimators.keywords import OptionValues
from regenmc.estimators.methods import METHODS
from regenmc.estimators.moment_estimator import MomentEstimator
from regenmc.estimators.quantile_estimator import QUANTILE, QuantileEstimator
from regenmc.estimators.quantities import QUANTITIES
from regenmc.estimators.replication_estimator import REPLICATIONS, ReplicationEstimator
from regenmc.estimators.specification import EstimatorSpec
from regenmc.estimators.weighted_estimator import HIT_PROBABILITY, WeightedEstimator
from regentheory.errors import InputError, one_of, option

#: Exactly one of these covers each pair of a quantity and a method.
FAMILIES: tuple[type[EstimatorSpec], ...] = (
    MomentEstimator,
    QuantileEstimator,
    BatchMeansEstimator,
    ReplicationEstimator,
    WeightedEstimator,
    FormulaEstimator,
)


def all_quantities() -> dict[str, BaseQuantity]:
    """The quantities by name. A script may add to `QUANTITIES` at any time, so this is not a constant."""
    return {**QUANTITIES, QUANTILE.name: QUANTILE, HIT_PROBABILITY.name: HIT_PROBABILITY}


def all_methods() -> dict[str, BaseMethod]:
    """The methods by name."""
    return {**METHODS, BATCH_MEANS.name: BATCH_MEANS, REPLICATIONS.name: REPLICATIONS}


def find_quantity(quantity: str | BaseQuantity) -> BaseQuantity:
    """Return the quantity that a user has named or passed."""
    known = all_quantities()
    if not isinstance(quantity, BaseQuantity):
        one_of("`quantity=`", quantity, known)
        return known[quantity]
    if quantity.is_built_in and quantity is not known.get(quantity.name):
        raise InputError(f"There is a built-in quantity called {quantity.name}. Give your own another name.")
    return quantity


def find_method(name: str) -> BaseMethod:
    """Return the method that a user has named."""
    known = all_methods()
    one_of("`method=`", name, known)
    return known[name]


def make_estimator(quantity: BaseQuantity, method: BaseMethod, options: OptionValues) -> EstimatorSpec:
    """Join a quantity and a method, or say why they cannot be joined under these options."""
    if quantity.needs is not None:
        needed = options.discount if quantity.needs == "discount_rate" else getattr(options, quantity.needs, None)
        if needed is None:
            raise InputError(f"The quantity {quantity.name} needs {option(quantity.needs)}; give it.")
    if options.estimator is not None:
        return FormulaEstimator.of(quantity, method, options)
    if options.weighs_cycles:
        return WeightedEstimator.of(quantity, method, options)
    if options.modifies_chain and not quantity.takes("steps"):
        raise InputError(
            f"The modified chain keeps the mean and nothing else; for {quantity.name} simulate the plain one."
        )
    if method.name in quantity.refuses:
        others = " or ".join(name for name in METHODS if name not in quantity.refuses)
        raise InputError(f"The {method.name} method does not apply: {quantity.refuses[method.name]}. Use {others}.")
    (family,) = (family for family in FAMILIES if family.covers(quantity, method))
    estimator = family.of(quantity, method, options)
    return with_controls(estimator, options) if options.controls and quantity.takes("controls") else estimator
