"""Reading NumPy's .npy and .npz files, including SciPy's sparse matrices. Nothing is ever unpickled."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib import format as npy

from regentheory.chains.numbers import Array
from regentheory.errors import listing, notify, option, quoted
from regentheory.readers.contents import check_states, damage_explained, fault, on_disk
from regentheory.readers.tokens import check_listed

if TYPE_CHECKING:
    from scipy.sparse import coo_array

# The arrays that SciPy may save for a sparse matrix.
_SPARSE_PARTS = {"format", "shape", "data", "indices", "indptr", "offsets", "row", "col", "coords", "_is_array"}


def read_npy(path: Path) -> Array:
    """Return the array in a .npy file, mapped into memory."""
    with on_disk(path) as stream, damage_explained(path, ".npy file"):
        header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, by_columns, dtype = header(stream)
        if dtype.hasobject:
            raise fault(
                path, None, "the file holds pickled objects, which could run code. Save numbers or text instead."
            )
        if math.prod(shape) * dtype.itemsize == 0:
            raise fault(path, None, "the array is empty.")
        mapped = np.memmap(stream, dtype, "r", stream.tell(), shape, "F" if by_columns else "C")
        return np.asarray(mapped)


def read_npz(path: Path, name: str | int | None, states: int = 0) -> "Array | coo_array":
    """Return the sparse matrix in a .npz file, or its only array, or the array of this name."""
    with on_disk(path) as stream, damage_explained(path, ".npz file"):
        with np.load(stream, allow_pickle=False) as archive:
            if not {"format", "shape", "data"} <= set(archive.files):
                return archive[_chosen_array(path, archive.files, name)]

            shape = [check_states(path, None, size) for size in archive["shape"].tolist()]
            if max(shape) != states and min(shape) > 1:
                # Each entry names at most two states.
                check_listed(path, max(shape), 2 * int(np.count_nonzero(archive["data"])))
            _note_unused(path, name, "one sparse matrix")
            if others := sorted(set(archive.files) - _SPARSE_PARTS):
                notify(f"{path}: Regenkit read the sparse matrix, and left out {listing(map(quoted, others))}.")

        from scipy import sparse

        stream.seek(0)
        matrix = sparse.load_npz(stream)
        # SciPy's compiled routines trust the indices, so a damaged file could crash them.
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
            if (np.diff(matrix.indptr) < 0).any():
                raise ValueError("indptr must not decrease")
        return matrix.tocoo()


def _chosen_array(path: Path, available: list[str], name: str | int | None) -> str:
    """Return the name of the array to read, which the user must give if there are several."""
    if name in available:
        return str(name)
    if len(available) > 1:
        raise fault(
            path, None, f"the file holds the arrays {listing(map(quoted, available))}. Choose one with `sheet=`."
        )
    _note_unused(path, name, f"only the array {quoted(available[0])}")
    return available[0]


def _note_unused(path: Path, name: str | int | None, held: str) -> None:
    if name is not None:
        notify(f"{path} holds {held}, so {option('sheet', str(name))} was not used for it.")


def read_array(path: Path, form: str, name: str | int | None, *, states: int = 0) -> "Array | coo_array":
    """Read the array in a file whose `form` is "npy" or "npz".

    For a reward, `states` is the size of the model. A sparse matrix of that size is accepted even if it is almost
    empty.
    """
    if form == "npy":
        _note_unused(path, name, "one array")
    array = read_npy(path) if form == "npy" else read_npz(path, name, states)
    if array.dtype.kind not in "biufcU":
        raise fault(path, None, f"the file holds values of type {quoted(array.dtype)}. Save a plain array of numbers.")
    return array
