"""The values of a checked expression in many states at once."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from regentheory.chains.numbers import Array, Number, given_number, objects
from regentheory.readers.prism.program import Program
from regentheory.readers.prism.syntax import RewardItem
from regentheory.readers.prism.tree import Fault, Node
from regentheory.readers.prism.values import LARGEST_INT, is_finite, rounded, value

CANCELLATION = 1e-3  # a sum this much smaller than its terms is done again exactly

_FOLDED = {"+": np.add, "*": np.multiply, "min": np.minimum, "max": np.maximum, "&": np.logical_and, "|": np.logical_or}
_CALLED: dict[str, Callable[..., Array]] = {
    "neg": np.negative,
    "/": np.divide,
    "pow": np.power,
    "mod": np.mod,
    "log": lambda number, base: np.log(number) / np.log(base),
    "floor": np.floor,
    "ceil": np.ceil,
    "round": lambda number: np.floor(number + 0.5),
    "!": np.logical_not,
    "=": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


def column(program: Program, node: Node, states: Array, exact: bool = False, careful: bool = True) -> Array:
    """One value for each row of `states`. Unless it is `careful`, a sum that cancels is left as doubles give it."""
    if node.open or (exact and node.type == "double"):
        return _one_by_one(program, node, states, exact=True)
    doubtful = np.zeros(len(states), bool)
    known = dict[Node, Array]()

    def of(node: Node) -> Array:
        nonlocal doubtful
        if node.is_literal:
            return np.array(node.double, bool if node.type == "bool" else float)
        if node.op == "variable":
            return states[:, node.value].astype(bool if node.type == "bool" else float)
        if node.op == "+" and len(node.args) > 3 and all(arg.op == "variable" for arg in node.args):
            counts = np.bincount([arg.value for arg in node.args], minlength=states.shape[1])
            return (states @ counts).astype(float)  # one pass over the rows, for a total of many queues
        if node not in known:
            parts = [of(arg) for arg in node.args]
            if node.op == "?":
                result = np.select(np.broadcast_arrays(*parts[:-1:2]), parts[1::2], parts[-1])
            else:
                result = reduce(_FOLDED[node.op], parts) if node.op in _FOLDED else _CALLED[node.op](*parts)
            # Every branch has been evaluated, so a fault may be one that a condition rules out.
            if node.op == "mod":
                doubtful |= parts[1] <= 0
            elif node.op == "pow" and node.type == "int":
                doubtful |= (parts[1] < 0) | (np.abs(result) > LARGEST_INT)
            elif node.op in ("floor", "ceil", "round"):
                doubtful |= ~np.isfinite(result)
            elif careful and node.subtracts:
                doubtful |= np.abs(result) < CANCELLATION * reduce(np.maximum, map(np.abs, parts))
            known[node] = result
        return known[node]

    with np.errstate(all="ignore"):
        values = np.array(np.broadcast_to(of(node), len(states)))
    known.clear()
    if node.type != "bool":
        doubtful |= ~np.isfinite(values)
    if doubtful.any():
        values[doubtful] = _one_by_one(program, node, states[doubtful], exact=False)
    return values


def _one_by_one(program: Program, node: Node, states: Array, exact: bool) -> Array:
    """Evaluate once for each distinct valuation of the variables that matter."""
    positions = sorted(node.variables)
    if positions:
        distinct, which = np.unique(states[:, positions], axis=0, return_inverse=True)
    else:
        distinct = states[:1, :0]
        which = np.zeros(len(states), int)
    results: list[Number] = []
    for row in distinct.tolist():
        state = dict(zip(positions, row, strict=True))
        place = f"where {program.show(state)}, " if state else ""
        try:
            result = value(node, state, exact) if exact or node.type != "double" else rounded(node, state)
        except Fault as fault:
            raise type(fault)(f"{place}{fault}", fault.line) from None
        if not is_finite(result):
            raise Fault(f"{place}the value is not finite. Look for a division by zero.", node.line)
        results.append(given_number(result, "A value") if exact else result)
    return objects(results)[which.ravel()]


def earned(
    program: Program, items: Sequence[RewardItem], states: Array, exact: bool = False, careful: bool = True
) -> Array:
    """In each state, the sum of those items whose guards hold."""
    exact = any(item.value.open or (exact and item.value.type == "double") for item in items)
    total = np.zeros(len(states), object if exact else float)
    for item in items:
        rows = slice(None) if item.guard.is_literal and item.guard.value else column(program, item.guard, states)
        if item.value.is_literal:
            total[rows] += item.value.value if exact else item.value.double
            continue
        values = column(program, item.value, states[rows], exact, careful)
        total[rows] += values.astype(np.int64).astype(object) if exact and values.dtype != object else values
    return total
