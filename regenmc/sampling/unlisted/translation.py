"""Write a user's expression as a Python function of the state, which is then compiled like any other rule.

None of the user's text reaches the function. Its source is put together from the tables below, from numbers, and from
the components of the state. A vector is written out as a list with the source of each component.
"""

import ast
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from regenmc.sampling.unlisted.snapshots import Snapshot
from regentheory.chains import Expression

#: Writing out vectors can multiply the length of an expression. A longer result than this is given up.
LONGEST_SOURCE = 50_000

#: Python refuses an integer power with more bits than this, which it might otherwise compute for hours.
MOST_BITS = 40_000

_ARITHMETIC = {
    ast.Add: "({} + {})",
    ast.Sub: "({} - {})",
    ast.Mult: "({} * {})",
    ast.Div: "({} / {})",
    ast.FloorDiv: "({} // {})",
    ast.Mod: "({} % {})",
    ast.Pow: "pow({}, {})",
}
_COMPARISONS: dict[type, str] = {
    ast.Lt: "({} < {})",
    ast.LtE: "({} <= {})",
    ast.Gt: "({} > {})",
    ast.GtE: "({} >= {})",
    ast.Eq: "({} == {})",
    ast.NotEq: "({} != {})",
}
_FUNCTIONS = {
    "abs": "abs({})",
    "floor": "math.floor({})",
    "ceil": "math.ceil({})",
    "sqrt": "math.sqrt({})",
    "exp": "math.exp({})",
    "log": "math.log({})",
}

#: The source of a number, or of each component of a vector.
Source = str | list[str]


class Translation(NamedTuple):
    """An expression as a function for Python, and as one for Numba. Only Python's needs a limit on powers."""

    for_python: Callable[..., Any]
    for_numba: Snapshot


class _Untranslatable(Exception):
    """The expression uses something other than numbers and states, or is too long when it is written out."""


def translate(expression: Expression, arguments: str, variables: Mapping[str, Source]) -> Translation | None:
    """Return a valid expression as a function of the `arguments`, "x" or "xy", or None if that cannot be done.

    `variables` gives the source for each name in the expression.
    """
    try:
        body = _Translator(expression, variables).number(expression.syntax.tree)
        source = f"lambda {', '.join(arguments)}: {body}"
        code = compile(source, "<expression>", "eval")
    except (_Untranslatable, SyntaxError, RecursionError, MemoryError):  # The last three come from very deep nesting.
        return None
    names = {"__builtins__": {}, "__name__": __name__, "math": math, "abs": abs, "min": min, "max": max}
    for_python = eval(code, names | {"pow": _limited_power})
    for_numba = eval(code, names | {"pow": pow})
    return Translation(for_python, Snapshot(for_numba, source.encode()))


def _limited_power(base: float, exponent: float) -> float:
    if isinstance(base, int) and isinstance(exponent, int) and (abs(base).bit_length() - 1) * exponent > MOST_BITS:
        raise OverflowError("a power is too large")
    return base**exponent


def _components(value: Source) -> list[str]:
    return value if isinstance(value, list) else [value]


def _each(template: str, *operands: Source) -> Source:
    """Apply an operation to numbers, or to vectors component by component. A number goes with every component."""
    if not any(isinstance(operand, list) for operand in operands):
        return template.format(*operands)
    lists = [_components(operand) for operand in operands]
    width = max(map(len, lists))
    stretched = [parts * width if len(parts) == 1 else parts for parts in lists]
    return [template.format(*parts) for parts in zip(*stretched, strict=False)]


def _joined(operator: str, parts: list[str]) -> str:
    return "(" + f" {operator} ".join(parts) + ")"


def _indicator(condition: Source) -> Source:
    """Turn a truth value into 1 or 0, on which Python and Numba do the same arithmetic."""
    return _each("(1 if {} else 0)", condition)


def _compared(operator: type, left: Source, right: Source) -> Source:
    """Compare component by component, except that two vectors are equal or unequal as wholes."""
    tests = _each(_COMPARISONS[operator], left, right)
    if isinstance(left, list) and isinstance(right, list) and operator in (ast.Eq, ast.NotEq):
        return _joined("&" if operator is ast.Eq else "|", _components(tests))
    return tests


class _Translator:
    """Follows the rules by which `Expression` evaluates each kind of node."""

    def __init__(self, expression: Expression, variables: Mapping[str, Source]) -> None:
        self.labels = expression.labels
        self.variables = variables

    def number(self, node: ast.AST) -> str:
        """Return the source of a node that is not a vector."""
        source = self.source(node)
        if isinstance(source, list):
            raise _Untranslatable
        return source

    def source(self, node: ast.AST) -> Source:
        """Return the source of any node."""
        source = self._source(node)
        if sum(map(len, _components(source))) > LONGEST_SOURCE:
            raise _Untranslatable
        return source

    def _source(self, node: ast.AST) -> Source:
        if node in self.labels:
            label = self.labels[node][0].tolist()
            return [f"({part!r})" for part in label] if isinstance(label, list) else f"({label!r})"
        match node:
            case ast.Constant(value=int() as number):
                return repr(int(number))
            case ast.Constant(value=float() as number) if math.isfinite(number):
                return repr(number)
            case ast.Name(id=name) if name in self.variables:
                return self.variables[name]
            case ast.Tuple(elts=parts) | ast.List(elts=parts):
                return [self.number(part) for part in parts]
            case ast.UnaryOp(op=ast.UAdd()):
                return self.source(node.operand)
            case ast.UnaryOp(op=ast.USub()):
                return _each("(-{})", self.source(node.operand))
            case ast.UnaryOp(op=ast.Not()):
                return _indicator(f"{self.number(node.operand)} == 0")
            case ast.BinOp(op=ast.Pow(), right=ast.UnaryOp(op=ast.USub())):
                # Python makes a negative power a float. Compiled code must be told to.
                return _each("pow(1.0 * {}, {})", self.source(node.left), self.source(node.right))
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                return _each(_ARITHMETIC[type(node.op)], self.source(node.left), self.source(node.right))
            case ast.BoolOp():
                tests = [f"{self.number(part)} != 0" for part in node.values]
                return _indicator(_joined("or" if isinstance(node.op, ast.Or) else "and", tests))
            case ast.Compare():
                return self._comparison(node)
            case ast.IfExp():
                return f"({self.number(node.body)} if {self.number(node.test)} != 0 else {self.number(node.orelse)})"
            case ast.Subscript(slice=ast.Slice() as part):
                ends = [None if end is None else ast.literal_eval(end) for end in (part.lower, part.upper, part.step)]
                return _components(self.source(node.value))[slice(*ends)]
            case ast.Subscript():
                return _components(self.source(node.value))[ast.literal_eval(node.slice)]
            case ast.Call(func=ast.Name(id=name)):
                return self._call(name, [self.source(argument) for argument in node.args])
        raise _Untranslatable

    def _comparison(self, node: ast.Compare) -> Source:
        """Translate a chain of comparisons, all of which must hold."""
        holds: Source = "True"
        left = self.source(node.left)
        for operator, other in zip(node.ops, node.comparators, strict=True):
            if isinstance(operator, ast.In | ast.NotIn) and isinstance(other, ast.Tuple | ast.List | ast.Set):
                test: Source = "False"
                for member in other.elts:
                    test = _each("{} | {}", test, _compared(ast.Eq, left, self.source(member)))
                test = _each("(not ({}))" if isinstance(operator, ast.NotIn) else "({})", test)
            else:
                right = self.source(other)
                test = _compared(type(operator), left, right)
                left = right
            holds = _each("{} & {}", holds, test)
        return _indicator(holds)

    def _call(self, name: str, arguments: list[Source]) -> Source:
        if name in _FUNCTIONS:
            return _each(_FUNCTIONS[name], arguments[0])
        parts = [part for argument in arguments for part in _components(argument)]
        if name == "sum":
            return _joined("+", parts)
        if name in ("all", "any"):
            return _indicator(_joined("&" if name == "all" else "|", [f"({part} != 0)" for part in parts]))
        if name in ("min", "max"):
            return parts[0] if len(parts) == 1 else ("min" if name == "min" else "max") + f"({', '.join(parts)})"
        raise _Untranslatable
