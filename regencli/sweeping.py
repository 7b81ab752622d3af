"""The option `--sweep`, which runs a command at each value of a parameter and prints the results as one table.

Every command that takes a model has this option.
"""

from collections.abc import Callable
from dataclasses import dataclass, is_dataclass, replace
from typing import TYPE_CHECKING, Annotated

from regencli.options.groups import check_plot, plot_option
from regencli.options.models import Source
from regencli.options.values import Keywords, given, option, refuse
from regencli.process.errors import error_message
from regencli.process.flags import flag, with_flags
from regencli.process.terminal import Terminal

if TYPE_CHECKING:
    from regentheory import Sweep, SweepRow
    from regentheory.output.results import Result
    from regentheory.sweeps.points import Point

SWEEP = "Sweep"
_SWEEP_HELP = "Run at these values of a parameter: 1,2,5 or first:last:step. Give it again for a grid."
# These options take expressions in the state. An output is written NAME=EXPRESSION.
_EXPRESSIONS = (
    "reward", "transition_reward", "second_reward", "reward_derivative", "output", "control", "target", "avoid", "using"
)  # fmt: skip
SweepPlot = Annotated[str | None, plot_option("a sweep")]


@dataclass(frozen=True, kw_only=True)
class SweepOptions:
    """The points of a sweep, and how its table is printed."""

    sweep: Annotated[list[str] | None, option(_SWEEP_HELP, "NAME=VALUES", SWEEP)] = None
    keys: Annotated[str | None, option("Print and draw only these, as in mean,sigma2.", "KEYS", SWEEP, "--keys")] = None
    minimise: Annotated[str | None, option("Name the point at which this key is least.", "KEY", SWEEP)] = None
    maximise: Annotated[str | None, option("Name the point at which this key is largest.", "KEY", SWEEP)] = None
    csv: Annotated[bool, option("Print the sweep as CSV.", None, SWEEP, "--csv")] = False


def run_or_sweep(command: Callable[..., None], terminal: Terminal, arguments: Keywords, options: SweepOptions) -> None:
    """Run the command once, or at each point of the sweep if there is one."""
    from regentheory.chains.constants import allowing_spare

    # --at and --sweep may give a value to a name that the model lacks, if one of the expressions uses it.
    with allowing_spare(_names_in_expressions(arguments)):
        if options.sweep:
            _sweep(command, terminal, arguments, options)
        else:
            _run_once(command, terminal, arguments, options)


def _names_in_expressions(arguments: Keywords) -> set[str]:
    """Return the names that occur in the command's rewards and sets."""
    from regentheory.chains.constants import names_in

    names = set()
    for key, value in arguments.items():
        if is_dataclass(value):
            names |= _names_in_expressions(vars(value))
        elif key in _EXPRESSIONS and value is not None:
            for text in value if isinstance(value, list) else [value]:
                names |= names_in(text.partition("=")[2] if key == "output" else text)
    return names


def _run_once(command: Callable[..., None], terminal: Terminal, arguments: Keywords, options: SweepOptions) -> None:
    # A command that has no picture of its own takes --plot only for a sweep.
    for name in given(**vars(options), plot=arguments.pop("sweep_plot", None)):
        refuse(f"{flag(name)} goes with --sweep here. Give that too, or leave it out.")
    command(terminal, **arguments)


def _sweep(command: Callable[..., None], terminal: Terminal, arguments: Keywords, options: SweepOptions) -> None:
    from regentheory import Sweep
    from regentheory.sweeps.points import value_text
    from regentheory.sweeps.running import checked_points, gathered, row_at

    # The sweep draws the picture, so the command must not draw its own at each point.
    plot = arguments.pop("sweep_plot", None)
    if "plot" in arguments:
        plot = arguments["plot"]
        arguments["plot"] = None

    if arguments.get("checkpoint") is not None:
        refuse("--checkpoint saves one run, so it does not go with --sweep. Run each point with --at and its own file.")
    _check_output_options(terminal, arguments, options, plot)
    source: Source = arguments["source"]
    points = checked_points(options.sweep or (), source.point())
    check_plot(plot)
    rows: list[SweepRow] = []

    def result_at(point: "Point") -> "Result":
        settings = [f"{name}={value_text(value)}" for name, value in point.items()]
        source_at_point = replace(source, at=[*(source.at or ()), *settings])
        with terminal.collecting(len(rows), len(points)) as results:
            command(terminal, **arguments | {"source": source_at_point})
        return results[0]

    def table(partial: bool) -> "Sweep":
        result = gathered(list(rows), partial)
        return result if options.keys is None else result.only(options.keys)

    if options.csv:
        terminal.text = Sweep.csv
    elif _wants_latex(arguments):
        terminal.text = Sweep.to_latex
    terminal.finished_part = lambda: table(partial=True) if rows else None

    for point in points:
        row = row_at(point, result_at, error_message)
        # A compiler or an import may have turned Ctrl-C into this row's error.
        if terminal.is_interrupted():
            raise KeyboardInterrupt
        rows.append(_for_printing(row))

    result = table(partial=False)
    try:
        result = _with_best_row(result, terminal, options)
    finally:
        # A misspelt key is refused, but it must not cost the user the finished sweep.
        terminal.show(result)
    if all(row.error is not None for row in result.rows):
        refuse("Every point of the sweep failed.")
    if plot is not None:
        result.plot(plot)


def _with_best_row(result: "Sweep", terminal: Terminal, options: SweepOptions) -> "Sweep":
    from regentheory.sweeps.points import point_text

    key = options.minimise if options.maximise is None else options.maximise
    if key is None:
        return result
    best = result.best(key, largest=options.maximise is not None)
    if options.csv:  # CSV has no place for it.
        others = "; ".join(map(point_text, best.not_ruled_out or ()))
        terminal.tell("best point", point_text(best.at) + (f". Not ruled out: {others}" if others else ""))
    return replace(result, _best_row=best)


def _check_output_options(terminal: Terminal, arguments: Keywords, options: SweepOptions, plot: str | None) -> None:
    if _wants_latex(arguments) and options.csv:
        refuse("Give only one of --csv and --latex.")
    if options.minimise is not None and options.maximise is not None:
        refuse("Give only one of --minimise and --maximise.")
    if terminal.json and options.csv:
        refuse("Give only one of --csv and --json.")
    if terminal.json and options.keys is not None and plot is None:
        refuse("--keys chooses for a table, CSV or plot, and JSON has every key. Leave one of them out.")


def _wants_latex(arguments: Keywords) -> bool:
    return bool(arguments.get("latex") or getattr(arguments.get("numbers"), "latex", False))


def _for_printing(row: "SweepRow") -> "SweepRow":
    """Name flags in the row's messages, and drop its result object, which may hold a whole model."""
    error = None if row.error is None else with_flags(row.error)
    notices = tuple(map(with_flags, row.notices))
    return replace(row, result=None, error=error, notices=notices)
