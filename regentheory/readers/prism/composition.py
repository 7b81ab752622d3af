"""The parallel composition of modules: which commands must be taken together."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

from regentheory.errors import listing, quoted
from regentheory.readers.prism.syntax import Command, System, SystemBlock
from regentheory.readers.prism.tree import Fault

# The most ways in which one action may synchronise.
MOST_GROUPS = 100_000


class Group(NamedTuple):
    """Commands that synchronise on an action.

    Each of the `parts` holds the commands of one module. A move takes one enabled command from every part, all at
    once. Commands that do not synchronise form a group with a single part.
    """

    action: str
    parts: tuple[tuple[Command, ...], ...]


#: The groups of each action that occurs in a system. An action that is blocked has an empty list.
#: Commands with no action, or with a hidden one, are under "" and never synchronise.
_Alphabet = dict[str, list[Group]]


def groups_of(modules: Mapping[str, Sequence[Command]], blocks: Sequence[SystemBlock]) -> list[Group]:
    """Compose the modules. With no system block, an action synchronises all the modules that use it."""
    if blocks:
        system = _main_system(blocks)
    else:
        system = System("||", tuple(System("module", names=(name,)) for name in modules))
    if sorted(_modules_in(system)) != sorted(modules):
        raise Fault(f"the system must name each module once. The modules are {listing(modules, 20)}.", system.line)
    return [group for groups in _alphabet(system, modules).values() for group in groups]


def _main_system(blocks: Sequence[SystemBlock]) -> System:
    """Return the block that has no name, or else the first, with the blocks that it refers to written out."""
    by_name: dict[str | None, System] = {}
    for name, system in blocks:
        if name in by_name:
            called = "with no name" if name is None else f"named {quoted(name)}"
            raise Fault(f"there are two system blocks {called}. Remove or rename one of them.", system.line)
        by_name[name] = system

    main_name = None if None in by_name else blocks[0].name
    used = {main_name}

    def written_out(system: System) -> System:
        if system.op != "reference":
            return system._replace(parts=tuple(map(written_out, system.parts)))
        name = system.names[0]
        if name not in by_name:
            raise Fault(f"there is no system block named {quoted(name)}.", system.line)
        if name in used:
            raise Fault(
                f"the system uses the block {quoted(name)} twice, but a module may occur only once.", system.line
            )
        used.add(name)
        return written_out(by_name[name])

    return written_out(by_name[main_name])


def _modules_in(system: System) -> list[str]:
    if system.op == "module":
        return list(system.names)
    return [name for part in system.parts for name in _modules_in(part)]


def _alphabet(system: System, modules: Mapping[str, Sequence[Command]]) -> _Alphabet:
    """Return the groups of each action of a system, by composing those of its parts."""
    if system.op == "module":
        by_action: dict[str, list[Command]] = {}
        for command in modules[system.names[0]]:
            by_action.setdefault(command.action, []).append(command)
        return {action: [Group(action, (tuple(commands),))] for action, commands in by_action.items()}

    alphabets = [_alphabet(part, modules) for part in system.parts]
    # A renaming lists each old name followed by its new one.
    listed_actions = system.names[::2] if system.op == "rename" else system.names
    for action in listed_actions:
        if not any(action in alphabet for alphabet in alphabets):
            raise Fault(f"this part of the system has no action {quoted(action)}.", system.line)

    result = alphabets[0]
    if system.op == "rename":
        return _renamed(result, dict(zip(listed_actions, system.names[1::2], strict=True)))
    if system.op == "hide":
        return _renamed(result, dict.fromkeys(listed_actions, ""))
    for alphabet in alphabets[1:]:
        # || synchronises the actions that both sides know, |[a]| those that it lists, and ||| none.
        shared = (result.keys() & alphabet.keys()) - {""}
        result = _in_parallel(result, alphabet, shared if system.op == "||" else set(listed_actions), system.line)
    return result


def _renamed(alphabet: _Alphabet, new_names: Mapping[str, str]) -> _Alphabet:
    result: _Alphabet = {}
    for action, groups in alphabet.items():
        name = new_names.get(action, action)
        result.setdefault(name, []).extend(Group(name, group.parts) for group in groups)
    return result


def _in_parallel(left: _Alphabet, right: _Alphabet, synchronised: set[str], line: int) -> _Alphabet:
    result: _Alphabet = {}
    for action in left | right:
        on_left = left.get(action, [])
        on_right = right.get(action, [])
        if action not in synchronised:
            result[action] = on_left + on_right
        elif len(on_left) * len(on_right) > MOST_GROUPS:
            raise Fault(
                f"the action {action} synchronises in more than {MOST_GROUPS:,} ways, which is the limit. Split it "
                "into several actions.",
                line,
            )
        else:
            result[action] = [Group(action, one.parts + other.parts) for one, other in product(on_left, on_right)]
    return result
