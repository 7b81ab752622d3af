"""Compiled loops over the bytes of a large file: where its cells are, which are alike, and their short decimals.

Library parsers spend longer on this than all the rest of a log's analysis takes. What these loops do not
recognise is left to Arrow or the `csv` module. They are tested against that module, and against `float`.
"""

from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from regentheory.chains.numbers import Array
from regentheory.numerics.compiler.compiling import compiled

SPAN = 64  # bytes that are compared at once; so many must follow the text
SLOT_BITS = 12
MOST_CODES = 2**SLOT_BITS // 4
TAB, FEED, RETURN, SPACE, QUOTE, MINUS, POINT, ZERO, NINE = b'\t\n\r "-.09'
_ORDINARY, _OPENS, _CLOSES, _QUOTES, _MAY_BE_COMMENT = range(5)
_KINDS = np.zeros(256, np.uint8)
_KINDS[[*b"(["]], _KINDS[[*b")]"]], _KINDS[QUOTE], _KINDS[[*b"#`-=+|:"]] = _OPENS, _CLOSES, _QUOTES, _MAY_BE_COMMENT
_IS_BLANK = np.array([chr(letter).isspace() for letter in range(SPACE + 1)])
_TENS = np.array([float(10**power) for power in range(16)])
_WORD, _BYTE = ir.IntType(64), ir.IntType(8)
Intrinsic = tuple[Signature, Callable[..., ir.Value]]


def _load(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, given: list[ir.Value], kind: ir.Type
) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, given[0]).data
    return builder.load(builder.bitcast(builder.gep(data, [given[1]]), kind.as_pointer()), align=1)


@intrinsic
def _matches(_: Context, letters: types.Array, at: types.Integer, letter: types.Integer) -> Intrinsic:
    """Bit k says whether `letters[at + k]` is this letter."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, given: list[ir.Value]) -> ir.Value:
        kind = ir.VectorType(_BYTE, SPAN)
        zeros = ir.Constant(ir.VectorType(ir.IntType(32), SPAN), None)
        first = builder.insert_element(ir.Constant(kind, None), builder.trunc(given[2], _BYTE), _WORD(0))
        wanted = builder.shuffle_vector(first, first, zeros)
        equal = builder.icmp_unsigned("==", _load(context, builder, signature, given, kind), wanted)
        return builder.bitcast(equal, _WORD)

    return types.int64(letters, types.int64, types.int64), emit


@intrinsic
def _word(_: Context, letters: types.Array, at: types.Integer, count: types.Integer) -> Intrinsic:
    """The bytes from `at` as one integer: `count` of them, but at most eight."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, given: list[ir.Value]) -> ir.Value:
        beyond = builder.shl(_WORD(-1), builder.shl(given[2], _WORD(3)))
        beyond = builder.select(builder.icmp_signed("<", given[2], _WORD(8)), beyond, _WORD(0))
        return builder.and_(_load(context, builder, signature, given, _WORD), builder.not_(beyond))

    return types.int64(letters, types.int64, types.int64), emit


@intrinsic
def _lowest(_: Context, bits: types.Integer) -> Intrinsic:
    """The position of the lowest bit that is set."""
    return types.int64(types.int64), lambda context, builder, _, given: builder.cttz(given[0], ir.IntType(1)(1))


@intrinsic
def _count(_: Context, bits: types.Integer) -> Intrinsic:
    """How many bits are set."""
    return types.int64(types.int64), lambda context, builder, _, given: builder.ctpop(given[0])


@compiled
def find_cells(letters: Array, separator: int, has_comments: bool, bounds: Array, lines: Array) -> tuple[int, int]:
    """Fill `bounds[column, row]` with each cell's start and stop, less spaces and quotes, and `lines` with each row's.

    Returns the numbers of rows and of lines. There are no rows if the lines differ in width, or anything is irregular.
    A space as `separator` stands for any run of spaces and tabs.
    """
    width = len(bounds)
    by_spaces = separator == SPACE
    row = line = column = start = inside = quotes = stray_quotes = filled = vectors = 0
    for at in range(0, len(letters) - SPAN, SPAN):
        ends = _matches(letters, at, FEED) | _matches(letters, at, RETURN)
        marks = _matches(letters, at, separator) | _matches(letters, at, TAB if by_spaces else separator)
        quoted = _matches(letters, at, QUOTE)
        if quoted | inside:
            quotes = 1
            stray_quotes = stray_quotes + _count(quoted)
            for power in range(6):  # each bit becomes the parity of the quotes up to it
                quoted ^= quoted << (1 << power)
            quoted ^= inside
            inside = quoted >> 63
            marks = marks & ~quoted
            if ends & quoted:
                return 0, 0
        marks |= ends
        while marks:
            mark = at + _lowest(marks)
            marks = marks & (marks - 1)
            letter = letters[np.uint64(mark)]
            first = start
            stop = mark
            is_end = (ends >> (mark - at)) & 1
            if first == stop and (by_spaces or (is_end and column == 0)):
                if letter == FEED and mark and letters[np.uint64(mark - 1)] == RETURN:
                    start = mark + 1
                    continue
            else:
                while letters[np.uint64(first)] == SPACE and first < stop:
                    first += 1
                while first < stop and letters[np.uint64(stop - 1)] == SPACE:
                    stop -= 1
                kind = _KINDS[letters[np.uint64(first)]]
                if kind == _QUOTES:
                    # Doubled quotes become single ones, where they stand.
                    source, last, first, stop = first + 1, stop - 1, first + 1, first + 1
                    while source < last:
                        letters[np.uint64(stop)] = inner = letters[np.uint64(source)]
                        if inner == QUOTE:
                            source = source + 1
                            stray_quotes = stray_quotes - 2
                            if letters[source] != QUOTE:
                                return 0, 0
                        source = source + 1
                        stop = stop + 1
                    if source != last or letters[last] != QUOTE:
                        return 0, 0
                    stray_quotes -= 2
                elif kind == _OPENS:
                    # A vector such as (0,3) is one cell, so the separators before its bracket closes do not count.
                    bracket = first + 1
                    while bracket < stop and not _OPENS <= _KINDS[letters[np.uint64(bracket)]] <= _CLOSES:
                        bracket += 1
                    if bracket == stop and not is_end and first <= start + 1:
                        vectors = 1
                        continue
                    if bracket != stop - 1 or _KINDS[letters[bracket]] != _CLOSES:
                        return 0, 0
                elif kind == _MAY_BE_COMMENT and has_comments and column == 0:
                    after = letters[first + 1]
                    if letters[first] != MINUS or not (after == POINT or ZERO <= after <= NINE):
                        return 0, 0
                while letters[np.uint64(first)] <= SPACE and first < stop and _IS_BLANK[letters[np.uint64(first)]]:
                    if letters[first] != SPACE and letters[first] != TAB:  # such as a form feed
                        return 0, 0
                    first += 1
                if column == width:
                    return 0, 0
                bounds[np.uint64(column), np.uint64(row), 0] = first
                bounds[np.uint64(column), np.uint64(row), 1] = stop
                column = column + 1
                filled = filled | (stop - first)
            start = mark + 1
            if is_end:
                if column and column != width:
                    return 0, 0
                lines[np.uint64(row)] = line
                row = row + (column > 0)
                line = line + 1
                column = 0
    is_sound = filled and start == len(letters) - SPAN and not (column or stray_quotes or quotes & vectors)
    return (row, line) if is_sound else (0, 0)


@compiled
def code_cells(letters: Array, bounds: Array, slots: Array, keys: Array, examples: Array, codes: Array) -> int:
    """Number the distinct cells as they appear, and note an example of each. Gives their count, or −1 if too many.

    `slots` is a hash table of codes, and starts at −1. No text holds the zero bytes that fill up a word.
    """
    count = 0
    for row in range(len(codes)):
        start = np.int64(bounds[row, 0])
        length = np.int64(bounds[row, 1] - bounds[row, 0])
        key = _word(letters, start, length)
        for offset in range(8, length, 8):
            key = key * 0x5851F42D4C957F2D + _word(letters, start + offset, length - offset)
        slot = (key * 0x2545F4914F6CDD1D) >> (64 - SLOT_BITS)
        while True:
            slot &= len(slots) - 1
            code = slots[np.uint64(slot)]
            if code < 0:
                if count == MOST_CODES:
                    return -1
                slots[slot] = count
                keys[count] = key
                examples[count, 0] = start
                examples[count, 1] = start + length
                code = count
                count = count + 1
                break
            other = examples[np.uint64(code), 0]
            differs = (keys[np.uint64(code)] ^ key) | ((examples[np.uint64(code), 1] - other) ^ length)
            for offset in range(8, 0 if differs else length, 8):  # the key then settles the first word too
                left = length - offset
                differs |= _word(letters, start + offset, left) ^ _word(letters, other + offset, left)
            if not differs:
                break
            slot += 1
        codes[row] = code
    return count


@compiled
def count_line_ends(letters: Array) -> int:
    """The feeds and returns."""
    count = 0
    for at in range(0, len(letters) - SPAN, SPAN):
        count += _count(_matches(letters, at, FEED) | _matches(letters, at, RETURN))
    return count


@compiled
def read_short_decimals(letters: Array, bounds: Array, mark: int, values: Array) -> bool:
    """Fill in the floats, unless a cell is not a sign and at most 15 digits with a decimal mark among them.

    The digits and the power of ten are then both exact floats, so their quotient is rounded just once (Clinger, 1990).
    """
    for row in range(len(values)):
        start = int(bounds[row, 0])
        stop = int(bounds[row, 1])
        is_negative = letters[np.uint64(start)] == MINUS
        start = start + is_negative
        whole = 0
        point = stop
        for at in range(start, stop):
            digit = letters[np.uint64(at)] - ZERO
            if np.uint64(digit) <= np.uint64(9):
                whole = 10 * whole + digit
            elif digit == mark - ZERO and point == stop:
                point = at
            else:
                return False
        if not 0 < stop - start - (point < stop) < len(_TENS):
            return False
        value = whole / _TENS[np.uint64(max(stop - point - 1, 0))]
        values[row] = -value if is_negative else value
    return True
