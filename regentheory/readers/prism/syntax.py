"""The declarations that make up a PRISM program.

The parser fills these records with expressions that still hold names. Checking makes copies of the commands and the
reward items in which every name has been looked up.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from regentheory.readers.prism.tree import Node, Type


class Definition(NamedTuple):
    """A constant, a formula or a label. Only a constant has a `type`, and only a constant may lack a `value`."""

    name: str
    value: Node | None
    line: int
    type: Type | None = None


class Declaration(NamedTuple):
    """A variable as it was written. A bool or an unbounded int has no `bounds`."""

    name: str
    type: Type
    bounds: tuple[Node, Node] | None
    initial: Node | None
    line: int


class Update(NamedTuple):
    """One outcome of a command. `weight` is its rate or probability, and each assignment is (variable, new value)."""

    weight: Node
    assignments: tuple[tuple[Node, Node], ...]


class Command(NamedTuple):
    """A line of the form `[action] guard -> updates`. The action is empty if the brackets are."""

    action: str
    guard: Node
    updates: tuple[Update, ...]
    line: int


class Module(NamedTuple):
    """A module. If it has a `base`, it is a copy of that module, and `renames` holds pairs (old name, new name)."""

    name: str
    line: int
    variables: tuple[Declaration, ...] = ()
    commands: tuple[Command, ...] = ()
    base: str | None = None
    renames: tuple[tuple[str, str], ...] = ()


class RewardItem(NamedTuple):
    """One line of a reward structure, which applies in the states where its guard holds.

    If `action` is None, the value is earned per unit time. Otherwise it is earned on each move with that action.
    """

    action: str | None
    guard: Node
    value: Node
    line: int


class RewardStructure(NamedTuple):
    """A `rewards ... endrewards` block, which need not have a name."""

    name: str | None
    items: tuple[RewardItem, ...]
    line: int


class System(NamedTuple):
    """An expression in a `system ... endsystem` block, which says how the modules are composed.

    `names` holds the name of a module or of another block, or the actions that the operator lists. For "rename" these
    are the old and the new names in turn.
    """

    op: Literal["module", "reference", "brackets", "||", "|||", "|[]|", "hide", "rename"]
    parts: tuple["System", ...] = ()
    names: tuple[str, ...] = ()
    line: int = 0


class SystemBlock(NamedTuple):
    """A `system ... endsystem` block, which need not have a name."""

    name: str | None
    system: System


@dataclass
class File:
    """Everything that a file declares, in the order in which it was written."""

    kinds: list[Definition] = field(default_factory=list)
    constants: list[Definition] = field(default_factory=list)
    formulas: list[Definition] = field(default_factory=list)
    labels: list[Definition] = field(default_factory=list)
    globals: list[Declaration] = field(default_factory=list)
    modules: list[Module] = field(default_factory=list)
    rewards: list[RewardStructure] = field(default_factory=list)
    inits: list[Node] = field(default_factory=list)
    systems: list[SystemBlock] = field(default_factory=list)
    # The file's text, without its comments and with one space between any two words or signs.
    code: str = ""
