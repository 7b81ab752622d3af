"""Interpret the tree of a user's expression. Only the kinds of node that `Evaluation.value` lists are allowed.

Every value is an array with one row for each state, and a vector has one column for each component. In exact mode the
entries are ints, fractions or SymPy expressions, and otherwise they are floats. True and false are 1 and 0.
"""

import ast
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial, reduce

import numpy as np

from regentheory.chains.growth import MOST_BITS, Refusal, bit_count, check_expansion, exact_function, exact_power
from regentheory.chains.numbers import Array, exactly, is_expression, parameter_names, parse_number
from regentheory.chains.syntax import Syntax
from regentheory.errors import counted, quoted

_ARITHMETIC: dict[type, Callable[[Array, Array], Array]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
}
COMPARISONS: dict[type, Callable[[Array, Array], Array]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
# These functions combine any number of arguments, or the components of a vector, two at a time.
_REDUCTIONS: dict[str, Callable[[Array, Array], Array]] = {
    "sum": operator.add,
    "min": np.minimum,
    "max": np.maximum,
    "all": lambda a, b: _is_true(a) & _is_true(b),
    "any": lambda a, b: _is_true(a) | _is_true(b),
}
# These functions take one argument.
_FUNCTIONS = ("abs", "floor", "ceil", "sqrt", "exp", "log")
_ALLOWED = f"+ - * / // % **, comparisons, and, or, not, in, if-else, x[k], {', '.join([*_FUNCTIONS, *_REDUCTIONS])}"


def as_operand(values: Array, exact: bool) -> Array:
    """Convert an array of numbers or truth values to the entries that this mode works with."""
    if values.dtype == object:
        return values
    if not exact:
        return values.astype(float)
    if values.dtype.kind == "f":
        return exactly(values.ravel()).reshape(values.shape)
    return values.astype(np.int64).astype(object)


def listed_members(node: ast.expr) -> list[ast.expr] | None:
    """Return the items of a tuple, list or set, or None for any other node."""
    return node.elts if isinstance(node, ast.Tuple | ast.List | ast.Set) else None


@dataclass(frozen=True)
class Evaluation:
    """The context in which nodes are evaluated. `Expression` explains `labels` and `decides_in_doubles`."""

    syntax: Syntax
    labels: Mapping[ast.AST, Array]
    variables: Mapping[str, Array]
    rows: int
    exact: bool
    decides_in_doubles: bool

    def value(self, node: ast.AST) -> Array:
        """Return a node's value in every row."""
        if node in self.labels:
            return np.repeat(as_operand(self.labels[node], self.exact), self.rows, axis=0)
        if self.exact and self.decides_in_doubles and _is_decision(node):
            return self._decided_in_doubles(node)

        match node:
            case ast.Constant(value=str() as text):
                return np.full(self.rows, text, dtype=object)
            case ast.Constant(value=int() | float()):
                return self._number(node)
            case ast.Name():
                return self.variables[node.id]
            case ast.Tuple(elts=parts) | ast.List(elts=parts) if parts:
                return np.stack([self._scalar(part) for part in parts], axis=1)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                sign = -1 if isinstance(node.op, ast.USub) else 1
                return self._numeric(node.operand) * sign
            case ast.UnaryOp(op=ast.Not()):
                return self._from_mask(~_is_true(self._scalar(node.operand)))
            case ast.BinOp():
                return self._arithmetic(node)
            case ast.BoolOp():
                return self._logic(node)
            case ast.Compare():
                return self._comparison(node)
            case ast.IfExp():
                return self._conditional(node)
            case ast.Subscript():
                return self._component(node)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if arguments:
                return self._call(name, arguments)
        raise Refusal(f"{quoted(ast.unparse(node))} is not allowed. Use numbers, names, {_ALLOWED}")

    def _decided_in_doubles(self, node: ast.AST) -> Array:
        names = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        doubles = {name: values.astype(float) for name, values in self.variables.items() if name in names}
        result = replace(self, variables=doubles, exact=False).value(node)
        if not np.isfinite(result).all():
            raise ZeroDivisionError
        return as_operand(result, exact=True)

    def _only_where(self, mask: Array) -> "Evaluation":
        """The same context for some of the rows, so that a part is not evaluated where a condition rules it out."""
        variables = {name: values[mask] for name, values in self.variables.items()}
        return replace(self, variables=variables, rows=int(mask.sum()))

    def _from_mask(self, mask: Array) -> Array:
        return as_operand(np.asarray(mask, dtype=bool), self.exact)

    def _scalar(self, node: ast.AST) -> Array:
        """A node's values, which may not be vectors."""
        value = self.value(node)
        if value.ndim != 1:
            raise Refusal(f"{quoted(ast.unparse(node))} is a vector. Use sum(x) or a component such as x[0]")
        return value

    def _numeric(self, node: ast.AST) -> Array:
        """A node's values, which may not be text."""
        value = self.value(node)
        if value.dtype == object and any(isinstance(item, str | tuple) for item in value.flat):
            raise Refusal("it does arithmetic on text. Compare labels instead, as in x == 'up'")
        return value if self.exact else value.astype(float, copy=False)

    def _number(self, node: ast.Constant) -> Array:
        # The numeral is read again from its text, because Python's parser has rounded 0.1 to a float.
        text = self.syntax.written(node).replace("_", "")
        number = int(node.value) if isinstance(node.value, bool) else parse_number(text)
        if number is None:
            raise Refusal(f"{quoted(text)} is not a decimal number, or is out of range")
        if not self.exact:
            return np.full(self.rows, float(number))
        return np.full(self.rows, int(number) if number.denominator == 1 else number, dtype=object)

    def _arithmetic(self, node: ast.BinOp) -> Array:
        left, right = _aligned(self._numeric(node.left), self._numeric(node.right))
        if isinstance(node.op, ast.Pow):
            return np.frompyfunc(exact_power, 2, 1)(left, right) if self.exact else left**right
        if type(node.op) not in _ARITHMETIC:
            raise Refusal("it uses a bitwise operator. Write ** for a power, and the words 'and' and 'or' for logic")
        operation = _ARITHMETIC[type(node.op)]
        if not self.exact:
            return operation(left, right)

        if isinstance(node.op, ast.Div):
            left = left * Fraction(1)  # the quotient of two ints would be a float
        result = operation(left, right)
        if any(bit_count(item) > MOST_BITS for item in result.flat):
            raise Refusal(f"a value is longer than {MOST_BITS} bits")
        for formula in set(filter(is_expression, result.flat)):
            check_expansion(formula)
        return result

    def _logic(self, node: ast.BoolOp) -> Array:
        """Evaluate each part only in the rows that the earlier parts leave undecided."""
        is_or = isinstance(node.op, ast.Or)
        undecided = np.ones(self.rows, dtype=bool)
        for part in node.values:
            holds = _is_true(self._only_where(undecided)._scalar(part))
            undecided[np.flatnonzero(undecided)] = ~holds if is_or else holds
        return self._from_mask(~undecided if is_or else undecided)

    def _conditional(self, node: ast.IfExp) -> Array:
        holds = _is_true(self._scalar(node.test))
        result = np.empty(self.rows, dtype=object if self.exact else float)
        result[holds] = self._only_where(holds)._scalar(node.body)
        result[~holds] = self._only_where(~holds)._scalar(node.orelse)
        return result

    def _comparison(self, node: ast.Compare) -> Array:
        """Evaluate a chain of comparisons, such as 1 < x <= 5."""
        all_hold = np.array(True)
        left = self.value(node.left)
        for op, other in zip(node.ops, node.comparators, strict=True):
            members = listed_members(other)
            if isinstance(op, ast.In | ast.NotIn) and members is not None:
                is_member = self._is_among(left, members)
                holds = is_member if isinstance(op, ast.In) else ~is_member
            elif type(op) in COMPARISONS:
                right = self.value(other)
                holds = _compare(type(op), left, right)
                left = right
            else:
                raise Refusal(
                    "it uses a comparison that is not supported. Compare with == < <= > >= != or with 'in' and a list"
                )
            all_hold = np.logical_and(*_aligned(all_hold, holds))
        return self._from_mask(all_hold)

    def _is_among(self, values: Array, members: list[ast.expr]) -> Array:
        found = np.zeros(self.rows, bool)
        for member in members:
            is_equal = _compare(ast.Eq, values, self.value(member))
            found = np.logical_or(*_aligned(found, is_equal))
        return found

    def _component(self, node: ast.Subscript) -> Array:
        vector = self.value(node.value)
        if vector.ndim != 2:
            raise Refusal("the states are not vectors, so they have no components")
        if isinstance(node.slice, ast.Slice):
            written = (node.slice.lower, node.slice.upper, node.slice.step)
            bounds = [None if bound is None else ast.literal_eval(bound) for bound in written]
            return vector[:, slice(*bounds)]

        position = ast.literal_eval(node.slice)
        length = vector.shape[1]
        if type(position) is not int or not -length <= position < length:
            raise Refusal(f"the components are numbered 0 to {length - 1}")
        return vector[:, position]

    def _call(self, name: str, arguments: list[ast.expr]) -> Array:
        if name in _REDUCTIONS:
            columns = []
            for value in map(self._numeric, arguments):
                columns += list(value.T) if value.ndim == 2 else [value]
            result = reduce(_REDUCTIONS[name], columns)
            return self._from_mask(_is_true(result)) if name in ("all", "any") else result

        if name not in _FUNCTIONS or len(arguments) != 1:
            raise Refusal(f"{quoted(name)} is not a function of {counted(len(arguments), 'argument')}. Use {_ALLOWED}")
        function = np.frompyfunc(partial(exact_function, name), 1, 1) if self.exact else getattr(np, name)
        return function(self._numeric(arguments[0]))


def _is_decision(node: ast.AST) -> bool:
    """Whether a node compares or rounds, so that the smallest rounding error can change its result."""
    match node:
        case ast.Compare() | ast.BinOp(op=ast.FloorDiv()) | ast.Call(func=ast.Name(id="floor" | "ceil")):
            return True
    return False


def _aligned(left: Array, right: Array) -> tuple[Array, Array]:
    """If one side holds vectors and the other numbers, let each number apply to every component in its row."""
    if left.ndim == 1 and right.ndim == 2:
        return left[:, None], right
    if left.ndim == 2 and right.ndim == 1:
        return left, right[:, None]
    return left, right


def _refuse_symbols(values: Array) -> None:
    """Refuse to decide on a formula. SymPy would call it unequal to every number, whatever its parameters are."""
    if parameter_names(values.ravel()):
        raise Refusal("it tests a parameter that has no value. Give it one with `at=`")


def _is_true(values: Array) -> Array:
    _refuse_symbols(values)
    return np.asarray(values != 0, dtype=bool)


def _compare(op: type, left: Array, right: Array) -> Array:
    """Compare component by component, except that two vectors are equal or unequal as wholes."""
    _refuse_symbols(left)
    _refuse_symbols(right)
    result = np.asarray(COMPARISONS[op](*_aligned(left, right)), dtype=bool)
    if left.ndim == right.ndim == 2 and op in (ast.Eq, ast.NotEq):
        return np.asarray(result.all(axis=1) if op is ast.Eq else result.any(axis=1))
    return result
