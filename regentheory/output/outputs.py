"""How a result with several outputs is shown: a row for each output, and then their covariance matrix."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from regentheory.output.results import Result, restored
from regentheory.output.text import Cell, TextTable, shown, typeset_if_exact

# A printed table with a longer line than this would wrap, so its outputs are printed as columns instead.
WIDEST_TABLE = 120


@dataclass(frozen=True, kw_only=True)
class SeveralOutputs(Result):
    """The base class of the results that hold a result for each of several rewards.

    Attributes
    ----------
    outputs : dict
        The result of each output, by its name.
    covariance : tuple of tuples
        A matrix with a row and a column for each output, in the same order.
    """

    outputs: Mapping[str, Any]
    covariance: tuple[tuple[Any, ...], ...] | None

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        varying, shared = self._varying_and_shared()
        by_output = self._table_of(varying)
        if sum(max(map(len, column)) + 2 for column in zip(*by_output, strict=True)) > WIDEST_TABLE:
            by_output = [list(row) for row in zip(*by_output, strict=True)]
        yield "outputs", by_output
        if self.covariance is not None:
            yield "covariance", self._covariance_table(self.covariance)

        yield from shared.items()
        yield from self._notes_of_outputs()
        for note in getattr(self, "notes", ()):
            yield "note", note

    def _whole_table(self) -> TextTable:
        varying, _ = self._varying_and_shared()
        return self._table_of(varying)

    def _records(self) -> list[dict[str, object]]:
        records: list[dict[str, object]] = []
        for position, (name, result) in enumerate(self.outputs.items()):
            record = {"output": name, **result._record()}
            if self.covariance is not None:
                for other, entry in zip(self.outputs, self.covariance[position], strict=True):
                    record[f"covariance[{other}]"] = entry
            records.append(record)
        return records

    def _varying_and_shared(self) -> tuple[dict[str, list[str]], dict[str, str]]:
        """Divide the outputs' fields into those that get a column, and those that are printed once for all."""
        texts = [{key: cell for key, cell in result._cells() if key != "note"} for result in self.outputs.values()]
        varying = {}
        shared = {}
        for key in dict.fromkeys(key for of_output in texts for key in of_output):
            column = [of_output.get(key, "") for of_output in texts]
            if self._has_column(key) or len(set(column)) > 1:
                varying[key] = column
            else:
                shared[key] = column[0]
        return varying, shared

    def _has_column(self, key: str) -> bool:
        """Whether this field of the outputs gets a column even if it is the same for all of them."""
        return True

    def _table_of(self, columns: Mapping[str, list[str]]) -> TextTable:
        rows = zip(self.outputs, *columns.values(), strict=True)
        return [["output", *columns], *map(list, rows)]

    def _covariance_table(self, covariance: tuple[tuple[Any, ...], ...]) -> TextTable:
        beyond_floats: dict[str, str] = {}
        plain: Any = self._plain(covariance, "covariance", beyond_floats, label=False)
        plain = restored(plain, "covariance", beyond_floats)
        digits = self._digits("covariance")

        table: TextTable = [["covariance", *self.outputs]]
        for name, plain_row, row in zip(self.outputs, plain, covariance, strict=True):
            entries = zip(plain_row, row, strict=True)
            table.append([name, *(typeset_if_exact(shown(text, digits), value) for text, value in entries)])
        return table

    def _notes_of_outputs(self) -> Iterator[tuple[str, str]]:
        """Yield each note once. A note that only some outputs have begins with their names."""
        names_by_note: dict[str, list[str]] = {}
        for name, result in self.outputs.items():
            for note in getattr(result, "notes", ()):
                names_by_note.setdefault(note, []).append(name)
        for note, names in names_by_note.items():
            yield "note", note if len(names) == len(self.outputs) else f"{', '.join(names)}: {note}"
