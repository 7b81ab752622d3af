"""`regen bias`."""

from dataclasses import dataclass
from typing import Annotated

import typer

from regencli.options.groups import Numbers, check_plot, plot_option
from regencli.options.models import Source
from regencli.options.reward_options import Rewards
from regencli.options.values import (
    ESTIMATOR,
    REWARD,
    RUN,
    STATES,
    Several,
    count,
    flag,
    given,
    option,
    refuse,
    several,
    times,
)
from regencli.process.terminal import Terminal

_ESTIMATOR = (
    "Give a formula in sums over cycles, such as sum(Y)/(sum(tau)+1), or one of ratio, tin, beale or jackknife."
)
_QUANTITIES = (
    "Choose mean (the default), low-bias-mean for Tin's ratio, or sigma2. With --estimator, "
    "say what it should estimate, which "
    "may also be second-moment or mixed-moment."
)
_CYCLES = "Run for this many cycles, or for several numbers, as in 2,5,20."
_MODEL = "A model, as for regen exact. Without one, the results for --estimator hold for every regenerative process."


@dataclass(frozen=True, kw_only=True)
class OptionalSource(Source):
    """The model's options, for a command that also works with no model."""

    model: Annotated[str | None, typer.Argument(help=_MODEL, metavar="[MODEL]", show_default=False)] = None  # type: ignore[assignment]


def bias(
    terminal: Terminal,
    source: OptionalSource,
    rewards: Rewards,
    *,
    second_reward: Annotated[str | None, option("Give the reward that --estimator calls U.", "REWARD", REWARD)] = None,
    estimator: Annotated[str | None, option(_ESTIMATOR, "FORMULA", ESTIMATOR)] = None,
    quantity: Annotated[str | None, option(_QUANTITIES, "NAME", ESTIMATOR)] = None,
    value: Annotated[
        str | None, option("Give the number that --estimator should estimate, in place of --quantity.", "X", ESTIMATOR)
    ] = None,
    state: Annotated[str | None, option("Use this return state. By default one is chosen.", "LABEL", STATES)] = None,
    cycles: Annotated[Several | None, option(_CYCLES, "M", RUN, read=several(count))] = None,
    time: Annotated[str | None, option("Average until this time, or each of several.", "T", RUN, read=times)] = None,
    start: Annotated[str | None, option("With --time, start here, not at the return state.", "LABEL", STATES)] = None,
    warm_up: Annotated[str | None, option("With --time, average from this time on.", "T0", RUN)] = None,
    numbers: Numbers,
    plot: Annotated[str | None, plot_option("the bias and the error against the length")] = None,
) -> None:
    """An estimator's exact mean, bias, variance and mean squared error in a run of a given length.

    Your own estimator, written as a formula, gets its limit and the first two terms of its bias and its error.

    Example: regen bias queue --state 0 --cycles 2,5,20
    """
    import regentheory as rt

    options = numbers.keywords(terminal) | given(estimator=estimator, quantity=quantity, value=value)
    options |= given(state=state, start=start, warm_up=warm_up)
    for name, lengths in given(cycles=cycles, time=None if time is None else time.split(",")).items():
        options[name] = lengths if len(lengths) > 1 else lengths[0]
    check_plot(plot)
    if source.model is None:
        if estimator is None:
            refuse("Missing argument 'MODEL'. Give a model, or give --estimator for results that hold for every model.")
        for name, setting in (vars(source) | vars(rewards) | given(second_reward=second_reward, plot=plot)).items():
            if setting:
                refuse(f"{flag(name)} needs a model. Name one, or leave it out.")
        model = reward = None
    else:
        model, reward, further = source.inputs(rewards, second_reward=second_reward)
        options |= further
    with numbers.interruptible():
        result = rt.bias(model, reward, **options)
    terminal.show(result, numbers.text)
    if plot is not None:
        with terminal.waiting():
            result.plot(plot)
