"""The result of `inspect`: how a source was read, its communicating classes, and a picture of its moves."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.reading import Reading
from regentheory.chains.states import Label, States, show_label
from regentheory.errors import InputError
from regentheory.output.plotting import AxesLike, literal, panels, saved
from regentheory.output.results import HIDDEN, LABEL, MOST_ROWS_SHOWN, Cell, Result
from regentheory.output.state_axes import axis_order, name_ticks
from regentheory.output.text import printable
from regentheory.typing import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Up to this many states are drawn as a graph. More are drawn as the pattern of their matrix.
MOST_DRAWN_STATES = 24
# The pattern of a matrix shows at most about this many moves, evenly spread over all of them.
MOST_DRAWN_MOVES = 200_000


class _Graph(NamedTuple):
    """Move k leads from state `origins[k]` to state `targets[k]`. State i is in the class numbered `classes[i]`."""

    states: States
    origins: Array
    targets: Array
    classes: Array

    def places(self) -> tuple[list[Label], Array]:
        """Return the labels in the order in which they are drawn, and the place of each state in that order."""
        labels = list(self.states)
        order = axis_order(labels)
        return [labels[position] for position in order], np.argsort(order)


@dataclass(frozen=True, kw_only=True)
class StateClass(Result):
    """A communicating class: states that all lead to each other.

    Attributes
    ----------
    kind : {"closed", "absorbing", "transient"}
        No move leaves a closed class, and an absorbing one is a closed class of one state.
    size : int
        The number of states.
    states : tuple
        The first 21 of them.
    """

    kind: Literal["closed", "absorbing", "transient"]
    size: int
    states: tuple[Label, ...] = field(metadata=LABEL)


@dataclass(frozen=True, kw_only=True)
class Inspection(Result):
    """What `inspect` found in a model or a log.

    Attributes
    ----------
    source, layout, kind, time_unit, remarks, left_out
        As in `Reading`.
    states, moves : int
        The numbers of states and of distinct moves. For a log, these are the ones that were seen, or 0 if it has
        no state.
    initial : label or None
        The model's initial state, or the log's first.
    columns : tuple of str
        The columns that were used, each as "role=heading".
    class_count : int
        The number of communicating classes.
    classes : tuple of StateClass
        The first twenty of them, closed ones first.
    """

    source: str
    layout: str
    kind: str | None
    states: int
    moves: int
    initial: Label | None = field(metadata=LABEL)
    columns: tuple[str, ...]
    time_unit: str | None
    remarks: tuple[str, ...]
    left_out: tuple[str, ...]
    class_count: int
    classes: tuple[StateClass, ...]
    _graph: _Graph = field(metadata=HIDDEN, repr=False, compare=False)

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        for name, text in super()._cells():
            if name in ("columns", "remarks", "left_out"):
                # Each item of these lists gets a row of its own.
                for item in getattr(self, name):
                    yield name, item
                if name == "left_out" and not self.left_out:
                    yield name, "nothing"
            elif name == "initial" and self.initial is not None:
                yield name, show_label(self.initial)
            elif getattr(self, name) is not None:
                yield name, text

    def _rows(self) -> list[tuple[str, Cell]]:
        return list(self._cells())

    def __str__(self) -> str:
        states, origins, targets, _ = self._graph
        if not 0 < self.states <= MOST_DRAWN_STATES:
            return super().__str__()
        labels, places = self._graph.places()
        marks = np.full((len(states),) * 2, ".")
        marks[places[origins], places[targets]] = "x"
        names = [printable(show_label(label))[:20] for label in labels]
        width = max(map(len, names))
        lines = [f"{name:>{width}}  {' '.join(row)}" for name, row in zip(names, marks.tolist(), strict=True)]
        caption = "Moves from each row's state, to the states in the same order:"
        return "\n".join([super().__str__(), "", caption, *lines])

    def plot(self, path: PathLike | None = None, *, ax: "AxesLike | None" = None) -> "Figure":
        """Draw the states and their moves, coloured by class. For many states, draw the pattern of the matrix.

        Parameters
        ----------
        path : path, optional
            A .png, .svg or .pdf file to write.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default there is a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import regentheory as rt
        >>> rt.inspect("ehrenfest:size=3").plot().axes[0].get_title()
        'ehrenfest:size=3: 4 states in 1 class'
        """
        if not self.states:
            raise InputError(f"{self.source} has no states, so there are no moves to draw. Plot its trace instead.")
        states = self._graph.states
        figure, (axes,) = panels(ax, size=(6.0, 6.0))
        state_count = "1 state" if len(states) == 1 else f"{len(states):,} states"
        class_count = "1 class" if self.class_count == 1 else f"{self.class_count:,} classes"
        axes.set_title(f"{literal(self.source, 34)}: {state_count} in {class_count}")
        if len(states) <= MOST_DRAWN_STATES:
            _draw_graph(axes, self._graph)
        else:
            _draw_pattern(axes, self._graph)
        return saved(figure, path)


def _colours(classes: Array) -> list[str]:
    """Give each class one of Matplotlib's ten default colours."""
    return [f"C{number % 10}" for number in classes.tolist()]


def _draw_pattern(axes: "Axes", graph: _Graph) -> None:
    """Draw a small square for each move, at its place in the transition matrix."""
    shown = slice(None, None, 1 + len(graph.origins) // MOST_DRAWN_MOVES)
    origins = graph.origins[shown]
    area = max(0.3, (300 / len(graph.states)) ** 2)  # The axes are about 300 points wide.
    colours = _colours(graph.classes[origins])
    labels, places = graph.places()
    x = places[graph.targets[shown]]
    y = places[origins]
    axes.scatter(x, y, area, colours, marker="s", linewidths=0, rasterized=True)
    name_ticks(axes.xaxis, labels)
    name_ticks(axes.yaxis, labels)
    axes.set(xlabel="to state", ylabel="from state", aspect="equal")
    axes.invert_yaxis()


def _draw_graph(axes: "Axes", graph: _Graph) -> None:
    """Draw the states clockwise on a circle, class by class, with an arrow for each move."""
    states, origins, targets, classes = graph
    _, places = graph.places()
    place_on_circle = np.argsort(np.lexsort((places, classes)))
    angles = np.pi / 2 - 2 * np.pi * place_on_circle / len(states)
    points = np.column_stack([np.cos(angles), np.sin(angles)])

    arrow = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.12", "color": "0.35", "shrinkA": 11, "shrinkB": 11}
    for origin, target in zip(origins.tolist(), targets.tolist(), strict=True):
        if origin != target:
            axes.annotate("", points[target], points[origin], arrowprops=arrow)
    has_loop = np.isin(np.arange(len(states)), origins[origins == targets])
    rims = np.where(has_loop, "black", "none").tolist()
    axes.scatter(points[:, 0], points[:, 1], 300, _colours(classes), edgecolors=rims, linewidths=2)
    for label, (x, y) in zip(states, 1.12 * points, strict=True):
        # A name runs away from the circle, so that it never covers its state.
        horizontal = {-1: "right", 0: "center", 1: "left"}[np.sign(round(x, 1))]
        vertical = {-1: "top", 0: "center", 1: "bottom"}[round(y)]
        name = textwrap.fill(literal(show_label(label), 24), 12, break_long_words=False)
        axes.text(x, y, name, ha=horizontal, va=vertical)
    axes.text(0, -1.42, "A colour for each class; a black rim for a move to the same state.", ha="center", size=8)
    axes.set(xlim=(-1.6, 1.6), ylim=(-1.45, 1.45), aspect="equal")
    axes.axis("off")


def _state_class(states: States, members: Array, is_transient: bool) -> StateClass:
    # One state more than a table shows is kept, so that the table can tell that there are more.
    first_states = tuple(states[member] for member in members[: MOST_ROWS_SHOWN + 1])
    if is_transient:
        return StateClass(kind="transient", size=len(members), states=first_states)
    return StateClass(kind="closed" if len(members) > 1 else "absorbing", size=len(members), states=first_states)


def inspection_of(
    reading: Reading, states: States, origins: Array, targets: Array, initial: Label | None
) -> Inspection:
    """Sort the states into communicating classes, which are the strongly connected components of these moves."""
    from scipy import sparse
    from scipy.sparse import csgraph

    edges = sparse.csr_array((np.ones(len(origins)), (origins, targets)), shape=(len(states), len(states)))
    count, component = csgraph.connected_components(edges, connection="strong")
    leaves_class = component[origins] != component[targets]
    is_transient = np.bincount(component[origins[leaves_class]], minlength=count) > 0
    # Closed classes come first, and larger classes before smaller ones.
    order = np.lexsort((-np.bincount(component), is_transient))
    classes = tuple(
        _state_class(states, np.flatnonzero(component == number), is_transient[number])
        for number in order[:MOST_ROWS_SHOWN]
    )
    return Inspection(
        source=reading.source,
        layout=reading.layout,
        kind=reading.kind,
        states=len(states),
        moves=len(origins),
        initial=initial,
        columns=tuple(f"{role}={heading}" for role, heading in reading.columns),
        time_unit=reading.time_unit,
        remarks=reading.remarks,
        left_out=reading.left_out,
        class_count=count,
        classes=classes,
        reading=reading,
        _graph=_Graph(states, origins, targets, np.argsort(order)[component]),
    )
