"""Blocks of machine-written text, cut into words and converted by array operations."""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from regentheory.chains.expressions import formula
from regentheory.chains.numbers import Array, Number, parse_number
from regentheory.errors import InputError, quoted
from regentheory.readers.contents import fault, text_blocks
from regentheory.readers.number_arrays import numbers

_WIDEST = 128  # longer texts are compared one by one
_MOST_DIGITS = 18
_MOST_COMMENTS = 100
_BLANK = re.compile(r"\s*")
_NAME = re.compile(r"(?<![\w.])(?!(?:nan|inf|infinity)\b)[^\W\d]", re.IGNORECASE)
# A file may leave out so many states, and so many more for each that it lists.
_ALWAYS_UNLISTED, _UNLISTED_PER_LISTED = 1_000, 10
_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], dtype="<u8")
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def strict_number(text: str) -> Number:
    """A decimal or a fraction, exactly."""
    number = parse_number(text)
    if number is None:
        raise InputError(f"{quoted(text)} is not a finite number; write it like 0.25, 2.5e-1 or 1/4.")
    return number


def number_or_formula(text: str) -> Number:
    """The same, or a formula if the text names a parameter."""
    return formula(text) if _NAME.search(text) else strict_number(text)


class Words:
    """The words of a block. Word k is `data[starts[k]:ends[k]]`.

    Each line that has words has `count` of them, beginning with word `first`.
    """

    def __init__(self, path: Path, line: int, text: str, blanks: str = "") -> None:
        self.path = path
        self._line = line
        self._raw = b"\n" + text.encode() + bytes(_WIDEST)
        self.data = np.frombuffer(self._raw, np.uint8)
        inside = self.data > ord(" ")
        for blank in blanks:
            inside &= self.data != ord(blank)
        edges = np.flatnonzero(inside[1:] != inside[:-1]) + 1
        self.starts = edges[::2].copy()
        self.ends = edges[1::2].copy()
        self._breaks = np.flatnonzero(self.data == ord("\n"))
        bounds = np.searchsorted(self.starts, self._breaks)
        count = np.diff(bounds)
        self.first = bounds[:-1][count > 0]
        self.count = count[count > 0]

    def initials(self, words: Array) -> Array:
        """The first byte of each of these words."""
        return self.data[self.starts[words]]

    def following(self, lines: Array | slice = slice(None)) -> tuple[Array, Array]:
        """Every word of these lines but the first, and which of the lines it is on."""
        more = self.count[lines] - 1
        line = np.repeat(np.arange(len(more)), more)
        return np.arange(len(line)) + (self.first[lines] + 1 - (np.cumsum(more) - more))[line], line

    def refuse(self, words: Array, message: str) -> None:
        """Refuse the line of the first of these words, if there are any."""
        for word in words[:1]:
            index = int(np.searchsorted(self._breaks, self.starts[word])) - 1
            text = self._raw[self._breaks[index] : self._breaks[index + 1]].decode().strip()
            raise fault(self.path, self._line + index, f"cannot read {quoted(text)}: {message}")

    def place(self, position: int) -> str:
        """The file and line of a byte."""
        return f"{self.path}, line {self._line + int(np.searchsorted(self._breaks, position)) - 1}"

    def indices(self, words: Array, size: int, base: int = 0, *, spare: int = 0) -> Array:
        """Words that number the states from `base`, as positions from 0. They may run over by `spare`."""
        ends = self.ends[words]
        lengths = ends - self.starts[words]
        values = np.zeros(len(words), np.int64)
        wrong = lengths > _MOST_DIGITS
        for back in range(min(int(lengths.max(initial=0)), _MOST_DIGITS), 0, -1):
            digits = (self.data[ends - back] - np.uint8(ord("0"))) * (lengths >= back)
            wrong |= digits > 9
            values *= 10
            values += digits
        wrong |= (values < base) | (values >= size + base + spare)
        self.refuse(words[wrong], f"states are numbered from {base} to {size + base - 1}.")
        return (values - base).astype(np.int32)

    def distinct(self, starts: Array, ends: Array) -> tuple[list[str], Array]:
        """The distinct texts among these stretches of bytes, and which of them each one is."""
        lengths = ends - starts
        width = -(-int(lengths.max(initial=1)) // 8) * 8
        if width <= _WIDEST:
            parts = sliding_window_view(self.data, width)[starts].view("<u8")
            parts &= _LOW_BYTES[np.clip(lengths[:, None] - np.arange(0, width, 8), 0, 8)]
            hashes = parts[:, 0]
            for part in parts.T[1:]:
                hashes = (hashes ^ (hashes >> np.uint64(29))) * _MIXER + part
            seen, codes = np.unique(hashes, return_inverse=True)
            samples = np.empty((len(seen), width // 8), "<u8")
            samples[codes] = parts
            if width == 8 or np.array_equal(samples[codes], parts):
                return list(map(bytes.decode, samples.view(f"S{width}").ravel().tolist())), codes
        known: dict[bytes, int] = {}
        stretches = zip(starts.tolist(), ends.tolist(), strict=True)
        codes = np.array([known.setdefault(self._raw[start:end], len(known)) for start, end in stretches], dtype=int)
        return list(map(bytes.decode, known)), codes

    def numbers(
        self, words: Array, exact: bool, last: Array | None = None, read: Callable[[str], Number] = strict_number
    ) -> Array:
        """These words, or the stretches from them to the words `last`, as a given array."""
        starts = self.starts[words]
        texts, codes = self.distinct(starts, self.ends[words if last is None else last])
        return numbers(texts, read, lambda k: self.place(starts[np.argmax(codes == k)]), exact)[codes]


class Lines:
    """A file whose heading is taken line by line, and whose body in bulk."""

    def __init__(self, path: Path, encoding: str | None, comment: str) -> None:
        self.path = path
        self.number = 0
        self.comments: list[str] = []
        self._blocks = text_blocks(path, encoding)
        self._comment = comment
        self._text = ""
        self._start = 0
        self._previous = 0
        self._blank_or_comment = re.compile(rf"(?:\s+|{re.escape(comment)}.*)*+")

    def _has_more(self) -> bool:
        if self._start == len(self._text):
            self._text = next(self._blocks, (0, ""))[1]
            self._start = 0
        return bool(self._text)

    def skip(self, empty: re.Pattern[str] = _BLANK) -> None:
        """Pass over empty lines, a block at a time."""
        while self._has_more() and (match := empty.match(self._text, self._start)):
            end = max(self._start, self._text.rfind("\n", self._start, match.end()) + 1)
            self.number += self._text.count("\n", self._start, end)
            self._start = end
            if end < len(self._text):
                return

    def raw(self) -> str | None:
        """The next line as it stands, or None at the end."""
        if not self._has_more():
            return None
        self._previous, self._start = self._start, self._text.index("\n", self._start) + 1
        self.number += 1
        return self._text[self._previous : self._start - 1]

    def next(self) -> str:
        """The next line that is neither blank nor a comment; "" at the end. The first comments are kept."""
        while True:
            self.skip(_BLANK if len(self.comments) < _MOST_COMMENTS else self._blank_or_comment)
            line = (self.raw() or "").strip()
            if not line.startswith(self._comment):
                return line
            self.comments.append(line)

    def put_back(self) -> None:
        """Leave the line just taken to be read again."""
        if self._text:
            self._start = self._previous
            self.number = self.number - 1

    def fault(self, message: str) -> InputError:
        """An error at the line just taken."""
        return fault(self.path, self.number or None, message)

    def body(self, blanks: str = "", *, comments: bool = False) -> Iterator[Words]:
        """The rest of the file. The characters in `blanks` part words, as spaces do."""
        remark = re.compile(rf"^[ \t]*{re.escape(self._comment)}.*", re.MULTILINE)
        for line, text in chain([(self.number + 1, self._text[self._start :])], self._blocks):
            if not comments and self._comment in text:
                text = remark.sub("", text)
            if not text.isspace() and len((words := Words(self.path, line, text, blanks)).first):
                yield words


def counts(line: str) -> list[int]:
    """The whole numbers that make up a line; none if it holds anything else."""
    parts = line.split(maxsplit=5)
    return list(map(int, parts)) if all(re.fullmatch("[0-9]{1,100}", part) for part in parts) else []


def check_listed(path: Path, size: int, listed: int) -> None:
    """Refuse a model of `size` states, of which its entries name no more than `listed`, if that is far fewer."""
    if size > _ALWAYS_UNLISTED + _UNLISTED_PER_LISTED * listed:
        raise fault(
            path,
            None,
            f"it has {size:,} states by its numbering, but its entries name at most {listed:,}. "
            "Number the states without gaps, and mend any count of them.",
        )


def named_states(size: int, rows: Array, columns: Array) -> int:
    """How many of the states these moves leave or enter."""
    if size > 2 * _UNLISTED_PER_LISTED * len(rows):
        return len(np.union1d(rows, columns))
    named = np.zeros(size, bool)
    named[rows] = named[columns] = True
    return int(np.count_nonzero(named))


def check_count(path: Path, declared: int, found: int, what: str) -> None:
    """Refuse a file that holds more or less than it says."""
    if declared != found:
        held = f"only {found:,}, so it may be cut short" if found < declared else "more"
        raise fault(
            path, None, f"it declares {declared:,} {what} but holds {held}. Export it again, or mend the count."
        )
