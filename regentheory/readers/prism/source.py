"""Python source for checked expressions.

Nothing that the user wrote reaches it. A variable is `v` and its position, a literal is printed from its value, and
an operation is looked up in the tables here.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from regentheory.readers.prism.program import Program
from regentheory.readers.prism.tree import ROUNDINGS, Fault, Node
from regentheory.readers.prism.values import divide, logarithm, modulo, real_power, whole_power

HELPERS = {function.__name__: function for function in (divide, logarithm, modulo, real_power, whole_power)}
_BUILT_IN = {"min": min, "max": max, "abs": abs, "len": len, "floor": math.floor, "ceil": math.ceil}
_INFIX = {"+": "+", "*": "*", "&": "and", "|": "or", "=": "==", "!=": "!=", "<": "<", "<=": "<=", ">": ">", ">=": ">="}
_CALLS = {"min": "min", "max": "max", "floor": "floor", "ceil": "ceil", "log": "logarithm"}
_CALLS |= {"/": "divide", "mod": "modulo", "pow": "real_power"}
SMALLEST_SHARED = 5  # terms in a formula that is worth working out just once in each state


class Writer:
    """Lines of a function, and the text of expressions within it."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._level = 0
        self._shared: dict[Node, str] = {}

    def line(self, text: str) -> None:
        """Add a statement."""
        self.lines.append("    " * self._level + text)

    @contextmanager
    def block(self, heading: str) -> Iterator[None]:
        """Add a compound statement."""
        self.line(f"{heading}:")
        self._level += 1
        before = len(self.lines)
        yield
        if len(self.lines) == before:
            self.line("pass")
        self._level -= 1

    def share_formulas(self, program: Program) -> None:
        """Work out now each large part that several guards have in common, unless it could fail."""
        guards = [command.guard for command in program.commands]
        nodes = dict.fromkeys(node for guard in guards for node in guard.walk())
        uses = Counter([*guards, *(arg for node in nodes for arg in node.args)])
        for node in sorted(nodes, key=lambda node: node.depth):
            if uses[node] > 1 and node.size >= SMALLEST_SHARED and not can_fail(node):
                self.line(f"f{len(self._shared)} = {self.text(node)}")
                self._shared[node] = f"f{len(self._shared)}"

    def any_of(self, conditions: Iterable[Node]) -> str:
        """Whether one of these holds."""
        return f"({' or '.join(map(self.text, conditions))})"

    def text(self, node: Node) -> str:
        """An expression in doubles."""
        if node in self._shared:
            return self._shared[node]
        if node.op == "literal":
            return number_text(node.double)
        if node.op == "variable":
            return f"(v{node.value:d} != 0)" if node.type == "bool" else f"v{node.value:d}"
        parts = [self.text(arg) for arg in node.args]
        if node.op in _INFIX:
            return f"({f' {_INFIX[node.op]} '.join(parts)})"
        if node.op in ("/", "mod") and node.args[1].is_literal and node.args[1].double > 0:
            return f"({parts[0]} {'/' if node.op == '/' else '%'} {parts[1]})"
        match node.op:
            case "neg":
                return f"(-{parts[0]})"
            case "!":
                return f"(not {parts[0]})"
            case "round":
                return f"floor({parts[0]} + 0.5)"
            case "pow" if node.type == "int":
                return f"whole_power({', '.join(parts)})"
            case "?":
                cases = (f"{then} if {test} else " for test, then in zip(parts[:-1:2], parts[1::2], strict=True))
                return f"({''.join(cases)}{parts[-1]})"
        return f"{_CALLS[node.op]}({', '.join(parts)})"

    @property
    def source(self) -> str:
        """All the lines."""
        return "\n".join(self.lines)


def number_text(number: bool | int | float) -> str:
    """A number as Python reads it."""
    if type(number) not in (bool, int, float):
        raise TypeError(f"{number!r} is no plain number")
    return f"({number!r})" if number < 0 else repr(number)


def can_fail(node: Node) -> bool:
    """Whether evaluating it might raise an error, in a state where a condition rules it out."""
    return any(part.op in ("mod", *ROUNDINGS) or (part.op == "pow" and part.type == "int") for part in node.walk())


def defined(source: str, name: str, names: Mapping[str, object]) -> Callable[..., Any]:
    """The function `name` that a `Writer`'s source defines. It sees only `names` and a few numerical functions."""
    namespace: dict[str, Any] = {"__builtins__": {}, "__name__": __name__, "inf": math.inf, **_BUILT_IN, **names}
    try:
        exec(compile(source, "<generated>", "exec"), namespace)
    except (RecursionError, MemoryError, SyntaxError):
        raise Fault("an expression is too long, or nests too deeply, to be evaluated. Split it up.") from None
    function: Callable[..., Any] = namespace[name]
    return function
