"""Each fault gets one message, with its line or its name."""

import contextlib
import random
import re

import pytest

import regentheory as rt
from benchmarks import programs
from regentheory.readers.prism import exploring, probing, reading
from regentheory.readers.prism.stepping import LoopWriter


def model(command, before="", kind="ctmc", after=""):
    return f"{kind}\n{before}\nmodule m\n  n : [0..3];\n  {command}\nendmodule\n{after}"


STEP = "[] n<3 -> (n'=n+1);"
DOUBLING = "formula f0 = n;" + "".join(f"formula f{k + 1} = f{k} * f{k};" for k in range(40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (model(STEP, kind="// one\nmdp"), "line 2: this is an MDP"),
        (model(STEP, kind="nondeterministic"), "line 1: this is an MDP"),
        (model("c : clock;", kind="pta"), "line 1: this is a timed automaton"),
        (model(STEP, kind=""), "no kind of model, which in PRISM means an MDP"),
        (model("[] n<N -> true;", "const N; const double p;"), "line 5: the constant N has no value.*`at=`.*: p"),
        (model("[] true -> min(p, 1) : true;", "const double p;"), "line 5: the constant p has no value"),
        (model("[] n<3 -> (n'=n+1)"), "line 6: syntax error at 'endmodule'; expected .*';'.* on line 5"),
        (model("[] n==3 -> true;"), "line 5: syntax error at '='"),
        (model("[] n<3 -> (n=n+1);"), "line 5: syntax error at ';'; expected ':'"),
        (model("[] n<3 # true;"), "line 5: syntax error at '#'"),
        ("ctmc\nmodule m n : [0..1];", "line 2: syntax error at the end"),
        ("", "no kind of model"),
        ("ctmc", "needs a module"),
        (
            model("[] true -> (n'=n+1);"),
            r"line 5: the update takes n to 4, outside its range \[0..3\], in state \(n=3\)",
        ),
        (model("[] true -> (n'=2*n-1);"), "line 5: the update takes n to -1"),
        (model("[] n<3 -> 1.5-n : (n'=n+1);"), r"line 5: a rate is negative \(-0.5\) in state \(n=2\)"),
        (model("[] true -> -2 : true;"), r"line 5: a rate is negative \(-2\)"),
        (model("[] true -> 1/n : true;"), r"line 5: a rate is not finite in state \(n=0\)"),
        (model("[] true -> 0.5 : true + 0.4 : true;", kind="dtmc"), "line 5: the probabilities sum to 0.9"),
        (model("[] mod(1, n)=0 -> true;"), r"line 5: in state \(n=0\), mod needs a positive divisor"),
        (model("[] true -> pow(2, n-1) : true;"), "line 5: .*exponent of at least 0"),
        (model("[] true -> (n'=n/1);"), "line 5: the new value of n must be an int.*floor"),
        (model("[] n -> true;"), "line 5: the guard must be true or false"),
        (model("[] true -> sqrt(2) : true;"), "line 5: there is no function 'sqrt'"),
        (model("[] true -> speeed : true;", "const speed = 1;"), "line 5: 'speeed' is not a .*Did you mean speed"),
        (model(STEP, "const n = 1;"), "line 4: n is declared already, on line 2"),
        (model(STEP, "formula a = b; formula b = a;"), "line 2: a is defined in terms of itself"),
        (model(STEP, "const k = n;"), "line 2: the constant k depends on a variable"),
        (model(STEP, DOUBLING), "line 2: the expression is too large"),
        (model("[] " + "!" * 500 + "true -> true;"), "line 5: the expression is too large"),
        (model("[] true -> pow(9.0, pow(9, 9)) : true;"), "line 5: a rate is not finite"),
        (model("k : [2..1];"), "line 5: the range of k"),
        (model("k : [0..1] init 2;"), "line 5: k starts at 2"),
        (model(STEP, after="module o [] true -> (n'=0); endmodule"), "line 7: o can update only its own"),
        (model(STEP, after="module o = m [a=b] endmodule"), "line 7: a copy must rename every variable"),
        (model(STEP, after="init n>5 endinit"), "line 7: no state meets the init block"),
        (model(STEP, after="rewards [og] true : 1; endrewards"), "line 7: no command has the action 'og'"),
        (model(STEP, after="rewards true : 1/n; endrewards"), r"line 7: where \(n=0\), the value is not finite"),
    ],
    ids=lambda value: value[:30],
)
def test_faults(program, text, message):
    with pytest.raises(rt.InputError, match=r"model\.sm\b.*" + message):
        program(text)


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({"room": 2, "rom": 3}, "no constant 'rom'.*It has room, arrival"),
        ({"room": 2, "n0": 1}, "no constant 'n0'"),
        ({"room": "2.5"}, "room is an int"),
        ({"room": 2, "arrival": "true"}, "The value of arrival is 'true'"),
        ({"room": 2, "arrival": -1}, "line 8: a rate is negative"),
    ],
)
def test_bad_constants(program, at, message):
    with pytest.raises(rt.InputError, match=message):
        program(programs.queues(1), **at)


def test_a_rate_with_no_value_is_named_when_a_number_is_wanted(program):
    with pytest.raises(rt.InputError, match=r"no value \(arrival\)"):
        rt.joint_clt(program(programs.queues(1), room=2), "jobs")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('"ful"', "the labels are init, full"),
        ("n0==1 & n0<2", "Keep to one syntax"),
        ("n9=1", "'n9' is not a variable"),
    ],
)
def test_bad_expressions(program, text, message):
    with pytest.raises(rt.InputError, match=message):
        rt.joint_clt(program(programs.queues(1), room=2, arrival=1), text)


@pytest.mark.parametrize("limit", ["MOST_STATES", "MOST_MOVES", "memory"])
def test_exact_refuses_what_is_too_large_and_points_to_simulate(program, monkeypatch, limit):
    monkeypatch.setattr(*((exploring, limit, lambda: 1000) if limit == "memory" else (reading, limit, 100)))
    with pytest.raises(rt.InputError, match=r"model\.sm has more .*use simulate"):
        rt.joint_clt(program(programs.queues(3), room=9, arrival=1), "jobs")


def test_random_walks_do_not_condemn_a_model_within_the_limit(program, monkeypatch):
    monkeypatch.setattr(exploring, "FIRST_PROBE", 100)
    monkeypatch.setattr(probing, "WALK", 50)
    monkeypatch.setattr(exploring, "BATCH", 3000)
    monkeypatch.setattr(reading, "MOST_STATES", 3**8)
    assert len(program(programs.queues(8).replace("[0..room]", "[0..99]"), room=2, arrival=1)) == 3**8


def test_no_name_reaches_generated_code(program):
    text = "ctmc const double exit = 2; module os exec : [0..1]; [eval] true -> exit : (exec'=1-exec); endmodule"
    source = LoopWriter(program(text).language.program).source
    assert "path[k + 1, 0]" in source
    assert not re.search(r"\b(exit|os|exec|eval)\b", source)


def test_damaged_programs_load_or_are_refused(program):
    rng, words = random.Random(1), re.findall(r"//.*|[\w.]+'?|\s+|->|\S", programs.TANDEM)
    loaded = 0
    for _ in range(150):
        damaged = list(words)
        damaged[rng.randrange(len(words))] = rng.choice([*words, "0", "-1", "1e999", "true", "/", "^"])
        with contextlib.suppress(rt.InputError):
            loaded += len(program("".join(damaged), room=2)) > 0
    assert 10 < loaded < 100
