"""A log that can be gone over any number of times, in constant memory."""

import os
import pickle
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import IO

import numpy as np

from regentheory.chains.states import Label, States
from regentheory.errors import recorded, silenced
from regentheory.readers.account import Account
from regentheory.readers.arrays import read_npy, read_npz
from regentheory.readers.files import container, existing, fault
from regentheory.readers.logs.layout import find_log
from regentheory.readers.logs.paths import Joiner, PathRows
from regentheory.readers.logs.roles import Roles
from regentheory.readers.logs.sources import object_table
from regentheory.readers.tables.filters import filtered
from regentheory.readers.tables.opening import TABLE_FORMS, laid_out
from regentheory.readers.tables.options import TableOptions
from regentheory.readers.tables.table import Table

HELD_BYTES, MOST_SPOOLED_BYTES = 2**22, 2**31
_UNSPOOLABLE = OSError, pickle.PicklingError, AttributeError, TypeError  # a full disk, or a label of a local class


class Log:
    """Iterating gives `PathRows`. The attributes are known once the first have come.

    `mentioned` holds the names in the question's expressions, and `named` the states that it names.
    """

    timed: bool
    variables: list[str]
    columns: list[str]
    account: Account

    def __init__(
        self, source: object, options: TableOptions, mentioned: Collection[str] = (), named: Sequence[object] = ()
    ) -> None:
        self.source, self.options, self.mentioned, self.named = source, options, mentioned, named
        self.name = str(source) if isinstance(source, str | os.PathLike) else "The log"
        self._is_announced = False
        self._spool: IO[bytes] | None = None
        self._spooled: list[int] | None = None  # where each chunk begins, once all are there

    def states(self, labels: Sequence[Label]) -> States:
        """Some of its states, under the names of their columns."""
        variables = [name for name in self.variables if name not in ("", "x")]
        variables = variables if len(variables) == len(self.variables) else []
        if len(variables) == 1 and (variables[0] not in self.mentioned or any(type(x) is tuple for x in labels)):
            variables = []
        return States(labels, variables, as_text=self.options.labels == "text")

    @contextmanager
    def opened(self) -> Iterator[Roles]:
        """The log's columns with their roles, while its file is open."""
        source, options = self.source, self.options

        def with_roles(table: Table) -> Roles:
            return Roles(find_log(table), self.mentioned)

        if isinstance(source, str | os.PathLike):
            path = existing(source, streamed=True)
            if (form := container(path)) in TABLE_FORMS:
                with laid_out(path, form, options, with_roles) as roles:
                    yield roles
                return
            options.use(*(["sheet"] if form == "npz" else []))
            source = read_npy(path) if form == "npy" else read_npz(path, options.sheet)
            if not isinstance(source, np.ndarray):
                raise fault(path, None, "a log must be a dense array with a row for each state visited.")
        yield with_roles(filtered(object_table(self.name, source, options, self.named, source is not self.source)))

    @contextmanager
    def spooling(self) -> Iterator[None]:
        """Meanwhile, keep the rows of the first pass in a temporary file, which is far quicker than parsing again."""
        with tempfile.SpooledTemporaryFile(HELD_BYTES) as self._spool:
            try:
                yield
            finally:
                self._spool = self._spooled = None

    def __iter__(self) -> Iterator[PathRows]:
        if self._spool is not None and self._spooled is not None:
            for position in self._spooled:
                self._spool.seek(position)
                yield pickle.load(self._spool)
            return
        chunks, notes, positions = self._read(), list[str](), list[int]()
        while True:
            with silenced() if self._is_announced else recorded(notes):
                rows = next(chunks, None)
            if rows is None:
                break
            self._keep(rows, positions)
            yield rows
        if not self._is_announced:
            self.account.notes += notes
        self._is_announced, self._spooled = True, positions

    def _keep(self, rows: PathRows, positions: list[int]) -> None:
        if self._spool is not None:
            try:
                positions.append(self._spool.tell())
                pickle.dump(rows, self._spool, pickle.HIGHEST_PROTOCOL)
            except _UNSPOOLABLE:
                positions.append(MOST_SPOOLED_BYTES)
            if positions[-1] >= MOST_SPOOLED_BYTES:
                self._spool = None

    def _read(self) -> Iterator[PathRows]:
        with self.opened() as roles:
            if not self._is_announced:
                self.timed, self.variables, self.columns = roles.timing.timed, roles.variables, list(roles.columns)
                self.account = roles.table.account
            yield from Joiner(roles.timing).joined(roles.chunks())
