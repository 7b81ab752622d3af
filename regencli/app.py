"""The Typer application, which is built from the functions in `commands`.

Options that several commands share are fields of a dataclass, such as `Source` or `Rewards`. A command takes the whole
dataclass as one parameter. Typer cannot read such parameters, so `_typer_function` gives it one option for each field.
"""

import inspect
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import is_dataclass
from inspect import Parameter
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
from regencli.options.repeats import refuse_repeated_options
from regencli.options.values import OUTPUT, option
from regencli.process.terminal import Terminal
from regencli.sweeping import SweepOptions, SweepPlot, run_or_sweep

COMMANDS = (exact, modify, hit, bias, horizon, choose, simulate, trace, check, inspect_command, tables)

_SETTINGS = {"help_option_names": ["--help", "-h"]}
_HELP = """Regenerative simulation of Markov chains: exact values, fast estimators, and one checked against the other.

Exit status: 0 done, 1 the verdict is fail, 2 bad input, 130 interrupted.

Example: regen exact queue:arrival=10,service=4,servers=5,capacity=14
"""
# A command inherits these options from a group, but has no use for them. Its help leaves them out. They are still
# parsed, so that a user who gives one learns why it does not apply, which "no such option" would not tell.
_ONLY_FOR_LOGS = ("time_unit",)
_ONLY_FOR_MODELS = (
    "holding",
    "paths",
    "importance",
    "level",
    "within",
    "parameter",
    "reward_derivative",
    "steps",
    "blocks",
)
UNLISTED_OPTIONS = {
    **dict.fromkeys(("exact", "modify", "hit", "bias", "horizon", "choose", "simulate", "check"), _ONLY_FOR_LOGS),
    "trace": _ONLY_FOR_MODELS,
}

Json = Annotated[bool, option("Print the result as one JSON object.", None, OUTPUT, "--json")]
Version = Annotated[bool, typer.Option("--version", help="Print the version.")]


def run(arguments: list[str], terminal: Terminal) -> None:
    """Parse the arguments and run the command.

    Errors and Ctrl-C pass on to the caller. Typer's own main loop would catch them, so it is not used.
    """
    # Building a command's options takes a noticeable time, so the others are left out when one is named.
    named = [command for command in COMMANDS if arguments and command.__name__ == arguments[0]]
    group = _command_group(named or COMMANDS, terminal)
    if named:
        refuse_repeated_options(arguments[1:], group.commands[arguments[0]].params)

    try:
        with suppress(typer.Exit), group.make_context("regen", arguments) as context:
            group.invoke(context)
    except SystemExit as stop:
        raise OSError("Standard output was closed, or the code that you named called exit") from stop


def declared_command(name: str) -> Any:
    """Return a command as Typer has declared it, with its help and its options. The manual lists them from this."""
    command = next(command for command in COMMANDS if command.__name__ == name)
    return _command_group([command], Terminal(owns_process=False)).commands[name]


def _command_group(commands: Iterable[Callable[..., None]], terminal: Terminal) -> Any:
    """Build the program `regen` with these commands."""
    app = typer.Typer(add_completion=False, rich_markup_mode="rich", context_settings=_SETTINGS, help=_HELP)

    @app.callback(invoke_without_command=True)
    def regen(context: typer.Context, version: Version = False) -> None:
        if version:
            from regentheory.version import __version__

            terminal.write(f"regen {__version__}")
            raise typer.Exit
        if context.invoked_subcommand is None:
            names = ", ".join(command.__name__ for command in COMMANDS)
            context.fail(f"Name a command: {names}.")

    for command in commands:
        register = app.command(command.__name__, help=inspect.getdoc(command))
        register(_typer_function(command, terminal))

    group: Any = typer.main.get_command(app)
    for name, declared in group.commands.items():
        for each in declared.params:
            each.hidden = each.name in UNLISTED_OPTIONS.get(name, ())
    return group


def _typer_function(command: Callable[..., None], terminal: Terminal) -> Callable[..., None]:
    """Wrap a command in a function that has one parameter for each option, as Typer requires."""
    parameters = dict(inspect.signature(command).parameters)
    del parameters["terminal"]

    # Every command that takes a model can be swept, and a sweep can always be plotted.
    can_sweep = "source" in parameters
    has_own_plot = "plot" in parameters
    if can_sweep:
        parameters["sweep_options"] = Parameter("sweep_options", Parameter.KEYWORD_ONLY, annotation=SweepOptions)
        if not has_own_plot:
            parameters["plot"] = Parameter("plot", Parameter.KEYWORD_ONLY, default=None, annotation=SweepPlot)
    parameters["json"] = Parameter("json", Parameter.KEYWORD_ONLY, default=False, annotation=Json)

    def call(**values: Any) -> None:
        arguments = {name: _argument(parameter, values) for name, parameter in parameters.items()}
        terminal.json = arguments.pop("json")
        with terminal.working():
            if not can_sweep:
                command(terminal, **arguments)
                return
            sweep_options = arguments.pop("sweep_options")
            if not has_own_plot:
                arguments["sweep_plot"] = arguments.pop("plot")
            run_or_sweep(command, terminal, arguments, sweep_options)

    options = [each for parameter in parameters.values() for each in _options_of(parameter)]
    keyword_only = [each.replace(kind=Parameter.KEYWORD_ONLY) for each in options]
    call.__signature__ = inspect.Signature(keyword_only)  # type: ignore[attr-defined]
    call.__annotations__ = {each.name: each.annotation for each in options}
    return call


def _is_group(parameter: Parameter) -> bool:
    return isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation)


def _options_of(parameter: Parameter) -> list[Parameter]:
    """List the options that one parameter of a command stands for."""
    if _is_group(parameter):
        return list(inspect.signature(parameter.annotation).parameters.values())
    return [parameter]


def _argument(parameter: Parameter, values: dict[str, Any]) -> Any:
    """Build the argument for one parameter of a command, from the values of all the options."""
    if _is_group(parameter):
        fields = {each.name: values[each.name] for each in _options_of(parameter)}
        return parameter.annotation(**fields)
    return values[parameter.name]
