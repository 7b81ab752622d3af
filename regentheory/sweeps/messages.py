"""Merge the messages that several points of a sweep have in common, so that each is printed once."""

import re
from collections import Counter
from collections.abc import Sequence

from regentheory.errors import listing
from regentheory.sweeps.points import Point, point_text

_NUMBER = re.compile(r"\d[\d,./]*(e[-+]?\d+)?")


def merged_messages(messages_by_point: Sequence[tuple[Point, Sequence[str]]]) -> list[str]:
    """Give each message once, with the points that it concerns. Messages that differ only in numbers count as one."""
    # A point may have two messages of one form, so a group is known by the form and by which occurrence it is.
    groups: dict[tuple[str, int], list[tuple[str, str]]] = {}
    for point, messages in messages_by_point:
        occurrences: Counter[str] = Counter()
        for message in dict.fromkeys(messages):
            form = _NUMBER.sub("0", message)
            occurrences[form] += 1
            groups.setdefault((form, occurrences[form]), []).append((point_text(point), message))

    all_places = {point_text(point) for point, _ in messages_by_point}
    return [_merged(group, all_places) for group in groups.values()]


def _merged(group: list[tuple[str, str]], all_places: set[str]) -> str:
    places = list(dict.fromkeys(place for place, _ in group))
    first_message = group[0][1]
    is_the_same_everywhere = set(places) == all_places and all(message == first_message for _, message in group)
    if is_the_same_everywhere:
        return first_message

    text = f"At {places[0]}: {first_message}"
    if len(places) > 1:
        others = listing(f"({place})" if ", " in place else place for place in places[1:])
        text += f" Likewise at {others}."
    return text
