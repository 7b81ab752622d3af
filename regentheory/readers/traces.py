"""A log's rows as they stand, for programs that analyse them themselves."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.states import Label
from regentheory.readers.contents import existing
from regentheory.readers.logs.log import Log
from regentheory.readers.logs.paths import MISSING
from regentheory.readers.logs.roles import Roles
from regentheory.readers.tables.options import TableOptions
from regentheory.typing import PathLike


class TraceChunk(NamedTuple):
    """Consecutive rows of a log.

    Attributes
    ----------
    labels : list
        The states that `codes` refers to.
    codes : ndarray
        Row k is in the state ``labels[codes[k]]``.
    time, reward : ndarray or None
        These columns, if the log has them.
    run : ndarray or None
        A number that is equal for the rows of one run, in every chunk.
    lines : ndarray
        Each row's line in the file. An array's rows are counted from 1.
    """

    labels: list[Label]
    codes: Array
    time: Array | None
    reward: Array | None
    run: Array | None
    lines: Array


def read_trace(
    path: PathLike,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Iterator[TraceChunk]:
    """The rows of a log, read in constant memory.

    The order of times and runs is not checked. Gaps, ends and durations are refused: `regenmc.trace` reads those.

    Parameters
    ----------
    path : path
        A table with a column "state", and perhaps "time", "reward" and "run"; a bare column of states; or a .npy file.
    encoding, separator, decimal : str, optional
        A text file's encoding, the mark between its cells, and its decimal mark. Each is detected if omitted.
    sheet : str or int, optional
        The sheet of a workbook, or the array of a .npz file.

    Returns
    -------
    iterator of TraceChunk
        The rows in order. No chunk is empty.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from regentheory.readers import read_trace
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "log.csv")
    ...     _ = path.write_text("state\\nup\\ndown\\nup\\n")
    ...     [chunk.labels[code] for chunk in read_trace(path) for code in chunk.codes]
    ['up', 'down', 'up']
    """
    return _chunks(Log(existing(path, streamed=True), TableOptions(encoding, separator, decimal, sheet), by_state=True))


def _chunks(log: Log) -> Iterator[TraceChunk]:
    with log.opened() as roles:
        if not isinstance(roles, Roles):
            raise roles.table.fault(1, f"it has {roles.table.account.layout}, which only regenmc.trace reads.")
        if "time" not in roles.timing.roles and roles.timing.roles:
            raise roles.table.fault(1, "it has ends or durations but no time, which only regenmc.trace reads.")
        numbers: list[int] = []
        for chunk in roles.chunks():
            time = chunk.times["time"] / roles.timing.scale if "time" in chunk.times else None
            for row in np.flatnonzero((chunk.codes == MISSING) | np.isnan(0 if time is None else time))[:1]:
                raise roles.table.fault(chunk.lines[row], "the state or the time is missing. Fill it in.")
            names = list(roles.run_numbers)[len(numbers) :]
            numbers += [n if type(n) is int and 0 <= n < 2**63 else -1 - roles.run_numbers[n] for n in names]
            run = np.array(numbers)[chunk.runs] if numbers else None
            yield TraceChunk(chunk.labels, chunk.codes, time, chunk.values.get("reward"), run, chunk.lines)
