"""The tools that all validation scripts share.

A *finding* compares one simulated statistic with its exact value, in standard errors, and prints a line. A *family* is
a script's `validate` function, whose docstring is printed as its heading.
"""

import argparse
import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import regenmc as mc

# A simulated value agrees with an exact one if they differ by at most this many standard errors.
STANDARD_ERRORS = 4
# The width of the column in which the names of the findings are printed.
NAME_WIDTH = 66


def mean_and_error(values: np.ndarray) -> tuple[float, float]:
    """The sample mean and its standard error."""
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))


def deviations(values: np.ndarray) -> np.ndarray:
    """The deviations from the sample mean, scaled so that the mean of their squares is the sample variance."""
    return (values - values.mean()) * math.sqrt(len(values) / (len(values) - 1))


@dataclass
class Bench:
    """Counts the `findings`, and keeps the names of the `misses`. A value that is NaN is always a miss."""

    quick: bool = False
    seed: int = 1
    findings: int = 0
    misses: list[str] = field(default_factory=list)

    @property
    def long_runs(self) -> dict[str, int]:
        """The size of a study of long runs, in which a bias of order 1/cycles is well below the standard error."""
        return {"replications": 400, "cycles": 1_000} if self.quick else {"replications": 2_000, "cycles": 8_000}

    def rng(self, name: str) -> int:
        """The seed for the finding with this name, so that adding a finding changes no other."""
        return self.seed << 32 | zlib.crc32(name.encode())

    def replicate(self, name: str, model: Any, reward: Any = None, **options: Any) -> Any:
        """Call `regenmc.replicate`. Calls with the same name, return state and length get the same paths."""
        return mc.replicate(model, reward, rng=self.rng(name), **options)

    def record(self, name: str, passed: bool, detail: str) -> None:
        """Count a finding, and print it."""
        self.findings += 1
        if not passed:
            self.misses.append(name)
        print(f"{'ok' if passed else 'MISS':4}  {name:{NAME_WIDTH}} {detail}", flush=True)

    def _score(self, name: str, value: float, error: float, exact: float, test: Callable[[float], bool]) -> None:
        """Record whether the z-score of the value passes the `test`."""
        if error:
            z = (value - exact) / error
        elif value == exact:
            z = 0.0
        else:
            z = math.nan
        self.record(name, test(z), f"{value:11.5g} ± {error:<8.2g} against {exact:<11.5g} z = {z:+.1f}")

    def mean(self, name: str, values: np.ndarray, exact: float) -> None:
        """Check that the values have this mean."""
        self._score(name, *mean_and_error(values), exact, lambda z: abs(z) <= STANDARD_ERRORS)

    def biased(self, name: str, values: np.ndarray, exact: float) -> None:
        """Check that the mean of the values differs significantly from this one."""
        self._score(name, *mean_and_error(values), exact, lambda z: abs(z) > STANDARD_ERRORS)

    def positive(self, name: str, values: np.ndarray) -> None:
        """Check that the mean of the values is significantly above zero."""
        self._score(name, *mean_and_error(values), 0.0, lambda z: z > STANDARD_ERRORS)

    def covariance(self, name: str, first: np.ndarray, second: np.ndarray, exact: float) -> None:
        """Check that the two arrays have this covariance."""
        self.mean(name, deviations(first) * deviations(second), exact)

    def variance(self, name: str, values: np.ndarray, exact: float) -> None:
        """Check that the values have this variance."""
        value, error = mean_and_error(deviations(values) ** 2)
        if value:  # A sample variance that is too low also understates its own standard error.
            error *= math.sqrt(exact / value)
        self._score(name, value, error, exact, lambda z: abs(z) <= STANDARD_ERRORS)

    def less_variable(self, name: str, values: np.ndarray, than: np.ndarray) -> None:
        """Check that the values vary significantly less than others from the same paths."""
        self.positive(name, deviations(than) ** 2 - deviations(values) ** 2)

    def coverage(self, name: str, intervals: np.ndarray, exact: float, level: float = 0.95) -> None:
        """Check that the intervals cover the exact value as often as they should, within binomial error."""
        covered = float(((intervals[:, 0] <= exact) & (exact <= intervals[:, 1])).mean())
        error = math.sqrt(level * (1 - level) / len(intervals))
        self._score(name, covered, error, level, lambda z: abs(z) <= STANDARD_ERRORS)

    def within(self, name: str, value: float, exact: float, share: float) -> None:
        """Check that one estimate has a relative error of at most `share`."""
        off = value / exact - 1
        self.record(name, abs(off) <= share, f"{value:11.5g} {'':10} against {exact:<11.5g} off by {off:+.1%}")

    def estimator(self, name: str, runs: Any, exact: float, variance: float | None = None) -> None:
        """Check that long runs have the right mean and coverage, and the right variance if that is known."""
        self.mean(f"{name}: mean", runs.estimates, exact)
        if variance is not None:
            self.variance(f"{name}: variance", runs.estimates, variance)
        self.coverage(f"{name}: coverage", runs.intervals(), exact)


def main(families: Sequence[Callable[[Bench], None]], arguments: Sequence[str] | None = None) -> int:
    """Run the families, and return the exit status: 1 if anything missed."""
    parser = argparse.ArgumentParser(description="Compare simulated means and variances with exact values.")
    parser.add_argument("--quick", action="store_true", help="fewer and shorter runs")
    parser.add_argument("--seed", type=int, default=1, help="another set of paths")
    options = parser.parse_args(arguments)
    if options.seed < 0:
        parser.error("--seed cannot be negative")
    bench = Bench(options.quick, options.seed)
    for family in families:
        print(f"\n{family.__doc__}")
        family(bench)
    print(f"\n{bench.findings - len(bench.misses)} of {bench.findings} findings hold, with seed {bench.seed}.")
    for name in bench.misses:
        print(f"Missed: {name}")
    return int(bool(bench.misses))
