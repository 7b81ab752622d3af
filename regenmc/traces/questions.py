"""Telling the reader of a log what the user's request needs from it."""

from collections.abc import Sequence
from typing import Literal, get_args

from regenmc.estimators.options import Options
from regenmc.traces.flagged import names_states
from regenmc.traces.state_functions import is_list, names_in
from regentheory.chains import listed_labels
from regentheory.errors import one_of, option
from regentheory.readers import Average, Question


def question_for(rewards: Sequence[object], options: Options, average: Average | None) -> Question:
    """Describe a request. `rewards` holds the main reward, and then any others."""
    if average is not None:
        one_of(option("average"), average, get_args(Average))
    names_in_rewards = [name for reward in rewards for name in names_in(reward)]
    labels = [options.state, *(listed_labels(options.target) or ()), *names_in_rewards]
    are_expressions = all(reward is None or (isinstance(reward, str) and not is_list(reward)) for reward in rewards)
    return Question(
        names=frozenset(name for rule in (*rewards, options.target) for name in names_in(rule)),
        states=tuple(label for label in labels if label is not None),
        cycles_at_states=names_states(options),
        series=_when_a_series(options),
        needs_only_numbers=are_expressions and options.second_reward is None,
        from_start=options.target is not None or options.discount is not None,
        expects_runs=options.own_method.uses_runs,
        average=average,
    )


def _when_a_series(options: Options) -> Literal["never", "if bare", "always"]:
    """Say when the log may be read as a series with no cycles."""
    if not options.uses_cycles:
        return "always"
    needs_cycles = names_states(options) or options.target is not None or options.method is not None
    return "never" if needs_cycles else "if bare"
