"""Write a folder of files, either all of them or none."""

import io
import os
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from regentheory.errors import InputError, quoted
from regentheory.output.writing import written_whole
from regentheory.typing import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def png(figure: "Figure") -> bytes:
    """A figure as the bytes of a file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def check_folder(name: str) -> None:
    """Refuse a folder that could be neither used nor made, before any work is spent."""
    folder = Path(os.path.abspath(os.path.expanduser(name)))
    nearest = next(place for place in (folder, *folder.parents) if os.path.lexists(place))
    if not name or any(len(os.fsencode(part)) > 255 for part in folder.parts):
        reason = "the name is empty or too long"
    elif not nearest.is_dir():
        reason = f"{'it' if nearest == folder else quoted(nearest, 200)} is not a folder"
    elif not os.access(nearest, os.W_OK | os.X_OK):
        reason = "permission denied"
    else:
        return
    raise _unwritable(name, reason)


def _unwritable(directory: PathLike, reason: str) -> InputError:
    return InputError(f"Cannot write to the folder {quoted(directory, 200)}: {reason}. Name another place.")


def write_all(directory: PathLike, contents: Mapping[str, bytes]) -> list[Path]:
    """Write the files. None is replaced until all are written, and a failure removes any folders made for them."""
    folder = Path(directory).expanduser()
    made = []
    try:
        made = [place for place in (folder, *folder.parents) if not place.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            for name, data in contents.items():
                stack.enter_context(written_whole(folder / name)).write_bytes(data)
    except BaseException as error:
        for place in made:
            with suppress(OSError, ValueError):
                place.rmdir()
        if isinstance(error, InputError) or not isinstance(error, OSError | ValueError):
            raise
        reason = "it is a file" if isinstance(error, FileExistsError) else getattr(error, "strerror", None) or error
        raise _unwritable(directory, str(reason).lower()) from None
    return [folder / name for name in contents]
