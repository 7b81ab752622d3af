"""What theory says about one estimator on one model. Each part is computed once, when it is first needed."""

import math
from dataclasses import dataclass, field
from functools import cached_property

from regenmc.checking.exact_formula import SAME_VALUE, exact_of_formula
from regenmc.checking.exact_values import AtLength, EstimationProblem, Exact, Limit, exact_of
from regenmc.estimators.formula_estimator import FormulaEstimator
from regenmc.running.length import Length
from regenmc.running.replication import Replications
from regentheory.chains import Chain
from regentheory.errors import InputError
from regentheory.numerics.solvers import is_quick
from regentheory.typing import StateSet

# The exact moments at one length are computed for chains of up to this many states. They take many linear solves.
MOST_STATES = 500
# This larger limit applies if the matrix is narrowly banded, or if the runs are too short to be judged in any other
# way.
MOST_STATES_IF_SHORT = 10_000


@dataclass(frozen=True, eq=False)
class Truth:
    """The true value for a problem, with the mean and the variance of its built-in estimator."""

    problem: EstimationProblem
    _at_length: dict[Length, AtLength | None] = field(default_factory=dict, repr=False)

    @cached_property
    def _exact(self) -> Exact:
        spec = self.problem.spec
        return exact_of_formula(self.problem) if isinstance(spec, FormulaEstimator) else exact_of(spec)

    @cached_property
    def value(self) -> float:
        """The true value of the quantity."""
        return self._exact.value(self.problem)

    @cached_property
    def is_unbiased(self) -> bool:
        """Whether the estimate from a fixed number of cycles is known to have the true mean."""
        return self.problem.spec.unbiased or self._exact.is_unbiased()

    @property
    def tends_to(self) -> float | None:
        """The limit of a formula, which need not be the true value. It is None for any other estimator."""
        return self._exact.tends_to()

    def misses(self, value: float) -> bool:
        """Whether the estimator is known to tend to something other than this value."""
        return self.tends_to is not None and not math.isclose(self.tends_to, value, rel_tol=SAME_VALUE)

    def bias_order(self, length: Length) -> int:
        """Return k if the bias in such runs is known to be O(1/length^k) for some k above 1, and otherwise 0."""
        return self._exact.bias_order(length)

    def at_length(self, length: Length, is_short: bool) -> AtLength | None:
        """Return the estimator's mean and variance at this length, or None if they are unknown or cost too much."""
        if self.problem.spec.unbiased and length.cycles is not None:
            return AtLength(self.value)
        if length not in self._at_length and self._is_affordable(length, is_short):
            self._at_length[length] = self._exact.at_length(self.problem, length)
        return self._at_length.get(length)

    def _is_affordable(self, length: Length, is_short: bool) -> bool:
        chain = self.problem.model
        if not isinstance(chain, Chain) or len(chain) > MOST_STATES_IF_SHORT:
            return False
        most_states = MOST_STATES_IF_SHORT if is_short else MOST_STATES
        if length.horizon is not None:
            # A narrow band makes linear solves cheap, but does not help to step through a long time.
            return len(chain) <= most_states
        return is_quick(chain.indptr, chain.indices, most_states)

    def variance(self, length: Length, runs: Replications) -> float | None:
        """Return the asymptotic variance of one run's estimate, or None if it is unknown.

        Under importance sampling the variance can be infinite.
        """
        variance = self._variance_at(self._limit, length, runs)
        share_drawn = float(runs._runs.drawn.mean())
        if variance is None or not share_drawn:
            return variance

        # Any one order of the excursions has the standard estimator's variance. So an average over k random orders
        # keeps 1/k of the excess of that variance over the variance of the average over all orders.
        standard = self._variance_at(self._standard_limit, length, runs)
        if standard is None or standard == variance:
            return standard
        return variance + share_drawn * (standard - variance) / self.problem.spec.draws

    def _variance_at(self, limit: Limit, length: Length, runs: Replications) -> float | None:
        """Divide an asymptotic constant by the length of the runs."""
        horizon = length.horizon
        if horizon is not None and limit.per_time is not None:
            is_fixed_time = not horizon.by_steps or self.problem.model.kind == "dtmc"
            if is_fixed_time:
                return limit.per_time / horizon.limit
        if limit.per_cycle is None or not self.problem.spec.method.uses_cycles:
            return None
        return limit.per_cycle / max(float(runs.cycles.mean()), 1.0)

    @cached_property
    def _limit(self) -> Limit:
        """The asymptotic constants of the estimator, with the regeneration states that it uses."""
        setup = self.problem.setup
        # In a chain that restarts after each hit, further states would help only after the hit.
        if self.problem.spec.method.states == 1 or setup.restarted:
            return self._standard_limit
        if isinstance(setup.using, tuple):
            return self._limit_using([setup.state, *setup.using])
        if setup.options.using is not None:
            return self._limit_using(setup.options.using)
        # Every state is used. The word "all" would be ambiguous here, since a model may have a label of that name.
        return self._limit_using(lambda state: True)

    @cached_property
    def _standard_limit(self) -> Limit:
        """The asymptotic constants of the standard estimator."""
        return self._limit_using(None)

    def _limit_using(self, using: StateSet | None) -> Limit:
        try:
            return self._exact.limit(self.problem, using)
        except InputError:  # The chain is too large for the formula, or is not listed.
            return Limit()
