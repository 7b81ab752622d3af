"""A kernel cache whose troubles cost only time: what is damaged is compiled again, and what cannot be saved is not."""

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
_first_folders: dict[str, str] = {}


def _warn(trouble: str, folder: str) -> None:
    """One wording for all kernels, so that it is shown once. It is no note on any result, so `notify` is not used."""
    warnings.warn(trouble.format(_first_folders.setdefault(trouble, folder)), Notice, stacklevel=1)


class NoCache(NullCache):
    """For a kernel whose install is read-only, with no writable home either."""

    def __init__(self, source: str) -> None:
        self._folder = os.environ.get("NUMBA_CACHE_DIR") or os.path.dirname(source)

    def save_overload(self, sig: object, data: object) -> None:
        _warn(_UNWRITABLE, self._folder)


class _SealedFile(IndexDataCacheFile):
    """Numba would run whatever machine code it finds: damaged code, or another entry's if a save stopped halfway."""

    def save(self, key: object, data: object) -> None:
        code = self._dump(data)
        super().save(key, (self._source_stamp, key, hashlib.sha256(code).digest(), code))

    def load(self, key: object) -> object:
        entry = super().load(key)
        if entry is None or entry[:2] != (self._source_stamp, key):
            return None
        digest, code = entry[2:]
        if hashlib.sha256(code).digest() != digest:
            raise pickle.UnpicklingError("the checksum differs")
        return pickle.loads(code)


class ForgivingCache(FunctionCache):
    """Numba's cache, with a notice in place of each error."""

    def __init__(self, function: object) -> None:
        super().__init__(function)
        self._cache_file = _SealedFile(self.cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp())

    def load_overload(self, sig: object, target_context: object) -> object:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            _warn(_DAMAGED, self.cache_path)
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: object, data: object) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # also the damaged index, if it could not be replaced
            _warn(_UNWRITABLE, self.cache_path)
