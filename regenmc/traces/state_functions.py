"""Functions of the state, such as rewards and sets, on a log whose states are known only by their labels."""

import copy
from typing import Any

import numpy as np

from regenmc.sampling.listed.edges import finite_floats
from regenmc.traces.census import Census
from regentheory.chains import (
    Array,
    Expression,
    Label,
    Reward,
    States,
    given_array,
    in_states,
    listed_labels,
    members_among,
    parse_number,
    split_list,
    state_values,
)
from regentheory.errors import InputError, listing, notify, quoted
from regentheory.readers import PathRows, evaluate_as_written
from regentheory.typing import StateSet


def unseen(states: States, members: StateSet) -> list[Label]:
    """Return the labels that a set lists, but that are not among the states."""
    is_one_name = isinstance(members, str | tuple) and (states.find(members) is not None or members in states.variables)
    if is_one_name:
        return []
    return [label for label in listed_labels(members) or () if states.find(label) is None]


def members_seen(states: States, members: StateSet, quiet: bool = False) -> Array:
    """Return which states belong to a set. The set may also list states that the log never visits."""
    if unseen(states, members):
        members = [label for label in listed_labels(members) or () if states.find(label) is not None]
    return members_among(states, members, quiet=quiet)


def is_list(reward: Any) -> bool:
    """Whether a reward gives its values by position, as [1, 0] or "1,0" does."""
    if isinstance(reward, str):
        parts = split_list(reward.strip().strip("[]"))
        return len(parts) > 1 and all(parse_number(part) is not None for part in parts)
    return not hasattr(reward, "items") and np.ndim(reward) > 0


def check_order(states: States, what: str) -> None:
    """Check that a list can be matched to a log's states. Only numbers have an order, which is their rising one."""
    shown = states.show(range(len(states)))
    if not states.are_numbers:
        raise InputError(
            f"{what} needs an order of the states, and a trace has none ({shown}). "
            "Give each value with its state: a table with a state column, a dict, or an expression."
        )
    if list(states) != list(range(len(states))):
        notify(f"{what} is matched to the states that the trace visits, in rising order: {shown}.")


def names_in(rule: object) -> set[str]:
    """Return the names that a reward or a set mentions. Any of them may be the heading of a column."""
    if isinstance(rule, Reward):
        return names_in(rule.rate) | names_in(rule.transition)
    if not isinstance(rule, str):
        return set()
    try:
        names = Expression(rule).names
    except InputError:
        return {rule.strip()}  # Text such as "Unit Cost" is not an expression, but it may be a heading.
    return names | {name.removeprefix("next_") for name in names}


def uses_columns(census: Census, rule: object) -> bool:
    """Whether a reward or a set needs more of a row than its state."""
    return not names_in(rule).isdisjoint(census.log.columns)


def private_copy(rule: Any) -> Any:
    """Copy a reward or a set that is a container, so that the caller cannot change it later."""
    return rule if callable(rule) else copy.copy(rule)


def evaluate_on_rows(census: Census, text: str, rows: PathRows, on_moves: bool = False) -> Array:
    """Evaluate an expression in the state and other columns for each row or, `on_moves`, for each step."""
    if text.strip() in rows.values and not on_moves:
        text = f"`{text.strip()}`"
    states = census.log.states(rows.labels)
    # The parser is told of the columns through placeholders, which the real values then replace.
    by_state = states.operands(exact=False) | {name: np.zeros(len(states)) for name in rows.values}
    expression = in_states(text, states, by_state, whole=False, quiet=True, on_moves=on_moves)
    for name in expression.names - set(by_state):
        if census.states().find(name) is not None:
            by_state[name] = np.zeros(len(states))  # This is the indicator of a state that only other chunks visit.
    operands = {name: values[rows.codes] for name, values in by_state.items() if name not in rows.values}
    operands |= rows.values

    if on_moves:
        steps = np.flatnonzero(rows.continued)
        before = {name: values[steps] for name, values in operands.items()}
        after = {f"next_{name}": values[steps + 1] for name, values in operands.items()}
        operands = {"y": after["next_x"]} | after | before
    values = evaluate_as_written(expression, operands, len(operands["x"]))
    return finite_floats(given_array(values, lambda row: f"The value of {quoted(text)}"), "A reward")


class StateFunction:
    """A rate reward, or the indicator of a set. Calling it with a chunk gives its value in each row.

    If it depends only on the state, and the census lists every state, its values are worked out once and kept in
    `by_label`. Otherwise `by_label` is None, and the rule is evaluated for each chunk.
    """

    def __init__(self, census: Census, rule: Any, is_set: bool = False) -> None:
        self.census = census
        self.is_set = is_set
        self.by_label: dict[Label, float] | None = None
        self._uses_columns = uses_columns(census, rule)
        self._rule = None
        if census.complete and not self._uses_columns:
            states = census.states()
            self.by_label = dict(zip(states, self._values(rule, states, quiet=False).tolist(), strict=True))
        else:
            self._rule = private_copy(rule)

    def __call__(self, rows: PathRows) -> Array:
        if self.by_label is not None:
            return np.array([self.by_label[label] for label in rows.labels]).take(rows.codes)
        if not self._uses_columns:
            return self._values(self._rule, self.census.log.states(rows.labels), quiet=True)[rows.codes]
        assert isinstance(self._rule, str)
        values = evaluate_on_rows(self.census, self._rule, rows)
        return values != 0 if self.is_set else values

    def _values(self, rule: Any, states: States, quiet: bool) -> Array:
        """Return the value in each of these states."""
        if self.is_set:
            return members_seen(states, rule, quiet)
        if hasattr(rule, "items"):
            never_visited = [label for label, _ in rule.items() if states.find(label) is None]
            if never_visited and not quiet:
                notify(f"The reward has a value for {listing(map(quoted, never_visited))}, which the log never visits.")
            rule = {label: value for label, value in rule.items() if states.find(label) is not None}
        values = finite_floats(state_values(states, rule, quiet=quiet), "A reward")
        if is_list(rule):
            check_order(states, "A list of rewards")
        return values
