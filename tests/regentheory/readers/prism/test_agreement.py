"""Programs whose meaning is easy to get wrong: awkward names, rounding errors, system blocks and built-in labels."""

import warnings
from fractions import Fraction as F
from pathlib import Path

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt
from regentheory.chains import members_among, program_rule, state_values

CASES = Path(__file__).parents[3] / "cases"
RING = "dtmc {} module m n : [0..3]; [] true -> (n'=mod(n+1, 4)); endmodule {}"


def test_a_variable_named_x():
    chain = rt.load(CASES / "variable-x.sm")
    assert rt.joint_clt(chain, "a", arithmetic="rational").mean == F(1, 4)
    assert rt.joint_clt(chain, "x", arithmetic="rational").mean == F(5, 2)
    with pytest.warns(rt.Notice, match="y was read as next_x"):
        assert rt.joint_clt(chain, rt.Reward(transition="y > x"), arithmetic="rational").mean == F(5, 6)


def test_variables_named_x_and_y_in_a_checkers_files(tmp_path):
    (tmp_path / "m.tra").write_text("3 3\n0 1 1\n1 2 1\n2 0 1\n")
    (tmp_path / "m.sta").write_text("(a,x,y)\n0:(0,7,1)\n1:(1,5,1)\n2:(1,9,4)\n")
    moves = (
        "state 0 init\n//[a=0 & x=7 & y=1]\n\taction 0\n\t\t1 : 1\n"
        "state 1\n//[a=1 & x=5 & y=1]\n\taction 0\n\t\t2 : 1\n"
        "state 2\n//[a=1 & x=9 & y=4]\n\taction 0\n\t\t0 : 1\n"
    )
    (tmp_path / "m.drn").write_text(f"@type: DTMC\n@parameters\n\n@reward_models\n\n@nr_states\n3\n@model\n{moves}")
    for name in ("m.tra", "m.drn"):
        chain = rt.load(tmp_path / name)
        for reward, total in (("a", 2), ("x", 21), ("x == 5", 1), (rt.Reward(transition="y * (next_x > x)"), 1)):
            assert rt.joint_clt(chain, reward, arithmetic="rational").mean == F(total, 3)
        assert mc.sample_path(chain, "a", state=0, cycles=1, rng=1).states.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("before", "after", "text", "values"),
    [
        ("formula x = 2*n;", "", "x == 2", [0, 1, 0, 0]),
        ("const x = 3;", "", "x + n", [3, 4, 5, 6]),
        ("", 'label "x" = n>1;', "2*x", [0, 0, 2, 2]),
        ("", 'rewards "x" n=1 : 5; endrewards', "x + 1", [1, 6, 1, 1]),
        ("formula True = n;", "", "True + 1", [1, 2, 3, 4]),
        ("formula not = n;", "", "not + 1", [1, 2, 3, 4]),
        ("formula deadlock = n=2;", "", "deadlock", [0, 0, 1, 0]),
        ("formula deadlock = n=2;", "", '"deadlock"', [0, 0, 0, 0]),
        ("formula top = n;", 'label "top" = n=3;', "top + 1", [1, 1, 1, 2]),
        ("formula top = n;", 'label "top" = n=3;', "top=1", [0, 1, 0, 0]),
        ("", "", "n * 0.1 <= 0.3", [1, 1, 1, 0]),
        ("", "", "floor((n + 97) * 0.29)", [28, 28, 28, 28]),
        ("", "", "x == '2'", [0, 0, 1, 0]),
    ],
)
def test_a_text_means_the_same_listed_and_unlisted(program, unlisted, before, after, text, values):
    chain = program(RING.format(before, after))
    assert state_values(chain.states, text, chain).tolist() == values
    rule = program_rule(unlisted(RING.format(before, after)).language, text)
    assert rule(np.arange(4)[:, None]).tolist() == values


def test_the_default_reward_and_y_are_states_whatever_else_is_named_x(program):
    chain = program(RING.format("const x = 9;", ""))
    assert rt.joint_clt(chain).mean == pytest.approx(1.5)
    assert rt.joint_clt(chain, rt.Reward(transition="y")).mean == pytest.approx(1.5)


def test_sets_prefer_the_programs_names(program, unlisted):
    text = RING.format("formula all = n=2;", 'label "top" = n=3; rewards "top" n=1 : 1; endrewards')
    chain = program(text)
    assert members_among(chain.states, "all", chain).tolist() == [0, 0, 1, 0]
    for target, steps in (("all", 2), ("top", 3), ("top,2", 2)):
        assert rt.hitting(chain, target=target).eta == pytest.approx(steps)
        run = mc.simulate(unlisted(text), target=target, cycles=10, rng=1, workers=1)
        assert run.hitting().estimate == pytest.approx(steps)


def test_a_constant_may_be_named_self(program):
    chain = program("ctmc const double self; module m b : bool; [] true -> (b ? self : 1) : (b'=!b); endmodule")
    assert rt.joint_clt(chain.at(self=3), "b").mean == pytest.approx(0.25)


def test_a_step_of_an_unlisted_dtmc_takes_one_unit_of_time(unlisted):
    model = unlisted((CASES / "long-walk.pm").read_text(), N=100)
    estimate = mc.simulate(model, "q=0", state=0, cycles=5000, rng=1, workers=1).mean()
    assert abs(estimate.estimate - 0.25) < 4 * estimate.standard_error < 0.03


def test_a_deadlocked_ctmc_earns_nothing_on_jumps(unlisted):
    model = unlisted("ctmc module m n : [0..2]; [] n<2 -> 1000 : (n'=n+1); endmodule")
    run = mc.simulate(model, rt.Reward(transition=1), method="batch-means", time=1000, rng=1, workers=1)
    assert run.estimate <= 2 / 900


def test_an_unlisted_program_never_overflows_in_silence(unlisted):
    model = unlisted("dtmc module m n : [0..999999999]; [] true -> (n'=mod(n*n*n + 1, 7)); endmodule")
    rng = np.random.default_rng(1)
    assert model.step(np.array([2_000_000]), rng).tolist() == [(2_000_000**3 + 1) % 7]
    with pytest.raises(rt.InputError, match=r"in state \(n=3000000\), a number is too large"):
        model.step(np.array([3_000_000]), rng)


def test_a_label_keeps_integers_beyond_doubles(program):
    chain = program("""dtmc module m n : [0..999999999] init 999999999; [] true -> true; endmodule
        label "odd" = mod(n*n, 2)=1;""")
    assert chain.sets["odd"].tolist() == [True]


def test_a_constant_is_rounded_in_doubles():
    with pytest.warns(rt.Notice, match="line 3: floor gives 28 in doubles, but 29 in exact arithmetic"):
        chain = rt.load(CASES / "rounded-constant.pm")
    assert rt.joint_clt(chain, "n", arithmetic="rational").mean == 14


@pytest.mark.parametrize(
    ("before", "variable", "command", "states"),
    [
        ("", "[0..ceil(0.07*100)]", "n<8 -> (n'=n+1)", 9),
        ("", "[0..9] init floor(log(1000, 10))", "n<3 -> (n'=n+1)", 2),
        ("const bool same = 0.1+0.2 = 0.3;", "[0..9]", "n < (same ? 5 : 2) -> (n'=n+1)", 3),
        ("const double top = 0.1*3*10;", "[0..9]", "n < top -> (n'=n+1)", 5),
        ("const double step = 1-0.9;", "[0..9]", "n*step < 0.2 -> (n'=n+1)", 4),
        ("", "[0..9]", "n*0.1 <= 0.3 -> (n'=n+1)", 4),
        ("", "[0..100] init 100", "n>=29 -> (n'=floor(n*0.29))", 2),
    ],
)
def test_doubles_decide_as_in_prism_with_a_notice(program, unlisted, before, variable, command, states):
    text = f"dtmc {before} module m n : {variable}; [] {command}; endmodule"
    with pytest.warns(rt.Notice, match="follows the doubles"):
        assert len(program(text)) == states
    with pytest.warns(rt.Notice, match="follows the doubles"):
        model = unlisted(text)
    path = np.full((20, 1), model.start)
    model.language.advance(path, np.ones(19), np.zeros(19, np.int32), np.random.default_rng(1))
    assert len(np.unique(path)) == states


def test_no_notice_where_doubles_and_fractions_agree(program):
    with warnings.catch_warnings(action="error"):
        program(RING.format("const k = floor(0.5*7);", 'label "low" = n/10 < 0.2 & round(n/2) < k*0.25;'))


def test_a_weight_that_is_exactly_zero_is_no_move_with_a_notice(program):
    with pytest.warns(rt.Notice, match=r"is 0 in exact arithmetic, but 5\.55e-17 in PRISM's doubles"):
        chain = program("dtmc module m n : [0..1]; [] true -> 0.7 : true + 0.3 : true + 1-0.7-0.3 : (n'=1); endmodule")
    assert len(chain) == 1


def three_modules(system):
    return (CASES / "mixed-composition.sm").read_text().replace("system A ||| B || C endsystem", system)


@pytest.mark.parametrize(
    ("system", "first_moves"),
    [
        ("system A ||| B || C endsystem", {(1, 0, 0), (0, 1, 1)}),
        ("system (A ||| B) || C endsystem", {(1, 0, 1), (0, 1, 1)}),
        ("system (A || B) ||| C endsystem", {(1, 1, 0), (0, 0, 1)}),
        ("system A |[go]| B ||| C endsystem", {(1, 1, 0), (0, 0, 1)}),
        ('system "main" A || B || C endsystem', {(1, 1, 1)}),
        ('system "pair" A || B endsystem system "pair" ||| C endsystem', {(1, 1, 0), (0, 0, 1)}),
        ('system "main" "pair" || C endsystem system "pair" A ||| B endsystem', {(1, 0, 1), (0, 1, 1)}),
    ],
)
def test_system_blocks_are_read_as_in_prism(program, system, first_moves):
    chain = program(three_modules(system))
    assert {chain.states[target] for target in chain.indices[chain.origins == 0]} == first_moves


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (three_modules("system A || B ||| C endsystem"), "Add parentheses"),
        (three_modules("system A |[go]| B |[go]| C endsystem"), "Add parentheses"),
        (three_modules('system "main" A || "main" endsystem'), "uses the block 'main' twice"),
        (three_modules('system A || "rest" endsystem'), "no system block named 'rest'"),
        (RING.format("", "").replace("-> (", "-> [0.4,0.6] : true + [0.4,0.6] : ("), "interval models"),
        (RING.format("", "").replace("[]", "c : clock; []"), "timed automata"),
        (RING.format("", "").replace("[]", "\ninvariant\nn<4 endinvariant []"), "timed automata"),
        (RING.format("\nobservables n endobservables", ""), "partially observable"),
        (RING.format("\nplayer one m endplayer", ""), "games"),
        (RING.format("", "\nP=? [ F n=3 ]"), "properties are not supported"),
        (RING.format("\n#const N#\n", ""), "preprocessor"),
    ],
    ids=lambda value: value[-25:],
)
def test_unsupported_syntax_is_refused_by_name(program, text, message):
    with pytest.raises(rt.InputError, match=message):
        program(text)


@pytest.mark.parametrize("target", ["deadlock", '"deadlock"', '"deadlock" & !"init"', "deadlock and n > 0"])
def test_the_label_deadlock(program, unlisted, target):
    text = "ctmc module m n : [0..5]; [] true -> 0.3 - 0.1*n : (n'=n+1); endmodule"
    assert rt.hitting(program(text), target=target).eta == pytest.approx(10 / 3 + 5 + 10)
    with pytest.warns(rt.Notice, match=r"no command can move in at least 1 state.*\(n=3\)"):
        model = unlisted(text)
    assert program_rule(model.language, target, is_set=True)(np.arange(4)[:, None]).tolist() == [0, 0, 0, 1]
