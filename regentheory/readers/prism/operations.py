"""Make a checked node: hold its arguments to their types, and work out exactly whatever is constant."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from regentheory.errors import quoted
from regentheory.readers.prism.tree import COMPARISONS, ROUNDINGS, Fault, Node, Type, literal
from regentheory.readers.prism.values import LARGEST_INT, applied, is_finite

# How many arguments each function takes; None is any number.
FUNCTIONS = {"min": None, "max": None, "floor": 1, "ceil": 1, "round": 1, "pow": 2, "mod": 2, "log": 2}
_WANTED = {"bool": "true or false", "int": "an int", "double": "a number"}
_FOUND = {"bool": "a truth value", "int": "an int", "double": "a double"}


def typed(node: Node, wanted: Type, what: str, line: int) -> Node:
    """The node, if it can stand where this type is wanted. An int can stand for a double."""
    if node.type == wanted or (node.type, wanted) == ("int", "double"):
        return node
    remedy = {
        ("double", "int"): " Division always gives a double; use floor, ceil or round.",
        ("bool", "int"): " Write (condition ? 1 : 0).",
        ("bool", "double"): " Write (condition ? 1 : 0).",
    }.get((node.type, wanted), " Compare it, as in x > 0.")
    raise Fault(f"{what} must be {_WANTED[wanted]}, and is {_FOUND[node.type]}.{remedy}", line)


def call(name: str, args: Sequence[Node], line: int) -> Node:
    """A built-in function."""
    if name not in FUNCTIONS:
        raise Fault(f"there is no function {quoted(name)}; the functions are {', '.join(FUNCTIONS)}.", line)
    if not args or FUNCTIONS[name] not in (None, len(args)):
        raise Fault(f"{name} takes {FUNCTIONS[name] or 'some'} argument(s), not {len(args)}.", line)
    return operation(name, args, line)


def operation(op: str, args: Sequence[Node], line: int) -> Node:
    """An operator or a function on checked arguments."""
    type = _type_of(op, args, line)
    if op == "=>":
        return operation("|", [operation("!", args[:1], line), args[1]], line)
    if op in ("&", "|"):
        return _connective(op, args, line)
    if op == "?":
        return _conditional(args, type, line)
    if op in ("min", "max") and len(args) == 1:
        return args[0]
    node = Node("=" if op == "<=>" else op, tuple(args), type=type, line=line)
    if all(arg.is_literal for arg in args):
        with suppress(Fault):  # It is a fault only if some state comes to evaluate it.
            if is_finite(result := applied(node, [arg.value for arg in args], exact=True)):
                node = literal(result, type, line)
    if node.is_literal and type == "int" and abs(node.value) > LARGEST_INT:
        raise Fault(f"an int may be at most {LARGEST_INT:,} in size; write a factor as a double, like 2.0.", line)
    return node


def substituted(node: Node, values: Mapping[int, int]) -> Node:
    """The expression once some variables are known."""
    if node.variables.isdisjoint(values):
        return node
    if node.op == "variable":
        return literal(bool(values[node.value]) if node.type == "bool" else values[node.value], node.type)
    return operation(node.op, [substituted(arg, values) for arg in node.args], node.line)


def _type_of(op: str, args: Sequence[Node], line: int) -> Type:
    shown = {"neg": "-", "+": "+ or -", "?": "? :"}.get(op, op)
    if op == "?":
        for condition in args[:-1:2]:
            typed(condition, "bool", "the condition before ?", line)
        args = [*args[1::2], args[-1]]
    on_truths = op in ("&", "|", "!", "=>", "<=>") or (op in ("=", "!=", "?") and args[0].type == "bool")
    for arg in args:
        typed(arg, "bool" if on_truths else "int" if op == "mod" else "double", f"each argument of {shown}", line)
    if on_truths or op in COMPARISONS:
        return "bool"
    if op in ROUNDINGS:
        return "int"
    return "double" if op in ("/", "log") or any(arg.type == "double" for arg in args) else "int"


def _connective(op: str, args: Sequence[Node], line: int) -> Node:
    settles = op == "|"
    if any(arg.is_literal and arg.value == settles for arg in args):
        return literal(settles, "bool", line)
    rest = tuple(arg for arg in args if not arg.is_literal)
    if len(rest) > 1:
        return Node(op, rest, type="bool", line=line)
    return rest[0] if rest else literal(not settles, "bool", line)


def _conditional(args: Sequence[Node], type: Type, line: int) -> Node:
    kept = []
    default = args[-1]
    for condition, then in zip(args[:-1:2], args[1::2], strict=True):
        if not condition.is_literal:
            kept += [condition, then]
        elif condition.value:
            default = then
            break
    return Node("?", (*kept, default), type=type, line=line) if kept else as_type(default, type)


def as_type(node: Node, type: Type) -> Node:
    """An int as a double, if that is wanted: powers of the two differ."""
    if node.type == type:
        return node
    return literal(node.value, type, node.line) if node.is_literal else Node("*", (node,), type=type)
