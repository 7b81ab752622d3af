"""Write Python source code for checked expressions.

No text from the user's file reaches the source. A variable is written as `v` and its position, a literal is printed
from its value, and an operation is looked up in the tables below.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from regentheory.readers.prism.program import Program
from regentheory.readers.prism.tree import ROUNDINGS, Fault, Node
from regentheory.readers.prism.values import divide, logarithm, modulo, real_power, whole_power

# A formula that several guards use is evaluated only once in each state, if it has at least this many terms.
SMALLEST_SHARED = 5

#: The functions of ours that generated code may call.
HELPERS = {function.__name__: function for function in (divide, logarithm, modulo, real_power, whole_power)}

_BUILT_IN = {
    "min": min,
    "max": max,
    "abs": abs,
    "len": len,
    "floor": math.floor,
    "ceil": math.ceil,
    "inf": math.inf,
    "nan": math.nan,
}
_INFIX = {"+": "+", "*": "*", "&": "and", "|": "or", "=": "==", "!=": "!=", "<": "<", "<=": "<=", ">": ">", ">=": ">="}
_CALLS = {
    "min": "min",
    "max": "max",
    "floor": "floor",
    "ceil": "ceil",
    "log": "logarithm",
    "/": "divide",
    "mod": "modulo",
    "pow": "real_power",
}


class Writer:
    """Collects the lines of one generated function, and writes the expressions in them."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._indent = 0
        self._shared: dict[Node, str] = {}  # the local variable that holds each shared formula

    @property
    def source(self) -> str:
        """The whole function."""
        return "\n".join(self.lines)

    def line(self, text: str) -> None:
        """Add a statement."""
        self.lines.append("    " * self._indent + text)

    @contextmanager
    def block(self, heading: str) -> Iterator[None]:
        """Add a compound statement, whose body is made of the lines that are added inside the `with`."""
        self.line(f"{heading}:")
        self._indent += 1
        length_before = len(self.lines)
        yield
        if len(self.lines) == length_before:
            self.line("pass")
        self._indent -= 1

    def share_formulas(self, program: Program) -> None:
        """Add a statement for each large part that several guards have in common, unless it could raise an error."""
        guards = [command.guard for command in program.commands]
        nodes = dict.fromkeys(node for guard in guards for node in guard.walk())
        uses = Counter(guards)
        uses.update(arg for node in nodes for arg in node.args)

        for node in sorted(nodes, key=lambda node: node.depth):  # inner parts first, so that outer ones can use them
            if uses[node] > 1 and node.size >= SMALLEST_SHARED and not can_fail(node):
                name = f"f{len(self._shared)}"
                self.line(f"{name} = {self.text(node)}")
                self._shared[node] = name

    def any_of(self, conditions: Iterable[Node]) -> str:
        """Write a test of whether at least one of these conditions holds."""
        return f"({' or '.join(map(self.text, conditions))})"

    def text(self, node: Node) -> str:
        """Write an expression that is evaluated in doubles."""
        if node in self._shared:
            return self._shared[node]
        if node.is_literal:
            return number_text(node.double)
        if node.op == "variable":
            return f"(v{node.value:d} != 0)" if node.type == "bool" else f"v{node.value:d}"
        return self.operation_text(node, [self.text(arg) for arg in node.args])

    def operation_text(self, node: Node, parts: list[str]) -> str:
        """Write a node's operation, given the text of its arguments."""
        if node.op in _INFIX:
            return "(" + f" {_INFIX[node.op]} ".join(parts) + ")"

        has_positive_divisor = node.op in ("/", "mod") and node.args[1].is_literal and node.args[1].double > 0
        match node.op:
            case "/" if has_positive_divisor:
                return f"({parts[0]} / {parts[1]})"
            case "mod" if has_positive_divisor:
                return f"({parts[0]} % {parts[1]})"
            case "neg":
                return f"(-{parts[0]})"
            case "!":
                return f"(not {parts[0]})"
            case "round":
                return f"floor({parts[0]} + 0.5)"
            case "pow" if node.type == "int":
                return f"whole_power({parts[0]}, {parts[1]})"
            case "?":
                cases = zip(parts[:-1:2], parts[1::2], strict=True)
                return "(" + "".join(f"{branch} if {condition} else " for condition, branch in cases) + parts[-1] + ")"
        return f"{_CALLS[node.op]}({', '.join(parts)})"


def number_text(number: bool | int | float) -> str:
    """Write a number so that Python reads back the same value."""
    if type(number) not in (bool, int, float):
        raise TypeError(f"{number!r} is no plain number")
    return f"({number!r})" if number < 0 else repr(number)


def can_fail(node: Node) -> bool:
    """Whether an expression might raise an error, so that it must not be evaluated where a condition rules it out."""
    return any(part.op in ("mod", *ROUNDINGS) or (part.op == "pow" and part.type == "int") for part in node.walk())


def compile_function(source: str, name: str, names: Mapping[str, object]) -> Callable[..., Any]:
    """Return the function `name` that a `Writer` has written. It can see only `names` and a few numerical functions."""
    namespace: dict[str, Any] = {"__builtins__": {}, "__name__": __name__, **_BUILT_IN, **names}
    try:
        exec(compile(source, "<generated>", "exec"), namespace)
    except (RecursionError, MemoryError, SyntaxError):
        raise Fault("an expression is too long, or nests too deeply, to be evaluated. Split it up.") from None
    function: Callable[..., Any] = namespace[name]
    return function
