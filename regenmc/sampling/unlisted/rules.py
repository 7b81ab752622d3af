"""Apply a function of one state, or of the two states of a jump, to arrays with one state in each row.

Such a *rule* is a reward, the condition of a set, or a model's `regenerates`.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from regenmc.sampling.unlisted.comparison import CompiledCodeDiffers, first_difference, notify_of_repetition
from regenmc.sampling.unlisted.compiling import Compiled, Form, compile_rule
from regenmc.sampling.unlisted.fingerprints import fingerprints
from regenmc.sampling.unlisted.snapshots import Snapshot
from regentheory.chains import Array, Label, show_label
from regentheory.errors import InputError

#: A rule that runs as Python remembers its values at up to this many states.
MOST_REMEMBERED = 200_000


def refuse_infinite(values: Array, states: Array, what: str, show: Callable[[Array], str]) -> Array:
    """Return a rule's values at these states, unless one of them is not finite."""
    is_finite = np.isfinite(values)
    if not is_finite.all():
        state = show(states[np.argmin(is_finite)])
        raise InputError(f"At state {state}, {what} is not finite. Give it a number at every state.")
    return values


class PythonRule:
    """Calls the function in Python, once for each distinct state. This defines what a rule means.

    `what` names the rule in messages, and `is_vector` says how they show a state.
    """

    def __init__(self, function: Callable[..., Any], what: str, form: Form, is_vector: bool) -> None:
        self.function = function
        self.what = what
        self.form = form
        self.is_vector = is_vector
        self.remembered: dict[int, float] = {}

    def __call__(self, *states: Array) -> Array:
        """Return the value at each row."""
        keys, rows, positions = np.unique(fingerprints(np.hstack(states)), return_index=True, return_inverse=True)
        values = []
        for key, row in zip(keys.tolist(), rows.tolist(), strict=True):
            value = self.remembered.get(key)
            if value is None:
                value = self.value_at(*(part[row] for part in states))
                if len(self.remembered) < MOST_REMEMBERED:
                    self.remembered[key] = value
            values.append(value)
        return refuse_infinite(np.array(values)[positions], states[0], self.what, self.show)

    def value_at(self, *states: Array) -> float:
        """Return the value at one state, or on one jump."""
        try:
            if self.form == "array":  # A comparison such as x == 0 then gives an array of one element.
                return float(np.asarray(self.function(*(state.copy() for state in states))).item())
            return float(self.function(*map(self._label, states)))
        except Exception as error:
            message = f"At state {self.show(*states)}, {self.what} raised {error!r}. It must give a number."
            raise InputError(message) from error

    def show(self, *states: Array) -> str:
        """Return a state, or a jump, as the user would write it."""
        return " to ".join(show_label(self._label(state)) for state in states)

    def _label(self, state: Array) -> Label:
        components = state.tolist()
        if state.dtype.kind == "f":  # A label spells a whole number as an integer, as `as_label` does more slowly.
            components = [int(value) if value.is_integer() else value for value in components]
        return tuple(components) if self.is_vector else components[0]


class CompiledRule:
    """Gives the values of a `PythonRule` in compiled code, and leaves to it any block in which that code fails."""

    def __init__(self, in_python: PythonRule, snapshot: Snapshot, form: Form, example: Array, on_jumps: bool) -> None:
        self.in_python = in_python
        self.on_jumps = on_jumps
        self.signature = (snapshot, example.dtype.name, len(example), form, on_jumps)
        self.is_trusted = True
        self.has_notified = False

    @property
    def compiled(self) -> Compiled | str:
        """The compiled rule, or the reason why there is none. It is looked up each time, to keep it out of pickles."""
        return compile_rule(*self.signature) if self.is_trusted else "it differs from Python"

    def __call__(self, *states: Array) -> Array:
        """Return the value at each row."""
        compiled = self.compiled
        if isinstance(compiled, str):
            return self.in_python(*states)
        values = np.empty(len(states[0]))
        with suppress(Exception):  # Python either finds these values, or names the state at which it cannot.
            compiled.loop(states[0].ravel(), states[-1].ravel(), values)
            return values
        values = self.in_python(*states)
        if not self.has_notified:
            self.has_notified = True
            notify_of_repetition(self.in_python.what)
        return values

    def compare(self, *states: Array) -> None:
        """Find the value at each row in both ways, and refuse any difference."""
        if isinstance(self.compiled, str):
            return
        in_python = np.array([self.in_python.value_at(*row) for row in zip(*states, strict=True)])
        when_compiled = self(*states)
        row = first_difference(in_python, when_compiled)
        if row is not None:
            place = self.in_python.show(*(part[row] for part in states))
            raise CompiledCodeDiffers(
                f"At state {place}, {self.in_python.what} is {in_python[row]} in Python but {when_compiled[row]} when "
                "Numba compiles it"
            )
