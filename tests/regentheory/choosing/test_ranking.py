"""Rankings, against the cycle moments of the oracle and sets rated one at a time."""

import itertools
import json
import math
from fractions import Fraction

import numpy as np
import oracles
import pytest
from oracles import KINDS, close, random_case
from scipy import sparse

import regentheory as rt
from regentheory import estimator_variance
from regentheory.choosing import candidates, rank_states
from regentheory.choosing.defaults import good_states
from regentheory.readers.any_reward import reward_arrays

URN = rt.models.ehrenfest(8)
LOSS_SYSTEM = rt.models.queue(arrival=35, service=5, servers=14, capacity=14)


def by_states(result):
    return {row.states: row for row in result.ranking}


def scattered(size):
    """A ring with random short cuts, which no elimination handles cheaply."""
    rng = np.random.default_rng(0)
    targets = np.column_stack([(np.arange(size) + 1) % size, rng.integers(0, size, (size, 3))])
    weights = rng.dirichlet([3] * 4, size)
    return rt.dtmc(sparse.coo_array((weights.ravel(), (np.repeat(np.arange(size), 4), targets.ravel()))).tocsr())


@pytest.mark.parametrize("kind", KINDS)
def test_single_states_against_the_oracle(kind):
    case = random_case(5, kind)
    result = rank_states(case.chain, case.reward, arithmetic="rational")
    assert result.bound == estimator_variance(case.chain, case.reward, using="all", arithmetic="rational").variance
    assert len(result.ranking) == case.size
    for row in result.ranking:
        exact = oracles.joint_clt(case, row.states[0])
        assert (row.E_tau, row.d22, row.d_mu22) == (exact["E_tau"], exact["d22"], exact["dmu22"])
        assert row.variance == 4 * exact["sigma2"] * exact["d22"] == result.bound + row.excess


@pytest.mark.parametrize(
    "options",
    [{"holding": "mean"}, {"size": 2}, {"size": 3, "holding": "mean", "state": 4}, {"target": 3, "state": 1}],
    ids=str,
)
@pytest.mark.parametrize("kind", KINDS)
def test_every_row_equals_its_set_rated_alone(kind, options):
    case = random_case(6, kind)
    result = rank_states(case.chain, case.reward, arithmetic="rational", **options)
    alone = {name: value for name, value in options.items() if name != "size"} | {"arithmetic": "rational"}
    quantity = "hitting" if "target" in options else "sigma2"
    variances = [row.variance for row in result.ranking]
    assert result.search == "exhaustive"
    assert len(variances) == (3 if "target" in options else {1: 5, 2: 10, 3: 6}[options.get("size", 1)])
    assert result.bound <= variances[0]
    assert variances == sorted(variances)
    for row in result.ranking:
        exact = estimator_variance(case.chain, case.reward, quantity=quantity, using=list(row.states), **alone)
        assert row.variance == exact.variance
    assert rank_states(case.chain, case.reward, using=list(row.states), **alone).best.variance == row.variance


def test_the_best_pair_of_the_urn_lacks_the_best_state():
    result = rank_states(URN, size=2, arithmetic="rational").to_dict()
    assert (result["ranking"][0], result["bound"]) == ({"states": [3, 5], "variance": "15743/3"}, "4725")
    assert rank_states(URN).best.states == (4,)


def test_a_note_says_when_the_shortest_cycle_is_not_the_best():
    assert rank_states(URN).notes == ()
    for options in ({}, {"arithmetic": "rational"}, {"arithmetic": "symbolic"}, {"digits": 20}):
        (note,) = rank_states(LOSS_SYSTEM, "x <= 10", **options).notes
        assert "at state 7, is not the best: its variance is 30.5% above that of state 10" in note


@pytest.mark.parametrize("options", [{}, {"holding": "mean"}, {"size": 3, "holding": "mean"}, {"target": 2}], ids=str)
def test_floats_are_right_on_hard_chains(options):
    half, leak = Fraction(1, 2), Fraction(1, 10**20)
    rows = [[half, half, 0, 0], [half, half - leak, leak, 0], [0, 2 * leak, half - 2 * leak, half], [0, 0, half, half]]
    for chain in (rt.dtmc(rows), rt.models.queue(1, 1000, 1, 14), rt.models.queue(1000, 1, 1, 14)):
        exact = by_states(rank_states(chain, arithmetic="rational", **options))
        for row in rank_states(chain, **options).ranking:
            assert all(close(getattr(row, name), getattr(exact[row.states], name)) for name in row.only)


def test_values_beyond_floats_are_kept_or_left_out_and_come_last():
    small = rank_states(rt.models.queue(1, 10**20, 1, 20))
    exact = rank_states(rt.models.queue(1, 10**20, 1, 20), arithmetic="rational")
    assert small.ranking[-1].states == (20,)
    assert close(small.ranking[-1].variance, exact.ranking[-1].variance, 1e-9)
    with pytest.warns(rt.Notice, match="beyond the range of floats"):
        long = rank_states(rt.models.queue(1, 2, 1, 25_000))
    assert (len(long.ranking), long.ranking[-1].variance) == (25_001, math.inf)
    assert close(long.best.variance, estimator_variance(rt.models.queue(1, 2, 1, 80), state=3).variance)
    rows = json.loads(json.dumps(long.to_dict(), allow_nan=False))["ranking"]
    assert [rows[0], rows[-1]] == [long.best.to_dict(), long.ranking[-1].to_dict()]
    assert "best 20 of 25,001" in str(long)


@pytest.mark.parametrize("kind", KINDS)
def test_the_search_finds_the_best_set(kind, monkeypatch):
    case = random_case(7, kind, size=14)
    chain, requests = case.chain, [{"size": 4}, {"size": 4, "state": 9}]
    best = [rank_states(chain, case.reward, **options).best for options in requests]
    monkeypatch.setitem(candidates.EXHAUSTIVE_WORK, "float", 200)
    for options, expected in zip(requests, best, strict=True):
        found = rank_states(chain, case.reward, **options)
        assert (found.search, found.best.states) == ("search", expected.states)
        assert close(found.best.variance, expected.variance)


def test_a_large_sparse_chain_gets_a_shortlist(monkeypatch):
    monkeypatch.setattr(candidates, "has_cheap_diagonal", lambda *_: False)
    monkeypatch.setattr(candidates.sets, "MOST_CANDIDATES", 16)
    chain = scattered(200)
    for options in ({}, {"size": 2}, {"target": 7, "state": 0}):
        result = rank_states(chain, **options)
        assert result.search == "shortlist"
        assert "shortlist of 16" in result.notes[0]
        alone = {"quantity": "hitting", **options} if "target" in options else {}
        assert close(result.best.variance, estimator_variance(chain, using=list(result.best.states), **alone).variance)


def test_labels_and_transient_states():
    chain = rt.dtmc([[0, 1, 0, 0], [0, 0.2, 0.8, 0], [0, 0.1, 0.3, 0.6], [0, 1, 0, 0]], states=[0, 3, 1, 2])
    assert set(by_states(rank_states(chain))) == {(3,), (1,), (2,)}
    assert set(by_states(rank_states(chain, size=2))) == set(itertools.combinations([3, 1, 2], 2))
    assert rank_states(chain, using="all").best.states == (3, 1, 2)


def test_without_variance_d22_is_undefined():
    result = rank_states(rt.dtmc([[0, 1, 0], ["1/4", 0, "3/4"], [0, 1, 0]]), "x == 1")
    assert {(row.variance, row.d22) for row in result.ranking} == {(0, None)}


def test_formulas_are_listed_unordered():
    result = rank_states(rt.models.queue("rho", 1, 1, 2), size=2, arithmetic="symbolic")
    assert list(by_states(result)) == [(0, 1), (0, 2), (1, 2)]
    assert "order of the states" in result.notes[0]
    with pytest.raises(rt.InputError, match="cannot be drawn"):
        result.plot()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 0}, "whole number"),
        ({"size": 10}, "only 9 states"),
        ({"size": 2, "using": [1, 2]}, "either"),
        ({"size": 3, "target": 7}, "second state"),
        ({"using": [1, 12]}, "no state"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rt.InputError, match=message):
        rank_states(URN, **options)


def test_plots_show_the_ranking():
    single = rank_states(LOSS_SYSTEM, "x <= 10")
    drawn = single.plot().axes[0].lines[0].get_ydata()
    assert list(drawn) == [by_states(single)[state,].variance for state in range(15)]
    grid = rank_states(URN, size=2).plot().axes[0].images[0].get_array()
    assert close(grid[3, 5], Fraction(15743, 3))
    assert close(grid[4, 1], Fraction(2087197, 345))
    assert rank_states(URN, target=7, state=2).plot().axes[0].get_xlabel() == "second state, with 2"
    assert rank_states(URN, size=3).plot().axes[0].get_yticklabels()[0].get_text() == "3, 4, 5"


@pytest.mark.parametrize("kind", KINDS)
def test_default_states_are_the_best_ranked(kind):
    case = random_case(8, kind, size=7)
    chain, earned = case.chain, reward_arrays(case.chain, case.reward)
    for size, state, holding in [(1, None, "real"), (2, None, "mean"), (3, 5, "real")]:
        labels = good_states(chain, earned, size, state, holding)
        assert tuple(sorted(labels)) == rank_states(chain, earned, size=size, state=state, holding=holding).best.states
        assert state in (None, labels[0])
    best = rank_states(chain, earned, state=1, target=4).best.states
    assert tuple(good_states(chain, earned, 2, 1, target=np.arange(7) == 4)) == best


def test_the_default_return_state_is_never_rare():
    queue = rt.models.queue(1, 2, 1, 40)
    ranked = rank_states(queue, "x >= 30")
    assert ranked.best.E_tau > 1e6
    assert "times as long" in ranked.notes[1]
    for size in (1, 2, 50):
        state = good_states(queue, reward_arrays(queue, "x >= 30"), size)[0]
        assert rt.joint_clt(queue, state=state).E_tau < 15
    chain = scattered(1_500)
    assert len(set(good_states(chain, reward_arrays(chain, None), 3))) == 3


def test_a_ranking_prints_twenty_rows_or_as_many_as_asked_for():
    pairs = rank_states(URN, size=2)
    printed = [len(str(shown).split("\n\n")[0].splitlines()) - 2 for shown in (pairs, pairs.top(25), pairs.top(50))]
    assert printed == [20, 25, 36]
    with pytest.raises(rt.InputError, match="top="):
        pairs.top(0)
