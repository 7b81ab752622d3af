"""Results as data frames, as LaTeX, and in a notebook."""

import math
import shutil
import subprocess
import warnings
from fractions import Fraction

import pytest

import paper_tables
import regenmc as mc
import regentheory as rt
from regentheory.exact.long_run.listings import stationary_law
from regentheory.output.plotting import new_figure
from regentheory.output.symbols import latex_text

LABELS = ["50% & $up$", "a_b^{c}", r"\input{x}", "größe ρ 猫", "[1e5]"]
ODD = rt.ctmc([[0, 1, 2, 0, 1], [3, 0, 1, 0, 0], [0, 1, 0, 2, 0], [1, 0, 0, 0, 4], [2, 1, 0, 0, 0]], states=LABELS)
REWARD = [1, 0, 4, 2, 9]


def test_a_frame_has_state_labels_and_exact_values():
    result = rt.rank_states(ODD, REWARD, arithmetic="rational")
    frame = result.to_frame()
    assert sorted(frame["states"]) == sorted(LABELS)
    assert frame["variance"][0] == result.best.variance
    assert isinstance(frame["variance"][0], Fraction)


def test_a_result_without_rows_is_one_row_with_a_column_for_each_entry():
    result = rt.joint_clt(ODD, REWARD, state=LABELS[1])
    frame = result.to_frame()
    assert (len(frame), frame["state"][0], frame["D[1][1]"][0]) == (1, LABELS[1], result.D[1][1])


def test_a_sweep_has_a_column_for_its_parameter():
    frame = rt.sweep(rt.joint_clt, "ehrenfest", "size=2,4").to_frame()
    assert frame[["size", "mean"]].to_numpy().tolist() == [[2, 1], [4, 2]]


def test_a_sweep_keeps_labels_and_fractions():
    frame = rt.sweep(lambda urn: rt.rank_states(urn, arithmetic="rational").top(1), "ehrenfest", "size=4").to_frame()
    best = rt.rank_states(rt.models.ehrenfest(4), arithmetic="rational").best
    assert (frame["states"][0], frame["E_tau"][0]) == (2, Fraction(8, 3)) == (best.states[0], best.E_tau)


def test_a_sweep_typesets_fractions_and_formulas():
    def solve(queue):
        return rt.joint_clt(queue, arithmetic="symbolic")

    swept = rt.sweep(solve, lambda service: rt.models.queue("rho", service, 1, 1), "service=1,2").only("mean")
    for text in (swept.to_latex(), swept._repr_html_()):
        assert r"$\frac{\rho}{\rho + 2}$" in text


def test_the_stationary_law_has_a_row_for_each_state():
    law = stationary_law(rt.models.ehrenfest(30), arithmetic="rational")
    assert law.to_frame().to_numpy().tolist() == [[k, Fraction(math.comb(30, k), 2**30)] for k in range(31)]
    assert law.to_latex().count(r"\frac") == 31


def test_a_horizon_has_a_row_for_each_time():
    frame = rt.horizon(ODD, 3, start=LABELS[0], time=[2, 1]).to_frame()
    assert frame["start"].tolist() == [LABELS[0]] * 2
    assert frame[["time", "mean"]].to_numpy().ravel() == pytest.approx([2, 6, 1, 3])


def test_replications_have_a_row_for_each_run():
    runs = mc.replicate(ODD, REWARD, cycles=9, replications=7, rng=1)
    frame = runs.to_frame()
    assert frame["estimate"].tolist() == runs.estimates.tolist()
    assert frame[["interval[0]", "interval[1]"]].to_numpy().tolist() == runs.intervals().tolist()


def test_a_latex_table_has_every_row():
    lines = rt.rank_states(rt.models.ehrenfest(30)).to_latex(caption="50% of it", label="tab:a b").splitlines()
    assert sum(line.endswith(r"\\") for line in lines) == 1 + 31
    assert lines[2:4] == [r"\caption{50\% of it}", r"\label{tab:a-b}"]


def test_a_users_text_is_never_latex():
    assert latex_text(r"\input{x}") == r"\textbackslash{}input\{x\}"
    assert latex_text("$$ é猫") == r"\$\$ é{[}U+732B{]}"


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_the_tables_compile(tmp_path):
    results = [
        rt.rank_states(ODD, REWARD),
        rt.rank_states(ODD, REWARD, size=2, arithmetic="rational"),
        rt.rank_states(rt.models.queue("rho", 1, 1, 2), arithmetic="symbolic"),
        rt.rank_states(rt.models.queue(1, 1000, 1, 6), by="coverage"),
        rt.sweep(rt.joint_clt, "queue", "arrival=1e-9,1/3,-1"),
        rt.sweep(lambda queue: mc.simulate(queue, cycles=99, rng=1), "queue", "arrival=1,2"),
        rt.rank_for_budget(ODD, REWARD, budget=40),
        rt.rank_steps(ODD, REWARD, steps=2),
        rt.plan_run(ODD, REWARD),
        rt.horizon(ODD, REWARD, start=LABELS[2], time=[0, 1e-9, 2], target=[LABELS[0]]),
        rt.bias(ODD, REWARD, cycles=[2, 3]),
        rt.derivative(rt.models.queue(), parameter="all"),
        rt.inspect(ODD),
        stationary_law(ODD, arithmetic="rational"),
        mc.rank_by_pilot(rt.models.queue(1, 2, 1, "inf"), transitions=5000, rng=1),
        mc.bias_order("standard", ODD, REWARD, cycles=[2, 4], replications=40, rng=1),
        mc.compare(["standard", "permuted"], ODD, REWARD, cycles=5, replications=40, rng=1),
        paper_tables.tables("heidelberger"),
    ]
    body = "\n\n".join(result.to_latex(caption=LABELS[0]) for result in results)
    (tmp_path / "a.tex").write_text(
        f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}", "utf-8"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout


def test_a_notebook_typesets_formulas_but_not_labels():
    html = rt.joint_clt(ODD, REWARD, state=LABELS[0], arithmetic="rational")._repr_html_()
    assert r"$\frac{" in html
    assert '<span class="tex2jax_ignore mathjax_ignore">50% &amp; $up$</span>' in html


def test_a_figure_shows_itself_without_pyplot():
    assert new_figure(1, 1)._repr_png_().startswith(b"\x89PNG")


def test_a_notice_points_at_the_users_call():
    with warnings.catch_warnings(record=True, action="always") as caught:
        rt.dtmc([[0.33333, 0.66666], [1, 0]])
    assert [warning.filename for warning in caught] == [__file__]
