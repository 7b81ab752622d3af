"""`compare` over run lengths and return states, against sums in fractions and plain NumPy."""

import json
import shutil
import subprocess

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt
from regenmc.checking.comparison.tables import _with_error

CHAIN = rt.dtmc([["1/2", "1/2", 0], ["1/4", "1/4", "1/2"], ["2/3", 0, "1/3"]])
REWARD = [0, 1, 5]
MEAN = 19 / 13
RUNS = 4000


def ratio(path):
    return path.rewards.sum() / path.times.sum()


def seeded(row):
    """The fields that a seed repeats."""
    return {key: value for key, value in row.to_dict().items() if not key.startswith(("work", "efficiency"))}


@pytest.fixture(scope="module")
def study():
    entries = {
        "ratio": "standard",
        "tin": {"quantity": "low-bias-mean"},
        "at 2": {"method": "standard", "state": 2},
        "_own & 5%": {"estimator": ratio, "state": 2},
    }
    return mc.compare(entries, CHAIN, REWARD, state=0, cycles=[2, 8], replications=RUNS, rng=1)


def one_cycle_moments(state):
    """E(Y/τ) and E(Y/τ)², from the law of (Y, τ), which is stepped forward until nothing is left."""
    matrix = [[1 / 2, 1 / 2, 0], [1 / 4, 1 / 4, 1 / 2], [2 / 3, 0, 1 / 3]]
    law = {(state, 0): 1.0}
    moments = np.zeros(2)
    for steps in range(1, 90):
        following = {}
        for (here, earned), chance in law.items():
            total = earned + REWARD[here]
            for there, probability in enumerate(matrix[here]):
                if there == state:
                    moments += chance * probability * (total / steps) ** np.array([1, 2])
                elif probability:
                    following[there, total] = following.get((there, total), 0) + chance * probability
        law = following
    return moments


def test_exact_values_belong_to_each_rows_own_state():
    for row in mc.compare([{"state": 0}, {"state": 1}], CHAIN, REWARD, cycles=1, replications=50, rng=1).estimators:
        first, second = one_cycle_moments(row.state)
        assert (row.estimator, row.approximate) == ("standard", ())
        assert (row.exact, row.exact_bias) == pytest.approx((MEAN, first - MEAN), rel=1e-8)
        assert row.exact_variance == pytest.approx(second - first**2, rel=1e-8)
        assert row.exact_mean_squared_error == pytest.approx(second - 2 * MEAN * first + MEAN**2, rel=1e-8)


def test_simulated_values_agree_with_the_exact_ones_beside_them(study):
    assert [(row.cycles, row.state) for row in study.estimators] == [(m, x) for m in (2, 8) for x in (0, 0, 2, 2)]
    assert study.state is None
    for row in study.estimators:
        assert row.mean_squared_error == pytest.approx(row.bias**2 + row.variance * (1 - 1 / RUNS))
        if not row.estimator.startswith("_own"):
            assert abs(row.bias - row.exact_bias) < 4 * row.standard_error
            assert abs(row.variance - row.exact_variance) < 4 * row.variance_standard_error < row.variance / 5
            error = row.mean_squared_error_standard_error
            assert abs(row.mean_squared_error - row.exact_mean_squared_error) < 4 * error < row.variance / 5
    # The same test tells the estimators apart.
    first, tin, *_ = study.estimators
    assert abs(first.bias - tin.exact_bias) > 6 * first.standard_error


def test_a_function_sees_the_paths_of_its_own_state_and_borrows_no_exact_moments(study):
    built_in, own = study.estimators[2:4]
    assert (own.bias, own.variance) == pytest.approx((built_in.bias, built_in.variance))
    assert (own.exact_bias, own.exact_variance, own.coverage) == (None, None, None)


def test_coverage_counts_the_intervals_that_hold_the_true_value():
    seen = []

    def with_interval(path):
        seen.append(ratio(path))
        return seen[-1], (seen[-1] - 0.5, seen[-1] + 0.5)

    row = mc.compare([with_interval, ratio], CHAIN, REWARD, value="19/13", cycles=5, rng=1).estimators[0]
    assert 0.3 < row.coverage == np.mean(np.abs(np.array(seen[-1000:]) - MEAN) <= 0.5) < 0.9


@pytest.mark.parametrize(
    ("unit", "lengths"), [("cycles", np.array([9, 3])), ("time", (30, 12)), ("transitions", [9, 20])]
)
def test_a_row_does_not_depend_on_the_other_lengths(unit, lengths):
    arguments = {"estimators": ["standard", ratio], "model": CHAIN, "reward": REWARD, "replications": 50, "rng": 1}
    several = mc.compare(**arguments, **{unit: lengths}).estimators
    alone = mc.compare(**arguments, **{unit: lengths[1]}).estimators
    assert list(map(seeded, several[2:])) == list(map(seeded, alone))
    assert {"cycles", "time", "transitions"} & set(alone[0].to_dict()) == {unit}


def test_a_value_that_depends_on_the_state_and_an_asymptotic_variance():
    entries = [{"state": 0}, {"state": 1}, {"estimator": lambda path: path.cycle_lengths.mean(), "state": 2}]
    result = mc.compare(entries, CHAIN, 1, quantity="moment", power=1, cycles=5, replications=50, rng=1)
    assert [row.exact for row in result.estimators] == pytest.approx([13 / 6, 13 / 4, 13 / 3])
    assert (result.estimators[0].exact_bias, result.estimators[0].approximate[0]) == (0, "exact_variance")
    assert "≈" in str(result)
    assert "true value" in str(result)


def test_names_are_kept_unless_the_name_and_the_state_both_repeat():
    entries = [{"state": 1}, {"state": 0}, {"name": "mine", "estimator": ratio}, "standard"]
    rows = mc.compare(entries, CHAIN, cycles=5, replications=20, rng=1).estimators
    expected = [("standard (1)", 1), ("standard", 0), ("mine", 1), ("standard (4)", 1)]
    assert [(row.estimator, row.state) for row in rows] == expected


def test_without_a_true_value_there_is_no_bias():
    result = mc.compare([ratio], CHAIN, REWARD, cycles=[3, 6], replications=50, rng=1)
    assert {(row.exact, row.bias, row.mean_squared_error) for row in result.estimators} == {(None, None, None)}
    assert "need the true value" in result.notes[0]
    assert [axes.get_ylabel() for axes in result.plot().axes] == ["mean", "cycles × variance"]


@pytest.mark.parametrize(
    ("entries", "arguments", "message"),
    [
        (["standard"], {"cycles": []}, "is empty"),
        (["standard"], {"cycles": [5, 5]}, "same length twice"),
        (["standard"], {"cycles": [5, 2.5]}, "whole"),
        (["standard"], {"cycles": [5, 9], "time": 3}, "exactly one"),
        ("standard", {"cycles": [5, 9]}, "Give a list"),
        (["standard", {"cycles": 3}], {"cycles": 5}, "share `?cycles"),
        (["standard", ("standard", 1)], {"cycles": 5}, "or a dict such as"),
        (["standard", {"state": 7}], {"cycles": 5}, "7"),
        (["standard", {"estimator": ratio, "method": "permuted"}], {"cycles": 5}, "not both"),
        ([{"quantity": "sigma2"}], {"cycles": [5, 1]}, "undefined in some runs.* 1"),
    ],
)
def test_refusals(entries, arguments, message):
    with pytest.raises(rt.InputError, match=message):
        mc.compare(entries, CHAIN, REWARD, replications=20, **arguments)


def test_an_interruption_keeps_the_finished_rounds():
    def stop(share):
        if share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(mc.Interrupted) as caught:
        mc.compare(["standard"], CHAIN, cycles=[4, 8], replications=100, rng=1, progress=stop)
    result = caught.value.result
    assert (result.partial, result.replications, len(result.estimators)) == (True, 60, 2)


def test_the_frame_the_json_and_the_plot_hold_the_rows(study):
    frame = study.to_frame()
    assert frame["bias"].tolist() == [row["bias"] for row in json.loads(json.dumps(study.to_dict()))["estimators"]]
    assert frame.pivot(index="cycles", columns="estimator", values="mean_squared_error").shape == (2, 4)

    figure = study.plot()
    points, exact_line = figure.axes[0].containers[0].lines[0], figure.axes[0].lines[1]
    assert list(points.get_ydata()) == [row.bias for row in study.estimators[::4]]
    assert list(exact_line.get_ydata()) == [row.exact_bias for row in study.estimators[::4]]
    assert "_own & 5%, state 2" in [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-0.3941, 0.0208, "-0.394(21)"),
        (-0.00001, 0.0996, "0.00(10)"),
        (9765.5, 208, "9770(210)"),
        (-1.7371e-10, 9.9e-12, "-1.737(99)e-10"),
        (1e-12, 3.2e-9, "0.0(32)e-09"),
    ],
)
def test_a_value_with_its_standard_error(value, error, text):
    assert _with_error(value, error) == text


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")
def test_the_latex_compiles_and_fits_the_page(study, tmp_path):
    tiny = mc.compare(["standard", "semi-regenerative"], CHAIN, "1e-6 * x", quantity="sigma2", cycles=[9, 99], rng=1)
    tables = [result.to_latex("Ratios at 5%", "tab:ratios") for result in (study, tiny)]
    assert f"${study.estimators[0].exact_bias:.3f}$" in tables[0]
    (tmp_path / "paper.tex").write_text(
        "\n".join([r"\documentclass{article}\begin{document}", *tables, r"\end{document}"])
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, capture_output=True, check=True)
    assert b"Overfull" not in done.stdout


def test_an_exact_bias_that_is_lost_in_rounding_is_not_called_zero():
    row = mc.compare(["standard"], CHAIN, "1e12 + x", cycles=[2, 4], replications=50, rng=1).estimators[0]
    assert row.exact_bias is None
    assert row.exact_variance > 0
