"""Write an output file whole or not at all.

The data go to a temporary file in the same folder, which then replaces the target in one atomic step. A failure or a
Ctrl-C therefore never leaves half a file, and never destroys an older one.
"""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from regentheory.errors import InputError, quoted
from regentheory.typing import PathLike


def check_writable(path: PathLike) -> Path:
    """Return the file that `path` leads to. Call this before a long computation, to refuse a bad path at once."""
    try:
        place = Path(os.path.realpath(os.path.expanduser(path)))
        if place.is_dir():
            raise _refusal(path, "it is a folder", "Name a file inside it")
        if place.exists() and not place.is_file():
            raise _refusal(path, "it is not an ordinary file")
        if not place.parent.is_dir():
            raise _refusal(path, f"there is no folder {quoted(place.parent, 200)}", "Create it, or name another place")
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise _refusal(path, _reason(error)) from None

    folder_is_writable = os.access(place.parent, os.W_OK | os.X_OK)
    file_is_protected = place.exists() and not os.access(place, os.W_OK)
    if file_is_protected or not folder_is_writable:
        raise _refusal(path, "permission denied")
    return place


@contextmanager
def written_whole(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block ends without an error."""
    place = check_writable(path)
    temporary = place.with_name(f".regen-{secrets.token_hex(8)}{Path(path).suffix}")
    try:
        temporary.touch(exist_ok=False)
        yield temporary
        if place.exists():
            shutil.copymode(place, temporary)
        temporary.replace(place)
    except OSError as error:
        raise _refusal(path, _reason(error)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()


def _refusal(path: PathLike, reason: str, remedy: str = "Name another place") -> InputError:
    return InputError(f"Cannot write {quoted(path, 200)}: {reason}. {remedy}.")
