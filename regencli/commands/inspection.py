"""`regen inspect`."""

from typing import Annotated

from regencli.options.groups import check_plot, plot_option
from regencli.options.models import LogFormat, Source
from regencli.options.values import given
from regencli.process.terminal import Terminal


def inspect(
    terminal: Terminal,
    source: Source,
    log: LogFormat,
    plot: Annotated[str | None, plot_option("the states and their moves")] = None,
) -> None:
    """Say how a model or a log is read, and show its classes of states. Nothing else is computed.

    Example: regen inspect queue:capacity=5
    """
    import regentheory as rt

    check_plot(plot)
    result = rt.inspect(source.model, **source.model_keywords(), **given(**vars(log)))
    terminal.show(result)
    if plot is not None:
        result.plot(plot)
