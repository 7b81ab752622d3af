"""Turn any exception into one message, so that a user never sees a traceback."""

import sys
import traceback
from pathlib import Path

# The text of an unexpected exception may quote a whole array, so it is cut to this many characters.
_LONGEST_DETAIL = 300


def error_message(error: BaseException) -> str:
    """Say what went wrong, and what the user can do about it."""
    # Typer's usage errors are recognised by this method, because their classes move between its versions.
    if hasattr(error, "format_message"):
        context = getattr(error, "ctx", None)
        command = getattr(context, "command_path", "regen")
        text = error.format_message()
        if not text.endswith((".", "?", ")")):
            text += "."
        return f"{text} See {command} --help."

    if isinstance(error, MemoryError):
        return "There is not enough memory. Use a smaller model, or ask for less, as with --only or --replications."

    if isinstance(error, OSError):
        reason = error.strerror or error
        return f"{reason}: {error.filename}." if error.filename else f"{reason}."

    from regentheory import InputError

    if isinstance(error, InputError):
        return str(error)
    return _unexpected(error)


def _unexpected(error: BaseException) -> str:
    if sys.flags.dev_mode:
        traceback.print_exception(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{Path(frame.filename).name}, line {frame.lineno}"
    detail = str(error)[:_LONGEST_DETAIL]
    return (
        f"Unexpected {type(error).__name__} in {place}: {detail}. If your input is sound, please report this as a "
        "fault. Running the command as python -X dev -m regencli shows the traceback."
    )
