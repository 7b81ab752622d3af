"""A private copy of a log's parsed rows.

The estimators pass over a log several times, and a finished run may be asked for more estimates later. They all read
this copy. That is much quicker than parsing again, and it means that a result cannot change when the caller later
changes the array or the file.
"""

import os
import pickle
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.readers.logs.paths import PathRows

# A copy that grows beyond this size moves from memory to a temporary file.
MOST_BYTES_IN_MEMORY = 2**22
# These arise when the disk is full, or when a state's label is an object that cannot be pickled.
_CANNOT_WRITE = (OSError, pickle.PicklingError, AttributeError, TypeError)


class _PackedRows(NamedTuple):
    """A chunk with narrow codes, in which `rows.path` lists each path once and `lengths` counts its rows."""

    rows: PathRows
    lengths: Array

    @classmethod
    def of(cls, rows: PathRows) -> "_PackedRows":
        first, last = rows.bounds().T
        codes = rows.codes.astype(np.min_scalar_type(len(rows.labels)))
        return cls(rows._replace(codes=codes, path=rows.path[first]), last + 1 - first)

    def unpacked(self) -> PathRows:
        path = np.repeat(self.rows.path, self.lengths)
        return self.rows._replace(codes=self.rows.codes.astype(np.intp), path=path)


class StoredRows:
    """Stores chunks of rows, and yields them again each time that it is iterated."""

    def __init__(self, chunks: Iterable[PathRows]) -> None:
        self._file = tempfile.SpooledTemporaryFile(MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        # Each entry is a chunk's position in the file, or the chunk itself if it could not be written.
        self._entries = [self._write(_PackedRows.of(rows)) for rows in chunks]

    def _write(self, packed: _PackedRows) -> int | _PackedRows:
        try:
            position = self._file.seek(0, os.SEEK_END)
            pickle.dump(packed, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except _CANNOT_WRITE:
            return packed
        return position

    def _read(self, position: int) -> _PackedRows:
        with self._lock:
            self._file.seek(position)
            return pickle.load(self._file)

    def __iter__(self) -> Iterator[PathRows]:
        for entry in self._entries:
            packed = self._read(entry) if isinstance(entry, int) else entry
            yield packed.unpacked()

    def __reduce__(self) -> tuple[type["StoredRows"], tuple[list[PathRows]]]:
        """Pickle the rows themselves, because the temporary file belongs to this process."""
        return StoredRows, (list(self),)
