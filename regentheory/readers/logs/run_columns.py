"""Telling whether a column of a log names independent runs.

Rows of several runs that are read as one path give false transitions, and so a wrong answer. The tests here are made
on the first rows of the log.
"""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import compress, groupby
from operator import eq

from regentheory.chains.numbers import Array
from regentheory.readers.tables.cells import is_missing
from regentheory.readers.tables.records import Records

# The heading of the column that is added to a list of tables, each of which is a run.
POSITION_IN_LIST = "position in the list"
# The logarithm of the Bayes factor that counts as strong evidence (Kass and Raftery 1995).
STRONG_EVIDENCE = 3.0
# A column needs more values than this to be taken for a counter, such as that of the cycles.
LEAST_COUNTER_VALUES = 10


def added_run_columns(records: Records) -> list[int]:
    """Return the column that was added to a list of tables, if the log is such a list."""
    return [column for column in records.table.filtered if records.header.cells[column] == POSITION_IN_LIST]


def names_each_run_once(cells: Sequence[str]) -> bool:
    """Whether a column holds short names, each of which stands once above empty cells, as in a spreadsheet."""
    if len(cells) <= 2 or is_missing(cells[0]):
        return False
    names = [cell for cell in cells if not is_missing(cell)]
    are_sparse = len(set(names)) == len(names) <= len(cells) / 2
    return are_sparse and all(len(name.split()) < 3 for name in names)


def is_stacked(cells: Sequence[Hashable]) -> bool:
    """Whether each value fills one unbroken stretch of two rows or more, as when runs stand end to end."""
    lengths = [len(list(stretch)) for _, stretch in groupby(cells)]
    # The last stretch may have been cut short by the end of the sample.
    return len(lengths) == len(set(cells)) and min(lengths[:-1] or lengths) > 1


def takes_turns(cells: Sequence[Hashable]) -> bool:
    """Whether a few values follow each other in a fixed rotation, as when runs are interleaved row by row."""
    period = len(set(cells))
    return 1 < period <= len(cells) / 4 and all(map(eq, cells, cells[period:]))


def separates_paths(cells: Sequence[str], states: Sequence[Hashable], runs: Array, timed: bool) -> bool | None:
    """Whether the values of a column tell paths apart. The answer is None if the rows leave it open.

    There are two candidates for the state that precedes each row: the state in the row above (`pooled`), and the state
    in the last row with the same value in this column (`grouped`). If one of them predicts the states much better than
    the other, it is taken to be the true one. `runs` holds the runs that are already known.
    """
    known_runs = runs.tolist()
    groups = list(zip(known_runs, cells, strict=True))
    group_count = len(set(groups))
    if group_count == len(set(known_runs)) or 3 * group_count > 2 * len(groups):
        return False  # The column adds nothing to the known runs, or its values hardly recur.
    if determines(states, cells) and len(set(states)) < len(states):
        return False  # The column only restates the state.

    pooled = _previous_states(states, known_runs)
    grouped = _previous_states(states, groups)
    records_only_jumps = timed and not any(map(eq, pooled, states))
    if all(own is None or own == above for above, own in zip(pooled, grouped, strict=True)):
        # Each value has one stretch of rows. The column is a counter if the path goes on from one stretch to the next.
        begins_stretch = [state is None for state in grouped]
        evidence_for_one_path = _best_fit(pooled, begins_stretch, states) - _log_likelihood(grouped, states)
        goes_on = records_only_jumps or evidence_for_one_path > STRONG_EVIDENCE
        return False if goes_on and group_count > LEAST_COUNTER_VALUES else None
    if records_only_jumps and any(map(eq, grouped, states)):
        return False  # Grouping would create jumps from a state to itself, of which the log has none.
    moves = list(zip(pooled, states, strict=True))
    if determines(moves, cells) and len(set(moves)) <= len(moves) / 3:
        return False  # The column names the move, as the word "arrival" does.

    # Both candidates are judged on the same rows, which are those that are not the first of their group.
    is_judged = [state is not None for state in grouped]
    values = list(compress(cells, is_judged))
    outcomes = list(compress(states, is_judged))
    grouped_fit = _best_fit(list(compress(grouped, is_judged)), values, outcomes)
    pooled_fit = _best_fit(list(compress(pooled, is_judged)), values, outcomes)
    if abs(grouped_fit - pooled_fit) < STRONG_EVIDENCE:
        return None
    return grouped_fit > pooled_fit


def determines(causes: Sequence[Hashable], cells: Sequence[str]) -> bool:
    """Whether rows with the same cause always have the same cell."""
    return len(set(zip(causes, cells, strict=True))) == len(set(causes))


def _previous_states(states: Sequence[Hashable], groups: Sequence[Hashable]) -> list[Hashable]:
    """Return, for each row, the state in the last row of the same group, or None if there was none."""
    last_state: dict[Hashable, Hashable] = {}
    previous = []
    for state, group in zip(states, groups, strict=True):
        previous.append(last_state.get(group))
        last_state[group] = state
    return previous


def _best_fit(previous: Sequence[Hashable], values: Sequence[Hashable], states: Sequence[Hashable]) -> float:
    """Return how well the previous states predict the states, with or without the help of some other values."""
    with_values = list(zip(previous, values, strict=True))
    return max(_log_likelihood(previous, states), _log_likelihood(with_values, states))


def _log_likelihood(contexts: Sequence[Hashable], states: Sequence[Hashable]) -> float:
    """Return the marginal log likelihood of the states, where each context has its own multinomial law.

    Each law has a symmetric Dirichlet prior of total mass 1, so that having more contexts gains nothing by chance.
    """
    prior = 1 / len(set(states))
    pair_counts = Counter(zip(contexts, states, strict=True)).values()
    numerator = sum(math.lgamma(count + prior) - math.lgamma(prior) for count in pair_counts)
    denominator = sum(math.lgamma(count + 1) for count in Counter(contexts).values())
    return numerator - denominator
