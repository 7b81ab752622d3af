"""What theory says of one estimator on one model. Each part is worked out once, when it is first needed."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import regentheory as rt
from regenmc.checking.exact_values import EstimationProblem, Exact, Limit, exact_of
from regenmc.running.length import Length
from regenmc.running.replication import Replications
from regentheory.chains import Chain, to_float
from regentheory.errors import InputError, silenced
from regentheory.numerics.solvers import is_quick
from regentheory.typing import StateLike, StateSet

# The states for which an exact expectation is worth its cost: more in a narrow band, or if the runs are too short
# for a limit to judge them.
MOST_STATES, MOST_STATES_IF_SHORT = 500, 10_000


class AtLength(NamedTuple):
    """An estimator's exact mean in runs of one length, and its variance if that is known. It may be infinite."""

    expectation: float
    variance: float | None = None


@dataclass(frozen=True, eq=False)
class Truth:
    """The exact value and variance for a `problem`."""

    problem: EstimationProblem
    start: StateLike | None = None  # of a run to a horizon, if not the return state
    _at_length: dict[Length, AtLength | None] = field(default_factory=dict, repr=False)

    @property
    def _exact(self) -> Exact:
        return exact_of(self.problem.spec.quantity)

    @cached_property
    def value(self) -> float:
        """What the estimator is after."""
        return self._exact.value(self.problem)

    def at_length(self, length: Length, is_short: bool) -> AtLength | None:
        """The built-in estimator's moments at this very length, or None where they are unknown or cost too much."""
        if self.problem.spec.unbiased and length.cycles is not None:
            return AtLength(self.value)
        chain = self.problem.model
        most = MOST_STATES_IF_SHORT if is_short else MOST_STATES
        if not isinstance(chain, Chain) or len(chain) > MOST_STATES_IF_SHORT:
            return None
        # A band makes solves cheap, but not the steps through a long time.
        is_cheap = is_quick(chain.indptr, chain.indices, most) if length.horizon is None else len(chain) <= most
        if is_cheap and length not in self._at_length:
            self._at_length[length] = self._by_bias(chain, length)
        return self._at_length.get(length)

    def _by_bias(self, chain: Chain, length: Length) -> AtLength | None:
        problem = self.problem
        horizon = length.horizon
        quantity = problem.spec.quantity.name
        options = problem.options
        if not options.uses_cycles:
            return None
        if not problem.draws_holding_times or options.steps is not None or options.blocks is not None:
            return None
        # Every method has the same ratio, but its own estimates of second moments.
        if quantity != "mean" and (quantity not in ("low-bias-mean", "sigma2") or problem.spec.method.states != 1):
            return None
        run: dict[str, Any] = {"quantity": quantity, "cycles": length.cycles}
        if horizon is not None:
            if quantity != "mean" or horizon.finish or (horizon.by_steps and chain.kind != "dtmc"):
                return None
            run = {"time": horizon.limit, "start": problem.state if self.start is None else self.start}
        try:
            with silenced():
                found = rt.bias(chain, problem.reward, state=problem.state, **run)
        except InputError:
            return None
        if found.expectation is None:
            return None
        return AtLength(to_float(found.expectation), math.inf if found.variance is None else to_float(found.variance))

    def variance(self, length: Length, runs: Replications) -> float | None:
        """The asymptotic variance of one run's estimate, or None where no formula is known or can be solved.

        Importance sampling can make it infinite.
        An average over some drawn orders lies between the average over all and the standard estimate.
        """
        least = self._scaled(self._limit, length, runs)
        drawn = float(runs._runs.drawn.mean())
        most = self._scaled(self._standard_limit, length, runs) if drawn else least
        if least is None or most is None:
            return None
        return least if least == most else least + drawn * (most - least) / self.problem.spec.draws

    def _scaled(self, limit: Limit, length: Length, runs: Replications) -> float | None:
        horizon = length.horizon
        is_discrete = self.problem.model.kind == "dtmc"
        if limit.per_time is not None and horizon is not None and (is_discrete or not horizon.by_steps):
            return limit.per_time / horizon.limit
        if not self.problem.spec.method.uses_cycles:
            return None
        return None if limit.per_cycle is None else limit.per_cycle / max(float(runs.cycles.mean()), 1.0)

    @cached_property
    def _limit(self) -> Limit:
        setup = self.problem.setup
        if self.problem.spec.method.states == 1 or setup.restarted:  # further states help only after a hit
            return self._standard_limit
        chosen = [setup.state, *setup.using] if isinstance(setup.using, tuple) else setup.options.using
        if chosen is None:  # Every state is used. The word "all" will not do, since a model may define it.
            return self._limit_using(lambda state: True)
        return self._limit_using(chosen)

    @cached_property
    def _standard_limit(self) -> Limit:
        return self._limit_using(None)

    def _limit_using(self, using: StateSet | None) -> Limit:
        try:
            return self._exact.limit(self.problem, using)
        except InputError:
            return Limit()
