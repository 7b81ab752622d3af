"""Read the text of an estimator's formula. Only a whitelist of Python's syntax is accepted, and nothing is run."""

import ast
import math
import operator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from typing import Any, NoReturn

from regentheory.chains.numbers import parse_number
from regentheory.chains.syntax import Syntax
from regentheory.errors import InputError, listing, option, quoted
from regentheory.exact.formulas.tree import Node, Operation, TooLarge

#: The estimators of the long-run mean that have names: the classical ratio, Tin's, Beale's and the jackknife.
NAMED_FORMULAS = {
    "ratio": "mean(Y)/mean(tau)",
    "tin": "ratio + sum((Y - ratio*tau)*tau)/sum(tau)**2",
    "beale": (
        "(mean(Y)*mean(tau) + mean((Y - mean(Y))*(tau - mean(tau)))/(m - 1))"
        " / (mean(tau)**2 + mean((tau - mean(tau))**2)/(m - 1))"
    ),
    "jackknife": "jackknife(ratio)",
}
# The most characters in a formula.
LONGEST_TEXT = 2_000
# The most operations that may be nested inside each other.
DEEPEST_NESTING = 100
# The most jackknives that may be nested inside each other.
MOST_JACKKNIVES = 4
# The highest degree of a formula, if it were multiplied out. It bounds the length of the numbers that can arise.
HIGHEST_DEGREE = 400
# The most bits in the numerator or the denominator of a constant, which keeps it within the range of floats.
MOST_BITS = 1_000

_VARIABLES: dict[str, Operation] = {"Y": "Y", "tau": "tau", "τ": "tau", "U": "U", "m": "m"}
_FUNCTIONS = ("sum", "mean", "sqrt", "log", "exp", "jackknife")
_OPERATORS: dict[type[ast.operator], Operation] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_ON_NUMBERS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_GRAMMAR = (
    "A formula may use Y, tau, U, m, numbers, + - * / **, the functions sum, mean, sqrt, log, exp and jackknife, "
    "and the names ratio, tin, beale and jackknife."
)


@dataclass(frozen=True)
class Formula:
    """An estimator as the user wrote it, with its tree."""

    text: str
    root: Node = field(compare=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the text."""
        return parse_formula, (self.text,)

    def check_second_reward(self, second_reward: object) -> None:
        """Refuse a formula that uses U, if no second reward was given."""
        if second_reward is None and self.root.uses("U"):
            raise InputError(f"The estimator uses U, which is a cycle's second reward. Give {option('second_reward')}.")


def parse_formula(text: object) -> Formula:
    """Return the formula that a user has written, or say what is wrong with it."""
    if not isinstance(text, str):
        raise InputError(f"{option('estimator')} must be the text of a formula, not {quoted(text)}. {_GRAMMAR}")
    if len(text) > LONGEST_TEXT:
        raise TooLarge(f"it has {len(text):,} characters, and the most is {LONGEST_TEXT:,}")
    return _parsed(" ".join(text.split()))


@lru_cache(maxsize=64)
def _parsed(text: str) -> Formula:
    root = _Parser(text).read(text, depth=0)
    _check_is_of_run(root, "The estimator")
    if not root.uses("mean"):
        raise InputError(
            f"The estimator {quoted(text)} does not depend on the cycles. Use sum(...) or mean(...) in it."
        )
    return Formula(text, root)


def _check_is_of_run(node: Node, subject: str) -> None:
    """Refuse a node in which a cycle's value appears outside every sum."""
    if node.varies_by_cycle:
        raise InputError(
            f"{subject} must be one number for the whole run, but {quoted(node.text)} has a value for each cycle. "
            "Put Y, tau and U inside sum(...) or mean(...), as in mean(Y)/mean(tau)."
        )


class _Parser:
    """Builds the tree of one formula, in which equal subformulas are shared."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._nodes: dict[tuple[Operation, tuple[Node, ...], Fraction], Node] = {}
        self._degrees: dict[Node, int] = {}
        self._jackknives: dict[Node, int] = {}

    def read(self, text: str, depth: int) -> Node:
        """Parse the user's text, or that of a named formula within it."""
        try:
            syntax = Syntax(text.replace("^", "**"))
        except (RecursionError, MemoryError):
            raise TooLarge("it is nested too deeply") from None
        except (SyntaxError, ValueError):
            self._refuse("it is not a complete expression")
        return self._convert(syntax, syntax.tree, depth)

    def _refuse(self, reason: str) -> NoReturn:
        raise InputError(f"Cannot read the estimator {quoted(self._text)}: {reason}. {_GRAMMAR}") from None

    def _convert(self, syntax: Syntax, part: ast.expr, depth: int) -> Node:
        if depth > DEEPEST_NESTING:
            raise TooLarge(f"it has more than {DEEPEST_NESTING} operations inside or after one another")
        text = syntax.written(part)

        def inner(argument: ast.expr) -> Node:
            return self._convert(syntax, argument, depth + 1)

        match part:
            case ast.Constant(value=int() | float()) if (number := parse_number(text.replace("_", ""))) is not None:
                return self._number(number, text)
            case ast.Name(id=name) if name in _VARIABLES:
                return self._node(_VARIABLES[name], (), text)
            case ast.Name(id=name) if name in NAMED_FORMULAS:
                return self.read(NAMED_FORMULAS[name], depth)
            case ast.Name(id=name) if name not in _FUNCTIONS:
                self._refuse(f"the name {quoted(name)} is unknown")
            case ast.UnaryOp(op=ast.UAdd()):
                return inner(part.operand)
            case ast.UnaryOp(op=ast.USub()):
                return self._binary("*", self._number(Fraction(-1), "-1"), inner(part.operand), text)
            case ast.BinOp(op=ast.Pow()):
                return self._power(inner(part.left), inner(part.right), text)
            case ast.BinOp() if type(part.op) in _OPERATORS:
                return self._binary(_OPERATORS[type(part.op)], inner(part.left), inner(part.right), text)
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
                return self._call(name, inner(argument), text)
            case ast.Call(func=ast.Name(id=name)) | ast.Name(id=name) if name in _FUNCTIONS:
                self._refuse(f"{name} takes one argument, in parentheses")
            case ast.Call(func=ast.Name(id=name)):
                self._refuse(f"{quoted(name)} is not one of the functions {listing(_FUNCTIONS)}")
        self._refuse(f"{quoted(text)} is not allowed")

    def _number(self, number: Fraction, text: str) -> Node:
        if max(number.numerator.bit_length(), number.denominator.bit_length()) > MOST_BITS:
            raise TooLarge(f"the number {quoted(text)} has too many digits")
        return self._node("number", (), text, number)

    def _binary(self, operation: Operation, left: Node, right: Node, text: str) -> Node:
        if operation == "/" and right.operation == "number" and right.number == 0:
            raise InputError(f"The estimator divides by 0 in {quoted(text)}. Correct the formula.")
        if left.operation == right.operation == "number":
            return self._number(_ON_NUMBERS[operation](left.number, right.number), text)
        return self._node(operation, (left, right), text)

    def _power(self, base: Node, exponent: Node, text: str) -> Node:
        if exponent.operation != "number":
            logarithm = self._node("log", (base,), text)
            return self._node("exp", (self._binary("*", exponent, logarithm, text),), text)
        power = exponent.number
        if abs(power) > HIGHEST_DEGREE:
            raise TooLarge(f"the power in {quoted(text)} is above {HIGHEST_DEGREE}")
        if base.operation == "number" and base.number != 0 and power.denominator == 1:
            return self._number(base.number**power.numerator, text)
        return self._node("power", (base,), text, power)

    def _call(self, name: str, argument: Node, text: str) -> Node:
        match name:
            case "sum":
                return self._node("*", (self._node("m", (), "m"), self._node("mean", (argument,), text)), text)
            case "sqrt":
                return self._node("power", (argument,), text, Fraction(1, 2))
            case "jackknife":
                _check_is_of_run(argument, "The argument of jackknife")
                return self._node("jackknife", (argument,), text)
            case "mean" | "log" | "exp":
                return self._node(name, (argument,), text)
        raise AssertionError(name)

    def _node(
        self, operation: Operation, arguments: tuple[Node, ...], text: str, number: Fraction = Fraction()
    ) -> Node:
        """Return the one node with this operation and these arguments."""
        key = (operation, arguments, number)
        if key not in self._nodes:
            self._nodes[key] = Node(operation, arguments, number, text)
            self._check_size(self._nodes[key])
        return self._nodes[key]

    def _check_size(self, node: Node) -> None:
        """Record the degree of a new node and the depth of its jackknives, and refuse it if either is too high."""
        degrees = [self._degrees[argument] for argument in node.arguments]
        degree = sum(degrees) if node.operation in ("*", "/") else max(degrees, default=1)
        if node.operation == "power":
            degree *= max(1, math.ceil(abs(node.number)))
        if degree > HIGHEST_DEGREE:
            raise TooLarge(f"the degree of {quoted(node.text)} is above {HIGHEST_DEGREE}")
        self._degrees[node] = degree

        inner_jackknives = max((self._jackknives[argument] for argument in node.arguments), default=0)
        self._jackknives[node] = inner_jackknives + (node.operation == "jackknife")
        if self._jackknives[node] > MOST_JACKKNIVES:
            raise TooLarge(f"it has more than {MOST_JACKKNIVES} jackknives inside one another")
