"""What an editor and a type checker see of the package."""

import inspect
from typing import get_args, get_type_hints

import pytest

import regentheory as rt
from regentheory.output.results import ExactResult, Result

PUBLIC = [getattr(module, name) for module in (rt, rt.models, rt.holding, rt.readers) for name in module.__all__]


def subclasses(base):
    return {kind for child in base.__subclasses__() for kind in (child, *subclasses(child))}


@pytest.mark.parametrize("function", [*filter(inspect.isfunction, PUBLIC)], ids=lambda function: function.__name__)
def test_every_annotation_resolves(function):
    assert set(get_type_hints(function)) == {*inspect.signature(function).parameters, "return"}


def test_the_parts_of_a_reward_are_rewards():
    assert {rt.Reward, rt.RewardArrays, str} <= set(get_args(get_type_hints(rt.Reward)["rate"]))


def test_every_result_type_is_exported():
    ours = {kind for kind in subclasses(Result) if kind.__module__.startswith("regentheory.")}
    ours -= {kind for kind in ours if kind.__name__ in ("_Value", "TimeAverage")}  # these become rows of others
    ours -= {kind for kind in ours if kind.__module__.endswith(".listings")}  # only the command returns these
    ours -= {kind for kind in ours if kind.__name__ in ("WithGradient", "SeveralOutputs")}  # these are only bases
    assert {kind.__name__ for kind in ours - {ExactResult}} <= set(rt.__all__)
