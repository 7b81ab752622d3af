"""Take the steps of a `StepModel`: by its function in Python, by that function compiled, or by its program's loop."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from regenmc.sampling.unlisted.comparison import (
    CompiledCodeDiffers,
    beyond_compiled_code,
    first_difference,
    notify_of_repetition,
)
from regenmc.sampling.unlisted.compiling import Compiled, compile_step
from regenmc.sampling.unlisted.snapshots import Snapshot
from regentheory.chains import Array, Language, StepModel, as_label, show_label
from regentheory.errors import InputError, counted, quoted
from regentheory.numerics.compiler.local_values import restore_generator, saved_generator

#: This seeds generators whose state is replaced at once. Making a new sequence each time would be slow.
_ANY_SEED = np.random.SeedSequence(0)


class Stepper(Protocol):
    """A way to take a model's steps in several lanes."""

    def advance(self, paths: Array, clocks: Array, generators: Array) -> Array | None:
        """Fill `paths[lane, 1:]` from the state `paths[lane, 0]`, and return the steps' actions if the model has any.

        `generators[lane]` is the state of the lane's random generator, which is updated. `clocks[lane, k]` receives
        the rate of step k for a CTMC, or its time for a semi-Markov process. A DTMC leaves `clocks` as it is.
        """


def _each_generator(generators: Array, take_steps: Callable[[int, np.random.Generator], None]) -> None:
    """Call `take_steps(lane, rng)` for each lane, with a NumPy generator that is in the state of that lane's."""
    rng = np.random.Generator(np.random.PCG64(_ANY_SEED))
    for lane, words in enumerate(generators):
        restore_generator(rng, words)
        take_steps(lane, rng)
        words[:] = saved_generator(rng)


class ProgramStepper:
    """Takes the steps of a model that was read from a program, which has a loop of its own and names its own faults."""

    def __init__(self, language: Language, is_timed: bool) -> None:
        self.language = language
        self.is_timed = is_timed

    def advance(self, paths: Array, clocks: Array, generators: Array) -> Array:
        """See `Stepper`."""
        actions = np.zeros(clocks.shape, np.int32)
        rates = clocks if self.is_timed else np.empty(clocks.shape)

        def take_steps(lane: int, rng: np.random.Generator) -> None:
            self.language.advance(paths[lane], rates[lane, :-1], actions[lane], rng)

        _each_generator(generators, take_steps)
        return actions


class _FractionStored(ValueError):
    """A step function stored a fraction in a state of integers."""


class _IntegerState(np.ndarray):
    """A state of integers. It refuses a fraction, which an ordinary array would cut without a word."""

    def __setitem__(self, index: Any, value: Any) -> None:
        is_integer = isinstance(value, int | np.integer)
        if not is_integer and self.dtype.kind == "i" and np.any(np.asarray(value, float) % 1):
            raise _FractionStored(value)
        super().__setitem__(index, value)


class PythonStepper:
    """Calls a snapshot of the step function in Python, and checks every result. This defines what a step means."""

    def __init__(self, model: StepModel) -> None:
        self.snapshot = Snapshot.of(model.step)
        self.kind = model.kind
        self.is_real = model.is_real
        self.is_vector = isinstance(model.start, tuple)
        self.parameters = np.array(model.parameters, float)

    def advance(self, paths: Array, clocks: Array, generators: Array) -> None:
        """See `Stepper`."""
        _each_generator(generators, lambda lane, rng: self._fill(paths[lane], clocks[lane], rng))
        self._refuse_infinite_states(paths)
        if self.kind != "dtmc":
            self._refuse_bad_clocks(paths, clocks[:, :-1])

    def _call(self, x: Array, rng: np.random.Generator) -> Any:
        step = self.snapshot.function
        return step(x, rng, self.parameters) if len(self.parameters) else step(x, rng)

    def _fill(self, path: Array, clock: Array, rng: np.random.Generator) -> None:
        states = path if self.is_real else path.view(_IntegerState)
        for k in range(len(path) - 1):
            try:
                result = self._call(states[k].copy(), rng)
            except _FractionStored as error:
                raise self._fault(path[k], f"stored {quoted(error.args[0])} among integers") from None
            except Exception as error:
                raise self._fault(path[k], f"raised {error!r}") from error

            try:
                if self.kind == "dtmc":
                    next_state = result
                else:
                    next_state, clock[k] = result
                path[k + 1] = next_state
                is_stored_exactly = np.size(next_state) == path.shape[1] and (path[k + 1] == next_state).all()
            except (TypeError, ValueError, OverflowError):
                is_stored_exactly = False
            if not is_stored_exactly:
                raise self._fault(path[k], f"returned {quoted(result)}")

    def _refuse_infinite_states(self, paths: Array) -> None:
        is_finite = np.isfinite(paths)
        if not is_finite.all():
            lane, step, _ = np.argwhere(~is_finite)[0]
            before = show_label(tuple(paths[lane, step - 1].tolist()))
            after = show_label(tuple(paths[lane, step].tolist()))
            raise InputError(f"The step function went from state {before} to {after}. Check that the model is stable.")

    def _refuse_bad_clocks(self, paths: Array, clocks: Array) -> None:
        is_rate = self.kind == "ctmc"
        is_valid = (clocks > 0 if is_rate else clocks >= 0) & np.isfinite(clocks)
        if not is_valid.all():
            lane, step = np.argwhere(~is_valid)[0]
            raise InputError(
                f"The step function gave the {'rate' if is_rate else 'time'} {clocks[lane, step]} at state "
                f"{self.show(paths[lane, step])}; it must be positive and finite."
            )

    def refuse_hidden_fractions(self, states: Array) -> None:
        """Refuse a step that has a helper, compiled by the user, which stores fractions in a state of integers.

        Such a helper cuts a fraction unseen. The fraction does show if the step is given the same state in floats.
        """
        if self.is_real or not self.snapshot.calls_compiled_code:
            return
        rng = np.random.default_rng(0)
        for state in states:
            try:
                result = self._call(state.astype(float), rng)
                next_state = np.asarray(result if self.kind == "dtmc" else result[0], float)
            except Exception:  # The step needs integers, for example to use them as indices.
                return
            if np.any(next_state % 1):
                raise self._fault(state, f"stored {quoted(as_label(next_state))} among integers")

    def show(self, state: Array) -> str:
        """Return a state as the user would write it."""
        return show_label(as_label(state if self.is_vector else state[0]))

    def _fault(self, state: Array, what_it_did: str) -> InputError:
        clock = {"dtmc": "", "ctmc": " and the total rate", "semi-markov": " and the time spent"}[self.kind]
        if self.is_real:
            numbers = "finite number"
            remedy = "The state holds floats, as `start=` does."
        else:
            numbers = "integer"
            remedy = "For a real state write `start=` with floats, as in 0.0; to round, use int()."
        return InputError(
            f"The step function {what_it_did} at state {self.show(state)}. "
            f"For a {self.kind} it must return the next state ({counted(len(state), numbers)}){clock}. {remedy}"
        )


class CompiledStepper:
    """Takes the steps of a `PythonStepper` in compiled code, and leaves to it any block in which that code fails."""

    def __init__(self, in_python: PythonStepper, example: Array) -> None:
        self.in_python = in_python
        self.signature = (example.dtype.name, len(example), in_python.kind, len(in_python.parameters))
        self.has_notified = False

    @property
    def compiled(self) -> Compiled | str:
        """The compiled step, or the reason why there is none. It is looked up each time, to keep it out of pickles."""
        return compile_step(self.in_python.snapshot, *self.signature)

    def advance(self, paths: Array, clocks: Array, generators: Array) -> None:
        """See `Stepper`."""
        generators_before = generators.copy()
        if self._advance_compiled(paths, clocks, generators):
            return
        # Python either takes these steps correctly, or names the state at which they fail.
        generators[:] = generators_before
        self.in_python.advance(paths, clocks, generators)
        if not self.has_notified:
            self.has_notified = True
            notify_of_repetition("the step function")

    def _advance_compiled(self, paths: Array, clocks: Array, generators: Array) -> bool:
        """Return whether the compiled code took every step without an error."""
        compiled = self.compiled
        assert isinstance(compiled, Compiled)
        try:
            compiled.loop(paths, clocks, generators, self.in_python.parameters)
        except Exception:
            return False
        return True

    def try_out(self, states: Array, generators: Array) -> None:
        """Compare on a trial path. An error there counts as a difference, since most blocks would then be repeated."""
        if not self._advance_compiled(*_room_for_one_step(states), generators.copy()):
            raise CompiledCodeDiffers(beyond_compiled_code("the step function"))
        self.compare(states, generators)

    def compare(self, states: Array, generators: Array) -> None:
        """Take one step from each state in both ways, with the same random numbers, and refuse any difference."""
        python_states, python_clocks = _one_step(self.in_python, states, generators)
        compiled_states, compiled_clocks = _one_step(self, states, generators)
        show = self.in_python.show

        row = first_difference(python_states, compiled_states)
        if row is not None:
            raise CompiledCodeDiffers(
                f"From state {show(states[row])}, the step function goes to {show(python_states[row])} in Python but "
                f"to {show(compiled_states[row])} when Numba compiles it"
            )
        row = first_difference(python_clocks, compiled_clocks)
        if row is not None:
            clock = "rate" if self.in_python.kind == "ctmc" else "time"
            raise CompiledCodeDiffers(
                f"At state {show(states[row])}, the step function gives the {clock} {python_clocks[row]} in Python "
                f"but {compiled_clocks[row]} when Numba compiles it"
            )


def _room_for_one_step(states: Array) -> tuple[Array, Array]:
    return np.repeat(states[:, None], 2, axis=1), np.ones((len(states), 2))


def _one_step(stepper: Stepper, states: Array, generators: Array) -> tuple[Array, Array]:
    """Return the state that follows each of these states, and the clock of that step."""
    paths, clocks = _room_for_one_step(states)
    stepper.advance(paths, clocks, generators.copy())
    return paths[:, 1], clocks[:, 0]
