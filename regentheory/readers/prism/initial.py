"""Find the initial states, which are those that meet a condition, without trying every valuation.

The search works on *boxes*. A box has a range of values for each variable, and stands for the product of those ranges.
Simple terms such as x<5 narrow a box at once. For anything else, the search tries each value of one variable in turn.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product

from regentheory.errors import option
from regentheory.readers.prism.operations import substituted
from regentheory.readers.prism.program import Program
from regentheory.readers.prism.tree import Fault, Node
from regentheory.readers.prism.values import value

# The search gives up after it has evaluated this many terms.
MOST_WORK = 20_000_000

Box = Sequence[range]


def initial_boxes(program: Program, most: int) -> list[Box]:
    """Return disjoint boxes that make up the initial states. The search stops once they hold more than `most`."""
    work = 0

    def search(condition: Node, box: list[range]) -> Iterator[Box]:
        nonlocal work
        condition = _narrow(condition, box)
        if size_of(box) == 0:
            return
        if not condition.variables:
            if value(condition, ()):
                yield box
            return

        # Branch on the variable that has the fewest values left.
        position = min(condition.variables, key=lambda position: (len(box[position]), position))
        for number in box[position]:
            work += condition.size
            if work > MOST_WORK:
                raise Fault(
                    "the init block has too many cases to search. Write it with terms like x=0, or give some "
                    f"variables their initial values with {option('at')}.",
                    program.init.line,
                )
            smaller = list(box)
            smaller[position] = range(number, number + 1)
            yield from search(condition, smaller)

    everything = [range(variable.low, variable.high + 1) for variable in program.variables]
    boxes = []
    count = 0
    for box in search(program.init, everything):
        boxes.append(box)
        count += size_of(box)
        if count > most:
            break
    if not boxes:
        given = f", with the values of {option('at')}" if program.scope.at else ""
        raise Fault(
            f"no state meets the init block{given}. Check its condition against the ranges of the variables.",
            program.file.inits[0].line,
        )
    return boxes


def size_of(box: Box) -> int:
    """The number of states in a box."""
    return math.prod(map(len, box))


def states_in(boxes: Sequence[Box]) -> Iterator[tuple[int, ...]]:
    """Yield every state of every box."""
    for box in boxes:
        yield from product(*box)


def _narrow(condition: Node, box: list[range]) -> Node:
    """Shrink the box in place, and return the condition without the variables that have only one value left."""
    while True:
        _apply_bounds(condition, box)
        known = {position: box[position][0] for position in condition.variables if len(box[position]) == 1}
        if not known:
            return condition
        condition = substituted(condition, known)


def _apply_bounds(condition: Node, box: list[range]) -> None:
    """Shrink the box by each term of a conjunction that compares a variable with an integer."""
    if condition.op == "&":
        for term in condition.args:
            _apply_bounds(term, box)
        return
    if condition.op not in ("=", "<", "<=", ">", ">="):
        return
    variable, other = condition.args
    if variable.op != "variable" or not other.is_literal or other.type == "double":
        return

    bound = int(other.value)
    old = box[variable.value]
    start = {"=": bound, ">=": bound, ">": bound + 1}.get(condition.op, old.start)
    stop = {"=": bound + 1, "<=": bound + 1, "<": bound}.get(condition.op, old.stop)
    box[variable.value] = range(max(start, old.start), min(stop, old.stop))
