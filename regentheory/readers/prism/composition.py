"""Which commands move together."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

from regentheory.errors import listing, quoted
from regentheory.readers.prism.syntax import Command, System
from regentheory.readers.prism.tree import Fault

MOST_GROUPS = 100_000


class Group(NamedTuple):
    """A way to move: one enabled command from each of `parts`, all at once. Each part is of one module."""

    action: str
    parts: tuple[tuple[Command, ...], ...]


def groups_of(modules: Mapping[str, Sequence[Command]], system: System | None) -> list[Group]:
    """By default, an action needs every module that names it."""
    if system is None:
        system = System("||", tuple(System("module", names=(name,)) for name in modules))
    named = _modules_in(system)
    if sorted(named) != sorted(modules):
        raise Fault(f"the system must name each module once: {listing(modules, 20)}.", system.line)
    return [group for groups in _by_action(system, modules).values() for group in groups]


def _modules_in(system: System) -> list[str]:
    return list(system.names) if system.op == "module" else [n for part in system.parts for n in _modules_in(part)]


def _by_action(system: System, modules: Mapping[str, Sequence[Command]]) -> dict[str, list[Group]]:
    """The groups of each action in the system's alphabet. An action that is blocked has none."""
    if system.op == "module":
        commands: dict[str, list[Command]] = {}
        for command in modules[system.names[0]]:
            commands.setdefault(command.action, []).append(command)
        return {action: [Group(action, (tuple(part),))] for action, part in commands.items()}
    whole, *others = (_by_action(part, modules) for part in system.parts)
    is_renaming = system.op == "rename"
    for name in system.names[::2] if is_renaming else system.names:
        if not any(name in part for part in (whole, *others)):
            raise Fault(f"this part of the system has no action {quoted(name)}.", system.line)
    if not others:
        new = dict(zip(system.names[::2], system.names[1::2], strict=True)) if is_renaming else {}
        renamed: dict[str, list[Group]] = {}
        for action, groups in whole.items():
            name = new.get(action, action) if is_renaming or action not in system.names else ""
            renamed.setdefault(name, []).extend(Group(name, group.parts) for group in groups)
        return renamed
    for other in others:
        together = (whole.keys() & other.keys()) - {""} if system.op == "||" else set(system.names)
        for action in dict.fromkeys([*whole, *other]):
            left = whole.get(action, [])
            right = other.get(action, [])
            if action not in together:
                whole[action] = left + right
            elif len(left) * len(right) > MOST_GROUPS:
                raise Fault(f"the action {action} synchronises in more than {MOST_GROUPS:,} ways.", system.line)
            else:
                whole[action] = [Group(action, one.parts + two.parts) for one, two in product(left, right)]
    return whole
