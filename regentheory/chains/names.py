"""What the names in a reward or a set mean on a listed chain.

We call the state `x`, and in a reward on jumps we call the next state `y`. A model may define names of its own, and
these always take precedence over ours. If it defines one name twice, the order is: reward, label, variable, formula
or constant, state, parameter.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays, evaluated
from regentheory.chains.expressions import Expression
from regentheory.chains.language import StateFunction
from regentheory.chains.numbers import Array, exactly, parameter_names
from regentheory.chains.states import States
from regentheory.errors import InputError, notify, quoted

# The name under which the values of a whole expression in a program's own syntax are kept among the operands.
_WHOLE_EXPRESSION = "the expression"


def own_names(states: States, chain: Chain | None) -> frozenset[str]:
    """The names that the model itself defines."""
    names = frozenset(states.variables)
    if chain is None:
        return names
    return names.union(chain.sets, chain.rewards, chain.language.names if chain.language else ())


def state_operands(states: States, chain: Chain | None, exact: bool) -> dict[str, Array]:
    """The values, in every state, of `x` and of the model's variables and labels."""
    labels = chain.sets if chain is not None else {}
    return states.operands(exact) | dict(labels)


def add_program_operands(text: str, chain: Chain | None, operands: dict[str, Array], exact: bool) -> str:
    """Add to `operands` what a text needs from the chain's program, and return the text in our own syntax."""
    if chain is None or chain.language is None or text in chain.rewards or text in chain.sets:
        return text

    whole = chain.language.function(text, exact)
    if whole is not None:
        note_clashes([text], chain.states, chain, in_reward=False)
        operands[_WHOLE_EXPRESSION] = _in_every_state(whole, chain)
        return f"`{_WHOLE_EXPRESSION}`"

    for name in _names_in(text, chain) - set(chain.sets):
        function = chain.language.function(name, exact)
        if function is not None:
            operands[name] = _in_every_state(function, chain)
    return text


def _names_in(text: str, chain: Chain) -> set[str]:
    """The names that an expression needs. It needs `q` for `next_q`, unless the model has a `next_q` of its own."""
    own = own_names(chain.states, chain)
    names = Expression(text, own).names
    return {name if name in own else name.removeprefix("next_") for name in names}


def _in_every_state(function: StateFunction, chain: Chain) -> Array:
    values = function(chain.states.as_array().reshape(len(chain), -1))
    return evaluated(values, chain.formulas.point) if chain.formulas else values


def reward_operands(text: str, chain: Chain | None, exact: bool) -> dict[str, Array]:
    """The rates of those of the model's own rewards that an expression names."""
    if chain is None or not chain.rewards:
        return {}
    rates = {}
    for name in sorted(_names_in(text, chain) & set(chain.rewards)):
        reward = chain.rewards[name]
        if _earns_on_jumps(reward):
            raise InputError(
                f"Cannot use the reward {quoted(text)}: the model's reward {quoted(name)} has a part on jumps, "
                "which an expression cannot hold. Give that name alone."
            )
        rates[name] = exactly(reward.rate) if exact else reward.rate
    return rates


def _earns_on_jumps(reward: RewardArrays) -> bool:
    return reward.impulse is not None and bool((reward.impulse != 0).any())


def note_y_follows_x(variables: Sequence[str]) -> None:
    """Say what `y` means in a model that has a variable `x`, if the state has other variables too."""
    if len(variables) > 1:
        notify("The model has its own variable x, so y was read as next_x. Write next_x to make this explicit.")


def note_clashes(names: Iterable[str], states: States, chain: Chain | None, in_reward: bool) -> None:
    """Say which meaning was taken for each name that has several meanings with different values."""
    for name in sorted(set(names)):
        meanings = _meanings(name, states, chain, in_reward)
        if len(meanings) < 2:
            continue
        (taken, values), *others = meanings.items()
        hidden = [kind for kind, other in others if values is None or other is None or (values != other).any()]
        if hidden:
            remedy = (
                f"For the state, write x == {name!r}." if hidden == ["state"] else "Rename one of them to use both."
            )
            notify(
                f"{quoted(name)} is both a {taken} and a {' and a '.join(hidden)}. Regenkit took the {taken}. {remedy}"
            )


def _meanings(name: str, states: States, chain: Chain | None, in_reward: bool) -> dict[str, Array | None]:
    """The meanings of a name in order of precedence, each with its values if they can be compared state by state."""
    meanings: dict[str, Array | None] = {}
    is_label = chain is not None and name in chain.sets
    is_reward = chain is not None and name in chain.rewards

    if chain is not None and is_label:
        meanings["label"] = chain.sets[name]
    if name in states.variables:
        meanings["variable"] = states.operands(exact=False)[name]
    elif chain is not None and chain.language is not None and (is_label or is_reward):
        for kind, function in chain.language.meanings(name).items():
            if kind != "label":
                meanings[kind] = _values_if_defined(function, chain)

    position = states.find(name)
    if position is not None and name != "x":
        meanings["state"] = np.arange(len(states)) == position

    if chain is not None and is_reward and (in_reward or meanings):
        reward = chain.rewards[name]
        as_reward = {"reward": None if _earns_on_jumps(reward) else reward.rate}
        meanings = as_reward | meanings if in_reward else meanings | as_reward
    may_hide_parameter = meanings and "constant" not in meanings
    if chain is not None and may_hide_parameter and (name in chain.values or name in parameter_names(chain.weights)):
        meanings["parameter"] = None
    return meanings


def _values_if_defined(function: StateFunction, chain: Chain) -> Array | None:
    """A hidden formula need not have a value in every state, and that must not stop the meaning that was taken."""
    try:
        return _in_every_state(function, chain)
    except InputError:
        return None
