"""`regen check`, whose options select one of `check`, `compare`, `bias_order` and `expectation`."""

from typing import Annotated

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
from regencli.options.models import Source
from regencli.options.reward_options import Rewards
from regencli.options.values import (
    RUN,
    Keywords,
    Several,
    count,
    flag,
    given,
    number,
    option,
    refuse,
    refuse_others,
    several,
)
from regencli.process.terminal import Terminal

CHECK = "The check"
_ESTIMATOR_HELP = (
    "Give a method, a formula, or your function of a path as file.py:name. Repeat it to compare several, "
    "and add @STATE to give one its own return state."
)
_CYCLES_HELP = (
    "Simulate this many cycles in each run. Several numbers, as in 5,10,20, fit the order of the bias, "
    "or extend a comparison."
)
_CLAIM_HELP = "Test that the estimator is unbiased, is consistent, or equals the standard one."
_ENUMERATE_HELP = "List every path of --cycles cycles, in place of simulating."
# The options that every kind of check by simulation takes.
_REPLICATED = "cycles time transitions finish_cycle start replications seed workers scheduler"


def check(
    terminal: Terminal,
    source: Source,
    rewards: Rewards,
    estimation: Estimation,
    *,
    estimator: Annotated[list[str] | None, option(_ESTIMATOR_HELP, "NAME", CHECK)] = None,
    value: Annotated[str | None, option("Give the true value, in place of that of a --quantity.", "X", CHECK)] = None,
    claim: Annotated[str | None, option(_CLAIM_HELP, "CLAIM", CHECK, "--claim")] = None,
    replications: Annotated[int | None, option("Simulate this many independent runs.", "K", CHECK, read=count)] = None,
    listed: Annotated[bool, option(_ENUMERATE_HELP, None, CHECK, "--enumerate")] = False,
    longest: Annotated[
        int | None, option("List only paths of at most this many steps.", "N", CHECK, read=count)
    ] = None,
    cycles: Annotated[Several | None, option(_CYCLES_HELP, "N", RUN, read=several(count))] = None,
    time: Annotated[
        Several | None, option("Run for this time, or for each of several.", "T", RUN, read=several(number))
    ] = None,
    transitions: Annotated[
        Several | None, option("Run this many steps, or each of several.", "N", RUN, read=several(count))
    ] = None,
    finish_cycle: FinishCycle = False,
    start: Start = None,
    precision: Precision = None,
    running: Running,
    checkpoint: Checkpoint = None,
    plot: Annotated[str | None, plot_option("the estimates, the bias against the length, or a comparison")] = None,
) -> None:
    """Replicate an estimator, set it beside the exact values, and give a verdict.

    Example: regen check ehrenfest:size=4 --quantity second-moment --cycles 3 --replications 1e4 --seed 1
    """
    lengths = given(cycles=cycles, time=time, transitions=transitions)
    varied_length = next((name for name, sizes in lengths.items() if len(sizes) > 1), None)
    arguments = lengths if varied_length else {name: sizes[0] for name, sizes in lengths.items()}
    arguments |= given(precision=precision, value=value, claim=claim, replications=replications, longest=longest)
    arguments |= given(finish_cycle=finish_cycle or None, start=start)
    names = estimator or [estimation.method or "standard"]
    if estimator and estimation.method is not None:
        refuse("Give --estimator or --method, not both. To compare with a method, name it as a further --estimator.")
    call = _call(
        arguments | given(**vars(running), checkpoint=checkpoint, plot=plot), listed, len(names) > 1, varied_length
    )
    check_plot(plot)
    arguments |= {} if listed else running.keywords(terminal, checkpoint)

    model, reward, options = estimation.inputs(source, rewards)
    estimators = [_entry(name, is_compared=call == "compare") for name in names]
    options.pop("method", None)
    import regenmc as mc

    first_argument = estimators if call == "compare" else estimators[0]
    result = getattr(mc, call)(first_argument, model, reward, **arguments, **options)
    terminal.show(result)
    if plot is not None:
        result.plot(plot)


def _call(options: Keywords, listed: bool, compared: bool, varied_length: str | None) -> str:
    """Name the function of `regenmc` that these options ask for, and refuse options that it would ignore."""
    tasks = []
    if listed:
        tasks.append("--enumerate")
    if compared:
        tasks.append("a second --estimator")
    if varied_length and not compared:
        tasks.append(f"several values of {flag(varied_length)}")
    if len(tasks) > 1:
        refuse(f"{tasks[0]} does not go with {tasks[1]}. Leave one of them out.")
    if listed:
        refuse_others(options, "cycles longest value claim", tasks[0])
        if "cycles" not in options:
            refuse("--enumerate lists the paths of a few cycles. Give their number with --cycles.")
        return "expectation"
    if "longest" in options:
        refuse("--longest goes with --enumerate. Give that too, or leave it out.")
    if compared:
        refuse_others(options, f"{_REPLICATED} value plot", tasks[0])
        return "compare"
    if varied_length:
        refuse_others(options, f"{_REPLICATED} value plot", tasks[0])
        return "bias_order"
    return "check"


def _entry(text: str, is_compared: bool) -> object:
    """Read one --estimator, which in a comparison may end in @STATE."""
    name, at_sign, state = text.rpartition("@")
    # An @ before the end of a file's name is part of its path.
    if not at_sign or ".py" in state.lower():
        return _estimator(text)
    if not is_compared:
        refuse("@STATE is for a comparison of several estimators. Give this one's return state with --state.")
    if not state.strip():
        refuse("An --estimator ends in @ with no state after it. Write it as in standard@2.")
    return {"estimator": _estimator(name.strip()), "state": state.strip()}


def _estimator(name: str) -> object:
    """Load the user's function if the text names a Python file. Any other text is a method or a formula."""
    from regentheory.errors import quoted
    from regentheory.readers import python_object

    if ".py" not in name.lower():
        return name
    function = python_object(name)
    if not callable(function):
        refuse(f"--estimator {quoted(name, 200)} is not a function. Name one that takes a path.")
    return function
