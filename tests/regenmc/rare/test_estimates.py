"""Rare events through the public interface, against the exact values of listed chains and closed forms."""

import math
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt
from regenmc.rare import branching, pilot, source
from regentheory import holding
from validation import rare_models as models

EITHER = "a>=2 or b>=6"
TWO_WAYS = models.groups_text(models.TWO_WAYS)
program = cache(models.program)


def rare(model, reward=None, **options):
    return mc.simulate(model, reward, **{"importance": "auto", "cycles": 4_000, "rng": 1, "workers": 1} | options)


def assert_right(run, exact, precision=0.05):
    """The run must be precise enough to tell the exact value from one that is 30% away."""
    assert run.reliable, run.notes
    assert abs(run.estimate - float(exact)) < 4 * run.standard_error
    assert run.standard_error < precision * abs(exact)


def exact_of(chain, reward=None, target=None, within=None, **others):
    if within is not None:
        return rt.horizon(chain, 1, time=within, target=target, only="hit_probability").hit_probability
    return (
        rt.joint_clt(chain, reward, only="mean").mean
        if target is None
        else rt.hitting(chain, reward, target=target).eta
    )


@pytest.fixture
def impatient(monkeypatch):
    """Let a pilot that is stuck give up soon."""
    monkeypatch.setattr(pilot, "STUCK_WORK", 2e8)


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        {"target": EITHER},
        {"target": "a>=2 | b>=6", "reward": "1 + 1000*b"},
        {"target": lambda x: x[0] >= 2 or x[1] >= 6},
        {"reward": EITHER},
        {"reward": "max(b - 5, 0) + 3*(a == 2)"},
        {"reward": rt.Reward(0, "next_b == 6 and b == 5")},
        {"target": EITHER, "within": 0.01},
        {"target": EITHER, "within": 5},
        {"target": EITHER, "within": 3e15},
    ],
)
def test_two_ways_to_fail_are_both_found(listed, options):
    run = rare(program(TWO_WAYS, listed), **options)
    assert_right(run, exact_of(program(TWO_WAYS, True), **options))
    assert run.speed_up > 1e9


@pytest.mark.parametrize("level", ["b", "a + b", "-b", "0", lambda x: 2.0 ** x[1]])
def test_a_level_that_starves_a_way_is_mended_and_the_run_says_so(level):
    run = rare(program(TWO_WAYS), target=EITHER, level=level)
    assert_right(run, exact_of(program(TWO_WAYS, True), target=EITHER))
    assert "added levels" in run.notes[0]


def test_without_the_spare_levels_the_second_sampler_warns(monkeypatch):
    monkeypatch.setattr(pilot, "HARMLESS_VARIANCE", math.inf)
    run = rare(program(TWO_WAYS), target=EITHER, level="b")
    assert run.estimate > 1.5 * exact_of(program(TWO_WAYS, True), target=EITHER)
    assert not run.reliable
    assert "second sampler" in " ".join(run.notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "options"),
    [
        (models.groups_text(models.TWO_WAYS, "z:bool; [] !z & a+b>=5 & b>=4 -> 1:(z'=true);"), {"target": "z"}),
        (models.groups_text([(1, 1e-7, 1e-2), (8, 1e-3, 1)]), {"reward": "a>=1 & b>=4"}),
        (models.series_text(0.1, (0.6, 0.3), room=14), {"target": "deadlock | q1>=12"}),
        ("ctmc module m n:[0..5]; [] n<5 -> (5-n)*1e-4:(n'=n+1); endmodule", {"target": "n=5", "within": 10}),
        ("ctmc module m n:[0..9]; [] n<9 -> 1:(n'=n+1); [] n>0 & n<9 -> 9:(n'=n-1); endmodule", {"target": "deadlock"}),
        (
            "ctmc module m n:[0..4]; [] n<3 -> 1e-7:(n'=n+1); [] n=1 -> 1:(n'=0) + 1e-7:(n'=4); endmodule",
            {"target": "n=3", "within": 1e15},
        ),
    ],
    ids=["a flag", "unequal requirements", "an impossible way", "no repairs", "ends when it fails", "a rare trap"],
)
def test_other_shapes_of_program(text, options):
    exact = exact_of(program(text, True), **options)
    assert_right(rare(program(text), **options), exact)
    assert_right(rare(program(text, True), **options), exact)


SLOTS = """dtmc
module source on:[0..1]; [tick] on=0 -> 0.1:(on'=1) + 0.9:true; [tick] on=1 -> 0.7:(on'=0) + 0.3:true; endmodule
module buffer n:[0..10];
  [tick] n<10 -> 0.4:(n'=n+on) + 0.6:(n'=max(n+on-1,0));
  [tick] n=10 -> 0.6:(n'=9) + 0.4:true;
endmodule
rewards "lost" [tick] n=10 & on=1 : 2; endrewards"""


@pytest.mark.parametrize("options", [{"reward": "lost"}, *({"target": "n=10", "within": time} for time in (40, 500))])
@pytest.mark.slow
def test_a_dtmc_with_synchronised_modules(options):
    assert_right(rare(program(SLOTS), cycles=20_000, **options), exact_of(program(SLOTS, True), **options), 0.07)


def test_a_mission_that_is_too_short_for_a_hit_is_not_reliable():
    run = rare(program(SLOTS, True), target="n=10", within=9)
    assert not run.reliable
    assert "inversion" in " ".join(run.notes)


@pytest.mark.slow
def test_a_step_function_with_integer_states():
    chain = program(models.series_text(0.1, (0.45, 0.45), room=12), True)
    run = rare(models.tandem_steps(0.1, 0.45, 0.45), target="sum(x) >= 10", cycles=30_000)
    exact = rt.hitting(chain, target="total>=10")
    assert_right(run, exact.eta, 0.07)
    assert_right(run.estimate_of("gamma"), exact.gamma, 0.07)
    assert_right(run.estimate_of("xi"), exact.xi)


@pytest.mark.slow
def test_a_step_function_with_a_real_state():
    assert_right(rare(models.waits(0.6), "x > 35", cycles=60_000), 0.6 * math.exp(-0.4 * 35), 0.07)


@pytest.mark.slow
def test_a_way_that_splitting_cannot_find_is_named(impatient):
    run = rare(models.two_groups_steps(2, 1e-12, 8, 0.02), target="x[0] >= 2 or x[1] >= 6", cycles=20_000)
    assert not run.reliable
    assert "x[0] >= 2 got no further than level 0 of 2" in " ".join(run.notes)

    run = rare(models.two_groups_steps(2, 1e-12, 8, 0.02), target=lambda x: x[0] >= 2 or x[1] >= 6, cycles=20_000)
    assert not run.reliable
    assert "No step of the pilot changed x[0]" in " ".join(run.notes)


def test_an_event_that_the_pilot_cannot_reach_is_refused(impatient):
    with pytest.raises(rt.InputError, match=r"b >= 9 got no further than level 8 of 9.*`level=`"):
        rare(program(TWO_WAYS), "b>=9")


def test_an_estimate_of_zero_is_never_reliable():
    run = mc.simulate(program(TWO_WAYS, True), target=EITHER, within=10, cycles=1_000, rng=1)
    assert (run.estimate, run.interval(), run.reliable, run.speed_up) == (0, None, False, None)
    assert 'importance="auto"' in run.notes[0]


def test_a_semi_markov_process_with_words_for_states():
    weights = {("up", "worn"): 1, ("worn", "up"): 0.9999, ("worn", "bad"): 1e-4}
    weights |= {("bad", "up"): 0.99999, ("bad", "down"): 1e-5}
    laws = {"up": holding.weibull(2, 50), "worn": 1, "bad": holding.uniform(1, 2), "down": holding.lognormal(0, 1)}
    chain = rt.semi_markov(weights | {("down", "worn"): 1}, laws)
    assert_right(rare(chain, "x == 'down'"), exact_of(chain, "x == 'down'"))
    eta = rt.hitting(chain, target="down", state="up").eta
    # Over a long mission, the time of the first failure is nearly exponential.
    assert_right(rare(chain, target="down", state="up", within=eta), 1 - math.exp(-1))


def test_a_reward_that_is_rarely_anything_but_one():
    run = rare(program(TWO_WAYS, True), "b < 3")
    unavailability = models.share_down(models.TWO_WAYS[1:], [3])
    assert abs(1 - run.estimate - unavailability) < 4 * run.standard_error < 0.2 * unavailability


def test_failure_biasing_gives_the_long_run_mean():
    run = rare(program(TWO_WAYS, True), EITHER, importance="failure-biasing", cycles=20_000)
    assert_right(run, models.share_down(models.TWO_WAYS, [2, 6]))


def test_the_speed_up_is_measured_against_the_exact_variance_of_plain_cycles():
    queue = rt.models.queue(arrival=1, service=3, servers=1, capacity=12)
    run = rare(queue, "x >= 10", state=0, cycles=20_000)
    plain_time = float(rt.joint_clt(queue, "x >= 10").sigma2) / run.standard_error**2
    steps_per_time = 2  # Nearly every arrival is admitted, and leaves again.
    assert run.speed_up == pytest.approx(plain_time * steps_per_time / run.transitions, rel=0.15)


@pytest.mark.parametrize("listed", [True, False])
def test_one_seed_gives_the_same_bits_on_any_workers(listed, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_WORK", 1e7)
    options = {"target": EITHER, "within": 100, "cycles": None, "precision": 0.01}
    run = rare(program(TWO_WAYS, listed), **options)
    assert np.ptp(run.interval()) <= 2 * 0.01 * run.estimate
    assert len(list(run._source.record.segments())) > 3
    assert rare(program(TWO_WAYS, listed), **options, workers=3) == run
    with ThreadPoolExecutor(2) as executor:
        assert rare(program(TWO_WAYS, listed), **options, scheduler=executor) == run
    assert pickle.loads(pickle.dumps(run)).estimate_of("hit-probability").estimate == run.estimate


def test_paths_that_have_no_room_to_split_still_give_the_mean(monkeypatch):
    queue = rt.models.queue(arrival=1, service=2, servers=1, capacity=14)
    populations = []

    class Watched(branching._Population):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.batch, self.capacity = 200, 260

        def count(self, batch):
            populations.append(super().count(batch))
            return populations[-1]

    monkeypatch.setattr(branching, "_Population", Watched)
    assert_right(rare(queue, "x >= 12", cycles=8_000), exact_of(queue, "x >= 12"))
    assert max(populations) == 260


def test_a_run_that_overruns_its_budget_is_not_reliable(monkeypatch):
    monkeypatch.setattr(source, "MOST_OVERRUN", 0.5)
    monkeypatch.setattr(source, "SPARE_STEPS", 0)
    run = rare(program(TWO_WAYS, True), EITHER)
    assert not run.reliable
    assert "splitting had to be stopped" in " ".join(run.notes)


@pytest.mark.parametrize("options", [{"reward": EITHER}, {"target": EITHER}, {"target": EITHER, "within": 3}])
@pytest.mark.slow
def test_check_judges_against_the_exact_value(options):
    chain = program(TWO_WAYS, True)
    exact = exact_of(chain, **options)
    options = options | {"importance": "auto", "cycles": 500, "replications": 100, "rng": 1}
    result = mc.check("standard", chain, **options)
    assert (result.verdict, result.exact) == ("pass", pytest.approx(exact, rel=1e-9))
    assert result.silent_misses < 0.12


def test_the_plot_shows_the_probability_of_each_level():
    queue = rt.models.queue(arrival=1, service=4, servers=1, capacity=12)
    (line,) = rare(queue, target="x >= 12", state=0).plot().axes[0].lines
    levels, probabilities = line.get_data()
    assert levels.tolist() == list(range(13))
    assert probabilities[1:] == pytest.approx(3 / (4.0 ** levels[1:] - 1), rel=0.25)  # The gambler's ruin.


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantity": "sigma2"}, "weighted, so they give mean, but not sigma2"),
        ({"quantile": 0.9}, "needs plain cycles"),
        ({"target": EITHER, "paths": 2}, "needs plain cycles"),
        ({"discount_rate": 1}, "needs plain cycles"),
        ({"method": "batch-means"}, "only the standard method"),
        ({"using": "all"}, "leave out `using=`"),
        ({"cycles": None, "time": 10}, "`cycles=` or `precision=`"),
        ({"within": 5}, "`target=`"),
        ({"target": EITHER, "within": -1}, "positive"),
        ({"target": EITHER, "within": 1, "quantity": "hitting"}, "not hitting"),
        ({"target": "b>=0"}, "is in the target"),
        ({"level": "b", "importance": None}, 'guides `importance="auto"`'),
        ({"level": "nonsense + 1"}, "`level=` must give a number"),
    ],
)
@pytest.mark.parametrize("listed", [True, False])
def test_what_weighted_cycles_cannot_give_is_refused(listed, options, message):
    with pytest.raises(rt.InputError, match=message):
        rare(program(TWO_WAYS, listed), EITHER, **options)


def test_further_estimates_that_need_the_path_are_refused():
    run = rare(program(TWO_WAYS, True), EITHER, cycles=100)
    for ask in (run.sigma2, run.second_moment, run.to_cycles, lambda: run.quantile(0.5)):
        with pytest.raises(rt.InputError, match="weighted"):
            ask()


def test_a_model_that_can_end_outside_the_target_is_refused():
    text = "ctmc module m n:[0..4]; [] n<3 -> 1e-3:(n'=n+1); [] n=1 -> 1:(n'=0) + 0.01:(n'=4); endmodule"
    with pytest.raises(rt.InputError, match="can end in state 4"):
        rare(program(text), target="n=3")


@pytest.mark.slow
def test_the_storage_system_of_the_manual_against_one_of_its_independent_racks():
    text = (Path(__file__).parents[3] / "examples/data/storage.sm").read_text()
    rack = program(text[: text.index("module rack2")], True)
    down = exact_of(rack, "d1>=4 | c1>=2")
    lost = exact_of(rack, target="d1>=4", within=87_600)
    assert_right(rare(program(text), "down"), 1 - (1 - down) ** 4)
    assert_right(rare(program(text), target="lost", within=87_600), 1 - (1 - lost) ** 4)


@pytest.mark.slow
def test_other_processes_give_the_same_bits():
    tandem = models.tandem_steps(0.1, 0.45, 0.45)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        for model, target in [(program(TWO_WAYS), EITHER), (program(TWO_WAYS, True), EITHER), (tandem, "sum(x) > 7")]:
            assert rare(model, target=target, scheduler=executor) == rare(model, target=target)
