"""Expressions as trees, and the error that names a line."""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal, TypeAlias

from regentheory.chains.numbers import Number, to_float
from regentheory.errors import InputError

Type: TypeAlias = Literal["bool", "int", "double"]

DEEPEST = 90
MOST_NODES = 1_000_000  # in one expression, with its formulas written out
COMPARISONS = ("=", "!=", "<", "<=", ">", ">=")
ROUNDINGS = ("floor", "ceil", "round")
# These can be done on a symbol. Every other operation decides something, and needs numbers.
ARITHMETIC = ("+", "*", "neg", "/", "pow", "log")


class Fault(InputError):
    """A fault of the program. Whoever knows the file adds its name."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line

    def within(self, source: str) -> InputError:
        """The error as the user sees it."""
        return InputError(f"{source}{f', line {self.line}' if self.line else ''}: {self}")


class Node:
    """An operation on `args`, or a leaf with a `value`. Nodes are shared, and never changed.

    The parser's leaves are "literal", "name" and "label". In a checked tree they are "literal", "variable" (by its
    position) and "open" (a constant's name, with its formula if it was given one), and each node has its type.
    "+", "*", "&" and "|" take any number of arguments, and "?" takes pairs of a condition and a value, then a default.
    """

    def __init__(
        self, op: str, args: tuple["Node", ...] = (), value: Number = None, type: Type = "int", line: int = 0
    ) -> None:
        self.op = op
        self.args = args
        self.value = value
        self.type = type
        self.line = line
        self.depth: int = 1
        self.size: int = 1
        if args:
            self.line = line or args[0].line
            self.depth += max(arg.depth for arg in args)
            self.size += sum(arg.size for arg in args)
            if self.depth > DEEPEST or self.size > MOST_NODES:
                limits = f"{DEEPEST} levels and {MOST_NODES:,} terms"
                raise Fault(f"the expression is too large; with its formulas it may have {limits}.", self.line)

    @property
    def is_literal(self) -> bool:
        """Whether it is a known number or truth value."""
        return self.op == "literal"

    @cached_property
    def double(self) -> bool | int | float:
        """A literal as PRISM holds it."""
        return to_float(self.value) if self.type == "double" else self.value

    @cached_property
    def variables(self) -> frozenset[int]:
        """The positions of the variables that it reads."""
        own = [self.value] if self.op == "variable" else []
        return frozenset(own).union(*(arg.variables for arg in self.args))

    @cached_property
    def open(self) -> frozenset[str]:
        """The constants in it that have no value."""
        own = [self.value[0]] if self.op == "open" else []
        return frozenset(own).union(*(arg.open for arg in self.args))

    @cached_property
    def needed(self) -> frozenset[str]:
        """Those of `open` that cannot stay as symbols."""
        if self.op in (*ARITHMETIC, "?", "open") and self.type != "bool":
            return frozenset().union(*(arg.needed for arg in self.args))
        return self.open

    @property
    def subtracts(self) -> bool:
        """Whether it is a sum of reals whose terms may cancel."""
        return self.op == "+" and self.type == "double" and any(part.is_minus for part in self.walk())

    @property
    def is_minus(self) -> bool:
        """Whether it brings in a minus sign."""
        return self.op in ("neg", "log") or (self.is_literal and self.double < 0)

    def walk(self) -> Iterator["Node"]:
        """Itself and each node below it, once."""
        seen = {self}
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            new = [arg for arg in dict.fromkeys(node.args) if arg not in seen]
            seen.update(new)
            waiting += new


def literal(value: Number, type: Type, line: int = 0) -> Node:
    """A known value."""
    return Node("literal", (), value, type, line)
