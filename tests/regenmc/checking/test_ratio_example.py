"""The example that compares four ratio estimators says what theory says."""

import runpy
from pathlib import Path

import pytest

import regentheory as rt

EXAMPLE = Path(__file__).parents[3] / "examples" / "ratio_estimators.py"


@pytest.mark.slow
def test_the_study_of_four_ratios():
    example = runpy.run_path(str(EXAMPLE))
    rows = {(row.estimator, row.cycles): row for row in example["study"]((10, 80), 10_000).estimators}
    assert len(rows) == 8

    for (_, cycles), row in rows.items():
        assert row.exact == pytest.approx(1 - 11 / 2047)  # The mean of a geometric law that is cut off at 10.
        assert 0.7 < row.coverage < 0.95
        if cycles == 80 or "exact_bias" not in row.approximate:
            assert abs(row.bias - row.exact_bias) < 4 * row.standard_error
        if "exact_variance" not in row.approximate:
            assert abs(row.variance - row.exact_variance) < 4 * row.variance_standard_error

    classical = rows["classical", 10]
    for name in ("Tin", "Beale", "jackknife"):
        assert abs(rows[name, 10].bias) < abs(classical.bias) - 3 * classical.standard_error
        assert rows[name, 10].variance_ratio_interval[0] > 1

    # The jackknife's mean is m E(m) − (m − 1) E(m − 1), where E is the mean of the classical ratio.
    shorter, longer = (rt.bias(example["QUEUE"], "x", state=0, cycles=m).bias for m in (9, 10))
    assert rows["jackknife", 10].exact_bias == pytest.approx(10 * longer - 9 * shorter, rel=1e-6)
    assert "exact_bias" not in rows["jackknife", 10].approximate
    assert "exact_bias" in rows["Beale", 10].approximate
