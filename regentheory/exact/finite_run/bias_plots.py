"""Plot an estimator's bias and root mean squared error against the length of the run."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.graph import Graph
from regentheory.chains.numbers import Array
from regentheory.chains.states import Label
from regentheory.errors import InputError, silenced
from regentheory.exact.finite_run.cycle_errors import cycle_errors
from regentheory.exact.finite_run.formula_bias import answer_of
from regentheory.exact.finite_run.formula_errors import formula_errors
from regentheory.exact.finite_run.formula_model import Cycles
from regentheory.exact.finite_run.formula_terms import Question
from regentheory.exact.finite_run.time_average import time_average
from regentheory.exact.formulas.limits import is_defined
from regentheory.exact.long_run.clt import joint_clt
from regentheory.numerics.arithmetic.precision import Precision, Values
from regentheory.output.plotting import literal, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from regentheory.output.plotting import AxesLike

# The number of points on a curve against the number of cycles.
CYCLES_DRAWN = 25
# The number of points on a curve against the time. Each of them needs a computation of its own.
TIMES_DRAWN = 10
# The asymptotes are read off at a run that is this many times as long as the longest one drawn.
FAR = 10**12
_TITLES = {"mean": "The ratio", "low-bias-mean": "Tin's ratio", "sigma2": r"$\hat\sigma^2$"}


class Asymptote(NamedTuple):
    """The curve constant/length**power."""

    constant: float
    power: float


def _cycles_to_draw(asked: Sequence[int]) -> list[int]:
    """Return lengths from 1 cycle to the most that were `asked` for, or to 100 cycles if that is more."""
    most = max([*asked, 100])
    grid = [min(round(length), most) for length in np.geomspace(1, float(most), CYCLES_DRAWN)]
    return sorted({*asked, *grid})


def formula_figure(question: Question, cycles: Cycles, asked: Sequence[int], ax: "AxesLike | None") -> "Figure":
    """Draw the errors of a formula against the number of cycles. They are exact where that is possible."""
    lengths = [length for length in _cycles_to_draw(asked) if is_defined(question.formula, length)]
    question = replace(question, lengths=tuple(lengths))
    with silenced():
        answer = answer_of(question, formula_errors(question, cycles, Precision()), lengths)
    shared = answer.shared
    if shared["bias_terms"] is None:
        raise InputError("This estimator's bias has no expansion in whole powers of 1/m, so there is nothing to plot.")
    limits: list[Asymptote | None] = [None, None]
    if shared["limit"] == shared["exact"]:
        first, second = shared["bias_terms"]
        limits[0] = Asymptote(float(first), 1) if first else Asymptote(float(second), 2)
        if shared["error_terms"] is not None:
            limits[1] = Asymptote(math.sqrt(shared["error_terms"][0]), 0.5)
    sources = ["exact" if is_exact else "expansion" for is_exact in (answer.has_exact_mean, answer.has_exact_variance)]
    return _figure(ax, literal(question.formula.text, 45), "cycles", lengths, asked, answer.rows, limits, sources)


def cycles_figure(
    graph: Graph, earned: RewardArrays, node: int, quantity: str, asked: Sequence[int], ax: "AxesLike | None"
) -> "Figure":
    """Draw the errors of a built-in estimator against the number of cycles."""
    lengths = _cycles_to_draw(asked)
    far = lengths[-1] * FAR
    power = 2 if quantity == "low-bias-mean" else 1
    limits: list[Asymptote | None] = [None, None]
    with silenced():
        rows = cycle_errors(graph, earned, node, quantity, lengths, Precision())
        with suppress(InputError):  # If the limits cannot be computed, the curves are drawn without asymptotes.
            (limit,) = cycle_errors(graph, earned, node, quantity, [far], Precision())
            constant = limit["bias_constant"] if quantity == "mean" else limit["bias"] * far**power
            limits = [Asymptote(float(constant), power), Asymptote(math.sqrt(limit["variance"] * far), 0.5)]
    return _figure(ax, _TITLES[quantity], "cycles", lengths, asked, rows, limits)


def time_figure(
    chain: Chain,
    earned: RewardArrays,
    start: Label,
    warm_up: Fraction,
    asked: Sequence[Fraction],
    ax: "AxesLike | None",
) -> "Figure":
    """Draw the errors up to the longest time that was `asked` for, over at least two powers of ten."""
    if not asked:
        raise InputError("There is no estimate at time 0, so there is nothing to plot. Give a positive time.")
    spans = [time - warm_up for time in asked]
    shortest = min(*spans, max(spans) / 100)
    grid = np.geomspace(float(shortest), float(max(spans)), TIMES_DRAWN, endpoint=False)
    between = (Fraction(math.ceil(span)) if chain.kind == "dtmc" else Fraction(f"{span:.2g}") for span in grid)
    lengths = sorted({*spans, *between})
    spread = None
    with silenced():
        rows = [vars(time_average(chain, earned, start=start, time=warm_up + t, warm_up=warm_up)) for t in lengths]
        with suppress(InputError):  # A chain with several closed classes has no σ², and so no asymptote.
            sigma2 = joint_clt(chain, earned, only="sigma2").sigma2
            spread = Asymptote(math.sqrt(sigma2), 0.5)
    limits = [Asymptote(float(rows[0]["bias_constant"]), 1), spread]
    return _figure(
        ax, "The time average", "time after the warm-up" if warm_up else "time", lengths, spans, rows, limits
    )


def _figure(
    ax: "AxesLike | None",
    title: str,
    unit: str,
    lengths: Sequence[int | Fraction],
    asked: Sequence[int | Fraction],
    rows: Sequence[Values],
    limits: Sequence[Asymptote | None],
    sources: Sequence[str] = ("exact", "exact"),
) -> "Figure":
    """Draw the panels for the bias and the root mean squared error. Each has its asymptote and its source."""
    figure, all_axes = panels(ax, 2, columns=2, size=(9.0, 4.0))
    all_axes[0].set_title(title)
    x = np.array(lengths, dtype=float)
    marked = np.array([length in asked for length in lengths])
    bias = np.array([row["bias"] for row in rows], dtype=float)
    mean_squared_error = np.array([row["mean_squared_error"] for row in rows], dtype=float)
    curves = {"size of the bias": bias, "root mean squared error": np.sqrt(mean_squared_error)}
    for axes, (name, values), limit, source in zip(all_axes, curves.items(), limits, sources, strict=False):
        _panel(axes, x, values, marked, limit, source, signed=values is bias)
        axes.set(xlabel=unit, ylabel=name)
    return figure


def _panel(
    axes: "Axes", x: Array, values: Array, marked: Array, limit: Asymptote | None, source: str, signed: bool
) -> None:
    """Draw absolute values on logarithmic axes. If the values are `signed`, a marker shows the sign of each."""
    sizes = np.abs(values)
    axes.set_xscale("log")
    if (sizes > 0).any():
        axes.set_yscale("log", nonpositive="mask")
    axes.plot(x, sizes, color="tab:blue", label=source)
    if signed:
        for name, marker, side in (("too high", "^", values > 0), ("too low", "v", values < 0)):
            if side.any():
                axes.plot(x[side], sizes[side], marker, color="tab:blue", ms=4, label=name)
    if marked.any():
        axes.plot(x[marked], sizes[marked], "o", color="tab:red", ms=9, mfc="none", label="asked for")
    if limit is not None and 0 < abs(limit.constant) < math.inf:
        divisor = {0.5: "√length", 1: "length", 2: "length²"}[limit.power]
        mantissa, _, exponent = f"{limit.constant:.4g}".partition("e")
        constant = rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa
        label = f"asymptote ${constant}$/{divisor}"
        axes.plot(x, abs(limit.constant) / x**limit.power, "--", color="grey", label=label)
    axes.legend(fontsize="small")
