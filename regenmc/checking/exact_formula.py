"""What theory knows about an estimator that is written as a formula: its own limit, variance and bias."""

import math
from functools import cached_property
from typing import Any

import regentheory as rt
from regenmc.checking.exact_values import AtLength, EstimationProblem, Exact, Limit, exact_of
from regenmc.estimators.formula_estimator import FORMULA, FormulaEstimator
from regenmc.running.length import Length
from regentheory.chains import to_float
from regentheory.errors import InputError, silenced
from regentheory.typing import StateSet

# A formula's limit is taken to be the quantity's value if the two agree to this share. Both have eight digits or more.
SAME_VALUE = 1e-8


def exact_of_formula(problem: EstimationProblem) -> Exact:
    """Return the functions that answer for a formula. The true value is its quantity's, or else its own limit."""
    theory = _FormulaTheory(problem)
    return Exact(theory.value, theory.limit, theory.at_length, theory.bias_order, theory.is_unbiased, theory.tends_to)


class _FormulaTheory:
    """Asks `regentheory.bias` about the formula of one problem."""

    def __init__(self, problem: EstimationProblem) -> None:
        assert isinstance(problem.spec, FormulaEstimator)
        self._problem = problem
        self._formula = problem.spec.formula

    def _bias(self, **length: Any) -> rt.Bias:
        problem = self._problem
        chain = problem.chain
        second_reward = problem.options.second_reward
        with silenced():
            return rt.bias(
                chain,
                problem.reward,
                estimator=self._formula.text,
                second_reward=second_reward,
                state=problem.state,
                **length,
            )

    @cached_property
    def _expansion(self) -> rt.Bias | None:
        """The formula's limit and terms, or None if the model or the formula has none."""
        try:
            return self._bias()
        except InputError:
            return None

    def value(self, problem: EstimationProblem) -> float:
        if problem.spec.quantity is not FORMULA:
            return exact_of(problem.spec).value(problem)
        # If there is no expansion, asking again raises the error that says why.
        return to_float((self._expansion or self._bias()).limit)

    @cached_property
    def _is_consistent(self) -> bool:
        """Whether the formula is known to tend to the true value."""
        if self._expansion is None:
            return False
        try:
            return math.isclose(to_float(self._expansion.limit), self.value(self._problem), rel_tol=SAME_VALUE)
        except InputError:  # The quantity has no exact value.
            return False

    def tends_to(self) -> float | None:
        return None if self._expansion is None else to_float(self._expansion.limit)

    def is_unbiased(self) -> bool:
        return self._expansion is not None and bool(self._expansion.unbiased) and self._is_consistent

    def limit(self, problem: EstimationProblem, using: StateSet | None) -> Limit:
        if self._expansion is None or self._expansion.error_terms is None:
            return Limit()
        return Limit(per_cycle=to_float(self._expansion.error_terms[0]))

    def at_length(self, problem: EstimationProblem, length: Length) -> AtLength | None:
        if length.cycles is None or self._expansion is None:
            return None
        result = self._bias(cycles=length.cycles)
        if result.expectation is None:
            return None
        variance = None if result.variance is None else to_float(result.variance)
        if variance is None and result.is_variance_exact:
            variance = math.inf
        return AtLength(to_float(result.expectation), variance, result.basis == "exact", result.is_variance_exact)

    def bias_order(self, length: Length) -> int:
        if length.cycles is None or self._expansion is None or self._expansion.bias_terms is None:
            return 0
        return 2 if self._expansion.bias_terms[0] == 0 and self._is_consistent else 0
