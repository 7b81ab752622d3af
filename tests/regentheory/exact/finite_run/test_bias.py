"""The exact moments after m cycles, against enumeration in fractions, closed forms and tabulated values."""

import itertools
import math
from decimal import Decimal
from fractions import Fraction as F

import numpy as np
import pytest
from scipy import sparse

import regentheory as rt
from regentheory import holding
from regentheory.chains.graphs.graph import recurrent_graph
from regentheory.exact.finite_run.existence import short_cycles
from regentheory.readers.any_reward import reward_arrays

QUANTITIES = ("mean", "low-bias-mean", "sigma2")
COIN = rt.dtmc([[0.5, 0.5], [0.5, 0.5]])
# Every move goes up or returns to 0, so the cycles can be listed.
LADDER = [[F(1, 7), F(4, 7), F(2, 7), 0], [F(1, 5), 0, F(1, 5), F(3, 5)], [F(2, 3), 0, 0, F(1, 3)], [1, 0, 0, 0]]
RATE, IMPULSE = [2, -1, 5, F(1, 3)], {(0, 0): 3, (1, 3): -2, (2, 0): F(1, 2)}
RING = [[0, 0.7, 0.3], [0.4, 0, 0.6], [1, 0, 0]]


def close(value, exact, share=1e-10):
    return abs(F(value) - F(exact)) <= F(share) * abs(F(exact))


def ladder_cycles(duration, node=0):
    """The chance, the reward and the length of each way back to 0."""
    for after, chance in enumerate(LADDER[node]):
        time = duration(node, after)
        earned = RATE[node] * time + IMPULSE.get((node, after), 0)
        if chance:
            for p, y, t in ladder_cycles(duration, after) if after else [(1, 0, 0)]:
                yield chance * p, earned + y, time + t


def estimate(quantity, run):
    total = sum(t for _, t in run)
    ratio = F(sum(y for y, _ in run)) / total
    if quantity == "sigma2":
        return sum((y - ratio * t) ** 2 for y, t in run) / total
    return ratio + (sum((y - ratio * t) * t for y, t in run) / total**2 if quantity == "low-bias-mean" else 0)


def enumerated(quantity, cycles, count):
    """The limit, the mean and the variance."""
    length = sum(p * t for p, _, t in cycles)
    mean = sum(p * y for p, y, _ in cycles) / length
    limit = sum(p * (y - mean * t) ** 2 for p, y, t in cycles) / length if quantity == "sigma2" else mean
    runs = [
        (math.prod(p for p, _, _ in run), estimate(quantity, [cycle[1:] for cycle in run]))
        for run in itertools.product(cycles, repeat=count)
    ]
    first = sum(p * value for p, value in runs)
    return limit, first, sum(p * (value - first) ** 2 for p, value in runs)


def assert_moments(row, limit, mean, variance, share=1e-10):
    found = (row.exact, row.expectation, row.bias, row.variance, row.mean_squared_error)
    right = (limit, mean, mean - limit, variance, variance + (mean - limit) ** 2)
    assert all(close(*pair, share) for pair in zip(found, right, strict=True)), (found, [*map(float, right)])


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_a_dtmc_with_impulses_against_every_run(quantity):
    result = rt.bias(rt.dtmc(LADDER), rt.Reward(RATE, IMPULSE), quantity=quantity, state=0, cycles=[1, 2, 3])
    for row in result.rows:
        assert_moments(row, *enumerated(quantity, [*ladder_cycles(lambda *move: 1)], row.cycles))


def test_times_that_depend_on_the_move_to_25_digits():
    def duration(state, after):
        return F(1 + state + 3 * after, 4)

    chain = rt.semi_markov(LADDER, duration)
    result = rt.bias(chain, rt.Reward(RATE, IMPULSE), state=0, cycles=2, digits=25)
    assert isinstance(result.bias, Decimal)
    assert_moments(result, *enumerated("mean", [*ladder_cycles(duration)], 2), share=1e-24)


@pytest.mark.parametrize("quantity", QUANTITIES)
@pytest.mark.slow
def test_a_gamma_renewal_process_at_any_length(quantity):
    """The total time T is gamma, and independent of the shares w of it, which are Dirichlet."""
    shape, rate = F(5, 2), 3
    chain = rt.semi_markov([[1]], [holding.gamma(shape, rate)])
    result = rt.bias(chain, rt.Reward(0, transition=1), quantity=quantity, cycles=[2, 10**9])

    def rising(x, count):
        return math.prod(x + k for k in range(count))

    for row in result.rows:
        m = row.cycles
        inverse, inverse2 = rate / (m * shape - 1), rate**2 / ((m * shape - 1) * (m * shape - 2))
        w2 = m * rising(shape, 2) / rising(m * shape, 2)
        w4 = m * (rising(shape, 4) + (m - 1) * rising(shape, 2) ** 2) / rising(m * shape, 4)
        # The estimate is (a + b·Σw²)/T.
        a, b = {"mean": (m, 0), "low-bias-mean": (m + 1, -m), "sigma2": (-m, m * m)}[quantity]
        mean, square = (a + b * w2) * inverse, (a * a + 2 * a * b * w2 + b * b * w4) * inverse2
        assert_moments(row, rate / shape ** (2 if quantity == "sigma2" else 1), mean, square - mean**2)


@pytest.mark.parametrize(
    ("law", "inverse", "inverse2"),
    [
        (holding.uniform(1, 3), math.log(3) / 2, 1 / 3),
        (holding.lognormal(1, 1.5), math.exp(-1 + 1.5**2 / 2), math.exp(-2 + 2 * 1.5**2)),
        (holding.weibull(2.5, 2), math.gamma(1 - 1 / 2.5) / 2, math.gamma(1 - 2 / 2.5) / 4),
    ],
)
def test_one_renewal_has_the_laws_inverse_moments(law, inverse, inverse2):
    one, many = rt.bias(rt.semi_markov([[1]], [law]), rt.Reward(0, transition=1), cycles=[1, 10**12]).rows
    first, second = float(law.moment(1)), float(law.moment(2))
    assert_moments(one, 1 / first, inverse, inverse2 - inverse**2)
    assert close(many.bias * 10**12, (second - first**2) / first**3, 1e-9)


@pytest.mark.parametrize(
    ("chain", "cycles", "mean", "variance", "tin", "sigma2"),
    [
        (COIN, [2], [2 * math.log(2) - 1], [0.06699200519], [0.4146408649], [0.0566930075]),
        (
            rt.models.queue(),
            [3, 20],
            [2.235448257, 2.576532150],
            [0.6920325784, 0.09306777819],
            [2.330172535, 2.619666914],
            [0.4251967295, 1.703376839],
        ),
    ],
)
@pytest.mark.slow
def test_tabulated_values(chain, cycles, mean, variance, tin, sigma2):
    rows = [rt.bias(chain, "x", quantity=quantity, state=0, cycles=cycles).rows for quantity in QUANTITIES]
    found = [[row.expectation for row in each] for each in rows] + [[row.variance for row in rows[0]]]
    assert np.array(found) == pytest.approx(np.array([mean, tin, sigma2, variance]), rel=1e-9)


def test_a_stiff_chain_with_a_large_offset():
    """One cycle's share of time down is U/(U + c·V), with U and V exponential."""
    c, chain = 1e9, rt.ctmc([[0, 1e-6], [1e3, 0]])
    result = rt.bias(chain, [10**12, 10**12 + 1], state=0, cycles=1)
    assert close(result.bias, (c * math.log(c) - c + 1) / (c - 1) ** 2 - 1 / (1 + c))


def test_a_rare_return_state_keeps_its_digits():
    queue, cycles = rt.models.queue(1, 1000, 1, 4), 10**12
    limit, result = rt.joint_clt(queue, state=4, arithmetic="rational"), rt.bias(queue, state=4, cycles=cycles)
    assert close(result.bias_constant, -limit.E_Ztau / limit.E_tau**2)
    assert close(result.bias * cycles, result.bias_constant, 1e-8)
    assert close(result.variance * cycles, limit.sigma2 / limit.E_tau, 1e-8)


def test_a_sparse_chain_gives_what_its_lumped_chain_does():
    """Each state of the ring is split in 200, at random, and the return state alone is left whole."""
    rng, copies = np.random.default_rng(0), 200
    kind = np.array([0] + [1] * copies + [2] * copies)
    rates = np.zeros((len(kind), len(kind)))
    rates[0, 1:] = np.array(RING[0])[kind[1:]] / copies
    rates[1:, 0] = np.array(RING)[kind[1:], 0]
    for state in np.flatnonzero(kind == 1):
        rates[state, rng.choice(np.flatnonzero(kind == 2), 3, replace=False)] = 0.2
    large, small = rt.bias(rt.ctmc(sparse.csr_array(rates)), kind, cycles=4), rt.bias(rt.ctmc(RING), state=0, cycles=4)
    assert_moments(large, small.exact, small.expectation, small.variance)


def test_two_jumps_leave_one_cycle_no_variance():
    result = rt.bias(rt.ctmc([[0, 2], [2, 0]]), rt.Reward(0, transition=1), state=0, cycles=[1, 2])
    one, two = result.rows
    assert (one.variance, one.mean_squared_error) == (None, None)
    assert close(one.expectation, 4)  # 2/T, with T of two stages
    assert_moments(two, 2, F(8, 3), F(32, 3) - F(64, 9))
    assert ["no finite variance" in note for note in result.notes] == [True]


def test_impulses_that_cancel_over_a_cycle_change_nothing():
    chain = rt.semi_markov(RING, [holding.gamma(0.2, 1), holding.exponential(2), holding.gamma(0.4, 1)])
    plain, lumpy = (rt.bias(chain, reward, state=0, cycles=1) for reward in ("x", rt.Reward("x", transition="y - x")))
    assert_moments(lumpy, plain.exact, plain.expectation, plain.variance)


@pytest.mark.parametrize(
    ("laws", "impulse", "moments"),
    [
        ([holding.gamma(0.25, 1)] * 3, 1, [0, 0, 1, 1, 2]),
        ([holding.gamma(0.25, 1)] * 3, {(1, 2): 1}, [0, 1, 1, 2, 2]),
        ([holding.gamma(0.25, 1)] * 3, {(0, 1): 1, (1, 0): -1}, [0, 1, 1, 2, 2]),
        ([holding.uniform(0, 1), holding.weibull(0.5, 1), 1], 1, [1, 2, 2, 2, 2]),
        ([holding.gamma(0.25, 1), holding.gamma(0.25, 1), holding.lognormal(0, 1)], {(2, 0): 1}, [2] * 5),
        ([holding.uniform(0.1, 1), holding.gamma(0.25, 1), holding.gamma(0.25, 1)], 1, [2] * 5),
    ],
)
def test_which_moments_exist(laws, impulse, moments):
    chain = rt.semi_markov(RING, laws)
    earned = reward_arrays(chain, rt.Reward(0, transition=impulse))
    short = short_cycles(recurrent_graph(chain, [earned]), 0, earned.impulse)
    assert [short.moments(cycles) for cycles in range(1, 6)] == moments


def test_a_mean_that_does_not_exist_is_said_so():
    result = rt.bias(rt.semi_markov([[1]], [holding.exponential(1)]), rt.Reward(0, transition=1), cycles=1)
    assert (result.exact, result.expectation, result.bias, result.variance) == (1, None, None, None)
    assert "no mean" in result.notes[0]


def test_a_time_average_starts_at_the_return_state_and_takes_several_times():
    short, long = rt.bias(COIN, "x", state=0, time=[10, 20]).rows
    assert_moments(short, F(1, 2), F(9, 20), F(9, 400))
    assert (long.time, long.bias_constant) == (20, pytest.approx(-0.5))
    assert rt.bias(COIN, "x", start=1, time=10).bias == pytest.approx(0.05)


def test_the_plot_meets_its_asymptotes():
    for axes in rt.bias(COIN, "x", state=0, cycles=10**4).plot().axes:
        exact, *_, asymptote = axes.lines
        assert asymptote.get_ydata()[-1] == pytest.approx(exact.get_ydata()[-1], rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one of"),
        ({"cycles": 2, "time": 2}, "exactly one of"),
        ({"cycles": 0}, "at least 1"),
        ({"cycles": [2, 2.5]}, "whole number"),
        ({"cycles": []}, "from 1 to"),
        ({"cycles": 10**19}, "the most is"),
        ({"cycles": 2, "warm_up": 1}, "no warm-up"),
        ({"cycles": 2, "quantity": "hitting"}, "choose from"),
        ({"time": -1}, "cannot be negative"),
        ({"time": [2, 3], "warm_up": 3}, "leaves nothing"),
        ({"time": 5, "quantity": "sigma2"}, "only the mean"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rt.InputError, match=message):
        rt.bias(COIN, **options)


def test_chains_without_a_transform_are_refused():
    with pytest.raises(rt.InputError, match="whole law"):
        rt.bias(rt.semi_markov([[1]], [holding.from_moments(1, 2)]), cycles=2)
    with pytest.raises(rt.InputError, match="no cycles"):
        rt.bias(rt.ctmc([[0]]), cycles=2)


def test_a_budget_is_spent_exactly():
    cycles = [*ladder_cycles(lambda *move: 1)]
    share = 6 / sum(p * t for p, _, t in cycles) - 2
    (limit, *two), (_, *three) = (enumerated("mean", cycles, count) for count in (2, 3))
    mean = (1 - share) * two[0] + share * three[0]
    error = sum(w * (variance + (first - limit) ** 2) for w, (first, variance) in ((1 - share, two), (share, three)))
    row = rt.rank_for_budget(rt.dtmc(LADDER), rt.Reward(RATE, IMPULSE), budget=6, using=[0]).best
    assert 0 < share < 1
    found = (row.cycles, row.bias, row.mean_squared_error, row.variance)
    assert all(map(close, found, (2 + share, mean - limit, error, error - (mean - limit) ** 2)))
