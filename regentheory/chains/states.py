"""The labels of states, which are numbers, texts or vectors.

A label is what the user calls a state, and a *position* is the state's place in the chain's arrays. The two are never
confused, even when the labels are 0, 1, 2, ... A label means the same in a file, in an option and in an expression,
because all three are read by `parse_label` and looked up by `States.find`.
"""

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

# Up to this many states, a label is looked up in a dict. Beyond it, scanning the array saves building a large dict.
MOST_IN_DICT = 20_000
# A longer string of digits is a text, such as an identifier, and not a number.
MOST_DIGITS = 100

_NUMERAL = re.compile(rf"[+-]?([0-9]{{1,{MOST_DIGITS}}}(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{{1,2}})?")
# Soft hyphens, zero-width spaces, direction marks and byte order marks, as a table that deletes them.
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
# Superscripts and subscripts.
_RAISED_OR_LOWERED = re.compile("[²³¹\u2070-\u209f]")
_TRUTHS = {"false": 0, "true": 1}
# A whole quotation, a bracket or a comma. A quotation mark that follows a word is only a prime or an apostrophe.
_QUOTATION_OR_MARK = re.compile(r"""(?<![\w'")\]])(['"`]).*?\1|[(\[{}\]),]""")


def as_label(value: object) -> Label:
    """Put a label in its standard form: NumPy's scalars become Python's, 3.0 becomes 3, and a list becomes a tuple."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(as_label(part) for part in value)
    if isinstance(value, Integral) or (isinstance(value, float) and value.is_integer()):
        return int(value)
    if not isinstance(value, Hashable):
        raise InputError(f"{quoted(value)} cannot label a state. Use a number, a text or a tuple.")
    return value


def tidy(text: str) -> str:
    """Remove outer spaces and invisible characters from a text, and give each accented letter one spelling."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return text.strip()


def parse_label(text: str) -> Label:
    """Read a text such as `3`, `.5`, `(0,3)`, `[0 3]` or `up` as a number, a vector or a word."""
    text = tidy(text)
    # `plain` has ASCII in place of full-width digits and the like. Superscripts are kept, since 10² is not 102.
    plain = text
    if not text.isascii() and not _RAISED_OR_LOWERED.search(text):
        plain = unicodedata.normalize("NFKC", text).replace("−", "-")

    if plain.isascii() and plain.isdigit() and len(plain) <= MOST_DIGITS:  # the common case, done quickly
        return int(plain)
    number = parse_number(plain) if _NUMERAL.fullmatch(plain) else None
    if number is not None:
        return int(number) if number.denominator == 1 else float(number)

    inside = plain[1:-1]
    if not _is_bracketed(plain) or re.search(r"[()\[\]]", inside):
        return text
    has_separators = re.search("[,;]", inside) is not None
    vector = _components(inside if has_separators else ",".join(inside.split()))
    if not any(isinstance(part, str) for part in vector):
        return vector
    # A vector with words in it must be written like (up,2), so that [idle] and (not known) remain texts.
    return _components(text[1:-1]) if text.startswith("(") and re.search("[,;]", text) else text


def _is_bracketed(text: str) -> bool:
    return text[:1] + text[-1:] in ("()", "[]")


def _components(text: str) -> tuple[Label, ...]:
    """Read the inside of a vector, in which true and false are 1 and 0."""
    components = []
    for part in re.split("[,;]", text.strip().removesuffix(",")):
        label = parse_label(part)
        truth = _truth(label)
        components.append(label if truth is None else truth)
    return tuple(components)


def by_variables(text: str, variables: Sequence[str]) -> Label | None:
    """Read a state that is written like "n=3,busy=true". The result is None unless each variable is given once."""
    text = text.strip()
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
    assignments = [part.partition("=") for part in re.split("[,&]", text)]
    if sorted(name.strip() for name, _, _ in assignments) != sorted(variables):
        return None

    values = {name.strip(): _components(value)[0] for name, _, value in assignments}
    if not all(type(value) is int for value in values.values()):
        return None
    return tuple(values[name] for name in variables) if len(variables) > 1 else values[variables[0]]


def _truth(label: Label) -> int | None:
    """Return 1 for the word true and 0 for the word false, in any case, and None for any other label."""
    return _TRUTHS.get(label.lower()) if isinstance(label, str) else None


def _truths_as_numbers(column: Array) -> Array:
    """Turn a column of the words true and false into 1 and 0, and leave any other column as it is."""
    if column.dtype != object or column.ndim != 1 or any(_truth(value) is None for value in column):
        return column
    if len(set(column)) > len(set(map(_truth, column))):  # True and TRUE are different states here
        return column
    return np.array([_truth(value) for value in column], dtype=np.int64)


def show_label(label: Label) -> str:
    """Write a label as the user would type it."""
    return f"({','.join(map(show_label, label))})" if isinstance(label, tuple) else str(label)


def split_list(text: str) -> list[str]:
    """Split a text at the commas that stand outside brackets and quotations."""
    parts = []
    depth = 0
    start = 0
    for mark in _QUOTATION_OR_MARK.finditer(text):
        character = mark[0][0]
        if character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1
        elif character == "," and depth == 0:
            parts.append(text[start : mark.start()].strip())
            start = mark.end()
    return [*parts, text[start:].strip()]


class States(Sequence[Label]):
    """The labels of a chain's states, in order.

    `variables` names the components of vector labels. A model checker's export instead numbers its states and lists
    their variables apart. Those values are then in `valuations`, with one row for each state and one column for each
    variable. `as_text` says that the labels are texts that were kept as written, so that 1.1 and 1.10 differ.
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
        """List the first few states for a message, or the first few of those at these positions."""
        if indices is None:
            indices = range(len(self))
        return listing(show_label(self[index]) for index in indices)

    @cached_property
    def _positions(self) -> dict[Label, int]:
        return {label: index for index, label in enumerate(self)}

    def repeated(self) -> Label | None:
        """Return a label that occurs twice, or None if the labels are distinct."""
        are_integers = self._labels.ndim == 1 and self._labels.dtype != object
        if are_integers and len(np.unique(self._labels)) == len(self):
            return None
        return next((label for index, label in enumerate(self) if self._positions[label] != index), None)

    def find(self, label: object) -> int | None:
        """Return the position of a label, given as itself or as text, or None if there is no such state."""
        for reading in self._readings(as_label(label)):
            position = self._position(reading)
            if position is not None:
                return position
        return None

    def _readings(self, label: Label) -> Iterator[Label]:
        """Yield the labels that the user may have meant, beginning with the most literal."""
        yield label
        if isinstance(label, str):
            text = tidy(label)
            yield text
            label = parse_label(text)
            yield label
            if _is_bracketed(text):
                yield _components(text[1:-1])
            named = by_variables(text, self.variables) if self._valuations is None else None
            if named is not None:
                yield named
        else:
            yield show_label(label)

        has_objects = self._labels.dtype == object
        if has_objects and isinstance(label, float) and np.isfinite(label):
            yield Fraction(repr(label))

        # The numbers 1 and 0 can name the states true and false, and the other way round.
        truth = label if type(label) is int else _truth(label)
        if truth in (0, 1):
            if has_objects:
                yield from (word for word in self._labels if _truth(word) == truth)
            if len(self) <= 2 and all(state in (0, 1) for state in self):
                yield truth

    def _position(self, label: Label) -> int | None:
        """Look up exactly this label."""
        has_dict = "_positions" in self.__dict__
        if has_dict or self._labels.dtype == object or len(self) <= MOST_IN_DICT:
            try:
                return self._positions.get(label)
            except TypeError:  # the label has a part that cannot be hashed
                return None

        parts = label if isinstance(label, tuple) else (label,)
        if any(isinstance(part, str | tuple) for part in parts) or np.shape(label) != self._labels.shape[1:]:
            return None
        is_equal = (self._labels == np.array(label)).reshape(len(self), -1).all(axis=1)
        return int(np.argmax(is_equal)) if is_equal.any() else None

    def index(self, label: object, *_: object) -> int:
        """Return the position of a label, and refuse a label that is not a state."""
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
        """Return the texts that occur among the labels, their components, and the values of the variables."""
        words: set[str] = set()
        for table in (self._labels, self._valuations):
            if table is None or table.dtype != object:
                continue
            for item in table.flat:
                parts = item if type(item) is tuple else [item]
                words.update(part for part in parts if isinstance(part, str))
        return words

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
    """Store labels as 64-bit integers if they are all integers or integer vectors of one length, or else as objects."""
    are_vectors = all(type(label) is tuple and len(label) == len(labels[0]) > 0 for label in labels)
    parts = (part for label in labels for part in label) if are_vectors else labels
    if all(type(part) is int and abs(part) < 2**62 for part in parts):
        return np.array(labels, dtype=np.int64)
    return objects(labels)
