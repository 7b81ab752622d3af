"""Match the comparisons in an expression with the states of a chain.

In `x == 05` or `x == 'up'`, the right side is read as a label, just as it would be in a file. This module finds the
state or the value that each such literal names, and finds the comparisons that no state passes, which are often slips.
"""

import ast
from collections.abc import Container, Mapping
from contextlib import suppress

import numpy as np

from regentheory.chains.expressions import Comparison, Expression
from regentheory.chains.numbers import MOST_EXACT_STATES, Array, objects
from regentheory.chains.states import States
from regentheory.errors import InputError

_SIGNS: dict[type, str] = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}


def is_quoted(node: ast.AST) -> bool:
    """Whether a node is a text in quotes."""
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def spelling(expression: Expression, node: ast.expr) -> str:
    """Return the text by which a literal names a label. This is the literal as it was written, without any quotes."""
    if is_quoted(node):
        return str(ast.literal_eval(node))
    return node.id if isinstance(node, ast.Name) else expression.syntax.written(node)


def variable_of(node: ast.expr) -> str | None:
    """Return the name in a node such as `x` or `x[0]`, and None for any other kind of node."""
    node = node.value if isinstance(node, ast.Subscript) else node
    return node.id if isinstance(node, ast.Name) else None


def bind_labels(
    expression: Expression, states: States, columns: Mapping[str, Array], names_of_state: Container[str]
) -> None:
    """Find each literal that is equated with a column, and record in `expression.labels` the value that it names.

    `names_of_state` says which of the columns hold the states themselves.
    """
    for test in expression.comparisons():
        subject, _, literal = test
        if not test.is_equality or variable_of(subject) not in columns:
            continue
        if any(name.id in columns for name in expression.mentions(literal)):  # the other side is not a literal
            continue

        if isinstance(subject, ast.Name) and subject.id in names_of_state:
            values = columns[subject.id]
            candidates = states
        else:
            values = expression.part(subject, columns, len(states), exact=len(states) <= MOST_EXACT_STATES)
            if values.ndim != 1:
                continue
            values = _distinct(values)
            candidates = States(values)

        position = candidates.find(spelling(expression, literal))
        if position is None and isinstance(literal, ast.Tuple):  # a vector with quoted parts, as in ('up', 2)
            with suppress(ValueError, TypeError):
                position = candidates.find(ast.literal_eval(literal))
        if position is not None:
            expression.labels[literal] = values[position : position + 1]


def _distinct(values: Array) -> Array:
    if values.dtype == object:  # numbers and texts cannot be sorted together
        return objects(list(dict.fromkeys(values.tolist())))
    return objects(np.unique(values).tolist())


def constant_tests(expression: Expression, columns: Mapping[str, Array], rows: int) -> list[str]:
    """Return a phrase for each simple comparison that holds in no state or, if it is a !=, in every state."""
    phrases = []
    for test in expression.comparisons():
        if not _is_simple(expression, test, columns):
            continue
        operator = ast.Eq() if test.is_equality else test.op()
        node = ast.Compare(test.subject, [operator], [test.other])
        try:
            holds = expression.part(node, columns, rows, exact=rows <= MOST_EXACT_STATES)
        except InputError:
            continue  # the error will be reported when the whole expression is evaluated
        if not holds.any():
            left = expression.syntax.written(test.subject)
            right = expression.syntax.written(test.other)
            extent = "every" if test.op is ast.NotEq else "no"
            phrases.append(f"{left} {_SIGNS[test.op]} {right} is true of {extent} state")
    return list(dict.fromkeys(phrases))


def _is_simple(expression: Expression, test: Comparison, columns: Mapping[str, Array]) -> bool:
    """Whether a test compares a constant with a column, with one component, or with a column's sum, min or max."""
    if any(expression.mentions(test.other)):
        return False
    match test.subject:
        case ast.Call(func=ast.Name(id="sum" | "min" | "max"), args=[argument]):
            return variable_of(argument) in columns
    return test.subject not in expression.labels and variable_of(test.subject) in columns
