import warnings
from dataclasses import replace
from fractions import Fraction as F

import numpy as np
import pandas as pd
import pytest
import sympy

import regentheory as rt
from regenmc.sampling.unlisted.states import VectorStates
from regentheory.chains.chain import RewardArrays
from regentheory.chains.expressions import Expression
from regentheory.chains.numbers import objects
from regentheory.chains.rewards import state_values
from regentheory.chains.sets import members_among, state_set
from regentheory.chains.states import States, parse_label
from regentheory.errors import recorded
from regentheory.readers.any_reward import reward_arrays


def cycle(labels, **options):
    return rt.dtmc([[0, 1, 0], [0, 0, 1], [1, 0, 0]], States(labels, **options))


BANDS, NUMBERS, WORDS = cycle([0, "1-3", "4+"]), cycle([0.5, 5, -1]), cycle(["[idle]", "a,b", "up"])
VERSIONS, VECTORS = cycle(["1.1", "1.10", "05"], as_text=True), cycle([(0, 3), (1, 1), (2, 0)])
PAIRS = cycle([("up", 1, "true"), ("down", 2, "false"), ("up", 0.1, "false")], variables=["in", "repair cost", "busy"])
NAMED = replace(
    cycle([0, 1, 2]),
    sets={"down": np.array([False, True, False]), "lost": np.array([True, False, False])},
    rewards={"down": RewardArrays(np.array([0.0, 100, 0])), "lost": RewardArrays(np.zeros(3), np.ones(3))},
)


def noted(function, *arguments, **options):
    notes = []
    with recorded(notes), warnings.catch_warnings(action="ignore"):
        return function(*arguments, **options), " ".join(notes)


@pytest.mark.parametrize(
    ("label", "texts"),
    [
        (0.5, [".5", "+0.50", "5e-1", "０．５"]),
        (1000, ["1e3", "01000", "\u200b1000 ", "１０００"]),
        (-1, ["−1", "-1."]),
        ((0, 3), ["(0,3)", "[0 3]", "[0. 3.]", "[false, 3]", "(0; 3)", "（０，３）"]),
        (("up", 1), ["(up, True)"]),
        ("é", ["e\u0301"]),
        *((text, [text]) for text in ["[idle]", "(idle)", "[a,b]", "(in use)", "[]", "true", "1-3", "10²", "1/2"]),
    ],
)
def test_spellings_of_a_label(label, texts):
    assert [repr(parse_label(text)) for text in texts] == [repr(label)] * len(texts)


@pytest.mark.parametrize(
    ("chain", "reward", "right"),
    [
        *((BANDS, text, [1, 0, 0]) for text in ["x=='0'", "x==0", "'0'==x", "x not in ('1-3', '4+')"]),
        (BANDS, "0,1-3", [1, 1, 0]),
        (NUMBERS, "(x==.5) + 2*(x==05) + 4*(x=='−1')", [1, 2, 4]),
        (NUMBERS, "1", [1, 1, 1]),
        (WORDS, "x=='[idle]'", [1, 0, 0]),
        (WORDS, "[idle]", [1, 0, 0]),
        (WORDS, "(x=='a,b') + 2*(x==up)", [0, 1, 2]),
        (VERSIONS, "(x==1.10) + 2*(x in [05]) + 4*(x==1.1)", [4, 1, 2]),
        (VECTORS, "(x=='(0,3)') + 2*(x[0]=='1') + 4*(x==[2, 0])", [1, 2, 4]),
        (cycle([(0, 3), (1,), "off"]), "x==(0,3)", [1, 0, 0]),
        (cycle(["0", "1", "2"]), "x==1", [0, 1, 0]),
        (cycle([F(1, 3), F(1, 10), 2]), "x==1/3 or x=='0.1'", [1, 1, 0]),
        (PAIRS, "`repair cost` * (in == 'up') + 10*busy", [11, 0, F(1, 10)]),
        (PAIRS, "(busy=='TRUE') + 2*(busy==false) + 4*(`repair cost`=='.1')", [1, 2, 6]),
        (NUMBERS, {5: 2}, [0, 2, 0]),
    ],
)
def test_a_literal_means_its_state_without_a_notice(chain, reward, right):
    result, notes = noted(reward_arrays, chain, reward)
    assert (result.rate.tolist(), notes) == (right, "")


@pytest.mark.parametrize(
    ("chain", "reward", "right", "notice"),
    [
        (WORDS, "x==0.5", [0, 0, 0], "x == 0.5 is true of no state"),
        (NUMBERS, "20 <= x", [0, 0, 0], "x >= 20 is true of no state"),
        (NUMBERS, "x != 7", [1, 1, 1], "x != 7 is true of every state"),
        (NUMBERS, "x in (5, 6)", [0, 1, 0], "x == 6 is true of no state"),
        (VECTORS, "sum(x) > 3", [0, 0, 0], "sum(x) > 3 is true of no state"),
        (PAIRS, "x[2] == 'up'", [0, 0, 0], "true of no state"),
        (BANDS, "0", [0, 0, 0], "x==0"),
        (VERSIONS, "1.1", [1, 0, 0], "indicator"),
        (VERSIONS, "1.1,05", [1, 0, 1], "a set of states"),
        *((NAMED, text, [0, 100, 0], "both a reward and a label") for text in ["down", "1*down"]),
        (NUMBERS, pd.Series({5: 2}), [0, 2, 0], "no value for 2 states"),
    ],
)
def test_doubtful_rewards_get_a_notice(chain, reward, right, notice):
    result, notes = noted(reward_arrays, chain, reward)
    assert result.rate.tolist() == right
    assert notice in notes


@pytest.mark.parametrize(
    ("chain", "reward", "message"),
    [
        (BANDS, "x=='1'", "not among the states"),
        (WORDS, "x + 1", "states are words"),
        (WORDS, "x == dwn", "states are words"),
        (VERSIONS, "2*x", "states are words"),
        (NAMED, "2*lost", "part on jumps"),
        (NAMED, rt.Reward(transition="2*lost"), "part on jumps"),
        (NUMBERS, pd.Series([1, 2], [5, 5]), "state 5 more than once"),
        (NUMBERS, {5: 1, "05": 2}, "state 5 more than once"),
    ],
)
def test_refusals(chain, reward, message):
    with pytest.raises(rt.InputError, match=message):
        reward_arrays(chain, reward)


def test_a_set_takes_the_label_and_a_state_hides_a_parameter():
    mask, notes = noted(state_set, NAMED, "down == 1")
    assert mask.tolist() == [False, True, False]
    assert "took the label" in notes
    p = sympy.Symbol("p")
    result, notes = noted(reward_arrays, rt.ctmc([[-p, p], [1, -1]], ["p", "q"]), "2*p")
    assert result.rate.tolist() == [2, 0]
    assert "both a state and a parameter" in notes


def test_labels_on_jumps():
    result, notes = noted(reward_arrays, VERSIONS, rt.Reward(transition="(y==1.10) + 2*(next_x=='05') + 4*(x==05)"))
    assert (result.impulse.tolist(), notes) == ([1, 2, 4], "")
    assert reward_arrays(cycle(["x", "y", "z"]), rt.Reward(transition="x!=y and y!='z'")).impulse.tolist() == [1, 0, 1]


def test_true_and_false():
    states = States(["TRUE", "FALSE"])
    assert [states.find(label) for label in (1, "0", "true", False, 2)] == [0, 1, 0, 1, None]
    for text in ("x", "x==1", "x=='true'", "x==true", "x==True", "1 - (not x)"):
        assert state_values(states, text).tolist() == [1, 0]


def test_keywords_are_names():
    assert Expression("not in and x not in (is, `a b`) or from if class else lambda").names == {
        *["in", "x", "is", "a b", "from", "class", "lambda"]
    }
    states = States(range(3), ["in"], objects([0, 2, 5]).reshape(3, 1))
    assert state_values(states, "in + 1").tolist() == [1, 3, 6]
    assert members_among(states, "in > 0 and x in (0,1)").tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("labels", "text"),
    [
        (np.arange(20_001), "x=='07'"),
        (np.arange(20_001) + 10**17, "x==100000000000000007"),
        (np.arange(20_001).repeat(2).reshape(-1, 2), "x=='[7 7]'"),
        ([k / 10 for k in range(20_001)], "x=='.7'"),
    ],
)
def test_labels_in_large_models(labels, text):
    assert np.flatnonzero(state_values(States(labels), text)).tolist() == [7]


def test_quiet_is_for_part_of_the_states():
    rule = "x=='down' or x==3"
    assert "not among the states" in noted(members_among, WORDS.states, rule)[1]
    assert noted(members_among, WORDS.states, rule, quiet=True)[1] == ""
    assert noted(state_values, BANDS.states, "0", quiet=True)[1] == ""
    assert noted(reward_arrays, WORDS, rt.Reward(rule, "y=='down'"), quiet=True)[1] == ""


def test_step_models_read_labels_alike():
    shape, rows = VectorStates((0, 0)), np.array([[0, 3], [5, 1]])
    for rule in ("x=='[0 3]'", "x[0]!=05", "x[1]=='3'", {"(0,3)": 1}):
        assert shape.values(rule, "the reward")(rows).tolist() == [1, 0]
    assert "no state matches 0.5" in noted(shape.values, "x[0]==.5", "the reward")[1]
    with pytest.raises(rt.InputError, match="no state 'up'"):
        shape.values("x=='up'", "the reward")
