"""`bias_order`: how fast an estimator's bias falls as its runs grow."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from regenmc.checking import statistics
from regenmc.checking.trial import Trial, further_seed
from regenmc.running.length import Length
from regenmc.running.long_run import Progress
from regenmc.running.simulation import Interrupted
from regenmc.sampling.streams import seed_of
from regentheory.chains.step_model import Model
from regentheory.errors import InputError
from regentheory.files import PathLike
from regentheory.results import Result, carrying_reading


@dataclass(frozen=True, kw_only=True)
class BiasAtLength(Result):
    """The bias in runs of one length, and whether it differs from 0 at level 0.001."""

    length: float
    bias: float
    standard_error: float
    bias_detected: bool

    def _digits(self, name: str) -> int:
        return {"length": 12, "bias": 4}.get(name, 3)


@dataclass(frozen=True, kw_only=True)
class BiasOrder(Result):
    """The fit bias ≈ `constant`/length^`order`, to the lengths at which a bias was detected. `unit` is theirs."""

    estimator: str
    exact: float
    unit: str
    lengths: tuple[BiasAtLength, ...]
    order: float | None = None
    order_interval: tuple[float, float] | None = None
    constant: float | None = None
    seed: int
    partial: bool = False
    notes: tuple[str, ...] = ()

    def _digits(self, name: str) -> int:
        return 6 if name == "exact" else 3

    def _cells(self) -> Any:
        return (cell for cell in super()._cells() if cell[0] != "partial" or self.partial)

    def plot(self, path: PathLike | None = None) -> Any:
        """The size of the bias against the length, on logarithmic axes, with the fit."""
        from regenmc.checking.plots import bias_curve

        return bias_curve(self, path)


@carrying_reading
def bias_order(
    estimator: Any,
    model: Model,
    reward: Any = None,
    *,
    value: Any = None,
    replications: int = 10_000,
    cycles: Sequence[int] | None = None,
    time: Sequence[float] | None = None,
    transitions: Sequence[int] | None = None,
    rng: Any = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> BiasOrder:
    """Measure the bias at each of several `cycles`, or `time`s or `transitions`, and fit its order. See `check`."""
    given = {"cycles": cycles, "time": time, "transitions": transitions}
    unit, sizes = next(((name, sizes) for name, sizes in given.items() if sizes is not None), ("", ()))
    if sum(sizes is not None for sizes in given.values()) != 1 or np.ndim(sizes) != 1 or len(set(sizes)) < 2:
        raise InputError("Give at least two lengths, as a list of cycles, of times or of transitions.")
    lengths = [Length.of(*(size if name == unit else None for name in given)) for size in sizes]
    trial, seed, rows = Trial.of(estimator, model, reward, options), seed_of(rng), list[BiasAtLength]()
    exact, confidence = trial.exact(value), trial.experiment.setup.options.confidence
    trial.experiment.setup.options.note_unused_states()

    def result(partial: bool) -> BiasOrder:
        fit = _fit([row for row in rows if row.bias_detected], confidence)
        return BiasOrder(
            estimator=trial.name, exact=exact, unit=unit, lengths=tuple(rows), seed=seed, partial=partial, **fit
        )

    for number, length in enumerate(lengths):
        size = length.horizon.limit if length.horizon else length.cycles or 0
        try:
            values = trial.run(length, replications, further_seed(seed, number), workers, scheduler, progress).estimates
        except KeyboardInterrupt:
            raise Interrupted(result(partial=True) if rows else None, seed) from None
        if not np.isfinite(values).all():
            raise InputError(
                f"Some runs of length {size:.12g} gave no estimate, so they have no bias. Leave that length out."
            )
        gap = statistics.mean_gap(values, exact)
        rows.append(BiasAtLength(length=size, bias=gap.size, standard_error=gap.error, bias_detected=gap.significant))
    return result(partial=False)


def _fit(rows: list[BiasAtLength], confidence: float) -> dict[str, Any]:
    """Weighted least squares on the logarithms."""
    if len({row.length for row in rows}) < 2:
        return {"notes": ("A bias was detected at fewer than two lengths. Use shorter runs, or more replications.",)}
    lengths, biases, errors = np.array([(row.length, row.bias, row.standard_error) for row in rows], float).T
    if biases.min() < 0 < biases.max():
        return {"notes": ("The bias changes sign, so it is not yet falling as a power. Use longer runs.",)}
    x, y, weights = np.log(lengths), np.log(np.abs(biases)), 1 / np.maximum(errors / np.abs(biases), 1e-12) ** 2
    centred = x - np.average(x, weights=weights)
    slope = float((weights * centred) @ y / (weights @ centred**2))
    intercept = float(np.average(y - slope * x, weights=weights))
    # Higher-order terms bend the line; the interval widens by as much as the points stray from it.
    misfit = float(weights @ (y - intercept - slope * x) ** 2) / max(len(x) - 2, 1)
    half = float(-special.ndtri((1 - confidence) / 2) * np.sqrt(max(misfit, 1) / (weights @ centred**2)))
    notes = ("The points do not lie on one line: higher orders still matter at these lengths.",) * (misfit > 10)
    constant = float(np.sign(biases[0]) * np.exp(intercept))
    return {"order": -slope, "order_interval": (-slope - half, -slope + half), "constant": constant, "notes": notes}
