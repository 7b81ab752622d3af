"""Refuse an option that takes one value but is given two. Typer would keep the last and drop the other in silence."""

from collections.abc import Iterable, Sequence
from typing import Any

from regencli.options.values import refuse

# What to do in place of repeating an option, where a list is not the answer.
_REMEDIES = {"--parameter": "An estimate is for one parameter at a time; only regen exact and regen hit take several."}


def refuse_repeated_options(words: Sequence[str], declared: Iterable[Any]) -> None:
    """Check the words that follow a command's name against the options that Typer has declared for it."""
    takes_a_value = {
        flag: option
        for option in declared
        for flag in option.opts
        if flag.startswith("--") and not getattr(option, "is_flag", False)
    }

    first_values: dict[str, str] = {}
    remaining = iter(words)
    for word in remaining:
        if word == "--":  # No options follow this word.
            return
        flag, equals, value = word.partition("=")
        if flag not in takes_a_value:
            continue
        if not equals:
            value = next(remaining, "")

        first_value = first_values.setdefault(flag, value)
        if value != first_value and not takes_a_value[flag].multiple:
            from regentheory.errors import quoted

            remedy = _REMEDIES.get(flag, "Give it once; if it takes a list, separate the items by commas.")
            refuse(
                f"{flag} is given twice, as {quoted(first_value)} and as {quoted(value)}, but it takes one value. "
                f"{remedy}"
            )
