"""Work space that a thread uses again and again. Fresh memory would cost a third of a run in page faults."""

import threading

import numpy as np
from numpy.typing import DTypeLike

from regentheory.chains import Array

MOST_BYTES_HELD = 2**25
_held = threading.local()


def scratch(name: str, size: int, dtype: DTypeLike) -> Array:
    """An array that starts as zeros, and is good until this thread next asks for that name."""
    array = getattr(_held, name, None)
    if array is None or len(array) < size:
        array = np.zeros(size + size // 2, dtype)  # room to grow, which costs nothing until it is used
        if array.nbytes <= MOST_BYTES_HELD:
            setattr(_held, name, array)
    return array[:size]
