"""The base classes of all results.

A result is a frozen dataclass, and everything that it can do follows from its fields: `to_dict` gives them as JSON,
`str` as a table, `to_frame` as a data frame, and `to_latex` as LaTeX. A subclass adjusts these by overriding `_has`
(which fields are present), `_sections` (their order and their names in words), `_digits` (how many digits are printed),
`_cells` (the text of each field) or `_records` (the rows of the data frame).
"""

import math
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, fields
from decimal import Decimal
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from regentheory.chains.reading import Reading
from regentheory.chains.states import show_label
from regentheory.errors import InputError, listing
from regentheory.output.latex import latex_table
from regentheory.output.text import Cell as Cell
from regentheory.output.text import (
    Paragraph,
    TextTable,
    aligned,
    exact_text,
    html_paragraphs,
    named_lines,
    shown,
    typeset_if_exact,
)

if TYPE_CHECKING:
    import pandas

# The metadata of a field that holds a state, or a tuple of states. These stay labels in every arithmetic.
LABEL = {"label": True}
# The metadata of a field that is left out of the JSON and the tables.
HIDDEN = {"hidden": True}
# A printed table or list is cut after this many entries. JSON, data frames and LaTeX have them all.
MOST_ROWS_SHOWN = 20

#: Keys that are printed together, each with its meaning in words. A key that explains itself has the empty text.
Section: TypeAlias = Mapping[str, str]

# These fields hold one state, which may itself be a tuple. Other fields of labels hold a tuple of states.
_SINGLE_STATES = ("state", "start")
# These keys describe how a result was made, so they are not columns of a data frame.
_NOT_COLUMNS = ("notes", "reading", "provenance", "beyond_floats", "arithmetic", "digits")


@dataclass(frozen=True, kw_only=True)
class Result:
    """A frozen result, which prints itself in a terminal or a notebook. `to_dict` gives the command's JSON.

    Attributes
    ----------
    reading : Reading or None
        How the model's or the log's file was read, if there was one.
    provenance : dict or None
        How the result was made: the `version`, the `model`, the `reward` and the `options`. A row of another result has
        none. It plays no part when results are compared.
    """

    reading: Reading | None = field(default=None, compare=False, repr=False, metadata=HIDDEN)
    provenance: dict[str, Any] | None = field(default=None, compare=False, repr=False, metadata=HIDDEN)

    def to_dict(self) -> dict[str, Any]:
        """Give the fields as strict JSON values.

        Returns
        -------
        dict
            An undefined value is None, and a fraction or a formula is text.

        Examples
        --------
        >>> import regentheory as rt
        >>> rt.joint_clt(rt.models.ehrenfest(3), arithmetic="rational").to_dict()["mean"]
        '3/2'
        """
        values = {}
        beyond_floats: dict[str, str] = {}
        for item in fields(self):
            if "hidden" not in item.metadata and self._has(item.name):
                is_label = "label" in item.metadata
                values[item.name] = self._plain(getattr(self, item.name), item.name, beyond_floats, is_label)
        if beyond_floats:
            values["beyond_floats"] = beyond_floats
        if self.reading is not None:
            values["reading"] = self.reading.to_dict()
        if self.provenance is not None:
            values["provenance"] = deepcopy(self.provenance)
        return values

    def to_frame(self) -> "pandas.DataFrame":
        """Give the values as a pandas data frame.

        Returns
        -------
        pandas.DataFrame
            It has a row for each row of the result, or else a single row. States are given by their labels, and
            fractions and formulas stay exact. A list takes a column for each entry, such as ``interval[0]``.

        Examples
        --------
        >>> import regentheory as rt
        >>> rt.rank_states(rt.models.ehrenfest(4)).to_frame()["states"].tolist()[0]
        2
        """
        return data_frame(self._records())

    def to_latex(self, caption: str | None = None, label: str | None = None) -> str:
        """Give all the rows as a LaTeX table, with headings. A matrix of exact values needs the package amsmath.

        Parameters
        ----------
        caption, label : str, optional
            With either of these, the ``tabular`` is placed in a ``table`` that can be referred to.

        Returns
        -------
        str

        Examples
        --------
        >>> import regentheory as rt
        >>> print(rt.rank_states(rt.models.ehrenfest(2), size=2).to_latex().splitlines()[2])
        states & variance \\\\
        """
        return latex_table(self._whole_table(), caption, label)

    def __str__(self) -> str:
        blocks = []
        for paragraph in self._paragraphs():
            blocks += [aligned(cell) for _, cell in paragraph if not isinstance(cell, str)]
            lines = [(name, cell) for name, cell in paragraph if isinstance(cell, str)]
            if lines:
                blocks.append(named_lines(lines))
        return "\n\n".join(blocks)

    def _repr_html_(self) -> str:
        return html_paragraphs(self._paragraphs())

    def _sections(self) -> tuple[Section, ...]:
        """Group the keys for a reader, with the answer first. Keys that are not named here are printed last."""
        return ()

    def _paragraphs(self) -> list[Paragraph]:
        """Arrange the printed rows by `_sections`. A row is named in words, with its key in brackets."""
        rows = self._rows()
        sections = self._sections()
        paragraphs = []
        for section in sections:
            paragraph = []
            for key, words in section.items():
                name = f"{words} ({key})" if words else key
                paragraph += [(name, cell) for row_key, cell in rows if row_key == key]
            paragraphs.append(paragraph)
        paragraphs.append([(key, cell) for key, cell in rows if not any(key in section for section in sections)])
        return [paragraph for paragraph in paragraphs if paragraph]

    def _has(self, name: str) -> bool:
        """Whether this field is part of the result."""
        return True

    def _digits(self, name: str) -> int:
        """How many digits of a float in this field are meaningful."""
        return getattr(self, "digits", None) or 6

    def _plain(self, value: object, name: str, beyond: dict[str, str], label: bool) -> object:
        """Convert a field's value to JSON.

        A value outside the range of floats becomes None, and its text is put in `beyond` under its `name`.
        """
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Result):
            return value.to_dict()
        if isinstance(value, list | tuple):
            return [self._plain(item, f"{name}[{index}]", beyond, label) for index, item in enumerate(value)]
        if isinstance(value, Mapping):
            return {str(key): self._plain(item, f"{name}[{key}]", beyond, label) for key, item in value.items()}
        if isinstance(value, float):
            return value if math.isfinite(value) else None
        if value is None or isinstance(value, int | str):
            return value
        if isinstance(value, Decimal) and not value.is_finite():
            return None
        if isinstance(value, Decimal) and getattr(self, "arithmetic", "") == "float":
            beyond[name] = exact_text(value)
            return None
        return str(value) if label else exact_text(value)

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        """Yield each field's name with its text, or with a table if the field is a tuple of results."""
        json_values = self.to_dict()
        beyond = json_values.get("beyond_floats", {})
        for item in fields(self):
            name = item.name
            if name not in json_values or "hidden" in item.metadata:
                continue
            value = getattr(self, name)

            if "label" in item.metadata and value is not None:
                is_several = name not in _SINGLE_STATES and isinstance(value, tuple)
                states = value if is_several else [value]
                yield name, listing(map(show_label, states), MOST_ROWS_SHOWN)
            elif _is_rows(value):
                yield name, table_of(value)
            elif name == "notes":
                for note in value:
                    yield "note", note
            else:
                text = shown(restored(json_values[name], name, beyond), self._digits(name))
                yield name, typeset_if_exact(text, value)

    def _rows(self) -> list[tuple[str, Cell]]:
        """List all that is printed: the cells, and then how any file was read."""
        rows = list(self._cells())
        if self.reading is not None:
            rows.append(("read", str(self.reading)))
        return rows

    def _whole_table(self) -> TextTable:
        """Return the result's table with all its rows, or else its fields as a table of one row."""
        cells = [(name, cell) for name, cell in self._cells() if name != "note"]
        for _, cell in cells:
            if not isinstance(cell, str):
                return cell
        return [[name for name, _ in cells], [cell for _, cell in cells if isinstance(cell, str)]]

    def _records(self) -> list[dict[str, object]]:
        """List the rows of the data frame."""
        for item in fields(self):
            value = getattr(self, item.name)
            if "hidden" not in item.metadata and _is_rows(value):
                return [row._record() for row in value]
        return [self._record()]

    def _record(self) -> dict[str, object]:
        """Return the fields as one row of a data frame."""
        metadata = {item.name: item.metadata for item in fields(self) if "hidden" not in item.metadata}
        record: dict[str, object] = {}
        for name, json_value in self.to_dict().items():
            if name in _NOT_COLUMNS:
                continue
            # A field's own value is exact. A key that is not a field, such as `interval`, has only its JSON value.
            value = getattr(self, name) if name in metadata else json_value
            if "label" in metadata.get(name, ()):
                is_set_of_one = name not in _SINGLE_STATES and isinstance(value, tuple) and len(value) == 1
                record[name] = value[0] if is_set_of_one else value
            else:
                record.update(_flattened(name, value))
        return record


def data_frame(data: object) -> "pandas.DataFrame":
    """Make a data frame from rows or from columns. Regenkit needs pandas only when this is called."""
    try:
        import pandas
    except ImportError:
        raise InputError("to_frame needs pandas. Install it with pip install pandas.") from None
    return pandas.DataFrame(data)


def _is_rows(value: object) -> bool:
    return isinstance(value, tuple) and len(value) > 0 and isinstance(value[0], Result)


def table_of(rows: tuple[Result, ...]) -> TextTable:
    """Lay out results as the rows of one table."""
    cells = [{name: cell for name, cell in row._cells() if isinstance(cell, str)} for row in rows]
    headings = list(dict.fromkeys(name for row in cells for name in row))
    return [headings, *([row.get(name, "") for name in headings] for row in cells)]


def _flattened(name: str, value: object) -> Iterator[tuple[str, object]]:
    """Yield a value under its name, or each entry of a container under a name such as `D[0][1]`."""
    if isinstance(value, Result):
        value = value._record()
    if isinstance(value, Mapping):
        for key, entry in value.items():
            yield from _flattened(f"{name}[{key}]", entry)
    elif isinstance(value, list | tuple | np.ndarray):
        for index, entry in enumerate(value):
            yield from _flattened(f"{name}[{index}]", entry)
    else:
        yield name, value


def restored(value: object, name: str, beyond: dict[str, str]) -> Any:
    """Put back into a JSON value, as text, the entries that lie beyond the range of floats."""
    if isinstance(value, list):
        return [restored(item, f"{name}[{index}]", beyond) for index, item in enumerate(value)]
    if isinstance(value, dict):
        return {key: restored(item, f"{name}[{key}]", beyond) for key, item in value.items()}
    return beyond.get(name, value)


@dataclass(frozen=True, kw_only=True)
class ExactResult(Result):
    """A result that is computed, not simulated.

    Attributes
    ----------
    arithmetic : {"float", "digits", "rational", "symbolic"}
        The numbers in which the values are given.
    digits : int or None
        How many digits of each rounded value are right.
    """

    arithmetic: str = field(compare=False)
    digits: int | None = field(compare=False)

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        for name, cell in super()._cells():
            if name not in ("arithmetic", "digits"):
                yield name, cell

    def latex(self) -> str:
        """Give the values as LaTeX equations.

        Returns
        -------
        str
            An ``align*`` environment with one line for each value.

        Examples
        --------
        >>> import regentheory as rt
        >>> "r &= 2" in rt.joint_clt(rt.models.ehrenfest(4), arithmetic="rational").latex()
        True
        """
        from regentheory.output.formula_text import latex_lines

        # Fields with metadata are labels or are hidden, and so are not values.
        names = [item.name for item in fields(self) if not item.metadata and self._has(item.name)]
        values = {name: getattr(self, name) for name in names if name not in _NOT_COLUMNS}
        return latex_lines(values, self.digits or 10)

    def _repr_latex_(self) -> str | None:
        """Typeset fractions and formulas in a notebook that is exported through LaTeX."""
        return self.latex() if self.arithmetic in ("rational", "symbolic") else None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run or a sweep.

    Attributes
    ----------
    result : result or None
        The finished part, marked as partial, or None if nothing had finished.
    seed : int or None
        The seed that repeats the run, if it was a simulation.
    """

    def __init__(self, result: Result | None, seed: int | None) -> None:
        message = "Stopped." if seed is None else f"Stopped the run with seed {seed}."
        if result is not None:
            message += f" So far:\n{result}"
        super().__init__(message)
        self.result = result
        self.seed = seed

    def __reduce__(self) -> tuple[type, tuple[Result | None, int | None]]:
        """Let the exception be pickled, which by default would pass only the message to `__init__`."""
        return type(self), (self.result, self.seed)
