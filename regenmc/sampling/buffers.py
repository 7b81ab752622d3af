"""Work arrays that an object reuses from one block of steps to the next."""

import numpy as np
from numpy.typing import DTypeLike

from regentheory.chains import Array


class Buffers:
    """Named work arrays that grow on demand. Fresh memory for every block would be slow, because of page faults."""

    def __init__(self) -> None:
        self._arrays: dict[str, Array] = {}

    def get(self, name: str, size: int, dtype: DTypeLike) -> Array:
        """Return an uninitialised array, which is valid until the next call with the same name."""
        array = self._arrays.get(name)
        if array is None or len(array) < size:
            array = np.empty(size, dtype)
            self._arrays[name] = array
        return array[:size]
