"""Rewards and sets on states that are never enumerated: functions of an array with one state to a row."""

import ast
from collections.abc import Callable, Mapping
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from regenmc.sampling.unlisted.rules import Form, compiled_or, form_taken, in_form
from regentheory.chains import (
    ActionImpulse,
    Array,
    Expression,
    Label,
    Language,
    Reward,
    as_label,
    by_variables,
    is_quoted,
    listed_labels,
    parse_label,
    program_rule,
    show_label,
    spelling,
    variable_of,
)
from regentheory.errors import InputError, notify, quoted
from regentheory.numerics.compiler.compiling import compiled
from regentheory.typing import RewardLike, StateLike, StateSet

MOST_REMEMBERED = 200_000
HASHED_TOGETHER = 128  # rows, so that one's multiplications need not wait for another's


def fingerprints(states: Array) -> Array:
    """A positive 63-bit hash of each row. Two given states share one with probability 2⁻⁶²."""
    if states.dtype.kind == "f":
        states = (states + 0.0).view(np.int64)  # adding 0 turns −0 into 0
    return _hashes(states)


@compiled
def _hashes(states: Array) -> Array:
    result = np.zeros(len(states), np.uint64)
    for first in range(0, len(states), HASHED_TOGETHER):
        rows = states[first : first + HASHED_TOGETHER]
        hashes = result[first : first + HASHED_TOGETHER]
        for part in range(states.shape[1]):
            for row in range(len(rows)):  # the mixing step of SplitMix64
                z = hashes[row] + np.uint64(rows[row, part]) + np.uint64(0x9E3779B97F4A7C15)
                z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
                z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
                hashes[row] = z ^ (z >> np.uint64(31))
        for row in range(len(rows)):
            hashes[row] = (hashes[row] >> np.uint64(1)) | np.uint64(1)
    return result.view(np.int64)


class VectorStates:
    """States shaped like `example`: numbers, or vectors of one length. They are real if it holds floats.

    Rewards and sets may use the names and the syntax of the `language`, if the model was read from a program.
    """

    def __init__(self, example: Label, language: Language | None = None) -> None:
        self.language = language
        self.reward_names = () if language is None else language.reward_names
        self.example = example
        self.is_vector = isinstance(example, tuple)
        self.is_real = np.asarray(example).dtype.kind == "f"

    def row(self, label: StateLike) -> Array:
        """The state that a label names."""
        if self.language is not None and isinstance(label, str):
            label = label if (named := by_variables(label, self.language.variables)) is None else named
        label = parse_label(label) if isinstance(label, str) else as_label(label)
        parts = label if isinstance(label, tuple) else (label,)
        if len(parts) != np.size(self.example) or not all(map(self._fits, parts)):
            raise InputError(
                f"There is no state {quoted(show_label(label))}; write one like {show_label(self.example)}."
            )
        if self.language is not None:
            self.language.check_state(parts)
        return np.array(parts, float if self.is_real else np.int64)

    def _fits(self, part: Label) -> bool:
        if self.is_real:
            return isinstance(part, int | float | Fraction) and -(2**1023) < part < 2**1023
        return type(part) is int and abs(part) < 2**63

    def label(self, row: Array) -> Label:
        """The label of a state."""
        return as_label(row if self.is_vector else row[0])

    def values(
        self, rule: "RewardLike | StateSet", what: str, names: str = "x", is_set: bool = False
    ) -> Callable[..., Array]:
        """A number, dict, expression or function of the states `names`, as a function of arrays of states."""
        if isinstance(rule, str) and self.language is not None:
            evaluate = program_rule(self.language, rule, on_moves=len(names) == 2, is_set=is_set)
        elif isinstance(rule, str):
            expression = self._expression(rule, names)

            def evaluate(*states: Array) -> Array:
                operands = {
                    name: part if self.is_vector else part[:, 0] for name, part in zip(names, states, strict=True)
                }
                return expression(operands, len(states[0]), exact=False)

        elif isinstance(rule, Mapping):
            table = self._table(rule, what, len(names))
            evaluate = self._remembering(lambda *key: table.get(key, 0), what)
        elif callable(rule):
            evaluate = self._remembering(rule, what)
            if self.is_real and len(names) == 1:
                evaluate = compiled_or(evaluate, rule, "tuple" if self.is_vector else "number", self.row(self.example))
        elif isinstance(rule, Real):
            return lambda *states: np.full(len(states[0]), float(rule))
        else:
            raise InputError(f"The states are not listed, so give {what} as an expression in x, or as a function.")

        def checked(*states: Array) -> Array:
            values = evaluate(*states)
            try:
                values = values.astype(float, copy=False)
            except (TypeError, ValueError):
                raise InputError(f"The value of {what} is not a number; write it like sum(x) or x[0] > 3.") from None
            if not np.isfinite(values).all():
                label = show_label(self.label(states[0][np.argmin(np.isfinite(values))]))
                raise InputError(f"At state {label}, {what} is not finite. Give it a number at every state.")
            return values

        return checked

    def names_reward(self, rule: object) -> bool:
        """Whether this is the name of one of the program's rewards."""
        return isinstance(rule, str) and rule in self.reward_names

    def action_impulses(self, reward: RewardLike | None) -> list[ActionImpulse]:
        """What the program's actions earn, of any of its rewards that this one names."""
        rate, transition = (reward.rate, reward.transition) if isinstance(reward, Reward) else (reward, None)
        if self.language is None:
            return []
        if self.names_reward(transition) and self.language.reward(str(transition))[1] is None:
            raise InputError("That reward has no part on transitions; give it as `reward=`.")
        impulses = (self.language.reward(str(name))[1] for name in (rate, transition) if self.names_reward(name))
        return [impulse for impulse in impulses if impulse is not None]

    def _expression(self, text: str, names: str) -> Expression:
        """Parse an expression, in which a quoted label means its state, as it does where states are listed."""
        expression = Expression(text)
        for test in expression.comparisons():
            subject, _, literal = test
            if not test.is_equality or variable_of(subject) not in list(names) or any(expression.mentions(literal)):
                continue
            label = parse_label(spelling(expression, literal))
            if is_quoted(literal):
                is_component = isinstance(subject, ast.Subscript) and not isinstance(subject.slice, ast.Slice)
                shape = VectorStates(0.0 if self.is_real else 0) if is_component else self
                row = shape.row(label)
                expression.labels[literal] = row[None, :] if shape.is_vector else row
            elif not self.is_real and float in map(type, label if isinstance(label, tuple) else [label]):
                notify(f"In {quoted(text)}, no state matches {show_label(label)}: the states hold whole numbers.")
        return expression

    def _table(self, rule: Mapping[Label, object], what: str, ends: int) -> dict[tuple[Label, ...], object]:
        """A dict by state, or by pair of states, with each key as a tuple of labels."""
        table: dict[tuple[Label, ...], object] = {}
        for key, value in rule.items():
            if ends == 2 and not (isinstance(key, tuple) and len(key) == 2):
                raise InputError(f"On jumps, {what} takes pairs of states as its keys, not {quoted(key)}.")
            labels = tuple(self.label(self.row(label)) for label in (key if ends == 2 else [key]))
            if table.setdefault(labels, value) is not value and table[labels] != value:
                raise InputError(f"There are two values of {what} at {' to '.join(map(show_label, labels))}; give one.")
        return table

    def _remembering(self, function: Callable[..., Any], what: str) -> Callable[..., Array]:
        known: dict[int, float] = {}

        def evaluate(*states: Array) -> Array:
            keys, rows, which = np.unique(fingerprints(np.hstack(states)), return_index=True, return_inverse=True)
            values = [known.get(key) for key in keys.tolist()]
            for k in [k for k, value in enumerate(values) if value is None]:
                labels = [self.label(part[rows[k]]) for part in states]
                try:
                    values[k] = value = float(function(*labels))
                except Exception as error:
                    where = " to ".join(map(show_label, labels))
                    raise InputError(f"At state {where}, {what} raised {error!r}. It must give a number.") from error
                if len(known) < MOST_REMEMBERED:
                    known[int(keys[k])] = value
            return np.array(values)[which]

        return evaluate

    def listed(self, members: StateSet) -> list[Label] | None:
        """The labels in a set that is given as a list, or None if it is given by a rule."""
        if self.is_vector and isinstance(members, tuple) and not np.ndim(members[0] if members else ()):
            members = [members]
        labels = listed_labels(members)
        if labels is None or any(map(self._is_in_language, labels)):
            return None
        return [self.label(self.row(label)) for label in labels]

    def _is_in_language(self, item: object) -> bool:
        """Whether an item of a set is one of the program's names, or a truth value, and so not a state."""
        if self.language is None or not isinstance(item, str):
            return False
        return item.strip() in self.language.names or item.strip() in ("true", "false")

    def condition(self, rule: StateSet) -> Callable[[Array, Array], Array]:
        """A model's `regenerates`, as `members` gives a set. A function may take the label, or the step's array."""
        what = "`regenerates`"
        if not callable(rule):
            return self.members(rule, what)
        forms: tuple[Form, ...] = ("array", "tuple") if self.is_vector else ("number", "array")
        form = form_taken(rule, self.example, forms)
        values = compiled_or(self._remembering(in_form(rule, form), what), rule, form, self.row(self.example))
        return lambda states, prints: values(states) != 0

    def members(self, members: StateSet, what: str) -> Callable[[Array, Array], Array]:
        """A set, as a function from states and their fingerprints to a mask."""
        if isinstance(members, str) and members.strip() == "all" and not self._is_in_language(members):
            return lambda states, prints: np.ones(len(states), bool)
        labels = self.listed(members)
        items = listed_labels(members)
        if labels is None and items is not None and items != [members]:  # a list with some of the program's labels
            parts = [self.members(item if self._is_in_language(item) else [item], what) for item in items]
            return lambda states, prints: np.any([part(states, prints) for part in parts], axis=0)
        if labels is None:
            rule = self.values(members, what, is_set=True)
            return lambda states, prints: rule(states) != 0
        if not labels:
            raise InputError(f"There is no state in {what}; name at least one.")
        chosen = fingerprints(np.array([self.row(label) for label in labels]))
        return lambda states, prints: np.isin(prints, chosen)
