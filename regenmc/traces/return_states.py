"""Choosing the return state, the further regeneration states and the target among the states that a log visits."""

import numpy as np

from regenmc.estimators.options import Options
from regenmc.traces.census import Census, take_census
from regenmc.traces.state_functions import StateFunction, members_seen, unseen, uses_columns
from regentheory.chains import Label, as_label, parse_label, show_label
from regentheory.errors import InputError, listing, notify, option, quoted
from regentheory.readers import Log
from regentheory.typing import StateSet


def choose_states(log: Log, options: Options) -> tuple[Census, list[Label] | None]:
    """Return the census for the return state, and the further regeneration states if the method uses any.

    A census is a pass over the log that counts the visits to each state and the cycles of one return state. By default
    that is the most visited state, which is known only after the pass. So the first census guesses it from the first
    chunk, and a second is taken if the guess was wrong.
    """
    from_start = log.question.from_start
    named_state = parse_label(options.state) if isinstance(options.state, str) else as_label(options.state)
    census = take_census(log, named_state, from_start)
    if log.flagged:
        # The log itself marks where its cycles begin, so there is no state to choose.
        return census, None

    states = census.states()
    by_visits = census.by_visits()
    using = options.using
    if using is None and options.method in ("semi-regenerative", "all-permutations"):
        using = "all"
    members = None if using is None else _members(census, using)

    if options.state is not None:
        state = states[states.index(options.state)]
    elif from_start:
        state = census.start
    elif members is not None and len(members) > 1:
        state = max(members, key=census.visits.__getitem__)
    else:
        # If `using` names one state, the return state must be another.
        state = next((label for label in by_visits if [label] != members), by_visits[0])
    if members is None and options.method == "permuted":
        # The second state is the most visited of the others, if there are any.
        members = [label for label in by_visits if label != state][:1]

    if state != census.state:
        census = take_census(log, state)
    return census, None if members is None else [label for label in members if label != state]


def target_of(census: Census, target: StateSet | None) -> StateFunction | None:
    """Return the indicator of the target.

    If the log has several runs and each stops in the target, the census is changed to let a run's end finish a cycle.
    """
    if target is None:
        return None
    if not uses_columns(census, target):
        members = set(_members(census, target))
        if not census.log.flagged:
            if census.state in members:
                raise InputError(
                    f"The start, state {show_label(census.state)}, is in the target. "
                    f"Name another with {option('state')}."
                )
            if census.paths > 1 and members.issuperset(census.end):
                census.close()
    return StateFunction(census, target, is_set=True)


def _members(census: Census, members: StateSet) -> list[Label]:
    """Return the states of a set that the log visits. A set with none of them is refused."""
    states = census.states()
    # An incomplete census has forgotten its rarest states, so it cannot tell that a state was never visited.
    is_member = members_seen(states, members, quiet=not census.complete)
    if census.complete:
        if not is_member.any():
            raise InputError(
                f"The set {quoted(members)} holds none of the trace's states: {states.show(range(len(states)))}. "
                "Name states that it visits, or record a longer trace."
            )
        missing = unseen(states, members)
        if missing:
            notify(f"The trace never visits {listing(quoted(show_label(as_label(label))) for label in missing)}.")
    return [states[position] for position in np.flatnonzero(is_member)]
