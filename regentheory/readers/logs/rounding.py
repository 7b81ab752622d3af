"""Evaluating an expression in a log's columns, so that comparisons come out as they would on the written numbers.

In floats 0.35 - 0.1 is less than 0.25, and a service of 15 minutes may seem to last more than 0.25 hours. Logged times
are rounded, so such ties are common, and a share such as P(wait > 0.25) would be wrong by the whole share of ties.

A running error analysis (Higham 2002, section 3.3) bounds the rounding error of each side of a comparison. Sides that
differ by no more than their bounds are made equal. In the same way, a number that is within its bound of a whole
number becomes that whole number before `floor`, `ceil` or `//` rounds it. No other value changes.
"""

import ast
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from regentheory.chains.expressions import Expression
from regentheory.chains.numbers import Array
from regentheory.errors import InputError

# This bounds the relative error of two roundings. A time is rounded as it is read, and as it is converted.
_EPSILON = float(np.finfo(float).eps)


def evaluate_as_written(expression: Expression, operands: Mapping[str, Array], rows: int) -> Array:
    """Return the expression's value in each row. Its tree is rewritten, so the expression must not be used again."""
    evaluator = _TieAwareEvaluator(expression, operands, rows)
    # Reversing a breadth-first walk visits every node after the nodes inside it.
    for node in reversed(list(ast.walk(expression.syntax.tree))):
        # A part that has no value is left as it is. If the part is really needed, the evaluation below says so.
        with suppress(InputError), np.errstate(all="ignore"):
            evaluator.settle_ties(node)
    return expression(evaluator.operands, rows, exact=False)


class _TieAwareEvaluator:
    """Replaces parts of an expression by new operands, which hold the values of those parts with ties made exact."""

    def __init__(self, expression: Expression, operands: Mapping[str, Array], rows: int) -> None:
        self.expression = expression
        self.operands = dict(operands)
        self.rows = rows

    def settle_ties(self, node: ast.AST) -> None:
        """Rewrite the node if it is a comparison or rounds to a whole number."""
        if node in self.expression.labels:
            return
        match node:
            case ast.Compare(
                ops=[ast.In() | ast.NotIn()], comparators=[ast.Tuple() | ast.List() | ast.Set() as options]
            ):
                node.left = self._snapped(node.left, options.elts)
            case ast.Compare():
                self._settle_chain(node)
            case ast.Call(func=ast.Name(id="floor" | "ceil"), args=[argument]):
                node.args = [self._snapped_to_whole(argument)]
            case ast.BinOp(op=ast.FloorDiv()):
                node.left = self._snapped_to_whole(ast.BinOp(node.left, ast.Div(), node.right))
                node.right = self._operand(np.ones(self.rows))

    def _settle_chain(self, node: ast.Compare) -> None:
        """Snap each calculated side of a comparison, such as the middle of 0.1 < b - a <= 0.25, to its neighbours."""
        sides = [node.left, *node.comparators]
        for position, side in enumerate(sides):
            if _calculates(side):
                neighbours = sides[max(position - 1, 0) : position] + sides[position + 1 : position + 2]
                sides[position] = self._snapped(side, neighbours)
        node.left, *node.comparators = sides

    def _snapped(self, node: ast.expr, others: list[ast.expr]) -> ast.expr:
        """Return a node whose value is that of one of the others, wherever only rounding sets the two apart."""
        if not any(map(_calculates, [node, *others])):
            return node  # Two numbers that were only read compare correctly already.
        values = self._numbers(node)
        error = self._error_bound(node)
        for other in others:
            targets = self._numbers(other)
            is_tied = np.abs(values - targets) <= error + self._error_bound(other)
            values = np.where(is_tied & np.isfinite(values - targets), targets, values)
        return self._operand(values)

    def _snapped_to_whole(self, node: ast.expr) -> ast.expr:
        values = self._numbers(node)
        whole = np.round(values)
        return self._operand(np.where(np.abs(values - whole) <= self._error_bound(node), whole, values))

    def _operand(self, values: Array) -> ast.expr:
        name = f"part {len(self.operands)} of the expression"
        self.operands[name] = values
        return ast.Name(name, ast.Load())

    def _numbers(self, node: ast.expr) -> Array:
        values = self.expression.part(node, self.operands, self.rows, exact=False)
        if values.dtype == object or values.ndim != 1:
            raise InputError("Words and vectors have no rounding error.")
        return values

    def _error_bound(self, node: ast.expr) -> Array:
        """Bound the rounding error in the value of a node, to first order."""
        values = self._numbers(node)
        inherited: Array | float = 0.0
        match node:
            case ast.Name() | ast.Constant():
                # A whole number is held exactly, however large it is.
                return np.where(values == np.round(values), 0.0, _EPSILON * np.abs(values))
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub(), right=right):
                inherited = self._error_bound(left) + self._error_bound(right)
            case ast.BinOp(left=left, op=ast.Mult(), right=right):
                inherited = self._error_bound(left) * np.abs(self._numbers(right))
                inherited += self._error_bound(right) * np.abs(self._numbers(left))
            case ast.BinOp(left=left, op=ast.Div(), right=right):
                inherited = self._error_bound(left) + self._error_bound(right) * np.abs(values)
                inherited /= np.abs(self._numbers(right))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
                inherited = self._error_bound(operand)
            case ast.Call(func=ast.Name(id="abs" | "min" | "max"), args=arguments):
                inherited = np.max([self._error_bound(argument) for argument in arguments], axis=0)
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                inherited = np.where(self._numbers(test) != 0, self._error_bound(body), self._error_bound(otherwise))
        return inherited + _EPSILON * np.abs(values)


def _calculates(node: ast.expr) -> bool:
    """Whether a part of an expression does any arithmetic."""
    return any(isinstance(part, ast.BinOp) for part in ast.walk(node))
