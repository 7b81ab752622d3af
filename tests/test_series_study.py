"""The study of waits measures the product itself, against true values."""

import numpy as np
import pytest
from scipy import stats

import regenmc as mc
from validation.coverage import series, waits


@pytest.mark.filterwarnings("ignore::regentheory.Notice")
def test_its_short_cut_gives_what_trace_gives():
    path = waits.MM3(0.6).path(np.random.default_rng(1), 3_000)
    for method in series.BOTH:
        traced = mc.trace({"reward": path.values, "regenerates": path.begins}, method=method)
        for p, found in zip(series.PROBABILITIES, series.estimates(path, method), strict=True):
            assert found.interval() == pytest.approx((traced if p is None else traced.quantile(p)).interval())


@pytest.mark.parametrize(
    "process", [waits.MM1(0.6), waits.MG1(0.6), waits.MM3(0.7), waits.Autoregression(0.5, 0)], ids=str
)
def test_the_closed_forms(process):
    rng = np.random.default_rng(1)
    paths = np.array([process.path(rng, 20_000).values for _ in range(20)])
    for p in (None, 0.9):
        found = paths.mean(axis=1) if p is None else np.quantile(paths, p, axis=1)
        assert abs(found.mean() - process.exact(p)) < 4 * stats.sem(found) < 0.1 * max(1, process.exact(p))
