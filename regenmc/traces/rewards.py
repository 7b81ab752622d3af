"""The reward that a log earns: a rate in each row, and perhaps an impulse on each step to the next row."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from regenmc.sampling.listed.edges import finite_floats
from regenmc.traces.census import Census
from regenmc.traces.state_functions import (
    StateFunction,
    check_order,
    evaluate_on_rows,
    names_in,
    private_copy,
    uses_columns,
)
from regentheory import Reading
from regentheory.chains import Array, Chain, Reward, States, given_array, in_states
from regentheory.errors import InputError, option, quoted
from regentheory.readers import PathRows, RewardTable, reward_arrays
from regentheory.typing import RewardLike


class TraceReward:
    """A reward on a log. Without one, the rate is the log's reward column, or else the `default`, or else the state.

    Attributes
    ----------
    has_impulses
        Whether anything is earned on the steps themselves.
    reading
        How the file of rewards was read, if there is one.
    """

    def __init__(self, census: Census, reward: RewardLike | None, default: RewardLike | None) -> None:
        self.census = census
        self.reading: Reading | None = None
        rate, transition = (reward.rate, reward.transition) if isinstance(reward, Reward) else (reward, None)
        self.has_impulses = transition is not None
        self._impulses = None if transition is None else _Impulses(census, transition)

        states = census.states()
        if isinstance(rate, RewardTable):
            earned, is_labelled = rate.by_state(states)
            if not is_labelled:
                check_order(states, f"{rate.source}, a bare list of rewards,")
            rate = dict(zip(states, earned.rate.tolist(), strict=True))
            self.reading = earned.reading

        has_column = "reward" in census.log.columns
        self._rate: StateFunction | None = None
        if has_column and (rate is None or (isinstance(rate, str) and rate.strip() == "reward")):
            return
        if rate is None and default is None and not states.are_numbers:
            raise InputError(
                f"The states are not numbers ({quoted(census.start)}, ...), so give a reward column, or "
                f"{option('reward')}: an expression such as sum(x) or x == 'up'."
            )
        if has_column and "reward" not in names_in(reward):
            census.log.account.leave_out("the reward column, as another reward is given", quietly=True)
        self._rate = StateFunction(census, (default or "x") if rate is None else rate)

    def rates(self, rows: PathRows) -> Array:
        """Return the rate that is earned in each row."""
        rates = rows.values["reward"] if self._rate is None else self._rate(rows)
        return rates.astype(float, copy=False)

    def impulses(self, rows: PathRows) -> Array:
        """Return what is earned on leaving each row but the last. It is 0 where a path ends."""
        impulses = np.zeros(len(rows.continued))
        if self._impulses is not None and rows.continued.any():
            impulses[rows.continued] = self._impulses.of_steps(rows)
        return impulses


class _Impulses:
    """A transition reward. Where possible it is worked out at once, for every move that the log makes."""

    def __init__(self, census: Census, rule: Any) -> None:
        if isinstance(rule, list | tuple) or len(getattr(rule, "shape", ())):
            raise InputError(
                "A trace's states have no fixed order, so give its transition reward as an expression in x and y."
            )
        self.census = census
        self._rule = private_copy(rule)
        self._uses_columns = uses_columns(census, rule)
        if self._uses_columns or not census.complete:
            return
        states = census.states()
        if isinstance(rule, str):
            in_states(rule, states, {}, whole=False, on_moves=True)  # This notes any label that the log lacks.
        self._moves = np.zeros(0, np.int64)
        for rows in census.log:
            self._moves = np.union1d(self._moves, _moves_of(rows, states))
        self._values = _values_on_moves(rule, states, self._moves)
        self._rule = None

    def of_steps(self, rows: PathRows) -> Array:
        """Return the impulse on each step of a chunk."""
        if self._rule is None:
            return self._values[np.searchsorted(self._moves, _moves_of(rows, self.census.states()))]
        if self._uses_columns:
            return evaluate_on_rows(self.census, self._rule, rows, on_moves=True)
        states = self.census.log.states(rows.labels)
        moves, which = np.unique(_moves_of(rows, states), return_inverse=True)
        return _values_on_moves(self._rule, states, moves)[which]


def _moves_of(rows: PathRows, states: States) -> Array:
    """Return the key of each step in a chunk. The move from state i to state j has the key i·len(states) + j."""
    positions = np.array([states.find(label) or 0 for label in rows.labels])[rows.codes]
    return (positions[:-1] * len(states) + positions[1:])[rows.continued]


def _values_on_moves(rule: Any, states: States, moves: Array) -> Array:
    """Evaluate a transition reward on the moves with these sorted keys, by way of a chain that has just those moves."""
    if not len(moves):
        return np.zeros(0)
    origins, destinations = np.divmod(moves, len(states))
    if isinstance(rule, Mapping):
        pairs = zip(origins.tolist(), destinations.tolist(), strict=True)
        values = [rule.get((states[origin], states[destination]), 0) for origin, destination in pairs]
        return finite_floats(given_array(values, lambda move: "A transition reward"), "A reward")
    row_starts = np.searchsorted(origins, np.arange(len(states) + 1))
    chain = Chain("dtmc", states, row_starts, destinations, np.ones(len(moves)))
    earned = reward_arrays(chain, Reward(transition=rule), quiet=True)
    return finite_floats(np.asarray(earned.impulse), "A reward")


def reading_of(census: Census, rewards: Iterable[TraceReward]) -> Reading:
    """Return the account of how a log and any files of rewards were read."""
    log = census.log
    lists_states = census.complete and log.has_states and not log.is_series
    reading = log.reading(census.states() if lists_states else None)
    return replace(reading, rewards=tuple(reward.reading for reward in rewards if reward.reading is not None))
