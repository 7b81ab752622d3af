"""The Typer application, made from the functions in `commands`."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import is_dataclass
from typing import Annotated, Any

import typer

from regencli.commands.bias import bias
from regencli.commands.check import check
from regencli.commands.choose import choose
from regencli.commands.estimate import simulate, trace
from regencli.commands.exact import exact, hit, modify
from regencli.commands.horizon import horizon
from regencli.commands.inspection import inspect as inspect_command
from regencli.commands.tables import tables
from regencli.options.models import Source
from regencli.options.values import OUTPUT, option
from regencli.process.terminal import Terminal
from regencli.sweeping import Sweeping, SweepPlot, run_or_sweep

COMMANDS = (exact, modify, hit, bias, horizon, choose, simulate, trace, check, inspect_command, tables)
_SETTINGS = {"help_option_names": ["--help", "-h"]}
_HELP = """Regenerative simulation of Markov chains: exact values, fast estimators, and one checked against the other.

Exit status: 0 done, 1 the verdict is fail, 2 bad input, 130 interrupted.

Example: regen exact queue:arrival=10,service=4,servers=5,capacity=14
"""
Json = Annotated[bool, option("Print one JSON object instead.", None, OUTPUT, "--json")]
Version = Annotated[bool, typer.Option("--version", help="Print the version.")]


def run(arguments: list[str], terminal: Terminal) -> None:
    """Parse and obey. Errors and Ctrl-C are left to the caller, which Typer's own loop would not do."""
    app = typer.Typer(add_completion=False, rich_markup_mode="rich", context_settings=_SETTINGS, help=_HELP)

    @app.callback(invoke_without_command=True)
    def regen(context: typer.Context, version: Version = False) -> None:
        if version:
            terminal.write(f"regen {_version()}")
            raise typer.Exit
        if context.invoked_subcommand is None:
            context.fail(f"Name a command: {', '.join(command.__name__ for command in COMMANDS)}.")

    # Building a command's options takes a noticeable time, so only the one that is named gets them.
    for command in [command for command in COMMANDS if [command.__name__] == arguments[:1]] or COMMANDS:
        app.command(command.__name__, help=inspect.getdoc(command))(_flattened(command, terminal))
    group = typer.main.get_command(app)
    try:
        with suppress(typer.Exit), group.make_context("regen", arguments) as context:
            group.invoke(context)
    except SystemExit as stop:
        raise OSError("Standard output was closed, or the code that you named called exit") from stop


def _version() -> str:
    from importlib import metadata

    try:
        return metadata.version("regenkit")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _flattened(command: Callable[..., None], terminal: Terminal) -> Callable[..., None]:
    """The command as Typer sees it: a parameter that is a dataclass stands for an option for each of its fields."""
    _, *parameters = inspect.signature(command).parameters.values()
    sweeps = any(parameter.annotation is Source for parameter in parameters)
    adds_plot = sweeps and all(parameter.name != "plot" for parameter in parameters)
    if sweeps:
        parameters.append(inspect.Parameter("sweeping", inspect.Parameter.KEYWORD_ONLY, annotation=Sweeping))
    if adds_plot:
        parameters.append(inspect.Parameter("plot", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=SweepPlot))
    members = {
        parameter.name: list(inspect.signature(parameter.annotation).parameters.values())
        for parameter in parameters
        if is_dataclass(parameter.annotation) and isinstance(parameter.annotation, type)
    }

    def call(json: bool, **values: Any) -> None:
        for parameter in parameters:
            if parameter.name in members:
                own = {member.name: values.pop(member.name) for member in members[parameter.name]}
                values[parameter.name] = parameter.annotation(**own)
        terminal.json = json
        with terminal.working():
            if sweeps:
                sweeping = values.pop("sweeping")
                plot = values.pop("plot") if adds_plot else None
                run_or_sweep(command, terminal, values, sweeping, plot)
            else:
                command(terminal, **values)

    flat = [member for parameter in parameters for member in members.get(parameter.name, [parameter])]
    flat.append(inspect.Parameter("json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Json))
    call.__signature__ = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in flat])  # type: ignore[attr-defined]
    call.__annotations__ = {each.name: each.annotation for each in flat}
    return call
