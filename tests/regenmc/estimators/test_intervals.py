"""Shapes against the cycles themselves, and each cause of doubt, for every source."""

import numpy as np
import pytest
from scipy import stats

import regenmc as mc
import regentheory as rt
from regencli.main import main
from regenmc.estimators.methods import semi_regenerative
from regenmc.estimators.options import Options
from regenmc.results import history
from regenmc.running import stopping
from regenmc.running.preparing.jumps import events_of
from regenmc.running.simulation import experiment_for
from validation import chains
from validation.coverage import cells, logs
from validation.coverage.__main__ import Row
from validation.coverage.__main__ import main as study

pytestmark = pytest.mark.filterwarnings("ignore::regentheory.errors.Notice")
RARE = {"model": cells.COMMON_CAUSE, "reward": "two,both", "workers": 1}


def shape(estimate):
    return np.ravel(estimate._runs.shape)


def reweighted_shape(statistic, count):
    """By differences in the weights of the cycles, with no formula for the influences."""
    even, step = np.full(count, 1 / count), 1e-5
    u = np.array(
        [statistic(even + step * (one - even)) - statistic(even - step * (one - even)) for one in np.eye(count)]
    )
    u /= 2 * step
    error = np.sqrt(u @ u / (count * (count - 1)))
    move = 0.01 * u / (count * (count - 1) * error)
    bend = (statistic(even + move) - 2 * statistic(even) + statistic(even - move)) / 0.01**2
    return (u**3).sum() / (u @ u) ** 1.5, (u**4).sum() / (u @ u) ** 2, bend / error


STATISTICS = {
    "mean": lambda w, y, t: w @ y / (w @ t),
    "sigma2": lambda w, y, t: w @ (y - w @ y / (w @ t) * t) ** 2 / (w @ t),
    "second-moment": lambda w, y, t: w @ y**2,
    "smooth": lambda w, y, t: np.log(w @ y) / (w @ t) ** 2,
}


@pytest.mark.parametrize("quantity", STATISTICS)
def test_a_shape_is_that_of_reweighting_the_cycles(quantity):
    rng = np.random.default_rng(1)
    lengths = rng.exponential(size=60)
    rewards = lengths**2 + rng.random(60)
    run = mc.trace(
        mc.Cycles(rewards, lengths), quantity=quantity, function="log(Y)/tau^2" if quantity == "smooth" else None
    )
    expected = reweighted_shape(lambda weights: STATISTICS[quantity](weights, rewards, lengths), 60)
    assert shape(run) == pytest.approx(expected, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("model", [chains.DTMC, chains.CTMC], ids=["in strides", "step by step"])
def test_groups_add_up_to_the_run_and_show_the_skewness_of_its_cycles(model):
    runs = [mc.simulate(model, "x**3", state=0, cycles=5_000, quantity="sigma2", rng=seed) for seed in range(20)]
    summary, gaps = runs[0]._source.record.sums, []
    totals = [summary.by_cycle.total(term)[0] for term in summary.by_cycle.monomials.terms]
    assert summary.groups[0].sum(axis=0) == pytest.approx(totals, rel=1e-9)
    assert summary.groups[0, :63, 0] == pytest.approx(79, rel=0.25)
    for run in runs:
        cycles = run.to_cycles()
        y, t = cycles.rewards, cycles.lengths
        z = y - y.sum() / t.sum() * t
        u = z**2 - run.estimate * t - 2 * (z @ t) / t.sum() * z
        gaps.append(shape(run)[0] - stats.skew(u) / len(u) ** 0.5)
    assert abs(np.mean(gaps)) < 4 * stats.sem(gaps) < np.mean([shape(run)[0] for run in runs]) / 2


def test_the_chain_that_was_seen_gives_the_exact_shape_of_a_long_run(monkeypatch):
    monkeypatch.setattr(semi_regenerative, "TEMPER", 0)
    exact = rt.joint_clt(chains.CTMC, chains.LEVELS, state=0)
    run = mc.simulate(chains.CTMC, chains.LEVELS, state=0, cycles=400_000, method="semi-regenerative", rng=1)
    skewness, concentration, curvature = shape(run) * [run.cycles**0.5, run.cycles, run.cycles**0.5]
    assert skewness == pytest.approx(exact.E_Z3 / exact.E_Z2**1.5, rel=0.05)
    assert concentration == pytest.approx(exact.E_Z4 / exact.E_Z2**2, rel=0.05)
    assert curvature == pytest.approx(-2 * exact.E_Ztau / exact.E_tau / exact.E_Z2**0.5, rel=0.1)


@pytest.mark.parametrize("case", list(chains.cases(mean_holding=False)), ids=lambda case: case.name)
def test_the_jumps_of_a_chain_hold_the_exact_variance(case):
    def variance(**options):
        experiment = experiment_for(case.chain, case.reward, Options(state=0, **options))
        events = events_of(experiment.setup.spec(), experiment.setup.functionals, experiment.source, None)
        return events.rate @ events.size**2

    exact, hit = rt.joint_clt(case.chain, case.reward, state=0), rt.hitting(case.chain, case.reward, state=0, target=4)
    assert variance() == pytest.approx(exact.sigma2 / exact.E_tau)
    assert variance(target=4, quantity="gamma") == pytest.approx(hit.gamma * (1 - hit.gamma))


def test_a_hitting_time_from_few_hits_reaches_further_up_as_an_exponential_mean_does():
    run = mc.simulate(cells.redundant(2, 0.01), state=0, target=2, cycles=2_000, rng=1)
    low, high = run.interval()
    assert low == run.interval(kind="student")[0]
    assert high - run.estimate > 1.1 * (run.estimate - low)


def test_a_life_test_has_the_shape_of_reweighting_its_units():
    lives = np.random.default_rng(1).exponential(size=80)
    seen, failed = np.minimum(lives, 1), lives < 1
    rows = [(k, state, seen[k]) for k in range(80) for state in range(1 + failed[k])]
    run = mc.trace(dict(zip(("run", "state", "duration"), np.transpose(rows), strict=True)), state=0, target=1)
    assert shape(run) == pytest.approx(reweighted_shape(lambda w: w @ seen / (w @ failed), 80), rel=0.02)
    assert run.interval() != run.interval(kind="student")


def test_the_option_changes_the_interval_alone():
    corrected, student = (
        mc.simulate(cells.QUEUE, cycles=99, interval=kind, rng=1) for kind in ("corrected", "student")
    )
    assert student.interval() == pytest.approx(stats.t.interval(0.95, 98, student.estimate, student.standard_error))
    changed = {key for key, value in student.to_dict().items() if value != corrected.to_dict()[key]}
    assert changed == {"interval", "provenance"}
    with pytest.raises(rt.InputError, match="corrected"):
        mc.simulate(cells.QUEUE, cycles=99, interval="t")


@pytest.mark.parametrize("method", ["standard", "permuted", "semi-regenerative"])
def test_any_number_of_workers_gives_the_same_interval(method):
    options = {"quantity": "sigma2", "method": method, "transitions": 9_000_000, "rng": 1}
    one, two = (mc.simulate(chains.DTMC, workers=workers, **options) for workers in (1, 2))
    assert one.interval() == two.interval() != one.interval(kind="student")


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_a_shape_does_not_depend_on_the_units(scale):
    runs = [mc.simulate(chains.CTMC, np.multiply(chains.LEVELS, k), state=0, cycles=200, rng=1) for k in (1, scale)]
    assert shape(runs[1]) == pytest.approx(shape(runs[0]))
    assert shape(runs[1].sigma2()) == pytest.approx(shape(runs[0].sigma2()))


def outlier(size):
    return mc.trace(mc.Cycles(np.append(np.random.default_rng(1).normal(size=200), size), np.ones(201)))


DOUBTS = {
    "Only 12 cycles": lambda: mc.simulate(chains.CTMC, cycles=12, rng=1),
    "holds most of the variance": lambda: outlier(100),
    "In effect only": lambda: mc.trace(mc.Cycles(np.isin(np.arange(400), [9, 150, 260, 333]), np.ones(400))),
    "State both was never visited": lambda: mc.simulate(**RARE, cycles=50_000, rng=2),
    "makes the move from 1 to 2": lambda: mc.simulate(
        rt.dtmc([[0.2, 0.4, 0.4], [0.9999, 0, 0.0001], [0.5, 0.5, 0]]), rt.Reward("x", {(1, 2): 1e4}), cycles=500, rng=1
    ),
    "likelihood ratios have collapsed": lambda: mc.simulate(
        cells.roomy(0.5), state=0, target=12, importance=cells.roomy(0.8), cycles=300, rng=1
    ),
    "drifts": lambda: logs.warming_cycles(1).make(np.random.default_rng(1), 500).estimate,
    "correlated": lambda: logs.correlated_cycles(0.25).make(np.random.default_rng(2), 150).estimate,
}


@pytest.mark.parametrize("cause", DOUBTS)
def test_each_doubt_says_why_and_how_long_a_run_would_do(cause):
    run = DOUBTS[cause]()
    assert run.reliable is False
    assert [note for note in run.notes if cause in note and ("should do" in note or "would tell" in note)], run.notes


def test_a_sound_run_has_no_note_and_the_advised_length_is_sound():
    assert (outlier(0).reliable, outlier(0).notes) == (True, ())
    advised = mc.simulate(**RARE, cycles=50_000, rng=2).notes[-1].split("About ")[1].split()[0]
    assert mc.replicate(**RARE, cycles=int(advised.replace(",", "")), replications=4, rng=1).reliable.all()


def test_a_run_to_a_precision_goes_on_until_it_is_reliable_and_still_ends(monkeypatch):
    run = mc.simulate(**RARE, precision=0.5, rng=2)
    assert run.reliable
    assert run.cycles > 500_000
    monkeypatch.setattr(stopping, "MOST_CHUNKS_IF_UNRELIABLE", 0)
    monkeypatch.setattr(stopping, "MOST_TIMES_LONGER", 2)
    run = mc.simulate(**RARE, precision=0.5, rng=2)
    assert not run.reliable
    assert stopping.GAVE_UP in run.notes


@pytest.mark.parametrize(
    ("runs", "cycles"),
    [
        (cells.of(cells.roomy(0.8), state=0), 300),
        (cells.of(cells.unbounded(0.7, 3), state=2), 30),
        (cells.of(cells.COMMON_CAUSE, "two,both", quantity="sigma2"), 5_000),
        (cells.of(cells.REPAIRMAN, quantity="sigma2"), 100),
    ],
)
def test_where_students_interval_fails_ours_seldom_misses_in_silence(runs, cycles):
    found = mc.replicate(runs.model, runs.reward, cycles=cycles, replications=600, rng=1, **runs.options)
    exact = getattr(rt.joint_clt(runs.model, runs.reward), runs.options.get("quantity", "mean"))
    missed = [
        ~((low <= exact) & (exact <= high)) for low, high in (found.intervals(kind=k).T for k in ("student", None))
    ]
    assert (missed[1] & found.reliable).mean() < 0.07 < missed[0].mean() - 0.05


def test_check_reports_both_coverages_and_few_warnings_where_students_interval_serves():
    result = mc.check("standard", chains.DTMC, chains.LEVELS, cycles=200, replications=2_000, rng=1)
    assert result.coverage == result.corrected_coverage > result.student_coverage > 0.93
    assert result.warned < 0.05
    assert mc.check("standard", chains.DTMC, cycles=5, replications=50, rng=1).warned == 1


@pytest.mark.slow
def test_the_picture_shows_the_run_as_it_grew(tmp_path):
    run = mc.simulate(chains.CTMC, chains.LEVELS, state=0, cycles=500, rng=1)
    found, cycles = history.history_of(run._spec, run._setup, run._source), run.to_cycles()
    for count, interval in list(zip(found.runs.cycles, found.runs.intervals(0.95), strict=True))[::19]:
        assert interval == pytest.approx(mc.trace(mc.Cycles(cycles.rewards[:count], cycles.lengths[:count])).interval())
    squares = np.sort((cycles.rewards - run.estimate * cycles.lengths) ** 2)[::-1]
    assert found.shares == pytest.approx(squares / squares.sum())
    (tmp_path / "log.txt").write_text("\n".join(map(str, np.random.default_rng(1).integers(0, 3, 300))))
    hitting = ["queue", "--target", "7", "--importance", "failure-biasing", "--cycles", "99", "--seed", "1"]
    for words in (["simulate", *hitting], ["trace", str(tmp_path / "log.txt"), "--method", "permuted"]):
        assert main([*words, "--plot", str(picture := tmp_path / f"{words[0]}.svg")]) == 0
        assert "largest cycles" in picture.read_text()


def test_the_study_runs_and_can_name_a_shortfall(capsys):
    study(["--only", "lopsided CTMC, hitting", "--runs", "50"])
    assert "of 2 cells meet the goal" in capsys.readouterr().out
    row = Row("", 100, "cycles", covers=0.9, silent=0.08, warned=0.2, width=1.2, student=0.95, peers={})
    assert [len(case.shortfalls) for case in (row, row._replace(student=0.9), row._replace(silent=0))] == [3, 1, 2]
