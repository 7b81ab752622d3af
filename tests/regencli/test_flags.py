"""Python's arguments in messages become flags, and a user's own text stays as it is."""

import shlex

import pytest

from regencli.process.flags import with_flags
from regentheory.chains.states import parse_label
from regentheory.errors import option, quoted

ODD = "`kind=x`"


@pytest.mark.parametrize(
    "label", [3, -2, 0.5, "up", "all up", "it's", "a`b", 'a"b', "$HOME", "größe", (0, 3), (1, "up")]
)
def test_a_suggested_state_can_be_pasted_into_a_shell(label):
    flag, value = shlex.split(with_flags(option("state", label)))
    assert (flag, parse_label(value)) == ("--state", label)


@pytest.mark.parametrize("text", [ODD, f"it's {ODD}"])
def test_quoted_text_in_a_message_is_left_alone(text):
    message = f"The states' labels lack {quoted(text)}; the model's `rng=` isn't {quoted('a')}."
    assert with_flags(message) == message.replace("`rng=`", "--seed")


@pytest.mark.parametrize("command", ["exact {} --stationary", "exact {} --reward 1,2 --state '`kind=x`'", "inspect {}"])
def test_a_label_in_a_result_is_left_alone(regen, command):
    line = command.format(regen.table(f"from to probability; {ODD} b 1; b {ODD} 1/2; b b 1/2"))
    for ran in regen(line), regen(f"{line} --json"):
        assert ODD in ran.out
        assert "--kind x" not in ran.out + ran.err


def test_the_state_that_a_refusal_suggests_can_be_used(regen):
    model = regen.table("from to rate; rare mostly_up 1; mostly_up b 1; b mostly_up 1; b rare 1e-12")
    line = f"simulate {model} --kind ctmc --reward 1,2,3 --cycles 100 --seed 1"
    suggestion = regen.refusal(f"{line} --state rare").split("Use ")[1].split(",")[0]
    assert regen.json(f"{line} {suggestion}")["state"] in ("mostly_up", "b")
