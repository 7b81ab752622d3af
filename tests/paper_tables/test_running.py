"""Seeds, progress, interruption and bad input."""

import subprocess
import sys

import numpy as np
import pytest

import paper_tables
import regenmc as mc
import regentheory as rt
from paper_tables.simulator import Simulator


def test_exact_tables_load_neither_numba_nor_matplotlib():
    script = "import sys, paper_tables; str(paper_tables.tables('heidelberger')); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "paper_tables" in loaded
    assert not {"numba", "matplotlib"} & set(loaded)


def test_one_pass_gives_what_separate_runs_give():
    chain = rt.dtmc([[0.1, 0.6, 0.3], [0.2, 0.1, 0.7], [0.5, 0.3, 0.2]])
    options = {"state": 0, "using": "all", "cycles": 50, "replications": 40}
    questions = [("sigma2", "semi-regenerative"), ("sigma2", "standard"), ("mean", "standard")]
    rows = Simulator(3).together("name", chain, "x", questions, **options)
    for row, (quantity, method) in zip(rows, questions, strict=True):
        alone = Simulator(3).replicate("name", chain, "x", quantity=quantity, method=method, **options)
        np.testing.assert_allclose(row, alone.estimates, rtol=1e-10)


def test_progress_rises_to_one():
    shares = []
    simulator = Simulator(1, progress=shares.append)
    for _ in simulator.through("ab", [1, 3]):
        for _ in simulator.through("xy"):
            pass
    assert shares == [0.125, 0.25, 0.25, 0.625, 1, 1]


def interrupted(paper, share, **options):
    def progress(done):
        if done > share:
            raise KeyboardInterrupt

    with pytest.raises(mc.Interrupted) as caught:
        paper_tables.tables(paper, quick=True, progress=progress, **options)
    return caught.value


def test_an_interruption_keeps_the_finished_cells_which_a_seed_repeats(quick):
    stopped = interrupted("glynn-iglehart", 0.15, workers=1)
    part, whole = stopped.result, quick("glynn-iglehart")
    assert (part.partial, whole.partial, stopped.seed) == (True, False, whole.seed)
    assert part.cells == whole.cells
    assert 0 < len(part.monte_carlo) < 63
    assert part.monte_carlo == whole.monte_carlo[: len(part.monte_carlo)]
    assert "interrupted" in str(part)
    other = interrupted("glynn-iglehart", 0.15, rng=2)
    assert other.seed == 2
    assert other.result.monte_carlo[0].simulated != part.monte_carlo[0].simulated


def test_an_interruption_before_any_cell_has_only_the_seed():
    stopped = interrupted("calvin-nakayama", 0, rng=7)
    assert (stopped.result, stopped.seed) == (None, 7)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"paper": "glynn"}, "choose from glynn-iglehart"), ({"rng": -1}, "seed"), ({"workers": 0}, "workers")],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(rt.InputError, match=message):
        paper_tables.tables(**options)
