"""Lay out states along the axis of a plot."""

from collections.abc import Sequence
from numbers import Number
from typing import TYPE_CHECKING

from regentheory.chains.states import Label, show_label
from regentheory.output.plotting import literal

if TYPE_CHECKING:
    from matplotlib.axis import Axis

#: An axis names at most this many states.
MOST_TICKS = 20
# The names on a horizontal axis are slanted if they have more than about this many characters in all.
_MOST_LEVEL_CHARACTERS = 70


def axis_order(labels: Sequence[Label]) -> list[int]:
    """List the positions of the labels in the order in which they are drawn.

    Numbers and vectors of numbers are sorted, since the order in which they were found would show false patterns.
    Words follow them, and keep the order that the user gave.
    """

    def key(position: int) -> tuple[bool, tuple[object, ...]]:
        label = labels[position]
        components = label if isinstance(label, tuple) else (label,)
        if all(isinstance(component, Number) for component in components):
            return False, components
        return True, ()

    return sorted(range(len(labels)), key=key)


def name_ticks(axis: "Axis", labels: Sequence[Label], most: int = MOST_TICKS) -> None:
    """Name the states at 0, 1, 2 and so on. If there are more than `most`, name every 2nd, 5th, 10th or so."""
    least_step = -(-len(labels) // most)
    power_of_ten = 10 ** (len(str(least_step)) - 1)
    step = next(power_of_ten * factor for factor in (1, 2, 5, 10) if power_of_ten * factor >= least_step)

    places = range(0, len(labels), step)
    names = [literal(show_label(labels[place]), 24) for place in places]
    axis.set_ticks(places, names)
    is_crowded = (max(map(len, names)) + 1) * len(names) > _MOST_LEVEL_CHARACTERS
    if axis is axis.axes.xaxis and is_crowded:
        axis.set_ticklabels(names, rotation=45, ha="right", rotation_mode="anchor")
