"""Draw the estimates of a check, with the values that theory gives for them."""

import math
from typing import TYPE_CHECKING

import numpy as np

from regentheory.chains import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The histogram has at most this many bars.
MOST_BARS = 60
# If the estimates take at most this many distinct values, as a quantile's do, each value gets a bar of its own.
MOST_DISTINCT_VALUES = 10
# An estimate is left off the histogram if it lies more than this many interdecile ranges beyond the nearer decile.
OUTLIER_DISTANCE = 1.5
# The bars are light, so that the lines show over them.
BAR_COLOUR = "#9ecae1"


def draw_estimates(
    axes: "Axes", estimates: Array, exact: float, expectation: float | None, variance: float | None
) -> None:
    """Draw a histogram, the true value, the exact mean at this length, and the limiting normal density."""
    estimates = estimates[np.isfinite(estimates)]
    # Estimates that differ only by rounding count as equal.
    size = np.abs(estimates).max(initial=0) or 1.0
    _, first_positions, counts = np.unique(np.round(estimates / size, 12), return_index=True, return_counts=True)
    if len(counts) > MOST_DISTINCT_VALUES:
        _draw_density(axes, estimates, exact, variance)
    elif len(counts):
        _draw_shares(axes, estimates[first_positions], counts / len(estimates))

    axes.axvline(exact, color="black", label="exact value")
    if expectation is not None and expectation != exact:
        axes.axvline(expectation, color="black", linestyle=":", label="exact mean at this length")
    if len(estimates):
        axes.axvline(estimates.mean(), color="#d95f02", linestyle="--", label="simulated mean")

    axes.locator_params(axis="x", nbins=5)  # The labels are long if the estimates share many digits.
    axes.set_ylim(0, 1.35 * axes.get_ylim()[1])  # This leaves room for the legend.
    axes.legend(loc="upper center", ncols=2, framealpha=1)


def _draw_shares(axes: "Axes", values: Array, shares: Array) -> None:
    axes.vlines(values, 0, shares, color=BAR_COLOUR, linewidth=14, label="estimates", zorder=1)
    axes.set_ylabel("share of the runs")


def _draw_density(axes: "Axes", estimates: Array, exact: float, variance: float | None) -> None:
    # A few outliers would squeeze all the other estimates into one bar.
    first_decile, last_decile = np.quantile(estimates, [0.1, 0.9])
    reach = OUTLIER_DISTANCE * (last_decile - first_decile) or math.inf
    shown = estimates[(first_decile - reach <= estimates) & (estimates <= last_decile + reach)]
    if np.ptp(shown) <= 1e-12 * np.abs(shown).max():
        shown = estimates
    outliers = len(estimates) - len(shown)

    counts, edges = np.histogram(shown, min(MOST_BARS, 5 + math.isqrt(len(shown))))
    density = counts / (len(estimates) * np.diff(edges))
    label = f"estimates ({outliers:,} off the scale)" if outliers else "estimates"
    axes.stairs(density, edges, fill=True, color=BAR_COLOUR, label=label)
    axes.set_ylabel("density")

    if variance:
        margin = 0.15 * np.ptp(shown)
        x = np.linspace(min(shown.min(), exact) - margin, max(shown.max(), exact) + margin, 401)
        normal_density = np.exp(-((x - exact) ** 2) / (2 * variance)) / math.sqrt(2 * math.pi * variance)
        axes.plot(x, normal_density, color="0.3", linewidth=1, label="limiting normal law")
