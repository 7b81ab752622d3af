"""A log that can be gone over any number of times, in constant memory."""

import os
import pickle
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import IO

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.states import Label, States
from regentheory.errors import recorded, silenced
from regentheory.readers.account import Account
from regentheory.readers.arrays import read_npy, read_npz
from regentheory.readers.contents import container, existing, fault
from regentheory.readers.logs.customers.headings import customers_header
from regentheory.readers.logs.customers.paths import Customers
from regentheory.readers.logs.customers.reading import CustomerColumns
from regentheory.readers.logs.cycle_rows import CycleRows, cycles_header
from regentheory.readers.logs.layout import find_log
from regentheory.readers.logs.lookalikes import unmistaken
from regentheory.readers.logs.paths import REGENERATES, Joiner, PathRows
from regentheory.readers.logs.roles import Roles, log_states
from regentheory.readers.logs.series import SeriesWish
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
    It is `flagged` if its rows say where cycles begin; a heading does not make it so if they are wanted `by_state`.
    A table of `customers` is held whole, and one `of_cycles` has a step for each cycle.
    """

    timed: bool
    variables: list[str]
    columns: list[str]
    account: Account
    flagged = of_cycles = is_series = False
    has_states = True
    customers: Customers | None = None

    def __init__(
        self,
        source: object,
        options: TableOptions,
        mentioned: Collection[str] = (),
        named: Sequence[object] = (),
        by_state: bool = False,
        series: SeriesWish | None = None,
    ) -> None:
        self.source = source
        self.options = options
        self.mentioned = mentioned
        self.named = named
        self.name = str(source) if isinstance(source, str | os.PathLike) else "The log"
        self.by_state = by_state
        self._is_announced = False
        self.series = series or SeriesWish()
        self._spool: IO[bytes] | None = None
        self._spooled: list[int] | None = None  # where each chunk begins, once all are there

    def states(self, labels: Sequence[Label]) -> States:
        """Some of its states, under the names of their columns."""
        return log_states(labels, self.variables, self.mentioned, self.options.labels == "text")

    @contextmanager
    def opened(self) -> Iterator[Roles | CustomerColumns | CycleRows]:
        """The log's columns with their roles, while its file is open."""
        source = self.source
        options = self.options

        def with_roles(table: Table) -> Roles | CustomerColumns | CycleRows:
            if (header := cycles_header(table)) is not None:
                return CycleRows(table, header)
            if (header := customers_header(table)) is not None:
                return CustomerColumns(table, header, self.mentioned)
            return Roles(unmistaken(find_log(table)), self.mentioned, self.by_state, self.series)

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
        if self.customers is not None:
            yield from self.customers
            return
        if self._spool is not None and self._spooled is not None:
            for position in self._spooled:
                self._spool.seek(position)
                yield _unpacked(*pickle.load(self._spool))
            return
        chunks = self._read()
        notes = list[str]()
        positions = list[int]()
        while True:
            with silenced() if self._is_announced else recorded(notes):
                rows = next(chunks, None)
            if rows is None:
                break
            self._keep(rows, positions)
            yield rows
        if not self._is_announced:
            self.account.notes += notes
        self._is_announced = True
        self._spooled = positions

    def _keep(self, rows: PathRows, positions: list[int]) -> None:
        if self._spool is not None and self.customers is None:
            try:
                positions.append(self._spool.tell())
                pickle.dump(_packed(rows), self._spool, pickle.HIGHEST_PROTOCOL)
            except _UNSPOOLABLE:
                positions.append(MOST_SPOOLED_BYTES)
            if positions[-1] >= MOST_SPOOLED_BYTES:
                self._spool = None

    def _read(self) -> Iterator[PathRows]:
        with self.opened() as roles:
            if not self._is_announced:
                self._describe(roles)
            if isinstance(roles, Roles):
                yield from Joiner(roles.timing).joined(roles.chunks())
            else:
                yield from roles if isinstance(roles, CycleRows) else self.customers or ()

    def _describe(self, roles: Roles | CustomerColumns | CycleRows) -> None:
        self.account = roles.table.account
        self.variables = []
        self.columns = []
        if isinstance(roles, Roles):
            self.timed = roles.timing.timed
            self.variables = roles.variables
            self.columns = list(roles.columns)
            self.flagged = roles.flags is not None
            self.has_states = bool(roles.variables)
            self.columns += [REGENERATES] if self.flagged else []
            self.is_series = roles.is_series
            self.has_states = self.has_states and not roles.as_numbers
            self.columns += roles.as_numbers
        elif isinstance(roles, CustomerColumns):
            self.customers = Customers(roles)
            self.columns = roles.asked
            self.flagged = True
            self.timed = self.has_states = not self.customers.by_customer
        else:
            self.timed = self.flagged = self.of_cycles = True
            self.has_states = False


def _packed(rows: PathRows) -> tuple[PathRows, Array]:
    """The rows with narrow codes and each path's number once, and the length of each path."""
    (first, last) = rows.bounds().T
    codes = rows.codes.astype(np.min_scalar_type(len(rows.labels)))
    return rows._replace(codes=codes, path=rows.path[first]), last + 1 - first


def _unpacked(rows: PathRows, lengths: Array) -> PathRows:
    path = np.broadcast_to(rows.path, lengths[0]) if len(lengths) == 1 else np.repeat(rows.path, lengths)
    return rows._replace(codes=rows.codes.astype(np.intp), path=path)
