import math
import runpy
from fractions import Fraction as F
from pathlib import Path

import numpy as np
import oracles
import pytest
import sympy
from oracles import close, random_case

import regentheory as rt
from regentheory.exact.long_run.smooth_covariance import limits

EXAMPLE = Path(__file__).parents[4] / "examples" / "penalty_signs.py"
LAW = [(F(1, 2), (1, 2, 1)), (F(1, 4), (4, 1, 5)), (F(1, 8), (2, 7, 2)), (F(1, 8), (9, 3, 1))]  # of (u, v, cost)
SUMS = ("n,ni,nj->ij", "n,ni,nj,nk->ijk", "n,ni,nj,nk,nl->ijkl")
u, v = sympy.symbols("u v")


def moment(powers):
    return sum(p * math.prod(x**k for x, k in zip(outcome, powers, strict=False)) for p, outcome in LAW)


def by_influence(g):
    """D from the definition: how the estimate and its σ̂ move with the weight of each outcome."""
    weights = sympy.symbols("w:4")

    def mean(values):
        return sum(w * x for w, x in zip(weights, values, strict=True)) / sum(weights)

    us, vs, costs = zip(*(outcome for _, outcome in LAW), strict=True)
    at = {u: mean(us), v: mean(vs)}
    scores = [g.diff(u).subs(at) * (x - at[u]) + g.diff(v).subs(at) * (y - at[v]) for x, y in zip(us, vs, strict=True)]
    pair = g.subs(at), sympy.sqrt(mean(costs) * mean([score**2 for score in scores]))
    point = {w: sympy.Float(sympy.Rational(p), 120) for w, (p, _) in zip(weights, LAW, strict=True)}
    nudged = [point | {w: point[w] + sympy.Rational(1, 10**50)} for w in weights]
    moves = sympy.Matrix([[(x.xreplace(near) - x.xreplace(point)) * 10**50 for near in nudged] for x in pair])
    return [F(str(x.evalf(45))) for x in moves * sympy.diag(*point.values()) * moves.T * moment((0, 0, 1))]


@pytest.mark.parametrize("g", [u**2 * v, sympy.log(u) * sympy.sqrt(v), sympy.exp(u / v)])
def test_d_is_the_covariance_of_the_influence_functions(g):
    expected, options = by_influence(g), {"names": "u,v,cost", "effort": "cost"}
    assert all(map(close, np.ravel(rt.smooth_clt(g, moment, **options).D), expected))
    assert close(rt.smooth_clt(g, moment, **options, digits=30).D[1][1], expected[3], 1e-29)
    assert close(
        F(str(rt.smooth_clt(g, moment, **options, arithmetic="symbolic").D[1][1].evalf(30))), expected[3], 1e-28
    )

    p, outcomes = np.array([p for p, _ in LAW], float), np.array([outcome for _, outcome in LAW], float)
    means = p @ outcomes
    w, at = outcomes - means, {u: means[0], v: means[1]}
    tensors = [np.einsum(sums, p, *[w] * k) for k, sums in enumerate(SUMS, 2)]
    slopes = [g.diff(x).subs(at) for x in (u, v)], sympy.hessian(g, (u, v)).subs(at).tolist()
    found = limits(*(np.array(part, dtype=float) for part in (*slopes, means[2], *tensors)))
    d12, d22 = found.covariance / (2 * found.sigma2**0.5), found.variance / (4 * found.sigma2)
    assert all(map(close, (found.sigma2, d12, d12, d22), expected))


def test_the_ratio_case_is_formula_3_2_identically():
    # Any cycle's moments, in symbols: those of Z and τ, with Y = Z + rτ and EZ = 0.
    r = sympy.Symbol("r")
    m = {(a, b): sympy.Symbol(f"m{a}{b}") for a in range(5) for b in range(5 - a)} | {(0, 0): 1, (1, 0): 0}

    def raw(powers):
        a, b = powers
        return sum(math.comb(a, k) * r ** (a - k) * m[k, a - k + b] for k in range(a + 1))

    result = rt.smooth_clt("y/t", raw, names="y,t", effort="t", arithmetic="symbolic")
    length = m[0, 1]
    sigma2, slope = m[2, 0] / length, 2 * m[1, 1] / length
    az, aa = m[3, 0] - sigma2 * m[1, 1], m[4, 0] - 2 * sigma2 * m[2, 1] + sigma2**2 * m[0, 2]
    differences = [
        result.value - r,
        result.sigma2 - sigma2,
        result.D[0][1] * sympy.sqrt(sigma2) - (az - slope * m[2, 0]) / (2 * length),
        result.D[1][1] - (aa - 2 * slope * az + slope**2 * m[2, 0]) / (4 * sigma2 * length),
        result.D_mu[0][1] * sympy.sqrt(sigma2) - m[3, 0] / (2 * length),
        result.D_mu[1][1] - (m[4, 0] - m[2, 0] ** 2) / (4 * sigma2 * length),
    ]
    assert [sympy.cancel(difference) for difference in differences] == [0] * 6


@pytest.mark.parametrize("shift", [0, 10**12])
def test_the_ratio_of_a_chains_cycles_is_its_joint_limit_theorem_however_shifted(shift):
    case = random_case(1, "semi-markov", 3)
    cycle = oracles.passages(case, 1, [1], 4, ([rate + shift for rate in case.rates], case.impulses))[1]
    moments, expected = {powers: cycle.moment(*powers) for powers in cycle}, oracles.joint_clt(case, 1)
    options = {"names": [u, v], "effort": v}
    assert rt.smooth_clt(u / v, moments, **options, arithmetic="rational").penalty == expected["penalty"]
    assert close(rt.smooth_clt(u / v, moments, **options).D[1][1], expected["d22"])


def test_the_plain_mean_of_a_normal_has_the_textbook_d_and_no_penalty():
    result = rt.smooth_clt("x", {(1,): 0, (2,): 9, (3,): 0, (4,): 243}, names="x", effort=2)
    assert (result.value, result.D, result.penalty) == (0, ((18, 0), (0, 18)), 0)


def test_a_flat_g_leaves_d_undefined():
    with pytest.warns(rt.Notice, match="undefined"):
        assert rt.smooth_clt("(u - 23/8)**2", moment, names="u").D == ((0, None), (None, None))


@pytest.mark.parametrize(
    ("g", "moments", "options", "message"),
    [
        ("u", {(1,): 1}, {}, r"powers \(2,\) is missing"),
        ("u", {(1,): 3, (2,): 1, (3,): 0, (4,): 3}, {}, "raw moments"),
        ("w", moment, {}, "none of the variables"),
        ("u*w", moment, {}, "no value"),
        ("1/(8*u - 23)", moment, {}, "differentiable"),
        ("abs(8*u - 23)", moment, {}, "differentiable"),
        ("log(-u)", moment, {}, "real"),
        ("log(u)", moment, {"arithmetic": "rational"}, "digits="),
        ("u", moment, {"effort": 0}, "positive"),
        ("u", moment, {"effort": "2*u"}, "one of the variables"),
        ("open('f')", moment, {}, "not a function"),
        (math.log, moment, {}, "SymPy expression"),
    ],
)
def test_bad_requests_name_the_remedy(g, moments, options, message):
    with pytest.raises(rt.InputError, match=message):
        rt.smooth_clt(g, moments, names="u", **options)


def test_the_examples_have_penalties_of_each_sign_as_their_closed_forms_say(capsys):
    example = runpy.run_path(str(EXAMPLE), run_name="__main__")
    assert [line.split()[-1][0] for line in capsys.readouterr().out.splitlines()] == ["+", "-", "-", "-"]
    for law in example["EXAMPLES"].values():

        def m(a, b, law=law):
            return sum(p * (y - example["MEAN"] * t) ** a * t**b for p, y, t in law)

        sigma2, slope = m(2, 0) / m(0, 1), 2 * m(1, 1) / m(0, 1)
        symmetric = sigma2**2 * m(0, 2) - 2 * sigma2 * m(2, 1) + m(2, 0) ** 2
        skew = slope**2 * m(2, 0) - 2 * slope * (m(3, 0) - sigma2 * m(1, 1))
        assert m(1, 0) == 0
        assert example["penalty"](law) == (symmetric + skew) / (4 * m(2, 0))
