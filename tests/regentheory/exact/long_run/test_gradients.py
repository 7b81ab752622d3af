import re
from dataclasses import replace
from fractions import Fraction as F

import numpy as np
import pytest
import sympy
from oracles import KINDS, close, random_case
from scipy import sparse

import regenmc as mc
import regentheory as rt
from regentheory.readers.prism import reading

STEP = F(1, 10**40)
POINT = {"a": F(3, 2), "b": F(2, 7), "c": F(5)}

RAID = """ctmc
const int n = 10; const int top = 3; const int K = 3; const bool on = true;
const double lam = 1e-7; const double mu = 1/24; const double h = 1e-6; const double slow = mu/7; const double z = 0;
module raid
 f : [0..top];
 [] f=0 & on -> n*lam : (f'=1) + z : (f'=3);
 [] f=1 -> (n-1)*lam*(1-h) : (f'=2) + (n-1)*lam*h : (f'=3);
 [] f=2 -> (n-2)*lam : (f'=3);
 [fix] f=1|f=2 -> mu : (f'=f-1);
 [] f=3 -> slow : (f'=0);
endmodule
label "lost" = f=3;
rewards "cost" f>0 : 1/mu; [fix] true : n*h; endrewards
"""
RATES = {"n": 10, "lam": F(1, 10**7), "mu": F(1, 24), "h": F(1, 10**6)}


def quotients(function, point):
    return {
        name: (function(**point | {name: value + STEP}) - function(**point | {name: value - STEP})) / (2 * STEP)
        for name, value in point.items()
    }


@pytest.fixture
def raid(tmp_path):
    (tmp_path / "raid.sm").write_text(RAID)
    return lambda **at: rt.load(tmp_path / "raid.sm", at=at)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("task", ["mean", "eta"])
def test_every_place_and_arithmetic_gives_the_difference_quotients(kind, task):
    base = random_case(3, kind, 4)

    def chain(a, b, c):
        weights = {(i, j): w * (a, b, a * b + 1)[(i + 2 * j) % 3] for (i, j), w in base.weights.items()}
        times = base.times and base.times | {(0, 1): ("erlang", 2, a * c), (1, 2): ("uniform", 1, 1 + b)}
        return replace(base, weights=weights | {(0, 0): c}, times=times).chain

    def result(model, reward, **options):
        if task == "eta":
            return rt.hitting(model, reward, state=0, target=3, **options)
        return (
            rt.derivative(model, reward, **options)
            if "parameter" in options
            else rt.joint_clt(model, reward, **options)
        )

    def value(a, b, c):
        reward = rt.Reward(f"x*({a})**2 + 1/({b})", f"(y <= x)*({c} - 5)")
        return getattr(result(chain(a, b, c), reward, arithmetic="rational"), task)

    expected = quotients(value, POINT)
    reward = rt.Reward("x*a**2 + 1/b", "(y <= x)*(c - 5)")  # The impulses are 0, and their derivatives are not.
    named = chain(*sympy.symbols("a b c"))
    for options, tolerance in (({}, 1e-9), ({"digits": 30}, 1e-28), ({"arithmetic": "rational"}, 1e-60)):
        found = result(named.at(**POINT), reward, parameter="all", **options)
        for name, slope in expected.items():
            assert close(F(found.derivatives[name]), slope, tolerance)
            assert close(F(found.elasticities[name]), slope * POINT[name] / value(**POINT), tolerance)
    formulas = result(named.at(a=POINT["a"], c=5), reward, parameter=["b", "a"], arithmetic="symbolic")
    for name in "ab":
        assert close(F(str(formulas.derivatives[name].subs("b", POINT["b"]))), expected[name], 1e-60)


def test_formulas_are_the_derivatives_of_the_closed_form():
    lam, mu = sympy.symbols("lam mu")
    lifetime = (3 * lam + mu) / (2 * lam**2)
    mirror = rt.ctmc([[-2 * lam, 2 * lam, 0], [mu, -mu - lam, lam], [0, 0, 0]])
    found = rt.hitting(mirror, state=0, target=2, parameter="all", arithmetic="symbolic")
    for theta in (lam, mu):
        assert sympy.cancel(found.derivatives[theta.name] - lifetime.diff(theta)) == 0
        assert sympy.cancel(found.elasticities[theta.name] - theta * lifetime.diff(theta) / lifetime) == 0
    assert r"\text{lam}" in found.latex()
    assert "elasticity" in found.to_latex()


@pytest.mark.parametrize("state", [0, 2])
def test_a_stiff_program_keeps_its_digits(raid, state):
    def eta(n, lam, mu, h):
        moves = {
            0: {1: n * lam},
            1: {0: mu, 2: (n - 1) * lam * (1 - h), 3: (n - 1) * lam * h},
            2: {1: mu, 3: (n - 2) * lam},
        }
        reward = rt.Reward([0, 1 / mu, 1 / mu, 0], {(1, 0): n * h, (2, 1): n * h})
        return rt.hitting(rt.ctmc(moves), reward, state=state, target=3, arithmetic="rational").eta

    found = rt.hitting(raid(), "cost", state=state, target="lost", parameter=list(RATES))
    assert found.digits == 10
    for name, slope in quotients(eta, RATES).items():
        assert close(found.derivatives[name], slope, 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("state", [0, 3])
def test_floats_alone_keep_the_digits_of_a_stiff_chain(state):
    # An independent queue makes the chain too large for any other arithmetic, and has no effect on the lifetime.
    small = rt.models.repairman(failure=1e-4)
    options = {"parameter": ["failure", "repair"], "state": state}
    expected = rt.hitting(small, target="x >= 6", arithmetic="rational", **options)
    assert expected.eta > 1e12

    size = 21_000 // 6
    rates = sparse.csr_array((small.weights.astype(float), small.indices, small.indptr))
    noise = sparse.diags_array([np.full(size - 1, 0.7), np.full(size - 1, 0.3)], offsets=[-1, 1])
    large = rt.ctmc(
        sparse.kronsum(rates - sparse.diags_array(rates.sum(axis=1)), noise - sparse.diags_array(noise.sum(axis=1)))
    )
    fails = large.indices == large.origins + 1
    slope = rt.chains.slopes.Slope.of(large.weights * fails / 1e-4)
    large = replace(large, slopes={"failure": lambda: slope}, constants={"failure": F(1, 10**4)})
    found = rt.hitting(large, target=f"x % {len(small)} >= 6", state=state, parameter="failure")
    assert close(found.derivatives["failure"], expected.derivatives["failure"], 1e-8)


def test_all_leaves_out_what_decides_the_shape_and_lists_the_program_once(raid, monkeypatch):
    chain = raid()
    listings = []
    listed = reading._listed
    monkeypatch.setattr(reading, "_listed", lambda *arguments: listings.append(1) or listed(*arguments))
    with pytest.warns(rt.Notice, match="no derivative in K, on, top, z, because"):
        found = rt.hitting(chain, target="f >= K", parameter="all")
    assert len(listings) == 1
    assert found.to_frame()["parameter"].tolist() == ["n", "lam", "mu", "h", "slow"]
    assert re.findall(r"^(n|lam|mu|h|slow) ", str(found), re.MULTILINE) == ["n", "lam", "mu", "h", "slow"]
    for name, reason in (
        ("K", "in the target"),
        ("top", "is used in a range"),
        ("z", "weight 0"),
        ("mew", "no parameter"),
    ):
        with pytest.raises(rt.InputError, match=reason):
            rt.hitting(chain, target="f >= K", parameter=["lam", name])


def test_a_constant_carries_those_that_it_defines(raid):
    def mean(**at):
        return rt.joint_clt(raid(**at), "lam*f + lost", only="mean", arithmetic="rational").mean

    point = {"mu": F(1, 24), "lam": F(1, 10**7), "slow": F(1, 168)}
    found = rt.derivative(raid(), "lam*f + lost", parameter=list(point), arithmetic="rational")
    for name, value in point.items():
        assert close(found.derivatives[name], quotients(mean, {name: value})[name], 1e-50)


def test_a_reward_may_name_a_built_in_rate_and_the_name_inside_it():
    def mean(rho, arrival):
        rate = 4 * rho + arrival
        return rt.joint_clt(rt.models.queue(rate), f"x/({rate}) + {rho}", only="mean", arithmetic="rational").mean

    chain = rt.load("queue:arrival=4*rho", at={"rho": 2})
    found = rt.derivative(chain, "x/arrival + rho", parameter=["rho", "arrival"], arithmetic="rational")
    for name, slope in quotients(mean, {"rho": F(2), "arrival": F(0)}).items():
        assert close(found.derivatives[name], slope, 1e-60)
    assert found.elasticities["arrival"] == 8 * found.derivatives["arrival"] / found.mean


@pytest.mark.slow
def test_a_large_chain_differentiates_its_reward():
    chain = rt.models.queue(1, 3, 1, 30_000)
    found = rt.derivative(chain, "service*(x > 0) + arrival**2", parameter=["arrival", "service"])
    assert close(found.derivatives["arrival"], 3)
    assert abs(found.derivatives["service"]) < 1e-12


def test_a_condition_in_the_reward_is_never_differentiated_in_silence():
    chain = rt.load("queue:arrival=k", at={"k": 2})
    with pytest.raises(rt.InputError, match="depends on k and cannot be differentiated"):
        rt.derivative(chain, "service*(x == k)", parameter=["service", "k"])
    with pytest.warns(rt.Notice, match="capacity, k, servers"):
        found = rt.derivative(chain, "service*(x == k)", parameter="all")
    assert close(found.derivatives["service"], rt.derivative(chain, "service*(x == 2)", parameter="service").derivative)


@pytest.mark.parametrize(
    "part", ["(1 if k - 2 else 3)", "(not k - 2)", "(k - 2 or x)", "floor(k)", "(x % k)", "abs(x - k)"]
)
def test_a_step_in_one_parameter_does_not_spoil_another(part):
    chain = rt.load("queue:arrival=k", at={"k": 2})
    found = rt.derivative(chain, f"service*{part}", parameter="all")
    expected = rt.derivative(chain, f"service*{part.replace('k', '2')}", parameter="service")
    assert close(found.derivatives["service"], expected.derivative)
    assert "k" not in found.derivatives


def test_values_that_do_not_exist_are_none():
    queue = rt.models.queue()
    assert rt.derivative(queue, 0, parameter=["arrival", "service"]).elasticities == {"arrival": None, "service": None}
    with pytest.warns(rt.Notice, match="as are the derivatives"):
        assert rt.hitting(queue, state=1, target=4, avoid=0, parameter="arrival").derivatives == {"arrival": None}
    with pytest.warns(rt.Notice, match="no wait"):
        assert rt.hitting(queue, state=1, target=1, parameter="arrival").derivatives == {"arrival": 0}
    assert "derivatives" not in rt.hitting(queue, target=4).to_dict()


@pytest.mark.parametrize("names", [["arrival", "service"], "arrival,service", "all"])
def test_a_simulation_takes_one_parameter(names):
    with pytest.raises(rt.InputError, match="a single name"):
        mc.simulate(rt.models.queue(), parameter=names, cycles=100)
