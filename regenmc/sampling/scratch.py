"""Work space that a thread uses again and again. Fresh memory would cost a third of a run in page faults."""

import threading
import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import DTypeLike

from regentheory.chains import Array

MOST_BYTES_HELD = 2**25
MOST_HANDED_ON = 3
_held = threading.local()
_handed_on: deque[dict[str, Array]] = deque(maxlen=MOST_HANDED_ON)


class _Space:
    """A thread's arrays. When it ends they pass to a later thread, since each run starts its own."""

    def __init__(self) -> None:
        try:
            self.arrays = _handed_on.pop()
        except IndexError:
            self.arrays = {}
        weakref.finalize(self, _handed_on.append, self.arrays)


def scratch(name: str, size: int, dtype: DTypeLike) -> Array:
    """An array that starts as zeros, and is good until this thread next asks for that name, or ends."""
    try:
        arrays = _held.space.arrays
    except AttributeError:
        _held.space = _Space()
        arrays = _held.space.arrays
    array = arrays.get(name)
    if array is None or len(array) < size:
        array = np.zeros(size + size // 2, dtype)  # room to grow, which costs nothing until it is used
        if array.nbytes <= MOST_BYTES_HELD:
            arrays[name] = array
    return array[:size]


@contextmanager
def set_aside() -> Iterator[None]:
    """Meanwhile the thread has other arrays, since a user's function may start a run in the middle of one."""
    outer = vars(_held).pop("space", None)
    try:
        yield
    finally:
        vars(_held).clear()
        if outer is not None:
            _held.space = outer
