"""The length of a run: a number of cycles, a limit on time or on steps, or a relative precision."""

from dataclasses import dataclass

from regenmc.estimators.keywords import positive
from regenmc.running.clock import TimeLimit
from regenmc.running.preparing.experiment import Experiment
from regentheory.errors import InputError, quoted, whole_number


@dataclass(frozen=True)
class Length:
    """How long a run is. Exactly one of the three fields is set."""

    cycles: int | None = None
    #: The time, or the number of transitions, at which the run stops.
    horizon: TimeLimit | None = None
    #: The half-width of the interval, relative to the estimate, at which the run stops.
    precision: float | None = None

    @classmethod
    def of(
        cls, cycles: object, time: object, transitions: object, precision: object = None, finish_cycle: object = False
    ) -> "Length":
        """Check the user's keywords of these names."""
        if sum(value is not None for value in (cycles, time, transitions, precision)) != 1:
            raise InputError(
                "Give the length of the run: exactly one of `cycles=`, `time=`, `transitions=` and `precision=`."
            )
        if finish_cycle not in (True, False):
            raise InputError(f"`finish_cycle=` is True or False, not {quoted(finish_cycle)}.")
        finish = bool(finish_cycle)
        if finish and time is None and transitions is None:
            raise InputError(
                "`finish_cycle=` goes with `time=` or `transitions=`. Any other run ends with a whole cycle, "
                "so leave it out."
            )

        if cycles is not None:
            return cls(cycles=whole_number("`cycles=`", cycles))
        if time is not None:
            return cls(horizon=TimeLimit(positive("time", time), by_steps=False, finish=finish))
        if transitions is not None:
            steps = positive("transitions", whole_number("`transitions=`", transitions))
            return cls(horizon=TimeLimit(steps, by_steps=True, finish=finish))
        return cls(precision=positive("precision", precision))

    def times(self, factor: int) -> "Length":
        """Return the length of a run that is `factor` times as long."""
        if self.horizon is None:
            return Length(cycles=factor * (self.cycles or 0))
        return Length(horizon=self.horizon._replace(limit=factor * self.horizon.limit))

    def expected_cycles(self, experiment: Experiment) -> float:
        """Roughly how many cycles such a run has. This is 0 for a precision, whose length is not known beforehand."""
        if self.horizon is None:
            return float(min(self.cycles or 0, 10**300))  # A larger integer would not convert to a float.

        limit = self.horizon.limit
        if experiment.discrete and limit % 1:
            raise InputError(f"A DTMC's time is its number of steps, so `time=` must be whole, not {limit}.")
        if self.horizon.by_steps:
            return limit / experiment.cycle_steps
        if experiment.cycle_time == 0:
            raise InputError(
                "No time passed in a pilot run, so `time=` would never be reached. Check the holding times."
            )
        return limit / experiment.cycle_time
