"""The ways to name a set of states."""

from collections.abc import Iterable

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.numbers import MOST_EXACT_STATES, Array
from regentheory.chains.rewards import in_language, in_states, note_clashes, state_operands
from regentheory.chains.states import Label, States, StateSet, parse_label, split_list
from regentheory.errors import InputError, listing, quoted


def state_set(chain: Chain, members: StateSet) -> Array:
    """A mask of the states in a set, which may not be empty."""
    mask = members_among(chain.states, members, chain)
    if not mask.any():
        raise InputError(f"The set {quoted(members)} holds no state; the states are {chain.states.show()}.")
    return mask


def listed_labels(members: StateSet) -> list[Label] | None:
    """The labels in a set that is given as a list, or None if it is given by a rule."""
    if callable(members):
        return None
    if isinstance(members, str):
        text = members.strip()
        parts = split_list(text[1:-1] if text[:1] + text[-1:] == "{}" else text)
        plain = all(not isinstance(parse_label(part), str) or _is_word(part) for part in parts)
        rule = len(parts) == 1 and parts[0] in ("all", "x")
        return parts if (plain or len(parts) > 1) and not rule else None
    return list(members) if isinstance(members, Iterable) else [members]


def _is_word(text: str) -> bool:
    return (text[1:-1] if text[:1] + text[-1:] in ("[]", "()") else text).replace("-", "_").isidentifier()


def _is_in_language(members: StateSet, chain: Chain | None) -> bool:
    if chain is None or chain.language is None or not isinstance(members, str) or len(split_list(members)) > 1:
        return False
    return chain.language.function(members) is not None


def members_among(states: States, members: StateSet, chain: Chain | None = None, *, quiet: bool = False) -> Array:
    """Which states belong: by a label, a list, a name, an expression, a function, or "all". See `in_states`."""
    mask = np.zeros(len(states), dtype=bool)
    if isinstance(members, np.ndarray) and members.dtype == bool and members.shape == mask.shape:
        return members
    is_variable = isinstance(members, str) and members in states.variables
    if isinstance(members, str):
        note_clashes([members], states, chain, in_reward=False)
        if chain is not None and members in chain.sets:
            return chain.sets[members]
    if isinstance(members, str | tuple) and not is_variable and (position := states.find(members)) is not None:
        mask[position] = True
    elif callable(members):
        mask[:] = [bool(members(label)) for label in states]
    elif isinstance(members, str) and members.strip() == "all":
        mask[:] = True
    elif (labels := listed_labels(members)) is None or is_variable or _is_in_language(members, chain):
        exact = len(states) <= MOST_EXACT_STATES
        operands = state_operands(states, chain, exact)
        text = f"`{members}`" if is_variable else in_language(str(members), chain, operands, exact)
        expression = in_states(text, states, operands, chain is not None, quiet=quiet)
        note_clashes(expression.names - {members}, states, chain, in_reward=False)
        mask[:] = expression(operands, len(states), exact=exact) != 0
    else:
        for label in labels:
            if chain is not None and chain.sets and isinstance(label, str):
                if label in chain.sets:
                    note_clashes([label], states, chain, in_reward=False)
                    mask |= chain.sets[label]
                    continue
                if states.find(label) is None:
                    raise InputError(
                        f"There is no state or set {quoted(label)}; the sets are {listing(chain.sets, 20)}."
                    )
            mask[states.index(label)] = True
    return mask
