"""The grammar of the language, and the parser that Lark makes of it."""

import re
from functools import cache
from typing import Any, cast

from lark import Lark, Token, Transformer, UnexpectedInput, UnexpectedToken, v_args

from regentheory.chains.numbers import parse_number
from regentheory.errors import listing, quoted
from regentheory.readers.prism.syntax import (
    Command,
    Declaration,
    Definition,
    File,
    Module,
    RewardItem,
    Rewards,
    System,
    Update,
)
from regentheory.readers.prism.tree import Fault, Node, Type, literal

GRAMMAR = r"""
file: (kind | constant | formula | label | shared | module | copy | rewards | init | system)*

!kind: "dtmc" | "probabilistic" | "ctmc" | "stochastic"
constant: constant_type NAME ["=" expression] ";"
!constant_type: "const" ("int" | "double" | "bool" | "rate" | "prob")? | "rate" | "prob"
formula: "formula" NAME "=" expression ";"
label: "label" QUOTED "=" expression ";"
shared: "global" variable
init: "init" expression "endinit"

module: "module" NAME variable* command* "endmodule"
copy: "module" NAME "=" NAME "[" NAME "=" NAME ("," NAME "=" NAME)* "]" "endmodule"
variable: NAME ":" (bounds | plain_type) ["init" expression] ";"
bounds: "[" expression ".." expression "]"
!plain_type: "bool" | "int"
command: action expression "->" (certain | update ("+" update)*) ";"
!action: "[" [NAME] "]"
certain: assignments
update: expression ":" assignments
assignments: "true" | assignment ("&" assignment)*
assignment: "(" PRIMED "=" expression ")"

!rewards: "rewards" [QUOTED] reward* "endrewards"
reward: [action] expression ":" expression ";"

system: "system" parallel "endsystem"
?parallel: interleaved ("||" interleaved)*
?interleaved: restricted ("|||" restricted)*
?restricted: process | process "|[" NAME ("," NAME)* "]|" process
?process: NAME -> process_name
    | "(" parallel ")"
    | process "/" "{" NAME ("," NAME)* "}" -> hide
    | process "{" NAME "<-" NAME ("," NAME "<-" NAME)* "}" -> rename

?expression: implication | implication "?" expression ":" expression -> conditional
?implication: equivalence | equivalence "=>" implication
?equivalence: disjunction | equivalence "<=>" disjunction
?disjunction: conjunction ("|" conjunction)*
?conjunction: negation ("&" negation)*
?negation: equality | "!" negation -> negated
!?equality: relation | equality ("=" | "!=") relation -> comparison
!?relation: sum | relation ("<" | "<=" | ">" | ">=") sum -> comparison
!?sum: product (("+" | "-") product)*
!?product: power (("*" | "/") power)*
?power: atom | atom "^" power
?atom: NUMBER -> number
    | truth
    | NAME -> name
    | QUOTED -> label_name
    | NAME "(" expression ("," expression)* ")" -> call
    | "(" expression ")"
    | "-" atom -> minus
!truth: "true" | "false"

PRIMED.2: /[A-Za-z_][A-Za-z_0-9]*[ \t]*'/
NAME: /[A-Za-z_][A-Za-z_0-9]*/
QUOTED: /"[^"\n]+"/
NUMBER: /([0-9]+(\.(?!\.)[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?/
%ignore /(\s|\/\/[^\n]*)+/
"""
_WORDS = {"NAME": "a name", "NUMBER": "a number", "QUOTED": 'a "name"', "PRIMED": "x'", "$END": "the end"}
_CLOSERS = ("';'", "')'", "']'", "'->'", "':'", "'endmodule'", "'endrewards'", "'endinit'")
_Part = tuple[str, object]  # a field of `File`, and what joins it


def _line(token: Token) -> int:
    return token.line or 0


def _joined(op: str, parts: tuple[Node, ...]) -> Node:
    """One node for a whole run of an operator, so that a long sum is not a deep one."""
    return Node(op, (*parts[0].args, *parts[1:]) if parts[0].op == op else parts)


@v_args(inline=True)
class _Parts(Transformer[Token, Any]):
    """A method for each rule, which Lark calls as it parses."""

    def file(self, *parts: _Part) -> File:
        file = File()
        for field, part in parts:
            getattr(file, field).append(part)
        return file

    def kind(self, word: Token) -> _Part:
        return "kinds", Definition("dtmc" if word in ("dtmc", "probabilistic") else "ctmc", None, _line(word))

    def constant(self, type: Type, name: Token, value: Node | None) -> _Part:
        return "constants", Definition(str(name), value, _line(name), type)

    def constant_type(self, *words: Token) -> str:
        return {"const": "int", "rate": "double", "prob": "double"}.get(words[-1], str(words[-1]))

    def formula(self, name: Token, value: Node) -> _Part:
        return "formulas", Definition(str(name), value, _line(name))

    def label(self, name: Token, value: Node) -> _Part:
        return "labels", Definition(name[1:-1], value, _line(name))

    def shared(self, variable: Declaration) -> _Part:
        return "globals", variable

    def init(self, condition: Node) -> _Part:
        return "inits", condition

    def module(self, name: Token, *parts: Declaration | Command) -> _Part:
        variables = tuple(part for part in parts if isinstance(part, Declaration))
        commands = tuple(part for part in parts if isinstance(part, Command))
        return "modules", Module(str(name), _line(name), variables, commands)

    def copy(self, name: Token, base: Token, *names: Token) -> _Part:
        renames = tuple(zip(map(str, names[::2]), map(str, names[1::2]), strict=True))
        return "modules", Module(str(name), _line(name), base=str(base), renames=renames)

    def variable(self, name: Token, form: tuple[Node, Node] | Type, initial: Node | None) -> Declaration:
        if isinstance(form, tuple):
            return Declaration(str(name), "int", form, initial, _line(name))
        return Declaration(str(name), form, None, initial, _line(name))

    def bounds(self, low: Node, high: Node) -> tuple[Node, Node]:
        return low, high

    def plain_type(self, word: Token) -> str:
        return str(word)

    def command(self, action: tuple[str, int], guard: Node, *updates: Update) -> Command:
        return Command(action[0], guard, updates, action[1])

    def action(self, bracket: Token, name: Token | None, _: Token) -> tuple[str, int]:
        return str(name or ""), _line(bracket)

    def certain(self, assignments: tuple[tuple[Node, Node], ...]) -> Update:
        return Update(literal(1, "int"), assignments)

    def update(self, weight: Node, assignments: tuple[tuple[Node, Node], ...]) -> Update:
        return Update(weight, assignments)

    def assignments(self, *pairs: tuple[Node, Node]) -> tuple[tuple[Node, Node], ...]:
        return pairs

    def assignment(self, name: Token, value: Node) -> tuple[Node, Node]:
        return Node("name", value=name[:-1].strip(), line=_line(name)), value

    def rewards(self, word: Token, name: Token | None, *items: RewardItem) -> _Part:
        return "rewards", Rewards(name[1:-1] if name else None, items[:-1], _line(word))

    def reward(self, action: tuple[str, int] | None, guard: Node, value: Node) -> RewardItem:
        return RewardItem(action[0] if action else None, guard, value, guard.line)

    def system(self, whole: System) -> _Part:
        return "systems", whole

    def parallel(self, *parts: System) -> System:
        return System("||", parts, line=parts[0].line)

    def interleaved(self, *parts: System) -> System:
        return System("|||", parts, line=parts[0].line)

    def restricted(self, left: System, *rest: Token | System) -> System:
        return System("|[]|", (left, cast(System, rest[-1])), tuple(map(str, rest[:-1])), left.line)

    def process_name(self, name: Token) -> System:
        return System("module", (), (str(name),), _line(name))

    def hide(self, part: System, *names: Token) -> System:
        return System("hide", (part,), tuple(map(str, names)), part.line)

    def rename(self, part: System, *names: Token) -> System:
        return System("rename", (part,), tuple(map(str, names)), part.line)

    def conditional(self, condition: Node, value: Node, default: Node) -> Node:
        return Node("?", (condition, value, *(default.args if default.op == "?" else [default])))

    def implication(self, premise: Node, conclusion: Node) -> Node:
        return Node("=>", (premise, conclusion))

    def equivalence(self, left: Node, right: Node) -> Node:
        return Node("<=>", (left, right))

    def disjunction(self, *parts: Node) -> Node:
        return _joined("|", parts)

    def conjunction(self, *parts: Node) -> Node:
        return _joined("&", parts)

    def negated(self, part: Node) -> Node:
        return Node("!", (part,))

    def comparison(self, left: Node, op: Token, right: Node) -> Node:
        return Node(str(op), (left, right))

    def sum(self, first: Node, *rest: Any) -> Node:
        terms = (term if sign == "+" else self.minus(term) for sign, term in zip(rest[::2], rest[1::2], strict=True))
        return _joined("+", (first, *terms))

    def product(self, result: Node, *rest: Any) -> Node:
        for op, factor in zip(rest[::2], rest[1::2], strict=True):
            result = _joined("*", (result, factor)) if op == "*" else Node("/", (result, factor))
        return result

    def power(self, base: Node, exponent: Node) -> Node:
        return Node("pow", (base, exponent))

    def minus(self, part: Node) -> Node:
        return Node("neg", (part,))

    def number(self, text: Token) -> Node:
        if text.isdigit() and len(text) <= 18:
            return literal(int(text), "int", _line(text))
        if (value := parse_number(text)) is None:
            raise Fault(f"the number {quoted(text)} is out of range.", _line(text))
        return literal(value, "double", _line(text))

    def truth(self, word: Token) -> Node:
        return literal(word == "true", "bool", _line(word))

    def name(self, name: Token) -> Node:
        return Node("name", value=str(name), line=_line(name))

    def label_name(self, name: Token) -> Node:
        return Node("label", value=name[1:-1], line=_line(name))

    def call(self, name: Token, *arguments: Node) -> Node:
        if name == "func" and arguments[0].op == "name":  # the old spelling, func(floor, x)
            return Node("call", arguments[1:], arguments[0].value, line=_line(name))
        return Node("call", arguments, str(name), line=_line(name))


@cache
def _parser() -> Lark:
    return Lark(GRAMMAR, parser="lalr", start=["file", "expression"], transformer=_Parts())


def parse_file(text: str) -> File:
    """The declarations in a model's text."""
    return cast(File, _parsed(text, "file"))


def parse_expression(text: str) -> Node:
    """One expression."""
    return cast(Node, _parsed(text, "expression"))


def _parsed(text: str, start: str) -> object:
    try:
        return _parser().parse(text, start)
    except UnexpectedInput as error:
        raise _syntax_fault(text, error) from None


def _syntax_fault(text: str, error: UnexpectedInput) -> Fault:
    at_end = isinstance(error, UnexpectedToken) and error.token.type == "$END"
    position = len(text) if at_end else error.pos_in_stream or 0
    word = re.match(r"\w+|\S", text[position:])
    names = error.accepts or error.expected if isinstance(error, UnexpectedToken) else getattr(error, "allowed", ())
    wanted = sorted(_WORDS.get(name) or f"'{_parser().get_terminal(name).pattern.value}'" for name in names)
    if "'*'" in wanted:  # any operator could follow, but what is missing is more likely to close something
        wanted = [*(closer for closer in _CLOSERS if closer in wanted), "an operator"]
    before = re.sub(r"//[^\n]*", "", text[:position]).rstrip()
    line = max(error.line, 1)
    earlier = before.count("\n") + 1
    place = f" after {quoted(before.splitlines()[-1].strip()[-30:])}" if before else ""
    place += f" on line {earlier}" if before and earlier < line else ""
    found = quoted(word[0]) if word else "the end"
    return Fault(f"syntax error at {found}; expected {' or '.join(listing(wanted, 12).rsplit(', ', 1))}{place}.", line)
