"""The exact variances of estimators, and the choices that follow from them."""

from regentheory.choosing.defaults import good_states
from regentheory.choosing.planning import plan_run
from regentheory.choosing.ranking import rank_states
from regentheory.choosing.steps import rank_steps
from regentheory.exact.variances.discounts import discounted_variance
from regentheory.exact.variances.estimator_variance import estimator_variance
from regentheory.exact.variances.likelihood_ratios import importance_variance
from regentheory.exact.variances.members import member_nodes
from regentheory.exact.variances.scores import derivative_variance
from regentheory.numerics.passages.return_state import rough_equilibrium

__all__ = [
    "derivative_variance",
    "discounted_variance",
    "estimator_variance",
    "good_states",
    "importance_variance",
    "member_nodes",
    "plan_run",
    "rank_states",
    "rank_steps",
    "rough_equilibrium",
]  # fmt: skip
