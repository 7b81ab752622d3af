"""Check a parsed file, and turn it into a `Program`.

In a checked program every name has been looked up, every type is right, and every copy of a module is written out.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from regentheory.chains.constants import refuse_unless_spare
from regentheory.errors import listing, option, quoted
from regentheory.readers.prism.composition import Group, groups_of
from regentheory.readers.prism.operations import operation
from regentheory.readers.prism.scope import Renames, Scope, given_value
from regentheory.readers.prism.syntax import Command, Declaration, Definition, File, Module, RewardItem, Update
from regentheory.readers.prism.tree import Fault, Node, Type, literal

# The range of an int that is declared without bounds. PRISM's ints have 32 bits.
INT_RANGE = (-(2**31), 2**31 - 1)
# The most variables that a program may have.
MOST_VARIABLES = 2_000
# Every program has these labels, as in PRISM.
BUILT_IN_LABELS = ("init", "deadlock")


class Variable(NamedTuple):
    """A variable and its range, which includes both ends. False and true are 0 and 1."""

    name: str
    type: Type
    low: int
    high: int

    @property
    def size(self) -> int:
        """The number of values that the variable can take."""
        return self.high - self.low + 1


@dataclass(frozen=True, eq=False)
class Program:
    """A checked program. `source` names its file, and `init` is the condition that its initial states meet."""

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
        """Every command that can take part in a move. A command that belongs to several groups comes once."""
        distinct_parts = {id(part): part for group in self.groups for part in group.parts}
        return [command for part in distinct_parts.values() for command in part]

    @cached_property
    def open_constants(self) -> frozenset[str]:
        """The constants that remain symbols in the rates or probabilities."""
        weights = (update.weight for command in self.commands for update in command.updates)
        return frozenset().union(*(weight.open_constants for weight in weights))

    @cached_property
    def action_codes(self) -> dict[str, int]:
        """A code, from 1 upward, for each action that earns a reward. All other actions share the code 0."""
        actions = (item.action for items in self.rewards.values() for item in items if item.action is not None)
        return {action: code for code, action in enumerate(dict.fromkeys(actions), 1)}

    @property
    def deadlock_position(self) -> int:
        """The label "deadlock" is read like a variable, from an extra column after those of the real variables."""
        return len(self.variables)

    def show(self, state: Sequence[int] | Mapping[int, int]) -> str:
        """Describe a state, or some of its variables by position, for a message."""
        pairs = state.items() if isinstance(state, Mapping) else enumerate(state)
        shown = []
        for position, number in pairs:
            if position != self.deadlock_position:
                variable = self.variables[position]
                text = str(bool(number)).lower() if variable.type == "bool" else int(number)
                shown.append(f"{variable.name}={text}")
        return f"({listing(shown, 30)})"


class _Instance(NamedTuple):
    """A module under its own name. For a copy, `module` is the original, and `variables` have their new names."""

    name: str
    module: Module
    renames: Renames
    variables: list[Declaration]


class _Declared(NamedTuple):
    """A variable's declaration, with the renaming that applies to its bounds and its initial value."""

    declaration: Declaration
    renames: Renames


def checked_program(
    source: str, file: File, kind: str | None, at: Mapping[str, object], nudged: Iterable[str] = ()
) -> Program:
    """Check a file. `at` gives values to constants, and may also choose among several initial states."""
    checked_kind = _kind(file, kind)
    instances = _instances(file)
    declared = [_Declared(declaration, ()) for declaration in file.globals]
    for instance in instances:
        declared += [_Declared(declaration, instance.renames) for declaration in instance.variables]
    if not instances or not 0 < len(declared) <= MOST_VARIABLES:
        raise Fault(f"a model needs a module, and from 1 to {MOST_VARIABLES:,} variables.")

    scope = _scope(source, file, declared, at, nudged)
    variables = tuple(_variable(scope, *item) for item in declared)

    global_names = {declaration.name for declaration in file.globals}
    modules = {
        instance.name: [_command(scope, instance, global_names, command) for command in instance.module.commands]
        for instance in instances
    }
    groups = groups_of(modules, file.systems)
    for group in groups:
        _check_single_writers(group, variables)

    init = _initial_condition(file, scope, declared, variables)
    labels = _labels(file, scope)
    actions = {command.action for commands in modules.values() for command in commands}
    actions |= {group.action for group in groups}  # a system block may bring in new names
    rewards = _rewards(file, scope, actions)

    program = Program(source, file, scope, checked_kind, variables, tuple(groups), init, labels, rewards)
    deadlock = Node("variable", value=program.deadlock_position, type="bool")
    scope.labels = {"init": init} | labels | {"deadlock": deadlock}
    return program


def _kind(file: File, given: str | None) -> Literal["dtmc", "ctmc"]:
    """The kind of chain, as the file declares it or as the user gave it."""
    if len(file.kinds) > 1:
        raise Fault(f"the kind of model was declared already, on line {file.kinds[0].line}.", file.kinds[1].line)
    kind = file.kinds[0].name if file.kinds else given
    if given not in (None, kind):
        raise Fault(f"the program is declared a {kind}. Leave out {option('kind')}.", file.kinds[0].line)
    if kind not in ("dtmc", "ctmc"):
        raise Fault(
            "the program declares no kind of model, which in PRISM means an MDP. If it is a Markov chain, begin it "
            f"with dtmc or ctmc, or give {option('kind')}."
        )
    return "dtmc" if kind == "dtmc" else "ctmc"


def _instances(file: File) -> list[_Instance]:
    originals = {module.name: module for module in file.modules if module.base is None}
    instances: dict[str, _Instance] = {}
    for module in file.modules:
        if module.name in instances:
            raise Fault(f"there are two modules named {module.name}. Rename one of them.", module.line)
        if module.base is None:
            instances[module.name] = _Instance(module.name, module, (), list(module.variables))
        elif module.base in originals:
            instances[module.name] = _copy_of(originals[module.base], module)
        else:
            raise Fault(
                f"{module.base} is not a module that can be copied. Name one of {listing(originals)}.", module.line
            )
    return list(instances.values())


def _copy_of(original: Module, copy: Module) -> _Instance:
    for name, count in Counter(old for old, _ in copy.renames).items():
        if count > 1:
            raise Fault(f"{name} is renamed twice. Keep one of the new names.", copy.line)

    new_names = dict(copy.renames)
    not_renamed = [variable.name for variable in original.variables if variable.name not in new_names]
    if not_renamed:
        raise Fault(
            f"a copy must rename every variable of {original.name}. Also rename {listing(not_renamed)}.", copy.line
        )

    variables = [variable._replace(name=new_names[variable.name], line=copy.line) for variable in original.variables]
    return _Instance(copy.name, original, copy.renames, variables)


def _scope(
    source: str, file: File, declared: Sequence[_Declared], at: Mapping[str, object], nudged: Iterable[str]
) -> Scope:
    """Make the scope, and check every constant and formula, including those that nothing uses."""
    scope = Scope(file, (item.declaration for item in declared), at, nudged)
    for name in at:
        chooses_start = bool(file.inits) and name in scope.variables
        if name not in scope.constants and not chooses_start:
            _add_spare_constant(source, file, scope, name)
    for name in (*scope.constants, *scope.formulas):
        scope.meaning(name)
    return scope


def _add_spare_constant(source: str, file: File, scope: Scope, name: str) -> None:
    """Declare a constant that only the user's rewards and sets name, or refuse the name as a misspelling."""
    known = listing(scope.constants, 30) or "none"
    refusal = Fault(f"the model has no constant {quoted(name)} to give a value to. It has {known}.").within(source)
    labels_and_rewards = [*BUILT_IN_LABELS, *(item.name for item in file.labels), *(item.name for item in file.rewards)]
    is_taken = scope.declares(name) or name in labels_and_rewards
    refuse_unless_spare(name, refusal, is_taken)

    text = str(scope.at[name]).strip().lower()
    type: Type = "double"
    if text in ("true", "false"):
        type = "bool"
    elif re.fullmatch(r"-?[0-9]{1,9}", text):
        type = "int"
    # The file keeps the declaration, so that the program can be checked again for a derivative.
    scope.constants[name] = Definition(name, None, 0, type)
    file.constants.append(scope.constants[name])


def _variable(scope: Scope, declaration: Declaration, renames: Renames) -> Variable:
    name = declaration.name
    if declaration.type == "bool":
        return Variable(name, "bool", 0, 1)
    if declaration.bounds is None:
        return Variable(name, "int", *INT_RANGE)

    low, high = (scope.number(bound, "int", f"the range of {name}", renames) for bound in declaration.bounds)
    if low > high:
        raise Fault(f"the range of {name}, [{low}..{high}], is empty.", declaration.line)
    return Variable(name, "int", low, high)


def _command(scope: Scope, owner: _Instance, global_names: set[str], command: Command) -> Command:
    guard = scope.closed(command.guard, "bool", "the guard", owner.renames)
    updates = tuple(_update(scope, owner, global_names, update) for update in command.updates)
    action = dict(owner.renames).get(command.action, command.action)
    return Command(action, guard, updates, command.line)


def _update(scope: Scope, owner: _Instance, global_names: set[str], update: Update) -> Update:
    new_names = dict(owner.renames)
    writable = global_names | {variable.name for variable in owner.variables}

    new_values: dict[Node, Node] = {}
    for target, expression in update.assignments:
        name = new_names.get(target.value, str(target.value))
        variable = scope.meaning(name, target.line)
        if name not in writable:
            raise Fault(f"{owner.name} can update only its own and global variables, not {name}.", target.line)
        if variable in new_values:
            raise Fault(f"one update sets {name} twice. Keep one of the assignments.", target.line)
        new_values[variable] = scope.closed(expression, variable.type, f"the new value of {name}", owner.renames)

    # An assignment such as (n'=n) changes nothing, and is left out.
    changes = tuple((variable, new) for variable, new in new_values.items() if new is not variable)
    return Update(scope.amount(update.weight, "the rate or probability", owner.renames), changes)


def _check_single_writers(group: Group, variables: Sequence[Variable]) -> None:
    """Refuse commands that synchronise and that update the same global variable."""
    earlier_lines: dict[int, int] = {}  # by the position of the variable that is updated
    for part in group.parts:
        lines: dict[int, int] = {}
        for command in part:
            for update in command.updates:
                lines |= {variable.value: command.line for variable, _ in update.assignments}

        conflicts = lines.keys() & earlier_lines.keys()
        if conflicts:
            position = min(conflicts)
            raise Fault(
                f"this command and the one on line {earlier_lines[position]} move together, and both update "
                f"{variables[position].name}. Update it in only one of them.",
                lines[position],
            )
        earlier_lines |= lines


def _initial_condition(file: File, scope: Scope, declared: Sequence[_Declared], variables: Sequence[Variable]) -> Node:
    """The condition that the initial states meet: the init block if there is one, and each known initial value."""
    if len(file.inits) > 1:
        raise Fault(
            "a model may have one init block, and this is the second. Merge them, or remove one.", file.inits[1].line
        )
    conditions = [scope.closed(block, "bool", "the init block") for block in file.inits]

    for (declaration, renames), variable in zip(declared, variables, strict=True):
        name = variable.name
        if declaration.initial is not None:
            if file.inits:
                raise Fault(f"the model has an init block, so {name} cannot have its own init.", declaration.line)
            start = scope.number(declaration.initial, variable.type, f"the initial value of {name}", renames)
        elif name in scope.at:
            start = given_value(name, scope.at[name], variable.type)
        elif file.inits:
            continue
        else:
            start = variable.low if declaration.bounds else 0

        if not isinstance(start, int) or not variable.low <= start <= variable.high:
            raise Fault(f"{name} starts at {start}, outside [{variable.low}..{variable.high}].", declaration.line)
        conditions.append(operation("=", [scope.variables[name], literal(start, variable.type)], declaration.line))
    return operation("&", conditions, conditions[0].line)


def _labels(file: File, scope: Scope) -> dict[str, Node]:
    labels: dict[str, Node] = {}
    for name, condition, line, _ in file.labels:
        if name in labels or name in BUILT_IN_LABELS:
            raise Fault(f"there is a label {quoted(name)} already. Rename this one.", line)
        assert condition is not None
        labels[name] = scope.closed(condition, "bool", f"the label {quoted(name)}")
    return labels


def _rewards(file: File, scope: Scope, actions: set[str]) -> dict[str, tuple[RewardItem, ...]]:
    rewards: dict[str, tuple[RewardItem, ...]] = {}
    for number, structure in enumerate(file.rewards, 1):
        # A structure with no name gets the name that it would have in a model checker's export.
        name = structure.name or ("reward" if len(file.rewards) == 1 else f"reward{number}")
        if name in rewards:
            raise Fault(f"there is a reward {quoted(name)} already. Rename this one.", structure.line)
        rewards[name] = tuple(_reward_item(scope, item, actions) for item in structure.items)
    return rewards


def _reward_item(scope: Scope, item: RewardItem, actions: set[str]) -> RewardItem:
    if item.action and item.action not in actions:
        known = listing(sorted(actions - {""}), 20) or "none"
        raise Fault(f"no command has the action {quoted(item.action)}. The model has {known}.", item.line)
    guard = scope.closed(item.guard, "bool", "the reward's guard")
    return item._replace(guard=guard, value=scope.amount(item.value, "the reward"))
