"""Parsing matrices as they are written in the source code of MATLAB, Julia, Python, Mathematica, R and LaTeX.

Nothing is evaluated. The parsers know the literal forms of each language, a numerical factor and a transposition. Any
other operation on a matrix is refused, since ignoring it would give the wrong model.
"""

import re
from bisect import bisect_left
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from regentheory.errors import InputError, quoted
from regentheory.readers.tables.printed.matrix import ELISION, NUMBER, CopiedMatrix, elision_error, require_rectangle

# The first matrix must begin within this many characters of the start of the file.
_SEARCHED_CHARACTERS = 20_000
# A file is taken for a plain table once this many brackets have turned out not to hold a matrix.
_MOST_MISSES = 30
# A factor beside a matrix: a number, a fraction, an expression in parentheses, or a name.
_FACTOR = rf"{NUMBER}(?:/\d+)?|\([-+*/\w. ]+\)|[A-Za-z]\w*"
# A statement up to the bracket that opens a matrix. Every part but the last is optional.
_STATEMENT_START = re.compile(
    # A console's prompt.
    r"(?m)^[ \t]*(?P<prompt>(?:>{1,3}|julia>|In ?\[\d+\]:=?|Out ?\[\d+\][:=])[ \t]*)?"
    # Earlier statements on the same line, and the name that is assigned to.
    r"(?P<before>(?:[^\n#%;]*;[ \t]*)??)(?P<name>(?:const )?[^\W\d][\w.]*[ \t]*(?:=|<-|:=)\s*)?"
    # A factor, and R's function for the transpose.
    rf"(?:(?P<factor>{_FACTOR})[ \t]*\.?\*[ \t]*)?(?P<transposed>t\()?"
    # A call of a constructor, or a bare bracket.
    r"(?:(?P<call>(?:\w+\.)?(?:array|asarray|matrix|Matrix|rbind|cbind))\(|(?P<bracket>\[|\{(?=\s*\{)))"
)
# An operation after a matrix: a transposition, a factor, or Mathematica's request to display it.
_SUFFIX = re.compile(
    rf"[ \t]*(?:(?P<transposed>\.?'|\.T\b|\.transpose\(\))|\.?(?P<operator>[*/])[ \t]*(?P<factor>{_FACTOR})"
    r"|// *MatrixForm)"
)
# The end of a statement, which is a semicolon, the end of the line or a comment.
_STATEMENT_END = re.compile(r"[ \t]*(?:;|$|(?=[#%]|\(\*))", re.MULTILINE)
# The start of a LaTeX environment that holds a matrix.
_ENVIRONMENT = re.compile(r"\\begin\{([pbBv]?matrix|smallmatrix|array)\}(?:(?<=array\})\s*\{[^}]*\})?")
# What may stand before that environment: the start of a formula or an equals sign, a factor, and a bracket.
_LATEX_BEFORE = re.compile(
    r"(?:^|=|\$|\\\[|\\begin\{\w+\*?\})\s*(?P<factor>\\[dt]?frac\s*(?:\{[^{}]*\}|\d){2}|[\d.]+)?\s*(?:\\cdot|\\times)?\s*"
    r"(?:(?:\\left)?[(\[]\s*)?\Z"
)
# What may follow it: a bracket, a transposition, and the end of the formula.
_LATEX_AFTER = re.compile(
    r"\s*(?:(?:\\right)?[)\]])?(?P<transposed>\^\{?(?:T|\\top|\\intercal)\}?)?"
    r"[ \t]*[.,]?[ \t]*(?=$|\$|\\\]|%|\\end|\\label|\\q?quad)",
    re.MULTILINE,
)


class _Fragment(NamedTuple):
    """A piece of the file's text, and the position `at` which it begins."""

    at: int
    text: str

    def inside(self) -> "_Fragment":
        """Return what the outermost brackets hold."""
        opening = next(k for k, mark in enumerate(self.text) if mark in "([{")
        return _Fragment(self.at + opening + 1, self.text[opening + 1 : -1])

    def split(self, separators: str) -> list["_Fragment"]:
        """Split at the separators that are outside brackets and quotes. The parts are trimmed, and none is empty."""
        cuts = [-1]
        depth = 0
        for mark in re.finditer(rf"""[][(){{}}{separators}]|"[^"\n]*"|'[^'\n]*'""", self.text):
            if mark[0] in "([{":
                depth += 1
            elif mark[0] in ")]}":
                depth -= 1
            elif depth == 0 and len(mark[0]) == 1:
                cuts.append(mark.start())

        parts = []
        for cut, next_cut in zip(cuts, [*cuts[1:], None], strict=True):
            part = self.text[cut + 1 : next_cut]
            leading_spaces = len(part) - len(part.lstrip())
            if part.strip():
                parts.append(_Fragment(self.at + cut + 1 + leading_spaces, part.strip()))
        return parts


class _Source:
    """The text of a file, which turns positions into line numbers for messages."""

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

    def not_evaluated(self, at: int, text: str) -> InputError:
        """Return the error for code that would have to be run."""
        return self.error(
            at,
            f"{quoted(text)} is not worked out, because code in a file is never run. Write the matrix's own entries, "
            "or save it as CSV.",
        )

    def matrix(self, program: str, rows: list[_Fragment], cells: list[list[str]]) -> CopiedMatrix | None:
        """Check the cells and return them as a matrix, or return None if they are only a vector."""
        for row in rows:
            if ELISION.search(row.text):
                raise elision_error(self.name, self.line(row.at))
        if len(cells) < 2 or max(map(len, cells)) < 2:
            return None
        lines = [self.line(row.at) for row in rows]
        require_rectangle(cells, lines, self.name)
        return CopiedMatrix(program, cells, lines)


def matrices_in_code(text: str, name: str) -> Iterator[CopiedMatrix]:
    """Yield each matrix that is written out in the text. `name` is the file's name, for messages."""
    source = _Source(text, name)
    if _ENVIRONMENT.search(text, 0, _SEARCHED_CHARACTERS):
        yield from _latex(source)
        return
    if not re.search(r"[\[{]|(?:matrix|bind)\(", text[:_SEARCHED_CHARACTERS]):
        return

    at = 0
    misses = 0
    limit = _SEARCHED_CHARACTERS
    while misses < _MOST_MISSES and (opening := _STATEMENT_START.search(text, at, limit)):
        matrix, at = _statement(source, opening)
        if matrix:
            yield matrix
            limit = len(text)
        elif not opening["name"]:
            misses += 1


def _statement(source: _Source, opening: re.Match[str]) -> tuple[CopiedMatrix | None, int]:
    """Return the matrix that starts here, or None if it is not one, and the position at which to search on."""
    text = source.text
    # Without a name or a call, the brackets may as well be a vector label in a table.
    is_code = bool(opening["name"] or opening["call"])
    # A semicolon earlier in the line is a table's separator, unless it ends a statement such as `clear` or `n = 3`.
    follows_statement = opening["name"] and re.match(r"clear|clc|close|format|\w+ *(=|<-)", opening["before"])
    if opening["before"] and not follows_statement:
        return None, opening.end()

    closed = _up_to_closing_bracket(source, opening)
    if closed is None:
        if is_code:
            raise source.error(opening.end(), "this bracket is never closed. Paste the whole matrix.")
        return None, len(text)
    bracketed, comments = closed

    at = bracketed.at + len(bracketed.text)
    if opening["transposed"] and text[at : at + 1] == ")":
        at += 1
    suffixes = []
    while suffix := _SUFFIX.match(text, at):
        suffixes.append(suffix)
        at = suffix.end()
    end = _STATEMENT_END.match(text, at)
    is_followed_by_cell = re.match(r";[^\s#%]", text[at : at + 2])
    if not is_code and (not end or is_followed_by_cell):
        return None, at

    matrix = _matrix_in_brackets(source, opening, bracketed.inside())
    if matrix is None or any(re.search("[\"']", cell) for row in matrix.cells for cell in row):
        return None, at
    if end is None:
        raise source.not_evaluated(at, text[at:].partition("\n")[0].strip())
    # A name beside the matrix may be a vector or another matrix.
    for factor in (opening["factor"], *(suffix["factor"] for suffix in suffixes)):
        if factor and re.search(r"[A-Za-z]", re.sub(NUMBER, "", factor)):
            raise source.error(at, f"{quoted(factor)} may not be a number. Write it into each entry of the matrix.")

    _apply_operations(matrix, opening, suffixes)
    matrix.start = opening.end("before")
    matrix.end = end.end()
    matrix.comments = comments + matrix.comments
    return matrix, end.end()


def _matrix_in_brackets(source: _Source, opening: re.Match[str], body: _Fragment) -> CopiedMatrix | None:
    """Parse what the brackets hold, in the language that the call or the brackets show."""
    call = opening["call"]
    if call in ("rbind", "cbind"):
        return _r_bind(source, body, call)
    if call == "matrix" and not body.text.lstrip().startswith("["):
        return _r_matrix(source, body)
    if call:
        rows, *other_arguments = body.split(",") or [body]
        if not rows.text.startswith(("[", "(")) or not rows.text.endswith(("]", ")")):
            return None
        matrix = _nested_lists(source, rows.inside(), "SymPy" if call.endswith("Matrix") else "NumPy")
        if matrix:
            # Arguments other than a type or a shape are reported as left out.
            texts = [argument.text for argument in other_arguments]
            matrix.comments = [text for text in texts if not re.match(r"dtype|shape|(np\.)?float", text)]
        return matrix
    if re.match(r"\s*[\[{]", body.text):
        return _nested_lists(source, body, "Mathematica" if opening["bracket"] == "{" else "Python")
    return _matlab_rows(source, body, "Julia" if "julia" in (opening["prompt"] or "") else "MATLAB")


def _apply_operations(matrix: CopiedMatrix, opening: re.Match[str], suffixes: list[re.Match[str]]) -> None:
    """Apply the factors and transpositions that stand before and after a matrix."""
    if opening["factor"]:
        matrix.scale("*", opening["factor"])
    if opening["transposed"]:
        matrix.transpose()
    for suffix in suffixes:
        if suffix["transposed"]:
            matrix.transpose()
        elif suffix["operator"] and "(" in suffix["factor"]:
            matrix.scale(suffix["operator"], suffix["factor"])
        elif suffix["operator"]:
            # Operators apply from left to right, so "/2/5" divides twice.
            factor, _, divisor = suffix["factor"].partition("/")
            matrix.scale(suffix["operator"], factor)
            if divisor:
                matrix.scale("/", divisor)


def _up_to_closing_bracket(source: _Source, opening: re.Match[str]) -> tuple[_Fragment, list[str]] | None:
    """Return the text up to the closing bracket and the comments in it, or None if it is never closed.

    Comments and continuation marks are replaced by spaces, so that the other characters keep their positions.
    """
    text = source.text
    start = opening.end() - 1
    skipped = [r"#.*", r"\(\*(?s:.*?)\*\)"]
    # In MATLAB, % begins a comment and three dots continue a line.
    if opening["bracket"] == "[" and not re.compile(r"\[\s*\[").match(text, start):
        skipped += ["%.*", r"\.\.\.[ \t]*(?:[%A-Za-z].*)?\n"]
    # R and Python show a second prompt on each continued line.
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
                return _Fragment(start, "".join(parts) + text[at : mark.end()]), comments
    return None


def _matlab_cells(row: _Fragment) -> list[str]:
    """Split a row at commas and spaces. As in MATLAB, `1 - p` is one cell and `1 -p` is two."""
    cells: list[str] = []
    for part in row.split(","):
        for k, (_, word) in enumerate(part.split(r"\s")):
            is_operator = word in ("+", "-") or word.startswith(("*", "/", "^", ".*", "./"))
            if k > 0 and (is_operator or cells[-1][-1] in "+-*/^"):
                cells[-1] += " " + word
            else:
                cells.append(word)
    return cells


def _matlab_rows(source: _Source, body: _Fragment, program: str) -> CopiedMatrix | None:
    """Parse `a b; c d`, where semicolons or line ends separate the rows."""
    rows = body.split(r";\n")
    if len(rows) < 2:
        return None
    return source.matrix(program, rows, [[cell.replace("//", "/") for cell in _matlab_cells(row)] for row in rows])


def _nested_lists(source: _Source, body: _Fragment, program: str) -> CopiedMatrix | None:
    """Parse `[a, b], [c, d]`, where each row has brackets of its own."""
    rows = body.split(r",;\s")
    for row in rows:
        if ELISION.fullmatch(row.text):
            raise elision_error(source.name, source.line(row.at))
    if len(rows) < 2 or not all(row.text[0] in "[({" and row.text[-1] in "])}" for row in rows):
        return None
    # A third level of brackets is not a matrix, except that Mathematica writes Greek letters as \[Mu].
    if any(re.search(r"[\[{]", row.text[1:]) for row in rows) and program != "Mathematica":
        return None

    # What separates the rows shows the language, and so whether the states count from 0 or from 1.
    if len(body.split(";")) > 1:
        program = "MATLAB"
    elif len(body.split(",")) == 1:
        if "," in body.text:
            raise source.error(
                body.at,
                "the rows have no commas between them, so Julia would read each as a column. To keep them as rows, "
                "put commas between the rows.",
            )
        program = "NumPy"
    cells = []
    for row in rows:
        parts = row.inside().split(",")
        texts = [part.text for part in parts] if len(parts) > 1 else _matlab_cells(row.inside())
        cells.append([_without_constructors(text, program) for text in texts])
    return source.matrix(program, rows, cells)


def _without_constructors(cell: str, program: str) -> str:
    """Rewrite a language's own notation for numbers, such as `Fraction(1, 3)` or `1.5*^-3`, as a plain formula."""
    if program == "Mathematica":
        cell = re.sub(r"`[\d.]*", "", cell)  # A backquote introduces a number's precision.
        cell = re.sub(r"\\\[(\w+)\]", lambda letter: letter[1].lower(), cell)
        return _with_explicit_products(cell.replace("*^", "e"))
    if "(" not in cell:
        return cell
    cell = re.sub(r"(?:\w+\.)?\b(?:Fraction|Rational)\((-?\d+), *(\d+)\)", r"(\1/\2)", cell)
    cell = re.sub(rf"(?:\w+\.)?\b(?:S|Integer|float\d*|int\d*)\(({NUMBER})\)", r"(\1)", cell)
    return re.sub(r"^\(([^()]*)\)$", r"\1", cell)


def _with_explicit_products(cell: str) -> str:
    """Insert the multiplication signs that `2 p`, `2p` and `p(1 - q)` leave out."""
    cell = re.sub(r"(?<![\w.])(\d+\.?\d*)(?![eE][-+]?\d)(?=[^\W\d])", r"\1 ", cell.strip())
    return re.sub(r"(?<=[\w)])\s*(?=\()|(?<=\))\s*(?=\w)|(?<=\w)\s+(?=[^\W\d])", "*", cell)


def _r_arguments(body: _Fragment) -> list[tuple[str | None, _Fragment]]:
    """Return the arguments of a call in R, each with its name or None."""
    arguments: list[tuple[str | None, _Fragment]] = []
    for part in body.split(","):
        named = re.match(r"""([\w.]+|"[^"]*"|'[^']*'|`[^`]*`)\s*=\s*""", part.text)
        skip = named.end() if named else 0
        arguments.append((named[1].strip("\"'`") if named else None, _Fragment(part.at + skip, part.text[skip:])))
    return arguments


def _r_vector(source: _Source, value: _Fragment) -> list[tuple[str | None, _Fragment]]:
    """Return the entries of `c(...)`, which is either written here or assigned to a name further up."""
    if re.fullmatch(r"[\w.]+", value.text):
        earlier = re.compile(rf"(?m)^[> ]*{re.escape(value.text)} *(?:<-|=) *(.*(?:,\s*\n.*)*)")
        if len(found := list(earlier.finditer(source.text, 0, value.at))) == 1:
            value = _Fragment(found[0].start(1), found[0][1].rstrip("; \t"))
    if not re.fullmatch(r"c\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)", value.text):
        raise source.not_evaluated(value.at, value.text)
    entries = _r_arguments(value.inside())
    for _, entry in entries:
        if re.match(r"(c|rep|seq)\(|\d+:\d", entry.text):
            raise source.not_evaluated(entry.at, entry.text)
    return entries


def _r_bind(source: _Source, body: _Fragment, call: str) -> CopiedMatrix | None:
    """Parse the arguments of `rbind` or `cbind`."""
    arguments = _r_arguments(body)
    vectors = [_r_vector(source, value) for _, value in arguments]
    matrix = source.matrix("R", [value for _, value in arguments], [[cell.text for _, cell in row] for row in vectors])
    if matrix:
        matrix.row_names = _names_or_numbers([name for name, _ in arguments])
        matrix.column_names = _names_or_numbers([name for name, _ in vectors[0]])
        if call == "cbind":
            matrix.transpose()
    return matrix


def _names_or_numbers(names: list[str | None]) -> list[str] | None:
    """Fill in the missing names by their positions, or return None if all are missing."""
    return [name or str(k) for k, name in enumerate(names, 1)] if any(names) else None


def _r_matrix_arguments(source: _Source, body: _Fragment) -> dict[str, _Fragment]:
    """Match the arguments of R's `matrix` to its parameters."""
    parameters = ["data", "nrow", "ncol", "byrow", "dimnames"]
    given: dict[str, _Fragment] = {}
    # R matches names first, by any unique beginning, and gives the other arguments the places that remain.
    for name, value in sorted(_r_arguments(body), key=lambda argument: argument[0] is None):
        matches = [parameter for parameter in parameters if parameter.startswith(name or "") and parameter not in given]
        if not matches or (name and len(matches) > 1):
            raise source.not_evaluated(value.at, name or value.text)
        given[matches[0]] = value
    return given


def _r_matrix(source: _Source, body: _Fragment) -> CopiedMatrix | None:
    """Parse the arguments of R's `matrix`, which fills the columns first unless `byrow` is true."""
    given = _r_matrix_arguments(source, body)
    if "data" not in given:
        return None
    # The data may be divided by a number, as in c(1, 3, 2, 2) / 4.
    data, _, divisor = given["data"].text.rpartition("/")
    if not (data.rstrip().endswith(")") and re.fullmatch(NUMBER, divisor.strip())):
        data = given["data"].text
        divisor = ""
    entries = [entry for _, entry in _r_vector(source, _Fragment(given["data"].at, data.rstrip()))]

    count = r"[1-9]\d{0,8}L?"
    for parameter, constant in (("nrow", count), ("ncol", count), ("byrow", "T|TRUE|F|FALSE|0|1")):
        if parameter in given and not re.fullmatch(constant, given[parameter].text):
            raise source.not_evaluated(given[parameter].at, f"{parameter} = {given[parameter].text}")
    height, width = (int(given[side].text.rstrip("L")) if side in given else 0 for side in ("nrow", "ncol"))
    height = height or len(entries) // (width or 1)
    width = width or len(entries) // max(height, 1)
    if height * width != len(entries):
        raise source.error(body.at, f"{len(entries)} entries do not fill this matrix. Check nrow and ncol.")

    by_row = "byrow" in given and given["byrow"].text[0] in "T1"
    rows = [entries[k * width : (k + 1) * width] if by_row else entries[k::height] for k in range(height)]
    matrix = source.matrix("R", [row[0] for row in rows], [[cell.text for cell in row] for row in rows])
    if matrix is None:
        return None
    if divisor:
        matrix.scale("/", divisor.strip())

    names = given.get("dimnames")
    if names and names.text != "NULL":
        sides = _r_arguments(names.inside()) if re.fullmatch(r"(?s)list\(.*\)", names.text) else []
        if len(sides) != 2:
            raise source.not_evaluated(names.at, names.text)
        matrix.row_names = _r_names(source, sides[0][1], height)
        matrix.column_names = _r_names(source, sides[1][1], width)
    return matrix


def _r_names(source: _Source, value: _Fragment, size: int) -> list[str] | None:
    """Parse one side of `dimnames`, which is NULL, a range such as 0:3, or a vector."""
    if value.text == "NULL":
        return None
    if span := re.fullmatch(r"(\d{1,6}):(\d{1,6})", value.text):
        names = [str(k) for k in range(int(span[1]), int(span[2]) + 1)]
    else:
        names = [name.text.strip("\"'") for _, name in _r_vector(source, value)]
    if len(names) != size:
        raise source.error(value.at, f"there are {len(names)} names for {size} states. Check dimnames.")
    return names


def _latex(source: _Source) -> Iterator[CopiedMatrix]:
    """Yield the matrix in each LaTeX environment."""
    # Comments are replaced by spaces, so that the other characters keep their positions.
    text = re.sub(r"(?<!\\)%.*", lambda comment: " " * len(comment[0]), source.text)
    for opening in _ENVIRONMENT.finditer(text):
        closing = f"\\end{{{opening[1]}}}"
        if (stop := text.find(closing, opening.end())) < 0:
            raise source.error(opening.start(), f"there is no {closing}. Paste the whole matrix.")

        rows = []
        at = opening.end()
        for row in text[at:stop].split("\\\\"):
            if plain := re.sub(r"^\[[\d.]+\w\w\]|\\hline", "", row).strip():
                rows.append(_Fragment(at + len(row) - len(row.lstrip()), plain))
            at += len(row) + 2
        matrix = source.matrix("LaTeX", rows, [row.text.split("&") for row in rows])
        if matrix is None:
            continue
        # An empty corner shows that the first row and column hold labels.
        if not matrix.cells[0][0].strip():
            names = [[re.sub(r"\\(?:text|math)\w*|[{}\\]", "", cell).strip() for cell in row] for row in matrix.cells]
            matrix.column_names = names[0][1:]
            matrix.row_names = [row[0] for row in names[1:]]
            matrix.cells = [row[1:] for row in matrix.cells[1:]]
            matrix.heading_line = matrix.lines.pop(0)
        matrix.cells = [[_from_latex(cell) for cell in row] for row in matrix.cells]

        # The matrix must stand alone in its formula, apart from a factor and a transposition.
        lead_start = max(opening.start() - 200, 0)
        lead = text[lead_start : opening.start()]
        before = _LATEX_BEFORE.search(lead) or re.search(r"(?<![-+=\s])\s*\n\s*(?P<factor>)\Z", lead)
        after = _LATEX_AFTER.match(text, stop + len(closing))
        if not before or not after:
            raise source.not_evaluated(
                opening.start(), lead.strip()[-30:] if after else text[stop + len(closing) :].strip()
            )
        if before["factor"]:
            matrix.scale("*", _from_latex(before["factor"]))
        if after["transposed"]:
            matrix.transpose()
        matrix.start = lead_start + before.start() + before[0].startswith("=")
        matrix.end = after.end()
        matrix.comments = re.findall(r"(?<!\\)%.*", source.text[matrix.start : matrix.end])
        yield matrix


def _from_latex(cell: str) -> str:
    """Rewrite a cell of LaTeX as a plain formula."""
    cell = re.sub(r"\\(?:left|right|displaystyle|[,;! ])|~", " ", cell).replace("{,}", ".").replace("\\%", "%")
    cell = re.sub(r"\\(?:cdot|times)(?![a-z])", "*", cell)
    cell = re.sub(r"\^\{([^{}]*)\}", r"^(\1)", re.sub(r"_\{(\w+)\}", r"_\1", cell))
    fraction = re.compile(r"\\(?:[dts]|nice)?frac\s*(\{[^{}]*\}|\d)\s*(\{[^{}]*\}|\d)")
    # Nested fractions are rewritten from the inside out.
    count = 1
    while count:
        cell, count = fraction.subn(lambda parts: f" ({_operand(parts[1])}/{_operand(parts[2])})", cell)
    cell = _with_explicit_products(cell.replace("\\", " ").replace("{", "(").replace("}", ")"))
    return re.sub(r"^(-?)\s*\(([\w./]*)\)$", r"\1\2", cell)


def _operand(text: str) -> str:
    """Return a numerator or denominator, in parentheses unless it is a single number or name."""
    text = text.strip("{} ")
    return text if re.fullmatch(r"[\d.]+|\\?[A-Za-z]\w*", text) else f"({text})"
