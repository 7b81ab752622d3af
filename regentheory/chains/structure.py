"""The structure of a reward or a set, in one form for our own syntax and for a program's.

A rare-event simulation needs more of an expression than its value. From `a >= 2 or b >= 6` it learns that there are
two ways to the event, and how far a state is from each.
"""

import ast
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.evaluation import listed_members
from regentheory.chains.expressions import Expression
from regentheory.chains.language import Language, StateFunction
from regentheory.chains.names import reward_operands, state_operands
from regentheory.chains.numbers import Array
from regentheory.chains.rewards import in_states
from regentheory.chains.terms import Term
from regentheory.errors import InputError, silenced

_OPERATORS: dict[type, str] = {
    ast.And: "and",
    ast.Or: "or",
    ast.Not: "not",
    ast.Add: "+",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "=",
    ast.NotEq: "!=",
}
_CALLS = {"min": "min", "max": "max", "floor": "floor", "all": "and", "any": "or", "sum": "+"}


def unlisted_term(text: str, example: Array, is_vector: bool, language: Language | None, is_set: bool) -> Term | None:
    """Return the term of a reward or a set, or None if the text is no expression. It applies to rows like `example`."""

    def named(name: str) -> Term | None:
        return None if language is None else language.term(name, is_set)

    def operand(name: str) -> StateFunction:
        own = named(name)
        if own is not None:
            return own.values
        if name != "x":
            raise InputError(f"There is no name {name}.")
        return np.asarray if is_vector else _first_component

    try:
        with silenced():
            whole = named(text)
            if whole is not None:
                return whole
            expression = Expression(text, () if language is None else language.names)
            operands = {name: operand(name) for name in expression.names}
            return _Reader(expression, operands, example[None], named).term(expression.syntax.tree)
    except InputError:
        return None


def listed_term(text: str, chain: Chain, is_set: bool) -> tuple[Term, Array] | None:
    """Return the term of a reward or a set, with the array that stands for all the chain's states in its functions."""
    if chain.language is not None:
        rows = chain.states.as_array().reshape(len(chain), -1)
        term = unlisted_term(text, rows[0], rows.shape[1] > 1, chain.language, is_set)
        return None if term is None else (term, rows)

    positions = np.arange(len(chain))
    try:
        with silenced():
            columns = state_operands(chain.states, chain, exact=False) | reward_operands(text, chain, exact=False)
            expression = in_states(text, chain.states, columns, whole=True, quiet=True, chain=chain)
            operands = {name: partial(np.take, values, axis=0) for name, values in columns.items()}
            reader = _Reader(expression, operands, positions[:1], lambda name: None)
            return reader.term(expression.syntax.tree), positions
    except InputError:
        return None


def _first_component(states: Array) -> Array:
    return states[:, 0]


class _Reader:
    """Turns the nodes of an expression into terms. `named` gives the term of a program's own name, or None."""

    def __init__(
        self,
        expression: Expression,
        operands: Mapping[str, StateFunction],
        example: Array,
        named: Callable[[str], Term | None],
    ) -> None:
        self.expression = expression
        self.operands = operands
        self.example = example
        self.named = named

    def term(self, node: ast.expr) -> Term:
        """Return the term of a node whose values are not vectors."""
        return self._components(node)[0]

    def _components(self, node: ast.expr) -> list[Term]:
        """Return a term for each component of a node, or a single term if the node is not a vector."""
        own = self.named(node.id) if isinstance(node, ast.Name) else None
        if own is not None:
            return [own]

        text = self.expression.syntax.written(node)
        names = {name.id for name in self.expression.mentions(node)}
        if not names <= self.operands.keys():
            raise InputError("The expression has an unknown name.")
        values = partial(_evaluated, self.expression, node, {name: self.operands[name] for name in names})
        sample = values(self.example)
        if sample.ndim == 1:
            op, args = self._structure(node) if names else ("constant", [])
            return [Term(op, tuple(args), values, text)]

        width = sample.shape[1]
        if isinstance(node, ast.Compare) and len(node.ops) == 1 and type(node.ops[0]) in _OPERATORS:
            return self._compared(node.left, node.ops[0], node.comparators[0])
        op = "other" if names else "constant"
        return [Term(op, (), partial(_component, values, k), f"{text}[{k}]") for k in range(width)]

    def _structure(self, node: ast.expr) -> tuple[str, list[Term]]:
        """Return the operation of a node that is not a vector, and its arguments."""
        match node:
            case ast.BoolOp(op=op, values=parts):
                return _OPERATORS[type(op)], [self.term(part) for part in parts]
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return "not", [self.term(operand)]
            case ast.BinOp(op=ast.Add() | ast.Mult() | ast.Div() as op, left=left, right=right):
                return _OPERATORS[type(op)], [self.term(left), self.term(right)]
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                return "?", [self.term(test), self.term(body), self.term(otherwise)]
            case ast.Call(func=ast.Name(id=name), args=arguments) if name in _CALLS:
                return _CALLS[name], [term for argument in arguments for term in self._components(argument)]
            case ast.Compare(left=left, ops=[ast.In()], comparators=[members]):
                tests = [self._compared(left, ast.Eq(), member) for member in listed_members(members) or ()]
                return "or", [Term.all_of(components) for components in tests]
            case ast.Compare(left=left, ops=ops, comparators=others) if all(type(op) in _OPERATORS for op in ops):
                links = zip([left, *others], ops, others, strict=False)
                tests_in_chain = [test for link in links for test in self._compared(*link)]
                vectors_differ = len(ops) == 1 and isinstance(ops[0], ast.NotEq)
                return "or" if vectors_differ else "and", tests_in_chain
        return "other", []

    def _compared(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> list[Term]:
        """Return a comparison for each component. A number is compared with every component of a vector."""
        lefts = self._components(left)
        rights = self._components(right)
        width = max(len(lefts), len(rights))
        pairs = zip(lefts * (width // len(lefts)), rights * (width // len(rights)), strict=False)
        return [Term.comparison(first, _OPERATORS[type(op)], second) for first, second in pairs]


def _evaluated(expression: Expression, node: ast.expr, operands: Mapping[str, StateFunction], states: Array) -> Array:
    columns = {name: operand(states) for name, operand in operands.items()}
    return expression.part(node, columns, len(states), exact=False)


def _component(values: StateFunction, position: int, states: Array) -> Array:
    return values(states)[:, position]
