"""Collect the functions of the state that may serve as levels. The pilot decides which of them do."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from regenmc.rare.listed import ListedModel
from regenmc.rare.unlisted import ProgramModel, StepFunctionModel
from regenmc.rare.ways import MOST_WAYS, Requirement, Way, ways_to_change
from regenmc.sampling.listed.edges import finite_floats
from regentheory.chains import Array, Reward, StateFunction, States, listed_term, state_values, unlisted_term
from regentheory.errors import InputError
from regentheory.typing import RewardLike, StateSet


class Candidates(NamedTuple):
    """The functions of the state from which the pilot chooses its levels."""

    #: The user's own level, if there is one.
    given: StateFunction | None
    #: The ways in the target or the reward.
    ways: Sequence[Way]
    #: Further ways that may lead to the event, such as the guard under which a program sets a flag.
    spare_ways: Sequence[Way]
    #: The components of the state, by name.
    variables: Sequence[tuple[str, StateFunction]]


def unlisted_candidates(
    model: ProgramModel | StepFunctionModel,
    reward: RewardLike | None,
    target: StateSet | None,
    level: RewardLike | None,
) -> Candidates:
    """Return the candidates of a program or a step function. They apply to rows of numbers."""
    shape = model.shape
    start = model.start
    ways: list[Way] = []
    spare_ways: list[Way] = []
    for text in _event_texts(reward, target):
        term = unlisted_term(text, start[0], shape.is_vector, shape.language, is_set=target is not None)
        if term is not None:
            ways += ways_to_change(term, start)
            unmet_guards = [guard for guard in term.causes if not guard.values(start)[0]]
            for guard in unmet_guards[:MOST_WAYS]:
                spare_ways += ways_to_change(guard, start)

    names = _component_names(start.shape[1]) if shape.language is None else shape.language.variables
    variables = [(name, itemgetter(np.s_[:, position])) for position, name in enumerate(names)]
    with _reading_the_level():
        given = None if level is None else shape.values(level, "the level")
    return Candidates(given, ways, spare_ways[:MOST_WAYS], variables)


def listed_candidates(
    model: ListedModel, reward: RewardLike | None, target: StateSet | None, level: RewardLike | None
) -> Candidates:
    """Return the candidates of a listed chain. Each is evaluated once for every node, and then looked up."""
    graph = model.graph
    chain = graph.chain

    def on_nodes(values: Array) -> StateFunction:
        return finite_floats(values, "A level")[graph.state_of].take

    ways: list[Way] = []
    for text in _event_texts(reward, target):
        found = listed_term(text, chain, is_set=target is not None)
        if found is not None:
            term, rows = found
            node_rows = rows[graph.state_of]
            ways += _tabulated(ways_to_change(term, node_rows[model.start]), node_rows)

    # This level needs no expression, so it serves for any target and any labels.
    path = model.likeliest_path()
    by_path = [] if path[model.return_node] == 0 else [(Requirement("the likeliest path", path.take),)]
    variables = [(name, on_nodes(values)) for name, values in _numeric_variables(chain.states).items()]
    with _reading_the_level():
        given = None if level is None else on_nodes(state_values(chain.states, level, chain))
    return Candidates(given, ways, by_path, variables)


def _event_texts(reward: RewardLike | None, target: StateSet | None) -> list[str]:
    """Return the expressions that describe the rare event. A function or a list of states has none."""
    parts: Sequence[object]
    if target is not None:
        parts = target if isinstance(target, list | tuple) else [target]
    else:
        parts = [reward.rate, reward.transition] if isinstance(reward, Reward) else [reward]
    return [part for part in parts if isinstance(part, str)]


def _tabulated(ways: list[Way], node_rows: Array) -> list[Way]:
    """Evaluate the requirements for every node, and drop the ways that hold in none."""
    requirements = dict.fromkeys(each for way in ways for each in way)
    tables = {each: each.closeness(node_rows) for each in requirements}
    on_nodes = {each: Requirement(each.text, table.take) for each, table in tables.items()}
    possible = [way for way in ways if np.all([tables[each] == 0 for each in way], axis=0).any()]
    return [tuple(on_nodes[each] for each in way) for way in possible]


def _component_names(width: int) -> list[str]:
    return ["x"] if width == 1 else [f"x[{position}]" for position in range(width)]


def _numeric_variables(states: States) -> dict[str, Array]:
    """Return the values of the model's variables, or else of the components of its labels, if they are numbers."""
    columns = states.operands(exact=False)
    if states.variables:
        variables = {name: columns[name] for name in states.variables}
    else:
        components = columns["x"].reshape(len(states), -1).T
        variables = dict(zip(_component_names(len(components)), components, strict=True))
    return {name: values for name, values in variables.items() if values.dtype != object}


@contextmanager
def _reading_the_level() -> Iterator[None]:
    """Name the option in any error, whose own words speak of a reward."""
    try:
        yield
    except InputError as error:
        raise InputError(f"`level=` must give a number for each state, as a reward does. {error}") from None
