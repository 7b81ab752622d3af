"""Converting many texts to an array of numbers at once.

The result holds floats where each float stands for the decimal that was written. Otherwise, if exact values are wanted,
it is an array of objects that holds fractions and formulas. `regentheory.chains.numbers` calls either kind a given
array.
"""

import re
import sys
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np

from regentheory.chains.numbers import LONGEST_NUMBER, Array, Number, exactly, floats, is_symbolic, objects
from regentheory.errors import InputError, notify, quoted

# The most long decimals that are kept exactly. This is a full matrix of as many states as fractions can handle.
MOST_LONG_DECIMALS = 250_000
# Every whole number with this many digits fits in 64 bits.
MOST_INTEGER_DIGITS = 18
# A decimal with at most this many characters is the shortest decimal of its float, so it can be recovered exactly.
_SAFE_LENGTH = 15
# The characters of a plain decimal.
_DECIMAL_CHARACTERS = b"0123456789.eE+- "
# A number with a leading zero, in a list that is joined by commas.
_LEADING_ZERO = re.compile(",0[0-9]")


def _plain_floats(texts: Sequence[str]) -> Array | None:
    """Return the floats, or None unless every text is a plain decimal within the range of floats."""
    if "".join(texts).encode().translate(None, _DECIMAL_CHARACTERS):
        return None
    try:
        values = np.fromiter(map(float, texts), float, len(texts))
    except ValueError:
        return None
    tiny_texts = {texts[k] for k in np.flatnonzero(np.abs(values) < sys.float_info.min).tolist()}
    # A tiny value has underflowed unless all the digits before its exponent are zeros.
    has_underflow = any(text.lower().partition("e")[0].strip("+-0. ") for text in tiny_texts)
    if has_underflow or np.isinf(values).any():
        return None
    return values


def _is_rounded(text: str, value: float) -> bool:
    """Return whether the shortest decimal of the float differs from the decimal that was written."""
    if len(text) <= _SAFE_LENGTH or value == 0:
        return False
    shortest = repr(value)
    return shortest != text and Decimal(shortest) != Decimal(text)


def numbers(texts: Sequence[str], read: Callable[[str], Number], place: Callable[[int], str], exact: bool) -> Array:
    """Convert texts to numbers, which are not rounded if they must be `exact`.

    `read` converts any text that is not a plain decimal, and `place(k)` says where text k stands, for messages.
    """
    values = _plain_floats(texts)
    if values is None:
        return one_by_one(texts, read, place, exact)
    if not (exact and any(map(_is_rounded, texts, values.tolist()))):
        return values
    if len(texts) > MOST_LONG_DECIMALS:
        notify(
            f"{place(0)}: the decimals from here on were rounded to floats, because more than {MOST_LONG_DECIMALS:,} "
            "long decimals cannot be kept exactly."
        )
        return values
    if max(map(len, texts)) > LONGEST_NUMBER:
        return one_by_one(texts, read, place, exact)
    return objects([Fraction(Decimal(text)) if value else 0 for text, value in zip(texts, values, strict=True)])


def one_by_one(texts: Sequence[str], read: Callable[[str], Number], place: Callable[[int], str], exact: bool) -> Array:
    """Convert each distinct text with `read`, which raises InputError with the reason if it refuses one."""
    known: dict[str, Number] = {}
    for k, text in enumerate(texts):
        if text not in known:
            try:
                known[text] = read(text)
            except InputError as error:
                raise InputError(f"{place(k)}: {error}") from None
    values = objects([known[text] for text in texts])
    if exact or any(map(is_symbolic, known.values())):
        return values

    rounded = floats(values)
    for k in np.flatnonzero(np.isinf(rounded) | (np.abs(rounded) < sys.float_info.min)).tolist():
        if values[k] != 0:
            raise InputError(f"{place(k)}: {quoted(texts[k])} is beyond the range of floats. Change the units.")
    return rounded


def whole_numbers(texts: Sequence[str]) -> Array | None:
    """Return the integers, or None unless every text is one without a sign, a space or a leading zero."""
    # Testing one long string is much faster than testing each text.
    listed = f",{','.join(texts)},"
    has_other_characters = bool(listed.encode().translate(None, b"0123456789,"))
    has_own_commas = listed.count(",") != len(texts) + 1
    if has_other_characters or has_own_commas or ",," in listed:
        return None
    if _LEADING_ZERO.search(listed) or max(map(len, texts)) > MOST_INTEGER_DIGITS:
        return None
    return np.fromstring(listed[1:-1], dtype=np.int64, sep=",")


def joined(parts: Sequence[Array], dtype: type = float) -> Array:
    """Concatenate arrays of numbers. If any of them holds exact values, the floats become exact too."""
    if any(part.dtype == object for part in parts):
        parts = [exactly(part) for part in parts]
    return np.concatenate(parts) if parts else np.zeros(0, dtype)


def first_repeated_pair(rows: Array, columns: Array, size: int) -> tuple[int, int] | None:
    """Return the first position in a square matrix of this size that is listed twice, or None if there is none."""
    positions = np.sort(rows.astype(np.int64) * size + columns)
    repeats = positions[1:][positions[1:] == positions[:-1]]
    return divmod(int(repeats[0]), size) if len(repeats) else None
