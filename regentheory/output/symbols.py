"""The papers' symbols, and any other text, as LaTeX that compiles with pdfLaTeX."""

import re
import unicodedata

#: The papers' symbol for each key of a result.
SYMBOLS = {
    "mean": "r",
    "sigma2": r"\sigma^2",
    "kappa3": r"\kappa_3",
    "E_tau": r"E\tau",
    "E_tau2": r"E\tau^2",
    "E_Z2": "EZ^2",
    "E_Ztau": r"E[Z\tau]",
    "E_Z3": "EZ^3",
    "E_Z2tau": r"E[Z^2\tau]",
    "E_Z4": "EZ^4",
    "D": "D",
    "D_mu": r"D_\mu",
    "d22": "d_{22}",
    "d_mu22": r"d^\mu_{22}",
    "R2": "R_S^2",
    "R": "R_S",
    "xi": r"\xi",
    "gamma": r"\gamma",
    "eta": r"\eta",
}

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_GREEK_LETTERS = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_IN_MATH_MODE = {
    **{letter: "\\" + name for letter, name in zip(_GREEK_LETTERS, _GREEK_NAMES.split(), strict=True)},
    **{character: f"^{digit}" for digit, character in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{character: f"_{digit}" for digit, character in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{character: character for character in "<>|*"},
    "±": r"\pm",
    "≤": r"\le",
    "≥": r"\ge",
    "∞": r"\infty",
    "−": "-",
    "×": r"\times",
    "·": r"\cdot",
}
_ESCAPES = {
    **{character: f"${command}$" for character, command in _IN_MATH_MODE.items()},
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    # At the start of a row, a bracket would be read as an argument of the line break before it.
    "[": "{[}",
    "]": "{]}",
    "–": "--",
    "…": r"\ldots{}",
}
# LaTeX's default fonts have these letters, and the ASCII letters with these accents.
_OTHER_LETTERS = "ßæÆøØœŒłŁ"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"


def latex_text(text: str) -> str:
    """Escape a text, so that LaTeX sets it as it stands without any package."""
    text = unicodedata.normalize("NFC", text)
    with_minus_signs = re.sub(r"(?<![\w-])-(?=\d)", "−", text)
    with_opening_quotes = re.sub(r"(?<!\S)'(?=\S)", "`", with_minus_signs)
    escaped = "".join(map(_escaped_character, with_opening_quotes))
    # Two formulas in a row would open a display.
    return re.sub(r"(?<!\\)\$\$", "${}$", escaped)


def _escaped_character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character.isspace():
        return " "
    if (character.isascii() and character.isprintable()) or character in _OTHER_LETTERS:
        return character
    letter, *accents = list(unicodedata.normalize("NFD", character))
    is_accented_latin = "\u00c0" <= character <= "\u017f" and letter.isascii() and len(accents) == 1
    if is_accented_latin and accents[0] in _ACCENTS:
        return character
    # Any other character would stop pdfLaTeX, so its code point is printed.
    return f"{{[}}U+{ord(character):04X}{{]}}"
