"""The choices that follow from the exact variances: which states to use, how many steps, and how long a run."""

from regentheory.choosing.defaults import good_states
from regentheory.choosing.planning import plan_run
from regentheory.choosing.ranking import rank_states
from regentheory.choosing.steps import rank_steps
from regentheory.exact.variances.estimator_variance import estimator_variance

# The releases export `estimator_variance` from here too. The other variances are in `regentheory.exact.variances`.
__all__ = ["estimator_variance", "good_states", "plan_run", "rank_states", "rank_steps"]
