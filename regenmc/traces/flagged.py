"""What may be asked of a log whose cycles do not begin at visits to a state.

Such a log flags the first row of each cycle, or is a table of customers, or is a series with no cycles at all.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from regenmc.estimators.options import Options, note_unused
from regenmc.traces.census import Census
from regenmc.traces.state_functions import is_list, names_in
from regentheory.chains import Reward
from regentheory.errors import InputError, listing, noun_for, option, quoted
from regentheory.readers import Log


def names_states(options: Options) -> bool:
    """Whether the options ask for cycles that begin at states, and so not at flags."""
    return options.state is not None or options.using is not None or options.own_method.states != 1


def check_question(log: Log, rewards: Sequence[object], options: Options) -> None:
    """Refuse the options and rewards that do not fit such a log."""
    if log.customers is not None and str(options.state) == "0":
        note_unused("state", "a cycle begins when an arrival finds the system empty")
        options = replace(options, state=None)
    if names_states(options):
        name = next(name for name in ("state", "using", "method") if getattr(options, name) is not None)
        where = "the rows say so" if log.customers is None else "an arrival finds the system empty"
        raise InputError(f"{log.name}: a cycle begins where {where}, not in a state. Leave out {option(name)}.")
    if log.customers is not None and any(map(_is_array, _parts(rewards))):
        raise InputError(
            f"{log.name}: for a value of each customer, make it a column and name that in {option('reward')}. For one "
            "of the number in the system, write an expression in x."
        )

    if not log.has_states:
        has_default_reward = "reward" in log.columns or "x" in log.columns
        if rewards[0] is None and options.target is None and not has_default_reward:
            raise InputError(f"{log.name}: say what to average, with {option('reward')}: an expression in its columns.")
        for rule in _parts(rewards):
            _check_needs_no_state(log, rule, may_be_constant=True)
        if options.target is not None:
            _check_needs_no_state(log, options.target, may_be_constant=False)
    if log.customers is not None and log.customers.unbounded:
        raise InputError(log.customers.unbounded)


def check_cycles(census: Census) -> None:
    """Refuse a log that hardly ever regenerates."""
    log = census.log
    if log.customers is not None and log.customers.never_empty:
        raise InputError(log.customers.never_empty)
    if not census.returns.any():
        method = "replications" if len(log.runs.names) > 1 else "batch-means"
        raise InputError(
            f"{log.name}: no row begins a cycle. Check what is given as regenerates, or give "
            f"{option('method', method)}, which needs no cycles."
        )


def _parts(rewards: Iterable[object]) -> list[object]:
    """Return the rate rewards and the transition rewards that are given."""
    parts: list[object] = []
    for reward in rewards:
        parts += [reward.rate, reward.transition] if isinstance(reward, Reward) else [reward]
    return [part for part in parts if part is not None]


def _is_array(rule: object) -> bool:
    return is_list(rule) or len(getattr(rule, "shape", ())) > 0


def _check_needs_no_state(log: Log, rule: object, may_be_constant: bool) -> None:
    """Refuse a reward or a target unless it is an expression in the columns. A constant target would name a state."""
    names = {name.removeprefix("next_") for name in names_in(rule)}
    is_expression = isinstance(rule, str | int | float) and not is_list(rule)
    if is_expression and names <= set(log.columns) and (names or may_be_constant):
        return
    if log.customers is not None:
        raise InputError(
            f"{quoted(rule)} cannot go with the {noun_for(len(log.columns), 'column')} "
            f"{listing(map(quoted, log.columns))}. Those are averaged over "
            "customers, and x, the number in the system, over time. Ask for one of the two at a time."
        )
    raise InputError(f"{log.name}: it has no state, so write {quoted(rule)} as an expression in its columns.")
