"""Requests that are legal, but may not mean what the user thinks, are answered with a word of warning."""

import pytest

import regenmc as mc
import regentheory as rt

URN = rt.models.ehrenfest(4)
WORDS = ["up", "down", "up", "slow", "up", "down", "slow", "up"]


@pytest.mark.parametrize("reward", ["0,2,10", [0, 2, 10]])
def test_a_list_of_rewards_is_not_matched_to_a_traces_words_by_guess(reward):
    with pytest.raises(rt.InputError, match="needs an order of the states"):
        mc.trace(WORDS, reward)


def test_a_list_of_rewards_on_numbered_states_says_how_it_was_matched():
    with pytest.warns(rt.Notice) as notices:
        run = mc.trace([3, 1, 3, 2, 2, 3], [10, 20, 30], state=3)
    assert run.estimate == pytest.approx((30 + 10 + 30 + 20 + 20) / 5)
    assert "rising order: 1, 2, 3" in str(notices[0].message)


def test_a_hitting_time_that_adds_up_the_reward_column_says_so():
    with pytest.warns(rt.Notice) as notices:
        mc.trace({"state": WORDS, "reward": range(8)}, target="down")
    assert "give `reward=1`" in str(notices[0].message)


def test_further_states_that_go_unused_are_noted():
    run = mc.simulate(URN, state=2, using="all", cycles=5_000, rng=1)
    assert "name a `method=" in run.notes[0]
    assert run.sigma2("semi-regenerative").notes == ()
    assert "name a `method=" in mc.check("standard", URN, using="all", cycles=5, replications=20, rng=1).notes[-1]
    alone = mc.simulate(URN, state=2, using=2, method="permuted", cycles=5_000, rng=1)
    assert "equals the standard estimate" in alone.notes[0]


def test_a_check_to_a_precision_says_that_it_tests_no_stopping_rule():
    assert "no stopping rule" in mc.check("standard", URN, precision=0.1, replications=20, rng=1).notes[-1]


def test_the_seed_by_another_name():
    with pytest.raises(TypeError, match="the seed is rng"):
        mc.simulate(URN, cycles=10, seed=1)


def test_a_comparison_draws_each_estimators_ratios():
    table = mc.compare(["standard", "semi-regenerative"], URN, quantity="sigma2", cycles=50, replications=50, rng=1)
    variances, _, efficiencies = table.plot().axes
    assert [bar.get_width() for bar in variances.patches] == [row.variance_ratio for row in table.estimators]
    assert [bar.get_width() for bar in efficiencies.patches] == [row.efficiency for row in table.estimators]


def test_a_misspelt_keyword_gets_a_suggestion():
    with pytest.raises(TypeError, match=r"replicate\(\).*'confidense'. Did you mean 'confidence'"):
        mc.replicate(rt.models.queue(), cycles=10, replications=2, confidense=0.9)
    with pytest.raises(TypeError, match="Did you mean 'cycles'"):
        mc.simulate(rt.models.queue(), cycle=10)


@pytest.mark.parametrize("quantity", [None, "mean"])
def test_failure_biasing_without_a_target_gives_the_long_run_mean(quantity):
    model = rt.models.repairman()
    run = mc.simulate(model, "x > 2", quantity=quantity, importance="failure-biasing", cycles=2_000, rng=1)
    assert run.quantity == "mean"
    assert abs(run.estimate - rt.joint_clt(model, "x > 2").mean) < 4 * run.standard_error
