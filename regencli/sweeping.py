"""`--sweep`. Every command that takes a `Source` has it: the command is run at each point, and its results are kept."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated

from regencli.options.groups import check_plot, plot_option
from regencli.options.models import Source
from regencli.options.values import Keywords, flag, given, option, refuse
from regencli.process.errors import explained
from regencli.process.flags import with_flags
from regencli.process.terminal import Terminal

if TYPE_CHECKING:
    from regentheory import Sweep, SweepRow
    from regentheory.output.results import Result
    from regentheory.sweeps.points import Point

SWEEP = "Sweep"
_SWEEP_HELP = "Repeat for these values of a parameter: 1,2,5 or first:last:step. Repeat it for a grid."
SweepPlot = Annotated[str | None, plot_option("a sweep")]


@dataclass(frozen=True, kw_only=True)
class Sweeping:
    """The points of a sweep, and how it is printed."""

    sweep: Annotated[list[str] | None, option(_SWEEP_HELP, "NAME=VALUES", SWEEP)] = None
    keys: Annotated[str | None, option("Print and draw only these, as in mean,sigma2.", "KEYS", SWEEP, "--keys")] = None
    csv: Annotated[bool, option("Print the sweep as CSV.", None, SWEEP, "--csv")] = False


def run_or_sweep(
    command: Callable[..., None], terminal: Terminal, values: Keywords, sweeping: Sweeping, plot: str | None
) -> None:
    """`plot` is given for a command that has no picture of its own."""
    if sweeping.sweep:
        own = {"plot": None} if "plot" in values else {}
        _sweep(command, terminal, values | own, sweeping, values.get("plot", plot))
        return
    for name in given(keys=sweeping.keys, csv=sweeping.csv, plot=plot):
        refuse(f"{flag(name)} goes with --sweep here; give that too, or leave it out.")
    command(terminal, **values)


def _sweep(
    command: Callable[..., None], terminal: Terminal, values: Keywords, sweeping: Sweeping, plot: str | None
) -> None:
    from regentheory import Sweep
    from regentheory.sweeps.points import value_text
    from regentheory.sweeps.running import checked_points, row_at

    if any(getattr(value, "latex", False) for value in values.values()):
        refuse("--latex does not go with --sweep; print a table, or use --csv or --json.")
    if terminal.json and sweeping.csv:
        refuse("Give only one of --csv and --json.")
    if terminal.json and sweeping.keys is not None and plot is None:
        refuse("--keys chooses for a table, CSV or plot, and JSON has every key; leave one of them out.")
    name, source = next((name, value) for name, value in values.items() if isinstance(value, Source))
    points = checked_points(sweeping.sweep or (), source.point())
    check_plot(plot)
    terminal.record("text", Sweep.csv if sweeping.csv else str)
    terminal.record("gather", partial(_gathered, keys=sweeping.keys, partial=True))

    def result_at(point: "Point") -> "Result":
        settings = [f"{name}={value_text(value)}" for name, value in point.items()]
        with terminal.one_of(len(points)) as results:
            command(terminal, **values | {name: replace(source, at=[*(source.at or ()), *settings])})
        return results[0]

    for point in points:
        row = row_at(point, result_at, explained)
        if terminal.interrupted():  # a compiler or an import may have turned Ctrl-C into this row's error
            raise KeyboardInterrupt
        # The result itself may hold its model, which is too much to keep for every point.
        error = row.error and with_flags(row.error)
        notices = tuple(map(with_flags, row.notices))
        terminal.record("rows", replace(row, result=None, error=error, notices=notices))
    result = _gathered(terminal.rows, sweeping.keys)
    terminal.show(result)
    if all(row.error is not None for row in result.rows):
        refuse("Every point of the sweep failed.")
    if plot is not None:
        result.plot(plot)


def _gathered(rows: "list[SweepRow]", keys: str | None, partial: bool = False) -> "Sweep":
    from regentheory.sweeps.running import gathered

    result = gathered(rows, partial)
    return result if keys is None else result.only(keys)
