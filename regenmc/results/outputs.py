"""`Outputs`: the result of `simulate` or `trace` for several rewards on one path."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from regenmc.results.plots import BLUE, ORANGE
from regenmc.results.run import Run
from regentheory.chains import Array
from regentheory.output.outputs import SeveralOutputs
from regentheory.output.plotting import AxesLike, literal, panels, saved
from regentheory.typing import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ONLY_VARIANCES = "The covariance of two outputs is estimated only for the long-run mean, so only variances are given."
#: These fields of the outputs always have a column in the printed table.
_COLUMNS = ("estimate", "standard_error", "interval", "reliable")


@dataclass(frozen=True, kw_only=True)
class Outputs(SeveralOutputs):
    """The estimates for several rewards from one path, with their covariance.

    Attributes
    ----------
    outputs : dict
        The `Run` of each output, by its name. Its interval holds for that output alone, not for all of them at once.
    covariance : tuple of tuples
        The covariance of the estimates, in the same order. Its diagonal holds the squared standard errors. An entry is
        None if one of its outputs has no standard error.
    reliable : bool
        Whether every output is reliable.
    seed : int or None
        The seed that repeats a simulation.
    partial : bool
        Whether the run was interrupted.
    notes : tuple of str
        Remarks on the covariance. Each output has its own notes.

    Examples
    --------
    >>> import regenmc as mc, regentheory as rt
    >>> result = mc.simulate(rt.models.queue(), outputs={"length": "x", "full": "x == 14"}, cycles=5_000, rng=1)
    >>> result.outputs["full"].quantity, result.covariance[0][1] > 0
    ('mean', True)
    """

    outputs: Mapping[str, Run]
    reliable: bool
    seed: int | None = None
    partial: bool = False
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, runs: Mapping[str, Run], correlations_of_means: Callable[[], Array]) -> "Outputs":
        """Join the runs of the outputs. The correlations are asked for only if the runs estimate long-run means.

        The covariances are the correlations times the runs' own standard errors, so that the two always agree.
        """
        first = next(iter(runs.values()))
        errors = [run.standard_error for run in runs.values()]
        are_means = first._spec.subject == "mean"
        correlations = correlations_of_means() if are_means and any(errors) else None

        def covariance(row: int, column: int) -> float | None:
            row_error = errors[row]
            column_error = errors[column]
            if row_error is None or column_error is None:
                return None
            if row == column:
                return row_error**2
            if correlations is None or math.isnan(correlations[row, column]):
                return None
            return float(correlations[row, column]) * (row_error * column_error)

        positions = range(len(runs))
        return cls(
            outputs={name: replace(run, reading=None) for name, run in runs.items()},
            covariance=tuple(tuple(covariance(row, column) for column in positions) for row in positions),
            reliable=all(run.reliable for run in runs.values()),
            seed=first.seed,
            partial=first.partial,
            notes=() if are_means or len(runs) == 1 else (ONLY_VARIANCES,),
            reading=first.reading,
        )

    def plot(self, path: PathLike | None = None, *, ax: "AxesLike | None" = None) -> "Figure":
        """Draw each output's estimate and interval, on a scale of its own. Each output's `plot` shows more detail.

        Parameters
        ----------
        path : path, optional
            Where to save the figure.
        ax : Matplotlib axes, optional
            The axes to draw on, one for each output.

        Returns
        -------
        matplotlib.figure.Figure
        """
        count = len(self.outputs)
        figure, each_axes = panels(ax, count, size=(7.0, 0.4 + 0.8 * count))
        for axes, (name, run) in zip(each_axes, self.outputs.items(), strict=False):
            interval = run.interval()
            if interval is not None:
                axes.plot(interval, [0, 0], "|-", color=BLUE if run.reliable else ORANGE, linewidth=2, markersize=12)
            if run.estimate is not None:
                axes.plot(run.estimate, 0, "o", color="black")
            axes.set_yticks([0], [literal(name, 24) + ("" if run.reliable else "\n(not reliable)")])
        first = next(iter(self.outputs.values()))
        each_axes[0].set_title(f"{literal(first._spec.subject)}, with {100 * first.confidence:g}% intervals")
        return saved(figure, path)

    def _has(self, name: str) -> bool:
        return name != "seed" or self.seed is not None

    def _digits(self, name: str) -> int:
        return 3

    def _has_column(self, key: str) -> bool:
        return key in _COLUMNS
