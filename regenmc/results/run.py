"""One run, simulated or read from a trace, off which any number of estimates can be read."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from regenmc.cycles import Cycles
from regenmc.diagnostics.thresholds import MIN_CYCLES
from regenmc.estimators.estimate import Estimate, first_estimate
from regenmc.estimators.options import Options
from regenmc.estimators.specification import EstimatorSpec
from regenmc.results.history import history_of, picture
from regenmc.results.setup import Setup
from regenmc.results.tallied_pictures import tallied_picture
from regenmc.sampling.steps import RETURN_STATE
from regenmc.summaries.functionals import REWARD, TIME, AdditiveFunctional
from regenmc.summaries.summary import CycleSource, RequiredSums
from regenmc.typing import MethodName, QuantityName
from regentheory.errors import InputError
from regentheory.output.plotting import saved
from regentheory.output.results import HIDDEN
from regentheory.typing import NumberLike, PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNUSED_STATES = "This is the standard estimate, which makes no use of the further states; name a `method=` that does."
_SHAPE_A_QUANTILE = ("target", "holding", "steps", "blocks", "confidence", "interval")
RARE_RETURNS = 'Regenerations are too rare here. For the mean or a quantile, `method="batch-means"` needs none.'
LEAST_STEPS_TO_BATCH = 1_000


@dataclass(frozen=True, kw_only=True)
class Run(Estimate):
    """The estimate that was asked for, and others from the same path.

    If the sums that another estimate needs were not kept, the path is made again from its seed, or read again.
    The attributes are those of `Estimate`.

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

    @classmethod
    def _of(cls, setup: Setup, source: CycleSource, fixed_cycles: bool) -> "Run":
        estimate = _estimated(setup, source, setup.spec(), fixed_cycles)
        if setup.options.using is not None and setup.options.method is None:
            estimate = replace(estimate, notes=(*estimate.notes, UNUSED_STATES))
        return cls(**vars(estimate), _setup=setup, _source=source, _fixed_cycles=fixed_cycles)

    def _naming_batch_means(self) -> "Run":
        """With a note, if the path is long and yet its cycles are few."""
        is_long = self.transitions + (self.left_out or 0) >= LEAST_STEPS_TO_BATCH
        if (
            is_long
            and self.cycles < MIN_CYCLES
            and self._setup.options.target is None
            and self.quantity in ("mean", "quantile")
        ):
            return replace(self, notes=(*self.notes, RARE_RETURNS))
        return self

    def estimate_of(
        self,
        quantity: QuantityName,
        method: MethodName | None = None,
        *,
        power: NumberLike | None = None,
        function: object = None,
    ) -> Estimate:
        """Any quantity, by its name.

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
        spec = self._setup.spec(quantity, method, power, function)
        estimate = _estimated(self._setup, self._source, spec, self._fixed_cycles)
        return replace(estimate, seed=self.seed, partial=self.partial, left_out=self.left_out, reading=self.reading)

    def to_cycles(self) -> Cycles:
        """The run's whole cycles themselves, which it otherwise keeps only as sums.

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
        excursions = self._source.summary(AdditiveFunctional((), (REWARD, TIME)), RequiredSums.EXCURSIONS).excursions()
        cycle = np.cumsum(np.append(False, excursions.destinations == RETURN_STATE))[:-1]
        return Cycles(*(np.bincount(cycle, excursions.values[:, component]) for component in (0, 1)))

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The estimate and its interval as the run grew, and the share of the variance that the largest cycles hold.

        The path is gone over again, and both panels are of the standard method on whole cycles. A quantile is
        drawn on its distribution function instead, and batch means on their series.

        Parameters
        ----------
        path : path, optional
            Where to save the figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if self.quantity == "quantile" or self.method == "batch-means":
            return saved(tallied_picture(self, self._setup, self._source), path)
        if self.cycles < 2:
            raise InputError(f"There is nothing to draw from {self.cycles} whole cycle(s). Make the run longer.")
        with np.errstate(all="ignore"):
            return saved(picture(self, history_of(self._setup, self._source)), path)

    def mean(self, method: MethodName | None = None) -> Estimate:
        """The long-run mean r.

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
        """r by Tin's ratio, whose bias is of order 1/cycles².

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
        """The time-average variance constant σ².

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
        """EY², where Y is the reward of a cycle.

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
        """E[UV], for the reward and the run's `second_reward`.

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
        """EYᵖ.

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
        """The least value below or at which the reward's rate lies for this share of the time, or of the customers.

        If the run has a `target`, it is the quantile of the reward until that is hit.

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
        kept = {name: getattr(self._setup.options, name) for name in _SHAPE_A_QUANTILE}
        method = "batch-means" if self.method == "batch-means" else "standard"
        options = Options(quantile=probability, method=method, **kept)
        return replace(self, _setup=replace(self._setup, options=options)).estimate_of("quantile")

    def hitting(self, method: MethodName | None = None) -> Estimate:
        """The mean reward η until the run's `target` is hit, with ξ and γ.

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
        """The discounted reward from the return state, at the run's discount.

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
        """The derivative of r in the run's `parameter`.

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
        """A smooth function of the means of a cycle, with σ̂ and D.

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
    runs = setup.examined(spec, spec.estimate(source, setup.functionals))
    estimate = first_estimate(spec, runs, setup.options.confidence, setup.state, fixed_cycles)
    notes = [*estimate.notes, *setup.notes]
    if spec.method.states == 1:
        return replace(estimate, notes=tuple(notes))
    if setup.functionals.importance and "importance" in spec.quantity.options:
        notes.append("Under importance sampling gamma comes from the standard method; the method named is used for xi.")
    if setup.members == 1:
        notes.append("There is no regeneration state but the return state, so this equals the standard estimate.")
    return replace(estimate, using=setup.using, notes=tuple(notes))
