"""The exact results for an estimator's formula, against enumeration, integrals, closed forms and tabulated values."""

import math
import pickle
from decimal import Decimal
from fractions import Fraction as F

import numpy as np
import oracles
import pytest
import sympy
from formula_cases import EXPANDABLE, JACKKNIVES, OVER_TIME, POLYNOMIALS, SIGMA2, enumerated, three_ways

import regentheory as rt
from regentheory import holding

CHAIN = rt.dtmc([[F(1, 2), F(1, 2), 0], [F(1, 4), F(1, 4), F(1, 2)], [F(2, 3), 0, F(1, 3)]])
REWARD = [0, 1, 5]
CTMC = rt.ctmc([[-3, 1, 2], [1, -5, 4], [3, 0, -3]])
VARIANCE = "sum((Y - mean(Y))**2)/(m - 1)"
SHARED = (F(51372, 28561), F(6342984, 4826809))
TABLE = {
    "ratio": (F(-1578, 2197), F(-83922, 371293), F(51372, 28561), F(5903460, 4826809)),
    "tin": (0, F(-453888, 371293), *SHARED),
    "beale": (0, F(-305556, 371293), *SHARED),
    "jackknife": (0, F(83922, 371293), *SHARED),
    SIGMA2: (
        F(-3651558, 371293),
        F(498548742, 62748517),
        F(70856465148, 815730721),
        F(-89685088171164, 137858491849),
    ),
}


def on_chain(text, **options):
    return rt.bias(CHAIN, REWARD, estimator=text, state=0, **options)


def on_three_ways(kind, text, **options):
    model, (reward, second), cycles = three_ways(kind)
    return rt.bias(model, reward, estimator=text, second_reward=second, state=0, **options), cycles


def terms(result):
    return (*result.bias_terms, *result.error_terms)


@pytest.mark.parametrize("text", TABLE)
def test_tabulated_terms_in_each_arithmetic(text):
    assert terms(on_chain(text, arithmetic="rational")) == TABLE[text]
    assert terms(on_chain(text)) == pytest.approx(TABLE[text], rel=1e-10, abs=0)
    for value, exact in zip(terms(on_chain(text, digits=40)), TABLE[text], strict=True):
        assert isinstance(value, Decimal)
        assert abs(F(value) - exact) <= abs(exact) / 10**39


@pytest.mark.parametrize("text", EXPANDABLE)
def test_terms_against_enumeration(text):
    """The enumerated moments at six lengths are fitted by a polynomial in 1/m, whose first terms must be ours."""
    result, cycles = on_three_ways("semi-markov", text)
    lengths = np.array([40, 50, 64, 84, 110, 150])
    mean, variance = np.transpose([enumerated(EXPANDABLE[text], cycles, m, exact=False) for m in lengths])
    errors = (mean - result.limit, variance + (mean - result.limit) ** 2)
    for error, ours in zip(errors, (result.bias_terms, result.error_terms), strict=True):
        fitted = np.polynomial.polynomial.polyfit(1 / lengths, error * lengths, 5)[:2]
        assert ours == pytest.approx(fitted, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("kind", ["dtmc", "semi-markov"])
@pytest.mark.parametrize("text", POLYNOMIALS)
def test_polynomials_against_enumeration(kind, text):
    result, cycles = on_three_ways(kind, text, cycles=[2, 5], arithmetic="rational")
    for row in result.rows:
        assert (row.expectation, row.variance) == enumerated(POLYNOMIALS[text], cycles, row.cycles)
        assert row.basis == "exact"
        assert row.mean_squared_error == row.variance + row.bias**2
        assert result.bias_function.subs("m", row.cycles) == row.bias
    assert result.unbiased is (result.rows[0].bias == 0)


@pytest.mark.parametrize("kind", ["dtmc", pytest.param("semi-markov", marks=pytest.mark.slow)])
@pytest.mark.parametrize("text", OVER_TIME)
@pytest.mark.slow
def test_integrals_against_enumeration(kind, text):
    result, cycles = on_three_ways(kind, text, cycles=[1, 4])
    for row in result.rows:
        exact = enumerated(OVER_TIME[text], cycles, row.cycles)
        assert (row.expectation, row.variance) == pytest.approx(exact, rel=1e-10, abs=1e-25)
        assert row.basis == "exact"
    assert not result.notes


@pytest.mark.parametrize("text", JACKKNIVES)
def test_jackknives_against_enumeration(text):
    result, cycles = on_three_ways("dtmc", text, cycles=5)
    assert result.expectation == pytest.approx(enumerated(JACKKNIVES[text], cycles, 5)[0], rel=1e-10)
    assert result.basis == "exact"
    assert "the variance and the mean squared error come from the expansion" in result.notes[-1]


def test_tabulated_means_of_the_jackknife():
    rows = on_chain("jackknife", cycles=[1, 3, 5]).rows
    assert [row.expectation for row in rows] == [None, pytest.approx(1.4415870991), pytest.approx(1.4638488109)]


@pytest.mark.parametrize("kind", ["dtmc", "ctmc", pytest.param("semi-markov", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("text", "quantity"), [("tin", "low-bias-mean"), (SIGMA2, "sigma2")])
@pytest.mark.slow
def test_terms_and_moments_against_the_built_in_integrals(kind, text, quantity):
    case = oracles.random_case(3, kind, size=4, families=("constant", "erlang"))
    far = 10**6
    near, distant = rt.bias(case.chain, case.reward, quantity=quantity, state=0, cycles=[4, far]).rows
    result = rt.bias(case.chain, case.reward, estimator=text, state=0, cycles=4)
    assert (result.expectation, result.variance) == pytest.approx((near.expectation, near.variance), rel=1e-9)
    for (first, second), moment in (
        (result.bias_terms, distant.bias),
        (result.error_terms, distant.mean_squared_error),
    ):
        assert (moment * far - first) * far == pytest.approx(second, rel=2e-3)


def test_moments_that_do_not_exist():
    """A cycle is two exponential times with the rate 1, so T is Erlang, and E[1/T^k] = (2m − k − 1)!/(2m − 1)!."""
    flip = rt.ctmc([[-1, 1], [1, -1]])
    one, two = rt.bias(flip, estimator="m/sum(tau)", cycles=[1, 2]).rows
    assert (one.expectation, one.variance) == (pytest.approx(1), None)
    assert (two.expectation, two.variance) == pytest.approx((2 / 3, 4 / 6 - 4 / 9))
    jumps = rt.Reward(0, 1)
    result = rt.bias(flip, "x", second_reward=jumps, estimator="(sum(U)/sum(tau))**2", cycles=[1, 2, 3])
    assert [row.expectation for row in result.rows] == [None, pytest.approx(16 / 6), pytest.approx(36 / 20)]
    assert [row.variance is None for row in result.rows] == [True, True, False]
    assert "has no mean" in result.notes[0]


def test_other_formulas_take_their_moments_from_the_expansion():
    result = on_chain("beale", cycles=10, arithmetic="rational")
    _, b2, e1, e2 = TABLE["beale"]
    assert (result.basis, result.bias, result.mean_squared_error) == ("expansion", b2 / 100, e1 / 10 + e2 / 100)
    assert on_chain("beale", cycles=1).expectation is None
    assert on_chain("ratio", cycles=10, arithmetic="rational").basis == "expansion"


def test_unbiasedness():
    proved = on_chain(VARIANCE)
    assert (proved.unbiased, proved.exact, proved.bias_function) == (True, pytest.approx(91 / 4), 0)
    assert on_chain(VARIANCE, value="91/4").unbiased is True
    assert on_chain(VARIANCE, value="22.750000000000000001").unbiased is False
    assert on_chain("mean(Y**2)", quantity="second-moment").unbiased is True
    assert on_chain("mean(Y)", quantity="mean").unbiased is False
    assert str(on_chain("mean(Y)**2", arithmetic="rational").bias_function) == "91/(4*m)"
    # The bias is of order 1/m³, so only the whole polynomial shows it.
    hidden = on_chain("mean(Y)*(1 + 1/m**3)")
    assert (hidden.bias_terms, hidden.unbiased) == ((0, 0), False)
    assert on_chain("beale + mean(Y)/m**3 - beale").unbiased is None


def test_unbiased_for_one_model_only():
    """Every cycle of this ring has the same length."""
    ring = rt.dtmc([[0, F(1, 3), F(2, 3)], [1, 0, 0], [1, 0, 0]])
    assert rt.bias(ring, "x", estimator="mean(Y)*mean(tau)", state=0).unbiased is True
    assert rt.bias(estimator="mean(Y)*mean(tau)").unbiased is False


def test_with_no_model():
    a, b, c, d = sympy.symbols("a b c d")
    units = {"E_tau": 1, "E_Z2": 1, "E_Z_tau": a, "E_Z2_tau": b, "E_tau2": c, "E_Z_tau2": d}

    def general(text):
        values = rt.bias(estimator=text).to_dict()
        return [sympy.sympify(term, units).expand() for term in values["bias_terms"] + values["error_terms"]]

    assert general("ratio") == [-a, a - 3 * a * c + d, 1, 6 * a**2 - 2 * b + 3 * c - 1]
    for name in ("tin", "beale", "jackknife"):
        assert general(name)[::3] == [0, a**2 + c - 1]
    assert rt.bias(estimator=VARIANCE).unbiased is True
    assert rt.bias(estimator="jackknife(mean(Y)*mean(U))").unbiased is True
    assert rt.bias(estimator="jackknife(mean(Y)**3)").unbiased is False
    assert r"b_1 &= - \frac{\mathrm{E}[Z \tau]}{\mathrm{E}[\tau]^{2}}" in rt.bias(estimator="ratio").latex()
    square = rt.bias(estimator="mean(Y)**2", cycles=4)
    assert sympy.sympify(str(square.bias)).expand() == sympy.sympify("E_Y2/4 - E_Y**2/4")
    assert pickle.loads(pickle.dumps(square)) == square
    with pytest.raises(rt.InputError, match="too large"):
        rt.bias(estimator=f"mean((Y - mean(Y))*tau)/sqrt({VARIANCE}*mean((tau - mean(tau))**2))")


@pytest.mark.parametrize("text", ["beale", f"sqrt({SIGMA2})", "jackknife(log(ratio))", "mean(Y)**2"])
def test_formulas_in_a_parameter_and_exact_roots_agree_with_floats(text):
    p = sympy.Symbol("p", positive=True)
    chain = rt.dtmc([[1 - p, p, 0], [F(1, 4), F(1, 4), F(1, 2)], [F(2, 3), 0, F(1, 3)]])
    symbolic = rt.bias(chain, REWARD, estimator=text, state=0, arithmetic="symbolic")
    floats = pytest.approx(terms(on_chain(text)), rel=1e-10)
    assert [float(term.subs(p, F(1, 2))) for term in terms(symbolic)] == floats
    assert [float(term) for term in terms(on_chain(text, arithmetic="rational"))] == floats


@pytest.mark.parametrize("text", ["beale", "jackknife", SIGMA2])
def test_floats_keep_their_digits(text):
    shifted = rt.bias(CHAIN, [10**15 + rate for rate in REWARD], estimator=text, state=0)
    assert terms(shifted) == pytest.approx(TABLE[text], rel=1e-10, abs=0)
    queue = rt.models.queue(arrival=1, service=10, servers=1, capacity=14)
    rare = {"estimator": text, "state": 14}
    exact = terms(rt.bias(queue, **rare, arithmetic="rational"))
    assert terms(rt.bias(queue, **rare)) == pytest.approx(exact, rel=1e-9, abs=0)


def test_a_long_run_keeps_the_digits_of_a_jackknife():
    result = on_chain("jackknife", cycles=10**9)
    assert result.bias * 10**18 == pytest.approx(float(TABLE["jackknife"][1]), rel=1e-7)


def test_holding_times_known_only_by_their_moments():
    erlang = holding.erlang(2, 1)
    by_moments = holding.from_moments(*(erlang.moment(order) for order in range(1, 5)))
    named, unnamed = (rt.semi_markov([[0, 1], [1, 0]], [law, holding.constant(1)]) for law in (erlang, by_moments))
    result = rt.bias(unnamed, "x", estimator="ratio", cycles=5)
    assert terms(result) == pytest.approx(terms(rt.bias(named, "x", estimator="ratio")))
    assert result.basis == "expansion"


def test_a_term_of_order_one_over_root_m_is_reported():
    result = on_chain(f"ratio + 2*sqrt({SIGMA2}/sum(tau))", cycles=9)
    assert (result.limit, result.bias_terms, result.expectation) == (pytest.approx(19 / 13), None, None)
    assert result.unbiased is False


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sum(Y)", "grows with the number of cycles"),
        ("log(sum(Y))", "grows with the number of cycles"),
        ("sqrt(m)*(ratio - 19/13)", "stays random"),
        ("1/mean(Y - 19/13*tau)", "whose mean is 0"),
        ("mean(Y)/mean(Y - ratio*tau)", "whose mean is 0"),
        ("log(-ratio)", "negative"),
        ("mean(Y/tau)", "not a polynomial"),
        ("mean(Y**40)", "too large"),
        ("9**9**9*ratio", "too large"),
        ("exp(exp(exp(exp(2*ratio))))", "too large"),
        ("jackknife(" * 5 + "ratio" + ")" * 5, "too large"),
        ("-" * 1500 + "ratio", "too large"),
        ("ratio " * 1000, "too large"),
        ("Y/tau", "a value for each cycle"),
        ("mean(jackknife(Y))", "a value for each cycle"),
        ("3", "does not depend"),
        ("mean(U)", "second_reward"),
        ("sum(Y", "not a complete expression"),
        ("mean(y)", "'y' is unknown"),
        ("sum(Y, tau)", "one argument"),
        ("__import__('os')", "not one of the functions"),
        ("ratio.real", "not allowed"),
        ("[ratio for Y in tau]", "not allowed"),
        (math.sqrt, "must be the text"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refused_formulas(text, message):
    with pytest.raises(rt.InputError, match=message):
        on_chain(text, arithmetic="rational")


@pytest.mark.parametrize("size", [6, 300])
def test_a_mean_that_is_zero_only_to_within_rounding_is_refused(size):
    with pytest.raises(rt.InputError, match=r"divides by 'mean\(Y\)', whose mean is 0"):
        rt.bias(rt.models.ehrenfest(size), f"x - {size // 2}", estimator="mean(tau)/mean(Y)")


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "tin", "time": 3},
        {"estimator": "tin", "quantity": "mean", "value": 1},
        {"estimator": "tin", "quantity": "hitting"},
        {"estimator": "tin", "quantity": "mixed-moment"},
        {"cycles": 3, "value": 1},
        {"cycles": 3, "arithmetic": "rational"},
    ],
)
def test_refused_options(options):
    with pytest.raises(rt.InputError):
        rt.bias(CTMC, **options)


def test_outputs():
    result = on_chain("jackknife", cycles=[3, 5])
    assert list(result.to_frame()["basis"]) == ["exact", "exact"]
    assert result.latex().count(r"\begin{align*}") == 3
    assert result.plot().axes[1].lines[0].get_label() == "expansion"
