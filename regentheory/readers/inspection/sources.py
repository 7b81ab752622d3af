"""Telling a model from a log, and finding the moves of either."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.reading import Reading
from regentheory.chains.states import Label
from regentheory.chains.step_model import Model, StepModel, enumerated
from regentheory.errors import InputError, notify, option, silenced
from regentheory.readers.inspection.result import Inspection, inspection_of
from regentheory.readers.loading import load_model
from regentheory.readers.logs.log import Log
from regentheory.readers.logs.roles import Roles
from regentheory.readers.tables.options import (
    CYCLE_ROLES,
    LOG_ROLES,
    ColumnsLike,
    DateOrder,
    Runs,
    TableOptions,
    TimeUnit,
    WhereLike,
    filters_given,
    roles_given,
)
from regentheory.readers.tables.table import Misshapen
from regentheory.typing import MatrixKind, NumberLike, PathLike, Source

MOST_LOGGED_STATES = 200_000


def inspect(
    source: Source | Model,
    *,
    kind: MatrixKind | None = None,
    transpose: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    labels: PathLike | None = None,
    variables: PathLike | None = None,
    rewards: Iterable[PathLike] = (),
    columns: ColumnsLike | None = None,
    where: WhereLike | None = None,
    at: Mapping[str, NumberLike] | None = None,
    time_unit: TimeUnit | None = None,
    date_order: DateOrder | None = None,
    time_zone: str | None = None,
    runs: Runs | None = None,
) -> Inspection:
    """How a model or a log is read, and its communicating classes. This is ``regen inspect``.

    Parameters
    ----------
    source : str, path, data frame, array or Chain
        Whatever `load` or `regenmc.trace` takes, or a chain.
    kind, transpose, labels, variables, rewards, at : optional
        How to read a model, as in `load`.
    encoding, separator, decimal : str, optional
        A text file's encoding, the mark between its cells, and its decimal mark. Each is detected if omitted.
    sheet : str or int, optional
        The sheet of a workbook, or the array of a .npz file.
    columns : dict or str, optional
        The heading or position of the column in each role, as in ``{"from": "old", "to": "new"}``.
    where : dict or str, optional
        Keep only the rows that have these values in these columns.
    time_unit : {"seconds", "minutes", "hours", "days", "weeks"}, optional
        The unit in which a log's dates and times are counted.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, where the dates leave it in doubt.
    time_zone : str, optional
        The zone of dates that have no offset, such as "Europe/Paris".
    runs : {"rows", "columns"}, optional
        Whether each row or each column of the log is one run.

    Returns
    -------
    Inspection

    Examples
    --------
    >>> import regentheory as rt
    >>> [group.kind for group in rt.inspect(rt.dtmc([[0.5, 0.5], [0, 1]])).classes]
    ['absorbing', 'transient']
    """
    if isinstance(source, Chain | StepModel):
        return _of_model(enumerated(source, "An inspection"), "The chain")

    def options() -> TableOptions:
        roles = roles_given(columns)
        filters = filters_given(where)
        return TableOptions(
            encoding, separator, decimal, sheet, roles, filters, None, time_unit, date_order, time_zone, runs
        )

    def as_model() -> Inspection:
        model = load_model(source, used := options(), kind, transpose, labels, variables, rewards, at)
        used.check_used()
        return _of_model(enumerated(model, "An inspection"), str(source))

    def as_log() -> Inspection:
        if kind or transpose or variables or rewards or at:
            raise Misshapen(f"A log takes no {option('kind')}, nor any other option for models.")
        result = _of_log(Log(source, used := replace(options(), labels=None if labels is None else os.fspath(labels))))
        used.check_used()
        return result

    is_log = bool(time_unit or date_order or time_zone or runs or set(options().columns) & {*LOG_ROLES, *CYCLE_ROLES})
    if is_log or not (isinstance(source, str | os.PathLike) or hasattr(source, "columns")):
        return as_log()
    try:
        with silenced():
            result = as_model()
    except InputError as as_no_model:
        try:
            with silenced(), Log(source, options()).opened() as roles:
                is_log = (
                    isinstance(as_no_model, Misshapen)
                    or not isinstance(roles, Roles)
                    or any(roles.variables)
                    or roles.flags is not None
                )
        except Misshapen as as_no_log:
            if isinstance(as_no_model, Misshapen):
                raise InputError(f"It is no model: {as_no_model} Nor is it a log: {as_no_log}") from None
        except InputError:
            is_log = isinstance(as_no_model, Misshapen)
        if not is_log:
            raise
        return as_log()
    assert result.reading is not None
    for note in result.reading.notes:
        notify(note)
    return result


def _of_model(chain: Chain, name: str) -> Inspection:
    states = chain.states
    shown = states.show()
    plain = Reading(source=name, layout="a model", kind=chain.kind.upper(), states=len(states), first_states=shown)
    return inspection_of(chain.reading or plain, states, chain.origins, chain.indices, chain.initial)


def _of_log(log: Log) -> Inspection:
    position: dict[Label, int] = {}
    moves: Counter[int] = Counter()
    start = None
    for rows in log:
        start = rows.labels[rows.codes[0]] if start is None else start
        used = np.unique(rows.codes)
        numbers = np.zeros(len(rows.labels), np.int64)
        numbers[used] = [position.setdefault(rows.labels[code], len(position)) for code in used.tolist()]
        if len(position) > MOST_LOGGED_STATES:
            raise InputError(f"{log.name}: it has over {MOST_LOGGED_STATES:,} states, too many to sort into classes.")
        codes = numbers[rows.codes]
        keys = (codes[:-1] * MOST_LOGGED_STATES + codes[1:])[rows.continued & rows.entered[1:]]
        moves.update(dict(zip(*(part.tolist() for part in np.unique(keys, return_counts=True)), strict=True)))
    states = log.states(list(position))
    if not log.has_states:
        reading = log.account.reading("timed" if log.timed else "in steps", None)
        reading = replace(reading, remarks=(*reading.remarks, "no column holds a state"))
        none = np.zeros(0, np.int64)
        return replace(inspection_of(reading, states, none, none, None), states=0, class_count=0, classes=())
    reading = log.account.reading("timed" if log.timed else "in steps", states)
    reading = replace(reading, remarks=(*reading.remarks, f"{moves.total():,} moves seen"))
    return inspection_of(reading, states, *np.divmod(np.array(list(moves), np.int64), MOST_LOGGED_STATES), start)
