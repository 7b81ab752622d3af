"""Values over a fixed time, by every method, against paths in fractions, closed forms and a matrix exponential."""

import itertools
import math
import warnings
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction as F

import mpmath
import numpy as np
import pytest
from flint import arb, arb_mat, ctx, fmpq
from scipy import sparse

import regentheory as rt
from regentheory.exact.finite_run.doubling import Doubling
from regentheory.exact.finite_run.extrapolating import Extrapolating
from regentheory.exact.finite_run.stepping import Stepping
from regentheory.exact.finite_run.time_average import time_average
from regentheory.exact.finite_run.transient import Transient

COIN = rt.dtmc([[0.5, 0.5], [0.5, 0.5]])
LOPSIDED = [[F(1, 5), F(1, 2), F(3, 10)], [0, F(1, 4), F(3, 4)], [F(2, 3), F(1, 3), 0]]
PERIODIC = [[0, 1, 0], [F(1, 4), 0, F(3, 4)], [0, 1, 0]]
ABSORBING = [[F(1, 2), F(1, 3), F(1, 6)], [F(1, 5), F(1, 5), F(3, 5)], [0, 0, 1]]
LEVELS, IMPULSES = [3, -1, F(1, 2)], [[2, 0, 1], [1, F(1, 3), -4], [5, 0, 0]]


def near(value, digits=9):
    return pytest.approx(float(value), rel=10.0**-digits, abs=0)


@pytest.fixture
def use(monkeypatch):
    """Make one method the only one in floats."""

    def only(method):
        usual = Transient._seconds

        def seconds(problem, digits):
            costs = usual(problem, digits)
            return costs if digits else {each: 1 if each is method else math.inf for each in costs}

        monkeypatch.setattr(Transient, "_seconds", seconds)

    return only


def reward_on(rows, levels=LEVELS, impulses=IMPULSES):
    moves = {(i, j): impulses[i][j] for i, row in enumerate(rows) for j, weight in enumerate(row) if weight}
    return rt.Reward(levels, transition=moves)


def over_paths(rows, steps, value):
    """The mean of a function of the path from state 0."""
    paths = ((0, *rest) for rest in itertools.product(range(len(rows)), repeat=steps))
    return sum(math.prod(rows[i][j] for i, j in itertools.pairwise(path)) * value(path) for path in paths)


def earned(path):
    return sum(LEVELS[i] + IMPULSES[i][j] for i, j in itertools.pairwise(path))


def by_exponential(rates, levels, impulses, time, warm_up=0):
    """The mean, variance and rate from state 0, by Van Loan's block matrix in balls of 600 bits."""
    n = len(rates)
    block = np.zeros((3 * n, 3 * n), dtype=object)
    weights, jumps = np.array(rates, dtype=object), np.array(impulses, dtype=object)
    generator, first = weights - np.diag(weights.sum(axis=1)), np.diag(np.array(levels, dtype=object)) + weights * jumps
    for i, j, part in [(k, k, generator) for k in range(3)] + [(0, 1, first), (1, 2, first)]:
        block[i * n : (i + 1) * n, j * n : (j + 1) * n] = part
    block[:n, 2 * n :] = weights * jumps * jumps * F(1, 2)

    def balls(matrix):
        return arb_mat([[arb(fmpq(F(x).numerator, F(x).denominator)) for x in row] for row in matrix])

    with ctx.workprec(600):
        law = balls([[1] + [0] * (n - 1)]) * balls(generator * F(warm_up)).exp()
        row = (arb_mat([law.entries() + [0] * 2 * n]) * balls(block * (F(time) - warm_up)).exp()).entries()
        mean, rate = sum(row[n : 2 * n]), arb_mat([row[:n]]) * balls(first.sum(axis=1)[:, None])
        values = (mean, 2 * sum(row[2 * n :]) - mean * mean, rate[0, 0])
        return [F(x.mid().str(60, radius=False)) if float(x) else F(0) for x in values]


def random_ctmc(seed, slowest, fastest):
    """Rates, levels and impulses. Some chains have self-loops, and some several closed classes."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 7))
    powers = rng.integers(slowest, fastest + 1, (n, n))
    present = (rng.random((n, n)) < 0.45) | (np.arange(n * n).reshape(n, n) == 1)
    rates = [
        [int(rng.integers(1, 10) * present[i, j]) * F(10) ** int(powers[i, j]) for j in range(n)] for i in range(n)
    ]
    levels = (rng.integers(-3 * (seed % 2), 6, n) + 10**9 * (seed % 5 == 0)).tolist()
    return rates, levels, (rng.integers(0, 4, (n, n)) * (seed % 3 == 0)).tolist()


def ctmc_of(rates):
    """With the diagonal as self-loops, which a checker's file may hold."""
    rates = np.array(rates, dtype=object)
    moves = sparse.csr_array(rates != 0)
    return replace(
        rt.ctmc(np.eye(len(rates), k=1)), indptr=moves.indptr, indices=moves.indices, weights=rates[rates != 0]
    )


@pytest.mark.parametrize("method", [Stepping, Doubling])
class TestEachMethod:
    @pytest.mark.parametrize("rows", [LOPSIDED, PERIODIC, ABSORBING])
    def test_a_dtmc_against_all_its_paths(self, use, method, rows):
        use(method)
        result = rt.horizon(rt.dtmc(rows), reward_on(rows), start=0, time=[5, 1, 2], target=2)
        for row in result.rows:
            mean = over_paths(rows, row.time, earned)
            assert row.mean == near(mean)
            assert row.variance == near(over_paths(rows, row.time, lambda path: earned(path) ** 2) - mean**2)
            assert row.rate == near(over_paths(rows, row.time + 1, earned) - mean)
            assert row.hit_probability == near(over_paths(rows, row.time, lambda path: 2 in path))
        assert [row.time for row in result.rows] == [5, 1, 2]

    @pytest.mark.parametrize("rows", [LOPSIDED, PERIODIC, ABSORBING])
    @pytest.mark.parametrize("warm_up", [0, 3])
    def test_a_time_average_against_all_paths(self, use, method, rows, warm_up):
        use(method)
        chain, reward = rt.dtmc(rows), reward_on(rows)
        result, exact = time_average(chain, reward, start=0, time=6, warm_up=warm_up), rt.joint_clt(chain, reward).mean

        def error(path):
            return earned(path[warm_up:]) / F(6 - warm_up) - exact

        bias, square = over_paths(rows, 6, error), over_paths(rows, 6, lambda path: error(path) ** 2)
        assert (result.exact, result.expectation, result.bias) == (near(exact), near(exact + bias), near(bias))
        assert (result.variance, result.mean_squared_error) == (near(square - bias**2), near(square))
        late = [time_average(chain, reward, start=0, time=warm_up + n, warm_up=warm_up).bias * n for n in (200, 201)]
        assert result.bias_constant == near(sum(late) / 2)

    def test_known_values(self, use, method):
        use(method)
        machine = rt.ctmc({"up": {"down": 0.02}, "down": {"up": 0.5}})
        for chain, reward, start, time, mean, variance in [
            (COIN, "x", 0, 10, 4.5, 2.25),
            (rt.models.queue(), "x", 14, 10, 33.17301803833, 31.87561318063),
            (machine, "down", "up", 100, 3.772189349112, 13.68233780330),
        ]:
            result = rt.horizon(chain, reward, start=start, time=time)
            assert (result.mean, result.variance) == (near(mean, 11), near(variance, 11))
        rows = rt.horizon(rt.models.repairman(1, 7, 1, "1/50", 1), start=0, time=[1, 1000], target=7).rows
        assert [row.hit_probability for row in rows] == [near(1.1937903701e-16, 10), near(1.22186239927e-9, 10)]

    @pytest.mark.parametrize("seed", range(10))
    def test_random_ctmcs(self, use, method, seed):
        use(method)
        rates, levels, impulses = random_ctmc(seed, -2, 0)
        result = rt.horizon(ctmc_of(rates), reward_on(rates, levels, impulses), start=0, time="7/3")
        assert [result.mean, result.variance, result.rate] == [
            *map(near, by_exponential(rates, levels, impulses, F(7, 3)))
        ]

    @pytest.mark.parametrize("stages", [30, 120])
    def test_tiny_chances_keep_their_digits(self, use, method, stages):
        use(method)
        births = rt.ctmc(sparse.eye_array(stages + 1, k=1))
        result = rt.horizon(births, f"x == {stages}", start=0, time=1.5, target=stages, only="rate,hit_probability")
        assert result.hit_probability == near(mpmath.gammainc(stages, 0, 1.5, regularized=True)) == result.rate

    def test_the_bias_after_a_long_warm_up(self, use, method):
        use(method)
        result = time_average(rt.ctmc([[-1, 1], [3, -3]]), start=0, time=110, warm_up=100)
        assert result.bias_constant == near(-math.exp(-400) / 16)
        assert result.bias == near(-(math.exp(-400) - math.exp(-440)) / 160)


@pytest.mark.parametrize("method", [Doubling, Extrapolating])
@pytest.mark.parametrize("seed", range(1, 9))
def test_stiff_chains(use, method, seed):
    use(method)
    rates, levels, impulses = random_ctmc(seed, -7, 3)
    result = rt.horizon(ctmc_of(rates), reward_on(rates, levels, impulses), start=0, time=1e7, only="mean,variance")
    mean, variance, _ = by_exponential(rates, levels, impulses, 10**7)
    assert result.digits >= 8
    assert (result.mean, result.variance) == (near(mean, result.digits), near(variance, result.digits))


@pytest.mark.parametrize("method", [Doubling, Extrapolating])
def test_a_dtmc_after_a_billion_steps(use, method):
    use(method)
    leave, steps = mpmath.mpf("3e-9"), 10**9
    chain = rt.dtmc([[1 - F(3, 10**9), F(3, 10**9)], [0, 1]])
    result = rt.horizon(chain, [1, 0], start=0, time=steps, target=1)
    stays = mpmath.exp(steps * mpmath.log1p(-leave))
    mean = (1 - stays) / leave  # of a geometric time, cut off at `steps`
    square = (2 - leave) / leave * mean - 2 * steps * stays / leave
    assert (result.mean, result.rate, result.hit_probability) == (near(mean), near(stays), near(1 - stays))
    assert result.variance == near(square - mean**2)


def test_extrapolation_bounds_a_decay_too_deep_to_follow(use, monkeypatch):
    use(Extrapolating)
    monkeypatch.setattr(Transient, "affordable", lambda *_: False)
    with pytest.warns(rt.Notice, match="rate at time 900000 is 0 to within"):
        early, late = rt.horizon(rt.dtmc([[0.999, 0.001], [0, 1]]), [1, 0], start=0, time=[2, 900_000]).rows
    assert (early.mean, late.mean, late.variance, late.rate) == (near(1.999), near(1000), near(999_000, 8), 0)


def test_extrapolation_allows_for_whole_steps(use):
    use(Extrapolating)
    result = rt.horizon(rt.dtmc([[0.9999, 0.0001], [0, 1]]), [1, 0], start=0, time=50_000, only="rate")
    assert result.rate == near(math.exp(50_000 * math.log1p(-0.0001)))


def test_a_large_stiff_chain():
    """A fast and a slow queue that do not interact, so the means and variances add."""
    fast, slow = rt.models.queue(1000, 700, 1, 29), rt.models.queue(1e-6, 2e-6, 1, 49)
    both = rt.ctmc(sparse.kronsum(fast.matrix(), slow.matrix()))
    result = rt.horizon(both, "x % 30 + x // 30", start=0, time=1e7, target="x >= 1470")
    first, second = (rt.horizon(part, start=0, time=1e7, target=len(part) - 1) for part in (fast, slow))
    for name in ("mean", "variance", "rate"):
        assert getattr(result, name) == near(getattr(first, name) + getattr(second, name), 8)
    assert result.hit_probability == near(second.hit_probability, 8)
    assert second.hit_probability < 1e-20


@pytest.mark.parametrize(("make", "size", "time"), [(rt.ctmc, 400, 10**5), (rt.dtmc, 2, 10**6)])
def test_an_oscillation_is_not_smoothed_away(use, make, size, time):
    use(Extrapolating)
    with pytest.raises(rt.InputError, match=r"oscillates|periodic"):
        rt.horizon(make(np.roll(np.eye(size), 1, axis=1)), start=0, time=time, only="rate")


def test_many_digits():
    rates, levels, impulses = random_ctmc(3, -6, 3)
    result = rt.horizon(ctmc_of(rates), reward_on(rates, levels, impulses), start=0, time="1e7", digits=40)
    for value, exact in zip(
        (result.mean, result.variance), by_exponential(rates, levels, impulses, 10**7)[:2], strict=True
    ):
        assert abs(F(value) / exact - 1) < F(1, 10**39)


def test_a_chance_beyond_the_range_of_floats():
    chance = rt.horizon(
        rt.ctmc(np.eye(6, k=1)), start=0, time="1e-80", target=5, only="hit_probability"
    ).hit_probability
    assert abs(chance * 120 / Decimal("1e-400") - 1) < 1e-9


def test_a_variance_that_stays_bounded():
    """Each jump earns the change in the state, so the total is the last state."""
    chain = rt.dtmc(LOPSIDED)
    result = rt.horizon(chain, rt.Reward(transition="y - x"), start=0, time=1e9, only="mean,variance")
    shares = rt.stationary(chain)
    assert (result.mean, result.variance) == (near(shares @ [0, 1, 2]), near(shares @ [0, 1, 4] - result.mean**2))


def test_the_variance_at_the_longest_time():
    assert rt.horizon(rt.models.ehrenfest(4), start=0, time=1e100).variance == near(3e100)


def test_the_bias_at_a_huge_time():
    result = time_average(rt.models.queue("4/5", 1, 1, 150), start=0, time=1e15)
    assert (result.bias_constant, result.bias, result.variance) == (near(-100, 8), near(-1e-13, 8), near(1800e-15, 8))


def test_a_time_average_of_a_stiff_ctmc_after_a_warm_up():
    rates = [[0, F(1, 10**6), 0], [1000, 0, 3], [F(1, 10**5), 0, F(1, 7)]]
    result = time_average(ctmc_of(rates), reward_on(rates), start=0, time=10**6, warm_up=999_999)
    mean, variance, _ = by_exponential(rates, LEVELS, IMPULSES, 10**6, 999_999)
    exact = rt.joint_clt(ctmc_of(rates), reward_on(rates), arithmetic="rational").mean
    assert (result.bias, result.variance) == (near(mean - exact), near(variance))


def test_chains_that_do_not_move():
    result = rt.horizon(rt.ctmc([[0, 0], [1, 0]]), [2, 5], start=0, time=3, target=1)
    assert (result.mean, result.variance, result.rate, result.hit_probability) == (near(6), 0, 2, 0)
    with pytest.warns(rt.Notice, match="hit at time 0"):
        assert rt.horizon(rt.dtmc([[1]]), start=0, time=3, target=0).hit_probability == 1


def test_mission_reliability_needs_no_reward():
    with pytest.warns(rt.Notice, match="left out until you give `reward=`"):
        result = rt.horizon(rt.ctmc({"up": {"down": 2}}), start="up", time=[1, 2], target="down")
    assert result.to_dict()["rows"][1]["hit_probability"] == near(-math.expm1(-4))
    with warnings.catch_warnings(action="error"):
        assert len(result.plot().axes) == 1


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (COIN, {"time": -1}, "negative"),
        (COIN, {"time": 2.5}, "whole number of steps"),
        (COIN, {"time": math.inf}, "finite number"),
        (COIN, {"time": []}, "is empty"),
        (COIN, {"time": 1, "only": "hit_probability"}, "`target=`"),
        (COIN, {"time": 1, "only": "median"}, "choose from"),
        (rt.semi_markov([[0, 1], [1, 0]], 2), {"time": 1}, "semi-Markov"),
        (rt.models.ehrenfest(300), {"time": 1e9, "digits": 500}, "past the limit"),
        (rt.models.ehrenfest(7_000), {"time": 1e9}, "few minutes"),
    ],
)
def test_refusals(model, options, words):
    with pytest.raises(rt.InputError, match=words):
        rt.horizon(model, start=0, **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"time": 0}, "leaves nothing"), ({"time": -2}, "negative"), ({"time": 4, "warm_up": 4}, "shorter than the time")],
)
def test_refusals_of_a_time_average(options, words):
    with pytest.raises(rt.InputError, match=words):
        time_average(COIN, start=0, **options)
