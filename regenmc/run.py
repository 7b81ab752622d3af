"""One run, simulated or read from a trace, off which any number of estimates can be read."""

from dataclasses import dataclass, field
from typing import Any

from regenmc.estimators.estimate import Estimate, described
from regenmc.estimators.specification import HITTING_QUANTITIES, EstimatorSpec, Paths
from regenmc.setup import Setup
from regentheory.results import HIDDEN

UNUSED_STATES = "This is the standard estimate, which makes no use of the further states; name a `method=` that does."


@dataclass(frozen=True, kw_only=True)
class Run(Estimate):
    """The estimate that was asked for, and others from the same path.

    Each method takes the name of an estimation `method`, which defaults to the run's own. If the
    sums that it needs were not kept, the path is made again from its seed, or read again.
    """

    _setup: Setup = field(metadata=HIDDEN, repr=False, compare=False)
    _paths: Paths = field(metadata=HIDDEN, repr=False, compare=False)
    _fixed_cycles: bool = field(metadata=HIDDEN, repr=False, compare=False)

    @classmethod
    def _of(cls, setup: Setup, paths: Paths, fixed_cycles: bool, **more: Any) -> "Run":
        values = _answered(setup, paths, setup.spec(), fixed_cycles)
        if setup.options.using is not None and setup.options.method is None:
            values["notes"] += (UNUSED_STATES,)
        return cls(**values, **more, _setup=setup, _paths=paths, _fixed_cycles=fixed_cycles)

    def _read(self, *spec: Any) -> Estimate:
        values = _answered(self._setup, self._paths, self._setup.spec(*spec), self._fixed_cycles)
        return Estimate(**values, seed=self.seed, partial=self.partial, left_out=self.left_out, reading=self.reading)

    def mean(self, method: str | None = None) -> Estimate:
        """The long-run mean r."""
        return self._read("mean", method)

    def low_bias_mean(self, method: str | None = None) -> Estimate:
        """r by Tin's ratio, whose bias is of order 1/cycles²."""
        return self._read("low-bias-mean", method)

    def sigma2(self, method: str | None = None) -> Estimate:
        """The time-average variance constant σ²."""
        return self._read("sigma2", method)

    def second_moment(self, method: str | None = None) -> Estimate:
        """EY², where Y is the reward of a cycle."""
        return self._read("second-moment", method)

    def mixed_moment(self, method: str | None = None) -> Estimate:
        """E[UV], for the reward and the run's `second_reward`."""
        return self._read("mixed-moment", method)

    def moment(self, power: float, method: str | None = None) -> Estimate:
        """EYᵖ."""
        return self._read("moment", method, power)

    def hitting(self, method: str | None = None) -> Estimate:
        """The mean reward η until the run's `target` is hit, with ξ and γ."""
        return self._read("hitting", method)

    def discounted(self, method: str | None = None) -> Estimate:
        """The discounted reward from the return state, at the run's discount."""
        return self._read("discounted", method)

    def derivative(self, method: str | None = None) -> Estimate:
        """The derivative of r in the run's `parameter`."""
        return self._read("derivative", method)

    def smooth(self, function: Any, method: str | None = None) -> Estimate:
        """A function of the means `Y`, `tau` and `U` of a cycle, such as "log(Y/tau)", with σ̂ and D."""
        return self._read("smooth", method, None, function)


def _answered(setup: Setup, paths: Paths, spec: EstimatorSpec, fixed_cycles: bool) -> dict[str, Any]:
    values = described(spec, spec.answer(paths, setup.functionals), fixed_cycles)
    notes = (*values["notes"], *setup.notes)
    if setup.functionals.importance and spec.method != "standard" and spec.quantity in HITTING_QUANTITIES:
        notes += ("Under importance sampling gamma comes from the standard method; the method named is used for xi.",)
    if spec.method != "standard" and setup.members == 1:
        notes += ("There is no regeneration state but the return state, so this equals the standard estimate.",)
    using = None if spec.method == "standard" else setup.using
    return values | {"confidence": setup.options.confidence, "state": setup.state, "using": using, "notes": notes}
