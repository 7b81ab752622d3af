"""Rewards of the form a·N + b, where N is the number of customers, for the models that have closed forms for N.

Such a reward has the mean a·r + b and the variance constant a²σ². A cost such as `x + 2*servers` is of this form.
"""

import ast
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from regentheory.chains.expressions import Expression
from regentheory.chains.numbers import Number, given_number, is_expression
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.precision import Signed, Values


class LinearReward(NamedTuple):
    """The reward `slope`·N + `offset`."""

    slope: Number
    offset: Number

    def applied(self, compute: Callable[[Arithmetic], Values]) -> Callable[[Arithmetic], Values]:
        """Turn a computation of the mean and sigma2 of N into one for this reward."""

        def for_reward(numbers: Arithmetic) -> Values:
            values = compute(numbers)
            slope = numbers.number(self.slope)
            offset = numbers.number(self.offset)
            varying = slope * values["mean"]
            scale = None if numbers.exact else abs(varying) + abs(offset)
            return {"mean": Signed(varying + offset, scale), "sigma2": slope * slope * values["sigma2"]}

        return for_reward


def linear_reward(reward: object, totals: tuple[str, ...]) -> LinearReward | None:
    """Read a reward that is linear in N, which may be written as any of the `totals`. Return None for any other."""
    if not isinstance(reward, str):
        return None
    expression = Expression(reward)

    def is_constant(node: ast.AST) -> bool:
        return not any(expression.mentions(node))

    def is_linear(node: ast.AST) -> bool:
        match node:
            case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
                return is_linear(node.operand)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return is_linear(node.left) and is_linear(node.right)
            case ast.BinOp(op=ast.Mult() | ast.Div()) if is_constant(node.right):
                return is_linear(node.left)
            case ast.BinOp(op=ast.Mult()) if is_constant(node.left):
                return is_linear(node.right)
        return is_constant(node) or ast.unparse(node) in totals

    if not is_linear(expression.syntax.tree):
        return None
    lengths = np.array([0, 1]) if "x" in totals else np.array([[0], [1]])
    at_zero, at_one = (given_number(value, "The reward") for value in expression({"x": lengths}, 2, exact=True))
    return None if is_expression(at_zero) or is_expression(at_one) else LinearReward(at_one - at_zero, at_zero)
