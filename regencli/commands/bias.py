"""`regen bias`."""

from typing import Annotated

from regencli.options.groups import Numbers, check_plot, plot_option
from regencli.options.models import Source
from regencli.options.reward_options import Rewards
from regencli.options.values import (
    ARITHMETIC,
    ESTIMATOR,
    OUTPUT,
    RUN,
    STATES,
    Several,
    count,
    given,
    option,
    several,
    times,
)
from regencli.process.terminal import Terminal

_QUANTITIES = "mean (the default), low-bias-mean for Tin's ratio, or sigma2."
_CYCLES = "The run's cycles; or several numbers, as in 2,5,20."


def bias(
    terminal: Terminal,
    source: Source,
    rewards: Rewards,
    quantity: Annotated[str | None, option(_QUANTITIES, "NAME", ESTIMATOR)] = None,
    state: Annotated[str | None, option("The return state. By default one is chosen.", "LABEL", STATES)] = None,
    cycles: Annotated[Several | None, option(_CYCLES, "M", RUN, read=several(count))] = None,
    time: Annotated[str | None, option("Or average until this time, or these.", "T", RUN, read=times)] = None,
    start: Annotated[str | None, option("With --time: by default the return state.", "LABEL", STATES)] = None,
    warm_up: Annotated[str | None, option("With --time: average from this time on.", "T0", RUN)] = None,
    digits: Annotated[int | None, option("Give this many right digits.", "N", ARITHMETIC, read=count)] = None,
    latex: Annotated[bool, option("Print LaTeX.", None, OUTPUT, "--latex")] = False,
    plot: Annotated[str | None, plot_option("the bias and the error against the length")] = None,
) -> None:
    """An estimator's exact mean, bias, variance and mean squared error in a run of a given length.

    Example: regen bias queue --state 0 --cycles 2,5,20
    """
    import regentheory as rt

    numbers = Numbers(digits=digits, latex=latex)
    options = numbers.keywords(terminal) | given(quantity=quantity, state=state, start=start, warm_up=warm_up)
    for name, lengths in given(cycles=cycles, time=None if time is None else time.split(",")).items():
        options[name] = lengths if len(lengths) > 1 else lengths[0]
    check_plot(plot)
    model, reward, _ = source.inputs(rewards)
    result = rt.bias(model, reward, **options)
    terminal.show(result, numbers.text)
    if plot is not None:
        with terminal.waiting():
            result.plot(plot)
