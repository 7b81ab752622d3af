"""A smooth function of the means of a cycle, with σ̂ and D (Glynn and Iglehart 1987, theorem 2.8)."""

from regenmc.estimators.contract import Quantity, as_drawn
from regenmc.estimators.delta_method import DeltaMethodValue
from regenmc.estimators.moments import MomentEstimates
from regenmc.estimators.smooth_functions import Variable, smooth_estimate
from regenmc.summaries.functionals import REWARD, SECOND, TIME, AdditiveFunctional


def variable_names(functional: AdditiveFunctional) -> dict[str, str]:
    """The means that the function may name, and their components: Y, tau, and U for a second reward."""
    return {"Y": REWARD} | ({"U": SECOND} if SECOND in functional.paired else {}) | {"tau": TIME}


def smooth(moments: MomentEstimates) -> DeltaMethodValue:
    """The function at the sample means, each with its centre put back."""
    component = moments.additive.component
    variables = dict[str, Variable]()
    for variable, name in variable_names(moments.additive).items():
        centre = {} if name == TIME else {component(TIME): moments.centre(name).value}
        variables[variable] = Variable(0.0, {component(name): 1.0} | centre)
    return smooth_estimate(moments.function, variables, moments.by_position, moments.mean(TIME), moments.summary.cycles)


QUANTITY = Quantity(
    name="smooth",
    formula=smooth,
    functional=as_drawn,
    needs="function",
    options=("function", "second_reward"),
    implied_by=("function",),
    needs_variances=False,
    needs_cycles=True,
    has_power_sums=True,
)
