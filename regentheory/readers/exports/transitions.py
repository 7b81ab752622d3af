"""Reading the .tra files of PRISM and Storm, together with the files that go with them.

PRISM's file begins with the numbers of states and transitions, and Storm's with the word dtmc or ctmc.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from regentheory.chains.chain import Chain, Export
from regentheory.chains.numbers import MOST_EXACT_STATES, Array, floats, parameter_names
from regentheory.chains.states import States
from regentheory.errors import notify
from regentheory.models.parameters import MOST_STATES
from regentheory.readers.contents import check_states, fault
from regentheory.readers.exports.assembly import checker_chain, labelled
from regentheory.readers.exports.companions import REWARD_SUFFIXES, companions
from regentheory.readers.exports.kinds import Moves, declared_kind, inferred_kind
from regentheory.readers.exports.labels import read_labels, read_variables
from regentheory.readers.exports.line_formats import is_by_rows, list_form, row_form
from regentheory.readers.exports.reward_structures import named_rewards
from regentheory.readers.number_arrays import joined
from regentheory.readers.tokens import Lines, check_count, check_listed, counts, named_states


def read_tra(
    path: Path,
    kind: str | None,
    encoding: str | None,
    labels: Path | None,
    variables: Path | None,
    rewards: Sequence[Path],
) -> Chain:
    """Read the chain in a .tra file. Labels, variables and rewards that are not named are looked for beside it."""
    lines = Lines(path, encoding, "#")
    declared, sizes = _read_heading(lines)
    most_states, transition_count = sizes or (MOST_STATES, None)
    size, base, moves = _numbered_from_zero(path, sizes, _read_moves(lines, most_states, transition_count))

    sought = {".lab": labels, ".sta": variables} | dict.fromkeys(REWARD_SUFFIXES, rewards)
    found_beside = companions(path, [suffix for suffix, named in sought.items() if not named])
    labels = labels or found_beside.labels
    variables = variables or found_beside.variables

    numbers = range(base, base + size)
    states = read_variables(variables, numbers, encoding) if variables else States(numbers)
    file_kind = declared or kind or inferred_kind(path, lines.comments, moves)
    chain = checker_chain(path, states, moves, file_kind, kind)
    chain = labelled(chain, read_labels(labels, numbers, encoding) if labels else {})
    chain = replace(chain, export=Export(base, _repeats(chain, moves)))
    reward_files = rewards or found_beside.rewards
    return replace(chain, rewards=named_rewards(reward_files, found_beside.stem, chain, encoding, storm=sizes is None))


def _read_heading(lines: Lines) -> tuple[str | None, tuple[int, int] | None]:
    """Return the declared kind, and the declared numbers of states and transitions. Either may be None."""
    heading = lines.next()
    if heading.isalpha():
        return declared_kind(lines.path, heading), None
    named = re.search(r"Transitions \((\w+)\)", "\n".join(lines.comments), re.IGNORECASE)
    declared = named and declared_kind(lines.path, named[1])
    sizes = counts(heading)
    if len(sizes) > 2:
        raise lines.fault(
            "three counts mean an MDP, and only a DTMC or a CTMC can be read. "
            "Fix a strategy and export its chain. A chain's file begins with `states transitions`."
        )
    if len(sizes) != 2:
        raise lines.fault("a .tra file must begin with the counts `states transitions`, or with dtmc or ctmc.")
    return declared, (check_states(lines.path, lines.number, sizes[0]), sizes[1])


def _read_moves(lines: Lines, size: int, declared: int | None) -> Moves:
    """Read the moves, with the states numbered as in the file. `declared` is the number of moves, if it is known."""
    rows = []
    columns = []
    values = []
    found = 0
    # The values are kept exactly only while the model is small enough for exact arithmetic.
    state_count = 0 if declared is None else size
    for tokens in lines.body(":"):
        listed = row_form(tokens) if is_by_rows(tokens) else list_form(tokens)
        rows.append(tokens.indices(listed.origins, size, spare=1))
        columns.append(tokens.indices(listed.targets, size, spare=1))
        if declared is None:
            state_count = max(state_count, int(rows[-1].max(initial=0)) + 1, int(columns[-1].max(initial=0)) + 1)
        values.append(listed.values(tokens, state_count <= MOST_EXACT_STATES))
        found += len(listed.targets)
        if declared is not None and found > declared:
            break
    if declared is not None:
        check_count(lines.path, declared, found, "transitions")
    elif not found:
        raise fault(lines.path, None, "the file lists no transition. Write one on each line, as `from to value`.")

    exact = state_count <= MOST_EXACT_STATES or any(map(parameter_names, values))
    return joined(rows, int), joined(columns, int), joined(values if exact else [*map(floats, values)])


def _numbered_from_zero(path: Path, sizes: tuple[int, int] | None, moves: Moves) -> tuple[int, int, Moves]:
    """Return the number of states, the number of the first state, and the moves renumbered from 0."""
    rows, columns, values = moves
    highest = int(max(rows.max(initial=0), columns.max(initial=0)))
    has_zero = not (rows.all() and columns.all())
    # A file counts from 1 if it names the state that equals its declared size or, with no size, never names 0.
    base = int(not has_zero if sizes is None else highest == sizes[0])
    size = check_states(path, None, highest + 1 - base) if sizes is None else sizes[0]
    if base and has_zero:
        raise fault(
            path,
            None,
            f"the file declares {size:,} states, but names both 0 and {size}. Correct the count or the line.",
        )
    if base:
        rows = rows - 1
        columns = columns - 1
    check_listed(path, size, named_states(size, rows, columns))
    if base:
        notify(f"{path} counts from 1, so its states are 1 to {size}, also in the files that go with it.")
    return size, base, (rows, columns, values)


def _repeats(chain: Chain, moves: Moves) -> Array | None:
    """Return how many of the file's lines each of the chain's moves adds up, or None if none adds up several."""
    rows, columns, values = moves
    keys = (rows.astype(np.int64) * len(chain) + columns)[values != 0]
    keys.sort(kind="stable")
    if (keys[1:] != keys[:-1]).all():
        return None
    move_keys = chain.origins.astype(np.int64) * len(chain) + chain.indices
    return np.searchsorted(keys, move_keys, side="right") - np.searchsorted(keys, move_keys)
