"""The class of our figures. Importing this module imports Matplotlib, which is slow."""

import io

from matplotlib.figure import Figure


class NotebookFigure(Figure):
    """A figure that a notebook can show without pyplot.

    IPython learns to show Matplotlib's own figures only when pyplot is first used, and we never use it.
    """

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()
