"""A cache of compiled kernels in which a failure costs only time.

Numba's own cache raises an error if its files are damaged or cannot be written, and may even run damaged machine
code. It has no public way to change that, so this module extends its private classes. A damaged entry is compiled
again, an entry that cannot be saved is skipped, and the user gets one notice.
"""

import hashlib
import os
import pickle
import warnings
from contextlib import suppress

from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

from regentheory.errors import Notice

_DAMAGED = "The cache of compiled code in {} is damaged or unreadable, so the code is compiled again."
_UNWRITABLE = (
    "Cannot write the cache of compiled code in {}, so every run compiles again. "
    "Set NUMBA_CACHE_DIR to a writable folder with free space."
)
# The folder in which each of those two problems was first met.
_first_folders: dict[str, str] = {}


def _warn(template: str, folder: str) -> None:
    """Warn of a problem with the cache. This does not use `notify`, because the notice concerns no result.

    Python shows identical warnings only once, so every kernel names the folder where the problem was first met.
    """
    first_folder = _first_folders.setdefault(template, folder)
    warnings.warn(template.format(first_folder), Notice, stacklevel=1)


class NoCache(NullCache):
    """Takes the place of a cache if neither the package's folder nor the user's cache folder can be written."""

    def __init__(self, source: str) -> None:
        self._folder = os.environ.get("NUMBA_CACHE_DIR") or os.path.dirname(source)

    def save_overload(self, sig: object, data: object) -> None:
        _warn(_UNWRITABLE, self._folder)


class _SealedFile(IndexDataCacheFile):
    """Stores each entry together with its key and a checksum, and checks both when it loads the entry.

    Numba would otherwise run whatever machine code it finds, which after an interrupted save may be another entry's.
    """

    def save(self, key: object, data: object) -> None:
        code = self._dump(data)
        checksum = hashlib.sha256(code).digest()
        super().save(key, (self._source_stamp, key, checksum, code))

    def load(self, key: object) -> object:
        entry = super().load(key)
        if entry is None or entry[:2] != (self._source_stamp, key):
            return None
        checksum, code = entry[2:]
        if hashlib.sha256(code).digest() != checksum:
            raise pickle.UnpicklingError("the checksum differs")
        return pickle.loads(code)


class ForgivingCache(FunctionCache):
    """Numba's cache, with a notice in place of each error."""

    def __init__(self, function: object) -> None:
        super().__init__(function)
        source_stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _SealedFile(self.cache_path, self._impl.filename_base, source_stamp)

    def load_overload(self, sig: object, target_context: object) -> object:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling damaged bytes can raise any exception.
            _warn(_DAMAGED, self.cache_path)
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: object, data: object) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # Saving also reads the index, which may be damaged and impossible to replace.
            _warn(_UNWRITABLE, self.cache_path)
