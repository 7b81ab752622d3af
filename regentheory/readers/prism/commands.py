"""Evaluate commands in one state, slowly and with every check.

Generated code makes only quick checks. When one of them fails, this module finds out what is wrong and on which line.
"""

from collections.abc import Mapping, Sequence

from regentheory.chains.numbers import Number, is_expression, is_symbolic, to_float
from regentheory.chains.slopes import nudged_names, value_without_nudges, without_nudges
from regentheory.chains.validation import ROUNDING
from regentheory.readers.prism.composition import Group
from regentheory.readers.prism.program import Program
from regentheory.readers.prism.syntax import Command, Update
from regentheory.readers.prism.tree import Fault
from regentheory.readers.prism.values import is_finite, nearest_double, value

# PRISM accepts a command whose probabilities sum to within this distance of 1.
SUM_TOLERANCE = 1e-5

#: For each line whose probabilities had to be scaled, the sum that they had.
ScaledSums = dict[int, str]


class _FaultInState(Fault):
    """A fault whose message names the state already."""


def weights_of(
    program: Program, command: Command, state: Mapping[int, int], exact: bool, scaled_sums: ScaledSums
) -> tuple[Number, ...]:
    """Return the rate or probability of each of a command's updates.

    Probabilities whose sum is close to 1 are scaled, and their sum is entered in `scaled_sums`.
    """
    place = f" in state {program.show(state)}" if state else ""
    what = "rate" if program.kind == "ctmc" else "probability"
    nodes = [update.weight for update in command.updates]
    weights = [value(node, state, exact=True) if exact else nearest_double(node, state) for node in nodes]

    if program.scope.nudged:
        weights = [_unless_zero(program, weight) for weight in weights]

    for weight in weights:
        if not is_finite(weight):
            raise _FaultInState(f"a {what} is not finite{place}. Look for a division by zero.", command.line)
        if not is_symbolic(weight) and weight < 0:
            message = f"a {what} is negative ({to_float(weight):.6g}){place}. Correct it, or the guard."
            raise _FaultInState(message, command.line)
    if program.kind == "ctmc":
        return tuple(weights)

    total = sum(weights)
    if is_expression(total):
        total = total.cancel()
    if total == 1:
        return tuple(weights)

    if is_symbolic(total):
        scaled_sums.setdefault(command.line, str(total))
    elif abs(to_float(total) - 1) > SUM_TOLERANCE:
        raise _FaultInState(
            f"the probabilities sum to {to_float(total):.12g}{place}, not 1. If they are rates, declare a ctmc.",
            command.line,
        )
    elif abs(to_float(total) - 1) > ROUNDING:
        scaled_sums.setdefault(command.line, f"{to_float(total):.14g}")
    return tuple(weight / total for weight in weights)


def _unless_zero(program: Program, weight: Number) -> Number:
    """Return 0 for a weight that consists only of nudges, so that nudging leaves the chain's moves as they were.

    The constants whose nudges would bring in that move are recorded, because they have no derivative.
    """
    if not is_symbolic(weight) or value_without_nudges(weight) != 0:
        return weight
    program.scope.adding_moves |= {name for name in nudged_names(weight) if without_nudges(weight, [name]) != 0}
    return 0


def fault_in(program: Program, state: Sequence[int]) -> Fault:
    """Find out what is wrong with the moves from a state in which generated code has stopped."""
    try:
        for group in program.groups:
            for command, update in _possible_updates(program, group, state):
                _check_ranges(program, command, update, state)
    except _FaultInState as fault:
        return fault
    except Fault as fault:
        return Fault(f"in state {program.show(state)}, {fault}", fault.line)
    # The careful evaluation has unlimited integers and fractions, so the only cause that remains is an overflow.
    return Fault(f"in state {program.show(state)}, a number is too large for 64 bits. Scale the model down.")


def _possible_updates(program: Program, group: Group, state: Sequence[int]) -> list[tuple[Command, Update]]:
    """The updates that take part in some move of a group. There are none unless every part can move."""
    if not all(any(value(command.guard, state) for command in part) for part in group.parts):
        return []

    by_part = []
    for part in group.parts:
        possible = []
        for command in part:
            if value(command.guard, state):
                weights = weights_of(program, command, dict(enumerate(state)), bool(program.open_constants), {})
                possible += [(command, update) for update, w in zip(command.updates, weights, strict=True) if w != 0]
        by_part.append(possible)
    return [pair for possible in by_part for pair in possible] if all(by_part) else []


def _check_ranges(program: Program, command: Command, update: Update, state: Sequence[int]) -> None:
    for target, expression in update.assignments:
        name, _, low, high = program.variables[target.value]
        new_value = value(expression, state)
        if not low <= new_value <= high:
            raise _FaultInState(
                f"the update takes {name} to {new_value}, outside its range [{low}..{high}], in state "
                f"{program.show(state)}. Tighten the guard, or widen the range.",
                command.line,
            )
