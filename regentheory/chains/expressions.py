"""A user's expression, such as `x <= 10` or `sum(x)`.

Python's parser turns the text into a tree (`syntax.py`), which `evaluation.py` interprets for all the states at once.
The text is never run as code.
"""

import ast
import sys
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from regentheory.chains.constants import note_use
from regentheory.chains.evaluation import COMPARISONS, Evaluation, as_operand, listed_members
from regentheory.chains.growth import Refusal
from regentheory.chains.numbers import Array, Number, given_number, is_symbolic, objects
from regentheory.chains.syntax import Syntax
from regentheory.errors import InputError, listing, quoted

# The most characters in an expression.
LONGEST_EXPRESSION = 2_000
# The greatest depth of its tree, which is evaluated by recursion.
DEEPEST_EXPRESSION = 100
# On more rows than this, an expression with symbols in it is evaluated only on the distinct rows.
MOST_ROWS_IN_FORMULAS = 50

# What a comparison becomes when its two sides change places.
_MIRRORED: dict[type, type] = {ast.Lt: ast.Gt, ast.LtE: ast.GtE, ast.Gt: ast.Lt, ast.GtE: ast.LtE}


class Comparison(NamedTuple):
    """One test of the form `subject op other` within an expression. `x in (1, 2)` holds two tests of equality."""

    subject: ast.expr
    op: type
    other: ast.expr

    @property
    def is_equality(self) -> bool:
        """Whether the operator is == or !=."""
        return self.op in (ast.Eq, ast.NotEq)


class Expression:
    """A parsed expression. Calling it with an array for each name gives one value for each row.

    `own_names` are the names that the model defines, which may hide Python's words. With `decides_in_doubles`,
    comparisons and roundings are made in doubles even when the rest is exact, as they are in a PRISM program.
    """

    def __init__(self, text: str, own_names: Container[str] = (), decides_in_doubles: bool = False) -> None:
        self.text = text
        self.decides_in_doubles = decides_in_doubles
        # The nodes that stand for a state's label, each with its value as an array of one row.
        self.labels: dict[ast.AST, Array] = {}

        if len(text) > LONGEST_EXPRESSION:
            raise self._error(f"it is longer than {LONGEST_EXPRESSION} characters. Put the values in a file")
        try:
            self.syntax = Syntax(text, own_names)
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._error("it is not a formula. Write it like x**2, x <= 10, x == 3 or sum(x)") from None

        level: list[ast.AST] = [self.syntax.tree]
        for _ in range(DEEPEST_EXPRESSION):
            level = [child for node in level for child in ast.iter_child_nodes(node)]
        if level:
            raise self._error(f"it nests deeper than {DEEPEST_EXPRESSION} levels. Simplify it")
        note_use(text)

    @property
    def names(self) -> set[str]:
        """The names that need values."""
        return {node.id for node in self.mentions(self.syntax.tree)}

    def mentions(self, node: ast.AST) -> Iterator[ast.Name]:
        """Yield each use of a name within a node, except for the names of functions and of labels."""
        if node in self.labels:
            return
        if isinstance(node, ast.Name):
            yield node
        for child in ast.iter_child_nodes(node):
            is_function_name = isinstance(node, ast.Call) and child is node.func and isinstance(child, ast.Name)
            if not is_function_name:
                yield from self.mentions(child)

    @property
    def texts(self) -> set[str]:
        """The quoted texts in comparisons that have not been matched with a label."""
        tests = (node for node in ast.walk(self.syntax.tree) if isinstance(node, ast.Compare))
        compared = {node for test in tests for node in ast.walk(test)}
        matched = {node for label in self.labels for node in ast.walk(label)}
        constants = (node.value for node in compared - matched if isinstance(node, ast.Constant))
        return {value for value in constants if isinstance(value, str)}

    def comparisons(self) -> Iterator[Comparison]:
        """Yield every test, once with each of its sides as the subject."""
        for node in ast.walk(self.syntax.tree):
            if not isinstance(node, ast.Compare):
                continue
            for left, op, right in zip([node.left, *node.comparators], node.ops, node.comparators, strict=False):
                if isinstance(op, ast.In | ast.NotIn):
                    for member in listed_members(right) or ():
                        yield Comparison(left, ast.Eq, member)
                elif type(op) in COMPARISONS:
                    yield Comparison(left, type(op), right)
                    yield Comparison(right, _MIRRORED.get(type(op), type(op)), left)

    def __call__(self, variables: Mapping[str, Array], rows: int, *, exact: bool) -> Array:
        """Evaluate the expression. Each array has `rows` rows, and a vector has a column for each component."""
        used = {name: variables[name] for name in self.names if name in variables}
        if rows > MOST_ROWS_IN_FORMULAS and len(used) == len(self.names) and any(map(_has_formulas, used.values())):
            # Only exact arithmetic can hold a formula. It is slow, so rows with the same operands are done once.
            firsts, which = _distinct_rows(used.values())
            distinct = {name: values[firsts] for name, values in used.items()}
            value = self.part(self.syntax.tree, distinct, len(firsts), exact=True)[which]
        else:
            value = self.part(self.syntax.tree, variables, rows, exact=exact)
        if value.ndim != 1:
            raise self._error("it gives a vector for each state. Use sum(x) or a component such as x[0]")
        return value

    def part(self, node: ast.AST, variables: Mapping[str, Array], rows: int, *, exact: bool) -> Array:
        """Evaluate one node of the tree, whose values may be vectors."""
        names = {name.id for name in self.mentions(node)}
        unknown = names - set(variables)
        if unknown:
            raise self._error(f"{quoted(min(unknown))} is not known here. The names are {listing(variables, 20)}")

        operands = {name: as_operand(variables[name], exact) for name in names}
        evaluation = Evaluation(self.syntax, self.labels, operands, rows, exact, self.decides_in_doubles)
        try:
            with np.errstate(all="ignore"):
                return evaluation.value(node)
        except Refusal as refusal:
            raise self._error(str(refusal)) from None
        except ZeroDivisionError:
            raise self._error(
                "it divides by zero at some state. Guard the division, as in 1/x if x > 0 else 0"
            ) from None
        except (TypeError, ValueError, OverflowError):
            raise self._error("it mixes values that do not go together, such as text and numbers") from None

    def _error(self, reason: str) -> InputError:
        return InputError(f"Cannot use the expression {quoted(self.text)}: {reason}.")


def _has_formulas(values: Array) -> bool:
    return values.dtype == object and "sympy" in sys.modules and any(map(is_symbolic, set(values.flat)))


def _distinct_rows(columns: Iterable[Array]) -> tuple[Array, Array]:
    """Return the position of one row of each kind, and the kind of every row."""
    components = [part.tolist() for values in columns for part in values.reshape(len(values), -1).T]
    kinds: dict[tuple[object, ...], int] = {}
    which = np.array([kinds.setdefault(row, len(kinds)) for row in zip(*components, strict=True)])
    return np.unique(which, return_index=True)[1], which


def formula(text: str) -> Number:
    """Read a text in which every name is a parameter. The result is an exact number or a SymPy expression."""
    import sympy

    expression = Expression(text.replace("^", "**"))
    symbols = {name: objects([sympy.Symbol(name)]) for name in expression.names}
    value = expression(symbols, 1, exact=True)[0]
    return given_number(value, f"The formula {quoted(text)}")
