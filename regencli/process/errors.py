"""Any error as one message."""

import sys
import traceback
from pathlib import Path


def explained(error: BaseException) -> str:
    """What went wrong, and what to do."""
    if hasattr(error, "format_message"):  # Typer's usage errors, whose classes move between its versions
        command = getattr(getattr(error, "ctx", None), "command_path", "regen")
        text = error.format_message()
        return f"{text}{'' if text[-1:] in '.?)' else '.'} See {command} --help."
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use a smaller model, or ask for less, as with --only or --replications."
    if isinstance(error, OSError):
        return f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}."
    from regentheory import InputError

    if isinstance(error, InputError):
        return str(error)
    if sys.flags.dev_mode:
        traceback.print_exception(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"Unexpected {type(error).__name__} in {Path(place.filename).name}, line {place.lineno}: {str(error)[:300]}. "
        "Check the input; if it is sound, this is a fault to report, and python -X dev -m regencli shows where."
    )
