"""Rewards and sets on the states of a trace, which are known only by their labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from regenmc.sampling.listed.edges import finite_floats
from regenmc.traces.census import Census
from regentheory import Reading
from regentheory.chains import (
    Array,
    Chain,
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
from regentheory.errors import InputError, listing, notify, option, quoted
from regentheory.readers import PathRows, RewardTable, evaluate_as_written, reward_arrays
from regentheory.typing import RewardLike, StateSet


def unseen(states: States, members: StateSet) -> list[Label]:
    """The labels that a set lists, but that are not among the states."""
    if isinstance(members, str | tuple) and (states.find(members) is not None or members in states.variables):
        return []
    return [label for label in listed_labels(members) or () if states.find(label) is None]


def members_seen(states: States, members: StateSet, quiet: bool = False) -> Array:
    """Which states belong to a set, which may also list states that the trace never visits."""
    if unseen(states, members):
        members = [label for label in listed_labels(members) or () if states.find(label) is not None]
    return members_among(states, members, quiet=quiet)


def is_list(reward: Any) -> bool:
    """Whether a reward gives its values by position."""
    if isinstance(reward, str):
        parts = split_list(reward.strip().strip("[]"))
        return len(parts) > 1 and all(parse_number(part) is not None for part in parts)
    return not hasattr(reward, "items") and np.ndim(reward) > 0


def check_order(states: States, what: str) -> None:
    """A trace gives its states no order, so one is assumed for numbers only, and said unless they are 0, 1, 2, ..."""
    shown = states.show(range(len(states)))
    if not states.are_numbers:
        raise InputError(
            f"{what} needs an order of the states, and a trace has none ({shown}). "
            "Give each value with its state: a table with a state column, a dict, or an expression."
        )
    if list(states) != list(range(len(states))):
        notify(f"{what} is matched to the states that the trace visits, in rising order: {shown}.")


def names_in(rule: object) -> set[str]:
    """The names that a reward or a set mentions, any of which may be a column's heading."""
    if isinstance(rule, Reward):
        return names_in(rule.rate) | names_in(rule.transition)
    if not isinstance(rule, str):
        return set()
    try:
        names = Expression(rule).names
    except InputError:
        return {rule.strip()}
    return names | {name.removeprefix("next_") for name in names}


def uses_columns(census: Census, rule: object) -> bool:
    """Whether a rule needs more of a row than its state."""
    return bool(names_in(rule) & set(census.log.columns))


def _on_rows(census: Census, text: str, rows: PathRows, on_moves: bool = False) -> Array:
    """An expression in the state and other columns, for each row or, `on_moves`, for each step to the next."""
    if text.strip() in rows.values and not on_moves:
        text = f"`{text.strip()}`"
    states = census.log.states(rows.labels)
    by_state = states.operands(exact=False)
    unknown = {name: np.zeros(len(states)) for name in rows.values}
    by_state |= unknown
    expression = in_states(text, states, by_state, whole=False, quiet=True, on_moves=on_moves)
    for name in expression.names - set(by_state):  # a state that this chunk lacks
        if census.states().find(name) is not None:
            by_state[name] = np.zeros(len(states))
    operands = {name: values[rows.codes] for name, values in by_state.items() if name not in unknown} | rows.values
    if on_moves:
        steps = np.flatnonzero(rows.continued)
        after = {f"next_{name}": values[steps + 1] for name, values in operands.items()}
        operands = {"y": after["next_x"]} | after | {name: values[steps] for name, values in operands.items()}
    values = evaluate_as_written(expression, operands, len(operands["x"]))
    return finite_floats(given_array(values, lambda k: f"The value of {quoted(text)}"), "A reward")


class ByLabel:
    """A reward or a set, worked out once for the states seen, or chunk by chunk if they are too many to list."""

    def __init__(self, census: Census, rule: Any, is_set: bool = False) -> None:
        self.census = census
        self.rule = rule
        self.is_set = is_set
        self.known = None
        self.by_rows = uses_columns(census, rule)
        if census.complete and not self.by_rows:
            states = census.states()
            self.known = dict(zip(states, self._values(states, quiet=False).tolist(), strict=True))

    def _values(self, states: States, quiet: bool) -> Array:
        if self.is_set:
            return members_seen(states, self.rule, quiet)
        rule = self.rule
        if hasattr(rule, "items"):  # it may name states that this log never visits
            rule = {label: value for label, value in rule.items() if states.find(label) is not None}
            if not quiet and len(rule) < len(self.rule):
                strangers = listing(quoted(label) for label, _ in self.rule.items() if states.find(label) is None)
                notify(f"The reward has a value for {strangers}, which the log never visits.")
        values = finite_floats(state_values(states, rule, quiet=quiet), "A reward")
        if is_list(rule):
            check_order(states, "A list of rewards")
        return values

    def __call__(self, rows: PathRows) -> Array:
        """The value for each row."""
        if self.by_rows:
            values = _on_rows(self.census, self.rule, rows)
            return values != 0 if self.is_set else values
        if self.known is None:
            return self._values(self.census.log.states(rows.labels), quiet=True)[rows.codes]
        return np.array([self.known[label] for label in rows.labels]).take(rows.codes)


class TraceReward:
    """A rate for each row, and an impulse for each step to the next. `reading` is that of its file, if it has one."""

    def __init__(self, census: Census, reward: RewardLike | None, default: RewardLike | None) -> None:
        reward = reward if isinstance(reward, Reward) else Reward(reward)  # type: ignore[arg-type]  # None is the default
        rate = reward.rate
        self.transition = reward.transition
        self.census = census
        self.reading: Reading | None = None
        states = census.states()
        if isinstance(self.transition, str) and census.complete and not uses_columns(census, self.transition):
            in_states(self.transition, states, {}, whole=False, on_moves=True)
        if isinstance(rate, RewardTable):
            earned, is_labelled = rate.by_state(states)
            if not is_labelled:
                check_order(states, f"{rate.source}, a bare list of rewards,")
            rate = dict(zip(states, earned.rate.tolist(), strict=True))
            self.reading = earned.reading
        if "reward" in census.log.columns and (rate is None or (isinstance(rate, str) and rate.strip() == "reward")):
            self.rate = None
            return
        if rate is None and default is None and not states.are_numbers:
            raise InputError(
                f"The states are not numbers ({quoted(census.start)}, ...), so give a reward column, or "
                f"{option('reward')}: an expression such as sum(x) or x == 'up'."
            )
        if "reward" in census.log.columns and "reward" not in names_in(reward):
            census.log.account.leave_out("the reward column, as another reward is given", quietly=True)
        self.rate = ByLabel(census, (default or "x") if rate is None else rate)

    def rates(self, rows: PathRows) -> Array:
        """The rate earned in each row."""
        return (rows.values["reward"] if self.rate is None else self.rate(rows)).astype(float, copy=False)

    def of_labels(self, labels: list[Label]) -> Array | None:
        """The rate in each of these states, if nothing else is earned."""
        if self.rate is None or self.rate.known is None or self.transition is not None:
            return None
        return np.array([self.rate.known[label] for label in labels], float)

    def impulses(self, rows: PathRows) -> Array:
        """What is earned on leaving each row."""
        impulses = np.zeros(len(rows.continued))
        if self.transition is None or not rows.continued.any():
            return impulses
        rule = self.transition
        if isinstance(rule, str) and uses_columns(self.census, rule):
            impulses[rows.continued] = _on_rows(self.census, rule, rows, on_moves=True)
            return impulses
        states = self.census.states() if self.census.complete else self.census.log.states(rows.labels)
        codes = np.array([states.find(label) or 0 for label in rows.labels])[rows.codes]
        size = len(states)
        moves, which = np.unique((codes[:-1] * size + codes[1:])[rows.continued], return_inverse=True)
        seen = Chain(
            "dtmc", states, np.searchsorted(moves // size, np.arange(size + 1)), moves % size, np.ones(len(moves))
        )
        if isinstance(rule, Mapping):
            table = rule
            rule = lambda *move: table.get(move, 0)  # noqa: E731
        elif isinstance(rule, list | tuple) or len(getattr(rule, "shape", ())):
            raise InputError(
                "A trace's states have no fixed order; give its transition reward as an expression in x and y."
            )
        impulses[rows.continued] = finite_floats(
            np.asarray(reward_arrays(seen, Reward(transition=rule), quiet=True).impulse), "A reward"
        )[which]
        return impulses
