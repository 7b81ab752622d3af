"""What a command does in one state, with every check. Generated code is quick, and comes here when in doubt."""

from collections.abc import Mapping, Sequence

from regentheory.chains.numbers import Number, is_expression, is_symbolic, to_float
from regentheory.chains.validation import ROUNDING
from regentheory.readers.prism.program import Program
from regentheory.readers.prism.syntax import Command
from regentheory.readers.prism.tree import Fault
from regentheory.readers.prism.values import is_finite, rounded, value

SUM_TOLERANCE = 1e-5  # how far PRISM lets a command's probabilities be from summing to 1


def weights_of(
    program: Program, command: Command, state: Mapping[int, int], exact: bool, doubts: dict[int, str]
) -> tuple[Number, ...]:
    """A command's rates or probabilities. Those that sum nearly to 1 are scaled, and entered by line in `doubts`."""
    place = f" in state {program.show(state)}" if state else ""
    what = "rate" if program.kind == "ctmc" else "probability"
    weights = [value(item.weight, state, True) if exact else rounded(item.weight, state) for item in command.updates]
    for weight in weights:
        if not is_finite(weight):
            raise Fault(f"a {what} is not finite{place}. Look for a division by zero.", command.line)
        if not is_symbolic(weight) and weight < 0:
            raise Fault(f"a {what} is negative ({to_float(weight):.6g}){place}. Mend it, or the guard.", command.line)
    if program.kind == "ctmc":
        return tuple(weights)
    total = sum(weights)
    total = total.cancel() if is_expression(total) else total
    if total == 1:
        return tuple(weights)
    if is_symbolic(total):
        doubts.setdefault(command.line, str(total))
    elif (error := abs(to_float(total) - 1)) > SUM_TOLERANCE:
        raise Fault(
            f"the probabilities sum to {to_float(total):.12g}{place}, not 1. If they are rates, declare a ctmc.",
            command.line,
        )
    elif error > ROUNDING:
        doubts.setdefault(command.line, f"{to_float(total):.14g}")
    return tuple(weight / total for weight in weights)


def fault_in(program: Program, state: Sequence[int]) -> Fault:
    """What is wrong with the moves out of a state in which generated code stopped."""
    try:
        _check_moves(program, state)
    except Fault as fault:
        if " in state (" in str(fault):
            return fault
        return Fault(f"in state {program.show(state)}, {fault}", fault.line)
    return Fault(f"in state {program.show(state)}, a number is too large for a double. Scale the model down.")


def _check_moves(program: Program, state: Sequence[int]) -> None:
    for group in program.groups:
        if not all(any(value(command.guard, state) for command in part) for part in group.parts):
            continue
        outcomes = [
            [
                (command, update)
                for command in part
                if value(command.guard, state)
                for update, weight in zip(
                    command.updates,
                    weights_of(program, command, dict(enumerate(state)), bool(program.open), {}),
                    strict=True,
                )
                if weight != 0
            ]
            for part in group.parts
        ]
        for command, update in (outcome for part in outcomes for outcome in part if all(outcomes)):
            for target, expression in update.assignments:
                name, _, low, high = program.variables[target.value]
                if not low <= (new := value(expression, state)) <= high:
                    raise Fault(
                        f"the update takes {name} to {new}, outside its range [{low}..{high}], in state "
                        f"{program.show(state)}. Tighten the guard, or widen the range.",
                        command.line,
                    )
