"""Read states, rewards and sets for a model whose states are never listed.

A state is held as a row of numbers. A reward or a set becomes a function of an array with one state in each row.
"""

import ast
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from regenmc.sampling.unlisted.compiling import Form
from regenmc.sampling.unlisted.fingerprints import fingerprints
from regenmc.sampling.unlisted.rules import CompiledRule, PythonRule, refuse_infinite
from regenmc.sampling.unlisted.snapshots import Snapshot
from regenmc.sampling.unlisted.translation import translate
from regentheory.chains import (
    ActionImpulse,
    Array,
    Expression,
    Label,
    Language,
    Number,
    Reward,
    as_label,
    by_variables,
    is_quoted,
    listed_labels,
    parse_label,
    program_rule,
    show_label,
    spelling,
    to_float,
    variable_of,
)
from regentheory.errors import InputError, notify, quoted
from regentheory.typing import RewardLike, StateLike, StateSet

#: Gives a float for each state or, on jumps, for each pair of rows in two arrays of states.
Values = Callable[..., Array]

#: Gives True for each state that is in a set.
Membership = Callable[[Array], Array]


@dataclass(frozen=True)
class Condition:
    """The set of the states where a rule is not 0."""

    rule: Values

    def __call__(self, states: Array) -> Array:
        """Return which states are in the set."""
        return self.rule(states) != 0


def every_state(states: Array) -> Array:
    """The set of all states. It may be given wherever a set may, and no name in a program can hide it."""
    return np.ones(len(states), bool)


class VectorStates:
    """The states that are shaped like `example`: numbers, or vectors of one length. They are real if it holds floats.

    If the model was read from a program, rewards and sets may use the names and the syntax of its `language`.
    Expressions may also name the model's `constants`.
    With `compiles`, the other expressions and functions are compiled. `compiled_rules` collects them, so that the
    caller can compare them with Python.
    """

    def __init__(
        self,
        example: Label,
        language: Language | None = None,
        constants: Mapping[str, Number] | None = None,
        compiles: bool = False,
    ) -> None:
        self.constants = constants or {}
        self.example = example
        self.language = language
        self.compiles = compiles
        self.is_vector = isinstance(example, tuple)
        self.is_real = np.asarray(example).dtype.kind == "f"
        self.reward_names = () if language is None else language.reward_names
        self.compiled_rules: list[CompiledRule] = []

    def row(self, label: StateLike) -> Array:
        """Return the state that a label names."""
        if isinstance(label, str):
            named = None if self.language is None else by_variables(label, self.language.variables)
            label = parse_label(label) if named is None else named
        label = as_label(label)
        components = label if isinstance(label, tuple) else (label,)
        if len(components) != np.size(self.example) or not all(map(self._fits, components)):
            raise InputError(
                f"There is no state {quoted(show_label(label))}; write one like {show_label(self.example)}."
            )
        if self.language is not None:
            self.language.check_state(components)
        return np.array(components, float if self.is_real else np.int64)

    def _fits(self, component: Label) -> bool:
        if self.is_real:
            return isinstance(component, int | float | Fraction) and -(2**1023) < component < 2**1023
        return type(component) is int and abs(component) < 2**63

    def label(self, row: Array) -> Label:
        """Return the label of a state."""
        return as_label(row if self.is_vector else row[0])

    def values(self, rule: "RewardLike | StateSet", what: str, names: str = "x", is_set: bool = False) -> Values:
        """Read a number, a dict, an expression or a function. `what` names it in messages.

        `names` is "x" for a rule on states, and "xy" for one on the states before and after a jump.
        """
        on_jumps = len(names) == 2
        if isinstance(rule, str) and self.language is not None:
            evaluate = program_rule(self.language, rule, on_moves=on_jumps, is_set=is_set)
            return partial(self._finite_values, evaluate, what)
        if isinstance(rule, str):
            return self._from_expression(self._parsed(rule, names), what, names)
        if isinstance(rule, Mapping):
            table = self._table(rule, what, on_jumps)
            return self._in_python(lambda *labels: table.get(labels, 0), what)
        if callable(rule):
            return self._from_function(Snapshot.of(rule), what, self._label_form, on_jumps)
        if isinstance(rule, Real):
            return lambda *states: np.full(len(states[0]), float(rule))
        raise InputError(f"The states are not listed, so give {what} as an expression in x, or as a function.")

    def _finite_values(self, evaluate: Values, what: str, *states: Array) -> Array:
        values = evaluate(*states)
        try:
            values = values.astype(float, copy=False)
        except (TypeError, ValueError):
            raise InputError(f"The value of {what} is not a number; write it like sum(x) or x[0] > 3.") from None
        return refuse_infinite(values, states[0], what, lambda state: show_label(self.label(state)))

    @property
    def _label_form(self) -> Form:
        return "tuple" if self.is_vector else "number"

    def _in_python(self, function: Callable[..., Any], what: str, form: Form | None = None) -> PythonRule:
        return PythonRule(function, what, form or self._label_form, self.is_vector)

    def _compiled(self, in_python: PythonRule, snapshot: Snapshot, form: Form, on_jumps: bool) -> Values:
        if not self.compiles:
            return in_python
        rule = CompiledRule(in_python, snapshot, form, self.row(self.example), on_jumps)
        self.compiled_rules.append(rule)
        return rule

    def _from_function(self, snapshot: Snapshot, what: str, form: Form, on_jumps: bool) -> Values:
        return self._compiled(self._in_python(snapshot.function, what, form), snapshot, form, on_jumps)

    def _from_expression(self, expression: Expression, what: str, names: str) -> Values:
        def in_floats(*states: Array) -> Array:
            operands = {name: part if self.is_vector else part[:, 0] for name, part in zip(names, states, strict=True)}
            return expression(operands, len(states[0]), exact=False)

        # The translation expects a valid expression. One evaluation finds any fault, and words it for the user.
        example = self.row(self.example)
        in_floats(*[example[None]] * len(names))

        positions = range(len(example))
        variables = {name: [f"{name}[{k}]" for k in positions] if self.is_vector else name for name in names}
        is_finite = all(np.isfinite(value).all() for value in expression.labels.values())
        translation = translate(expression, names, variables) if is_finite else None
        if translation is None:
            return partial(self._finite_values, in_floats, what)
        in_python = self._in_python(translation.for_python, what)
        return self._compiled(
            in_python, translation.for_numba, "array" if self.is_vector else "number", len(names) == 2
        )

    def _parsed(self, text: str, names: str) -> Expression:
        """Parse an expression. A quoted label in it stands for its state, as it does where states are listed."""
        expression = Expression(text)
        for test in expression.comparisons():
            subject, _, literal = test
            tests_the_state = test.is_equality and variable_of(subject) in list(names)
            if not tests_the_state or any(expression.mentions(literal)):
                continue
            label = parse_label(spelling(expression, literal))
            components = label if isinstance(label, tuple) else (label,)
            if is_quoted(literal):
                is_component = isinstance(subject, ast.Subscript) and not isinstance(subject.slice, ast.Slice)
                shape = VectorStates(0.0 if self.is_real else 0) if is_component else self
                row = shape.row(label)
                expression.labels[literal] = row[None, :] if shape.is_vector else row
            elif not self.is_real and float in map(type, components):
                notify(f"In {quoted(text)}, no state matches {show_label(label)}: the states hold whole numbers.")

        for node in list(expression.mentions(expression.syntax.tree)):
            if node.id in self.constants and node.id not in list(names):
                expression.labels[node] = np.array([to_float(self.constants[node.id])])
        return expression

    def _table(self, rule: Mapping[Label, object], what: str, on_jumps: bool) -> dict[tuple[Label, ...], object]:
        """Return a dict by state, or by pair of states, with each key rewritten as a tuple of labels."""
        table: dict[tuple[Label, ...], object] = {}
        for key, value in rule.items():
            if on_jumps and not (isinstance(key, tuple) and len(key) == 2):
                raise InputError(f"On jumps, {what} takes pairs of states as its keys, not {quoted(key)}.")
            labels = tuple(self.label(self.row(label)) for label in (key if on_jumps else [key]))
            if labels in table and table[labels] != value:
                raise InputError(f"There are two values of {what} at {' to '.join(map(show_label, labels))}; give one.")
            table[labels] = value
        return table

    def names_reward(self, rule: object) -> bool:
        """Return whether this is the name of one of the program's rewards."""
        return isinstance(rule, str) and rule in self.reward_names

    def action_impulses(self, reward: RewardLike | None) -> list[ActionImpulse]:
        """Return what the program's actions earn, under each of its rewards that this reward names."""
        if self.language is None:
            return []
        rate, transition = (reward.rate, reward.transition) if isinstance(reward, Reward) else (reward, None)
        if self.names_reward(transition) and self.language.reward(str(transition))[1] is None:
            raise InputError("That reward has no part on transitions; give it as `reward=`.")
        impulses = (self.language.reward(str(name))[1] for name in (rate, transition) if self.names_reward(name))
        return [impulse for impulse in impulses if impulse is not None]

    def listed(self, members: StateSet) -> list[Label] | None:
        """Return the labels in a set that is given as a list, or None if it is given by a rule."""
        if self.is_vector and isinstance(members, tuple) and not np.ndim(members[0] if members else ()):
            members = [members]  # A tuple of numbers is one state, and not a list of states.
        labels = listed_labels(members)
        if labels is None or any(map(self._is_in_language, labels)):
            return None
        return [self.label(self.row(label)) for label in labels]

    def _is_in_language(self, item: object) -> bool:
        """Return whether an item of a set is one of the program's names, or a truth value, and so not a state."""
        if self.language is None or not isinstance(item, str):
            return False
        return item.strip() in self.language.names or item.strip() in ("true", "false")

    def members(self, members: StateSet, what: str) -> Membership:
        """Read a set of states. `what` names it in messages."""
        says_all = isinstance(members, str) and members.strip() == "all" and not self._is_in_language(members)
        if says_all or members is every_state:
            return every_state

        labels = self.listed(members)
        if labels is not None:
            if not labels:
                raise InputError(f"There is no state in {what}; name at least one.")
            chosen = fingerprints(np.array([self.row(label) for label in labels]))
            return lambda states: np.isin(fingerprints(states), chosen)

        items = listed_labels(members)
        if items is not None and items != [members]:  # This is a list in which some items are the program's labels.
            parts = [self.members(item if self._is_in_language(item) else [item], what) for item in items]
            return lambda states: np.any([part(states) for part in parts], axis=0)

        return Condition(self.values(members, what, is_set=True))

    def condition(self, rule: StateSet) -> Membership:
        """Read a model's `regenerates`. A function may take the label of a state, or an array as the step does."""
        what = "`regenerates`"
        if not callable(rule):
            return self.members(rule, what)
        snapshot = Snapshot.of(rule)
        form: Form = "tuple" if self.is_vector else "array"
        likelier_form: Form = "array" if self.is_vector else "number"
        with suppress(InputError):  # If the function has a real fault, the other form will report it.
            self._in_python(snapshot.function, what, likelier_form).value_at(self.row(self.example))
            form = likelier_form
        return Condition(self._from_function(snapshot, what, form, on_jumps=False))
