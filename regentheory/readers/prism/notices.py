"""Tell the user about the parts of a program that may not mean what was intended.

A listed program is checked in all its states. One that is too large to list is checked in the states that the search
had reached when it gave up.
"""

from collections.abc import Iterator

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.errors import counted, listing, notify
from regentheory.readers.prism.columns import column, distinct_valuations, enabled_rows, unchecked_column
from regentheory.readers.prism.commands import ScaledSums
from regentheory.readers.prism.program import Program
from regentheory.readers.prism.tree import ROUNDINGS, Fault, Node
from regentheory.readers.prism.values import rounding_effect, value

# The most states that are searched for overlapping guards.
MOST_SEARCHED_FOR_OVERLAPS = 5_000
# The most states in which one expression is evaluated again exactly.
MOST_EVALUATED_EXACTLY = 20_000
# Two doubles are taken to be nearly tied if they differ by less than this, relative to their size.
NEAR_TIE = 1e-9


def note_deadlocks(program: Program, deadlocked: Array, is_listed: bool) -> None:
    """Report the states that have no move."""
    if len(deadlocked):
        count = ("" if is_listed else "at least ") + counted(len(deadlocked), "state")
        notify(
            f"{program.source}: no command can move in {count}, such as {program.show(deadlocked[0])}. As in PRISM, "
            "each such state is absorbing, and has the label deadlock."
        )


def note_scaled_sums(program: Program, scaled_sums: ScaledSums) -> None:
    """Report the commands whose probabilities did not quite sum to 1."""
    for line, total in scaled_sums.items():
        notify(f"{program.source}, line {line}: the probabilities sum to {total}, so they were scaled to sum to 1.")


def note_overlaps(program: Program, states: Array) -> None:
    """Report the first guards that overlap within one module of a DTMC. PRISM warns of this too, as a likely slip."""
    if program.kind != "dtmc" or len(states) == 0:
        return
    states = states[:MOST_SEARCHED_FOR_OVERLAPS]
    for group in program.groups:
        candidates = states[enabled_rows(program, group, states)]
        for part in group.parts:
            enabled = np.array([column(program, command.guard, candidates) for command in part])
            overlaps = enabled.sum(axis=0) > 1
            if overlaps.any():
                row = np.argmax(overlaps)
                lines = listing(command.line for command, holds in zip(part, enabled[:, row], strict=True) if holds)
                notify(
                    f"{program.source}: the guards on lines {lines} overlap, as in state "
                    f"{program.show(candidates[row])}. As in PRISM, each enabled command is equally likely."
                )
                return


def note_rounded_constants(program: Program) -> None:
    """Report the constant expressions whose values depend on rounding errors."""
    for line, effect in program.scope.rounding_effects.items():
        _note_effect(program, line, effect)


def note_rounding(program: Program, states: Array) -> None:
    """Report where doubles and fractions would give different moves, labels or rewards in these states."""
    seen: set[Node] = set()
    for expression, guard in _expressions(program):
        for node in expression.walk():
            if node.decides_on_reals and node not in seen and not _rounds_a_ratio(node):
                seen.add(node)
                _note_decision(program, node, _where(guard, states))

    for command in program.commands:
        for update in command.updates:
            if _may_be_zero_in_one_arithmetic(update.weight):
                _note_zero_weight(program, update.weight, command.line, _where(command.guard, states))


def _expressions(program: Program) -> Iterator[tuple[Node, Node | None]]:
    """Yield each expression that is evaluated in states, with the guard under which it is evaluated, if any."""
    yield program.init, None
    for condition in program.labels.values():
        yield condition, None
    for command in program.commands:
        yield command.guard, None
        for update in command.updates:
            yield update.weight, command.guard
            for _, new_value in update.assignments:
                yield new_value, command.guard
    for items in program.rewards.values():
        for item in items:
            yield item.guard, None
            yield item.value, item.guard


def _where(guard: Node | None, states: Array) -> Array:
    return states if guard is None else states[unchecked_column(guard, states)]


def _rounds_a_ratio(node: Node) -> bool:
    """Whether a node is like floor(n/2). Doubles always round the ratio of two ints to the right integer."""
    argument = node.args[0]
    return node.op in ROUNDINGS and argument.op == "/" and all(part.type == "int" for part in argument.args)


def _note_decision(program: Program, node: Node, states: Array) -> None:
    """Check a comparison or a rounding exactly, in the states where it is nearly tied."""
    number = unchecked_column(node.args[0], states)
    with np.errstate(all="ignore"):
        # The result of a rounding changes at an integer or, for `round`, half-way between two.
        threshold = np.rint(2 * number) / 2 if node.op in ROUNDINGS else unchecked_column(node.args[1], states)
        nearly_tied = np.abs(number - threshold) <= NEAR_TIE * (1 + np.abs(threshold))

    for state in _sample_of_valuations(node, states[nearly_tied]):
        effect = rounding_effect(node, state)
        if effect:
            _note_effect(program, node.line, f"where {program.show(state)}, {effect}")
            return


def _note_effect(program: Program, line: int, effect: str) -> None:
    notify(
        f"{program.source}, line {line}: {effect}. The model follows the doubles, as PRISM does. "
        "For the exact result, write the expression with ints."
    )


def _may_be_zero_in_one_arithmetic(weight: Node) -> bool:
    if weight.open_constants:
        return False
    return any(
        node.may_cancel or (node.is_literal and (node.value == 0) != (node.prism_double == 0)) for node in weight.walk()
    )


def _note_zero_weight(program: Program, weight: Node, line: int, states: Array) -> None:
    """Report a weight such as 1 − 0.7 − 0.3, which is 0 in only one of the two arithmetics."""
    as_in_prism = weight.as_in_prism
    nearly_zero = np.abs(unchecked_column(as_in_prism, states)) <= NEAR_TIE
    for state in _sample_of_valuations(weight, states[nearly_zero]):
        try:
            in_doubles = value(as_in_prism, state)
            exact = value(weight, state, exact=True)
        except Fault:
            continue
        if (in_doubles == 0) != (exact == 0):
            place = f"where {program.show(state)}, " if state else ""
            notify(
                f"{program.source}, line {line}: {place}a rate or probability is {float(exact):.3g} in exact "
                f"arithmetic, but {in_doubles:.3g} in PRISM's doubles. The model uses the exact value, so its moves "
                "differ from PRISM's."
            )
            return


def _sample_of_valuations(node: Node, states: Array) -> list[dict[int, int]]:
    spacing = 1 + (len(states) - 1) // MOST_EVALUATED_EXACTLY
    return distinct_valuations(node, states[::spacing])[0] if len(states) else []
