"""Build the nodes of a checked expression.

Each operation checks the types of its arguments. If all of them are known, it is replaced by its value, which compilers
call constant folding.
"""

from collections.abc import Mapping, Sequence

from regentheory.chains.numbers import to_float
from regentheory.errors import noun_for, quoted
from regentheory.readers.prism.tree import COMPARISONS, DECISIONS, ROUNDINGS, Fault, Node, Type, literal
from regentheory.readers.prism.values import LARGEST_INT, applied, is_finite

# The number of arguments that each function takes. None means one or more.
FUNCTIONS = {"min": None, "max": None, "floor": 1, "ceil": 1, "round": 1, "pow": 2, "mod": 2, "log": 2}

# How messages describe a type that is wanted, a type that was found, and an operator.
_WANTED = {"bool": "true or false", "int": "an int", "double": "a number"}
_FOUND = {"bool": "a truth value", "int": "an int", "double": "a double"}
_OPERATORS = {"neg": "-", "+": "+ or -", "?": "? :"}


def check_type(node: Node, wanted: Type, what: str, line: int) -> None:
    """Refuse a node that cannot stand where this type is wanted. An int can stand for a double."""
    if node.type == wanted or (node.type == "int" and wanted == "double"):
        return
    if wanted == "bool":
        remedy = "Compare it, as in x > 0."
    elif node.type == "bool":
        remedy = "Write (condition ? 1 : 0)."
    else:
        remedy = "Division always gives a double; use floor, ceil or round."
    raise Fault(f"{what} must be {_WANTED[wanted]}, and is {_FOUND[node.type]}. {remedy}", line)


def check_call(name: str, count: int, line: int) -> None:
    """Refuse a function that does not exist, or that does not take this number of arguments."""
    if name not in FUNCTIONS:
        raise Fault(f"there is no function {quoted(name)}. The functions are {', '.join(FUNCTIONS)}.", line)
    if count == 0 or FUNCTIONS[name] not in (None, count):
        raise Fault(
            f"{name} takes {FUNCTIONS[name] or 'some'} {noun_for(FUNCTIONS[name] or 0, 'argument')}, not {count}.", line
        )


def operation(op: str, args: Sequence[Node], line: int) -> Node:
    """Apply an operator or a function to arguments that have been checked."""
    type = _result_type(op, args, line)
    if op == "=>":
        premise, conclusion = args
        return operation("|", [operation("!", [premise], line), conclusion], line)
    if op == "<=>":
        return operation("=", args, line)
    if op in ("&", "|"):
        return _connective(op, args, line)
    if op == "?":
        return _conditional(args, type, line)
    if op in ("min", "max") and len(args) == 1:
        return args[0]

    node = decision(op, args, line) if op in DECISIONS else Node(op, tuple(args), type=type, line=line)
    return _folded(node) if all(arg.is_literal for arg in args) else node


def decision(op: str, args: Sequence[Node], line: int) -> Node:
    """Make a comparison or a rounding, without folding it. It sees its arguments as PRISM computes them."""
    type: Type = "int" if op in ROUNDINGS else "bool"
    return Node(op, tuple(arg.as_in_prism for arg in args), type=type, line=line)


def _folded(node: Node) -> Node:
    """Replace an operation on literals by its value.

    An operation that has no finite value is left as it is, since it is an error only if some state evaluates it.
    """
    try:
        as_in_prism = applied(node, [arg.prism_double for arg in node.args], exact=False)
        if node.type == "double":
            exact = applied(node, [arg.value for arg in node.args], exact=True)
            return literal(exact, "double", node.line, to_float(as_in_prism)) if is_finite(exact) else node
    except Fault:
        return node

    if abs(as_in_prism) > LARGEST_INT:
        raise Fault(
            f"an int may be at most {LARGEST_INT:,} in size. Write one factor as a double, like 2.0.", node.line
        )
    return literal(as_in_prism, node.type, node.line)


def substituted(node: Node, values: Mapping[int, int]) -> Node:
    """Simplify an expression, given the values of some variables by position."""
    if node.variables.isdisjoint(values):
        return node
    if node.op == "variable":
        number = values[node.value]
        return literal(bool(number) if node.type == "bool" else number, node.type)
    return operation(node.op, [substituted(arg, values) for arg in node.args], node.line)


def as_type(node: Node, type: Type) -> Node:
    """Turn an int into a double if a double is wanted. This matters because powers of the two types differ."""
    if node.type == type:
        return node
    if node.is_literal:
        return literal(node.value, type, node.line)
    return Node("*", (node,), type=type)  # a product of one factor changes only the type


def _result_type(op: str, args: Sequence[Node], line: int) -> Type:
    """Check the types of the arguments, and return the type of the result."""
    if op == "?":
        for condition in args[:-1:2]:
            check_type(condition, "bool", "the condition before ?", line)
        args = [*args[1::2], args[-1]]

    wanted: Type = "double"
    if op in ("&", "|", "!", "=>", "<=>") or (op in ("=", "!=", "?") and args[0].type == "bool"):
        wanted = "bool"
    elif op == "mod":
        wanted = "int"
    for arg in args:
        check_type(arg, wanted, f"each argument of {_OPERATORS.get(op, op)}", line)

    if wanted == "bool" or op in COMPARISONS:
        return "bool"
    if op in ROUNDINGS:
        return "int"
    if op in ("/", "log") or any(arg.type == "double" for arg in args):
        return "double"
    return "int"


def _connective(op: str, args: Sequence[Node], line: int) -> Node:
    """An "and" or an "or", without the arguments whose values are known."""
    decisive = op == "|"  # one true argument settles an "or", and one false argument settles an "and"
    if any(arg.is_literal and arg.value == decisive for arg in args):
        return literal(decisive, "bool", line)

    unknown = tuple(arg for arg in args if not arg.is_literal)
    if not unknown:
        return literal(not decisive, "bool", line)
    if len(unknown) == 1:
        return unknown[0]
    return Node(op, unknown, type="bool", line=line)


def _conditional(args: Sequence[Node], type: Type, line: int) -> Node:
    """A chain of `condition ? value : ...`, without the conditions whose values are known."""
    kept = []
    default = args[-1]
    for condition, branch in zip(args[:-1:2], args[1::2], strict=True):
        if not condition.is_literal:
            kept += [condition, branch]
        elif condition.value:
            default = branch
            break
    return Node("?", (*kept, default), type=type, line=line) if kept else as_type(default, type)
