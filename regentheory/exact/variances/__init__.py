"""The asymptotic variances of the regenerative estimators, for any set of regeneration states and any arithmetic."""

from regentheory.exact.variances.discounts import discounted_variance
from regentheory.exact.variances.likelihood_ratios import importance_variance
from regentheory.exact.variances.members import member_nodes
from regentheory.exact.variances.scores import derivative_variance

# These are the names that regenmc may use, besides the public `regentheory.estimator_variance`.
__all__ = ["derivative_variance", "discounted_variance", "importance_variance", "member_nodes"]
