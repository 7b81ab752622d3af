"""State labels: numbers, texts or vectors. A label is never used as an index."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from numbers import Integral
from typing import Any, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from regentheory.chains.numbers import Array, exactly, frozen, objects, parse_number
from regentheory.errors import InputError, listing, quoted

Label: TypeAlias = Any
#: A state's label: a number, a text, or a vector, also written as text.
StateLike: TypeAlias = Hashable | Sequence[Hashable] | ArrayLike
#: A set of states: a label, several, a name from the model's files, an expression in x, a test of a state, or "all".
StateSet: TypeAlias = StateLike | Iterable[StateLike] | Callable[[Label], object]

_NUMERAL = re.compile(r"[+-]?([0-9]{1,100}(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,2})?")
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_RAISED_OR_LOWERED = re.compile("[²³¹\u2070-\u209f]")
_TRUTHS = {"false": 0, "true": 1}
# A quotation mark that follows a word is a prime or an apostrophe.
_QUOTATION_OR_MARK = re.compile(r"""(?<![\w'")\]])(['"`]).*?\1|[(\[{}\]),]""")


def as_label(value: object) -> Label:
    """One spelling for each label: NumPy scalars become Python's, 3.0 is 3, a list is a tuple."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(as_label(part) for part in value)
    if isinstance(value, Integral) or (isinstance(value, float) and value.is_integer()):
        return int(value)
    if not isinstance(value, Hashable):
        raise InputError(f"{quoted(value)} cannot label a state; use a number, a text or a tuple.")
    return value


def tidy(text: str) -> str:
    """Text without stray spaces or invisible characters, and with one spelling of each accent."""
    return (text if text.isascii() else unicodedata.normalize("NFC", text.translate(_INVISIBLE))).strip()


def parse_label(text: str) -> Label:
    """Read `3`, `.5`, `(0,3)`, `[0 3]` or `up` as the label it spells, wherever it was written."""
    text = plain = tidy(text)
    if not text.isascii() and not _RAISED_OR_LOWERED.search(text):  # 10² is not 102
        plain = unicodedata.normalize("NFKC", text).replace("−", "-")
    if plain.isascii() and plain.isdigit() and len(plain) <= 100:
        return int(plain)
    if _NUMERAL.fullmatch(plain) and (number := parse_number(plain)) is not None:
        return int(number) if number.denominator == 1 else float(number)
    if plain[:1] + plain[-1:] not in ("()", "[]") or re.search(r"[()\[\]]", plain[1:-1]):
        return text
    inside = plain[1:-1]
    vector = _components(inside if re.search("[,;]", inside) else ",".join(inside.split()))
    if not any(isinstance(part, str) for part in vector):
        return vector
    return _components(text[1:-1]) if text[0] == "(" and re.search("[,;]", text) else text


def _components(text: str) -> tuple[Label, ...]:
    parts = map(parse_label, re.split("[,;]", text.strip().removesuffix(",")))
    return tuple(part if (truth := _truth(part)) is None else truth for part in parts)


def by_variables(text: str, variables: Sequence[str]) -> Label | None:
    """The label of a state that is written like "n=3,busy=true"; None unless the text gives each variable once."""
    text = text.strip()
    pairs = [part.partition("=") for part in re.split("[,&]", text[1:-1] if text[:1] + text[-1:] == "()" else text)]
    if sorted(name.strip() for name, _, _ in pairs) != sorted(variables):
        return None
    values = {name.strip(): _components(value)[0] for name, _, value in pairs}
    if not all(type(value) is int for value in values.values()):
        return None
    return tuple(values[name] for name in variables) if len(variables) > 1 else values[variables[0]]


def _truth(label: Label) -> int | None:
    return _TRUTHS.get(label.lower()) if isinstance(label, str) else None


def _truths_as_numbers(column: Array) -> Array:
    """A column of true and false as 1 and 0; any other column as it is."""
    if column.dtype != object or column.ndim != 1 or any(_truth(value) is None for value in column):
        return column
    if len(set(column)) > len(set(map(_truth, column))):  # True and TRUE were kept apart
        return column
    return np.array([_truth(value) for value in column], dtype=np.int64)


def show_label(label: Label) -> str:
    """A label as the user would type it."""
    return f"({','.join(map(show_label, label))})" if isinstance(label, tuple) else str(label)


def split_list(text: str) -> list[str]:
    """Split at the commas that stand outside brackets and quotations."""
    parts = []
    depth = 0
    start = 0
    for mark in _QUOTATION_OR_MARK.finditer(text):
        position = mark.start()
        character = mark[0][0]
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            parts.append(text[start:position].strip())
            start = position + 1
    return [*parts, text[start:].strip()]


class States(Sequence[Label]):
    """The labels of a chain in order. Integers and integer vectors are held in one array.

    `variables` names the components of the labels or, if it is given, the columns of `valuations`.
    `as_text` says that the labels are texts kept as they were written, so that 1.1 and 1.10 differ.
    """

    def __init__(
        self,
        labels: Iterable[Label],
        variables: Sequence[str] = (),
        valuations: Array | None = None,
        as_text: bool = False,
    ) -> None:
        self.as_text = as_text
        self.variables = tuple(variables)
        self._valuations = valuations
        if isinstance(labels, range):
            labels = np.arange(labels.start, labels.stop, labels.step)
        if not (isinstance(labels, np.ndarray) and labels.dtype.kind in "iu"):
            labels = _packed([as_label(label) for label in labels])
        self._labels = frozen(np.array(labels))

    def __len__(self) -> int:
        return len(self._labels)

    def __getitem__(self, index: SupportsIndex | slice) -> Label:
        if isinstance(index, slice):
            return [as_label(label) for label in self._labels[index]]
        return as_label(self._labels[index])

    def __iter__(self) -> Iterator[Label]:
        labels = self._labels.tolist()
        return map(tuple, labels) if self._labels.ndim == 2 else iter(labels)

    def __repr__(self) -> str:
        return f"States({self.show()})"

    def show(self, indices: Iterable[SupportsIndex] | None = None) -> str:
        """The first few of these states, or of all, for a message."""
        return listing(show_label(self[index]) for index in (range(len(self)) if indices is None else indices))

    @cached_property
    def _positions(self) -> dict[Label, int]:
        return {label: index for index, label in enumerate(self)}

    def repeated(self) -> Label | None:
        """A label that occurs twice, if there is one."""
        if self._labels.ndim == 1 and self._labels.dtype != object and len(np.unique(self._labels)) == len(self):
            return None
        return next((label for index, label in enumerate(self) if self._positions[label] != index), None)

    def find(self, label: object) -> int | None:
        """The position of a label, given as itself or as text; None if there is no such state."""
        positions = map(self._position, self._spellings(as_label(label)))
        return next((position for position in positions if position is not None), None)

    def _spellings(self, label: Label) -> Iterator[Label]:
        """What a label may stand for, the most literal first."""
        yield label
        if isinstance(label, str):
            yield (text := tidy(label))
            yield (label := parse_label(text))
            if text[:1] + text[-1:] in ("()", "[]"):
                yield _components(text[1:-1])
            if self._valuations is None and (named := by_variables(text, self.variables)) is not None:
                yield named
        else:
            yield show_label(label)
        if self._labels.dtype == object and isinstance(label, float) and np.isfinite(label):
            yield Fraction(repr(label))
        truth = label if type(label) is int else _truth(label)
        if truth in (0, 1):
            if self._labels.dtype == object:
                yield from (word for word in self._labels if _truth(word) == truth)
            if len(self) <= 2 and all(state in (0, 1) for state in self):
                yield truth

    def _position(self, label: Label) -> int | None:
        if self._labels.dtype == object or len(self) <= 20_000 or "_positions" in self.__dict__:
            try:
                return self._positions.get(label)
            except TypeError:
                return None
        parts = label if isinstance(label, tuple) else (label,)
        if any(isinstance(part, str | tuple) for part in parts) or np.shape(label) != self._labels.shape[1:]:
            return None
        matches = np.flatnonzero((self._labels == np.array(label)).reshape(len(self), -1).all(axis=1))
        return int(matches[0]) if len(matches) else None

    def index(self, label: object, *_: object) -> int:
        """The position of a label; an unknown one is refused."""
        position = self.find(label)
        if position is None:
            raise InputError(
                f"There is no state {quoted(show_label(as_label(label)))}. "
                f"Name one of the {len(self)} states by its label: {self.show()}."
            )
        return position

    @property
    def are_numbers(self) -> bool:
        """Whether every label is a single number, so that `x` is a reward."""
        if self._labels.dtype != object:
            return self._labels.ndim == 1
        return all(isinstance(label, int | float | Fraction) for label in self)

    def words(self) -> set[str]:
        """The texts among the labels, their components, and the variables' values."""
        tables = [table for table in (self._labels, self._valuations) if table is not None and table.dtype == object]
        parts = (part for table in tables for item in table.flat for part in (item if type(item) is tuple else [item]))
        return {part for part in parts if isinstance(part, str)}

    def as_array(self, exact: bool = False) -> Array:
        """The labels as an array, in which a vector is a row, and true and false are 1 and 0.

        With `exact`, each float is replaced by the fraction that it stands for.
        """
        values = _truths_as_numbers(self._labels)
        if values.dtype != object and np.abs(values).max(initial=0) >= 2**53:
            values = values.astype(object)  # floats would not tell such labels apart
        if values.dtype != object:
            return values

        if all(isinstance(label, tuple) and len(label) == len(values[0]) for label in values):
            values = objects([part for label in values for part in label]).reshape(len(values), -1)
        if exact:
            values = np.frompyfunc(lambda x: Fraction(repr(x)) if isinstance(x, float) else x, 1, 1)(values)
        return values

    def operands(self, exact: bool) -> dict[str, Array]:
        """The values of `x` and of each variable, for an expression.

        A variable that is named x replaces the state here, so use `as_array` for the states themselves.
        """
        labels = self.as_array(exact)
        table = labels if self._valuations is None else self._valuations
        columns = table.T if table.ndim == 2 else [table]

        operands = {"x": labels}
        for name, column in zip(self.variables, columns, strict=False):
            if exact and column.dtype == float:
                column = exactly(column)
            operands[name] = _truths_as_numbers(column)
        return operands


def _packed(labels: list[Label]) -> Array:
    def small(value: object) -> bool:
        return type(value) is int and abs(value) < 2**62

    vectors = all(type(label) is tuple and len(label) == len(labels[0]) > 0 for label in labels)
    if all(map(small, (part for label in labels for part in label) if vectors else labels)):
        return np.array(labels, dtype=np.int64)
    return objects(labels)
