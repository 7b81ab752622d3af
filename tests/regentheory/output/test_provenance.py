"""A result's provenance and its seed are enough to repeat it."""

import json
import pickle
from fractions import Fraction

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt

OPTIONS_OF_LOAD = ("at", "kind", "columns", "transpose")


def repeated(function, result):
    """Make the call again from nothing but the result's JSON."""
    values = json.loads(json.dumps(result.to_dict()))
    options = dict(values["provenance"]["options"])
    for_load = {name: options.pop(name) for name in OPTIONS_OF_LOAD if name in options}
    seed = {"rng": values["seed"]} if "seed" in values else {}
    model = rt.load(values["provenance"]["model"], **for_load)
    return function(model, values["provenance"]["reward"], **options, **seed)


@pytest.mark.parametrize(
    ("function", "model", "reward", "options"),
    [
        (mc.simulate, rt.models.queue(Fraction(7, 3), 1.5, 2, 6), None, {"cycles": 50, "quantity": "sigma2"}),
        (mc.simulate, rt.models.ehrenfest(3), np.array([3, 0, 1.5, 2]), {"time": 99, "start": 1, "workers": 1}),
        (rt.hitting, rt.models.repairman(), None, {"target": {5, 6}}),
        (rt.joint_clt, rt.models.queue("a", "b").at(a=3).at(b="1/2"), "x > 2", {"arithmetic": "rational"}),
        (rt.horizon, rt.models.parallel_queues(2, 2), "sum(x)", {"time": np.linspace(0, 1, 3), "target": [(2, 2)]}),
    ],
)
def test_a_built_in_can_be_repeated(function, model, reward, options):
    result = function(pickle.loads(pickle.dumps(model)), reward, **options)
    assert repeated(function, result) == result


def test_a_file_can_be_repeated_with_the_options_that_read_it(tmp_path):
    path = tmp_path / "moves.csv"
    path.write_text("a,b,w\n0,1,lam\n1,2,2\n2,0,3\n1,0,1\n")
    model = rt.load(path, kind="ctmc", columns={"from": "b", "to": "a", "rate": "w"}, at={"lam": 5})
    result = rt.joint_clt(model)
    assert repeated(rt.joint_clt, result) == result


def test_the_version_and_the_defaults_are_recorded():
    record = rt.joint_clt(rt.models.ehrenfest()).provenance
    assert record == {"version": rt.__version__, "model": "ehrenfest:size=8", "reward": "x", "options": {}}
    assert mc.__version__ == rt.__version__


def test_a_derived_chain_is_not_taken_for_the_built_in():
    modified = rt.modify(rt.models.queue(), steps=2).chain
    assert rt.joint_clt(modified).provenance["model"].endswith("made in Python")


def test_functions_and_jump_rewards_are_described():
    def cost(x):
        return x

    text = rt.joint_clt(rt.models.queue(), rt.Reward(cost, "y < x")).provenance["reward"]
    assert text.endswith("cost, and y < x on each jump")


def test_provenance_plays_no_part_in_equality():
    by_text, by_list = (rt.joint_clt(rt.models.ehrenfest(2), reward) for reward in ("x", [0, 1, 2]))
    assert by_text == by_list
    assert by_text.provenance != by_list.provenance


def test_a_further_estimate_records_its_own_quantity():
    options = mc.simulate(rt.models.queue(), cycles=50, rng=1).sigma2().provenance["options"]
    assert (options["quantity"], options["cycles"]) == ("sigma2", 50)
