"""What theory says of one estimator on one model. Each part is worked out once, when it is first needed."""

from dataclasses import dataclass
from functools import cached_property

from regenmc.checking.exact_values import EXACT, Exact, Limit, Problem
from regenmc.running.length import Length
from regenmc.running.replication import Replications
from regentheory.errors import InputError
from regentheory.typing import StateSet


@dataclass(frozen=True, eq=False)
class Truth:
    """The exact value and variance for a `problem`."""

    problem: Problem

    @property
    def _exact(self) -> Exact:
        name = self.problem.spec.quantity.name
        if name not in EXACT:
            raise InputError(f"No exact value is known for the quantity {name}; give one with `value=`.")
        return EXACT[name]

    @cached_property
    def value(self) -> float:
        """What the estimator is after."""
        return self._exact.value(self.problem)

    def variance(self, length: Length, runs: Replications) -> float | None:
        """The asymptotic variance of one run's estimate, or None where no formula is known or can be solved.

        An average over some drawn orders lies between the average over all and the standard estimate.
        """
        least, drawn = self._scaled(self._limit, length, runs), float(runs._runs.drawn.mean())
        most = self._scaled(self._standard_limit, length, runs) if drawn else least
        return None if least is None or most is None else least + drawn * (most - least) / self.problem.spec.draws

    def _scaled(self, limit: Limit, length: Length, runs: Replications) -> float | None:
        horizon, is_discrete = length.horizon, self.problem.model.kind == "dtmc"
        if limit.per_time is not None and horizon is not None and (is_discrete or not horizon.by_steps):
            return limit.per_time / horizon.limit
        if self.problem.spec.method.name == "batch-means":
            return None
        return None if limit.per_cycle is None else limit.per_cycle / max(float(runs.cycles.mean()), 1.0)

    @cached_property
    def _limit(self) -> Limit:
        setup = self.problem.setup
        if self.problem.spec.method.states == 1 or setup.restarted:  # further states help only after a hit
            return self._standard_limit
        chosen = [setup.state, *setup.using] if isinstance(setup.using, tuple) else setup.options.using
        return self._limit_using("all" if chosen is None else chosen)

    @cached_property
    def _standard_limit(self) -> Limit:
        return self._limit_using(None)

    def _limit_using(self, using: StateSet | None) -> Limit:
        try:
            return self._exact.limit(self.problem, using)
        except InputError:
            return Limit()
