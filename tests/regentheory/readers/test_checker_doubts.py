"""What a checker's files leave in doubt is settled, named in a notice, or refused."""

import gzip
import pickle
from fractions import Fraction as F

import numpy as np
import pytest
import sympy
from scipy import sparse

import regenmc as mc
import regentheory as rt
from regentheory.readers import contents, load, read_reward
from regentheory.readers.arrays import read_array

pytestmark = pytest.mark.filterwarnings("error::regentheory.Notice")
RING = "3 3\n0 1 1\n1 2 1\n2 0 1\n"
TWO_ACTIONS = "# Transitions (CTMC)\n2 3\n0 1 3 shock\n0 1 1 wear\n1 0 4 mend\n"


def drn(body, parameters="", rewards="", kind="CTMC"):
    return f"@type: {kind}\n@parameters\n{parameters}\n@reward_models\n{rewards}\n@nr_states\n2\n@model\n{body}"


def two_states(first, second, up=1, down=1):
    return f"state 0 {first}\naction 0\n1 : {up}\nstate 1 {second}\naction 0\n0 : {down}\n"


def mean(chain, reward):
    return rt.joint_clt(chain, reward, only="mean", arithmetic="rational").mean


@pytest.fixture
def parametric(write):
    """The mean of `cost` is rho/(1 + rho), and that of `fee` is c²/(1 + rho)."""
    return load(write(drn(two_states("[rho, c^2]", "[0, 0]", up="rho"), "rho c", "cost fee"), "m.drn"))


def test_parameters_are_set_in_rewards(parametric):
    assert mean(parametric.at(rho=3), "cost") == F(3, 4)
    assert mean(parametric.at(rho=3).at(c=5), "fee") == F(25, 4)


def test_a_derivative_includes_the_rewards_own(parametric):
    chain = pickle.loads(pickle.dumps(parametric.at(rho=3).at(c=5)))
    cases = [
        ("cost", "rho", F(1, 16)),
        (chain.rewards["cost"], "rho", F(1, 16)),
        ("cost * fee", "rho", F(25, 16)),
        (rt.Reward("fee", 1), "c", F(10, 4)),
        ("fee", "rho", F(-25, 16)),
        ("x", "c", 0),
    ]
    for reward, parameter, slope in cases:
        assert rt.derivative(chain, reward, parameter=parameter, arithmetic="rational").derivative == slope
        if slope:
            run = mc.simulate(chain, reward, parameter=parameter, cycles=50_000, rng=1)
            assert abs(run.estimate - slope) < 4 * run.standard_error < abs(slope) / 4
    with pytest.raises(rt.InputError, match="cannot be differentiated"):
        rt.derivative(chain, "cost > 1", parameter="rho")


@pytest.mark.parametrize("text", [RING, "2 2\n0 1 1\n1 1 1\n", "3 4\n0 1 0.5\n0 2 0.5\n1 0 1\n2 0 1\n"])
def test_unit_exit_rates_could_be_either_kind(write, text):
    with pytest.warns(rt.Notice, match="either kind"):
        assert load(write(text, "m.tra")).kind == "dtmc"
    for name, kind in [("m.sm.tra", "ctmc"), ("a_CTMC.tra", "ctmc"), ("m.pm.tra", "dtmc"), ("dtmc1.tra", "dtmc")]:
        assert load(write(text, name)).kind == kind
    assert load(write("# A CTMC\n" + text, "m.tra")).kind == load(write(text, "m.tra"), kind="ctmc").kind == "ctmc"


def test_plain_probabilities_are_in_no_doubt(write):
    for text in ("2 3\n0 0 0.9\n0 1 0.1\n1 0 1\n", "3 5\n0 1 0.5\n0 2 0.5\n1 0 0.3\n1 2 0.7\n2 0 1\n"):
        assert load(write(text, "m.small.tra")).kind == "dtmc"
    assert rt.joint_clt(load(write(RING, "m.sm.tra")), "x==0", arithmetic="rational").sigma2 == F(2, 9)


def test_a_reward_on_one_of_two_actions(write):
    path = write("2 1\n0 1 10\n", "m.trew")
    chain = load(write(TWO_ACTIONS, "m.tra"))
    for take in (lambda: mean(chain, "reward"), lambda: read_reward(path, chain)):
        with pytest.warns(rt.Notice, match="2 moves from 0 to 1.*does not say which"):
            take()
    assert mean(chain, read_reward(write("2 2\n0 1 10\n0 1 10\n", "both.trew"), chain)) == 20
    assert mean(chain, read_reward(write("2 1\n1 0 10\n", "other.trew"), chain)) == 20


def test_a_drn_file_holds_average_jump_rewards(write):
    body = "state 0 !4 [0]\naction 0 [2.5]\n1 : 4\nstate 1 !4 [0] down\naction 0 [0]\n0 : 4\n"
    chain = load(write(drn(body, rewards="cost"), "m.drn"))
    assert mean(chain, "down") == F(1, 2)
    with pytest.warns(rt.Notice, match="average jump reward.*too small"):
        assert mean(chain, "cost") == 5


def test_exit_rates_beside_probabilities(write):
    with pytest.warns(rt.Notice, match="read as probabilities"):
        assert mean(load(write(drn(two_states("!1", "!4 down")), "m.drn")), "down") == F(1, 5)
    with pytest.warns(rt.Notice, match="read as probabilities"):
        chain = load(write(drn(two_states("!(a + 1)", "!4 down"), "a"), "m.drn"))
    assert mean(chain.at(a=2), "down") == F(3, 7)
    assert mean(load(write(drn(two_states("!(a + 1)", "!1 down", "1+a"), "a"), "m.drn")).at(a=2), "down") == F(3, 4)


@pytest.mark.parametrize(("heading", "counts"), [("2 4\n", "2 1\n"), ("dtmc\n", "")])
def test_counting_from_one(write, heading, counts):
    write('0="init" 1="up"\n1: 1\n2: 0\n', "m.lab")
    write("(n)\n1:(7)\n2:(9)\n", "m.sta")
    write(counts + "2 8\n", "m.srew" if counts else "m.state.rew")
    with pytest.warns(rt.Notice, match="counts from 1"):
        chain = load(write(heading + "1 1 0.8\n1 2 0.2\n2 1 0.6\n2 2 0.4\n", "m.tra"))
    assert chain.initial == 2
    assert [mean(chain, reward) for reward in ("x==1", "up", "n", "reward")] == [F(3, 4), F(3, 4), F(15, 2), 2]
    assert mean(chain, read_reward(write("2 1\n1 2 5\n", "other.trew"), chain)) == F(3, 4)


def test_transition_rewards_by_rows(write, moves):
    write("3 3\n0 2:1 1/3:2\n2 5:0\n", "m.sm.trew")
    chain = load(write("3 4\n0 2:1 3:2\n1 1:2\n2 4:0\n", "m.sm.tra"))
    assert moves(chain, chain.rewards["reward"].impulse) == {(0, 1): 2, (0, 2): F(1, 3), (2, 0): 5}


@pytest.mark.parametrize(
    "text",
    ["2 3\n0 0 1-p stay\n0 1 p\n1 0 1\n", "2 3\n0 0 ( 1 - p ) stay\n0 1 p go\n1 0 1\n", "2 3\n0 1-p:0 p:1\n1 1:0"],
)
def test_formulas_in_a_tra_file(write, moves, text):
    write("2 1\n1 2 * c\n", "m.srew")
    chain, p = load(write(text, "m.tra")), sympy.Symbol("p")
    assert (chain.kind, moves(chain)) == ("dtmc", {(0, 0): 1 - p, (0, 1): p, (1, 0): 1})
    assert mean(chain.at(p="1/4", c=10), "reward") == 4


@pytest.mark.parametrize(
    ("name", "text", "notice"),
    [
        ("m.tra", "2 2\n0 1 rho\n1 0 1\n", "read as a CTMC"),
        ("m.drn", drn(two_states("\n//[q=0.5]", "\n//[q=1]")), "variables in its comments were left out.*q=0.5"),
        ("m.drn", drn(two_states("\n//[q=3]", "\n//[]")), "one value for q"),
        ("m.drn", drn(two_states("\n//[b]", "")), "variables in its comments were left out"),
        ("m.drn", drn(two_states("", ""), rewards="cost"), "gives no values"),
        ("m.drn", drn(two_states("init", "init")), "all labelled init"),
        ("m.drn", drn(two_states("!2", "!1"), kind="DTMC"), "exit rates after ! were left out"),
        ("m.drn", drn(two_states("!0.33", "!1", "1/3")), "The rates were used"),
        ("m.mtx", "%%MatrixMarket matrix coordinate real general\n1 1 2\n1 1 0.5\n1 1 0.5\n", "added up"),
    ],
)
def test_what_is_left_out_is_named(write, name, text, notice):
    with pytest.warns(rt.Notice, match=notice):
        load(write(text, name))


def test_companions_that_are_passed_over_are_named(write):
    for name in ("m_cost.srew", "more.srew", "m2.tra", "m2.srew"):
        write("3 0\n", name)
    with pytest.warns(rt.Notice, match="left out m_cost.srew, which it found beside"):
        assert not load(write(RING, "m.pm.tra")).rewards


def test_an_array_name_that_has_no_use_is_named(tmp_path):
    np.save(tmp_path / "a.npy", np.eye(1))
    np.savez(tmp_path / "b.npz", old=np.eye(1))
    sparse.save_npz(tmp_path / "c.npz", sparse.eye_array(1))
    for name in ("a.npy", "b.npz", "c.npz"):
        with pytest.warns(rt.Notice, match='`sheet="new"` was not used'):
            load(tmp_path / name, sheet="new")


def test_a_sparse_reward_may_be_almost_empty(tmp_path):
    sparse.save_npz(tmp_path / "r.npz", sparse.coo_array(([1], ([0], [1])), shape=(5_000, 5_000)))
    assert read_array(tmp_path / "r.npz", "npz", None, states=5_000).nnz == 1


@pytest.mark.parametrize("block", [5, 1 << 19])
def test_lines_are_still_counted_past_blank_ones(write, monkeypatch, block):
    monkeypatch.setattr(contents, "BLOCK", block)
    text = "\n \n" * 500 + "# a\n\n" * 200 + "2 2\n" + "\n" * 1000 + "0 1 ?\n"
    with pytest.raises(rt.InputError, match="line 2402"):
        load(write(gzip.compress(text.encode()), "m.tra.gz"))
