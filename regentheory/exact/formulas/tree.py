"""The tree of an estimator's formula, and the walk that evaluates it in any algebra."""

from abc import ABC, abstractmethod
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal

from regentheory.errors import InputError

# The values of one cycle: its reward, its length, and its second reward.
CYCLE_VALUES = ("Y", "tau", "U")

Operation = Literal["number", "m", "Y", "tau", "U", "+", "-", "*", "/", "power", "log", "exp", "mean", "jackknife"]


class TooLarge(InputError):
    """Raised for a formula that would take too long to work out."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"The estimator's formula is too large: {reason}. Use fewer terms, or lower powers.")


class Node:
    """One operation of a formula. The parser makes equal subformulas the same object, so each is evaluated once.

    `number` is the value of a number, or the exponent of a power. `text` is what the user wrote, for messages.
    A sum is held as m times a mean, and a square root as a power.
    """

    def __init__(self, operation: Operation, arguments: tuple["Node", ...], number: Fraction, text: str) -> None:
        self.operation = operation
        self.arguments = arguments
        self.number = number
        self.text = text

    @cached_property
    def descendants(self) -> tuple["Node", ...]:
        """This node and all those below it, each once, and each after its own arguments."""
        below = (node for argument in self.arguments for node in argument.descendants)
        return (*dict.fromkeys(below), self)

    def uses(self, *operations: str) -> bool:
        """Whether any of these operations or names appears in the node."""
        return any(node.operation in operations for node in self.descendants)

    @cached_property
    def varies_by_cycle(self) -> bool:
        """Whether the node has a value for each cycle, as `Y - mean(Y)` has, and not one for the whole run."""
        if self.operation == "mean":
            return False
        return self.operation in CYCLE_VALUES or any(argument.varies_by_cycle for argument in self.arguments)

    @property
    def is_irrational(self) -> bool:
        """Whether the node's own operation is a root, a logarithm or an exponential."""
        return self.operation in ("log", "exp") or (self.operation == "power" and self.number.denominator != 1)

    @property
    def divisor(self) -> "Node | None":
        """The argument that this node divides by, if there is one."""
        if self.operation == "/" or (self.operation == "power" and self.number < 0):
            return self.arguments[-1]
        return None


class Algebra(ABC):
    """Gives a meaning to the operations of a formula. Its values must take ``+ - *`` among themselves."""

    def __init__(self) -> None:
        self._values: dict[Node, Any] = {}

    def evaluate(self, node: Node) -> Any:
        """Return the value of a node."""
        if node not in self._values:
            self._values[node] = self._apply(node)
        return self._values[node]

    def _apply(self, node: Node) -> Any:
        match node.operation:
            case "number":
                return self.number(node.number)
            case "m":
                return self.count()
            case "Y" | "tau" | "U":
                return self.cycle_value(node)
            case "mean":
                return self.mean(node)
            case "jackknife":
                return self.jackknife(node)
            case "power" | "log" | "exp":
                return self.function(node, self.evaluate(node.arguments[0]))
        left, right = map(self.evaluate, node.arguments)
        match node.operation:
            case "+":
                return left + right
            case "-":
                return left - right
            case "*":
                return left * right
        return self.divide(node, left, right)

    @abstractmethod
    def number(self, number: Fraction) -> Any:
        """Return a constant."""

    @abstractmethod
    def count(self) -> Any:
        """Return the number of cycles, m."""

    @abstractmethod
    def cycle_value(self, node: Node) -> Any:
        """Return the Y, τ or U of one cycle."""

    @abstractmethod
    def divide(self, node: Node, numerator: Any, denominator: Any) -> Any:
        """Return the value of a division, given those of its arguments."""

    @abstractmethod
    def function(self, node: Node, argument: Any) -> Any:
        """Return the value of a power, a logarithm or an exponential, given that of its argument."""

    @abstractmethod
    def mean(self, node: Node) -> Any:
        """Return the average of the node's argument over the cycles."""

    @abstractmethod
    def jackknife(self, node: Node) -> Any:
        """Return m F − (m − 1) × the average of the m values of F that each leave out a cycle. F is the argument."""
