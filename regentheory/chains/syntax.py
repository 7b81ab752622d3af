"""Python's syntax, widened to what users write: keywords as names, names in backticks, and numerals such as 05."""

import ast
import keyword
import re
import unicodedata
import warnings

_TOKEN = re.compile(
    r"""(?P<text>'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")|`(?P<name>[^`]+)`|(?P<word>[^\W\d]\w*)"""
    r"|(?P<number>(?:\d[\d_]*\.?[\d_]*|\.\d[\d_]*)(?:[eE][+-]?\d+)?)|\S"
)
_STAND_IN = re.compile("ǂ[0-9]+ǂ")
_NO_OPERAND = re.compile(r"\s*($|[*/%<>=!,)\]}])")


class Syntax:
    """The tree of an expression, and the text of each of its nodes. Python's own errors pass through."""

    def __init__(self, text: str) -> None:
        self._replaced: dict[str, str] = {}
        self._wants_operand = True
        self._source = _TOKEN.sub(self._for_python, text.strip())
        with warnings.catch_warnings(action="ignore"):
            self.tree = ast.parse(self._source, mode="eval").body
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Name):
                node.id = "lambda" if node.id == "λ" else self._replaced.get(node.id, node.id).strip("`")

    def written(self, node: ast.AST) -> str:
        """A node as the user wrote it."""
        segment = ast.get_source_segment(self._source, node) or ""
        segment = re.sub(r"\.e0_0\b", "", segment)
        return _STAND_IN.sub(lambda match: self._replaced.get(match[0], match[0]), segment)

    def _for_python(self, token: re.Match[str]) -> str:
        text = token[0]
        wanted = self._wants_operand
        is_keyword = keyword.iskeyword(text) and text not in ("True", "False", "None")
        if text == "not" and not (wanted and _NO_OPERAND.match(token.string, token.end())):
            return text
        if is_keyword and not wanted:
            self._wants_operand = True
            return text
        self._wants_operand = token.lastgroup is None and text not in ")]}"
        if is_keyword or token["name"]:
            stand_in = f"ǂ{len(self._replaced)}ǂ"
            self._replaced[stand_in] = text
            return stand_in
        if token["number"]:
            text = unicodedata.normalize("NFKC", text)
            # Python allows leading zeros only in a float; `written` takes this ending off again.
            return text + ".e0_0" if re.fullmatch("0+[1-9][0-9]*", text) else text
        return "-" if text == "−" else text
