"""The command `regen choose`, which ranks return states and plans runs."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from regencli.options import groups
from regencli.options.groups import Numbers, check_plot, plot_option
from regencli.options.models import Source
from regencli.options.reward_options import Rewards
from regencli.options.values import (
    OUTPUT,
    STATES,
    Keywords,
    count,
    flag,
    given,
    number,
    option,
    refuse,
    refuse_others,
)
from regencli.process.terminal import Terminal

if TYPE_CHECKING:
    from regenmc.choosing import PilotRanking
    from regentheory import StepModel
    from regentheory.typing import RewardLike

# The headings under which --help groups the options.
INSTEAD = "Other choices"
PILOT = "The pilot run, for a model whose states are not listed"

_PRECISION_HELP = "Plan the run that gives the mean, and sigma, to this relative half-width."
_STEPS_HELP = "Rank 1 to M steps for Heidelberger's modified chain."
_BUDGET_HELP = (
    "Spend this much work, counted in plain steps. Without --steps, "
    "rank return states by their exact error in such a run."
)
_BY_HELP = (
    "Rank states by variance (the default), or by the coverage of Student's interval for the mean. "
    "With --budget, rank by error (the default) or bias."
)
_CONFIDENCE_HELP = "Set the level of the intervals, for --precision or --by coverage."
# The options that the exact ranking does not take, each with what it is for.
_NOT_FOR_A_RANKING = {
    "quantity": "--budget",
    "transitions": "a model whose states are not listed",
    "seed": "a model whose states are not listed",
}


def choose(
    terminal: Terminal,
    source: Source,
    rewards: Rewards,
    numbers: Numbers,
    size: Annotated[int | None, option("Rank sets of K states; by default 1.", "K", STATES, read=count)] = None,
    using: Annotated[str | None, option("Evaluate this one set of states, without a ranking.", "SET", STATES)] = None,
    state: Annotated[str | None, option("Rank only the sets that hold this state.", "LABEL", STATES)] = None,
    target: Annotated[str | None, option("Rank second states for the time to hit this set.", "SET", STATES)] = None,
    holding: groups.Holding = None,
    precision: Annotated[float | None, option(_PRECISION_HELP, "P", INSTEAD, read=number)] = None,
    confidence: Annotated[float | None, option(_CONFIDENCE_HELP, "P", INSTEAD, read=number)] = None,
    steps: Annotated[int | None, option(_STEPS_HELP, "M", INSTEAD, read=count)] = None,
    budget: Annotated[float | None, option(_BUDGET_HELP, "N", INSTEAD, read=number)] = None,
    quantity: Annotated[
        str | None, option("With --budget, rank for mean, low-bias-mean or sigma2.", "NAME", INSTEAD)
    ] = None,
    by: Annotated[str | None, option(_BY_HELP, "WHAT", INSTEAD)] = None,
    transitions: Annotated[int | None, option("The pilot run takes this many steps.", "N", PILOT, read=count)] = None,
    seed: Annotated[int | None, option("Use this random seed for the pilot run.", "N", PILOT, read=count)] = None,
    top: Annotated[int | None, option("Give the best N rows.", "N", OUTPUT, read=count)] = None,
    plot: Annotated[str | None, plot_option("the ranking")] = None,
) -> None:
    """Rank return states, or sets of them, by the variance of the variance estimator or by coverage.

    Example: regen choose queue --size 2 --top 5
    """
    import regentheory as rt
    from regentheory.errors import whole_number

    # `options` are passed on to the library. `asked` holds all that the user gave, so that unused ones can be refused.
    options = given(size=size, using=using, state=state, target=target, holding=holding, **numbers.keywords(terminal))
    options |= given(precision=precision, confidence=confidence, budget=budget, transitions=transitions)
    options |= given(quantity=quantity, by=by)
    asked = options | given(steps=steps, seed=seed, top=top, plot=plot, latex=numbers.latex)
    top = None if top is None else whole_number("--top", top)
    check_plot(plot)
    model, reward, _ = source.inputs(rewards)

    # The options decide which function is called, and each function refuses the options that it does not use.
    result: Any
    if precision is not None:
        refuse_others(asked, "precision confidence state using holding", "--precision")
        result = rt.plan_run(model, reward, **options)
    elif steps is not None:
        refuse_others(asked, "steps budget state top plot", "--steps")
        result = rt.rank_steps(model, reward, steps=steps, **options)
    elif budget is not None:
        refuse_others(asked, "budget quantity by using top plot", "--budget")
        result = rt.rank_for_budget(model, reward, **options)
    elif isinstance(model, rt.StepModel):
        result = _by_pilot(model, reward, asked, terminal.seeded(seed))
    else:
        for name, purpose in _NOT_FOR_A_RANKING.items():
            if name in asked:
                refuse(f"{flag(name)} is for {purpose}. Leave it out.")
        if by in ("error", "bias"):
            refuse(f"--by {by} is for --budget. Give that too, or rank by variance or coverage.")
        if confidence is not None and by != "coverage":
            refuse("--confidence is for --precision or --by coverage. Leave it out.")
        with numbers.interruptible():
            result = rt.rank_states(model, reward, **options)

    shown = result
    if top is not None:
        shown = result.top(top) if hasattr(result, "top") else replace(result, ranking=result.ranking[:top])
    terminal.show(shown, numbers.text)
    if plot is not None:
        result.plot(plot)


def _by_pilot(model: "StepModel", reward: "RewardLike | None", asked: Keywords, seed: int) -> "PilotRanking":
    """Rank the states of a model that cannot be listed, from a pilot run."""
    # The pilot run behaves this way in any case, so it does not refuse a user who says so.
    defaults = (("holding", "real"), ("by", "variance"))
    options = {name: value for name, value in asked.items() if (name, value) not in defaults}
    refuse_others(options, "size transitions seed top plot", "a model whose states are not listed")

    import regenmc as mc

    return mc.rank_by_pilot(model, reward, rng=seed, size=asked.get("size", 1), transitions=asked.get("transitions"))
