"""What each name means: constants with their values, formulas, variables and labels."""

import difflib
from collections.abc import Iterable, Mapping

from regentheory.chains.expressions import formula
from regentheory.chains.numbers import Number, given_number, is_expression, is_symbolic, parse_number
from regentheory.errors import InputError, listing, option, quoted
from regentheory.readers.prism.operations import as_type, call, operation, typed
from regentheory.readers.prism.syntax import Declaration, Definition, File
from regentheory.readers.prism.tree import Fault, Node, Type, literal
from regentheory.readers.prism.values import LARGEST_INT, value

Renames = tuple[tuple[str, str], ...]


def given_value(name: str, given: object, type: Type) -> Number:
    """A value from `at=`, as a truth value, a number or a formula."""
    text = str(given).strip()
    if type == "bool":
        if text.lower() not in ("true", "false", "1", "0"):
            raise Fault(f"{name} is a bool, so {option('at')} must give it true or false, not {quoted(given)}.")
        return text.lower() in ("true", "1")
    try:
        is_formula = isinstance(given, str) and parse_number(text) is None
        if is_formula and text.lower() in ("true", "false", "inf", "infinity", "nan"):
            is_formula = False
        number = formula(text) if is_formula else given_number(given, f"The value of {name}")
    except InputError as error:
        raise Fault(str(error)) from None
    if type == "double" or is_symbolic(number):
        return number
    if is_expression(number) or number.denominator != 1 or abs(number) > LARGEST_INT:
        raise Fault(f"{name} is an int, so {option('at')} must give it a whole number, not {quoted(given)}.")
    return int(number)


class Scope:
    """Turns the parser's trees into checked ones. `at` gives constants their values; None leaves one open."""

    def __init__(self, file: File, variables: Iterable[Declaration], at: Mapping[str, object]) -> None:
        variables = list(variables)
        declared: list[Definition | Declaration] = [*file.constants, *file.formulas, *variables]
        lines: dict[str, int] = {}
        for item in sorted(declared, key=lambda item: item.line):
            if item.name in lines:
                raise Fault(f"{item.name} is declared already, on line {lines[item.name]}; rename one.", item.line)
            lines[item.name] = item.line
        self.constants = {item.name: item for item in file.constants}
        self.formulas = {item.name: item for item in file.formulas}
        self.variables = {
            item.name: Node("variable", value=position, type=item.type) for position, item in enumerate(variables)
        }
        self.labels: dict[str, Node] = {}  # filled last, since only a user's rewards and sets may name one
        self.at = dict(at)
        self._known: dict[tuple[str, Renames], Node] = {}
        self._unfinished: list[str] = []

    def __contains__(self, name: str) -> bool:
        return name in self.constants or name in self.formulas or name in self.variables or name in self.labels

    def checked(self, node: Node, renames: Renames = ()) -> Node:
        """The tree with its names looked up. Formulas are written out before a module's copy renames anything."""
        if node.is_literal:
            return node
        if node.op == "name":
            return self.meaning(node.value, node.line, renames)
        if node.op == "label":
            if node.value not in self.labels:
                known = f"the labels are {listing(self.labels, 20)}" if self.labels else "use a formula in the model"
                raise Fault(f"the label {quoted(node.value)} is not known here; {known}.", node.line)
            return self.labels[node.value]
        args = [self.checked(arg, renames) for arg in node.args]
        if node.op == "call":
            return call(dict(renames).get(node.value, str(node.value)), args, node.line)
        return operation(node.op, args, node.line)

    def meaning(self, name: str, line: int = 0, renames: Renames = ()) -> Node:
        """The checked tree that a name stands for."""
        if name not in self.formulas and renames:
            name = dict(renames).get(name, name)
            renames = ()
        if name in self.variables:
            return self.variables[name]
        if name not in self.constants and name not in self.formulas:
            if name in self.labels:
                return self.labels[name]
            near = difflib.get_close_matches(name, [*self.variables, *self.constants, *self.formulas], 1)
            remedy = f"did you mean {near[0]}?" if near else "declare it, or correct its spelling."
            raise Fault(f"{quoted(name)} is no variable, constant or formula; {remedy}", line)
        if (name, renames) not in self._known:
            definition = self.constants.get(name) or self.formulas[name]
            if name in self._unfinished:
                circle = " → ".join([*self._unfinished[self._unfinished.index(name) :], name])
                raise Fault(f"{name} is defined by itself ({circle}); break the circle.", definition.line)
            self._unfinished.append(name)
            try:
                self._known[name, renames] = self._defined(definition, renames)
            finally:
                self._unfinished.pop()
        return self._known[name, renames]

    def _defined(self, definition: Definition, renames: Renames) -> Node:
        name, written, line, type = definition
        if type is None:
            assert written is not None
            return self.checked(written, renames)
        if self.at.get(name) is not None:
            number = given_value(name, self.at[name], type)
            return Node("open", (), (name, number), type) if is_symbolic(number) else literal(number, type)
        if written is None or name in self.at:
            return Node("open", (), (name, None), type)
        node = as_type(typed(self.checked(written), type, f"the constant {name}", line), type)
        if node.variables:
            raise Fault(f"the constant {name} depends on a variable; make it a formula.", line)
        return node

    def decided(self, written: Node, type: Type, what: str, renames: Renames = ()) -> Node:
        """A guard, an update or the like, in which no constant can stay open."""
        node = typed(self.checked(written, renames), type, what, written.line)
        self.require(node.open, what, written.line)
        return node

    def amount(self, written: Node, what: str, renames: Renames = ()) -> Node:
        """A rate, a probability or a reward, which may be a formula in open constants."""
        node = typed(self.checked(written, renames), "double", what, written.line)
        self.require(node.needed, f"a condition, min, max or rounding in {what}", written.line)
        return node

    def number(self, written: Node, type: Type, what: str, renames: Renames = ()) -> int:
        """A bound or an initial value."""
        node = self.decided(written, type, what, renames)
        if node.variables:
            raise Fault(f"{what} depends on a variable; it must be constant.", written.line)
        return int(value(node, ()))

    def require(self, names: Iterable[str], what: str, line: int | None = None) -> None:
        """Refuse to go on while any of these constants has no value."""
        for name in sorted(names)[:1]:
            unset = [other for other, item in self.constants.items() if item.value is None and other not in self.at]
            others = listing((other for other in unset if other != name), 20)
            raise MissingConstant(
                f"the constant {name} has no value, and {what} needs one. Give it with {option('at')}"
                + (f"; also without a value: {others}." if others else "."),
                line,
            )


class MissingConstant(Fault):
    """A constant is open where a number is needed."""
