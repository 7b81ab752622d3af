"""Estimators that a user writes as formulas in sums over cycles, such as ``sum(Y)/(sum(tau) + 1)``.

`parsing` turns the text into a `tree`. The tree is then evaluated in an *algebra*, which says what its numbers are.
`series` expands the estimator in powers of 1/m, and `power_sums` writes it exactly as a polynomial over a power of Στ.
Both take their coefficients from a `fields.Field`, and the law of a cycle from `moments`. The simulator has an algebra
of its own, and `regentheory.exact.finite_run.formula_errors` puts the exact results together.
"""

from regentheory.exact.formulas.limits import check_limit, depends_on_powers
from regentheory.exact.formulas.parsing import NAMED_FORMULAS, Formula, parse_formula
from regentheory.exact.formulas.polynomials import Budget, Polynomial
from regentheory.exact.formulas.tree import Algebra, Node, TooLarge

__all__ = [
    "NAMED_FORMULAS",
    "Algebra",
    "Budget",
    "Formula",
    "Node",
    "Polynomial",
    "TooLarge",
    "check_limit",
    "depends_on_powers",
    "parse_formula",
]
