"""A smooth function of the means of a cycle, with σ̂ and D (Glynn and Iglehart 1987, theorem 2.8)."""

from regenmc.estimators.contract import Quantity, as_drawn
from regenmc.estimators.delta_method import DeltaMethodValue
from regenmc.estimators.moments import MomentEstimates
from regenmc.estimators.smooth_functions import Variable, smooth_estimate
from regenmc.summaries.functionals import REWARD, SECOND, TIME, AdditiveFunctional


def variable_names(functional: AdditiveFunctional) -> dict[str, str]:
    """Map each name that the function may use to the component whose mean it stands for."""
    if SECOND in functional.paired:
        return {"Y": REWARD, "U": SECOND, "tau": TIME}
    return {"Y": REWARD, "tau": TIME}


def smooth(moments: MomentEstimates) -> DeltaMethodValue:
    """Evaluate the function at the sample means, each with its centre put back."""
    component = moments.additive.component
    variables = dict[str, Variable]()
    for variable, name in variable_names(moments.additive).items():
        coefficients = {component(name): 1.0}
        if name != TIME:
            coefficients[component(TIME)] = moments.centre(name).value
        variables[variable] = Variable(0.0, coefficients)
    return smooth_estimate(moments.function, variables, moments.by_position, moments.mean(TIME), moments.summary.cycles)


QUANTITY = Quantity(
    name="smooth",
    formula=smooth,
    functional=as_drawn,
    needs="function",
    options=("function", "second_reward"),
    implied_by=("function",),
    needs_variances=False,
    needs_transitions=True,
    has_power_sums=True,
)
