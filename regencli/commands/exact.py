"""`regen exact`, `regen modify` and `regen hit`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

from regencli.options import groups
from regencli.options.groups import Numbers, check_plot, plot_option
from regencli.options.models import Source
from regencli.options.outputs import Output, inputs_with_outputs
from regencli.options.reward_options import RewardDerivative, Rewards
from regencli.options.values import (
    OUTPUT,
    STATES,
    Keywords,
    Several,
    count,
    flag,
    given,
    option,
    refuse,
    refuse_others,
    several,
)
from regencli.process.terminal import Terminal

if TYPE_CHECKING:
    from regentheory.output.results import ExactResult

# A heading under which --help groups options.
INSTEAD = "Other results"
PICTURE = "The simulation behind --plot"

_IN_PARAMETER = "in this parameter, or in all. It may be repeated."
_REWARDS = "reward transition_reward reward_sheet"
# The option that asks for each other result, and the options that go with it.
_OTHER_RESULTS = {
    "outputs": f"{_REWARDS} state only",
    "stationary": "",
    "powers": f"{_REWARDS} state uncentred",
    "second_reward": f"{_REWARDS} state",
    "discount_rate": f"{_REWARDS} state",
    "discount_factor": f"{_REWARDS} state",
    "parameter": f"{_REWARDS} reward_derivative",
}
# Each of these options has a meaning only together with another.
_COMPANIONS = {
    "uncentred": "powers",
    "reward_derivative": "parameter",
    "cycles": "plot",
    "replications": "plot",
    "seed": "plot",
}


def exact(
    terminal: Terminal,
    source: Source,
    rewards: Rewards,
    numbers: Numbers,
    output: Output = None,
    state: groups.State = None,
    only: Annotated[str | None, option("Compute only these, as in mean,sigma2.", "KEYS", OUTPUT)] = None,
    stationary: Annotated[bool, option("Give the stationary law.", None, INSTEAD, "--stationary")] = False,
    powers: Annotated[
        Several | None, option("Give the cycle moment E(Z**a tau**b).", "A,B", INSTEAD, read=several(count))
    ] = None,
    uncentred: Annotated[
        bool, option("In --powers, use Y in place of Z = Y - r tau.", None, INSTEAD, "--uncentred")
    ] = False,
    second_reward: Annotated[
        str | None, option("Give the mixed moment E(UV) with this reward.", "REWARD", INSTEAD)
    ] = None,
    discount_rate: Annotated[
        str | None, option("Give the reward from --state, discounted at this rate.", "RATE", INSTEAD)
    ] = None,
    discount_factor: Annotated[
        str | None, option("Give the reward discounted by this factor per step.", "B", INSTEAD)
    ] = None,
    parameter: Annotated[list[str] | None, option(f"Differentiate the mean {_IN_PARAMETER}", "NAME", INSTEAD)] = None,
    reward_derivative: RewardDerivative = None,
    plot: Annotated[str | None, plot_option("the ellipses of D and D_mu over simulated pairs")] = None,
    cycles: Annotated[int | None, option("Simulate this many cycles in each run.", "N", PICTURE, read=count)] = None,
    replications: Annotated[int | None, option("Simulate this many runs.", "K", PICTURE, read=count)] = None,
    seed: Annotated[
        int | None, option("Use this random seed for the runs. The default is 0.", "N", PICTURE, read=count)
    ] = None,
) -> None:
    """Compute the mean, its variance constant, the cycle moments, and the covariances D and D_mu.

    Example: regen exact ehrenfest:size=8 --state 4 --arithmetic rational
    """
    keywords = numbers.keywords(terminal)
    options = given(state=state, only=only, stationary=stationary, powers=powers, uncentred=uncentred)
    options |= given(discount_rate=discount_rate, discount_factor=discount_factor)
    options |= given(second_reward=second_reward, parameter=_names(parameter), reward_derivative=reward_derivative)
    options |= given(outputs=output or None)
    task = _task(options | given(**vars(rewards), plot=plot, cycles=cycles, replications=replications, seed=seed))
    check_plot(plot)

    other_rewards = {"second_reward": second_reward, "reward_derivative": reward_derivative}
    model, reward, further = inputs_with_outputs(source, rewards, output, None, **other_rewards)
    if options.pop("uncentred", False):
        options["centred"] = False
    with numbers.interruptible():
        result = _function(task)(model, reward, **options | further, **keywords)
    terminal.show(result, numbers.text)

    if plot is not None:
        size = given(cycles=cycles, replications=replications)
        with terminal.waiting():
            import regenmc as mc

            run = {"rng": terminal.seeded(seed or 0), "progress": terminal.progress, **size}
            mc.check_joint_clt(model, reward, state=vars(result)["state"], **run).plot(plot)


def _names(parameters: list[str] | None) -> str | list[str] | None:
    """Return the names that --parameter gives. A single name stays text, which asks for a single derivative."""
    names = list(dict.fromkeys(parameters or ()))
    return names[0] if len(names) == 1 else names or None


def _task(options: Keywords) -> str | None:
    """Return the option that asks for another result than the usual one, and refuse those that do not go with it."""
    for name, needed in _COMPANIONS.items():
        if name in options and needed not in options:
            alone = ", without --sweep" if needed == "plot" else ""
            refuse(f"{flag(name)} goes with {flag(needed)} here{alone}. Give that too, or leave it out.")
    task = next((name for name in _OTHER_RESULTS if name in options), None)
    if task is not None:
        refuse_others(options, f"{task} {_OTHER_RESULTS[task]}", flag(task))
    return task


def _function(task: str | None) -> Callable[..., "ExactResult"]:
    """Return the function of `regentheory` that gives the result which this option asks for."""
    import regentheory as rt
    from regentheory.exact.long_run.listings import named_moment, stationary_law

    functions: dict[str | None, Callable[..., ExactResult]] = {
        None: rt.joint_clt,
        "outputs": rt.joint_clt,
        "stationary": lambda model, reward, stationary, **precision: stationary_law(model, **precision),
        "powers": named_moment,
        "second_reward": named_moment,
        "discount_rate": rt.discounted,
        "discount_factor": rt.discounted,
        "parameter": rt.derivative,
    }
    return functions[task]


def modify(
    terminal: Terminal,
    source: Source,
    rewards: Rewards,
    numbers: Numbers,
    state: groups.State = None,
    steps: groups.Steps = None,
    blocks: groups.Blocks = None,
) -> None:
    """Compute how much Heidelberger's modified chain reduces the variance (R2) and the interval (R).

    Example: regen modify erlang-loss:servers=15,load=15/2 --state 7 --steps 3
    """
    import regentheory as rt

    keywords = numbers.keywords(terminal)
    model, reward, _ = source.inputs(rewards)
    with numbers.interruptible():
        result = rt.modify(model, reward, state=state, steps=steps, blocks=blocks, **keywords)
    terminal.show(result, numbers.text)


def hit(
    terminal: Terminal,
    source: Source,
    rewards: Rewards,
    numbers: Numbers,
    target: Annotated[str, option("Hit these states: a list such as 3,5, a label, or an expression.", "SET", STATES)],
    state: Annotated[str | None, option("Start in this state, not the model's initial state.", "LABEL", STATES)] = None,
    avoid: Annotated[str | None, option("Count an entry into these states as a miss.", "SET", STATES)] = None,
    parameter: Annotated[
        list[str] | None, option(f"Also differentiate the mean time {_IN_PARAMETER}", "NAME", OUTPUT)
    ] = None,
) -> None:
    """Compute the chance that a set is hit, and the mean and variance of the time, or the reward, until then.

    Example: regen hit repairman --state 0 --target 'x>=5'
    """
    import regentheory as rt

    keywords = numbers.keywords(terminal)
    model, reward, _ = source.inputs(rewards)
    with numbers.interruptible():
        names = _names(parameter)
        result = rt.hitting(model, reward, target=target, state=state, avoid=avoid, parameter=names, **keywords)
    terminal.show(result, numbers.text)
