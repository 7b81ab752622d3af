"""Write the laid-out tables for a terminal, a notebook, Markdown and LaTeX, and the cells as CSV."""

import csv as csv_module
import io
import re
import textwrap
from collections.abc import Iterator, Sequence
from html import escape
from itertools import accumulate, pairwise

from paper_tables.cells import Place, TableValues
from paper_tables.output.layout import GAP, WIDTH, Grid, Section
from regentheory.output.symbols import latex_text as escaped_for_latex
from regentheory.output.text import csv_field

SUFFIXES = {"markdown": "md", "csv": "csv", "latex": "tex"}

# The width of a line in LaTeX's article class, and the approximate width of a character in \scriptsize, in points.
_LATEX_LINE_POINTS = 345
_LATEX_CHARACTER_POINTS = 3.9


def terminal(sections: Sequence[Section]) -> str:
    """Write plain text, at most 100 columns wide."""
    blocks = []
    for title, grids, paragraphs in sections:
        blocks.append(f"{title}\n{'=' * len(title)}")
        blocks += ["\n".join(line.rstrip() for line in _terminal_lines(grid)) for grid in grids]
        blocks += [textwrap.fill(text, WIDTH, break_on_hyphens=False) for text in paragraphs]
    return "\n\n".join(blocks)


def _padded(row: Sequence[str], widths: Sequence[int], labels: int) -> list[str]:
    return [text.ljust(widths[k]) if k < labels else text.rjust(widths[k]) for k, text in enumerate(row)]


def _terminal_lines(grid: Grid) -> Iterator[str]:
    widths = grid.widths()
    end = grid.labels
    yield textwrap.fill(grid.title, WIDTH) + "\n"
    if grid.groups:
        above = [" " * width for width in widths[:end]]
        for name, span in grid.groups:
            width = sum(widths[end : end + span]) + len(GAP) * (span - 1)
            end = end + span
            above.append(f" {name} ".center(width, "-") if len(name) + 4 <= width else name.rjust(width))
        yield GAP.join(above)
    for row in (grid.header, ["-" * width for width in widths], *grid.rows):
        yield GAP.join(_padded(row, widths, grid.labels))


def html(sections: Sequence[Section]) -> str:
    """Write HTML for a notebook."""
    parts = []
    for title, grids, paragraphs in sections:
        parts.append(f"<h3>{escape(title)}</h3>")
        for grid in grids:
            rows = [("th", grid.flat_header()), *(("td", row) for row in grid.rows)]
            body = "".join(f"<tr>{''.join(f'<{tag}>{escape(x)}</{tag}>' for x in row)}</tr>" for tag, row in rows)
            parts.append(f"<table><caption>{escape(grid.title)}</caption>{body}</table>")
        parts += [f"<p>{escape(text)}</p>" for text in paragraphs]
    return "\n".join(parts)


def markdown_text(text: str) -> str:
    """Escape a text, so that Markdown shows it as it stands."""
    return re.sub(r"([\\`*_\[\]<>|$~&#])", r"\\\1", " ".join(text.split()))


def markdown(sections: Sequence[Section]) -> str:
    """Write Markdown, with headings and pipe tables."""
    blocks = []
    for title, grids, paragraphs in sections:
        blocks.append(f"# {markdown_text(title)}")
        for grid in grids:
            header, *rows = ([markdown_text(text) for text in row] for row in (grid.flat_header(), *grid.rows))
            rule = ["---" if k < grid.labels else "--:" for k in range(len(header))]
            blocks.append(f"## {markdown_text(grid.title)}")
            blocks.append("\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows)))
        blocks += map(markdown_text, paragraphs)
    return "\n\n".join(blocks) + "\n"


def latex_text(text: str) -> str:
    """Escape a text for LaTeX, and set the subscript of Heidelberger's R_S²."""
    return escaped_for_latex(text).replace(r"R\_S$^2$", "R$_S^2$")


def latex(sections: Sequence[Section]) -> str:
    """Write a LaTeX fragment to `\\input`."""
    blocks = []
    for title, grids, paragraphs in sections:
        blocks.append(rf"\section*{{\raggedright {latex_text(title)}}}")
        blocks += ["\n".join(_latex_lines(grid)) for grid in grids]
        blocks += [rf"\begin{{sloppypar}}{latex_text(text)}\end{{sloppypar}}" for text in paragraphs]
    return "\n\n".join(blocks) + "\n"


def _latex_lines(grid: Grid) -> Iterator[str]:
    # The columns are spread over the line, and set smaller where they would not fit a standard article's.
    points = sum(_LATEX_CHARACTER_POINTS * width + 4 for width in grid.widths())
    size = r"\scriptsize" if points <= _LATEX_LINE_POINTS else r"\tiny"
    alignment = "l" * grid.labels + "r" * (len(grid.header) - grid.labels)
    yield rf"\subsection*{{\raggedright {latex_text(grid.title)}}}"
    yield rf"\begin{{center}}{size}\setlength{{\tabcolsep}}{{2pt}}\renewcommand{{\arraystretch}}{{1.25}}"
    yield rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{alignment}}}"
    yield r"\hline"
    if grid.groups:
        above = (rf"\multicolumn{{{span}}}{{c}}{{{latex_text(name)}}}" for name, span in grid.groups)
        yield " & ".join([*[""] * grid.labels, *above]) + r" \\"
        ends = accumulate((span for _, span in grid.groups), initial=grid.labels)
        yield "".join(rf"\cline{{{before + 1}-{last}}}" for before, last in pairwise(ends))
    for rows in ([grid.header], grid.rows):
        yield from (" & ".join(map(latex_text, row)) + r" \\" for row in rows)
        yield r"\hline"
    yield r"\end{tabular*}"
    yield r"\end{center}"


def csv(tables: TableValues) -> str:
    """Write a line for each cell, at full precision, with its Monte Carlo check and reconstruction if it has them."""
    names = ["paper", "table", "row", "column", "printed", "computed", "verdict", "exact", "standard_error"]

    def place(entry: Place) -> tuple[str, ...]:
        return tuple(getattr(entry, name) for name in names[:4])

    lines = {place(cell): {name: getattr(cell, name) for name in names} for cell in tables.cells}
    for check in tables.monte_carlo:
        lines[place(check)] |= {"monte_carlo": check.simulated, "monte_carlo_standard_error": check.standard_error}
    for cell in tables.with_E_tau4:
        lines[place(cell)]["with_E_tau4"] = cell.computed
    if tables.partial:
        for line in lines.values():
            line["partial"] = "yes"

    text = io.StringIO()
    header = list(dict.fromkeys(name for line in lines.values() for name in line))
    writer = csv_module.DictWriter(text, header, lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: csv_field(value) for name, value in line.items()} for line in lines.values())
    return text.getvalue()
