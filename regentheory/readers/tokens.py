"""Splitting machine-written model files into tokens, and converting them with array operations.

The exports of model checkers and Matrix Market files may have millions of lines. Their headings are read line by line
(`Lines`). Their bodies are read in blocks, each as arrays of the positions of its tokens (`Tokens`), so that no Python
code runs for each line.
"""

import math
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
from regentheory.readers.number_arrays import MOST_INTEGER_DIGITS, numbers

# Texts up to this many bytes are compared in bulk, and longer ones one by one.
_WIDEST = 128
# Only this many comments at the top of a file are kept.
_MOST_COMMENTS = 100
# Any run of white space.
_BLANK = re.compile(r"\s*")
# The start of a parameter's name. The e of an exponent, nan and inf are not names.
_NAME = re.compile(r"(?<![\w.])(?!(?:nan|inf|infinity)\b)[^\W\d]", re.IGNORECASE)
# A file may always have this many states that none of its entries names.
_ALWAYS_UNLISTED = 1_000
# It may have this many more for each state that is named. The limit stops a tiny file from claiming all the memory.
_UNLISTED_PER_LISTED = 10
# Element n is the mask that keeps the first n bytes of a 64-bit integer.
_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], dtype="<u8")
# The multiplier of Fibonacci hashing, which is 2⁶⁴ divided by the golden ratio.
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def strict_number(text: str) -> Number:
    """Read a decimal or a fraction exactly, and refuse any other text."""
    number = parse_number(text)
    if number is None:
        raise InputError(f"{quoted(text)} is not a finite number. Write it like 0.25, 2.5e-1 or 1/4.")
    return number


def number_or_formula(text: str) -> Number:
    """Read a number, or a formula if the text names a parameter."""
    return formula(text) if _NAME.search(text) else strict_number(text)


class Tokens:
    """The tokens of a block of text, which are separated by white space and by the characters in `blanks`.

    Token k is the bytes `data[starts[k]:ends[k]]`. `first` and `count` have an element for each line that has tokens,
    which give the index of its first token and the number of its tokens. The methods take arrays of token indices.
    """

    def __init__(self, path: Path, line: int, text: str, blanks: str = "") -> None:
        self.path = path
        self._line = line
        # The leading line break gives every line one before it, and the padding lets `distinct` read past a token.
        self._raw = b"\n" + text.encode() + bytes(_WIDEST)
        self.data = np.frombuffer(self._raw, np.uint8)

        # A token starts or ends wherever a separator meets another character.
        inside = self.data > ord(" ")
        for blank in blanks:
            inside &= self.data != ord(blank)
        edges = np.flatnonzero(inside[1:] != inside[:-1]) + 1
        self.starts = edges[::2].copy()
        self.ends = edges[1::2].copy()

        self._line_breaks = np.flatnonzero(self.data == ord("\n"))
        bounds = np.searchsorted(self.starts, self._line_breaks)
        count = np.diff(bounds)
        self.first = bounds[:-1][count > 0]
        self.count = count[count > 0]

    def initials(self, tokens: Array) -> Array:
        """Return the first byte of each of these tokens."""
        return self.data[self.starts[tokens]]

    def following(self, lines: Array | slice = slice(None)) -> tuple[Array, Array]:
        """Return every token of these lines but the first of each, and the index among these lines of its line."""
        counts = self.count[lines] - 1
        line_of_token = np.repeat(np.arange(len(counts)), counts)
        tokens_before_line = np.cumsum(counts) - counts
        position_in_line = 1 + np.arange(len(line_of_token)) - tokens_before_line[line_of_token]
        return self.first[lines][line_of_token] + position_in_line, line_of_token

    def refuse(self, tokens: Array, message: str) -> None:
        """Raise an error that quotes the line of the first of these tokens. Do nothing if there are none."""
        if len(tokens) == 0:
            return
        index = int(np.searchsorted(self._line_breaks, self.starts[tokens[0]])) - 1
        text = self._raw[self._line_breaks[index] : self._line_breaks[index + 1]].decode().strip()
        raise fault(self.path, self._line + index, f"{quoted(text)} cannot be read: {message}")

    def place(self, position: int) -> str:
        """Name the file and line of the byte at this position, for a message."""
        return f"{self.path}, line {self._line + int(np.searchsorted(self._line_breaks, position)) - 1}"

    def indices(self, tokens: Array, size: int, base: int = 0, *, spare: int = 0) -> Array:
        """Read tokens that number `size` states from `base`, and return the states' positions from 0.

        The numbers may exceed the last state by `spare`, for a file whose base is not yet known.
        """
        ends = self.ends[tokens]
        lengths = ends - self.starts[tokens]
        values = np.zeros(len(tokens), np.int64)
        wrong = lengths > MOST_INTEGER_DIGITS
        # Horner's rule runs over all the tokens at once, aligned at their last digits. A byte below "0" wraps around,
        # so every byte that is not a digit gives more than 9.
        for back in range(min(int(lengths.max(initial=0)), MOST_INTEGER_DIGITS), 0, -1):
            digits = (self.data[ends - back] - np.uint8(ord("0"))) * (lengths >= back)
            wrong |= digits > 9
            values *= 10
            values += digits
        wrong |= (values < base) | (values >= size + base + spare)
        self.refuse(tokens[wrong], f"states are numbered from {base} to {size + base - 1}.")
        return (values - base).astype(np.int32)

    def distinct(self, starts: Array, ends: Array) -> tuple[list[str], Array]:
        """Return the distinct texts among these ranges of bytes, and each range's index into them.

        Each text is padded with zeros and viewed as a row of 64-bit integers, and the rows are grouped by a hash. If
        the texts are too long for that, or two different rows share a hash, a dictionary is used instead.
        """
        lengths = ends - starts
        width = 8 * math.ceil(int(lengths.max(initial=1)) / 8)
        if width <= _WIDEST:
            parts = sliding_window_view(self.data, width)[starts].view("<u8")
            # The bytes beyond the end of each text are set to zero.
            parts &= _LOW_BYTES[np.clip(lengths[:, None] - np.arange(0, width, 8), 0, 8)]
            hashes = parts[:, 0]
            for part in parts.T[1:]:
                hashes = (hashes ^ (hashes >> np.uint64(29))) * _HASH_MULTIPLIER + part

            seen, codes = np.unique(hashes, return_inverse=True)
            samples = np.empty((len(seen), width // 8), "<u8")
            samples[codes] = parts
            if width == 8 or np.array_equal(samples[codes], parts):
                return list(map(bytes.decode, samples.view(f"S{width}").ravel().tolist())), codes

        known: dict[bytes, int] = {}
        ranges = zip(starts.tolist(), ends.tolist(), strict=True)
        codes = np.array([known.setdefault(self._raw[start:end], len(known)) for start, end in ranges], dtype=int)
        return list(map(bytes.decode, known)), codes

    def numbers(
        self, tokens: Array, exact: bool, last: Array | None = None, read: Callable[[str], Number] = strict_number
    ) -> Array:
        """Read these tokens as numbers. With `last`, each number is the text from its token to that one."""
        starts = self.starts[tokens]
        texts, codes = self.distinct(starts, self.ends[tokens if last is None else last])
        return numbers(texts, read, lambda k: self.place(starts[np.argmax(codes == k)]), exact)[codes]


class Lines:
    """Reads the heading of a file line by line, and then its body in blocks.

    `number` is the number of the line that was read last, and `comment` is the mark that begins a comment.
    """

    def __init__(self, path: Path, encoding: str | None, comment: str) -> None:
        self.path = path
        self.number = 0
        self.comments: list[str] = []
        self._blocks = text_blocks(path, encoding)
        self._comment = comment
        # The current block of text, and the positions in it of the next line and of the line read last.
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
        """Move past the lines that `empty` matches, which may fill many blocks."""
        while self._has_more() and (match := empty.match(self._text, self._start)):
            end = max(self._start, self._text.rfind("\n", self._start, match.end()) + 1)
            self.number += self._text.count("\n", self._start, end)
            self._start = end
            if end < len(self._text):
                return

    def raw(self) -> str | None:
        """Return the next line as it stands, or None at the end of the file."""
        if not self._has_more():
            return None
        self._previous = self._start
        self._start = self._text.index("\n", self._start) + 1
        self.number += 1
        return self._text[self._previous : self._start - 1]

    def next(self) -> str:
        """Return the next line that is neither blank nor a comment, or "" at the end. The first comments are kept."""
        while True:
            self.skip(_BLANK if len(self.comments) < _MOST_COMMENTS else self._blank_or_comment)
            line = (self.raw() or "").strip()
            if not line.startswith(self._comment):
                return line
            self.comments.append(line)

    def put_back(self) -> None:
        """Arrange for the line that was read last to be read again."""
        if self._text:
            self._start = self._previous
            self.number -= 1

    def fault(self, message: str) -> InputError:
        """Return an error at the line that was read last."""
        return fault(self.path, self.number or None, message)

    def body(self, blanks: str = "", *, comments: bool = False) -> Iterator[Tokens]:
        """Yield the tokens of the rest of the file, block by block, without the comments unless they are wanted."""
        comment_line = re.compile(rf"^[ \t]*{re.escape(self._comment)}.*", re.MULTILINE)
        for line, text in chain([(self.number + 1, self._text[self._start :])], self._blocks):
            if not comments and self._comment in text:
                text = comment_line.sub("", text)
            if text.isspace():
                continue
            tokens = Tokens(self.path, line, text, blanks)
            if len(tokens.first):
                yield tokens


def counts(line: str) -> list[int]:
    """Return the whole numbers that make up a line, or an empty list if it holds anything else."""
    parts = line.split(maxsplit=5)
    return list(map(int, parts)) if all(re.fullmatch("[0-9]{1,100}", part) for part in parts) else []


def check_listed(path: Path, size: int, listed: int) -> None:
    """Refuse a model of `size` states if its entries name only `listed` of them, and that is far fewer."""
    if size > _ALWAYS_UNLISTED + _UNLISTED_PER_LISTED * listed:
        raise fault(
            path,
            None,
            f"the numbering implies {size:,} states, but the entries name at most {listed:,}. Number the states "
            "without gaps, and correct the declared number of states.",
        )


def named_states(size: int, rows: Array, columns: Array) -> int:
    """Count the states that these moves leave or enter."""
    # A mask over the states is faster than sorting, but must not be allocated for an implausible size.
    if size > 2 * _UNLISTED_PER_LISTED * len(rows):
        return len(np.union1d(rows, columns))
    named = np.zeros(size, bool)
    named[rows] = named[columns] = True
    return int(np.count_nonzero(named))


def check_count(path: Path, declared: int, found: int, what: str) -> None:
    """Refuse a file that holds more or fewer entries than it declares."""
    if declared != found:
        held = f"only {found:,}, so it may be cut short" if found < declared else "more"
        raise fault(
            path,
            None,
            f"the file declares {declared:,} {what} but holds {held}. Export it again, or correct the count.",
        )
