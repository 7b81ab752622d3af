"""Output files, which are written whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from regentheory.errors import InputError, quoted
from regentheory.typing import PathLike


def check_writable(path: PathLike) -> Path:
    """The file that `path` leads to. A place that cannot be written is refused, before any work is spent."""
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
    if not os.access(place.parent, os.W_OK | os.X_OK) or (place.exists() and not os.access(place, os.W_OK)):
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
