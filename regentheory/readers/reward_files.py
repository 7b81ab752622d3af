"""Reading a reward from a file or a data frame, and matching its labels to the states of a model or a log."""

import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from regentheory.chains.building import Entries, values_on_moves
from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.expressions import Expression
from regentheory.chains.numbers import MOST_EXACT_STATES, Array, parse_number
from regentheory.chains.rewards import state_values, transition_values
from regentheory.chains.states import Label, States, show_label
from regentheory.chains.step_model import Model, enumerated
from regentheory.errors import InputError, notify, option, quoted, recorded, silenced
from regentheory.readers.account import Account
from regentheory.readers.arrays import read_array
from regentheory.readers.contents import container, existing, fault, is_file, opening, suffix
from regentheory.readers.exports.companions import REWARD_SUFFIXES
from regentheory.readers.exports.reward_structures import each_once, impulses, read_reward_file
from regentheory.readers.matrices.edges import edge_header, reward_edges
from regentheory.readers.matrices.frames import frame_rewards, frame_table
from regentheory.readers.matrices.margins import WrittenMatrix, without_sums
from regentheory.readers.matrices.square import find_matrix
from regentheory.readers.matrices.vectors import Vector, find_vector
from regentheory.readers.matrix_market import BANNER, matrix_market_entries
from regentheory.readers.python_files import python_file
from regentheory.readers.tables.frames import is_frame
from regentheory.readers.tables.opening import TABLE_FORMS, laid_out
from regentheory.readers.tables.options import ColumnsLike, TableOptions, WhereLike, filters_given, roles_given
from regentheory.readers.tables.table import LayoutMismatch, Table
from regentheory.typing import Source

# Text that was meant as the name of a file, even if there is no such file.
_FILE_NAME = re.compile(
    r"(\.{0,2}[/\\]|~/|[a-z]:\\).*|.*\.(csv|tsv|txt|dat|xlsx?|ods|np[yz]|mtx|parquet|[st]?rew|gz|zip)",
    re.IGNORECASE | re.DOTALL,
)
# A name with an extension. Text such as x.csv would otherwise parse as an expression, with an attribute of x.
_SUFFIX = re.compile(r"\b[^\W\d]\w*\.[^\W\d]")


def read_reward(
    source: Source,
    model: Model,
    *,
    on_transitions: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    columns: ColumnsLike | None = None,
    where: WhereLike | None = None,
) -> RewardArrays:
    """A reward from a file or a data frame.

    Parameters
    ----------
    source : path or data frame
        On states, a column or a row of values in the order of the states, or pairs of a state and its reward.
        On transitions, a matrix or an edge list.
    model : Chain
        The chain whose states the table refers to.
    on_transitions : bool
        Whether the reward is earned on jumps. A model checker's reward file shows this itself.
    encoding, separator, decimal : str, optional
        A text file's encoding, the mark between its cells, and its decimal mark. Each is detected if omitted.
    sheet : str or int, optional
        The sheet of a workbook, or the array of a .npz file.
    columns : dict or str, optional
        The heading or position of the column in each role, as in ``{"from": "old", "to": "new"}``.
    where : dict or str, optional
        Keep only the rows that have these values in these columns.

    Returns
    -------
    RewardArrays
        The reward, for any function that takes one with this model.

    Examples
    --------
    >>> import regentheory as rt
    >>> import pandas as pd
    >>> table = pd.DataFrame({"state": [1, 0], "reward": [5, 2]})
    >>> [float(rate) for rate in rt.read_reward(table, rt.models.ehrenfest(1)).rate]
    [2.0, 5.0]
    """
    options = TableOptions(encoding, separator, decimal, sheet, roles_given(columns), filters_given(where))
    reward = RewardTable(source, options).on(enumerated(model, "A file of rewards"), on_transitions)
    options.check_used()
    return reward


def names_file(name: str, text: object, chain: Chain | None = None) -> bool:
    """Return whether the value of the option `name` refers to a file or a frame, rather than being a reward.

    Text that could be either is taken as a reward, with a notice. A leading ./ makes it a file.
    """
    if not isinstance(text, str):
        return isinstance(text, os.PathLike) or is_frame(text)
    exists = is_file(Path(text))
    if not (exists or _FILE_NAME.fullmatch(text) or python_file(text)):
        return False
    if _is_reward(text, chain):
        if exists:
            notify(
                f"{option(name)} {quoted(text)} was not read as a file, although a file has that name. To use the "
                f"file, write ./{text}"
            )
        return False
    if python_file(text):
        raise InputError(
            f"{option(name)} runs no code, so it cannot name a Python file. Give an expression, a list, or a file of "
            "values."
        )
    return True


def _is_reward(text: str, chain: Chain | None) -> bool:
    """Return whether text is a name in the model, a list of numbers, or an expression in known names."""
    names = {"x", "y", "reward"}
    if chain is not None:
        names = {"x", "y", *chain.rewards, *chain.sets, *chain.states.variables, *chain.parameters}
        names |= {f"next_{name}" for name in names}
        if text in names or chain.states.find(text) is not None:
            return True
    if all(parse_number(part) is not None for part in text.split(",")):
        return True
    try:
        return Expression(text).names <= names and not _SUFFIX.search(text)
    except InputError:
        return False


@dataclass
class RewardTable:
    """A file or a frame of rewards, with the options for reading it, which it may share with the model's file."""

    source: Any
    options: TableOptions

    @classmethod
    def beside(cls, holder: object, source: Source, options: TableOptions, sheet: str | int | None) -> "RewardTable":
        """Make the table of rewards that goes with the model or log in the file `holder`.

        If that file has sheets, the option `sheet` refers to it, and the reward's sheet is given separately.
        """
        options.shared = True
        if sheet is not None or str(holder).lower().endswith((".xlsx", ".xlsm", ".npz")):
            options = replace(options, sheet=sheet, sheet_option="reward_sheet")
        return cls(source, options)

    def on(self, chain: Chain, on_transitions: bool = False) -> RewardArrays:
        """Read the reward, and return its values on the states or the moves of a chain."""
        options = replace(self.options, labels="text" if chain.states.as_text else None)
        layout = partial(_transition_layout if on_transitions else _state_layout, chain=chain)
        if is_frame(self.source):
            table = frame_table(self.source, options)
            if not on_transitions:
                return layout(table)()
            return _with_reading(
                table.account, partial(_on_moves, table.account, chain, frame_rewards(self.source, table))
            )

        file = existing(self.source)
        form = container(file)
        head = opening(file, options.encoding).lstrip().lower() if form == "text" else ""
        is_from_checker = form == "text" and (suffix(file) in REWARD_SUFFIXES or head.startswith("# reward structure"))
        if form in TABLE_FORMS and not (is_from_checker or head.startswith(BANNER)):
            with laid_out(file, form, options, layout, printed=on_transitions) as read:
                return read()

        if form == "text":
            options.use("encoding")
            reader = _from_checker if is_from_checker else _from_matrix_market
        else:
            reader = _from_array
            if form == "npz":
                options.use("sheet")
        return _with_reading(Account(str(file), "rewards"), partial(reader, file, chain, on_transitions, options))

    def by_state(self, seen: States) -> tuple[RewardArrays, bool]:
        """Return the reward on the states that a log has `seen`, and whether the table named the states."""
        listed = self._listed_states(seen)
        known = {str(label).casefold() for label in seen}
        others = [label for label in listed if seen.find(label) is None and str(label).casefold() not in known]
        # The table may list states that the log never entered. It is read against a stand-in chain on all the states,
        # each with a loop, and the reward is then cut down to those that were seen.
        size = len(seen) + len(others)
        states = States([*seen, *others], as_text=seen.as_text)
        reward = self.on(Chain("dtmc", states, np.arange(size + 1), np.arange(size), np.ones(size)))
        if reward.impulse is not None:
            raise InputError(
                f"{self.source}: the file holds rewards on transitions. For a log, give those as an expression."
            )
        return replace(reward, rate=reward.rate[: len(seen)]), bool(listed)

    def _listed_states(self, seen: States) -> list[Label]:
        """Return the states that the table names, or an empty list if it names none."""
        layout = partial(find_vector, states=seen, exact=False)
        labels = None
        # Errors and notices are left to `on`, which reads the table again and knows more formats.
        with silenced(), suppress(InputError):
            if is_frame(self.source):
                labels, _ = layout(frame_table(self.source, self.options))()
            else:
                path = existing(self.source)
                form = container(path)
                if form in TABLE_FORMS:
                    trial_options = replace(self.options, used=set(self.options.used))
                    with laid_out(path, form, trial_options, layout) as read:
                        labels, _ = read()
        return list(dict.fromkeys(labels or ()))


def _with_reading(account: Account, read: Callable[[], RewardArrays]) -> RewardArrays:
    """Call `read`, and return its reward with the record of how it was read."""
    with recorded(account.notes), account.mentioning_filter():
        reward = read()
    return replace(reward, reading=account.reading())


def _from_checker(file: Path, chain: Chain, on_transitions: bool, options: TableOptions) -> RewardArrays:
    reward = read_reward_file(file, chain, options.encoding)[1]
    if on_transitions and reward.rate.any():
        raise fault(file, None, f"the file holds rewards on states. Give it as the {option('reward')}.")
    if on_transitions and reward.impulse is None:
        return RewardArrays(reward.rate, np.zeros(len(chain.indices)))
    return reward


def _from_array(file: Path, chain: Chain, on_transitions: bool, options: TableOptions) -> RewardArrays:
    form = container(file)
    values = read_array(file, form, options.sheet if form == "npz" else None, states=len(chain))
    if not on_transitions and hasattr(values, "toarray") and min(values.shape) == 1:
        values = values.toarray()
    try:
        if values.ndim == 0 or (not on_transitions and np.prod(values.shape) != max(values.shape)):
            raise InputError(
                f"the array has shape {values.shape}, but a reward on states needs one value for each state."
            )
        if on_transitions:
            return RewardArrays(np.zeros(len(chain)), transition_values(chain, values))
        return RewardArrays(state_values(chain.states, values, chain))
    except InputError as error:
        raise fault(file, None, str(error)) from None


def _state_layout(table: Table, chain: Chain) -> Callable[[], RewardArrays]:
    """Find the rewards on states in a table, and return a function that reads them."""
    if edge_header(replace(table, options=replace(table.options, columns={}))):
        raise LayoutMismatch(
            f"{table.name}: the table lists moves, so it cannot be a reward on states. Give it as the transition "
            "reward."
        )
    read = find_vector(table, chain.states, len(chain) <= MOST_EXACT_STATES)
    return partial(_with_reading, table.account, lambda: RewardArrays(_on_states(table.name, chain, read())))


def _transition_layout(table: Table, chain: Chain) -> Callable[[], RewardArrays]:
    """Find the rewards on moves in a table, and return a function that reads them."""
    header = edge_header(table)
    read = partial(reward_edges, table, header) if header else find_matrix(table)
    return partial(_with_reading, table.account, lambda: _on_moves(table.account, chain, read()))


def _state_positions(path: str, states: States, labels: Iterable[Label]) -> Array:
    """Return each label's position among the model's states. Case matters only if it tells two states apart."""
    position: dict[Label, int] = {label: index for index, label in enumerate(states)}
    # The position is None for a spelling that two states share once case is ignored.
    caseless: dict[str, int | None] = {}
    for label, index in position.items():
        if isinstance(label, str):
            caseless[label.casefold()] = None if label.casefold() in caseless else index
    found = []
    for label in labels:
        place = position[label] if label in position else states.find(label)
        if place is None:
            place = caseless.get(str(label).casefold())
        if place is None:
            name = quoted(show_label(label))
            raise InputError(f"{path}: the model has no state {name}. Its states are {states.show()}.")
        found.append(place)
    return np.array(found, dtype=int)


def _on_states(path: str, chain: Chain, vector: Vector) -> Array:
    """Return the reward rate of each of the chain's states. A state that is not listed gets 0, with a notice."""
    labels, values = vector
    if labels is None:
        if len(values) != len(chain):
            raise InputError(
                f"{path}: the table has {len(values)} values for {len(chain)} states. Give one value for each state, "
                "or add a column headed state."
            )
        return values
    positions = _state_positions(path, chain.states, labels)
    positions, _, values = each_once(Path(path), chain, positions, positions, values)
    if len(positions) < len(chain):
        absent = np.setdiff1d(np.arange(len(chain)), positions)
        notify(f"{path} gives no reward for state {chain.states.show(absent)}. The reward there was taken to be 0.")
    rate = np.zeros(len(chain), dtype=values.dtype)
    rate[positions] = values
    return rate


def _on_moves(account: Account, chain: Chain, matrix: WrittenMatrix) -> RewardArrays:
    """Return the reward on each of the chain's moves, from a matrix or an edge list."""
    path = Path(account.source)
    # A matrix with more rows or columns than the model may have totals.
    if not matrix.listed and (len(matrix.entries.states) > len(chain) or not matrix.has_column.all()):
        matrix = without_sums(matrix, "weights", account)
    states, rows, columns, values = matrix.entries
    if matrix.labelled:
        positions = _state_positions(account.source, chain.states, states)
        rows = positions[rows]
        columns = positions[columns]
    elif len(states) != len(chain):
        raise fault(
            path,
            None,
            f"the matrix has {len(states)} rows, but the model has {len(chain)} states. Give a row and a column for "
            "each state.",
        )
    if matrix.listed:
        return RewardArrays(np.zeros(len(chain)), impulses(path, chain, *each_once(path, chain, rows, columns, values)))
    return RewardArrays(np.zeros(len(chain)), values_on_moves(chain, rows, columns, values, "The reward"))


def _from_matrix_market(path: Path, chain: Chain, on_transitions: bool, options: TableOptions) -> RewardArrays:
    shape, rows, columns, values = matrix_market_entries(path, options.encoding)
    if sorted(shape) != [len(chain) if on_transitions else 1, len(chain)]:
        wanted = f"{len(chain)} by {len(chain) if on_transitions else 1}"
        raise fault(path, None, f"the matrix is {shape[0]} by {shape[1]}, but this reward must be {wanted}.")
    if on_transitions:
        matrix = WrittenMatrix.square(Entries(chain.states, rows, columns, values), labelled=False)
        return _on_moves(Account(str(path)), chain, matrix)
    rate = np.zeros(len(chain), dtype=values.dtype)
    # The matrix is a single row or column, so one of the two indices is always 0.
    np.add.at(rate, rows + columns, values)
    return RewardArrays(rate)
