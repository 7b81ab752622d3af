"""Look up the names in a program: its constants, formulas, variables and labels.

A constant that has no number is called *open*. It may remain a symbol in rates, probabilities and rewards, but not in
anything that decides which states and moves the chain has.
"""

import difflib
from collections.abc import Iterable, Mapping

from regentheory.chains.expressions import formula
from regentheory.chains.numbers import Number, given_number, is_expression, is_symbolic, parse_number
from regentheory.chains.slopes import nudge
from regentheory.errors import InputError, listing, option, quoted
from regentheory.readers.prism.operations import as_type, check_call, check_type, decision, operation
from regentheory.readers.prism.syntax import Declaration, Definition, File
from regentheory.readers.prism.tree import DECISIONS, Fault, Node, Type, literal
from regentheory.readers.prism.values import LARGEST_INT, rounding_effect, value

#: The pairs (old name, new name) that make a copy of a module.
Renames = tuple[tuple[str, str], ...]

# These words are refused as the value of a number, where any other word would be taken for a symbol.
_NOT_SYMBOLS = ("true", "false", "inf", "infinity", "nan")


class MissingConstant(Fault):
    """Some `constants` are open where a number is needed."""

    constants: frozenset[str] = frozenset()


def given_value(name: str, given: object, type: Type) -> Number:
    """Read the value that `at=` gives to a constant or a variable, as a truth value, a number or a formula."""
    text = str(given).strip()
    if type == "bool":
        if text.lower() not in ("true", "false", "1", "0"):
            raise Fault(f"{name} is a bool, so {option('at')} must give it true or false, not {quoted(given)}.")
        return text.lower() in ("true", "1")

    is_formula = isinstance(given, str) and parse_number(text) is None and text.lower() not in _NOT_SYMBOLS
    try:
        number = formula(text) if is_formula else given_number(given, f"The value of {name}")
    except InputError as error:
        raise Fault(str(error)) from None
    if type == "double" or is_symbolic(number):
        return number
    if is_expression(number) or number.denominator != 1 or abs(number) > LARGEST_INT:
        raise Fault(f"{name} is an int, so {option('at')} must give it a whole number, not {quoted(given)}.")
    return int(number)


class Scope:
    """The names of a program, with the methods that turn the parser's trees into checked ones.

    `at` gives values to constants. The `nudged` constants have a symbol added to their values, which makes them open.
    """

    def __init__(
        self, file: File, variables: Iterable[Declaration], at: Mapping[str, object], nudged: Iterable[str] = ()
    ) -> None:
        variables = list(variables)
        _check_distinct([*file.constants, *file.formulas, *variables])
        self.constants = {item.name: item for item in file.constants}
        self.formulas = {item.name: item for item in file.formulas}
        self.variables = {
            item.name: Node("variable", value=position, type=item.type) for position, item in enumerate(variables)
        }
        # The labels are added once the program has been checked, since only a user's rewards and sets may name them.
        self.labels: dict[str, Node] = {}
        self.at = dict(at)
        self.nudged = frozenset(nudged)
        # The nudged constants that would bring in a move whose weight is now 0. A search adds to these.
        self.adding_moves: set[str] = set()
        # For each line on which rounding errors change the value of a constant expression, a phrase that says how.
        self.rounding_effects: dict[int, str] = {}
        self._meanings: dict[tuple[str, Renames], Node] = {}
        self._being_defined: list[str] = []

    def declares(self, name: str) -> bool:
        """Whether a name is a variable, a constant or a formula."""
        return name in self.variables or name in self.constants or name in self.formulas

    def checked(self, node: Node, renames: Renames = ()) -> Node:
        """Return a tree with its names looked up and its types checked."""
        if node.is_literal:
            return node
        if node.op == "name":
            return self.meaning(node.value, node.line, renames)
        if node.op == "label":
            return self._label(node.value, node.line)

        args = [self.checked(arg, renames) for arg in node.args]
        op = node.op
        if op == "call":
            op = dict(renames).get(node.value, str(node.value))  # a copy of a module may rename a function too
            check_call(op, len(args), node.line)
        result = operation(op, args, node.line)

        if op in DECISIONS and result.is_literal:
            effect = rounding_effect(decision(op, args, node.line), ())
            if effect:
                self.rounding_effects.setdefault(node.line, effect)
        return result

    def _label(self, name: str, line: int) -> Node:
        if name not in self.labels:
            remedy = f"the labels are {listing(self.labels, 20)}" if self.labels else "use a formula in the model"
            raise Fault(f"the label {quoted(name)} is not known here; {remedy}.", line)
        return self.labels[name]

    def meaning(self, name: str, line: int = 0, renames: Renames = ()) -> Node:
        """Return the checked tree that a name stands for."""
        # As in PRISM, a formula is written out first, and the renaming then applies to the names inside it.
        if name not in self.formulas:
            name = dict(renames).get(name, name)
            renames = ()

        if name in self.variables:
            return self.variables[name]
        if name in self.constants or name in self.formulas:
            if (name, renames) not in self._meanings:
                self._meanings[name, renames] = self._defined(name, renames)
            return self._meanings[name, renames]
        if name in self.labels:
            return self.labels[name]

        similar = difflib.get_close_matches(name, [*self.variables, *self.constants, *self.formulas], 1)
        remedy = f"Did you mean {similar[0]}?" if similar else "Declare it, or correct its spelling."
        raise Fault(f"{quoted(name)} is not a variable, constant or formula. {remedy}", line)

    def _defined(self, name: str, renames: Renames) -> Node:
        """Check the definition of a constant or a formula, and refuse one that refers to itself."""
        definition = self.constants.get(name) or self.formulas[name]
        if name in self._being_defined:
            circle = [*self._being_defined[self._being_defined.index(name) :], name]
            raise Fault(
                f"{name} is defined in terms of itself ({' → '.join(circle)}). Change one of these definitions.",
                definition.line,
            )

        self._being_defined.append(name)
        try:
            if name in self.constants:
                node = self._constant(definition)
                if name in self.nudged:
                    node = Node("+", (node, Node("open", (), (name, nudge(name)), node.type)), type=node.type)
                return node
            assert definition.value is not None
            return self.checked(definition.value, renames)
        finally:
            self._being_defined.pop()

    def _constant(self, definition: Definition) -> Node:
        name, written, line, type = definition
        assert type is not None
        if name in self.at:
            number = given_value(name, self.at[name], type)
            return Node("open", (), (name, number), type) if is_symbolic(number) else literal(number, type)
        if written is None:
            return Node("open", (), (name, None), type)

        node = self.checked(written)
        check_type(node, type, f"the constant {name}", line)
        if node.variables:
            raise Fault(f"the constant {name} depends on a variable. Make it a formula.", line)
        return as_type(node, type)

    def closed(self, written: Node, type: Type, what: str, renames: Renames = ()) -> Node:
        """Check an expression that may have no open constant, such as a guard or the new value of a variable."""
        node = self.checked(written, renames)
        check_type(node, type, what, written.line)
        self.require(node.open_constants, what, written.line)
        return node

    def amount(self, written: Node, what: str, renames: Renames = ()) -> Node:
        """Check a rate, a probability or a reward, which may do arithmetic with open constants."""
        node = self.checked(written, renames)
        check_type(node, "double", what, written.line)
        self.require(node.needed_constants, f"a condition, min, max or rounding in {what}", written.line)
        return node

    def number(self, written: Node, type: Type, what: str, renames: Renames = ()) -> int:
        """Check and evaluate a variable's bound or initial value."""
        node = self.closed(written, type, what, renames)
        if node.variables:
            raise Fault(f"{what} depends on a variable, but it must be constant.", written.line)
        return int(value(node, ()))

    def require(self, open_constants: frozenset[str], what: str, line: int | None = None) -> None:
        """Refuse to go on if there are any open constants. `what` says which part of the work needs their values."""
        name = min(open_constants, default=None)
        if name is None:
            return
        unset = [other for other, item in self.constants.items() if item.value is None and other not in self.at]
        others = listing((other for other in unset if other != name), 20)
        also = f"; also without a value: {others}" if others else ""
        fault = MissingConstant(
            f"the constant {name} has no value, and {what} needs one. Give it with {option('at')}{also}.", line
        )
        fault.constants = frozenset(open_constants)
        raise fault


def _check_distinct(declared: Iterable[Definition | Declaration]) -> None:
    first_lines: dict[str, int] = {}
    for item in sorted(declared, key=lambda item: item.line):
        if item.name in first_lines:
            raise Fault(
                f"{item.name} is declared already, on line {first_lines[item.name]}. Rename one of the two.", item.line
            )
        first_lines[item.name] = item.line
