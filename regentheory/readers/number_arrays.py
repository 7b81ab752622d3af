"""Many numbers from their texts at once, with nothing rounded where exact arithmetic could tell."""

import re
import sys
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np

from regentheory.chains.numbers import LONGEST_NUMBER, Array, Number, exactly, floats, is_symbolic, objects
from regentheory.errors import InputError, notify, quoted

MOST_LONG_DECIMALS = 250_000  # a full matrix of as many states as fractions reach
_PLAIN = b"0123456789.eE+- "
_PADDED = re.compile(",0[0-9]")
_SAFE_LENGTH = 15  # a decimal this short is the shortest decimal of its float


def _plain_floats(texts: Sequence[str]) -> Array | None:
    """The floats, if every text is a plain decimal in range."""
    if "".join(texts).encode().translate(None, _PLAIN):
        return None
    try:
        values = np.fromiter(map(float, texts), float, len(texts))
    except ValueError:
        return None
    small = {texts[k] for k in np.flatnonzero(np.abs(values) < sys.float_info.min).tolist()}
    if np.isinf(values).any() or any(text.lower().partition("e")[0].strip("+-0. ") for text in small):
        return None
    return values


def _is_rounded(text: str, value: float) -> bool:
    """Whether the float stands for another decimal than this text."""
    if len(text) <= _SAFE_LENGTH or value == 0 or (shortest := repr(value)) == text:
        return False
    return Decimal(shortest) != Decimal(text)


def numbers(texts: Sequence[str], read: Callable[[str], Number], place: Callable[[int], str], exact: bool) -> Array:
    """A given array. `read` takes any text that is not a plain decimal; `place(k)` names text k."""
    values = _plain_floats(texts)
    if values is None:
        return one_by_one(texts, read, place, exact)
    if not (exact and any(map(_is_rounded, texts, values.tolist()))):
        return values
    if len(texts) > MOST_LONG_DECIMALS:
        notify(f"{place(0)}: rounded the decimals from here on to floats, as there are over {MOST_LONG_DECIMALS:,}.")
        return values
    if max(map(len, texts)) > LONGEST_NUMBER:
        return one_by_one(texts, read, place, exact)
    return objects([Fraction(Decimal(text)) if value else 0 for text, value in zip(texts, values, strict=True)])


def one_by_one(texts: Sequence[str], read: Callable[[str], Number], place: Callable[[int], str], exact: bool) -> Array:
    """The same, with every text put to `read`, which refuses one by raising InputError with the reason."""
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
    """The integers, if every text is one without a sign, a space or a leading zero."""
    whole = f",{','.join(texts)},"
    if whole.encode().translate(None, b"0123456789,") or ",," in whole or whole.count(",") != len(texts) + 1:
        return None
    if _PADDED.search(whole) or max(map(len, texts)) > 18:
        return None
    return np.fromstring(whole[1:-1], dtype=np.int64, sep=",")


def joined(parts: Sequence[Array], dtype: type = float) -> Array:
    """Given arrays end to end."""
    if any(part.dtype == object for part in parts):
        parts = [exactly(part) for part in parts]
    return np.concatenate(parts) if parts else np.zeros(0, dtype)
