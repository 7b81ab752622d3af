"""`Recorder`: estimates from a simulator while it runs, with no log."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from regenmc.diagnostics.cycle_sample import CycleSample
from regenmc.diagnostics.independence import check_independence
from regenmc.diagnostics.start_up import check_left_out
from regenmc.estimators.keywords import positive
from regenmc.estimators.options import Options
from regenmc.results.run import Run
from regenmc.results.setup import Setup, functionals_for
from regenmc.summaries.functionals import REWARD, CycleFunctional
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary
from regenmc.traces.given_cycles import cycles_as_steps
from regenmc.typing import IntervalName
from regentheory.errors import InputError, quoted

# This many cycles are held before they are added to the sums, which is much quicker than adding each by itself.
HELD_CYCLES = 2**12
# The precision is first tested after this many cycles.
LEAST_CYCLES_TO_STOP = 200
# Between two tests of the precision, the run grows by at least this factor.
LEAST_GROWTH = 1.05
# Between two tests of the precision, the run grows by at most this factor.
MOST_GROWTH = 2.0


class _Sums(CycleSource):
    """Cycles of which only the sums were kept, so that they cannot be passed over again."""

    def __init__(self, functional: CycleFunctional, summary: Summary) -> None:
        super().__init__()
        self.known.append((functional, RequiredSums.CYCLES, summary))

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        raise InputError("A recorder keeps only the sums of its cycles. For this, keep a log and give it to trace.")


class Recorder:
    """Collects values from a running simulator, and estimates their mean in constant memory.

    Call `observe` for an average over customers, or else `change` for an average over time. Call `regenerate` whenever
    a cycle begins. The estimate is ΣY/Στ over whole cycles, as in `trace`.

    Parameters
    ----------
    confidence : float
        The level of the interval.
    interval : {"corrected", "student"}
        The kind of interval, as in `simulate`.

    Examples
    --------
    >>> import regenmc as mc
    >>> waits = mc.Recorder()
    >>> for wait in [0, 2, 0, 1, 3, 0]:
    ...     if wait == 0:
    ...         waits.regenerate()
    ...     waits.observe(wait)
    >>> waits.result().estimate
    1.2
    """

    def __init__(self, *, confidence: float = 0.95, interval: IntervalName = "corrected") -> None:
        self._options = Options(confidence=confidence, interval=interval)
        self._kind: Literal["observe", "change"] | None = None
        # The first value is subtracted from all the values, so that a large constant in them costs no digits.
        self._base = 0.0
        # These describe the cycle that is still open, and for an average over time the current value and time.
        self._reward = 0.0
        self._length = 0.0
        self._value = 0.0
        self._time = -math.inf
        # The calls of `observe` or `change` are counted in all, and up to the first and the last regeneration.
        self._calls = 0
        self._calls_at_first: int | None = None
        self._calls_at_last = 0
        # Whole cycles are first held as pairs (Y, τ), and are later added to the sample and the sums.
        self._cycles = 0
        self._held: list[tuple[float, float]] = []
        self._sample = CycleSample(0)
        self._summed: tuple[Setup, Summary] | None = None
        # `reached` next tests this precision when there are this many cycles.
        self._precision: float | None = None
        self._cycles_at_next_test = 0.0

    def observe(self, value: float) -> None:
        """Count one customer's value, at any time during that customer's cycle.

        Parameters
        ----------
        value : float
            The customer's value, such as the wait, or whether the wait was too long.

        Examples
        --------
        >>> import regenmc as mc
        >>> mc.Recorder().observe(2.5)
        """
        value = _finite(value, "value")
        if self._kind != "observe":
            self._begin("observe", value)
        self._reward += value - self._base
        self._length += 1
        self._calls += 1

    def change(self, time: float, value: float) -> None:
        """Record that the value changes now, and keeps its new level until the next change.

        Parameters
        ----------
        time : float
            The simulator's clock.
        value : float
            The new level, such as the number in the system.

        Examples
        --------
        >>> import regenmc as mc
        >>> up = mc.Recorder()
        >>> for time in (0, 10, 20):
        ...     up.regenerate(time)
        ...     up.change(time, 1)
        ...     up.change(time + 9, 0)
        >>> up.result().estimate
        0.9
        """
        value = _finite(value, "value")
        self._advance(time)
        if self._kind != "change":
            self._begin("change", value)
        self._value = value - self._base
        self._calls += 1

    def regenerate(self, time: float | None = None) -> None:
        """Begin a cycle: the simulator has forgotten its past, as when an arrival finds the system empty.

        Parameters
        ----------
        time : float, optional
            The simulator's clock, which a time average needs.

        Examples
        --------
        >>> import regenmc as mc
        >>> mc.Recorder().regenerate()
        """
        if time is not None:
            self._advance(time)
        elif self._kind == "change":
            raise InputError("For a time average, regenerate needs the time at which the cycle begins.")
        if self._calls_at_first is None:
            self._calls_at_first = self._calls
        elif self._length:
            self._held.append((self._reward, self._length))
            self._cycles += 1
        self._reward = 0.0
        self._length = 0.0
        self._calls_at_last = self._calls
        if len(self._held) == HELD_CYCLES:
            self._summed = self._summary()
            self._sample = self._whole_sample()
            self._held = []

    def _begin(self, kind: Literal["observe", "change"], value: float) -> None:
        """Fix the kind of average at the first value."""
        if self._kind is not None:
            raise InputError(
                "A recorder averages over customers or over time. Make one for observe, and one for change."
            )
        self._kind = kind
        self._base = value

    def _advance(self, time: float) -> None:
        """Move the clock on. In an average over time, the current value is earned meanwhile."""
        time = _finite(time, "time")
        if time < self._time:
            raise InputError(f"The time goes back from {self._time} to {time}. Give each run a recorder of its own.")
        if self._kind == "change":
            self._reward += self._value * (time - self._time)
            self._length += time - self._time
        self._time = time

    def _whole_sample(self) -> CycleSample:
        """Return the sample for the tests of independence, including the cycles that are still held."""
        return self._sample.extended(np.reshape(self._held, (-1, 2)))

    def _summary(self) -> tuple[Setup, Summary]:
        """Sum all the whole cycles so far. The sums are centred on the mean of the first cycles that were summed."""
        if self._summed is not None and not self._held:
            return self._summed
        rewards, lengths = np.array(self._held).T.copy()
        if self._summed is None:
            offsets = {REWARD: float(rewards.sum() / lengths.sum())}
            functionals = functionals_for(self._options, {REWARD: self._base}, offsets, corrected=False, discrete=False)
            setup = Setup(self._options, functionals, state=None, using=None, members=1)
        else:
            setup = self._summed[0]
        summary = cycles_as_steps(rewards, lengths, self._base).summarise(setup.functionals.sums, RequiredSums.CYCLES)
        return setup, summary if self._summed is None else self._summed[1] + summary

    def result(self) -> Run:
        """Estimate the mean from the whole cycles so far. Recording may go on, and does not change this result.

        Returns
        -------
        Run
            The run also gives σ², and the other quantities that need only the sums of the cycles.

        Examples
        --------
        >>> import regenmc as mc
        >>> waits = mc.Recorder()
        >>> for wait in [1, 3, 5]:
        ...     waits.regenerate()
        ...     waits.observe(wait)
        >>> waits.result().cycles, waits.result().left_out
        (2, 1)
        """
        if not self._cycles:
            raise InputError(
                "The recorder has no whole cycle yet. Call regenerate whenever one begins, and check that the system "
                "does empty."
            )
        setup, summary = self._summary()
        sample = self._whole_sample()
        used = self._calls_at_last - (self._calls_at_first or 0)
        remedy = "Call it only when the simulator keeps no memory of its past."
        warnings = (
            *check_left_out(self._calls - used, used, self._cycles, runs=1),
            *check_independence(sample, "The state in which regenerate is called", remedy),
        )
        source = _Sums(setup.functionals.sums, replace(summary, transitions=np.array([used])))
        run = Run._of(replace(setup, warnings=warnings, profile=sample.profile()), source, fixed_cycles=False)
        return replace(run, left_out=self._calls - used, _of_customers=self._kind == "observe")

    def reached(self, precision: float) -> bool:
        """Say whether the interval is reliable and has this relative precision.

        It is cheap to ask at every event. The interval is computed only after 200 cycles, and then each time that the
        run has grown by 5% (if the precision is near) to 100% (if it is far).

        Give the simulator a limit of its own too, because the answer may never be yes. A mean of 0 has no relative
        precision, and an interval may stay unreliable.

        Parameters
        ----------
        precision : float
            The half-width of the interval, as a share of the estimate.

        Returns
        -------
        bool

        Examples
        --------
        >>> import random, regenmc as mc
        >>> rng, draws = random.Random(1), mc.Recorder()
        >>> while not draws.reached(0.05):
        ...     draws.regenerate()
        ...     draws.observe(rng.random())
        >>> round(draws.result().estimate, 1)
        0.5
        """
        if self._precision is None or precision != self._precision:
            positive("precision", precision)
            self._precision = precision
            self._cycles_at_next_test = LEAST_CYCLES_TO_STOP
        if self._cycles < self._cycles_at_next_test:
            return False
        run = self.result()
        low, high = run.interval() or (-math.inf, math.inf)
        allowed_width = 2 * positive("precision", precision) * abs(run.estimate or 0)
        if run.reliable and high - low <= allowed_width:
            return True
        # The run needs to grow by about the square of this ratio. Growing by the ratio itself avoids overshooting.
        excess = (high - low) / allowed_width if allowed_width else math.inf
        self._cycles_at_next_test = self._cycles * min(max(excess, LEAST_GROWTH), MOST_GROWTH)
        return False


def _finite(number: float, name: str) -> float:
    """Return a number as a float, or refuse it if it is not a finite number."""
    try:
        if math.isfinite(number):
            return float(number)
    except (TypeError, OverflowError):
        pass
    raise InputError(f"The recorder was given the {name} {quoted(number)}; it must be a finite number.")
