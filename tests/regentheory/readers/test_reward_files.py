from fractions import Fraction as F

import numpy as np
import pytest

import regentheory as rt
from regentheory.chains.numbers import exactly
from regentheory.readers import read_reward

P = [[0, 0.5, 0.5], [0, 0, 1], [1, 0, 0]]
NAMED, SHUFFLED = rt.dtmc(P, ["up", "worn", "down"]), rt.dtmc(P, [3, 1, 2])


@pytest.mark.parametrize(
    ("chain", "content"),
    [
        (NAMED, "0.1\n-2\n1250.5"),
        (NAMED, "0.1,-2,1250.5"),
        (NAMED, "0,1;-2;1.250,5"),
        (NAMED, "reward\n0,1\n-2\n1250,5"),
        (NAMED, "Costs per hour\n\n1/10\n−2\n1250.5\n"),
        (NAMED, "Reward;State\n1 250,5;down\n0,1;UP\n-2;worn"),
        (NAMED, "down,1250.5\nup,10%\nworn,-2"),
        (NAMED, "worn,down,up\n-2,1250.5,0.1"),
        (NAMED, ",0\nworn,-2\ndown,1250.5\nup,0.1"),
        (NAMED, {"Costs": [["state", "cost"], ["worn", -2], ["up", 0.1], ["down", 1250.5], ["Total", 1248.6]]}),
        (SHUFFLED, "1,-2\n2,1250.5\n3,0.1"),
        (SHUFFLED, "%%MatrixMarket matrix array real general\n3 1\n0.1\n-2\n1250.5"),
    ],
)
def test_rewards_on_states(write, chain, content):
    assert exactly(read_reward(write(content), chain).rate).tolist() == [F(1, 10), -2, F(2501, 2)]


@pytest.mark.parametrize(
    "text",
    ["from,to,reward\n2,3,-4\n3,1,0.5", "0,0.5,0\n0,0,0\n-4,0,0", ",1,2,3\n1,,,\n2,,,-4\n3,0.5,,"],
)
def test_rewards_on_transitions(write, moves, text):
    reward = read_reward(write(text), SHUFFLED, on_transitions=True)
    assert (moves(SHUFFLED, reward.impulse), reward.rate.any()) == ({(3, 1): F(1, 2), (2, 3): -4}, False)


def test_npy(tmp_path):
    np.save(tmp_path / "r.npy", [4, 5, 6])
    np.save(tmp_path / "m.npy", np.arange(9).reshape(3, 3))
    assert read_reward(tmp_path / "r.npy", NAMED).rate.tolist() == [4, 5, 6]
    assert read_reward(tmp_path / "m.npy", NAMED, on_transitions=True).impulse.tolist() == [1, 2, 5, 6]
    with pytest.raises(rt.InputError, match="shape"):
        read_reward(tmp_path / "m.npy", NAMED)


def test_a_state_left_out_is_noted(write):
    with pytest.warns(rt.Notice, match="no reward for state 3, 2"):
        assert read_reward(write("state,reward\n1,7"), SHUFFLED).rate.tolist() == [0, 7, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n2", "3 values"),
        ("1,2", "3 values"),
        ("cost\n1\n2", "3 values"),
        ("1\n2\n3\n4", "3 values"),
        ("1\nnan\n3", "line 2"),
        ("state,reward\n0,1", "no state '0'"),
        ("state,reward\n1,1\n1,2", "different rewards"),
        ("low,high,mid\n1,2,3", "not the model's states"),
        ("from,to,reward\n3,1,1", "as the transition reward"),
    ],
)
def test_bad_rewards(write, text, message):
    with pytest.raises(rt.InputError, match=message):
        read_reward(write(text), SHUFFLED)


def test_a_reward_takes_the_values_of_the_models_parameters(tmp_path):
    (tmp_path / "m.csv").write_text("from,to,rate\n0,1,1\n1,0,rho\n")
    (tmp_path / "r.csv").write_text("state,reward\n0,0\n1,rho\n")
    chain = rt.load(tmp_path / "m.csv", at={"rho": 3})
    for reward in ("rho*x", rt.read_reward(tmp_path / "r.csv", chain)):  # the mean is rho / (1 + rho)
        assert rt.joint_clt(chain, reward).mean == pytest.approx(3 / 4)
        assert rt.derivative(chain, reward, parameter="rho").derivative == pytest.approx(1 / 16)
    assert rt.joint_clt(chain, "x < rho - 2").mean == pytest.approx(3 / 4)
