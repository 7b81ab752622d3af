"""Matrices as they are typed: in MATLAB, Julia, Python, Mathematica, R and LaTeX."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from regentheory.errors import InputError, quoted
from regentheory.readers.tables.printed.matrix import ELISION, NUMBER, Pasted, elided, require_rectangle

# A file is no program if this much text, or this many other brackets, come before a matrix.
_HEAD, _MOST_MISSES = 20_000, 30
_FACTOR = rf"{NUMBER}(?:/\d+)?|\([-+*/\w. ]+\)|[A-Za-z]\w*"
_OPENING = re.compile(
    r"(?m)^[ \t]*(?P<prompt>(?:>{1,3}|julia>|In ?\[\d+\]:=?|Out ?\[\d+\][:=])[ \t]*)?"
    r"(?P<before>(?:[^\n#%;]*;[ \t]*)??)(?P<name>(?:const )?[^\W\d][\w.]*[ \t]*(?:=|<-|:=)\s*)?"
    rf"(?:(?P<factor>{_FACTOR})[ \t]*\.?\*[ \t]*)?(?P<turned>t\()?"
    r"(?:(?P<call>(?:\w+\.)?(?:array|asarray|matrix|Matrix|rbind|cbind))\(|(?P<bracket>\[|\{(?=\s*\{)))"
)
_SUFFIX = re.compile(
    rf"[ \t]*(?:(?P<turn>\.?'|\.T\b|\.transpose\(\))|\.?(?P<operator>[*/])[ \t]*(?P<factor>{_FACTOR})|// *MatrixForm)"
)
_END = re.compile(r"[ \t]*(?:;|$|(?=[#%]|\(\*))", re.MULTILINE)
_ENVIRONMENT = re.compile(r"\\begin\{([pbBv]?matrix|smallmatrix|array)\}(?:(?<=array\})\s*\{[^}]*\})?")
_LATEX_BEFORE = re.compile(
    r"(?:^|=|\$|\\\[|\\begin\{\w+\*?\})\s*(?P<factor>\\[dt]?frac\s*(?:\{[^{}]*\}|\d){2}|[\d.]+)?\s*(?:\\cdot|\\times)?\s*"
    r"(?:(?:\\left)?[(\[]\s*)?\Z"
)
_LATEX_AFTER = re.compile(
    r"\s*(?:(?:\\right)?[)\]])?(?P<turn>\^\{?(?:T|\\top|\\intercal)\}?)?"
    r"[ \t]*[.,]?[ \t]*(?=$|\$|\\\]|%|\\end|\\label|\\q?quad)",
    re.MULTILINE,
)


class _Piece(NamedTuple):
    at: int
    text: str

    def inside(self) -> "_Piece":
        """What its outermost brackets hold."""
        opening = next(k for k, mark in enumerate(self.text) if mark in "([{")
        return _Piece(self.at + opening + 1, self.text[opening + 1 : -1])

    def split(self, separators: str) -> list["_Piece"]:
        """The parts between separators outside brackets and quotes, trimmed, without the empty ones."""
        cuts = [-1]
        depth = 0
        for mark in re.finditer(rf"""[][(){{}}{separators}]|"[^"\n]*"|'[^'\n]*'""", self.text):
            if mark[0] in "([{":
                depth += 1
            elif mark[0] in ")]}":
                depth -= 1
            elif depth == 0 and len(mark[0]) == 1:
                cuts.append(mark.start())
        parts = ((start + 1, self.text[start + 1 : end]) for start, end in zip(cuts, [*cuts[1:], None], strict=True))
        return [
            _Piece(self.at + at + len(part) - len(part.lstrip()), part.strip()) for at, part in parts if part.strip()
        ]


class _Source:
    def __init__(self, text: str, name: str) -> None:
        self.text = text
        self.name = name

    @cached_property
    def _breaks(self) -> list[int]:
        return [match.start() for match in re.finditer("\n", self.text)]

    def line(self, at: int) -> int:
        return bisect_left(self._breaks, at) + 1

    def error(self, at: int, message: str) -> InputError:
        return InputError(f"{self.name}, line {self.line(at)}: {message}")

    def unread(self, at: int, text: str) -> InputError:
        return self.error(at, f"{quoted(text)} is not worked out. Write the matrix's own entries, or save it as CSV.")

    def matrix(self, program: str, rows: list[_Piece], cells: list[list[str]]) -> Pasted | None:
        for row in rows:
            if ELISION.search(row.text):
                raise elided(self.name, self.line(row.at))
        if len(cells) < 2 or max(map(len, cells)) < 2:
            return None
        lines = [self.line(row.at) for row in rows]
        require_rectangle(cells, lines, self.name)
        return Pasted(program, cells, lines)


def typed(text: str, name: str) -> Iterator[Pasted]:
    """Each matrix that is written out in the text."""
    source = _Source(text, name)
    if _ENVIRONMENT.search(text, 0, _HEAD):
        yield from _latex(source)
        return
    if not re.search(r"[\[{]|(?:matrix|bind)\(", text[:_HEAD]):
        return
    at = 0
    misses = 0
    limit = _HEAD
    while misses < _MOST_MISSES and (opening := _OPENING.search(text, at, limit)):
        matrix, at = _statement(source, opening)
        if matrix:
            yield matrix
            limit = len(text)
        elif not opening["name"]:
            misses += 1


def _statement(source: _Source, opening: re.Match[str]) -> tuple[Pasted | None, int]:
    """The matrix that starts here, if it is one, and where to look for the next."""
    text = source.text
    call = opening["call"] or ""
    # Without a name or a call, brackets may as well be a label in a table.
    meant = bool(opening["name"] or call)
    if opening["before"] and not (
        opening["name"] and re.match(r"clear|clc|close|format|\w+ *(=|<-)", opening["before"])
    ):
        return None, opening.end()
    closed = _bracketed(source, opening)
    if closed is None:
        if meant:
            raise source.error(opening.end(), "this bracket is never closed. Paste the whole matrix.")
        return None, len(text)
    whole, comments = closed
    at = whole.at + len(whole.text)
    if opening["turned"] and text[at : at + 1] == ")":
        at += 1
    suffixes = []
    while suffix := _SUFFIX.match(text, at):
        suffixes.append(suffix)
        at = suffix.end()
    end = _END.match(text, at)
    if not meant and (not end or re.match(r";[^\s#%]", text[at : at + 2])):
        return None, at
    body = whole.inside()
    if call in ("rbind", "cbind") or (call == "matrix" and not body.text.lstrip().startswith("[")):
        matrix = _r_matrix(source, body) if call == "matrix" else _r_bound(source, body, call)
    elif call:
        first, *others = body.split(",") or [body]
        if not first.text.startswith(("[", "(")) or not first.text.endswith(("]", ")")):
            return None, at
        matrix = _nested(source, first.inside(), "SymPy" if call.endswith("Matrix") else "NumPy")
        comments += [other.text for other in others if not re.match(r"dtype|shape|(np\.)?float", other.text)]
    elif re.match(r"\s*[\[{]", body.text):
        matrix = _nested(source, body, "Mathematica" if opening["bracket"] == "{" else "Python")
    else:
        matrix = _flat(source, body, "Julia" if "julia" in (opening["prompt"] or "") else "MATLAB")
    if matrix is None or any(re.search("[\"']", cell) for row in matrix.cells for cell in row):
        return None, at
    if end is None:
        raise source.unread(at, text[at:].partition("\n")[0].strip())
    # A name beside the matrix may be a vector or another matrix.
    for factor in (opening["factor"], *(suffix["factor"] for suffix in suffixes)):
        if factor and re.search(r"[A-Za-z]", re.sub(NUMBER, "", factor)):
            raise source.error(at, f"{quoted(factor)} may not be a number. Write it into each entry of the matrix.")
    if opening["factor"]:
        matrix.scale("*", opening["factor"])
    if opening["turned"]:
        matrix.transpose()
    for suffix in suffixes:
        if suffix["turn"]:
            matrix.transpose()
        elif suffix["operator"]:
            # "/2/5" divides twice.
            above, _, below = (suffix["factor"], "", "") if "(" in suffix["factor"] else suffix["factor"].partition("/")
            matrix.scale(suffix["operator"], above)
            if below:
                matrix.scale("/", below)
    matrix.start = opening.end("before")
    matrix.end = end.end()
    matrix.comments = comments
    return matrix, end.end()


def _bracketed(source: _Source, opening: re.Match[str]) -> tuple[_Piece, list[str]] | None:
    """The text up to the closing bracket, with blanks for comments and marks of continuation, and the comments."""
    text = source.text
    start = opening.end() - 1
    skipped = [r"#.*", r"\(\*(?s:.*?)\*\)"]
    if opening["bracket"] == "[" and not re.compile(r"\[\s*\[").match(text, start):
        skipped += ["%.*", r"\.\.\.[ \t]*(?:[%A-Za-z].*)?\n"]
    if prompt := {">": r"(?<=\n)\+ ", ">>>": r"(?<=\n)\.\.\. "}.get((opening["prompt"] or "").strip()):
        skipped.append(prompt)
    parts = []
    comments = []
    depth = 0
    at = start
    for mark in re.compile(rf'(?P<skipped>{"|".join(skipped)})|"[^"\n]*"|[][(){{}}]').finditer(text, start):
        if mark["skipped"]:
            parts += [text[at : mark.start()], " " * len(mark[0])]
            at = mark.end()
            if comment := mark[0].removeprefix("...").removeprefix("+").strip():
                comments.append(comment)
        elif mark[0] in "([{":
            depth += 1
        elif mark[0] in ")]}":
            depth -= 1
            if depth == 0:
                return _Piece(start, "".join(parts) + text[at : mark.end()]), comments
    return None


def _spaced(row: _Piece) -> list[str]:
    """Cells between commas or spaces. As in MATLAB, `1 - p` is one cell and `1 -p` is two."""
    cells: list[str] = []
    for part in row.split(","):
        for k, (_, word) in enumerate(part.split(r"\s")):
            if k and (cells[-1][-1] in "+-*/^" or word in ("+", "-") or word.startswith(("*", "/", "^", ".*", "./"))):
                cells[-1] += " " + word
            else:
                cells.append(word)
    return cells


def _flat(source: _Source, body: _Piece, program: str) -> Pasted | None:
    rows = body.split(r";\n")
    if len(rows) < 2:
        return None
    return source.matrix(program, rows, [[cell.replace("//", "/") for cell in _spaced(row)] for row in rows])


def _nested(source: _Source, body: _Piece, program: str) -> Pasted | None:
    rows = body.split(r",;\s")
    for row in rows:
        if ELISION.fullmatch(row.text):
            raise elided(source.name, source.line(row.at))
    if len(rows) < 2 or not all(row.text[0] in "[({" and row.text[-1] in "])}" for row in rows):
        return None
    if any(re.search(r"[\[{]", row.text[1:]) for row in rows) and program != "Mathematica":
        return None
    if len(body.split(";")) > 1:
        program = "MATLAB"
    elif len(body.split(",")) == 1:
        if "," in body.text:
            raise source.error(body.at, "put commas between the rows. Without them, Julia takes each for a column.")
        program = "NumPy"
    cells = []
    for row in rows:
        parts = row.inside().split(",")
        cells.append(
            [
                _plain(cell, program)
                for cell in ([part.text for part in parts] if len(parts) > 1 else _spaced(row.inside()))
            ]
        )
    return source.matrix(program, rows, cells)


def _plain(cell: str, program: str) -> str:
    """A cell without its program's way of writing numbers."""
    if program == "Mathematica":
        cell = re.sub(r"\\\[(\w+)\]", lambda letter: letter[1].lower(), re.sub(r"`[\d.]*", "", cell))
        return _with_products(cell.replace("*^", "e"))
    if "(" not in cell:
        return cell
    cell = re.sub(r"(?:\w+\.)?\b(?:Fraction|Rational)\((-?\d+), *(\d+)\)", r"(\1/\2)", cell)
    cell = re.sub(rf"(?:\w+\.)?\b(?:S|Integer|float\d*|int\d*)\(({NUMBER})\)", r"(\1)", cell)
    return re.sub(r"^\(([^()]*)\)$", r"\1", cell)


def _with_products(cell: str) -> str:
    """Write out the products in `2 p`, `2p` and `p(1 - q)`."""
    cell = re.sub(r"(?<![\w.])(\d+\.?\d*)(?![eE][-+]?\d)(?=[^\W\d])", r"\1 ", cell.strip())
    return re.sub(r"(?<=[\w)])\s*(?=\()|(?<=\))\s*(?=\w)|(?<=\w)\s+(?=[^\W\d])", "*", cell)


def _arguments(body: _Piece) -> list[tuple[str | None, _Piece]]:
    """The arguments of a call in R, each with its name if it has one."""
    arguments: list[tuple[str | None, _Piece]] = []
    for part in body.split(","):
        named = re.match(r"""([\w.]+|"[^"]*"|'[^']*'|`[^`]*`)\s*=\s*""", part.text)
        skip = named.end() if named else 0
        arguments.append((named[1].strip("\"'`") if named else None, _Piece(part.at + skip, part.text[skip:])))
    return arguments


def _r_vector(source: _Source, value: _Piece) -> list[tuple[str | None, _Piece]]:
    """The entries of `c(...)`, written here or given to a name further up."""
    if re.fullmatch(r"[\w.]+", value.text):
        earlier = re.compile(rf"(?m)^[> ]*{re.escape(value.text)} *(?:<-|=) *(.*(?:,\s*\n.*)*)")
        if len(found := list(earlier.finditer(source.text, 0, value.at))) == 1:
            value = _Piece(found[0].start(1), found[0][1].rstrip("; \t"))
    if not re.fullmatch(r"c\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)", value.text):
        raise source.unread(value.at, value.text)
    entries = _arguments(value.inside())
    for _, entry in entries:
        if re.match(r"(c|rep|seq)\(|\d+:\d", entry.text):
            raise source.unread(entry.at, entry.text)
    return entries


def _r_bound(source: _Source, body: _Piece, call: str) -> Pasted | None:
    arguments = _arguments(body)
    vectors = [_r_vector(source, value) for _, value in arguments]
    matrix = source.matrix("R", [value for _, value in arguments], [[cell.text for _, cell in row] for row in vectors])
    if matrix:
        matrix.row_names = _all_named([name for name, _ in arguments])
        matrix.column_names = _all_named([name for name, _ in vectors[0]])
        if call == "cbind":
            matrix.transpose()
    return matrix


def _all_named(names: list[str | None]) -> list[str] | None:
    return [name or str(k) for k, name in enumerate(names, 1)] if any(names) else None


def _r_matrix(source: _Source, body: _Piece) -> Pasted | None:
    formals = ["data", "nrow", "ncol", "byrow", "dimnames"]
    given = {}
    arguments = _arguments(body)
    # R matches names first, by any unique beginning, and gives the other arguments the places that remain.
    for name, value in sorted(arguments, key=lambda argument: argument[0] is None):
        matches = [formal for formal in formals if formal.startswith(name or "") and formal not in given]
        if not matches or (name and len(matches) > 1):
            raise source.unread(value.at, name or value.text)
        given[matches[0]] = value
    if "data" not in given:
        return None
    data, _, divisor = given["data"].text.rpartition("/")
    if not (data.rstrip().endswith(")") and re.fullmatch(NUMBER, divisor.strip())):
        data = given["data"].text
        divisor = ""
    entries = [entry for _, entry in _r_vector(source, _Piece(given["data"].at, data.rstrip()))]
    for formal, pattern in (("nrow", r"[1-9]\d{0,8}L?"), ("ncol", r"[1-9]\d{0,8}L?"), ("byrow", "T|TRUE|F|FALSE|0|1")):
        if formal in given and not re.fullmatch(pattern, given[formal].text):
            raise source.unread(given[formal].at, f"{formal} = {given[formal].text}")
    height, width = (int(given[side].text.rstrip("L")) if side in given else 0 for side in ("nrow", "ncol"))
    height = height or len(entries) // (width or 1)
    width = width or len(entries) // max(height, 1)
    if height * width != len(entries):
        raise source.error(body.at, f"{len(entries)} entries do not fill this matrix. Check nrow and ncol.")
    by_row = "byrow" in given and given["byrow"].text[0] in "T1"
    rows = [entries[k * width : (k + 1) * width] if by_row else entries[k::height] for k in range(height)]
    matrix = source.matrix("R", [row[0] for row in rows], [[cell.text for cell in row] for row in rows])
    if matrix and divisor:
        matrix.scale("/", divisor.strip())
    if matrix and (names := given.get("dimnames")) and names.text != "NULL":
        sides = _arguments(names.inside()) if re.fullmatch(r"(?s)list\(.*\)", names.text) else []
        if len(sides) != 2:
            raise source.unread(names.at, names.text)
        matrix.row_names = _r_names(source, sides[0][1], height)
        matrix.column_names = _r_names(source, sides[1][1], width)
    return matrix


def _r_names(source: _Source, value: _Piece, size: int) -> list[str] | None:
    if value.text == "NULL":
        return None
    if span := re.fullmatch(r"(\d{1,6}):(\d{1,6})", value.text):
        names = [str(k) for k in range(int(span[1]), int(span[2]) + 1)]
    else:
        names = [name.text.strip("\"'") for _, name in _r_vector(source, value)]
    if len(names) != size:
        raise source.error(value.at, f"there are {len(names)} names for {size} states. Check dimnames.")
    return names


def _latex(source: _Source) -> Iterator[Pasted]:
    text = re.sub(r"(?<!\\)%.*", lambda comment: " " * len(comment[0]), source.text)
    for opening in _ENVIRONMENT.finditer(text):
        closing = f"\\end{{{opening[1]}}}"
        if (stop := text.find(closing, opening.end())) < 0:
            raise source.error(opening.start(), f"there is no {closing}. Paste the whole matrix.")
        rows = []
        at = opening.end()
        for row in text[at:stop].split("\\\\"):
            if plain := re.sub(r"^\[[\d.]+\w\w\]|\\hline", "", row).strip():
                rows.append(_Piece(at + len(row) - len(row.lstrip()), plain))
            at += len(row) + 2
        matrix = source.matrix("LaTeX", rows, [row.text.split("&") for row in rows])
        if matrix is None:
            continue
        if not matrix.cells[0][0].strip():
            names = [[re.sub(r"\\(?:text|math)\w*|[{}\\]", "", cell).strip() for cell in row] for row in matrix.cells]
            matrix.column_names = names[0][1:]
            matrix.row_names = [row[0] for row in names[1:]]
            matrix.cells, matrix.heading_line = [row[1:] for row in matrix.cells[1:]], matrix.lines.pop(0)
        matrix.cells = [[_from_latex(cell) for cell in row] for row in matrix.cells]
        near = max(opening.start() - 200, 0)
        lead = text[near : opening.start()]
        before = _LATEX_BEFORE.search(lead) or re.search(r"(?<![-+=\s])\s*\n\s*(?P<factor>)\Z", lead)
        after = _LATEX_AFTER.match(text, stop + len(closing))
        if not before or not after:
            raise source.unread(opening.start(), lead.strip()[-30:] if after else text[stop + len(closing) :].strip())
        if before["factor"]:
            matrix.scale("*", _from_latex(before["factor"]))
        if after["turn"]:
            matrix.transpose()
        matrix.start = near + before.start() + before[0].startswith("=")
        matrix.end = after.end()
        matrix.comments = re.findall(r"(?<!\\)%.*", source.text[matrix.start : matrix.end])
        yield matrix


def _from_latex(cell: str) -> str:
    cell = re.sub(r"\\(?:left|right|displaystyle|[,;! ])|~", " ", cell).replace("{,}", ".").replace("\\%", "%")
    cell = re.sub(r"\\(?:cdot|times)(?![a-z])", "*", cell)
    cell = re.sub(r"\^\{([^{}]*)\}", r"^(\1)", re.sub(r"_\{(\w+)\}", r"_\1", cell))
    fraction = re.compile(r"\\(?:[dts]|nice)?frac\s*(\{[^{}]*\}|\d)\s*(\{[^{}]*\}|\d)")
    count = 1
    while count:
        cell, count = fraction.subn(lambda parts: f" ({_operand(parts[1])}/{_operand(parts[2])})", cell)
    cell = _with_products(cell.replace("\\", " ").replace("{", "(").replace("}", ")"))
    return re.sub(r"^(-?)\s*\(([\w./]*)\)$", r"\1\2", cell)


def _operand(text: str) -> str:
    text = text.strip("{} ")
    return text if re.fullmatch(r"[\d.]+|\\?[A-Za-z]\w*", text) else f"({text})"
