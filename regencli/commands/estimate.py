"""`regen simulate` and `regen trace`."""

from typing import TYPE_CHECKING, Annotated

import typer

from regencli.options.groups import (
    Checkpoint,
    Estimation,
    FinishCycle,
    Precision,
    Running,
    Start,
    check_plot,
    plot_option,
)
from regencli.options.models import LogFormat, Reading, Source
from regencli.options.outputs import Output, outputs_given
from regencli.options.reward_options import Rewards
from regencli.options.values import ESTIMATOR, RUN, count, given, number, option, refuse
from regencli.process.terminal import Terminal

if TYPE_CHECKING:
    from regenmc import Outputs, Run

Plot = Annotated[str | None, plot_option("the interval against the length, and the largest cycles")]
_ESTIMATOR_HELP = (
    "Give a formula in sums over cycles, such as sum(Y)/(sum(tau)+1), or one of ratio, tin, beale or jackknife."
)
Estimator = Annotated[str | None, option(_ESTIMATOR_HELP, "FORMULA", ESTIMATOR)]
_TRACE_HELP = (
    "A log: a table with a column state, and perhaps time, end, duration, reward, run and regenerates; or a bare "
    "column. Or a row for each customer, with arrival and departure; or for each cycle."
)
_AVERAGE_HELP = "Average a log with times over time (the default), or count each row once."
_VERSUS_HELP = "Subtract the result of this second log, which is read with the same options."
_PAIRED_HELP = "The two logs share their random numbers, so match their runs by name, or their batches by time."
_WARM_UP_HELP = (
    "For replications, leave this much time out of each run, or this many rows if there are no times. "
    "By default it is chosen."
)
_PRECISION_HELP = "For replications, say how many more runs would give this relative half-width."


def simulate(
    terminal: Terminal,
    source: Source,
    rewards: Rewards,
    estimation: Estimation,
    *,
    output: Output = None,
    estimator: Estimator = None,
    cycles: Annotated[int | None, option("Run for this many cycles.", "N", RUN, read=count)] = None,
    time: Annotated[float | None, option("Run until this time.", "T", RUN, read=number)] = None,
    transitions: Annotated[int | None, option("Run for this many steps.", "N", RUN, read=count)] = None,
    finish_cycle: FinishCycle = False,
    start: Start = None,
    precision: Precision = None,
    running: Running,
    checkpoint: Checkpoint = None,
    plot: Plot = None,
) -> None:
    """Simulate a model, and estimate a quantity with its confidence interval.

    Example: regen simulate queue --quantity sigma2 --cycles 1e5 --seed 1
    """
    check_plot(plot)
    run = running.keywords(terminal, checkpoint)
    run |= given(cycles=cycles, time=time, transitions=transitions, precision=precision)
    run |= given(finish_cycle=finish_cycle or None, estimator=estimator, start=start)
    model, reward, options = estimation.inputs(source, rewards, output)
    import regenmc as mc

    _report(terminal, mc.simulate(model, reward, **run, **options), plot)


def trace(
    terminal: Terminal,
    file: Annotated[str, typer.Argument(help=_TRACE_HELP, metavar="FILE", show_default=False)],
    reading: Reading,
    log: LogFormat,
    rewards: Rewards,
    estimation: Estimation,
    *,
    output: Output = None,
    estimator: Estimator = None,
    average: Annotated[str | None, option(_AVERAGE_HELP, "time|rows", ESTIMATOR)] = None,
    warm_up: Annotated[float | None, option(_WARM_UP_HELP, "T", ESTIMATOR, read=number)] = None,
    precision: Annotated[float | None, option(_PRECISION_HELP, "P", ESTIMATOR, read=number)] = None,
    versus: Annotated[str | None, option(_VERSUS_HELP, "FILE", ESTIMATOR)] = None,
    paired: Annotated[bool, option(_PAIRED_HELP, None, ESTIMATOR, "--paired")] = False,
    plot: Plot = None,
) -> None:
    """Estimate from a path that another simulator recorded.

    Its reward column is the default reward, and a transition reward is an expression.

    Example: regen trace path.csv --reward 'x>=2' --quantity sigma2
    """
    check_plot(plot)
    if paired and versus is None:
        refuse("--paired compares two logs. Name the second with --versus.")
    if output and versus is not None:
        refuse("--versus compares one reward, so it does not go with --output. Compare each one, given as --reward.")
    import regenmc as mc
    from regentheory import Reward

    reward = (
        rewards.reward if rewards.transition_reward is None else Reward(rewards.reward or 0, rewards.transition_reward)
    )
    options = reading.keywords() | estimation.keywords() | given(**vars(log), reward_sheet=rewards.reward_sheet)
    options |= given(
        estimator=estimator, outputs=outputs_given(output), average=average, warm_up=warm_up, precision=precision
    )
    if versus is None:
        _report(terminal, mc.trace(file, reward, **options), plot)
    elif plot is not None:
        refuse("--plot draws one run, so it does not go with --versus. Draw each log by itself.")
    else:
        first = mc.trace(file, reward, **options)
        second = mc.trace(versus, reward, **options)
        terminal.show(mc.difference(first, second, paired=paired))


def _report(terminal: Terminal, run: "Run | Outputs", plot: str | None) -> None:
    terminal.show(run)
    if plot is not None:
        run.plot(plot)
