"""`regen simulate` and `regen trace`."""

from typing import Annotated

import typer

from regencli.options.groups import Estimation, FinishCycle, Precision, Running, Start
from regencli.options.models import LogFormat, Reading, Source
from regencli.options.rewards import Rewards
from regencli.options.values import RUN, count, given, number, option
from regencli.process.terminal import Terminal

_TRACE_HELP = "A log: a table with a column state, and perhaps time, end, duration, reward and run; or a bare column."


def simulate(
    terminal: Terminal,
    source: Source,
    rewards: Rewards,
    estimation: Estimation,
    *,
    cycles: Annotated[int | None, option("Run for this many cycles.", "N", RUN, read=count)] = None,
    time: Annotated[float | None, option("Or until this time.", "T", RUN, read=number)] = None,
    transitions: Annotated[int | None, option("Or for this many steps.", "N", RUN, read=count)] = None,
    finish_cycle: FinishCycle = False,
    start: Start = None,
    precision: Precision = None,
    running: Running,
) -> None:
    """Simulate a model, and estimate a quantity with its confidence interval.

    Example: regen simulate queue --quantity sigma2 --cycles 1e5 --seed 1
    """
    run = running.keywords(terminal) | given(cycles=cycles, time=time, transitions=transitions, precision=precision)
    run |= given(finish_cycle=finish_cycle or None, start=start)
    model, reward, options = estimation.inputs(source, rewards)
    import regenmc as mc

    terminal.show(mc.simulate(model, reward, **run, **options))


def trace(
    terminal: Terminal,
    file: Annotated[str, typer.Argument(help=_TRACE_HELP, metavar="FILE", show_default=False)],
    reading: Reading,
    log: LogFormat,
    rewards: Rewards,
    estimation: Estimation,
) -> None:
    """Estimate from a path that another simulator recorded.

    Its reward column is the default reward, and a transition reward is an expression. The options that need a
    model, from --paths to --blocks, are refused.

    Example: regen trace path.csv --reward 'x>=2' --quantity sigma2
    """
    import regenmc as mc
    from regentheory import Reward

    reward = (
        rewards.reward if rewards.transition_reward is None else Reward(rewards.reward or 0, rewards.transition_reward)
    )
    options = reading.keywords() | given(**vars(log), **vars(estimation), reward_sheet=rewards.reward_sheet)
    terminal.show(mc.trace(file, reward, **options))
