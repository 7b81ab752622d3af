"""Detecting the separator of a text table from its first lines."""

import re
from collections import Counter
from itertools import islice

from regentheory.readers.tables.cells import is_number
from regentheory.readers.tables.headings import edge_role, log_role, role

# The separator of a table that has one column. No text holds this character.
ONE_COLUMN = "\0"
# The number of lines that are examined.
_SAMPLE_LINES = 200
# The number of characters that are examined in each line.
_SAMPLE_WIDTH = 10_000
# Quoted cells that span lines are joined within this many characters from the start.
_QUOTED_SAMPLE = 40_000
# Two possible separators are compared on at most this many of the sample's last lines.
_COMPARED_LINES = 20
# A quoted cell that stands between two possible separators.
_QUOTED_CELL = re.compile(r'"(?<![^\t;,| \n]")(?:[^"]++|"")*+"(?![^\t;,| \n])')
# Text in quotes or brackets, in which a separator does not count.
_ENCLOSED = re.compile(r'"[^"]*"|\([^()]*\)|\[[^\[\]]*\]')


def detect_separator(text: str, decimal: str | None) -> str:
    """Return the separator of a table that begins with this text, which has no comments.

    A separator must occur in most lines of the later half of the sample, since the first lines may be titles. Where
    several do, tabs, semicolons and bars come before commas and spaces, which are more common inside cells.
    """
    lines = _sample_lines(text)
    comma_may_separate = decimal != "," or any('"' in line for line in lines)
    lines = [_ENCLOSED.sub(_placeholder, line) for line in lines]
    if _has_single_heading(lines):
        return ONE_COLUMN

    later_lines = lines[len(lines) // 2 :]
    # Tabs after a comma or a semicolon only align the columns.
    rows = [re.sub(r"(?<=[,;])\t+", "", line.strip()) for line in later_lines]
    candidates = [separator for separator in "\t;|" if _occurs_in_most(separator, rows)]
    if comma_may_separate and _occurs_in_most(",", rows) and not _are_spaced_decimals(rows):
        candidates.append(",")
    if not candidates and _occurs_in_most("\t", later_lines):
        return "\t"
    if _occurs_in_most(" ", rows):
        candidates.append(" ")
    if not candidates:
        return _separator_between_numbers(lines)

    chosen = candidates[0]
    for rival in candidates[1:]:
        if _fits_better(rival, chosen, lines, later_lines[-_COMPARED_LINES:]):
            chosen = rival
    return chosen


def _sample_lines(text: str) -> list[str]:
    """Return the first lines that are not blank."""
    start = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), text[:_QUOTED_SAMPLE])
    matches = islice(re.finditer(".+", start + text[_QUOTED_SAMPLE:]), 10 * _SAMPLE_LINES)
    lines = [match[0][:_SAMPLE_WIDTH] for match in matches if match[0].strip()]
    return lines[:_SAMPLE_LINES]


def _placeholder(enclosed: re.Match[str]) -> str:
    """Hide the separators in enclosed text, but keep a quoted word, since it may be a heading."""
    word = re.fullmatch(r'"([^\W\d]\w*)"', enclosed[0])
    return word[1] if word else "_"


def _has_single_heading(lines: list[str]) -> bool:
    """Return whether a line is a lone heading such as `state`, and no other line holds a heading."""
    headings = [line for line in lines if not re.search("[\t;,|]", line) and _is_lone_heading(line)]
    other_cells = (cell for line in lines if line not in headings for cell in re.split("[\t;,| ]", line))
    return bool(headings) and not any(map(role, other_cells))


def _is_lone_heading(line: str) -> bool:
    is_one_word = " " not in line.strip()
    return role(line) in ("state", "reward") or (is_one_word and log_role(line) == "state")


def _occurs_in_most(separator: str, lines: list[str]) -> bool:
    return 2 * sum(separator in line for line in lines) >= max(len(lines), 1)


def _are_spaced_decimals(rows: list[str]) -> bool:
    """Return whether spaces separate the cells and every comma is a decimal mark, as in `a b 0,5`."""
    for row in rows:
        cells = row.split()
        if len(cells) < 2:
            return False
        for cell in cells:
            if "," in cell and (cell.startswith(",") or cell.endswith(",") or not is_number(cell)):
                return False
    return True


def _separator_between_numbers(lines: list[str]) -> str:
    """Find the separator of a table whose later rows are short, from any line that it cuts into numbers."""
    for separator in "\t;, ":
        for line in lines:
            if separator in line and not is_number(line) and all(map(is_number, line.split(separator))):
                return separator
    return ONE_COLUMN


def _fits_better(rival: str, usual: str, lines: list[str], rows: list[str]) -> bool:
    """Return whether `rival` is the separator, so that the `usual` one is part of the labels, as in `up|down,1`.

    The rival must cut all the `rows` to one width. The headings then decide, or failing that the numbers.
    """
    rival_rows = [_cut(row, rival) for row in rows]
    if len(set(map(len, rival_rows))) > 1:
        return False
    # No label begins or ends with a separator, as the first cell of `a, b` would if it were cut at the space.
    if any(cell.startswith(usual) or cell.endswith(usual) for row in rival_rows for cell in row):
        return False

    usual_lines = _lines_as_wide_as_rows(lines, rows, usual)
    rival_lines = _lines_as_wide_as_rows(lines, rows, rival)
    # Spaces find extra headings just by splitting one such as `Machine ID`, so that alone is no evidence for them.
    usual_fits = _most_known_headings(usual_lines) > 1 or (usual == "\t" and len(usual_lines) >= len(rival_lines))
    if rival == " " and usual_fits:
        return False
    if _most_known_headings(rival_lines) > max(_most_known_headings(usual_lines), 1):
        return True
    usual_finds_heading = _most_known_headings(usual_lines) > 1 or any(map(role, usual_lines[0]))
    if usual_finds_heading or rival == " " or len(rival_lines) < len(usual_lines):
        return False
    return _characters_in_numbers(rows, rival) > _characters_in_numbers(rows, usual)


def _cut(line: str, separator: str) -> list[str]:
    return line.split() if separator == " " else line.split(separator)


def _lines_as_wide_as_rows(lines: list[str], rows: list[str], separator: str) -> list[list[str]]:
    """Return the cells of the lines that have as many cells as most rows do."""
    ((width, _),) = Counter(len(_cut(row, separator)) for row in rows).most_common(1)
    return [cells for line in lines if len(cells := _cut(line, separator)) == width]


def _most_known_headings(lines: list[list[str]]) -> int:
    """Return the largest number of known headings, such as `from` or `time`, in a line without numbers."""
    worded_lines = (cells for cells in lines if not any(map(is_number, cells)))
    return max((sum(bool(edge_role(cell) or log_role(cell)) for cell in cells) for cells in worded_lines), default=0)


def _characters_in_numbers(rows: list[str], separator: str) -> int:
    """Measure how much of the rows a separator turns into numbers."""
    return sum(len(cell.strip()) for row in rows for cell in _cut(row, separator) if is_number(cell))
