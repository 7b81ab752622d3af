import random
import warnings
from fractions import Fraction as F

import numpy as np
import pytest
from oracles import close

import regentheory as rt
from regentheory.chains.graphs.graph import recurrent_graph
from regentheory.numerics.arithmetic import precision
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, evaluate_to_precision


@pytest.fixture
def floats_only(monkeypatch):
    """As on a chain too large for any higher precision."""
    monkeypatch.setattr(Problem, "affordable", lambda *_: False)


def lopsided(seed):
    """A small chain whose weights and rewards span up to forty orders of magnitude."""
    rng = random.Random(seed)
    size, span = rng.randint(2, 6), rng.choice([8, 20, 40])

    def weight():
        return F(rng.choice([1, 2, 3, 7]), 10 ** rng.choice([0, rng.randint(0, span)]))

    rows = [
        [weight() * (j == (i + 1) % size or (i != j and rng.random() < 0.3)) for j in range(size)] for i in range(size)
    ]
    chain = rt.ctmc(rows) if seed % 2 else rt.dtmc([[x / sum(row) for x in row] for row in rows])
    rate = rng.choice([lambda: rng.randint(-2, 2), lambda: 1 + weight(), lambda: rng.choice([-1, 1]) / weight()])
    return chain, [rate() for _ in range(size)], rng.randrange(size)


def requests(chain, reward, state):
    target = (state + 1) % len(chain)
    yield lambda **options: rt.joint_clt(chain, reward, state=state, **options), ["sigma2", "kappa3", "E_Z4", "penalty"]
    yield lambda **options: rt.hitting(chain, reward, state=target, target=state, **options), ["eta", "variance"]
    yield lambda **options: rt.modify(chain, reward, state=state, steps=2, **options), ["R2"]


def agree(rounded, exact, names):
    pairs = [(getattr(rounded, name), getattr(exact, name)) for name in names]
    return all(x is None if y is None else close(x, y, 10 ** (1 - rounded.digits)) for x, y in pairs)


@pytest.mark.parametrize("seed", range(24))
def test_lopsided_chains_agree_with_fractions(seed):
    for request, names in requests(*lopsided(seed)):
        assert agree(request(), request(arithmetic="rational"), names)


def test_floats_alone_are_right_or_say_that_they_are_not(floats_only):
    outcomes = []
    for seed in range(100, 124):
        for request, names in requests(*lopsided(seed)):
            exact = request(arithmetic="rational")
            with warnings.catch_warnings(action="error", category=rt.Notice):
                try:
                    outcomes.append(agree(request(), exact, names))
                except (rt.InputError, rt.Notice):
                    outcomes.append(None)
    assert set(outcomes) == {True, None}
    assert outcomes.count(True) > outcomes.count(None)


@pytest.mark.parametrize("rare", [F(1, 10**160), F(1, 10**170)])
def test_a_probability_that_underflows_still_counts_against_a_huge_reward(rare, request):
    chain, reward = rt.dtmc([[1 - rare, rare, 0], [1 - rare, 0, rare], [1, 0, 0]]), [F(1, 10**250), 0, 10**100]
    exact = rt.joint_clt(chain, reward, only="mean", arithmetic="rational").mean
    assert close(rt.joint_clt(chain, reward, only="mean").mean, exact)
    request.getfixturevalue("floats_only")
    with pytest.raises(rt.InputError, match="Cannot give mean"):
        rt.joint_clt(chain, reward, only="mean")


def test_a_given_rate_below_floats_still_counts():
    chain = rt.ctmc([[0, F(1, 10**320), 1], [F(1, 10**300), 0, 0], [1, 0, 0]])
    exact = rt.joint_clt(chain, "x == 1", only="mean", arithmetic="rational").mean
    assert close(rt.joint_clt(chain, "x == 1", only="mean").mean, exact)


def test_rounding_inside_a_solve_is_seen_where_perturbing_its_input_cancels(monkeypatch):
    monkeypatch.setattr(precision, "MOST_MOVES_TO_RECHECK_AGAIN", 0)
    rates = [
        [0, 1, 2, 0, 7], [0, 0, 2e-29, 0, 3e-10], [0, 0, 0, 7, 1e-7], [0, 0, 3, 0, 1e-16], [1e-15, 1, 7e-3, 2e-16, 0],
    ]  # fmt: skip
    exact, rounded = (rt.modify(rt.ctmc(rates), state=0, steps=2, arithmetic=a).R2 for a in ("rational", "float"))
    assert close(rounded, exact)


def test_a_total_cancellation_is_never_trusted_by_chance():
    problem = Problem(recurrent_graph(rt.dtmc([[1]])))

    def difference(skipped):
        def compute(numbers):
            for _ in range(skipped):  # draws other noise
                numbers.perturb(numbers.number(1))
            first, second = (
                numbers.perturb(numbers.number(x)) for x in (F(19, 10) + F(1, 10**16), F(19, 10) - F(1, 10**16))
            )
            return {"x": first - second + numbers.number(F(1, 10**30))}

        return evaluate_to_precision(compute, problem, Precision())["x"]

    assert all(close(difference(k), F(2, 10**16)) for k in range(300))


def test_an_ordinary_chain_needs_nothing_but_floats(monkeypatch):
    monkeypatch.setattr(precision, "_in_fractions", None)
    tried = []
    monkeypatch.setattr(Problem, "affordable", lambda *_: tried.append(1))
    assert rt.joint_clt(rt.models.queue(), state=5).digits == 10
    assert not tried


def test_a_value_that_cancels_is_proved_zero_or_given_with_its_bound(request):
    assert rt.joint_clt(rt.models.ehrenfest(8), "x - 4", only="mean").mean == 0
    request.getfixturevalue("floats_only")
    with pytest.warns(rt.Notice, match="mean is 0 to within 1e-1"):
        assert rt.joint_clt(rt.models.ehrenfest(8), "x - 4", only="mean").mean == 0


def test_a_thousand_digits_are_those_of_the_fraction():
    chain = rt.models.queue()
    rounded, exact = rt.joint_clt(chain, digits=1000).penalty, rt.joint_clt(chain, arithmetic="rational").penalty
    assert len(rounded.as_tuple().digits) == 1000
    assert close(rounded, exact, F(1, 10**999))


def test_the_callers_error_settings_are_left_alone():
    with np.errstate(all="raise"):
        assert rt.joint_clt(rt.models.queue(1, 1000, 1, 120), only="mean").mean > 0
        assert set(np.geterr().values()) == {"raise"}


def test_a_value_that_nearly_cancels_lowers_the_digits_of_the_whole_result(floats_only):
    with pytest.warns(rt.Notice, match="mean nearly cancels"):
        result = rt.joint_clt(rt.models.ehrenfest(8), "x - 4 + 1/(3*10**9)", only="mean,sigma2")
    assert 2 <= result.digits < 8
    assert close(result.mean, F(1, 3 * 10**9), 10 ** (1 - result.digits))
