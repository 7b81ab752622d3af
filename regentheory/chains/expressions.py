"""Users' expressions, such as `x <= 10` or `sum(x)`, evaluated without running any code.

Python's parser makes the tree, and only the nodes below are interpreted. Values are arrays
with one entry for each state: exact objects for small models, floats for large ones.
"""

import ast
import math
import operator
from collections.abc import Callable, Container, Iterator, Mapping
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array, Number, exactly, given_number, is_expression, objects, parse_number
from regentheory.chains.syntax import Syntax
from regentheory.errors import InputError, listing, quoted

LONGEST_EXPRESSION = 2_000
DEEPEST_EXPRESSION = 100
LARGEST_POWER = 10_000
MOST_BITS = 40_000
MOST_TERMS = 1_000

_ARITHMETIC: dict[type, Callable[[Array, Array], Array]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
}
_COMPARISONS: dict[type, Callable[[Array, Array], Array]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_MIRRORED: dict[type, type] = {ast.Lt: ast.Gt, ast.LtE: ast.GtE, ast.Gt: ast.Lt, ast.GtE: ast.LtE}
_REDUCTIONS: dict[str, Callable[[Array, Array], Array]] = {
    "sum": operator.add,
    "min": np.minimum,
    "max": np.maximum,
    "all": lambda a, b: (a != 0) & (b != 0),
    "any": lambda a, b: (a != 0) | (b != 0),
}
_FUNCTIONS = ("abs", "floor", "ceil", "sqrt", "exp", "log")
_ALLOWED = f"+ - * / // % **, comparisons, and, or, not, in, if-else, x[k], {', '.join([*_FUNCTIONS, *_REDUCTIONS])}"


class _Refusal(Exception):
    """Why an expression has no value; `Expression` adds which one."""


class Comparison(NamedTuple):
    """One test within an expression, read from either side. `x in (1, 2)` holds two, each with `ast.Eq`."""

    subject: ast.expr
    op: type
    other: ast.expr

    @property
    def is_equality(self) -> bool:
        """Whether it asks if the two are the same."""
        return self.op in (ast.Eq, ast.NotEq)


class Expression:
    """A parsed expression. Calling it with named arrays gives one value for each row."""

    def __init__(self, text: str, own_names: Container[str] = (), decides_in_doubles: bool = False) -> None:
        self.text = text
        self.decides_in_doubles = decides_in_doubles
        if len(text) > LONGEST_EXPRESSION:
            raise self._error(f"it is longer than {LONGEST_EXPRESSION} characters; put the values in a file")
        # The nodes that stand for a label, each with its value as an array of one row.
        self.labels: dict[ast.AST, Array] = {}
        try:
            self.syntax = Syntax(text)
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._error("it is not a formula; write it like x**2, x <= 10, x == 3 or sum(x)") from None
        level: list[ast.AST] = [self.syntax.tree]
        for _ in range(DEEPEST_EXPRESSION):
            level = [child for node in level for child in ast.iter_child_nodes(node)]
        if level:
            raise self._error(f"it nests deeper than {DEEPEST_EXPRESSION} levels; simplify it")

    @property
    def names(self) -> set[str]:
        """The variables it mentions."""
        return {node.id for node in self.mentions(self.syntax.tree)}

    def mentions(self, node: ast.AST) -> Iterator[ast.Name]:
        """Each use of a variable within a node."""
        if isinstance(node, ast.Name) and node not in self.labels:
            yield node
        elif node not in self.labels:
            for child in ast.iter_child_nodes(node):
                if not (isinstance(node, ast.Call) and child is node.func and isinstance(child, ast.Name)):
                    yield from self.mentions(child)

    @property
    def texts(self) -> set[str]:
        """The quoted texts that it compares with, but for those that already stand for a label."""
        tests = (node for node in ast.walk(self.syntax.tree) if isinstance(node, ast.Compare))
        nodes = {node for test in tests for node in ast.walk(test)}
        nodes -= {node for label in self.labels for node in ast.walk(label)}
        return {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}

    def comparisons(self) -> Iterator[Comparison]:
        """Every test, once with each of its sides as the subject."""
        for node in ast.walk(self.syntax.tree):
            if isinstance(node, ast.Compare):
                for left, op, right in zip([node.left, *node.comparators], node.ops, node.comparators, strict=False):
                    if isinstance(op, ast.In | ast.NotIn):
                        yield from (Comparison(left, ast.Eq, member) for member in _members(right) or ())
                    elif type(op) in _COMPARISONS:
                        yield Comparison(left, type(op), right)
                        yield Comparison(right, _MIRRORED.get(type(op), type(op)), left)

    def __call__(self, variables: Mapping[str, Array], rows: int, *, exact: bool) -> Array:
        """Evaluate on arrays of `rows` rows; a vector variable has one column for each component."""
        value = self.part(self.syntax.tree, variables, rows, exact=exact)
        if value.ndim != 1:
            raise self._error("it gives a vector for each state; use sum(x) or a component such as x[0]")
        return value

    def part(self, node: ast.AST, variables: Mapping[str, Array], rows: int, *, exact: bool) -> Array:
        """The values of one node, which may be vectors."""
        names = {name.id for name in self.mentions(node)}
        for name in sorted(names - set(variables))[:1]:
            raise self._error(f"{quoted(name)} is not known here; the names are {listing(variables, 20)}")
        used = {name: _operand(variables[name], exact) for name in names}
        try:
            with np.errstate(all="ignore"):
                return _Evaluation(self, used, rows, exact).value(node)
        except _Refusal as refusal:
            raise self._error(str(refusal)) from None
        except ZeroDivisionError:
            raise self._error("it divides by zero at some state; guard it, as in 1/x if x > 0 else 0") from None
        except (TypeError, ValueError, OverflowError):
            raise self._error("it mixes values that do not go together, such as text and numbers") from None

    def _error(self, reason: str) -> InputError:
        return InputError(f"Cannot use the expression {quoted(self.text)}: {reason}.")


def formula(text: str) -> Number:
    """Read text in which every name is a parameter, as a given number or a SymPy expression."""
    import sympy

    expression = Expression(text.replace("^", "**"))
    symbols = {name: objects([sympy.Symbol(name)]) for name in expression.names}
    return given_number(expression(symbols, 1, exact=True)[0], f"The formula {quoted(text)}")


def _members(node: ast.expr) -> list[ast.expr] | None:
    return node.elts if isinstance(node, ast.Tuple | ast.List | ast.Set) else None


def _operand(values: Array, exact: bool) -> Array:
    if values.dtype == object:
        return values
    if not exact:
        return values.astype(float)
    if values.dtype.kind == "f":
        return exactly(values.ravel()).reshape(values.shape)
    return values.astype(np.int64).astype(object)


def _bits(value: Number) -> int:
    if is_expression(value):
        return sum(part.p.bit_length() + part.q.bit_length() if part.is_Rational else 8 for part in value.atoms())
    return int(value.numerator.bit_length() + value.denominator.bit_length())


def _extent(value: Number) -> tuple[int, int]:
    """Bounds on the degree and the number of terms of a formula once multiplied out; too many are refused."""
    import sympy

    degrees, counts = zip(*map(_extent, value.args), strict=True) if value.args else ([int(value.is_Symbol)], [1])
    if value.is_Add:
        # Terms with denominators are brought over a common one.
        divided = [
            k for k, term in enumerate(value.args) if any(part.exp.is_negative for part in term.atoms(sympy.Pow))
        ]
        degree = max(degrees) + sum(degrees[k] for k in divided[1:])
        terms = sum(counts) * math.prod(counts[k] for k in divided[1:])
    elif value.is_Pow:
        power = max([1, *(int(abs(number)) for number in value.exp.expand().atoms(sympy.Rational))])
        degree = max(degrees[0], 1) * power
        terms = math.comb(min(power, LARGEST_POWER) + counts[0] - 1, counts[0] - 1)
    else:
        degree = sum(degrees)
        terms = math.prod(counts)
    if terms > MOST_TERMS and value.is_rational_function() and value.free_symbols:
        terms = min(terms, (degree + 1) ** len(value.free_symbols))
    if degree > LARGEST_POWER or terms > MOST_TERMS:
        raise _Refusal(f"multiplied out, it is too large (the limits are degree {LARGEST_POWER}, {MOST_TERMS} terms)")
    return degree, terms


def _exact_power(base: Number, exponent: Number) -> Number:
    if not (is_expression(exponent) and exponent.free_symbols):
        size = float(abs(exponent))
        if size > LARGEST_POWER or size * _bits(base) > MOST_BITS:
            raise _Refusal(f"a power is too large (the limits are {LARGEST_POWER} and {MOST_BITS} bits)")
    if is_expression(base) or is_expression(exponent) or exponent.denominator != 1:
        import sympy

        if _bits(base) > 2_000:
            raise _Refusal("the base of a power is too large")
        power = sympy.Pow(base, exponent)
        _extent(power)
        return power
    return Fraction(base) ** int(exponent)


def _exact_function(name: str, value: Number) -> Number:
    if isinstance(value, str):
        raise TypeError
    if name in ("abs", "floor", "ceil"):
        return abs(value) if name == "abs" else getattr(math, name)(value)
    import sympy

    if _bits(value) > 2_000 or (name == "exp" and not getattr(value, "free_symbols", ()) and abs(value) > 1e4):
        raise _Refusal(f"the argument of {name} is too large")
    return getattr(sympy, name)(value)


class _Evaluation:
    def __init__(self, expression: Expression, variables: Mapping[str, Array], rows: int, exact: bool) -> None:
        self.expression = expression
        self.variables = variables
        self.rows = rows
        self.exact = exact

    def value(self, node: ast.AST) -> Array:
        if node in self.expression.labels:
            return np.repeat(_operand(self.expression.labels[node], self.exact), self.rows, axis=0)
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
                return self._numeric(node.operand) * (-1 if isinstance(node.op, ast.USub) else 1)
            case ast.UnaryOp(op=ast.Not()):
                return self._truth(self._scalar(node.operand) == 0)
            case ast.BinOp():
                return self._arithmetic(node)
            case ast.BoolOp():
                return self._logic(node)
            case ast.Compare():
                return self._comparison(node)
            case ast.IfExp():
                chosen = self._scalar(node.test) != 0
                result = np.empty(self.rows, dtype=object if self.exact else float)
                result[chosen] = self._within(chosen)._scalar(node.body)
                result[~chosen] = self._within(~chosen)._scalar(node.orelse)
                return result
            case ast.Subscript():
                return self._component(node)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if arguments:
                return self._call(name, arguments)
        raise _Refusal(f"{quoted(ast.unparse(node))} is not allowed; use numbers, names, {_ALLOWED}")

    def _within(self, mask: Array) -> "_Evaluation":
        variables = {name: values[mask] for name, values in self.variables.items()}
        return _Evaluation(self.expression, variables, int(mask.sum()), self.exact)

    def _truth(self, mask: Array) -> Array:
        return _operand(np.asarray(mask, dtype=bool), self.exact)

    def _scalar(self, node: ast.AST) -> Array:
        value = self.value(node)
        if value.ndim != 1:
            raise _Refusal(f"{quoted(ast.unparse(node))} is a vector; use sum(x) or a component such as x[0]")
        return value

    def _numeric(self, node: ast.AST) -> Array:
        value = self.value(node)
        if value.dtype == object and any(isinstance(item, str | tuple) for item in value.flat):
            raise _Refusal("it does arithmetic on text; compare labels instead, as in x == 'up'")
        return value if self.exact else value.astype(float, copy=False)

    def _number(self, node: ast.Constant) -> Array:
        text = self.expression.syntax.written(node).replace("_", "")
        number = int(node.value) if isinstance(node.value, bool) else parse_number(text)
        if number is None:
            raise _Refusal(f"{quoted(text)} is not a decimal number in range")
        if not self.exact:
            return np.full(self.rows, float(number))
        return np.full(self.rows, int(number) if number.denominator == 1 else number, dtype=object)

    def _arithmetic(self, node: ast.BinOp) -> Array:
        left, right = _aligned(self._numeric(node.left), self._numeric(node.right))
        if isinstance(node.op, ast.Pow):
            return np.frompyfunc(_exact_power, 2, 1)(left, right) if self.exact else left**right
        if type(node.op) not in _ARITHMETIC:
            raise _Refusal("write ** for a power, and the words 'and' and 'or' for logic")
        if self.exact and isinstance(node.op, ast.Div):
            left = left * Fraction(1)
        result = _ARITHMETIC[type(node.op)](left, right)
        if self.exact and any(_bits(item) > MOST_BITS for item in result.flat):
            raise _Refusal(f"a value is longer than {MOST_BITS} bits")
        for formula_so_far in set(filter(is_expression, result.flat)) if self.exact else ():
            _extent(formula_so_far)
        return result

    def _logic(self, node: ast.BoolOp) -> Array:
        stop_at = isinstance(node.op, ast.Or)
        open_rows = np.ones(self.rows, dtype=bool)
        for part in node.values:
            open_rows[open_rows.copy()] = (self._within(open_rows)._scalar(part) != 0) != stop_at
        return self._truth(open_rows != stop_at)

    def _comparison(self, node: ast.Compare) -> Array:
        holds = np.array(True)
        left = self.value(node.left)
        for op, other in zip(node.ops, node.comparators, strict=True):
            if isinstance(op, ast.In | ast.NotIn) and (members := _members(other)) is not None:
                tests = (_compare(ast.Eq, left, self.value(member)) for member in members)
                test = reduce(lambda a, b: np.logical_or(*_aligned(a, b)), tests, np.zeros(self.rows, bool))
                test = test != isinstance(op, ast.NotIn)
            elif type(op) in _COMPARISONS:
                right = self.value(other)
                test = _compare(type(op), left, right)
                left = right
            else:
                raise _Refusal("compare with == < <= > >= != or with 'in' and a list")
            holds = np.logical_and(*_aligned(holds, test))
        return self._truth(holds)

    def _component(self, node: ast.Subscript) -> Array:
        vector = self.value(node.value)
        if vector.ndim != 2:
            raise _Refusal("the states are not vectors, so they have no components")
        if isinstance(node.slice, ast.Slice):
            ends = (node.slice.lower, node.slice.upper, node.slice.step)
            return vector[:, slice(*(end and ast.literal_eval(end) for end in ends))]
        position = ast.literal_eval(node.slice)
        if type(position) is not int or not -vector.shape[1] <= position < vector.shape[1]:
            raise _Refusal(f"the components are numbered 0 to {vector.shape[1] - 1}")
        return vector[:, position]

    def _call(self, name: str, arguments: list[ast.expr]) -> Array:
        if name not in _REDUCTIONS and (name not in _FUNCTIONS or len(arguments) != 1):
            raise _Refusal(f"{quoted(name)} is not a function of {len(arguments)} argument(s); use {_ALLOWED}")
        values = [self._numeric(argument) for argument in arguments]
        if name in _REDUCTIONS:
            columns = [column for value in values for column in (value.T if value.ndim == 2 else [value])]
            result = reduce(_REDUCTIONS[name], columns)
            return self._truth(result != 0) if name in ("all", "any") else result
        if self.exact:
            return np.frompyfunc(lambda item: _exact_function(name, item), 1, 1)(values[0])
        return getattr(np, name)(values[0])


def _aligned(left: Array, right: Array) -> tuple[Array, Array]:
    if {left.ndim, right.ndim} == {1, 2}:
        return (left[:, None], right) if left.ndim == 1 else (left, right[:, None])
    return left, right


def _compare(op: type, left: Array, right: Array) -> Array:
    """Compare component by component, except that two vectors are equal or unequal as wholes."""
    result = np.asarray(_COMPARISONS[op](*_aligned(left, right)), dtype=bool)
    if left.ndim == right.ndim == 2 and op in (ast.Eq, ast.NotEq):
        return np.asarray(result.all(axis=1) if op is ast.Eq else result.any(axis=1))
    return result
