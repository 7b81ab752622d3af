"""Parse an expression with Python's parser, after rewriting what users write but Python would refuse.

A name may be a Python keyword, as in `lambda * 2`, or any text in backticks. Each such name is replaced by a stand-in
before parsing, and restored in the tree. A numeral may have leading zeros, as in 05.
"""

import ast
import keyword
import re
import unicodedata
import warnings
from collections.abc import Container

_TOKEN = re.compile(
    r"""
      (?P<text> '(?:\\.|[^'\\])*' | "(?:\\.|[^"\\])*" )
    | `(?P<name> [^`]+ )`
    | (?P<word> [^\W\d]\w* )
    | (?P<number> (?: \d[\d_]*\.?[\d_]* | \.\d[\d_]* ) (?:[eE][+-]?\d+)? )
    | \S
    """,
    re.VERBOSE,
)
# A stand-in is a number between two copies of a letter that Python allows in names, but that no user will type.
_STAND_IN = re.compile("ǂ[0-9]+ǂ")
# Python allows leading zeros only in a float, so a numeral such as 05 gets this ending, which `written` takes off.
_FLOAT_ENDING = ".e0_0"
# What follows the word "not" if that word must be a name, because no operand comes next.
_NO_OPERAND = re.compile(r"\s*($|[*/%<>=!,)\]}])")
_SIGN = re.compile(r"\s*[-+]")
_CONSTANTS = ("True", "False", "None")


class Syntax:
    """The tree of an expression, and the text of each of its nodes. Python's own syntax errors are not caught.

    `own_names` are the names that the model defines. They are read as names even if they are True, False or None.
    """

    def __init__(self, text: str, own_names: Container[str] = ()) -> None:
        self._own_names = own_names
        self._originals: dict[str, str] = {}  # the text that each stand-in replaces
        self._expects_operand = True
        self._source = _TOKEN.sub(self._for_python, text.strip())
        with warnings.catch_warnings(action="ignore"):
            self.tree = ast.parse(self._source, mode="eval").body
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Name):
                node.id = "lambda" if node.id == "λ" else self._originals.get(node.id, node.id).strip("`")

    def written(self, node: ast.AST) -> str:
        """Return a node's text as the user wrote it."""
        segment = ast.get_source_segment(self._source, node) or ""
        segment = re.sub(re.escape(_FLOAT_ENDING) + r"\b", "", segment)
        return _STAND_IN.sub(lambda match: self._originals.get(match[0], match[0]), segment)

    def _for_python(self, token: re.Match[str]) -> str:
        """Rewrite one token. A keyword is an operator after an operand, and a name where an operand is expected."""
        text = token[0]
        if text == "not" and not self._is_used_as_name(token):
            return text

        is_keyword = keyword.iskeyword(text) and (text not in _CONSTANTS or text in self._own_names)
        if is_keyword and not self._expects_operand:
            self._expects_operand = True
            return text

        is_punctuation = token.lastgroup is None
        self._expects_operand = is_punctuation and text not in ")]}"
        if is_keyword or token["name"]:
            stand_in = f"ǂ{len(self._originals)}ǂ"
            self._originals[stand_in] = text
            return stand_in
        if token["number"]:
            numeral = unicodedata.normalize("NFKC", text)
            return numeral + _FLOAT_ENDING if re.fullmatch("0+[1-9][0-9]*", numeral) else numeral
        return "-" if text == "−" else text

    def _is_used_as_name(self, token: re.Match[str]) -> bool:
        """Whether the word "not" is used here as a name. It is the one keyword that can come before an operand."""
        if not self._expects_operand:
            return False
        if "not" in self._own_names and _SIGN.match(token.string, token.end()):
            return True
        return _NO_OPERAND.match(token.string, token.end()) is not None
