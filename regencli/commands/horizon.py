"""`regen horizon`."""

from typing import Annotated

from regencli.options import groups
from regencli.options.groups import Numbers, check_plot, plot_option
from regencli.options.models import Source
from regencli.options.reward_options import Rewards
from regencli.options.values import ARITHMETIC, OUTPUT, RUN, STATES, count, option, times
from regencli.process.terminal import Terminal


def horizon(
    terminal: Terminal,
    source: Source,
    rewards: Rewards,
    time: Annotated[
        str, option("Stop at this time, or at several, as in 1,10,100. A DTMC counts steps.", "T", RUN, read=times)
    ],
    start: Annotated[str | None, option("Start in this state, not the model's initial state.", "LABEL", STATES)] = None,
    target: groups.Target = None,
    avoid: Annotated[str | None, option("Count an entry into these states as a miss.", "SET", STATES)] = None,
    only: Annotated[str | None, option("Compute only these, as in mean,rate.", "KEYS", OUTPUT)] = None,
    digits: Annotated[int | None, option("Give this many correct digits.", "N", ARITHMETIC, read=count)] = None,
    latex: Annotated[bool, option("Print LaTeX.", None, OUTPUT, "--latex")] = False,
    plot: Annotated[str | None, plot_option("the values against the time")] = None,
) -> None:
    """Compute the mean and variance of the reward up to a time, its rate then, and the chance of a hit by then.

    Example: regen horizon repairman --start 0 --time 1,10,100 --target 'x>=5'
    """
    import regentheory as rt

    numbers = Numbers(digits=digits, latex=latex)
    keywords = numbers.keywords(terminal)
    check_plot(plot)
    model, reward, _ = source.inputs(rewards)
    lengths = time.split(",") if "," in time else time
    result = rt.horizon(model, reward, time=lengths, start=start, target=target, avoid=avoid, only=only, **keywords)
    terminal.show(result, numbers.text)
    if plot is not None:
        with terminal.waiting():
            result.plot(plot)
