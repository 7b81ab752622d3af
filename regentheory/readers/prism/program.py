"""A checked program: every name known, every type right, and every copy of a module written out."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, cast

from regentheory.errors import listing, option, quoted
from regentheory.readers.prism.composition import Group, groups_of
from regentheory.readers.prism.operations import operation
from regentheory.readers.prism.scope import Renames, Scope, given_value
from regentheory.readers.prism.syntax import Command, Declaration, File, Module, RewardItem, Update
from regentheory.readers.prism.tree import Fault, Node, Type, literal

INT_RANGE = (-(2**31), 2**31 - 1)  # of a variable that is declared with no bounds, as in PRISM
MOST_VARIABLES = 2_000


class Variable(NamedTuple):
    """A variable and its range. False and true are 0 and 1."""

    name: str
    type: Type
    low: int
    high: int

    @property
    def size(self) -> int:
        """How many values it can take."""
        return self.high - self.low + 1


@dataclass(frozen=True, eq=False)
class Program:
    """`init` is the condition that the initial states meet."""

    source: str
    file: File
    scope: Scope
    kind: Literal["dtmc", "ctmc"]
    variables: tuple[Variable, ...]
    groups: tuple[Group, ...]
    init: Node
    labels: dict[str, Node]
    rewards: dict[str, tuple[RewardItem, ...]]

    @cached_property
    def commands(self) -> list[Command]:
        """Each command that can take part in a move."""
        parts = {id(part): part for group in self.groups for part in group.parts}
        return [command for part in parts.values() for command in part]

    @cached_property
    def open(self) -> frozenset[str]:
        """The constants that stay as symbols in the rates or probabilities."""
        return frozenset().union(*(update.weight.open for command in self.commands for update in command.updates))

    @cached_property
    def action_codes(self) -> dict[str, int]:
        """A number from 1 for each action that earns a reward. All the others are alike, and are 0."""
        actions = (item.action for items in self.rewards.values() for item in items if item.action is not None)
        return {action: code for code, action in enumerate(dict.fromkeys(actions), 1)}

    @property
    def valuations(self) -> int:
        """How many states the ranges allow."""
        return math.prod(variable.size for variable in self.variables)

    def show(self, state: Sequence[int] | Mapping[int, int]) -> str:
        """A state, or some of its variables, for a message."""
        pairs = state.items() if isinstance(state, Mapping) else enumerate(state)
        named = ((self.variables[position], int(number)) for position, number in pairs)
        shown = (f"{item.name}={str(bool(n)).lower() if item.type == 'bool' else n}" for item, n in named)
        return f"({listing(shown, 30)})"


class _Instance(NamedTuple):
    """A module with the renaming, if any, that makes a copy of it."""

    name: str
    module: Module
    renames: Renames
    variables: list[Declaration]


def checked_program(source: str, file: File, kind: str | None, at: Mapping[str, object]) -> Program:
    """Check a file. `at` gives constants their values, and may narrow down several initial states."""
    kind = _kind(file, kind)
    instances = list(_instances(file))
    declared = [(item, ()) for item in file.globals] + [(v, item.renames) for item in instances for v in item.variables]
    if not instances or not 0 < len(declared) <= MOST_VARIABLES:
        raise Fault(f"a model needs a module, and from 1 to {MOST_VARIABLES:,} variables.")
    scope = Scope(file, (item for item, _ in declared), at)
    for name in at:
        if name not in scope.constants and not (file.inits and name in scope.variables):
            known = listing(scope.constants, 30) or "none"
            raise Fault(f"the model has no constant {quoted(name)} to give a value to; it has {known}.")
    for name in (*scope.constants, *scope.formulas):
        scope.meaning(name)
    variables = tuple(_variable(scope, item, renames) for item, renames in declared)
    shared = {item.name for item in file.globals}
    modules = {
        item.name: [_command(scope, item, shared, command) for command in item.module.commands] for item in instances
    }
    for line in [system.line for system in file.systems[1:]] + [init.line for init in file.inits[1:]]:
        raise Fault("a model may have one such block, and this is the second.", line)
    groups = groups_of(modules, file.systems[0] if file.systems else None)
    for group in groups:
        _check_writers(group, variables)
    init = _init(file, scope, declared, variables)
    labels = _labels(file, scope)
    actions = {command.action for commands in modules.values() for command in commands} | {g.action for g in groups}
    rewards = _rewards(file, scope, actions)
    scope.labels = {"init": init} | labels
    return Program(
        source, file, scope, cast(Literal["dtmc", "ctmc"], kind), variables, tuple(groups), init, labels, rewards
    )


def _kind(file: File, given: str | None) -> str:
    for extra in file.kinds[1:]:
        raise Fault(f"the kind of model was declared already, on line {file.kinds[0].line}.", extra.line)
    if file.kinds and given not in (None, file.kinds[0].name):
        raise Fault(f"it is declared a {file.kinds[0].name}; leave out {option('kind')}.", file.kinds[0].line)
    if not file.kinds and given not in ("dtmc", "ctmc"):
        raise Fault(
            "it declares no kind of model, which in PRISM means an MDP. If it is a Markov chain, begin it with dtmc "
            f"or ctmc, or give {option('kind')}."
        )
    return given or file.kinds[0].name


def _instances(file: File) -> Iterator[_Instance]:
    originals = {module.name: module for module in file.modules if module.base is None}
    seen = set()
    for module in file.modules:
        if module.name in seen:
            raise Fault(f"there are two modules named {module.name}; rename one.", module.line)
        seen.add(module.name)
        if module.base is None:
            yield _Instance(module.name, module, (), list(module.variables))
            continue
        if module.base not in originals:
            raise Fault(f"{module.base} is no module that can be copied; name {listing(originals)}.", module.line)
        base = originals[module.base]
        new = dict(module.renames)
        for name, count in Counter(old for old, _ in module.renames).items():
            if count > 1:
                raise Fault(f"{name} is renamed twice; keep one.", module.line)
        if kept := [item.name for item in base.variables if item.name not in new]:
            raise Fault(f"a copy must rename every variable of {base.name}; rename {listing(kept)}.", module.line)
        variables = [item._replace(name=new[item.name], line=module.line) for item in base.variables]
        yield _Instance(module.name, base, module.renames, variables)


def _variable(scope: Scope, item: Declaration, renames: Renames) -> Variable:
    if item.bounds is None:
        return Variable(item.name, item.type, *((0, 1) if item.type == "bool" else INT_RANGE))
    low, high = (scope.number(bound, "int", f"the range of {item.name}", renames) for bound in item.bounds)
    if low > high:
        raise Fault(f"the range of {item.name}, [{low}..{high}], is empty.", item.line)
    return Variable(item.name, "int", low, high)


def _command(scope: Scope, owner: _Instance, shared: set[str], command: Command) -> Command:
    renames = owner.renames
    new = dict(owner.renames)
    writable = shared | {item.name for item in owner.variables}
    guard = scope.decided(command.guard, "bool", "the guard", renames)
    updates = []
    for weight, written in command.updates:
        assignments: dict[Node, Node] = {}
        for target, expression in written:
            name = new.get(target.value, str(target.value))
            variable = scope.meaning(name, target.line)
            if name not in writable:
                raise Fault(f"{owner.name} can update only its own and global variables, not {name}.", target.line)
            if variable in assignments:
                raise Fault(f"one update sets {name} twice; keep one.", target.line)
            assignments[variable] = scope.decided(expression, variable.type, f"the new value of {name}", renames)
        changes = tuple((variable, node) for variable, node in assignments.items() if node is not variable)
        updates.append(Update(scope.amount(weight, "the rate or probability", renames), changes))
    return Command(new.get(command.action, command.action), guard, tuple(updates), command.line)


def _check_writers(group: Group, variables: Sequence[Variable]) -> None:
    earlier: dict[int, int] = {}
    for part in group.parts:
        lines = {v.value: c.line for c in part for update in c.updates for v, _ in update.assignments}
        for position in sorted(lines.keys() & earlier.keys()):
            raise Fault(
                f"this command and that on line {earlier[position]} move together, and both update "
                f"{variables[position].name}. Leave it to one of them.",
                lines[position],
            )
        earlier |= lines


def _init(
    file: File, scope: Scope, declared: Sequence[tuple[Declaration, Renames]], ranges: Sequence[Variable]
) -> Node:
    tests = [scope.decided(condition, "bool", "the init block") for condition in file.inits]
    for (item, renames), variable in zip(declared, ranges, strict=True):
        if file.inits and item.initial is not None:
            raise Fault(f"the model has an init block, so {item.name} cannot have its own init.", item.line)
        if item.initial is not None:
            start = scope.number(item.initial, item.type, f"the initial value of {item.name}", renames)
        elif item.name in scope.at:
            start = given_value(item.name, scope.at[item.name], item.type)
        elif file.inits:
            continue
        else:
            start = variable.low if item.bounds else 0
        if not isinstance(start, int) or not variable.low <= start <= variable.high:
            raise Fault(f"{item.name} starts at {start}, outside [{variable.low}..{variable.high}].", item.line)
        tests.append(operation("=", [scope.variables[item.name], literal(start, item.type)], item.line))
    return operation("&", tests, tests[0].line)


def _labels(file: File, scope: Scope) -> dict[str, Node]:
    labels: dict[str, Node] = {}
    for name, condition, line, _ in file.labels:
        if name in (*labels, "init", "deadlock"):
            raise Fault(f"there is a label {quoted(name)} already; rename this one.", line)
        assert condition is not None
        labels[name] = scope.decided(condition, "bool", f"the label {quoted(name)}")
    return labels


def _rewards(file: File, scope: Scope, actions: set[str]) -> dict[str, tuple[RewardItem, ...]]:
    """A structure with no name is called as in a model checker's export: reward, or reward1, reward2, ..."""
    rewards: dict[str, tuple[RewardItem, ...]] = {}
    for number, structure in enumerate(file.rewards, 1):
        name = structure.name or ("reward" if len(file.rewards) == 1 else f"reward{number}")
        if name in rewards:
            raise Fault(f"there is a reward {quoted(name)} already; rename this one.", structure.line)
        for item in structure.items:
            if item.action and item.action not in actions:
                known = listing(sorted(actions - {""}), 20) or "none"
                raise Fault(f"no command has the action {quoted(item.action)}; the model has {known}.", item.line)
        rewards[name] = tuple(
            item._replace(
                guard=scope.decided(item.guard, "bool", "the reward's guard"),
                value=scope.amount(item.value, "the reward"),
            )
            for item in structure.items
        )
    return rewards
