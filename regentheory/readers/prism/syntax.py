"""The parts of a program. The parser fills them with names, and checking makes copies with typed trees."""

from dataclasses import dataclass, field
from typing import NamedTuple

from regentheory.readers.prism.tree import Node, Type


class Definition(NamedTuple):
    """A constant, a formula or a label. Only a constant has a type, and may lack a value."""

    name: str
    value: Node | None
    line: int
    type: Type | None = None


class Declaration(NamedTuple):
    """A variable as it is written. A bool or an unbounded int has no `bounds`."""

    name: str
    type: Type
    bounds: tuple[Node, Node] | None
    initial: Node | None
    line: int


class Update(NamedTuple):
    """A rate or probability, and pairs of a variable and its new value."""

    weight: Node
    assignments: tuple[tuple[Node, Node], ...]


class Command(NamedTuple):
    """[action] guard -> updates. The action may be empty."""

    action: str
    guard: Node
    updates: tuple[Update, ...]
    line: int


class Module(NamedTuple):
    """A module; or, if it has a `base`, a copy of that one with `renames`."""

    name: str
    line: int
    variables: tuple[Declaration, ...] = ()
    commands: tuple[Command, ...] = ()
    base: str | None = None
    renames: tuple[tuple[str, str], ...] = ()


class RewardItem(NamedTuple):
    """Earned per unit time where the guard holds; or, if there is an `action`, on each such move from there."""

    action: str | None
    guard: Node
    value: Node
    line: int


class Rewards(NamedTuple):
    """A reward structure, which may have no name."""

    name: str | None
    items: tuple[RewardItem, ...]
    line: int


class System(NamedTuple):
    """An operator of system ... endsystem: "module", "||", "|||", "|[]|", "hide" or "rename", with its names."""

    op: str
    parts: tuple["System", ...] = ()
    names: tuple[str, ...] = ()
    line: int = 0


@dataclass
class File:
    """All that a file declares, in order."""

    kinds: list[Definition] = field(default_factory=list)
    constants: list[Definition] = field(default_factory=list)
    formulas: list[Definition] = field(default_factory=list)
    labels: list[Definition] = field(default_factory=list)
    globals: list[Declaration] = field(default_factory=list)
    modules: list[Module] = field(default_factory=list)
    rewards: list[Rewards] = field(default_factory=list)
    inits: list[Node] = field(default_factory=list)
    systems: list[System] = field(default_factory=list)
