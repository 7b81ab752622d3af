"""The loss of coverage of Student's interval, against the oracle's cycle moments and known values."""

import math
from decimal import Decimal
from statistics import NormalDist

import oracles
import pytest
from oracles import KINDS, random_case

import regentheory as rt

# Glynn and Iglehart's three models, each with its best state and the constant c at the states 0 and 5.
PAPER = [
    (rt.models.queue(10, 4, 5, 14), "x", 6, -3.009678937, -2.756311975),
    (rt.models.queue(35, 5, 14, 14), "x <= 10", 11, -0.6169310633, -12.82459121),
    (rt.models.repairman(10, 4, 3, 1, 4), "x <= 2", 3, -1.290879059, -3.014446609),
]


def constants(result):
    return {row.states[0]: row.coverage_constant for row in result.ranking}


def edgeworth_constant(moment, level):
    """The constant c, straight from the cumulants of the studentised error."""

    def standardised(i, j):
        return float(moment(i, j)) / (float(moment(2, 0)) ** (i / 2) * float(moment(0, 1)) ** j)

    a, b, c2, g, fourth = (standardised(*powers) for powers in ((1, 1), (2, 1), (0, 2), (3, 0), (4, 0)))
    k1 = a - g / 2
    k2 = 5 * a**2 - 9 * a * g + 6 * b - 3 * c2 + 7 * g**2 / 4 - 1
    k3 = 6 * a - 2 * g
    k4 = 60 * a**2 - 60 * a * g + 24 * b - 12 * c2 + 12 * g**2 - 2 * fourth
    z = NormalDist().inv_cdf((1 + level) / 2)
    bracket = (z**2 + 1) / 4 - (k2 + k1**2) / 2 - (k4 + 4 * k1 * k3) * (z**2 - 3) / 24
    return 2 * z * NormalDist().pdf(z) * (bracket - k3**2 * (z**4 - 10 * z**2 + 15) / 72)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("level", [0.8, 0.99])
def test_every_state_against_the_oracle(kind, level):
    case = random_case(5, kind)
    result = rt.rank_states(case.chain, case.reward, by="coverage", confidence=level)
    assert len(result.ranking) == case.size
    for row in result.ranking:
        moment = oracles.cycle_series(case, row.states[0]).moment
        assert row.coverage_constant == pytest.approx(edgeworth_constant(moment, level), rel=1e-9)
        assert row.coverage_error == pytest.approx(row.coverage_constant * float(moment(0, 1)), rel=1e-9)
    losses = [abs(row.coverage_error) for row in result.ranking]
    assert losses == sorted(losses)


def test_cycles_of_constant_length_give_the_known_expansion_of_students_statistic():
    # Each cycle takes two steps, and earns 1 with probability 1/5. See Hall (1992), section 2.6.
    chain = rt.dtmc([[0, "1/5", "4/5"], [1, 0, 0], [1, 0, 0]])
    skewness, excess_kurtosis = 1.5, 0.25
    z = NormalDist().inv_cdf(0.975)
    polynomial = excess_kurtosis * (z**2 - 3) / 12 - skewness**2 * (z**4 + 2 * z**2 - 3) / 18
    result = rt.rank_states(chain, [0, 1, 0], by="coverage", state=0)
    assert result.best.coverage_constant == pytest.approx(2 * z * NormalDist().pdf(z) * polynomial, rel=1e-10)
    assert any("lattice" in note for note in result.notes)


@pytest.mark.parametrize(("model", "reward", "best", "at_0", "at_5"), PAPER)
def test_the_papers_models(model, reward, best, at_0, at_5):
    result = rt.rank_states(model, reward, by="coverage")
    assert result.best.states == (best,)
    assert (constants(result)[0], constants(result)[5]) == pytest.approx((at_0, at_5), rel=1e-9)
    assert {"states", "coverage_constant", "coverage_error"} <= set(result.to_dict()["ranking"][0])


def test_rare_states_keep_their_digits():
    queue = rt.models.queue(1, 1000, 1, 14)
    in_floats = constants(rt.rank_states(queue, by="coverage"))
    in_decimals = constants(rt.rank_states(queue, by="coverage", digits=40))
    assert isinstance(in_decimals[14], Decimal)
    assert all(math.isclose(in_floats[state], in_decimals[state], rel_tol=1e-9) for state in range(15))


def test_using_names_the_states_to_rank():
    assert list(constants(rt.rank_states(PAPER[0][0], by="coverage", using=[3, 5, 9]))) == [5, 3, 9]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"size": 2}, "size="),
        ({"target": 3}, "target="),
        ({"holding": "mean"}, "holding="),
        ({"arithmetic": "rational"}, "normal quantile"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"reward": 1}, "sigma2 is 0"),
        ({"by": "variance", "confidence": 0.9}, "coverage"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(rt.InputError, match=words):
        rt.rank_states(rt.models.queue(), **{"by": "coverage"} | options)


def test_a_plan_says_when_its_run_is_too_short_for_the_interval():
    def says_so(precision):
        return any(
            "reach its confidence level" in note
            for note in rt.plan_run(PAPER[0][0], precision=precision, state=3).notes
        )

    assert says_so(0.15)
    assert not says_so(0.01)
