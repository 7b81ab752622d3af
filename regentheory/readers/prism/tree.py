"""The expressions of a PRISM program as trees, and the error that names a line of the program."""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal, TypeAlias

from regentheory.chains.numbers import Number, to_float
from regentheory.errors import InputError

Type: TypeAlias = Literal["bool", "int", "double"]

# The greatest depth of an expression. Python cannot compile generated code that nests much more deeply.
DEEPEST = 90
# The most terms in one expression, once its formulas are written out.
MOST_NODES = 1_000_000

COMPARISONS = ("=", "!=", "<", "<=", ">", ">=")
ROUNDINGS = ("floor", "ceil", "round")
# A decision turns real numbers into a truth value or an int, so the smallest rounding error can change its result.
DECISIONS = (*COMPARISONS, *ROUNDINGS)
# These operations can be applied to a symbol. All the others need numbers.
ARITHMETIC = ("+", "*", "neg", "/", "pow", "log")


class Fault(InputError):
    """An error in the program. The message starts in lower case, because the file and the line are put before it."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line

    def within(self, source: str) -> InputError:
        """Return the error as the user sees it, with the name of the file and the line."""
        place = f"{source}, line {self.line}" if self.line else source
        return InputError(f"{place}: {self}")


class Node:
    """An expression: either the operation `op` applied to `args`, or a leaf with a `value`.

    The parser makes the leaves "literal", "name" and "label". Checking replaces the last two, and gives every node
    its type. The leaves of a checked tree are:

    - "literal", whose value is exact;
    - "variable", whose value is the variable's position in a state;
    - "open", a constant that has no number. Its value is a pair of its name and its formula, which may be None.

    The operations "+", "*", "&" and "|" take any number of arguments, and a − b is a + neg(b). The arguments of "?"
    are pairs of a condition and a value, followed by the default value.

    Trees share their nodes, so a node is never changed once it has been made.
    """

    #: A literal's value where expressions are evaluated in doubles. This is usually the double nearest to `value`.
    double: bool | int | float
    #: A literal's value as PRISM computes it, with a rounding error from every operation that led to it.
    prism_double: bool | int | float

    def __init__(
        self, op: str, args: tuple["Node", ...] = (), value: Number = None, type: Type = "int", line: int = 0
    ) -> None:
        self.op = op
        self.args = args
        self.value = value
        self.type = type
        self.line: int = line or (args[0].line if args else 0)
        self.depth: int = 1 + max((arg.depth for arg in args), default=0)
        self.size: int = 1 + sum(arg.size for arg in args)
        if self.depth > DEEPEST or self.size > MOST_NODES:
            limits = f"{DEEPEST} levels and {MOST_NODES:,} terms"
            raise Fault(f"the expression is too large; with its formulas it may have {limits}.", self.line)

    @property
    def is_literal(self) -> bool:
        """Whether the node is a known number or truth value."""
        return self.op == "literal"

    @cached_property
    def variables(self) -> frozenset[int]:
        """The positions of the variables that the expression reads."""
        if self.op == "variable":
            return frozenset([self.value])
        return frozenset().union(*(arg.variables for arg in self.args))

    @cached_property
    def open_constants(self) -> frozenset[str]:
        """The names of the constants in the expression that have no number."""
        if self.op == "open":
            name, _ = self.value
            return frozenset([name])
        return frozenset().union(*(arg.open_constants for arg in self.args))

    @cached_property
    def needed_constants(self) -> frozenset[str]:
        """The open constants that cannot remain symbols, because more than arithmetic is done with them."""
        if self.op in (*ARITHMETIC, "?", "open") and self.type != "bool":
            return frozenset().union(*(arg.needed_constants for arg in self.args))
        return self.open_constants

    @cached_property
    def as_in_prism(self) -> "Node":
        """The same expression, with each real constant carrying the rounding errors that PRISM gives it."""
        if self.type != "double":
            return self
        if self.is_literal and self.double != self.prism_double:
            copy = literal(self.value, self.type, self.line, self.prism_double)
            copy.double = self.prism_double
            return copy
        args = tuple(arg.as_in_prism for arg in self.args)
        return self if args == self.args else Node(self.op, args, type=self.type, line=self.line)

    @property
    def may_cancel(self) -> bool:
        """Whether the node is a sum of reals that may have terms of both signs, so that doubles may lose digits."""
        if self.op != "+" or self.type != "double":
            return False
        return any(part.op in ("neg", "log") or (part.is_literal and part.double < 0) for part in self.walk())

    @property
    def decides_on_reals(self) -> bool:
        """Whether the node compares or rounds a real number."""
        return self.op in DECISIONS and any(arg.type == "double" for arg in self.args)

    def walk(self) -> Iterator["Node"]:
        """Yield this node and every node below it. A shared node comes only once."""
        seen = {self}
        waiting = [self]
        while waiting:
            node = waiting.pop()
            yield node
            for arg in node.args:
                if arg not in seen:
                    seen.add(arg)
                    waiting.append(arg)


def literal(value: Number, type: Type, line: int = 0, prism_double: float | None = None) -> Node:
    """Make a leaf with an exact value. `prism_double` is needed only if PRISM does not get the nearest double."""
    node = Node("literal", (), value, type, line)
    node.double = to_float(value) if type == "double" else value
    node.prism_double = node.double if prism_double is None else prism_double
    return node
