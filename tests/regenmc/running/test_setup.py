"""The states that are chosen, and the runs and options that are refused."""

import pytest

import regenmc as mc
import regentheory as rt

QUEUE, URN = rt.models.queue(), rt.models.ehrenfest(8)
MEANS_ONLY = rt.semi_markov([[0.5, 0.5], [1, 0]], [rt.holding.from_moments(2), rt.holding.exponential(1)])


@pytest.mark.parametrize(
    ("options", "state", "using"),
    [
        ({}, {4}, None),
        ({"method": "permuted"}, {3, 5}, {3, 5}),
        ({"method": "permuted", "state": 3}, {3}, {5}),
        ({"method": "permuted", "using": [5]}, {3}, {5}),
        ({"method": "permuted", "using": "1,4"}, {4}, {1}),
        ({"method": "semi-regenerative", "using": "x < 3"}, {2}, {0, 1}),
        ({"target": [7]}, {0}, None),
    ],
)
def test_states_that_are_not_named_are_well_chosen(options, state, using):
    run = mc.simulate(URN, cycles=10, rng=1, **options)
    assert run.state in state
    assert run.using is None if using is None else set(run.using) == using - {run.state}


def test_all_states_are_used_unless_some_are_named():
    assert mc.simulate(URN, method="semi-regenerative", cycles=10).using == "all"


def test_labels_are_not_indices_and_transient_states_are_avoided():
    chain = rt.dtmc([[0.5, 0.5, 0], [0, 0.25, 0.75], [0, 1, 0]], states=[3, 1, 2])
    run = mc.simulate(chain, cycles=10_000, rng=1)
    assert abs(run.estimate - 10 / 7) < 4 * run.standard_error
    with pytest.raises(rt.InputError, match="State 3 is transient"):
        mc.simulate(chain, state=3, cycles=10)
    with pytest.raises(rt.InputError, match="may never come back"):
        mc.simulate(chain, state=3, discount_factor=0.5, cycles=10)


@pytest.mark.parametrize(
    ("model", "reward", "state", "better"),
    [
        (rt.models.queue(1, 1000, 1, 14), "x", 14, "[01]`,"),
        (rt.models.queue(2, 1, 1, 140), "x", 0, "1(39|40)`,"),
        (rt.models.queue(1.05, 1, 1, 2000), "x", 0, "(1999|2000)`,"),  # a short pilot returns often
        (rt.models.parallel_queues(2, 44, 6, 1), "sum(x)", (0, 0), r"\[4[34], 4[34]\]`,"),
    ],
)
def test_cycles_of_1e40_steps_are_refused_with_a_better_state(model, reward, state, better):
    with pytest.raises(rt.InputError, match=rf"lasts about \d\.\de\+(39|4\d) steps.*state={better}"):
        mc.simulate(model, reward, state=state, cycles=1_000)


def test_a_run_too_short_to_mix_says_so():
    chain = rt.dtmc([[0.5, 0.5, 0, 0], [0.5, 0.5 - 1e-12, 1e-12, 0], [0, 2e-12, 0.5 - 2e-12, 0.5], [0, 0, 0.5, 0.5]])
    assert "do not rely on the interval" in mc.simulate(chain, cycles=1_000, rng=1).notes[0]
    assert not mc.simulate(URN, cycles=1_000, rng=1).notes


def test_mean_holding_times_are_enough_for_the_mean():
    run = mc.simulate(MEANS_ONLY, holding="mean", cycles=10_000, rng=1)
    assert abs(run.estimate - 1 / 5) < 4 * run.standard_error
    with pytest.raises(rt.InputError, match="give from_moments two"):
        run.sigma2()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cycles": None}, "exactly one of cycles="),
        ({"time": 5}, "exactly one of cycles="),
        ({"cycles": 2.5}, "cycles= must be a whole number"),
        ({"cycles": 1e30}, "would never end"),
        ({"cycles": None, "time": -1}, "time= is '-1'"),
        ({"cycles": None, "time": 2.5, "model": URN}, "time= must be whole"),
        ({"cycles": None, "transitions": 0}, "transitions= must be a whole number"),
        ({"cycles": None, "precision": 0}, "precision= is '0'"),
        ({"model": [[1]]}, "needs a model, not list"),
        ({"model": rt.models.queue("rho")}, "parameters with no value (rho)"),
        ({"model": rt.models.queue(1e-200, 1e-200)}, "Change the units of time"),
        ({"model": MEANS_ONLY}, 'Use holding="mean'),
        ({"model": rt.ctmc([[0]]), "quantity": "second-moment"}, "has no cycles"),
        ({"reward": [1, 2]}, "2 values for 15 states"),
        ({"rng": -1}, "seed must be a whole number"),
        ({"state": 99}, "no state '99'"),
        ({"quantity": "median"}, "choose from derivative, discounted"),
        ({"method": "batch"}, "choose from all-permutations, permuted"),
        ({"holding": "none"}, "choose from real, mean"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"draws": 1}, "at least 2"),
        ({"draws": 10**6}, "at most 100000"),
        ({"method": "permuted", "using": [1, 2, 3]}, "takes two states"),
        ({"method": "permuted", "using": []}, "holds no state"),
        ({"quantity": "hitting"}, "needs target="),
        ({"quantity": "discounted"}, "needs discount_rate="),
        ({"quantity": "mixed-moment"}, "needs second_reward="),
        ({"quantity": "sigma2", "target": [3]}, "target= is for the quantity hitting"),
        ({"target": [0], "state": 0}, "is in the target"),
        ({"target": [3], "paths": 3}, "paths= is 1 or 2"),
        ({"target": [3], "paths": 1, "importance": "failure-biasing"}, "importance sampling needs 2"),
        ({"target": [3], "discount_rate": 1}, "not both"),
        ({"discount_rate": 1, "discount_factor": 0.5}, "only one of"),
        ({"discount_rate": "fast"}, "give a finite number"),
        ({"discount_factor": 0.5}, "in continuous time give discount_rate="),
        ({"discount_factor": 1, "model": URN}, "must be below 1"),
        ({"power": -1}, "power= is '-1'"),
        ({"parameter": "mu"}, "It has arrival, service"),
        ({"reward_derivative": "x"}, "needs parameter="),
        ({"function": "x"}, "write it in the means Y, tau"),
        ({"function": [1]}, "must be an expression"),
        ({"steps": 2, "quantity": "sigma2"}, "keeps the mean and nothing else"),
        ({"steps": 2, "blocks": [15]}, "exactly one of steps="),
    ],
)
def test_a_bad_option_gets_one_clear_message(options, message):
    with pytest.raises(rt.InputError) as refusal:
        mc.simulate(**{"model": QUEUE, "cycles": 10} | options)
    assert message in str(refusal.value).replace("`", "")


def test_an_unknown_keyword_is_named():
    with pytest.raises(TypeError, match="'return_state'"):
        mc.simulate(QUEUE, cycles=10, return_state=3)


def test_a_run_refuses_what_it_was_not_set_up_for():
    run = mc.simulate(URN, cycles=10)
    for read, message in [(lambda: run.sigma2("permuted"), "with `using="), (run.hitting, "needs `target=")]:
        with pytest.raises(rt.InputError, match=message):
            read()
