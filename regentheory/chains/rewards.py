"""Turn any description of a reward into its value at each state or move.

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
from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.comparisons import bind_labels, constant_tests
from regentheory.chains.expressions import Expression
from regentheory.chains.names import (
    add_program_operands,
    note_clashes,
    note_y_follows_x,
    own_names,
    reward_operands,
    state_operands,
)
from regentheory.chains.numbers import (
    MOST_EXACT_STATES,
    Array,
    Number,
    NumberLike,
    given_array,
    is_expression,
    is_symbolic,
    objects,
    parameter_names,
    parse_number,
    to_float,
)
from regentheory.chains.states import Label, States, show_label, split_list
from regentheory.errors import InputError, counted, listing, notify, quoted

# A reward on jumps is evaluated in fractions only if the chain has at most this many moves.
MOST_EXACT_MOVES = 20 * MOST_EXACT_STATES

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


def in_states(
    text: str,
    states: States,
    operands: dict[str, Array],
    whole: bool,
    *,
    quiet: bool = False,
    on_moves: bool = False,
    chain: Chain | None = None,
) -> Expression:
    """Parse an expression, and match the labels in it with the states.

    If the expression uses a state as a name, as in `10*up`, that state's indicator is added to `operands`.

    `whole` says that these are all of the model's states, so that a quoted label which is not among them is refused.
    Otherwise it gets a notice, as does a comparison that no state passes. `quiet` skips these checks, and is meant
    for a few states out of many. `on_moves` allows `y` and the names that begin with `next_`.
    """
    own = own_names(states, chain)
    is_program = chain is not None and chain.language is not None
    expression = Expression(text, own, decides_in_doubles=is_program)
    has_quotes = bool(expression.texts)

    if chain is not None:
        operands |= _value_operands(expression.names - own - set(operands), chain, on_moves)

    columns = dict(operands)
    if "x" not in columns:
        columns = states.operands(len(states) <= MOST_EXACT_STATES) | operands
    names_of_state = set() if "x" in own else {"x", "next_x"}
    if on_moves:
        if "y" not in columns and "x" not in states.variables:
            names_of_state.add("y")
        after_jump = {f"next_{name}": values for name, values in columns.items()}
        columns = after_jump | {"y": _values_of_y(states, columns, own)} | columns
    bind_labels(expression, states, columns, names_of_state - own)

    for name in expression.names - set(columns):
        label = name.removeprefix("next_") if on_moves and states.find(name) is None else name
        position = states.find(label)
        if position is not None:
            operands[label] = np.arange(len(states)) == position

    if not on_moves and not has_quotes and _computes_with_words(expression, columns["x"]):
        raise InputError(
            f"The states are words ({states.show()}), so compare x with one in quotes, as in x == {states[0]!r}."
        )
    if not quiet:
        _check_comparisons(expression, states, columns, whole)
    return expression


def _value_operands(names: set[str], chain: Chain, on_moves: bool) -> dict[str, Array]:
    """A column for each of these names to which the chain gives a value, unless the name also stands for a state."""
    names = names - {"x", "y"} if on_moves else names - {"x"}
    columns = {}
    for name in names & chain.values.keys():
        value = chain.values[name]
        if chain.states.find(name) is None:
            is_exact = len(chain) <= MOST_EXACT_STATES or is_symbolic(value)
            columns[name] = np.repeat(objects([value]) if is_exact else to_float(value), len(chain))
    return columns


def _values_of_y(states: States, operands: Mapping[str, Array], own: frozenset[str]) -> Array:
    """The values from which `y` is read after a jump: the states themselves, or the model's own variable x."""
    if "x" not in own:
        return operands["x"]
    return states.operands(exact=False)["x"]  # the x among the operands may be a label, a formula or a constant


def _check_comparisons(expression: Expression, states: States, columns: Mapping[str, Array], whole: bool) -> None:
    """Report the quoted labels that are not states or, if there are none, the comparisons that never change."""
    text = quoted(expression.text)
    unknown_words = sorted(expression.texts - states.words()) if expression.texts else []
    for word in unknown_words:
        message = f"The expression {text} names {quoted(word)}, which is not among the states: {states.show()}."
        if whole:
            raise InputError(f"{message} Correct its spelling.")
        notify(message)
    if unknown_words:
        return

    phrases = constant_tests(expression, columns, len(states))
    if phrases:
        notify(f"In {text}, {listing(phrases)}. The states{'' if whole else ' seen'} are {states.show()}.")


def _computes_with_words(expression: Expression, x: Array) -> bool:
    """Whether every state is a word, and yet the expression does more with `x` than compare it with a constant."""
    compared = {
        test.subject
        for test in expression.comparisons()
        if test.is_equality and not any(expression.mentions(test.other))
    }
    uses_of_x = {name for name in expression.mentions(expression.syntax.tree) if name.id == "x"}
    return bool(uses_of_x - compared) and all(isinstance(label, str) for label in x)


def state_values(states: States, reward: Any, chain: Chain | None = None, *, quiet: bool = False) -> Array:
    """Return the rate reward of each state, from an expression, a function, a list, a dict or a number.

    None is the default reward: the state itself, or the model's variable x if it has one. `in_states` explains `quiet`.
    """
    values: Any
    if reward is None and "x" in own_names(states, chain):
        values = states.operands(exact=True)["x"]
    elif reward is None or isinstance(reward, str):
        values = _from_text(states, "x" if reward is None else reward, chain, quiet)
    elif is_expression(reward):
        values = _from_formula(states, reward, chain)
    elif callable(reward):
        values = [_called(reward, label) for label in states]
    elif hasattr(reward, "items"):
        values = _by_state(states, reward, quiet)
    elif hasattr(reward, "__len__") and getattr(reward, "ndim", 1) > 0:
        values = reward if isinstance(reward, np.ndarray) else list(reward)
        if isinstance(values, np.ndarray) and values.ndim > 1 and values.size != max(values.shape):
            raise InputError(
                "The reward is a matrix, but a reward on states has one value for each state. For a reward on jumps, "
                "write Reward(transition=matrix)."
            )
    else:
        values = [reward] * len(states)

    count = values.size if isinstance(values, np.ndarray) else len(values)
    if count != len(states):
        raise InputError(f"The reward has {count} values for {len(states)} states. Give one for each state, in order.")
    return given_array(values, lambda k: f"The reward at state {show_label(states[k])}").copy()


def _from_formula(states: States, formula: Number, chain: Chain | None) -> list[Number]:
    """The values of a SymPy expression. Its symbol x means what x means in a text, and the others are parameters."""
    symbols = {str(symbol): symbol for symbol in formula.free_symbols}
    if "x" not in symbols:
        return [formula] * len(states)
    values_of_x = _from_text(states, "x", chain, quiet=True) if "x" in own_names(states, chain) else states
    return [formula.subs(symbols["x"], x) for x in values_of_x]


def _by_state(states: States, reward: Mapping[Label, Number], quiet: bool) -> list[Number]:
    """The values of a dict or a series. A dict may leave states out, but a series that does so gets a notice."""
    given: dict[int, Number] = {}
    for label, value in reward.items():
        position = states.index(label)
        if position in given:
            twice = f"The reward lists state {show_label(states[position])} more than once"
            if not np.array_equal(value, given[position]):
                raise InputError(f"{twice}, with {quoted(given[position])} and {quoted(value)}. Give it one value.")
            notify(f"{twice}, with the same value. That value counts once.")
        given[position] = value

    if len(given) < len(states) and not isinstance(reward, Mapping) and not quiet:
        missing = states.show(position for position in range(len(states)) if position not in given)
        notify(
            f"The reward has no value for {counted(len(states) - len(given), 'state')}: {missing}. The reward there "
            "is taken to be 0."
        )
    return [given.get(position, 0) for position in range(len(states))]


def _called(function: Callable[..., object], *labels: Label) -> object:
    """Call a user's reward function, and explain any error that it raises."""
    try:
        return function(*labels)
    except Exception as error:
        try:
            inspect.signature(function).bind(*labels)
            remedy = "It must give a number for every state."
        except (TypeError, ValueError):
            remedy = (
                "A reward on states is a function of one state. For a function of two, write "
                "Reward(transition=function)."
            )
        place = " to ".join(map(show_label, labels))
        raise InputError(f"The reward function raised {error!r} at state {place}. {remedy}") from error


def _from_text(states: States, text: str, chain: Chain | None, quiet: bool) -> Array | list[Number]:
    """The values of a text, which may be a named set, a number, a state, a list, or an expression."""
    if chain is not None and text in chain.sets and text not in chain.rewards:
        note_clashes([text], states, chain, in_reward=True)
        return chain.sets[text]

    bare = text.strip()
    number = parse_number(bare)
    if number is not None:
        return _constant_or_state(states, bare, number, quiet)

    as_list = _from_list(states, bare, chain, quiet)
    if as_list is not None:
        return as_list
    if _FILE_NAME.fullmatch(bare):
        raise InputError(
            f"The reward {quoted(text)} looks like a file. In Python, read it with regentheory.read_reward."
        )

    exact = len(states) <= MOST_EXACT_STATES
    operands = state_operands(states, chain, exact)
    text = add_program_operands(text, chain, operands, exact)
    operands |= reward_operands(text, chain, exact)
    expression = in_states(text, states, operands, whole=chain is not None, quiet=quiet, chain=chain)
    note_clashes(expression.names, states, chain, in_reward=True)
    return _evaluate(expression, operands, len(states), chain, exact)


def _from_list(states: States, text: str, chain: Chain | None, quiet: bool) -> Array | list[Number] | None:
    """The values of a list of numbers, or the indicator of one or more states. None if the text is neither."""
    parts = split_list(text[1:-1] if text.startswith("[") and text.endswith("]") else text)
    is_number = [parse_number(part) is not None for part in parts]
    if len(parts) > 1 and all(is_number) and not states.as_text:
        return parts

    is_name = text == "x" or text in own_names(states, chain)
    is_truth_value = chain is not None and chain.language is not None and text in ("true", "false")
    position = None if is_name or is_truth_value else states.find(text)
    if position is not None:
        note_clashes([text], states, chain, in_reward=True)
        return np.arange(len(states)) == position
    if len(parts) == 1:
        return None

    positions = [states.find(part) for part in parts]
    if None in positions:
        return parts if any(is_number) else None

    # Every part is a state. If the parts are numerals too, they could also be one value for each state.
    as_values = all(is_number) and len(parts) == len(states)
    if all(is_number) and not quiet:
        taken = "a value for each state, not as a set" if as_values else "a set of states, not as values"
        notify(
            f"The reward {quoted(text)} was read as {taken}. To be explicit, use an expression such as x == "
            f"{parts[0]!r}."
        )
    return parts if as_values else np.isin(np.arange(len(states)), np.array(positions))


def _constant_or_state(states: States, text: str, number: Number, quiet: bool) -> Array | list[Number]:
    """A bare number is a constant reward, unless the labels are kept as text and the number is one of them."""
    position = states.find(text)
    if position is not None and states.as_text and states[position] == text:
        if not quiet:
            notify(f"The reward {text} was read as the indicator of that state. For the constant, write 1*{text}.")
        return np.arange(len(states)) == position

    names_state = position is not None and parse_number(show_label(states[position])) is not None
    is_plain_time = text == "1" and states.are_numbers  # the usual way to ask for elapsed time
    if names_state and not is_plain_time and not quiet:
        notify(f"The reward {text} was read as a constant. For the indicator of the state {text}, write x=={text}.")
    return [number] * len(states)


def _evaluate(expression: Expression, operands: dict[str, Array], rows: int, chain: Chain | None, exact: bool) -> Array:
    """Evaluate an expression, which may also name the chain's parameters."""
    unknown = expression.names - set(operands)
    if chain is not None and unknown:
        operands |= _symbol_operands(unknown, chain, rows)
        unknown -= set(operands)
        refusal = f"Cannot use the reward {quoted(expression.text)}"
        if unknown and chain.rewards:
            raise InputError(
                f"{refusal}. Give one of the model's rewards ({listing(chain.rewards, 20)}), or an expression in "
                f"{listing(operands, 20)}."
            )
        if unknown and chain.states.words():
            raise InputError(
                f"{refusal}: {quoted(min(unknown))} is not known here. The names are {listing(operands, 20)}, and the "
                f"states are {chain.states.show()}."
            )
    return expression(operands, rows, exact=exact)


def _symbol_operands(names: set[str], chain: Chain, rows: int) -> dict[str, Array]:
    """A column for each name that is a parameter with no value, which holds its symbol."""
    operands = {}
    for name in names & parameter_names(chain.weights):
        import sympy

        operands[name] = objects([sympy.Symbol(name)] * rows)
    return operands


def transition_values(chain: Chain, reward: object, *, quiet: bool = False) -> Array:
    """Return the impulse reward of each move, from an expression, a function, a matrix, a dict, a name or a number."""
    if isinstance(reward, str) and reward in chain.rewards:
        note_clashes([reward], chain.states, chain, in_reward=True)
        reward = chain.rewards[reward]
    if isinstance(reward, RewardArrays):
        if reward.impulse is None:
            raise InputError("That reward has no part on transitions. Give it as `reward=`.")
        return reward.impulse

    if isinstance(reward, str):
        values = _on_moves_from_text(chain, reward, quiet)
    elif callable(reward) and not is_expression(reward):
        labels = list(chain.states)
        moves = zip(chain.origins, chain.indices, strict=True)
        values = objects([_called(reward, labels[origin], labels[target]) for origin, target in moves])
    elif isinstance(reward, Mapping | list | tuple) or len(getattr(reward, "shape", ())) or hasattr(reward, "rows"):
        entries = entries_of(reward, chain.states)
        return values_on_moves(chain, entries.rows, entries.columns, entries.values, "The reward")
    else:
        values = objects([reward] * len(chain.indices))
    return given_array(values, lambda k: f"The reward {chain.show_move(k)}")


def _on_moves_from_text(chain: Chain, text: str, quiet: bool) -> Array:
    """Evaluate an expression on every move. `y` and `next_q` are read in the state that the move enters."""
    states = chain.states
    moves = len(chain.indices)
    exact = len(chain) <= MOST_EXACT_STATES and moves <= MOST_EXACT_MOVES

    by_state = state_operands(states, chain, exact)
    text = add_program_operands(text, chain, by_state, exact)
    by_state |= reward_operands(text, chain, exact)
    expression = in_states(text, states, by_state, whole=True, quiet=quiet, on_moves=True, chain=chain)
    named = {name.removeprefix("next_") for name in expression.names}
    note_clashes(named & set(by_state), states, chain, in_reward=True)

    by_move = {}
    for name in ("x", "y", *expression.names):
        if name in by_state:
            by_move[name] = by_state[name][chain.origins]
        elif name == "y":
            by_move[name] = _values_of_y(states, by_state, own_names(states, chain))[chain.indices]
        elif name.removeprefix("next_") in by_state:
            by_move[name] = by_state[name.removeprefix("next_")][chain.indices]
    if "y" in expression.names and "y" not in by_state and "x" in states.variables:
        note_y_follows_x(states.variables)
    return _evaluate(expression, by_move, moves, chain, exact)
