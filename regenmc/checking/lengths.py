"""Read the run lengths of a study, which may be one number or a list."""

from collections.abc import Iterable
from typing import Any

from regenmc.running.length import Length
from regentheory.errors import InputError


def run_lengths(cycles: object, time: object, transitions: object, finish_cycle: object) -> tuple[str, list[Length]]:
    """Return the name of the one keyword that was given, and a `Length` for each of its values."""
    keywords = {"cycles": cycles, "time": time, "transitions": transitions}
    given = [name for name, sizes in keywords.items() if sizes is not None]
    if len(given) != 1:
        raise InputError("Give the lengths of the runs in exactly one of `cycles=`, `time=` and `transitions=`.")
    (unit,) = given

    sizes: Any = keywords[unit]
    # A NumPy array with no dimensions is one number, although it counts as iterable.
    is_list = isinstance(sizes, Iterable) and not isinstance(sizes, str) and getattr(sizes, "ndim", 1) > 0
    lengths = []
    for size in sizes if is_list else [sizes]:
        lengths.append(Length.of(**keywords | {unit: size}, finish_cycle=finish_cycle))
    if not lengths:
        raise InputError(f"The list for `{unit}=` is empty. Give at least one length.")
    return unit, lengths


def size_of(length: Length) -> float:
    """Return the number of cycles, the time, or the number of transitions."""
    if length.horizon is not None:
        return length.horizon.limit
    assert length.cycles is not None
    return length.cycles
