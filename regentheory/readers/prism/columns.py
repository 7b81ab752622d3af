"""Evaluate a checked expression in many states at once.

The states are the rows of an array, and the result is a *column*, with one value for each row. NumPy evaluates the
expression in doubles and marks the rows where its result is doubtful. Those rows are evaluated again by `values.py`.
"""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from regentheory.chains.numbers import Array, Number, given_number, objects
from regentheory.readers.prism.composition import Group
from regentheory.readers.prism.program import Program
from regentheory.readers.prism.syntax import RewardItem
from regentheory.readers.prism.tree import ROUNDINGS, Fault, Node
from regentheory.readers.prism.values import LARGEST_INT, is_finite, nearest_double, value

# A sum that is smaller than this share of its largest term has lost digits, and is evaluated again exactly.
CANCELLATION = 1e-3

# These operations take any number of arguments, and are applied to two at a time.
_PAIRWISE = {
    "+": np.add,
    "*": np.multiply,
    "min": np.minimum,
    "max": np.maximum,
    "&": np.logical_and,
    "|": np.logical_or,
}
_FUNCTIONS: dict[str, Callable[..., Array]] = {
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


class _InDoubles:
    """Evaluates expressions with NumPy, and marks in `doubtful` the rows whose results cannot be trusted."""

    def __init__(self, states: Array, careful: bool) -> None:
        self.states = states
        self.careful = careful
        self.doubtful = np.zeros(len(states), bool)
        self._known: dict[Node, Array] = {}

    def column(self, node: Node) -> Array:
        """Return a new array with a value for every row."""
        with np.errstate(all="ignore"):
            return np.array(np.broadcast_to(self._values(node), len(self.states)))

    def _values(self, node: Node) -> Array:
        dtype = bool if node.type == "bool" else float
        if node.is_literal:
            return np.array(node.double, dtype)
        if node.op == "variable":
            return self.states[:, node.value].astype(dtype)
        adds_most_variables = node.op == "+" and len(node.args) > max(3, self.states.shape[1] / 3)
        if adds_most_variables and all(arg.op == "variable" for arg in node.args):
            # The total of many queues is a common reward, and a matrix product gets it in one pass over the rows.
            counts = np.bincount([arg.value for arg in node.args], minlength=self.states.shape[1])
            return (self.states @ counts).astype(float)

        if node not in self._known:
            parts = [self._values(arg) for arg in node.args]
            if node.op == "?":
                result = np.select(np.broadcast_arrays(*parts[:-1:2]), parts[1::2], parts[-1])
            elif node.op in _PAIRWISE:
                result = reduce(_PAIRWISE[node.op], parts)
            else:
                result = _FUNCTIONS[node.op](*parts)
            self._mark_doubts(node, parts, result)
            self._known[node] = result
        return self._known[node]

    def _mark_doubts(self, node: Node, parts: list[Array], result: Array) -> None:
        # NumPy evaluates every branch, so what looks like an error here may be ruled out by a condition.
        if node.op == "mod":
            self.doubtful |= parts[1] <= 0
        elif node.op in ROUNDINGS:
            self.doubtful |= ~np.isfinite(result)
        elif node.op == "pow" and node.type == "int":
            self.doubtful |= (parts[1] < 0) | (np.abs(result) >= LARGEST_INT)
        elif node.op == "*" and node.type == "int":
            self.doubtful |= np.abs(result) >= LARGEST_INT
        elif self.careful and node.may_cancel:
            largest_term = reduce(np.maximum, map(np.abs, parts))
            self.doubtful |= np.abs(result) < CANCELLATION * largest_term


def column(program: Program, node: Node, states: Array, exact: bool = False, careful: bool = True) -> Array:
    """Return the value of an expression in each row of `states`.

    With `exact`, real values are fractions or formulas. Otherwise they are doubles, and `careful` says whether to
    restore the digits that a sum loses when its terms cancel.
    """
    if program.deadlock_position in node.variables:
        states = np.column_stack([states, deadlocks(program, states)])
    if node.open_constants or (exact and node.type == "double"):
        return _one_by_one(program, node, states, exact=True)

    evaluation = _InDoubles(states, careful)
    values = evaluation.column(node)
    doubtful = evaluation.doubtful
    if node.type != "bool":
        doubtful |= ~np.isfinite(values)
    if doubtful.any():
        values[doubtful] = _one_by_one(program, node, states[doubtful], exact=False)
    return values


def unchecked_column(node: Node, states: Array) -> Array:
    """Return the values as plain doubles give them, with an infinity or NaN where there is no value."""
    return _InDoubles(states, careful=False).column(node)


def distinct_valuations(node: Node, states: Array) -> tuple[list[dict[int, int]], Array]:
    """Return the distinct values of the variables that an expression reads, and which of them each row has."""
    positions = sorted(node.variables)
    if positions:
        distinct, which = np.unique(states[:, positions], axis=0, return_inverse=True)
    else:
        distinct = states[:1, :0]
        which = np.zeros(len(states), int)
    return [dict(zip(positions, row, strict=True)) for row in distinct.tolist()], which.ravel()


def _one_by_one(program: Program, node: Node, states: Array, exact: bool) -> Array:
    """Evaluate with every check, once for each distinct valuation."""
    valuations, which = distinct_valuations(node, states)
    results: list[Number] = []
    for state in valuations:
        place = f"where {program.show(state)}, " if state else ""
        try:
            result = value(node, state, exact) if exact or node.type != "double" else nearest_double(node, state)
        except Fault as fault:
            raise type(fault)(f"{place}{fault}", fault.line) from None
        if not is_finite(result):
            raise Fault(f"{place}the value is not finite. Look for a division by zero.", node.line)
        results.append(given_number(result, "A value") if exact else result)
    return objects(results)[which]


def earned(
    program: Program, items: Sequence[RewardItem], states: Array, exact: bool = False, careful: bool = True
) -> Array:
    """Return, for each state, the sum of the reward items whose guards hold there."""
    # Doubles hold integer rewards exactly, so slow objects are used only if some item needs them.
    exact = any(item.value.open_constants or (exact and item.value.type == "double") for item in items)
    total = np.zeros(len(states), object if exact else float)
    for item in items:
        always_applies = item.guard.is_literal and item.guard.value
        rows = slice(None) if always_applies else column(program, item.guard, states)
        if item.value.is_literal:
            total[rows] += item.value.value if exact else item.value.double
            continue
        values = column(program, item.value, states[rows], exact, careful)
        if exact and values.dtype != object:
            values = values.astype(np.int64).astype(object)
        total[rows] += values
    return total


def enabled_rows(program: Program, group: Group, states: Array) -> Array:
    """Return the numbers of the rows in which every part of a group has an enabled command."""
    rows = np.arange(len(states))
    for part in group.parts:
        candidates = states[rows]
        rows = rows[np.any([column(program, command.guard, candidates) for command in part], axis=0)]
    return rows


def deadlocks(program: Program, states: Array) -> Array:
    """Return a mask of the states that have no move. An update whose rate is 0 is not a move."""
    stuck = np.arange(len(states))
    for group in program.groups:
        moving = stuck[enabled_rows(program, group, states[stuck])]
        for part in group.parts:
            has_move = np.zeros(len(moving), bool)
            for command in part:
                enabled = column(program, command.guard, states[moving])
                for update in command.updates:
                    has_move[enabled] |= column(program, update.weight, states[moving[enabled]]) != 0
            moving = moving[has_move]
        stuck = np.setdiff1d(stuck, moving, assume_unique=True)

    mask = np.zeros(len(states), bool)
    mask[stuck] = True
    return mask
