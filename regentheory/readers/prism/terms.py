"""Present the checked expressions of a program as `Term`s, from which a rare-event simulation derives its levels."""

from dataclasses import replace
from functools import partial

from regentheory.chains.terms import Term
from regentheory.readers.prism.columns import column, unchecked_column
from regentheory.readers.prism.program import Program
from regentheory.readers.prism.syntax import RewardItem
from regentheory.readers.prism.tree import COMPARISONS, Node, literal

# The text of a term is cut to this many characters, since its formulas are written out.
LONGEST_TEXT = 60

_OPERATIONS = {"&": "and", "|": "or", "!": "not", "literal": "constant"} | {
    op: op for op in (*COMPARISONS, "+", "*", "/", "?", "min", "max", "floor")
}
_INFIX = (*COMPARISONS, "&", "|", "+", "*", "/")


class Terms:
    """Makes the terms of one program. A node that several trees share gets only one."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._known: dict[Node, Term] = {}

    def of(self, node: Node) -> Term:
        """Return the term of a node, with the guards that lead to a change in it."""
        return replace(self._term(node), causes=tuple(map(self._term, self._guards_behind(node))))

    def of_reward(self, items: tuple[RewardItem, ...]) -> Term:
        """Return a term that is 0 in the states where a reward structure can earn nothing."""
        earnings = []
        for item in items:
            factors = [item.guard, item.value]
            if item.action is not None:
                factors.append(self._enabled(item.action))
            earnings.append(Node("&", tuple(factors), type="bool"))
        return self.of(Node("|", tuple(earnings), type="bool") if earnings else literal(False, "bool"))

    def _enabled(self, action: str) -> Node:
        """Return the condition that some move has this action."""
        groups = []
        for group in self.program.groups:
            if group.action == action:
                parts = [Node("|", tuple(command.guard for command in part), type="bool") for part in group.parts]
                groups.append(Node("&", tuple(parts), type="bool"))
        return Node("|", tuple(groups), type="bool") if groups else literal(False, "bool")

    def _guards_behind(self, node: Node) -> list[Node]:
        """Return the guards under which a variable of the node is set to a fixed value, as a flag is.

        A flag shows no progress until it is set, but the guard does. A guard on one variable alone is left out,
        because each variable is tried as a level anyway.
        """
        guards = []
        for command in self.program.commands:
            assignments = (assignment for update in command.updates for assignment in update.assignments)
            sets_flag = any(target.value in node.variables and value.is_literal for target, value in assignments)
            if sets_flag and len(command.guard.variables) > 1:
                guards.append(command.guard)
        return list(dict.fromkeys(guards))

    def _term(self, node: Node) -> Term:
        if node not in self._known:
            args = tuple(map(self._term, node.args))
            # A part is evaluated even where the rest of its expression rules it out, so it must not raise an error.
            reads_deadlock = self.program.deadlock_position in node.variables
            values = partial(column, self.program, node) if reads_deadlock else partial(unchecked_column, node)
            text = self._text(node, [arg.text for arg in args])
            if len(text) > LONGEST_TEXT:
                text = text[: LONGEST_TEXT - 3] + "..."
            self._known[node] = Term(_OPERATIONS.get(node.op, "other"), args, values, text)
        return self._known[node]

    def _text(self, node: Node, parts: list[str]) -> str:
        """Write a node for a message or a legend, given the texts of its arguments."""
        if node.is_literal:
            return str(node.value).lower() if node.type == "bool" else f"{node.double:g}"
        if node.op == "variable":
            is_deadlock = node.value == self.program.deadlock_position
            return "deadlock" if is_deadlock else self.program.variables[node.value].name
        if node.op in COMPARISONS:
            return f" {node.op} ".join(parts)

        enclosed = [f"({part})" if arg.op in _INFIX else part for arg, part in zip(node.args, parts, strict=True)]
        if node.op in _INFIX:
            return node.op.join(enclosed).replace("+-", "-")
        if node.op in ("neg", "!"):
            return ("-" if node.op == "neg" else "!") + enclosed[0]
        if node.op == "?" and len(parts) == 3:
            return "({}?{}:{})".format(*parts)
        return f"{node.op}({','.join(parts)})"
