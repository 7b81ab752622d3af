"""Parse the text of a PRISM program into the declarations of `syntax.py`.

Lark builds an LALR parser from the grammar below. In Lark's notation, a rule that begins with ? is skipped when it has
only one child, a rule that begins with ! keeps its keywords, and -> names the method of `_Builder` that is called.
"""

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
    RewardStructure,
    System,
    SystemBlock,
    Update,
)
from regentheory.readers.prism.tree import Fault, Node, Type, literal

GRAMMAR = r"""
file: (kind | constant | formula | label | global_variable | module | copy | rewards | init | system)*

!kind: "dtmc" | "probabilistic" | "ctmc" | "stochastic"
constant: constant_type NAME ["=" expression] ";"
!constant_type: "const" ("int" | "double" | "bool" | "rate" | "prob")? | "rate" | "prob"
formula: "formula" NAME "=" expression ";"
label: "label" QUOTED "=" expression ";"
global_variable: "global" variable
init: "init" expression "endinit"

module: "module" NAME variable* command* "endmodule"
copy: "module" NAME "=" NAME "[" NAME "=" NAME ("," NAME "=" NAME)* "]" "endmodule"
variable: NAME ":" (bounds | plain_type) ["init" expression] ";"
bounds: "[" expression ".." expression "]"
!plain_type: "bool" | "int"
command: action expression "->" (certain | update ("+" update)*) ";"
!action: "[" [NAME] "]"
certain: assignments
update: (expression | interval) ":" assignments
!interval: "[" expression "," expression "]"
assignments: "true" | assignment ("&" assignment)*
assignment: "(" PRIMED "=" expression ")"

!rewards: "rewards" [QUOTED] reward* "endrewards"
reward: [action] expression ":" expression ";"

system: "system" [QUOTED] interleaved "endsystem"
?interleaved: parallel ("|||" parallel)*
?parallel: restricted ("||" restricted)*
?restricted: process | restricted "|[" NAME ("," NAME)* "]|" process
?process: NAME -> module_name
    | QUOTED -> system_name
    | "(" interleaved ")" -> brackets
    | process "/" "{" NAME ("," NAME)* "}" -> hide
    | process "{" NAME "<-" NAME ("," NAME "<-" NAME)* "}" -> rename

// The operators of an expression, from the weakest to the strongest.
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

# A longer numeral does not fit in 64 bits, and is read as a double.
_MOST_INT_DIGITS = 18

# How a syntax error describes the tokens that have no fixed text.
_TOKEN_NAMES = {"NAME": "a name", "NUMBER": "a number", "QUOTED": 'a "name"', "PRIMED": "x'", "$END": "the end"}
# The tokens that close something. After an expression, one of these is more likely to be missing than an operator.
_CLOSERS = ("';'", "')'", "']'", "'->'", "':'", "'endmodule'", "'endrewards'", "'endinit'")
# The parts of PRISM's languages that are not read. Each pattern is sought on the line of a syntax error.
_UNSUPPORTED = {
    r":\s*clock\b|\binvariant\b(?!\s*[:'=])": "clocks and invariants are for timed automata, which are not supported.",
    r"^\s*observables?\b(?!\s*:)": "observables belong to partially observable models, which are not supported.",
    r"^\s*player\s+\w": "players belong to games, which are not supported.",
    r"^\s*(mdp|nondeterministic|pta|pomdp|popta|smg)\s*$": "only a dtmc or a ctmc is supported. Declare one kind.",
    r"\b[PRS](min|max)?\s*(\{.*\})?\s*(=\s*\?|[<>]=?\s*[\w.]+)\s*\[|\bfilter\s*\(": (
        "this is a property, and properties are not supported. Give the condition inside it as a target or a reward."
    ),
    r"#[^#]*#|^\s*#\s*(const|for|end)\b": "this is a template for PRISM's preprocessor. Run prismpp on it first.",
}

#: The name of a field of `File`, and a declaration to append to that field.
_Part = tuple[str, object]


def _line(token: Token) -> int:
    return token.line or 0


def _joined(op: str, parts: tuple[Node, ...]) -> Node:
    """Make one node for a whole run of an operator, so that a long sum does not become a deep tree."""
    first, *rest = parts
    return Node(op, (*first.args, *rest) if first.op == op else parts)


def _needs_brackets(example: str, line: int) -> Fault:
    return Fault(f"PRISM does not say how to read a system like {example}. Add parentheses to show the order.", line)


@v_args(inline=True)
class _Builder(Transformer[Token, Any]):
    """Lark calls the method with a rule's name each time that it completes the rule, with the rule's children."""

    # Declarations

    def file(self, *parts: _Part) -> File:
        file = File()
        for field, part in parts:
            getattr(file, field).append(part)
        return file

    def kind(self, word: Token) -> _Part:
        kind = "dtmc" if word in ("dtmc", "probabilistic") else "ctmc"
        return "kinds", Definition(kind, None, _line(word))

    def constant(self, type: Type, name: Token, value: Node | None) -> _Part:
        return "constants", Definition(str(name), value, _line(name), type)

    def constant_type(self, *words: Token) -> str:
        # A bare "const" declares an int, and "rate" and "prob" are old words for "double".
        last = str(words[-1])
        return {"const": "int", "rate": "double", "prob": "double"}.get(last, last)

    def formula(self, name: Token, value: Node) -> _Part:
        return "formulas", Definition(str(name), value, _line(name))

    def label(self, name: Token, value: Node) -> _Part:
        return "labels", Definition(name[1:-1], value, _line(name))

    def global_variable(self, variable: Declaration) -> _Part:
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
        name, line = action
        return Command(name, guard, updates, line)

    def action(self, bracket: Token, name: Token | None, _: Token) -> tuple[str, int]:
        return str(name or ""), _line(bracket)

    def certain(self, assignments: tuple[tuple[Node, Node], ...]) -> Update:
        return Update(literal(1, "int"), assignments)

    def update(self, weight: Node, assignments: tuple[tuple[Node, Node], ...]) -> Update:
        return Update(weight, assignments)

    def interval(self, bracket: Token, *_: object) -> None:
        raise Fault(
            "this is an interval of probabilities, and interval models are not supported. Give each update one "
            "probability, or make it a constant and sweep it over the interval.",
            _line(bracket),
        )

    def assignments(self, *pairs: tuple[Node, Node]) -> tuple[tuple[Node, Node], ...]:
        return pairs

    def assignment(self, name: Token, value: Node) -> tuple[Node, Node]:
        variable = Node("name", value=name.removesuffix("'").strip(), line=_line(name))
        return variable, value

    def rewards(self, word: Token, name: Token | None, *items: RewardItem) -> _Part:
        items = items[:-1]  # the rule keeps its keywords, so the last item is "endrewards"
        return "rewards", RewardStructure(name[1:-1] if name else None, items, _line(word))

    def reward(self, action: tuple[str, int] | None, guard: Node, value: Node) -> RewardItem:
        return RewardItem(action[0] if action else None, guard, value, guard.line)

    # System blocks

    def system(self, name: Token | None, whole: System) -> _Part:
        return "systems", SystemBlock(name[1:-1] if name else None, whole)

    def interleaved(self, *parts: System) -> System:
        # PRISM reads A ||| B || C as A ||| (B || C), but it refuses A || B ||| C.
        if parts[0].op == "||":
            raise _needs_brackets("A || B ||| C", parts[0].line)
        return System("|||", parts, line=parts[0].line)

    def parallel(self, *parts: System) -> System:
        return System("||", parts, line=parts[0].line)

    def restricted(self, left: System, *rest: Token | System) -> System:
        if left.op == "|[]|":
            raise _needs_brackets("A |[a]| B |[b]| C", left.line)
        *actions, right = rest
        return System("|[]|", (left, cast(System, right)), tuple(map(str, actions)), left.line)

    def module_name(self, name: Token) -> System:
        return System("module", (), (str(name),), _line(name))

    def system_name(self, name: Token) -> System:
        return System("reference", (), (name[1:-1],), _line(name))

    def brackets(self, inside: System) -> System:
        return System("brackets", (inside,), line=inside.line)

    def hide(self, part: System, *names: Token) -> System:
        return System("hide", (part,), tuple(map(str, names)), part.line)

    def rename(self, part: System, *names: Token) -> System:
        return System("rename", (part,), tuple(map(str, names)), part.line)

    # Expressions

    def conditional(self, condition: Node, value: Node, default: Node) -> Node:
        later_cases = default.args if default.op == "?" else (default,)  # a chain of cases becomes one node
        return Node("?", (condition, value, *later_cases))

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
        terms = [first]
        for sign, term in zip(rest[::2], rest[1::2], strict=True):
            terms.append(term if sign == "+" else self.minus(term))
        return _joined("+", tuple(terms))

    def product(self, result: Node, *rest: Any) -> Node:
        for op, factor in zip(rest[::2], rest[1::2], strict=True):
            result = _joined("*", (result, factor)) if op == "*" else Node("/", (result, factor))
        return result

    def power(self, base: Node, exponent: Node) -> Node:
        return Node("pow", (base, exponent))

    def minus(self, part: Node) -> Node:
        return Node("neg", (part,))

    def number(self, text: Token) -> Node:
        if text.isdigit() and len(text) <= _MOST_INT_DIGITS:
            return literal(int(text), "int", _line(text))
        value = parse_number(text)
        if value is None:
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
    return Lark(GRAMMAR, parser="lalr", start=["file", "expression"], transformer=_Builder())


def parse_file(text: str) -> File:
    """Parse the whole text of a model."""
    file = cast(File, _parsed(text, "file"))
    without_comments = re.sub(r"//[^\n]*", "", text)
    file.code = " ".join(re.findall(r"\w+|\S", without_comments))
    return file


def parse_expression(text: str) -> Node:
    """Parse one expression."""
    return cast(Node, _parsed(text, "expression"))


def _parsed(text: str, start: str) -> object:
    try:
        return _parser().parse(text, start)
    except UnexpectedInput as error:
        raise _syntax_fault(text, error) from None


def _syntax_fault(text: str, error: UnexpectedInput) -> Fault:
    """Explain a syntax error. Name the feature if we do not read it, and otherwise say what was expected."""
    at_end = isinstance(error, UnexpectedToken) and error.token.type == "$END"
    position = len(text) if at_end else error.pos_in_stream or 0
    line = max(error.line, 1)

    # The real mistake is often at the end of the code before the error, which may be on an earlier line.
    code_before = re.sub(r"//[^\n]*", "", text[:position]).rstrip()
    line_before = code_before.count("\n") + 1
    lines = re.sub(r"//[^\n]*", "", text).split("\n")
    for number in (line, line_before):
        for pattern, message in _UNSUPPORTED.items():
            if re.search(pattern, lines[number - 1]):
                return Fault(message, number)

    place = ""
    if code_before:
        place = f" after {quoted(code_before.splitlines()[-1].strip()[-30:])}"
        if line_before < line:
            place += f" on line {line_before}"
    word = re.match(r"\w+|\S", text[position:])
    found = quoted(word[0]) if word else "the end"
    return Fault(f"syntax error at {found}; expected {_expected(error)}{place}.", line)


def _expected(error: UnexpectedInput) -> str:
    """List the tokens that the parser would have accepted, as in "';', ')' or an operator"."""
    names = (error.accepts or error.expected) if isinstance(error, UnexpectedToken) else getattr(error, "allowed", ())
    tokens = sorted(_TOKEN_NAMES.get(name) or f"'{_parser().get_terminal(name).pattern.value}'" for name in names)
    follows_expression = "'*'" in tokens
    if follows_expression:
        tokens = [closer for closer in _CLOSERS if closer in tokens] + ["an operator"]
    return " or ".join(listing(tokens, 12).rsplit(", ", 1))
