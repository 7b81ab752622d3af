"""`inspect`: telling whether a source is a model or a log, and finding the moves between its states."""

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
from regentheory.output.provenance import with_provenance
from regentheory.readers.inspection.result import Inspection, inspection_of
from regentheory.readers.loading import load_model
from regentheory.readers.logs.log import Log, opened
from regentheory.readers.logs.question import Question
from regentheory.readers.logs.roles import Roles
from regentheory.readers.tables.frames import is_frame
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
from regentheory.readers.tables.table import LayoutMismatch
from regentheory.typing import MatrixKind, NumberLike, PathLike, Source

# A log with more distinct states than this is not sorted into classes.
MOST_LOGGED_STATES = 200_000


@with_provenance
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

    def table_options() -> TableOptions:
        """Return fresh options for each attempt, because they record which of them were used."""
        return TableOptions(
            encoding=encoding,
            separator=separator,
            decimal=decimal,
            sheet=sheet,
            columns=roles_given(columns),
            where=filters_given(where),
            time_unit=time_unit,
            date_order=date_order,
            time_zone=time_zone,
            runs=runs,
        )

    has_log_roles = not set(roles_given(columns)).isdisjoint((*LOG_ROLES, *CYCLE_ROLES))
    has_log_options = has_log_roles or any((time_unit, date_order, time_zone, runs))
    if not has_log_options and (isinstance(source, str | os.PathLike) or is_frame(source)):
        options = table_options()
        try:
            # The notices wait until the source is known to be a model.
            with silenced():
                model = load_model(source, options, kind, transpose, labels, variables, rewards, at)
                options.check_used()
                result = _of_model(enumerated(model, "An inspection"), str(source))
        except InputError as model_error:
            if not _is_a_log(source, table_options(), model_error):
                raise
        else:
            assert result.reading is not None
            for note in result.reading.notes:
                notify(note)
            return result

    if kind or transpose or variables or rewards or at:
        raise LayoutMismatch(
            f"This is a log, so {option('kind')} and the other options for models do not apply. Leave them out."
        )
    options = replace(table_options(), labels=None if labels is None else os.fspath(labels))
    result = _of_log(Log(source, options))
    options.check_used()
    return result


def _is_a_log(source: object, options: TableOptions, model_error: InputError) -> bool:
    """Whether a source that could not be read as a model is a log, and not a model with a fault."""
    has_no_shape_of_model = isinstance(model_error, LayoutMismatch)
    try:
        with silenced(), opened(source, options, Question()) as (layout, _):
            # A bare column with no heading is too little evidence against a faulty model.
            is_bare = isinstance(layout, Roles) and not any(layout.variables) and layout.flags is None
    except LayoutMismatch as log_error:
        if has_no_shape_of_model:
            raise InputError(
                f"The input is neither a model nor a log. Reading it as a model gave: {model_error} Reading it as a "
                f"log gave: {log_error}"
            ) from None
        return False
    except InputError:
        return has_no_shape_of_model
    return has_no_shape_of_model or not is_bare


def _of_model(chain: Chain, name: str) -> Inspection:
    states = chain.states
    reading = chain.reading or Reading(
        source=name, layout="a model", kind=chain.kind.upper(), states=len(states), first_states=states.show()
    )
    return inspection_of(reading, states, chain.origins, chain.indices, chain.initial)


def _of_log(log: Log) -> Inspection:
    """Count the moves that the log shows. The move from state i to state j has the key i·MOST_LOGGED_STATES + j."""
    position_of: dict[Label, int] = {}
    moves: Counter[int] = Counter()
    start = None
    for rows in log:
        if not position_of:
            start = rows.labels[rows.codes[0]]
        positions = np.zeros(len(rows.labels), np.int64)
        for code in np.unique(rows.codes).tolist():
            positions[code] = position_of.setdefault(rows.labels[code], len(position_of))
        if len(position_of) > MOST_LOGGED_STATES:
            raise InputError(
                f"{log.name}: the log has over {MOST_LOGGED_STATES:,} states, which is too many to sort into "
                "communicating classes."
            )
        visited = positions[rows.codes]
        is_move = rows.continued & rows.entered[1:]
        keys, counts = np.unique((visited[:-1] * MOST_LOGGED_STATES + visited[1:])[is_move], return_counts=True)
        moves.update(dict(zip(keys.tolist(), counts.tolist(), strict=True)))

    states = log.states(list(position_of))
    if not log.has_states:
        log.account.remark("no column holds a state")
        no_moves = np.zeros(0, np.int64)
        inspection = inspection_of(log.reading(None), states, no_moves, no_moves, None)
        return replace(inspection, states=0, class_count=0, classes=())
    log.account.remark(f"{moves.total():,} moves seen")
    origins, destinations = np.divmod(np.array(list(moves), np.int64), MOST_LOGGED_STATES)
    return inspection_of(log.reading(states), states, origins, destinations, start)
