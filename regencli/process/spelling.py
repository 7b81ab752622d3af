"""Spell out the symbols that a terminal cannot encode, so that σ² is printed as sigma^2."""

import codecs
import unicodedata
from typing import TextIO

# The name under which this fallback is given as `errors=` to a stream or to `str.encode`.
SPELL_OUT = "regen"

_ASCII_FORMS = {
    "–": "-",
    "−": "-",
    "±": "+/-",
    "≤": "<=",
    "≥": ">=",
    "×": "x",
    "·": "*",
    "∞": "inf",
    "≈": "~",
    "…": "...",
    "²": "^2",
    "³": "^3",
    "⁴": "^4",
    "⁸": "^8",
    "₁": "1",
    "₃": "3",
    "\u0302": "^",  # This is the hat on an estimate.
    "λ": "lambda",  # Unicode spells its name "lamda".
}


def encodable(text: str, stream: TextIO) -> str:
    """Spell out the characters of `text` that the stream cannot encode."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def _ascii_form(character: str) -> str:
    if character in _ASCII_FORMS:
        return _ASCII_FORMS[character]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK SMALL LETTER"):
        return name.split()[-1].lower()
    return character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    characters = error.object[error.start : error.end]
    return "".join(map(_ascii_form, characters)), error.end


codecs.register_error(SPELL_OUT, _spell_out)
