"""How long a run is."""

from dataclasses import dataclass

from regenmc.estimators.options import positive
from regenmc.running.clock import TimeLimit
from regenmc.running.preparing.experiment import Experiment
from regentheory.errors import InputError, quoted, whole_number


@dataclass(frozen=True)
class Length:
    """Exactly one of a number of cycles, a horizon, and a relative precision."""

    cycles: int | None = None
    horizon: TimeLimit | None = None
    precision: float | None = None

    @classmethod
    def of(
        cls, cycles: object, time: object, transitions: object, precision: object = None, finish_cycle: object = False
    ) -> "Length":
        """From the user's keywords."""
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
            return cls(horizon=TimeLimit(positive("time", time), False, finish))
        if transitions is not None:
            steps = positive("transitions", whole_number("`transitions=`", transitions))
            return cls(horizon=TimeLimit(steps, True, finish))
        return cls(precision=positive("precision", precision))

    def times(self, factor: int) -> "Length":
        """A run so many times as long."""
        if self.horizon is None:
            return Length(cycles=factor * (self.cycles or 0))
        return Length(horizon=self.horizon._replace(limit=factor * self.horizon.limit))

    def expected_cycles(self, experiment: Experiment) -> float:
        """Roughly, and 0 for a precision, which is not known beforehand."""
        if self.horizon is None:
            return float(min(self.cycles or 0, 10**300))
        limit, by_steps, _ = self.horizon
        if experiment.discrete and limit % 1:
            raise InputError(f"A DTMC's time is its number of steps, so `time=` must be whole, not {limit}.")
        if not by_steps and experiment.cycle_time == 0:
            raise InputError(
                "No time passed in a pilot run, so `time=` would never be reached. Check the holding times."
            )
        return limit / (experiment.cycle_steps if by_steps else experiment.cycle_time)
