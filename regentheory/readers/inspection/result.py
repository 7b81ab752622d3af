"""A reading at length, with the classes of states and a picture of the moves."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.reading import Reading
from regentheory.chains.states import Label, States, show_label
from regentheory.errors import InputError
from regentheory.output.plotting import literal, new_figure, saved
from regentheory.output.results import HIDDEN, LABEL, MOST_ROWS_SHOWN, Cell, Result, printable
from regentheory.typing import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_DRAWN_STATES = 24
MOST_DRAWN_MOVES = 200_000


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
    _graph: tuple[States, Array, Array, Array] = field(metadata=HIDDEN, repr=False, compare=False)

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        for name, text in super()._cells():
            if name in ("columns", "remarks", "left_out"):
                if_empty = ["nothing"] if name == "left_out" else []
                yield from ((name, item) for item in getattr(self, name) or if_empty)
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
        marks = np.full((len(states),) * 2, ".")
        marks[origins, targets] = "x"
        names = [printable(show_label(label))[:20] for label in states]
        width = max(map(len, names))
        lines = [f"{name:>{width}}  {' '.join(row)}" for name, row in zip(names, marks.tolist(), strict=True)]
        return "\n".join(
            [super().__str__(), "", "Moves from each row's state, to the states in the same order:", *lines]
        )

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the states and their moves, coloured by class; for many states, the pattern of the matrix.

        Parameters
        ----------
        path : path, optional
            A .png, .svg or .pdf file to write.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import regentheory as rt
        >>> rt.inspect("ehrenfest:size=3").plot().axes[0].get_title()
        'ehrenfest:size=3: 4 states in 1 class(es)'
        """
        if not self.states:
            raise InputError(f"{self.source} has no states, so there are no moves to draw. Plot its trace instead.")
        states, origins, targets, classes = self._graph
        figure = new_figure(6.0, 6.0)
        axes = figure.subplots()
        axes.set_title(f"{literal(self.source, 50)}: {len(states):,} states in {self.class_count:,} class(es)")
        if len(states) <= MOST_DRAWN_STATES:
            _draw_graph(axes, states, origins, targets, classes)
        else:
            some = slice(None, None, 1 + len(origins) // MOST_DRAWN_MOVES)
            size = max(0.3, (300 / len(states)) ** 2)
            colours = [f"C{number % 10}" for number in classes[origins[some]].tolist()]
            axes.scatter(targets[some], origins[some], size, colours, marker="s", linewidths=0, rasterized=True)
            axes.set(xlabel="to (position among the states)", ylabel="from", aspect="equal")
            axes.invert_yaxis()
        return saved(figure, path)


def _draw_graph(axes: "Axes", states: States, origins: Array, targets: Array, classes: Array) -> None:
    angles = np.pi / 2 - 2 * np.pi * np.argsort(np.argsort(classes, kind="stable")) / len(states)
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    arrow = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.12", "color": "0.35", "shrinkA": 11, "shrinkB": 11}
    for origin, target in zip(origins.tolist(), targets.tolist(), strict=True):
        if origin != target:
            axes.annotate("", points[target], points[origin], arrowprops=arrow)
    rims = np.where(np.isin(np.arange(len(states)), origins[origins == targets]), "black", "none")
    colours = [f"C{number % 10}" for number in classes.tolist()]
    axes.scatter(points[:, 0], points[:, 1], 300, colours, edgecolors=rims.tolist(), linewidths=2)
    for label, (x, y) in zip(states, 1.2 * points, strict=True):
        axes.text(x, y, literal(show_label(label), 16), ha="center", va="center")
    axes.text(0, -1.42, "A colour for each class; a black rim for a move to the same state.", ha="center", size=8)
    axes.set(xlim=(-1.45, 1.45), ylim=(-1.45, 1.45), aspect="equal")
    axes.axis("off")


def inspection_of(
    reading: Reading, states: States, origins: Array, targets: Array, initial: Label | None
) -> Inspection:
    """Sort the states into classes by these moves."""
    from scipy import sparse
    from scipy.sparse import csgraph

    edges = sparse.csr_array((np.ones(len(origins)), (origins, targets)), shape=(len(states),) * 2)
    count, component = csgraph.connected_components(edges, connection="strong")
    is_left = np.bincount(component[origins[component[origins] != component[targets]]], minlength=count) > 0
    sizes = np.bincount(component)
    order = np.lexsort((-sizes, is_left))
    classes = tuple(
        StateClass(
            kind="transient" if is_left[number] else "closed" if sizes[number] > 1 else "absorbing",
            size=int(sizes[number]),
            states=tuple(states[k] for k in np.flatnonzero(component == number)[: MOST_ROWS_SHOWN + 1]),
        )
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
        _graph=(states, origins, targets, np.argsort(order)[component]),
    )
