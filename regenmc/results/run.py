"""`Run`: the result of `simulate` or `trace`, from which further estimates can be read."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from regenmc.cycles import Cycles
from regenmc.diagnostics.thresholds import MIN_CYCLES
from regenmc.diagnostics.warnings import Remark
from regenmc.estimators.contract import Quantity
from regenmc.estimators.estimate import Estimate, first_estimate
from regenmc.estimators.options import Options
from regenmc.estimators.specification import EstimatorSpec
from regenmc.results.plots import plot_run
from regenmc.results.setup import Setup
from regenmc.sampling.steps import RETURN_STATE
from regenmc.summaries.functionals import REWARD, TIME, AdditiveFunctional
from regenmc.summaries.summary import CycleSource, RequiredSums
from regenmc.typing import MethodName, Progress, QuantityName, Scheduler
from regentheory.errors import InputError
from regentheory.output.plotting import AxesLike, saved
from regentheory.output.provenance import with_options
from regentheory.output.results import HIDDEN
from regentheory.typing import NumberLike, PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNUSED_STATES = "This is the standard estimate, which makes no use of the further states; name a `method=` that does."
RARE_RETURNS = 'Regenerations are too rare here. For the mean or a quantile, `method="batch-means"` needs none.'
#: Batch means are suggested only for a path of at least this many steps.
LEAST_STEPS_TO_BATCH = 1_000
#: The options of a run that also bear on a quantile which is read off it.
QUANTILE_OPTIONS = ("target", "holding", "steps", "blocks", "confidence", "interval", "warm_up", "precision")


@dataclass(frozen=True, kw_only=True)
class Run(Estimate):
    """The estimate that was asked for, with methods that give other estimates from the same path.

    A run keeps sums over its cycles, and not the path itself. If another estimate needs further sums, the path is
    simulated again from its seed, or read again. A run can be pickled, and still gives further estimates afterwards.
    Its attributes are those of `Estimate`.

    Examples
    --------
    >>> import regenmc as mc, regentheory as rt
    >>> run = mc.simulate(rt.models.ehrenfest(8), cycles=100_000, rng=1)
    >>> round(run.estimate, 1), round(run.sigma2().estimate)
    (4.0, 14)
    """

    _setup: Setup = field(metadata=HIDDEN, repr=False, compare=False)
    _source: CycleSource = field(metadata=HIDDEN, repr=False, compare=False)
    _fixed_cycles: bool = field(metadata=HIDDEN, repr=False, compare=False)
    # A simulated run has the function that does the work of `extend`. A recorded path has none.
    _extender: Callable[..., "Run"] | None = field(default=None, metadata=HIDDEN, repr=False, compare=False)

    @classmethod
    def _of(cls, setup: Setup, source: CycleSource, fixed_cycles: bool) -> "Run":
        """Make the run's own estimate. `fixed_cycles` says whether the number of cycles was set beforehand."""
        estimate = _estimated(setup, source, setup.spec(), fixed_cycles)
        if setup.options.using is not None and setup.options.method is None:
            estimate = replace(estimate, notes=(*estimate.notes, Remark(UNUSED_STATES)))
        return cls(**vars(estimate), _setup=setup, _source=source, _fixed_cycles=fixed_cycles)

    def _naming_batch_means(self) -> "Run":
        """Add a note that suggests batch means, if they apply and the path is long but has few cycles."""
        is_long = self.transitions + (self.left_out or 0) >= LEAST_STEPS_TO_BATCH
        batch_means_apply = not self._spec.quantity.needs_regenerations and self._setup.options.target is None
        if is_long and self.cycles < MIN_CYCLES and batch_means_apply:
            return replace(self, notes=(*self.notes, RARE_RETURNS))
        return self

    def extend(
        self,
        *,
        cycles: int | None = None,
        time: float | None = None,
        transitions: int | None = None,
        precision: float | None = None,
        workers: int | None = None,
        scheduler: Scheduler | None = None,
        progress: Progress | None = None,
    ) -> "Run":
        """Return a longer run, whose path begins with this one's. This run and its checkpoint are left unchanged.

        Parameters
        ----------
        cycles, time, transitions, precision
            Give exactly one. The first three are what is added. With `precision`, the run goes on until it has that.
        workers, scheduler, progress
            As in `simulate`. By default the work is done where this run's was.

        Returns
        -------
        Run

        Examples
        --------
        >>> import regenmc as mc, regentheory as rt
        >>> run = mc.simulate(rt.models.queue(), cycles=500, rng=1)
        >>> run.extend(cycles=1_000).cycles, run.cycles
        (1500, 500)
        """
        if self._extender is None:
            raise InputError("Only a simulated run can be extended. Record a longer path, and call trace on that.")
        added = {"cycles": cycles, "time": time, "transitions": transitions, "precision": precision}
        return self._extender(self, added, workers, scheduler, progress)

    def estimate_of(
        self,
        quantity: QuantityName | Quantity,
        method: MethodName | None = None,
        *,
        power: NumberLike | None = None,
        function: object = None,
    ) -> Estimate:
        """Estimate any quantity from this path: a built-in one by its name, or a `Quantity` of your own.

        Parameters
        ----------
        quantity, method, power, function
            As in `simulate`. Those that are left out are the run's own.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import regenmc as mc
        >>> mc.trace(mc.Cycles([1, 3], [2, 2])).estimate_of("second-moment").estimate
        5.0
        """
        return self._further_estimate(self._setup, self._setup.spec(quantity, method, power, function))

    def _further_estimate(self, setup: Setup, spec: EstimatorSpec) -> Estimate:
        estimate = _estimated(setup, self._source, spec, self._fixed_cycles)
        record = with_options(self.provenance, quantity=estimate.quantity, method=estimate.method)
        estimate = replace(estimate, average=self.average, _of_customers=self._of_customers, provenance=record)
        # Without cycles a log loses only its warm-up, and each estimate chooses its own.
        left_out = self.left_out if self.left_out is None or estimate.warm_up is None else estimate.warm_up
        return replace(estimate, seed=self.seed, partial=self.partial, left_out=left_out, reading=self.reading)

    def to_cycles(self) -> Cycles:
        """Return the reward and the length of each whole cycle. This goes over the path again.

        Returns
        -------
        Cycles

        Examples
        --------
        >>> import regenmc as mc
        >>> mc.trace([0, 1, 0, 2, 1, 0], state=0).to_cycles().lengths
        array([2., 3.])
        """
        if self._setup.restarted:
            raise InputError("This run starts afresh when it hits the target; for its cycles, run again without one.")
        reward_and_time = AdditiveFunctional(paired=(), single=(REWARD, TIME))
        excursions = self._source.summary(reward_and_time, RequiredSums.EXCURSIONS).excursions()
        # A cycle is made of the excursions up to and including one that enters the return state.
        ends_cycle = excursions.destinations == RETURN_STATE
        cycle_number = np.cumsum(ends_cycle) - ends_cycle
        rewards = np.bincount(cycle_number, excursions.values[:, 0])
        lengths = np.bincount(cycle_number, excursions.values[:, 1])
        return Cycles(rewards, lengths)

    def plot(self, path: PathLike | None = None, *, ax: "AxesLike | None" = None) -> "Figure":
        """Draw the estimate and its interval as the run grew, and the share of the variance in the largest cycles.

        This goes over the path again, and both panels show the standard method on whole cycles. A quantile is drawn
        on its distribution function instead, a batch mean on its series, and replications on their average.

        Parameters
        ----------
        path : path, optional
            Where to save the figure.
        ax : matplotlib.axes.Axes or list of them, optional
            The axes to draw on. A plot of two panels draws only its first, unless it is given two.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return saved(plot_run(self._spec, self, self._setup, self._source, ax), path)

    def mean(self, method: MethodName | None = None) -> Estimate:
        """Estimate the long-run mean r.

        Parameters
        ----------
        method : str, optional
            By default the run's own.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import regenmc as mc, regentheory as rt
        >>> run = mc.simulate(rt.models.queue(), cycles=500, rng=1)
        >>> run.mean().quantity
        'mean'
        """
        return self.estimate_of("mean", method)

    def low_bias_mean(self, method: MethodName | None = None) -> Estimate:
        """Estimate the long-run mean by Tin's ratio, whose bias is of order 1/cycles².

        Parameters
        ----------
        method : str, optional
            By default the run's own.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import regenmc as mc, regentheory as rt
        >>> run = mc.simulate(rt.models.queue(), cycles=500, rng=1)
        >>> run.low_bias_mean().quantity
        'low-bias-mean'
        """
        return self.estimate_of("low-bias-mean", method)

    def sigma2(self, method: MethodName | None = None) -> Estimate:
        """Estimate the time-average variance constant σ².

        Parameters
        ----------
        method : str, optional
            By default the run's own.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import regenmc as mc, regentheory as rt
        >>> run = mc.simulate(rt.models.queue(), cycles=500, rng=1)
        >>> run.sigma2().quantity
        'sigma2'
        """
        return self.estimate_of("sigma2", method)

    def second_moment(self, method: MethodName | None = None) -> Estimate:
        """Estimate EY², where Y is the reward of a cycle.

        Parameters
        ----------
        method : str, optional
            By default the run's own.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import regenmc as mc, regentheory as rt
        >>> run = mc.simulate(rt.models.queue(), cycles=500, rng=1)
        >>> run.second_moment().quantity
        'second-moment'
        """
        return self.estimate_of("second-moment", method)

    def mixed_moment(self, method: MethodName | None = None) -> Estimate:
        """Estimate the mean product of a cycle's reward and its `second_reward`.

        Parameters
        ----------
        method : str, optional
            By default the run's own.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import regenmc as mc, regentheory as rt
        >>> run = mc.simulate(rt.models.queue(), second_reward="x > 5", cycles=500, rng=1)
        >>> run.mixed_moment().quantity
        'mixed-moment'
        """
        return self.estimate_of("mixed-moment", method)

    def moment(self, power: NumberLike, method: MethodName | None = None) -> Estimate:
        """Estimate EYᵖ, where Y is the reward of a cycle.

        Parameters
        ----------
        power : float
            The order p, which is positive.
        method : str, optional
            By default the run's own.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import regenmc as mc, regentheory as rt
        >>> run = mc.simulate(rt.models.queue(), cycles=500, rng=1)
        >>> run.moment(3).quantity
        'moment'
        """
        return self.estimate_of("moment", method, power=power)

    def quantile(self, probability: NumberLike) -> Estimate:
        """Estimate a quantile of the reward's rate.

        This is the least value y such that the rate is at most y for the given share of the time, or of the customers.
        If the run has a `target`, the quantile is that of the reward until the target is hit.

        Parameters
        ----------
        probability : float
            The share p, between 0 and 1.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import regenmc as mc, regentheory as rt
        >>> queue = rt.models.queue(arrival=1, service=2, servers=1, capacity=4)
        >>> mc.simulate(queue, cycles=5_000, rng=1).quantile(0.85).estimate
        2.0
        """
        options = self._setup.options
        kept = {name: getattr(options, name) for name in QUANTILE_OPTIONS}
        # Of the methods that use cycles, only the standard one gives quantiles.
        method = "standard" if options.uses_cycles else options.method
        setup = replace(self._setup, options=Options(quantile=probability, method=method, **kept))
        return self._further_estimate(setup, setup.spec())

    def hitting(self, method: MethodName | None = None) -> Estimate:
        """Estimate the mean reward η until the run's `target` is hit, with ξ and γ.

        Parameters
        ----------
        method : str, optional
            By default the run's own.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import regenmc as mc, regentheory as rt
        >>> run = mc.simulate(rt.models.queue(), target=5, cycles=500, rng=1)
        >>> run.hitting().quantity
        'hitting'
        """
        return self.estimate_of("hitting", method)

    def discounted(self, method: MethodName | None = None) -> Estimate:
        """Estimate the discounted reward from the return state, at the run's discount.

        Parameters
        ----------
        method : str, optional
            By default the run's own.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import regenmc as mc, regentheory as rt
        >>> run = mc.simulate(rt.models.queue(), discount_rate=0.1, cycles=500, rng=1)
        >>> run.discounted().quantity
        'discounted'
        """
        return self.estimate_of("discounted", method)

    def derivative(self, method: MethodName | None = None) -> Estimate:
        """Estimate the derivative of the long-run mean in the run's `parameter`.

        Parameters
        ----------
        method : str, optional
            By default the run's own.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import regenmc as mc, regentheory as rt
        >>> run = mc.simulate(rt.models.queue(), parameter="arrival", cycles=500, rng=1)
        >>> run.derivative().quantity
        'derivative'
        """
        return self.estimate_of("derivative", method)

    def smooth(self, function: object, method: MethodName | None = None) -> Estimate:
        """Estimate a smooth function of the means of a cycle, with σ̂ and D.

        Parameters
        ----------
        function : str or SymPy expression
            In the means ``Y``, ``tau`` and, for a second reward, ``U``.
        method : str, optional
            By default the run's own.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import regenmc as mc, regentheory as rt
        >>> run = mc.simulate(rt.models.queue(), cycles=500, rng=1)
        >>> run.smooth("log(Y / tau)").quantity
        'smooth'
        """
        return self.estimate_of("smooth", method, function=function)


def _estimated(setup: Setup, source: CycleSource, spec: EstimatorSpec, fixed_cycles: bool) -> Estimate:
    """Apply an estimator to the source's one run, judge the result, and add the run's notes."""
    runs = setup.examined(spec, spec.estimate(source, setup.functionals))
    estimate = first_estimate(spec, runs, setup.options.confidence, setup.state, fixed_cycles)
    estimate = replace(estimate, _observed=source.observed)
    notes = [*estimate.notes, *setup.notes]
    if spec.method.states == 1:
        return replace(estimate, notes=tuple(notes))
    if setup.functionals.importance and spec.quantity.takes("importance"):
        notes.append("Under importance sampling gamma comes from the standard method; the method named is used for xi.")
    if setup.members == 1:
        notes.append("There is no regeneration state but the return state, so this equals the standard estimate.")
    return replace(estimate, using=setup.using, notes=tuple(notes))
