import gzip
import io
import tarfile
from fractions import Fraction as F

import numpy as np
import pytest
import sympy

import regentheory as rt
from regentheory.chains.sets import state_set
from regentheory.readers import contents, load, read_reward
from regentheory.readers.any_reward import reward_arrays

RATES = {(0, 1): F(1, 2), (1, 0): 2, (1, 1): 5, (1, 2): F(1, 3), (2, 0): F(1, 1000)}
TRA = "# Transitions (CTMC)\n3 6\n0 1 0.2 go\n0 1 0.3 run\n1 0 2\n1 1 5\n1 2 1/3\n2 0 1.0E-3\n"
DRN = """// A comment
@type: CTMC
@value_type: double
@parameters

@reward_models
cost visits\x20
@nr_states
3
@nr_choices
3
@model
state 0 !0.5 [1, 0] up
//[!b\t& n=0]
\taction go [0, 0]
\t\t1 : 0.5
state 1 !7.33333 [0.25, 0] init up "very busy"
//[\t& n=-4]
\taction __NOLABEL__ [0, 1]
\t\t0 : 2
\t\t1 : 5
\t\t2 : 1/3
state 2 !0.001 [0, 0]
//[b\t& n=7]
\taction 0 [3, 0]
\t\t0 : 0.001
"""


def members(chain, name):
    return np.flatnonzero(state_set(chain, name)).tolist()


@pytest.mark.parametrize(
    "text",
    [
        TRA,
        TRA.replace("\n", " \r\n\r\n"),
        TRA.partition("\n")[2],
        "3 5\n0 0.5:1\n1 2:0 5:1:idle 1/3:2\n2 0.001:0",
        "cTmC\n0 1 0.5\n0 2 0.0\n1 0 2\n1 1 5\n1 2 1/3\n2 0 0.001",
    ],
    ids=["prism", "spaced", "no kind", "rows", "storm"],
)
def test_forms_of_tra(write, moves, text):
    for path in (write(text, "m.tra"), write(gzip.compress(text.encode()), "n.tra.gz")):
        chain = load(path)
        assert (chain.kind, chain.initial, moves(chain)) == ("ctmc", 0, RATES)


def test_prism_files_beside_the_tra(write, moves):
    write('# Labels\n0="init" 1="deadlock" 2="up"\n0: 2\n1: 0 2\n', "m.lab")
    write("# States\n(n,busy)\n0:(5,false)\n1:(-1,true)\n2:(7,true)\n", "m.sta")
    write('# Reward structure "cost"\n# State rewards\n3 2\n0 1.5\n2 1/3\n', "m1.srew")
    write("3 1\n1 1 4\n", "m1.trew")
    write("3 1\n1 9\n", "m2.srew")
    write("", "m3.srew")
    chain = load(write(TRA, "m.tra"))
    assert (list(chain.states), chain.initial) == ([0, 1, 2], 1)
    assert (members(chain, "up"), members(chain, "busy and n > 0"), members(chain, "up and busy")) == ([0, 1], [2], [1])
    rates = {name: reward.rate.tolist() for name, reward in chain.rewards.items()}
    assert rates == {"cost": [F(3, 2), 0, F(1, 3)], "reward2": [0, 9, 0], "reward3": [0, 0, 0]}
    # Balance gives shares 14 : 3 : 1000, and the self-loop earns 4 at rate 5.
    mean = (14 * F(3, 2) + 3 * 20 + 1000 * F(1, 3)) / 1017
    assert rt.joint_clt(chain, "cost", only="mean", arithmetic="rational").mean == mean
    assert moves(chain, reward_arrays(chain, rt.Reward(transition="next_n - n")).impulse)[0, 1] == -6


def test_files_of_another_model_are_left_alone_and_others_can_be_named(write):
    write(TRA, "m2.tra")
    reward, labels = write("3 1\n1 9\n", "m2.srew"), write('0="init"\n2: 0\n', "other.lab")
    assert not load(write(TRA, "m.tra")).rewards
    chain = load(write(TRA, "m.tra"), labels=labels, rewards=[reward])
    assert (chain.initial, [reward.rate.tolist() for reward in chain.rewards.values()]) == (2, [[0, 9, 0]])


def test_storm_files_beside_the_tra(write, moves):
    write("#DECLARATION\ninit done\n#END\n1 init\n2 done\n", "m.lab")
    write("dtmc\n0 2 3\n1 0 1\n", "m.flips.trans.rew")
    path = write("1 2.5\n", "m.state.rew")
    with pytest.warns(rt.Notice, match="state 2. Each such state was made absorbing"):
        chain = load(write("dtmc\n0 1 0.5\n0 2 0.5\n1 0 1\n", "m.tra"))
    assert rt.hitting(chain, "flips", target="done", arithmetic="rational").eta == 5
    assert chain.rewards["reward"].rate.tolist() == read_reward(path, chain).rate.tolist() == [0, 2.5, 0]


def tarred(text):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        member = tarfile.TarInfo("m.drn")
        member.size = len(text)
        archive.addfile(member, io.BytesIO(text.encode()))
    return buffer.getvalue()


@pytest.mark.parametrize("block", [7, 60, 1 << 19])
@pytest.mark.parametrize("saved", [str, tarred, lambda text: text.replace("\n", "  \r\n")])
def test_drn(write, moves, monkeypatch, saved, block):
    monkeypatch.setattr(contents, "BLOCK", block)
    chain = load(write(saved(DRN), "m.drn.gz"))
    assert (chain.kind, chain.initial, moves(chain)) == ("ctmc", 1, RATES)
    assert (members(chain, "up"), members(chain, "very busy"), members(chain, "b and n < 0")) == ([0, 1], [1], [1])
    assert chain.rewards["cost"].rate.tolist() == [1, 0.25, 0]
    assert moves(chain, chain.rewards["cost"].impulse) == {(2, 0): 3}
    assert moves(chain, chain.rewards["visits"].impulse) == {(1, 0): 1, (1, 1): 1, (1, 2): 1}


@pytest.mark.parametrize(
    ("line", "names"), [(" a ", ["reward1", "a"]), ("a  ", ["a", "reward2"]), ("", ["reward1", "reward2"])]
)
def test_drn_rewards_without_names(write, line, names):
    assert list(load(write(DRN.replace("cost visits ", line), "m.drn")).rewards) == names


def test_drn_with_parameters_and_empty_rewards(write, moves):
    text = (
        "@type: DTMC\n@parameters\np \n@placeholders\n$0 : (p)^2\n@reward_models\n\n@nr_states\n2\n@model\n"
        "state 0 init\n\taction 0 []\n\t\t0 : (-1 * (p^2+(-1)))/(1)\n\t\t1 : $0\nstate 1\n\taction 0 []\n\t\t0 : 1\n"
    )
    chain, p = load(write(text, "m.drn")), sympy.Symbol("p")
    assert (moves(chain), dict(chain.rewards)) == ({(0, 0): 1 - p**2, (0, 1): p**2, (1, 0): 1}, {})


def test_a_large_file_is_held_in_floats(write):
    size = 20_001
    text = f"{size} {size}\n" + "".join(f"{k} {(k + 7) % size} {k % 5 + 1}/4\n" for k in range(size))
    chain = load(write(text, "m.tra"))
    assert chain.weights.dtype == float
    assert np.array_equal(chain.weights, (np.arange(size) % 5 + 1) / 4)
    assert np.array_equal(chain.indices, (np.arange(size) + 7) % size)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.tra", "2 2 2\n0 0 1 1\n1 0 0 1\n", "MDP"),
        ("m.tra", "mdp\n0 0 1 1\n", "MDP"),
        ("m.tra", "2 3\n0 1 1\n1 0 1\n", "cut short"),
        ("m.tra", "2 2\n1 0 1\n3 1 1\n", "line 3.*from 0 to 1"),
        ("m.tra", "2 2\n0 2 1\n2 1 1\n", "both 0 and 2"),
        ("m.tra", "2 2\n0 1 NaN\n1 0 1\n", "line 2.*finite"),
        ("m.tra", "2 2\n0 0 1 1\n1 0 0 1\n", "line 2.*MDP"),
        ("m.drn", DRN.replace("@nr_choices\n3", "@nr_choices\n4"), "@nr_choices is 4"),
        ("m.drn", DRN.replace("!0.5", "!5"), "state 0 do not sum to its exit rate"),
        ("m.tra", "2 2\n0 1 0,5\n1 0 1\n", "line 2.*'0,5'"),
        ("m.tra", "dtmc\n0 1 0.5\n1 0 1\n", "row 0 sums to 0.5"),
        ("m.drn", DRN.replace("CTMC", "MDP"), "MDP"),
        ("m.drn", DRN + "\taction 1 [0, 0]\n\t\t1 : 1\n", "MDP"),
        ("m.drn", DRN.partition("state 2")[0], "cut short"),
        ("m.drn", DRN.replace("state 1", "state 2"), "line 17.*in order"),
        ("m.drn", DRN.replace("[3, 0]", "[3]"), "line 25.*2 reward"),
        ("m.jani", "{}", "export"),
    ],
)
def test_bad_files_name_the_cause(write, name, text, message):
    with pytest.raises(rt.InputError, match=message):
        load(write(text, name))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.lab", '0="init"\n0: 3\n', "line 2.*declared"),
        ("m.lab", "#DECLARATION\ninit\n0 init\n", "#END"),
        ("m.sta", "(n)\n0:(1)\n1:(2)\n", "each of the model's 3 states"),
        ("m.srew", "4 1\n0 1\n", "this model's states"),
        ("m.trew", "3 2\n0 1 1\n0 1 2\n", "different rewards for state 0 to 1"),
    ],
)
def test_companions_that_do_not_fit_are_refused(write, name, text, message):
    write(text, name)
    with pytest.raises(rt.InputError, match=f"{name}.*{message}"):
        load(write(TRA, "m.tra"))
