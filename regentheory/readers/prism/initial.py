"""The initial states: those that meet a condition, found without trying every valuation."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

from regentheory.errors import option
from regentheory.readers.prism.operations import substituted
from regentheory.readers.prism.program import Program
from regentheory.readers.prism.tree import Fault, Node
from regentheory.readers.prism.values import value

MOST_WORK = 20_000_000  # terms evaluated
Box = Sequence[range]


def initial_boxes(program: Program, most: int) -> list[Box]:
    """Products of ranges that hold the initial states. The search stops once it has more than `most` of those."""
    work = 0

    def search(condition: Node, box: list[range]) -> Iterator[Box]:
        nonlocal work
        while known := _narrow(condition, box):
            condition = substituted(condition, known)
        if not all(box):
            return
        if not condition.variables:
            if value(condition, ()):
                yield box
            return
        position = min(condition.variables, key=lambda position: (len(box[position]), position))
        for number in box[position]:
            work += condition.size
            if work > MOST_WORK:
                raise Fault(
                    "the init block has too many cases to search. Write it with terms like x=0, or give some "
                    f"variables their initial values with {option('at')}.",
                    program.init.line,
                )
            yield from search(condition, [*box[:position], range(number, number + 1), *box[position + 1 :]])

    boxes = []
    count = 0
    for box in search(program.init, [range(item.low, item.high + 1) for item in program.variables]):
        boxes.append(box)
        if (count := count + math.prod(map(len, box))) > most:
            break
    if not boxes:
        given = f", with the values of {option('at')}" if program.scope.at else ""
        raise Fault(f"no state meets the init block{given}.", program.file.inits[0].line)
    return boxes


def states_in(boxes: Sequence[Box]) -> Iterator[tuple[int, ...]]:
    """Each state of each box."""
    return (state for box in boxes for state in product(*box))


def _narrow(condition: Node, box: list[range]) -> dict[int, int]:
    """Apply the terms like x=3 and x<5 to the box, and return the condition's variables that have one value left."""
    terms = [condition]
    for term in terms:
        if term.op == "&":
            terms += term.args
        elif term.op in ("=", "<", "<=", ">", ">=") and term.args[0].op == "variable" and term.args[1].is_literal:
            position = term.args[0].value
            bound = term.args[1].value
            if isinstance(bound, int):
                low = {"=": bound, ">=": bound, ">": bound + 1}.get(term.op, box[position].start)
                stop = {"=": bound + 1, "<=": bound + 1, "<": bound}.get(term.op, box[position].stop)
                box[position] = range(max(int(low), box[position].start), min(stop, box[position].stop))
    return {position: box[position][0] for position in condition.variables if len(box[position]) == 1}
