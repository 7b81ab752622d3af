from fractions import Fraction as F

import pytest

import regenmc as mc
import regentheory as rt

FILES = {
    "rates.csv": "from,to,rate\n0,1,k\n1,2,1\n2,0,3\n1,0,2\n",
    "listed.sm": "ctmc const int k; module m n:[0..3]; [] n<3 -> k:(n'=n+1); [] n>0 -> 5:(n'=0); endmodule",
    "unlisted.sm": "ctmc const int k; module m n:int; [] true -> k:(n'=n+1); [] n>0 -> 5:(n'=0); endmodule",
    "model.py": """import regentheory as rt
def matrix(k):
    return [[1 - k / 4, k / 4], [1, 0]]
def steps(k):
    return rt.models.queue(k, 5, 1, "inf")
""",
}
LISTED = ["queue:arrival=2*k", "queue:servers=k", "rates.csv", "listed.sm", "model.py:matrix"]
UNLISTED = ["queue:capacity=inf,arrival=k", "unlisted.sm", "model.py:steps"]


@pytest.fixture(autouse=True)
def files(regen, tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)


@pytest.mark.parametrize(
    ("command", "key", "model"),
    [
        *(("exact {} --only mean", "mean", model) for model in LISTED),
        *(
            ("simulate {} --cycles 300 --seed 1", "estimate", model)
            for model in ["rates.csv", UNLISTED[0], UNLISTED[2]]
        ),
        pytest.param("simulate {} --cycles 300 --seed 1", "estimate", UNLISTED[1], marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_a_swept_name_is_its_value_in_rewards(regen, command, key, model):
    command = command.format(model)
    swept = regen.json(f"{command} --sweep k=2,3 --at c=1/4 --reward k*x+c --transition-reward (y<x)*c/k")
    single = regen.json(f"{command} --at k=3 --reward 3*x+1/4 --transition-reward (y<x)/12")
    assert swept["rows"][1][key] == pytest.approx(single[key], rel=1e-12)


@pytest.mark.parametrize("model", LISTED)
def test_python_sweeps_a_name_of_the_reward_and_refuses_a_misspelling(model):
    def mean(model):
        return rt.joint_clt(model, "c*k", only="mean", arithmetic="rational").mean

    assert [row.result for row in rt.sweep(mean, model, "c=1/2,5", at={"k": 2}).rows] == [1, 10]
    with pytest.raises(rt.InputError, match=r"no (parameter|constant) 'd'"):
        rt.sweep(mean, model, "d=1,2", at={"k": 2, "c": 1})


def test_python_sweeps_functions_and_finished_models():
    def estimate(model):
        return mc.simulate(model, "c", cycles=100, rng=1).estimate

    endless = rt.models.queue(capacity="inf")
    for model in (endless, rt.models.queue(), lambda c: endless, lambda: endless):
        assert [row.result for row in rt.sweep(estimate, model, "c=2,3").rows] == pytest.approx([2, 3])
    with pytest.raises(rt.InputError, match="no parameter 'servers'"):  # The chain has been built with 5.
        rt.sweep(lambda model: rt.joint_clt(model, "servers"), rt.models.queue(), "servers=2,3")


def test_a_target_and_an_infinite_value(regen):
    rows = regen.json("hit queue --sweep level=2,3 --target x>=level")["rows"]
    assert rows[1]["eta"] == regen.json("hit queue --target 3")["eta"]
    rows = regen.json("simulate queue --sweep capacity=1,inf --reward x==capacity --cycles 200 --seed 1")["rows"]
    assert rows[0]["estimate"] > 0.5
    assert rows[1]["estimate"] == 0


def test_a_name_of_the_reward_works_in_prism_syntax_and_has_a_derivative(regen):
    found = regen.json(
        "exact listed.sm --at k=5,c=3 --reward n=0?c:0 --parameter c --parameter k --arithmetic rational"
    )
    assert [F(found["mean"]), F(found["derivatives"]["c"])] == [F(3, 2), F(1, 2)]
    assert regen.json("exact queue --at c=3 --reward c*c --parameter c")["derivative"] == pytest.approx(6)


@pytest.mark.parametrize(
    ("model", "name"), [("queue", "x"), ("listed.sm", "n"), ("listed.sm", "init"), ("rates.csv", "wgae")]
)
def test_a_value_that_would_be_ignored_is_refused(regen, model, name):
    at = "" if model == "queue" else "--at k=1"
    reward = "wage" if name == "wgae" else name
    assert f"'{name}'" in regen.refusal(f"exact {model} {at} --sweep {name}=1,2 --reward 2*{reward}")


def test_closed_forms_take_a_linear_cost(regen):
    options = "--sweep servers=3,4 --at c=1/2 --reward (3*x-1)/c+2*servers --only mean,sigma2"
    endless, long = (regen.json(f"exact queue:capacity={room} {options}")["rows"] for room in ("inf", 400))
    for key in ("mean", "sigma2"):
        assert [row[key] for row in endless] == pytest.approx([row[key] for row in long], rel=1e-9)
    for reward in ("x*x", "1/x", "x>servers", "x+wage"):
        assert "known only for" in regen.refusal(f"exact queue:capacity=inf --only mean --reward {reward}")

    network = rt.models.parallel_queues(stations=30, capacity=9)
    total, cost = (rt.joint_clt(network, text, only="mean,sigma2") for text in ("sum(x)", "stations - 2*sum(x)"))
    assert [cost.mean, cost.sigma2] == pytest.approx([30 - 2 * total.mean, 4 * total.sigma2])


def test_a_simulation_refuses_a_second_parameter(regen):
    assert "one parameter at a time" in regen.refusal("simulate queue --parameter arrival --parameter service")
