"""Read and write a checkpoint's file, which is one JSON object with a version and a checksum.

The file holds only text and numbers, so reading one never runs code. It is replaced in one atomic step, so a kill or a
full disk leaves the previous file as it was.
"""

import base64
import hashlib
import json
import os
import re
import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from regentheory.errors import InputError, quoted

#: The value of the key "format", with which every file begins.
FORMAT = "regenkit checkpoint"
#: The version that is written. Raise it whenever the content changes, and keep reading all earlier versions.
VERSION = 1
#: The types that an array may have, by their names in the file. All are little-endian.
ARRAY_TYPES = {"float64": "<f8", "complex128": "<c16", "int64": "<i8", "bool": "|b1"}
#: A message shows at most this many characters of a file's name.
LONGEST_NAME = 200

_OPENING = json.dumps({"format": FORMAT}).removesuffix("}").encode()
_WHITE_SPACE = re.compile(rb"\s+")


def named(path: Path) -> str:
    """Name a checkpoint at the start of a message."""
    return f"The checkpoint {quoted(path, LONGEST_NAME)}"


def refusal(
    path: Path, reason: str, remedy: str = "Name another file, or delete this one to start again."
) -> InputError:
    """Make the error for a file that cannot be used."""
    return InputError(f"{named(path)} {reason}. It was left as it is. {remedy}")


def read(path: Path) -> dict[str, Any] | None:
    """Return the content of a checkpoint, or None if there is no such file. Any other file is refused."""
    try:
        if not path.exists():
            return None
        if not path.is_file():
            raise refusal(path, "is not an ordinary file", "Give the name of a file.")
        with path.open("rb") as file:
            # The opening is checked first, so that a large file of another kind is never loaded.
            opening = file.read(4 * len(_OPENING))
            _check_opening(path, opening)
            text = opening + file.read()
    except OSError as error:
        raise InputError(f"{named(path)} cannot be read: {error.strerror}.") from None

    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        raise refusal(path, "is cut short or damaged") from None
    version = document.get("version")
    if type(version) is int and version > VERSION:
        reason = f"is from a newer Regenkit: its format has version {version}, and this one reads up to {VERSION}"
        raise refusal(path, reason, "Upgrade Regenkit to continue it.")
    try:
        if type(version) is not int or version < 1 or document["sha256"] != checksum(document["content"]):
            raise ValueError
        return dict(_with_arrays(document["content"]))
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise refusal(path, "is damaged") from None


def _check_opening(path: Path, opening: bytes) -> None:
    found = _WHITE_SPACE.sub(b"", opening)
    expected = _WHITE_SPACE.sub(b"", _OPENING)
    if expected.startswith(found):
        raise refusal(path, "is cut short" if found else "is empty")
    if not found.startswith(expected):
        raise refusal(
            path, "is some other file, and not one that Regenkit saved", "Name a file that does not exist yet."
        )


def checksum(content: object) -> str:
    """Return the SHA-256 of some content, as JSON with sorted keys and no spaces."""
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def as_bytes(content: dict[str, Any]) -> bytes:
    """Return the whole file for some content, which is made of dicts, lists, text, numbers and arrays."""
    plain = _without_arrays(content)
    document = {"format": FORMAT, "version": VERSION, "sha256": checksum(plain), "content": plain}
    return json.dumps(document, allow_nan=False).encode()


def _without_arrays(value: Any) -> Any:
    """Replace each array by its type, its shape and its bytes, which keep every bit."""
    if isinstance(value, np.ndarray):
        kind = {"f": "float64", "c": "complex128", "i": "int64", "b": "bool"}[value.dtype.kind]
        data = base64.b64encode(value.astype(ARRAY_TYPES[kind]).tobytes()).decode()
        return {"type": kind, "shape": list(value.shape), "base64": data}
    if isinstance(value, dict):
        return {key: _without_arrays(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_arrays(item) for item in value]
    return value


def _with_arrays(value: Any) -> Any:
    if isinstance(value, dict) and "base64" in value:
        flat = np.frombuffer(base64.b64decode(value["base64"], validate=True), ARRAY_TYPES[value["type"]])
        return flat.astype(value["type"]).reshape(value["shape"])
    if isinstance(value, dict):
        return {key: _with_arrays(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_arrays(item) for item in value]
    return value


def replace_atomically(path: Path, data: bytes) -> None:
    """Write the data to a temporary file beside `path`, flush it to the disk, and only then rename it."""
    path = Path(os.path.realpath(path))  # A symbolic link keeps pointing at the checkpoint.
    # The name is random, so that two runs with one checkpoint never write into the same temporary file.
    temporary = path.with_name(f"{_temporary_prefix(path)}{secrets.token_hex(4)}.saving")
    try:
        with temporary.open("xb") as file:
            with suppress(OSError):
                shutil.copymode(path, temporary)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        with suppress(OSError):
            temporary.unlink()

    # Flushing the folder makes the new name survive a power cut. Not every system allows it.
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def remove_stale_temporaries(path: Path) -> None:
    """Delete the temporary files that runs with this checkpoint left behind when they were killed."""
    path = Path(os.path.realpath(path))
    pattern = re.compile(re.escape(_temporary_prefix(path)) + r"[0-9a-f]{8}\.saving")
    with suppress(OSError):
        for neighbour in path.parent.iterdir():
            if pattern.fullmatch(neighbour.name):
                neighbour.unlink()


def _temporary_prefix(path: Path) -> str:
    return f".{path.name}."
