"""Rewards and sets, given as text, on a program whose states are not listed.

A text means the same here as it does on a listed chain (see `rewards.py`), but the result is a function that is
applied to the states as a simulation visits them.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from regentheory.chains.comparisons import is_quoted, spelling
from regentheory.chains.expressions import Expression
from regentheory.chains.language import Language, StateFunction
from regentheory.chains.names import note_y_follows_x
from regentheory.chains.numbers import Array
from regentheory.chains.states import by_variables, parse_label
from regentheory.errors import InputError, listing, notify, quoted

#: A function of one array of states or, for a reward on jumps, of the states before and after the jumps.
_Rule = Callable[..., Array]


def program_rule(language: Language, text: str, *, on_moves: bool = False, is_set: bool = False) -> _Rule:
    """Return the function that a reward or a set stands for. With `on_moves`, it also takes the next states."""
    whole = _meaning(language, text, is_set)
    if whole is not None:
        return partial(_at_end, whole, 0)

    expression = Expression(text, language.names, decides_in_doubles=True)
    rules = {name: _operand(language, expression, name, on_moves, is_set) for name in sorted(expression.names)}
    _bind_quoted_states(language, expression)

    def evaluate(*ends: Array) -> Array:
        operands = {name: rule(*ends) for name, rule in rules.items()}
        return expression(operands, len(ends[0]), exact=False)

    return evaluate


def _at_end(function: StateFunction, end: int, *ends: Array) -> Array:
    """Apply a function to the states before the jumps if `end` is 0, and to those after them if it is 1."""
    return function(ends[end])


def _whole_states(states: Array) -> Array:
    """The states as an expression sees them: numbers if there is one variable, and otherwise vectors."""
    return states[:, 0] if states.shape[1] == 1 else states


def _meaning(language: Language, text: str, is_set: bool) -> StateFunction | None:
    """What the program makes of a name, or of an expression in its own syntax. A set never names a reward."""
    kinds = list(language.meanings(text))
    is_reward = text in language.reward_names and not is_set
    if is_reward:
        kinds.insert(0, "reward")
    if len(kinds) > 1:
        notify(
            f"{quoted(text)} is both a {' and a '.join(kinds)}. Regenkit took the {kinds[0]}. Rename one of them to "
            "use both."
        )
    return language.reward(text)[0] if is_reward else language.function(text)


def _operand(language: Language, expression: Expression, name: str, on_moves: bool, is_set: bool) -> _Rule:
    """Return the function for one name in an expression. The program's own names take precedence over ours."""
    end = 0
    if on_moves and name not in language.names:
        if name.startswith("next_"):
            name = name.removeprefix("next_")
            end = 1
        elif name == "y" and "x" in language.variables:
            note_y_follows_x(language.variables)
            return partial(_at_end, language.meanings("x")["variable"], 1)
        elif name == "y":
            return partial(_at_end, _whole_states, 1)

    if name in language.reward_names and not is_set and language.reward(name)[1] is not None:
        raise InputError(f"The reward {quoted(name)} has a part on jumps, so give that name alone.")
    function = _meaning(language, name, is_set)
    if function is None and name == "x":
        function = _whole_states
    if function is None:
        raise InputError(
            f"Cannot use the expression {quoted(expression.text)}: {quoted(name)} is not known here. "
            f"The names are {listing(sorted({'x', *language.names}), 20)}."
        )
    return partial(_at_end, function, end)


def _bind_quoted_states(language: Language, expression: Expression) -> None:
    """Let a quoted state or value, as in x == '(0,1)', stand for its numbers."""
    for test in expression.comparisons():
        if not (test.is_equality and is_quoted(test.other)):
            continue
        written = spelling(expression, test.other)
        label = by_variables(written, language.variables)
        values = np.array([parse_label(written) if label is None else label])
        if values.dtype.kind != "i" or values.shape[1:] not in ((), (len(language.variables),)):
            raise InputError(
                f"The expression {quoted(expression.text)} names {quoted(written)}, which is not a state. "
                f"A state has a whole number for each of {listing(language.variables, 20)}."
            )
        expression.labels[test.other] = values
