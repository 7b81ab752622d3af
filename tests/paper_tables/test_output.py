"""Layouts, escaping and files."""

import csv
import io
import shutil
import subprocess
from dataclasses import replace

import pytest

import paper_tables
from paper_tables.output.layout import with_error
from paper_tables.report import Report
from regentheory import InputError

AWKWARD = "=a|b & 5% $x_1$ <i>*"


@pytest.fixture
def awkward():
    report = Report("heidelberger")
    report.begin("1", AWKWARD, "")
    report.exact(AWKWARD, "c", "-1.50", -1.5)
    return paper_tables.Tables._of(report, seed=1, quick=False, partial=False)


@pytest.mark.parametrize("paper", paper_tables.PAPERS)
@pytest.mark.slow
def test_every_format_has_every_printed_value(quick, paper):
    tables = quick(paper)
    assert max(map(len, str(tables).splitlines())) <= 100
    printed = {cell.printed_text.lstrip("-") for cell in tables.cells if cell.printed_text}
    for text in (str(tables), tables.render("markdown"), tables.render("latex"), tables._repr_html_()):
        assert [value for value in printed if value not in text] == []
    latex = tables.render("latex")
    assert latex.isascii()
    assert "$$" not in latex
    assert latex.count("{") == latex.count("}")
    lines = list(csv.DictReader(io.StringIO(tables.render("csv"))))
    assert [float(line["computed"]) for line in lines] == [cell.computed for cell in tables.cells]


def test_the_terminal_marks_what_differs_and_says_why(quick):
    text = str(quick("glynn-iglehart"))
    assert "*68.78821" in text
    assert "*24.76746" not in text
    assert "that gives 9 of the 9 printed values" in " ".join(text.split())


def test_text_stays_text(awkward):
    assert r"| =a\|b \& 5% \$x\_1\$ \<i\>\* | -1.50 |" in awkward.render("markdown")
    assert r"=a$|$b \& 5\% \$x\_1\$ $<$i$>${}$*$ & $-$1.50 &" in awkward.render("latex")
    assert "<i>" not in awkward._repr_html_()
    (line,) = csv.DictReader(io.StringIO(awkward.render("csv")))
    assert (line["row"], line["printed"]) == ("'" + AWKWARD, "-1.5")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX")
@pytest.mark.parametrize("paper", paper_tables.PAPERS)
def test_latex_compiles_and_fits_the_page(quick, paper, tmp_path):
    source = rf"\documentclass{{article}}\begin{{document}}{quick(paper).render('latex')}\end{{document}}"
    (tmp_path / "paper.tex").write_text(source)
    run = subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, "Overfull" in run.stdout) == (0, False), run.stdout


def test_a_value_is_rounded_to_its_error():
    assert [with_error(1234.5678, error) for error in (0.0123, 45.6)] == ["1234.568 ± 0.012", "1235 ± 46"]


def test_a_folder_gets_tables_and_a_figure(quick, tmp_path):
    tables = quick("heidelberger")
    text, figure = tables.write(tmp_path / "new" / "deep", "latex")
    assert sorted(path.name for path in text.parent.iterdir()) == ["heidelberger.png", "heidelberger.tex"]
    assert text.read_text(encoding="utf-8") == tables.render("latex")
    assert figure.read_bytes().startswith(b"\x89PNG")


def test_a_failed_write_changes_nothing(awkward, tmp_path):
    (tmp_path / "heidelberger.md").write_text("old")
    (tmp_path / "heidelberger.png").mkdir()
    with pytest.raises(InputError, match=r"heidelberger\.png"):
        awkward.write(tmp_path)
    with pytest.raises(InputError, match="it is a file"):
        awkward.write(tmp_path / "heidelberger.md")
    with pytest.raises(InputError, match="choose from markdown, csv, latex"):
        awkward.write(tmp_path / "new", "html")
    assert len(list(tmp_path.iterdir())) == 2
    assert (tmp_path / "heidelberger.md").read_text() == "old"


def test_a_partial_result_never_replaces_a_whole_one(awkward, tmp_path):
    written = replace(awkward, partial=True).write(tmp_path, "csv")
    assert [path.name for path in written] == ["heidelberger.partial.csv", "heidelberger.partial.png"]


@pytest.mark.parametrize("paper", paper_tables.PAPERS)
def test_a_figure_is_drawn_from_all_cells_or_the_first(quick, paper, tmp_path):
    tables = quick(paper)
    assert all(axes.lines for axes in tables.plot().axes)
    replace(tables, cells=tables.cells[:2], monte_carlo=(), with_E_tau4=(), partial=True).plot(tmp_path / "first.svg")
    assert "(partial)" in (tmp_path / "first.svg").read_text(encoding="utf-8")
