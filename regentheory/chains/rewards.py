"""The ways to give a reward, and its value at each state or move.

A rate reward f(x) is earned per unit time in state x. An impulse reward g(x, y) is earned on each jump from x to y.
"""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from regentheory.chains.building import entries_of, values_on_moves
from regentheory.chains.chain import Chain, RewardArrays, evaluated
from regentheory.chains.comparisons import bind_labels, constant_tests
from regentheory.chains.expressions import Expression
from regentheory.chains.numbers import (
    MOST_EXACT_STATES,
    Array,
    Number,
    NumberLike,
    exactly,
    given_array,
    is_expression,
    objects,
    parameter_names,
    parse_number,
)
from regentheory.chains.states import Label, States, show_label, split_list
from regentheory.errors import InputError, listing, notify, quoted

_FILE_NAME = re.compile(r"[^'\"]*\.(csv|tsv|txt|xlsx|np[yz])", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Reward:
    """A rate reward together with an impulse reward. A reward on states alone needs no wrapper.

    Parameters
    ----------
    rate : RewardLike
        Earned per unit time in a state: an expression in ``x``, a function of the state, a list, a dict by state,
        a number, or a name from the model's files.
    transition : RewardLike, optional
        Earned on each jump: an expression in ``x`` and the next state ``y``, a function of both, a matrix, a dict by
        pair of states, a number, or a name.

    Examples
    --------
    >>> import regentheory as rt
    >>> departures = rt.Reward(transition="y < x")
    >>> print(rt.joint_clt(rt.models.queue(1, 1, 1, 2), departures, arithmetic="rational").mean)
    2/3
    """

    rate: "RewardLike" = 0
    transition: "RewardLike | None" = None


#: An expression in x, a name, a number, a list, dict, series or frame of values, a function, or a `Reward`.
RewardLike: TypeAlias = NumberLike | ArrayLike | Iterable[object] | Callable[..., object] | Reward | RewardArrays


def state_operands(states: States, chain: Chain | None, exact: bool) -> dict[str, Array]:
    """Everything that an expression in the state may name. A label hides a variable, but not `x`."""
    operands = states.operands(exact)
    return operands | dict(chain.sets if chain else {}) | {"x": operands["x"]}


def in_language(text: str, chain: Chain | None, operands: dict[str, Array], exact: bool) -> str:
    """Add to `operands` what the text needs from the chain's program, and return the text in our own syntax."""
    if chain is None or (language := chain.language) is None or text in chain.rewards or text in chain.sets:
        return text

    def add(name: str, written: str) -> bool:
        if (function := language.function(written, exact)) is not None:
            values = function(chain.states.operands(exact=False)["x"].reshape(len(chain), -1))
            operands[name] = evaluated(values, chain.formulas.point) if chain.formulas else values
        return function is not None

    if add("the expression", text):
        return "`the expression`"
    names = Expression(text).names
    for name in (names | {name.removeprefix("next_") for name in names}) - {*chain.sets, *chain.rewards}:
        add(name, name)
    return text


def note_clashes(names: Iterable[str], states: States, chain: Chain | None, in_reward: bool) -> None:
    """Say which meaning was taken, of each name that has several with different values."""
    for name in sorted(set(names) - {"x"}):
        meanings: dict[str, Array | None] = {}  # the first is the one taken
        if chain is not None and name in chain.sets:
            meanings["label"] = chain.sets[name]
        if name in states.variables:
            meanings["variable"] = states.operands(exact=False)[name]
        if (position := states.find(name)) is not None:
            meanings["state"] = np.arange(len(states)) == position
        if chain is not None and name in chain.rewards and (in_reward or meanings):
            named = chain.rewards[name]
            reward = {"reward": None if _earns_on_jumps(named) else named.rate}
            meanings = reward | meanings if in_reward else meanings | reward
        if chain is not None and meanings and name in parameter_names(chain.weights):
            meanings["parameter"] = None
        if len(meanings) > 1:
            (taken, values), *others = meanings.items()
            hidden = [kind for kind, other in others if values is None or other is None or (values != other).any()]
            if hidden:
                remedy = f"For the state, write x == {name!r}." if hidden == ["state"] else "Rename one to use both."
                notify(f"{quoted(name)} is both a {taken} and a {' and a '.join(hidden)}; took the {taken}. {remedy}")


def in_states(
    text: str, states: States, operands: dict[str, Array], whole: bool, *, quiet: bool = False, on_moves: bool = False
) -> Expression:
    """Parse an expression, read its labels, and add to `operands` the indicator of each state that it names.

    A quoted label that is no state is refused if the states are the `whole` model's, and otherwise noted, as is
    a comparison that no state passes. `quiet` does neither, for a few states out of many. `on_moves` brings
    the next state into scope.
    """
    expression = Expression(text)
    shown = states.show()
    columns = dict(operands) if "x" in operands else states.operands(len(states) <= MOST_EXACT_STATES) | operands
    whole_state = set() if "x" in states.variables else {"x", "next_x"}
    if on_moves:
        whole_state |= whole_state and {"y"} - set(columns)
        columns = {f"next_{name}": values for name, values in columns.items()} | {"y": columns["x"]} | columns
    has_quotes = bool(expression.texts)
    bind_labels(expression, states, columns, whole_state)
    for name in expression.names - set(columns):
        state = name.removeprefix("next_") if on_moves and states.find(name) is None else name
        if (position := states.find(state)) is not None:
            operands[state] = np.arange(len(states)) == position
    if not (on_moves or has_quotes) and _computes_with_words(expression, columns["x"]):
        raise InputError(f"The states are words ({shown}), so compare x with one in quotes, as in x == {states[0]!r}.")
    if quiet:
        return expression
    unknown_words = sorted(expression.texts - states.words()) if expression.texts else []
    for word in unknown_words:
        message = f"The expression {quoted(text)} names {quoted(word)}, which is not among the states: {shown}."
        if whole:
            raise InputError(f"{message} Correct its spelling.")
        notify(message)
    if not unknown_words and (phrases := constant_tests(expression, columns, len(states))):
        notify(f"In {quoted(text)}, {listing(phrases)}. The states{'' if whole else ' seen'} are {shown}.")
    return expression


def _computes_with_words(expression: Expression, x: Array) -> bool:
    """Whether x is a word in every state, and is used otherwise than to compare it with a constant."""
    tests = [test for test in expression.comparisons() if test.is_equality and not any(expression.mentions(test.other))]
    compared = {test.subject for test in tests}
    uses = (name for name in expression.mentions(expression.syntax.tree) if name.id == "x" and name not in compared)
    return any(uses) and all(isinstance(label, str) for label in x)


def state_values(states: States, reward: Any, chain: Chain | None = None, *, quiet: bool = False) -> Array:
    """One given number for each state, from an expression, function, list, dict or number. See `in_states`."""
    if isinstance(reward, str):
        values = _from_text(states, reward, chain, quiet)
    elif is_expression(reward) and "x" in map(str, reward.free_symbols):
        x = next(symbol for symbol in reward.free_symbols if str(symbol) == "x")
        values = [reward.subs(x, label) for label in states]
    elif callable(reward) and not is_expression(reward):
        values = [_called(reward, label) for label in states]
    elif hasattr(reward, "items"):
        values = _by_state(states, reward, quiet)
    elif hasattr(reward, "__len__") and getattr(reward, "ndim", 1) > 0:
        values = reward if isinstance(reward, np.ndarray) else list(reward)
        if isinstance(values, np.ndarray) and values.ndim > 1 and values.size != max(values.shape):
            raise InputError("The reward is a matrix; for a reward on jumps write Reward(transition=matrix).")
    else:
        values = [reward] * len(states)
    count = values.size if isinstance(values, np.ndarray) else len(values)
    if count != len(states):
        raise InputError(f"The reward has {count} values for {len(states)} states; give one for each state, in order.")
    return given_array(values, lambda k: f"The reward at state {show_label(states[k])}").copy()


def _by_state(states: States, reward: Mapping[Label, Number], quiet: bool) -> list[Number]:
    """The values of a dict or a series. A dict may leave states out, but a series is expected to be whole."""
    given: dict[int, Number] = {}
    for label, value in reward.items():
        if (position := states.index(label)) in given:
            twice = f"The reward lists state {show_label(states[position])} more than once"
            if not np.array_equal(value, given[position]):
                raise InputError(f"{twice}, with {quoted(given[position])} and {quoted(value)}; give it one value.")
            notify(f"{twice}, with the same value; it counts once.")
        given[position] = value
    if len(given) < len(states) and not isinstance(reward, Mapping) and not quiet:
        missing = states.show(position for position in range(len(states)) if position not in given)
        notify(f"The reward has no value for {len(states) - len(given)} state(s), which earn 0: {missing}.")
    return [given.get(position, 0) for position in range(len(states))]


def _called(function: Callable[..., object], *labels: Label) -> object:
    try:
        return function(*labels)
    except Exception as error:
        try:
            inspect.signature(function).bind(*labels)
            remedy = "It must give a number for every state."
        except (TypeError, ValueError):
            remedy = "A rate takes one state; for a function of two write Reward(transition=function)."
        place = " to ".join(map(show_label, labels))
        raise InputError(f"The reward function raised {error!r} at state {place}. {remedy}") from error


def _from_text(states: States, text: str, chain: Chain | None, quiet: bool) -> Array | list[Number]:
    if chain is not None and text in chain.sets and text not in chain.rewards:
        note_clashes([text], states, chain, in_reward=True)
        return chain.sets[text]
    bare = text.strip()
    parts = split_list(bare[1:-1] if bare[:1] + bare[-1:] == "[]" else bare)
    numbers = [parse_number(part) is not None for part in parts]
    if (number := parse_number(bare)) is not None:
        return _constant_or_state(states, bare, number, quiet)
    exact = len(states) <= MOST_EXACT_STATES
    operands = state_operands(states, chain, exact)
    if len(parts) > 1 and all(numbers) and not states.as_text:
        return parts
    if bare not in operands and not (chain and bare in chain.rewards) and (position := states.find(bare)) is not None:
        note_clashes([bare], states, chain, in_reward=True)
        return np.arange(len(states)) == position
    if len(parts) > 1 and None not in (positions := [states.find(part) for part in parts]):
        as_values = all(numbers) and len(parts) == len(states)
        if all(numbers) and not quiet:
            taken = "a value for each state, not as a set" if as_values else "a set of states, not as values"
            notify(
                f"Took the reward {quoted(bare)} as {taken}. An expression such as x == {parts[0]!r} leaves no doubt."
            )
        return parts if as_values else np.isin(np.arange(len(states)), np.array(positions))
    if len(parts) > 1 and any(numbers):
        return parts
    if _FILE_NAME.fullmatch(bare):
        raise InputError(
            f"The reward {quoted(text)} looks like a file; in Python, read it with regentheory.read_reward."
        )
    text = in_language(text, chain, operands, exact)
    operands |= _named_rates(chain, text, exact)
    expression = in_states(text, states, operands, whole=chain is not None, quiet=quiet)
    note_clashes(expression.names, states, chain, in_reward=True)
    return _evaluate(expression, operands, len(states), chain, exact)


def _constant_or_state(states: States, text: str, number: Number, quiet: bool) -> Array | list[Number]:
    """A bare number is a constant, unless labels are kept as text and it is one of them."""
    position = states.find(text)
    if position is not None and states.as_text and states[position] == text:
        if not quiet:
            notify(f"Took the reward {text} as the indicator of that state. For the constant, write 1*{text}.")
        return np.arange(len(states)) == position
    names_state = position is not None and parse_number(show_label(states[position])) is not None
    if names_state and not quiet and not (text == "1" and states.are_numbers):
        notify(f"Took the reward {text} as a constant. For the indicator of the state {text}, write x=={text}.")
    return [number] * len(states)


def _earns_on_jumps(reward: RewardArrays) -> bool:
    return reward.impulse is not None and bool((reward.impulse != 0).any())


def _named_rates(chain: Chain | None, text: str, exact: bool) -> dict[str, Array]:
    """The rates of the model's own rewards that an expression names."""
    if chain is None or not chain.rewards:
        return {}
    names = Expression(text).names - (set() if "x" in chain.states.variables else {"x"})
    names |= {name.removeprefix("next_") for name in names - {"next_x", *chain.sets, *chain.states.variables}}
    rates = {}
    for name in sorted(names & set(chain.rewards)):
        reward = chain.rewards[name]
        if _earns_on_jumps(reward):
            raise InputError(
                f"Cannot use the reward {quoted(text)}: the model's reward {quoted(name)} has a part on jumps, "
                "which an expression cannot hold. Give that name alone."
            )
        rates[name] = exactly(reward.rate) if exact else reward.rate
    return rates


def _evaluate(expression: Expression, operands: dict[str, Array], rows: int, chain: Chain | None, exact: bool) -> Array:
    """Evaluate, with the chain's parameters in scope too."""
    if chain is not None and (unknown := expression.names - set(operands)):
        for name in unknown & parameter_names(chain.weights):
            import sympy

            operands[name] = objects([sympy.Symbol(name)] * rows)
        for name, value in chain.formulas.point.items() if chain.formulas else ():
            if name in unknown:
                operands[name] = (
                    objects([value] * rows) if exact or is_expression(value) else np.full(rows, float(value))
                )
        unknown -= set(operands)
        if unknown and chain.rewards:
            raise InputError(
                f"Cannot use the reward {quoted(expression.text)}: give one of the model's rewards "
                f"({listing(chain.rewards, 20)}), or an expression in {listing(operands, 20)}."
            )
        if unknown and chain.states.words():
            raise InputError(
                f"Cannot use the reward {quoted(expression.text)}: {quoted(min(unknown))} is not known here; the names "
                f"are {listing(operands, 20)}, and the states are {chain.states.show()}."
            )
    return expression(operands, rows, exact=exact)


def transition_values(chain: Chain, reward: object, *, quiet: bool = False) -> Array:
    """The impulse reward of each move, from an expression, function, matrix, dict, name or number."""
    moves = len(chain.indices)
    if isinstance(reward, str) and reward in chain.rewards:
        note_clashes([reward], chain.states, chain, in_reward=True)
        reward = chain.rewards[reward]
    if isinstance(reward, RewardArrays):
        if reward.impulse is None:
            raise InputError("That reward has no part on transitions; give it as `reward=`.")
        return reward.impulse
    if isinstance(reward, str):
        exact = len(chain) <= MOST_EXACT_STATES and moves <= 20 * MOST_EXACT_STATES
        operands = state_operands(chain.states, chain, exact)
        reward = in_language(reward, chain, operands, exact)
        operands |= _named_rates(chain, reward, exact)
        expression = in_states(reward, chain.states, operands, whole=True, quiet=quiet, on_moves=True)
        named = {name.removeprefix("next_") for name in expression.names}
        note_clashes(named & set(operands), chain.states, chain, in_reward=True)
        # A model's own variable y is not the next state.
        sources = {f"next_{name}": (name, chain.indices) for name in operands} | {"y": ("x", chain.indices)}
        sources |= {name: (name, chain.origins) for name in operands}
        wanted = {"x", "y", *expression.names}
        ends = {name: operands[source][end] for name, (source, end) in sources.items() if name in wanted}
        values = _evaluate(expression, ends, moves, chain, exact)
    elif callable(reward) and not is_expression(reward):
        labels = list(chain.states)
        values = objects(
            [_called(reward, labels[i], labels[j]) for i, j in zip(chain.origins, chain.indices, strict=True)]
        )
    elif isinstance(reward, Mapping | list | tuple) or len(getattr(reward, "shape", ())) or hasattr(reward, "rows"):
        return values_on_moves(chain, *entries_of(reward, chain.states)[1:], "The reward")
    else:
        values = objects([reward] * moves)
    return given_array(values, lambda k: f"The reward {chain.show_move(k)}")
