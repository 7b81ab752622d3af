"""What an expression compares the state with: the label that each literal names, and tests that no state passes."""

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
    """The text by which a literal names a label: as it was written, less any quotes."""
    if is_quoted(node):
        return str(ast.literal_eval(node))
    return node.id if isinstance(node, ast.Name) else expression.syntax.written(node)


def variable_of(node: ast.expr) -> str | None:
    """The name in `x` or `x[0]`; None for anything less plain."""
    node = node.value if isinstance(node, ast.Subscript) else node
    return node.id if isinstance(node, ast.Name) else None


def bind_labels(
    expression: Expression, states: States, columns: Mapping[str, Array], whole_state: Container[str]
) -> None:
    """Let each literal that is equated with a column stand for the value that it names, if it names one.

    The columns whose names are in `whole_state` hold the states themselves.
    """
    exact = len(states) <= MOST_EXACT_STATES
    for test in expression.comparisons():
        subject, _, literal = test
        if not test.is_equality or variable_of(subject) not in columns:
            continue
        if any(name.id in columns for name in expression.mentions(literal)):
            continue
        if isinstance(subject, ast.Name) and subject.id in whole_state:
            values = columns[subject.id]
            known = states
        else:
            values = expression.part(subject, columns, len(states), exact=exact)
            if values.ndim != 1:
                continue
            values = objects(
                list(dict.fromkeys(values.tolist())) if values.dtype == object else np.unique(values).tolist()
            )
            known = States(values)
        position = known.find(spelling(expression, literal))
        if position is None and isinstance(literal, ast.Tuple):
            with suppress(ValueError, TypeError):
                position = known.find(ast.literal_eval(literal))
        if position is not None:
            expression.labels[literal] = values[position : position + 1]


def constant_tests(expression: Expression, columns: Mapping[str, Array], rows: int) -> list[str]:
    """A phrase for each plain comparison with a constant that no state passes or, for !=, that none fails."""
    phrases = []
    for test in expression.comparisons():
        if _is_plain(expression, test, columns):
            node = ast.Compare(test.subject, [ast.Eq() if test.is_equality else test.op()], [test.other])
            with suppress(InputError):  # evaluating the whole will say what is wrong
                if not expression.part(node, columns, rows, exact=rows <= MOST_EXACT_STATES).any():
                    left, right = map(expression.syntax.written, (test.subject, test.other))
                    extent = "every" if test.op is ast.NotEq else "no"
                    phrases.append(f"{left} {_SIGNS[test.op]} {right} is true of {extent} state")
    return list(dict.fromkeys(phrases))


def _is_plain(expression: Expression, test: Comparison, columns: Mapping[str, Array]) -> bool:
    if any(expression.mentions(test.other)):
        return False
    match test.subject:
        case ast.Call(func=ast.Name(id="sum" | "min" | "max"), args=[argument]):
            return variable_of(argument) in columns
    return test.subject not in expression.labels and variable_of(test.subject) in columns
