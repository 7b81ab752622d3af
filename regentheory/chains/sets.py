"""Turn any description of a set of states into a mask, with one truth value for each state.

A set may be one label, a list of labels, a name from the model's files, an expression, a function, or "all".
"""

from collections.abc import Iterable

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.names import add_program_operands, note_clashes, state_operands
from regentheory.chains.numbers import MOST_EXACT_STATES, Array
from regentheory.chains.rewards import in_states
from regentheory.chains.states import Label, States, StateSet, parse_label, split_list
from regentheory.errors import InputError, listing, quoted


def state_set(chain: Chain, members: StateSet) -> Array:
    """Return the mask of a set of states, and refuse an empty set."""
    mask = members_among(chain.states, members, chain)
    if not mask.any():
        raise InputError(f"The set {quoted(members)} holds no state. The states are {chain.states.show()}.")
    return mask


def members_among(states: States, members: StateSet, chain: Chain | None = None, *, quiet: bool = False) -> Array:
    """Return the mask of a set of states, which may be empty. `in_states` explains `quiet`."""
    if isinstance(members, np.ndarray) and members.dtype == bool and members.shape == (len(states),):
        return members
    if callable(members):
        return np.array([bool(members(label)) for label in states], dtype=bool)

    # The model's own names come first, so that a variable may be called "all".
    if isinstance(members, str):
        note_clashes([members], states, chain, in_reward=False)
        if chain is not None and members in chain.sets:
            return chain.sets[members]
        if members in states.variables:
            return _where_true(f"`{members}`", states, chain, quiet, named=members)
        if _is_in_language(members, chain):
            return _where_true(members, states, chain, quiet)

    position = states.find(members) if isinstance(members, str | tuple) else None
    if position is not None:
        return np.arange(len(states)) == position
    if isinstance(members, str) and members.strip() == "all":
        return np.ones(len(states), dtype=bool)

    labels = listed_labels(members)
    if labels is None:
        return _where_true(str(members), states, chain, quiet)
    return _union_of(labels, states, chain)


def listed_labels(members: StateSet) -> list[Label] | None:
    """Return the labels in a set that is given as a list, or None if the set is given by a rule."""
    if callable(members):
        return None
    if not isinstance(members, str):
        return list(members) if isinstance(members, Iterable) else [members]

    text = members.strip()
    if text.startswith("{") and text.endswith("}"):
        text = text[1:-1]
    parts = split_list(text)
    if len(parts) > 1:
        return parts
    if parts[0] in ("all", "x"):
        return None
    is_number_or_vector = not isinstance(parse_label(parts[0]), str)
    return parts if is_number_or_vector or _is_word(parts[0]) else None


def _is_word(text: str) -> bool:
    """Whether a text looks like a label, such as up, half-open or [idle], and not like an expression."""
    if text[:1] + text[-1:] in ("[]", "()"):
        text = text[1:-1]
    return text.replace("-", "_").isidentifier()


def _is_in_language(text: str, chain: Chain | None) -> bool:
    """Whether a text is one name or one expression of the program that the chain was read from."""
    if chain is None or chain.language is None or len(split_list(text)) > 1:
        return False
    if "=" in text and chain.states.find(text) is not None:  # one state by its variables, as in (n=3,busy=true)
        return False
    return chain.language.function(text) is not None


def _where_true(text: str, states: States, chain: Chain | None, quiet: bool, named: str = "") -> Array:
    """The states in which an expression is true. Any clash of the name `named` has been reported already."""
    exact = len(states) <= MOST_EXACT_STATES
    operands = state_operands(states, chain, exact)
    text = add_program_operands(text, chain, operands, exact)
    expression = in_states(text, states, operands, whole=chain is not None, quiet=quiet, chain=chain)
    note_clashes(expression.names - {named}, states, chain, in_reward=False)
    return np.asarray(expression(operands, len(states), exact=exact) != 0, dtype=bool)


def _union_of(labels: Iterable[Label], states: States, chain: Chain | None) -> Array:
    """The states in a list, each of whose items is a state or one of the model's named sets."""
    mask = np.zeros(len(states), dtype=bool)
    for label in labels:
        if chain is not None and chain.sets and isinstance(label, str):
            if label in chain.sets:
                note_clashes([label], states, chain, in_reward=False)
                mask |= chain.sets[label]
                continue
            if states.find(label) is None:
                raise InputError(f"There is no state or set {quoted(label)}. The sets are {listing(chain.sets, 20)}.")
        mask[states.index(label)] = True
    return mask
