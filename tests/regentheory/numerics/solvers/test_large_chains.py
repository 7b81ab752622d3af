"""Large chains made of independent parts, whose r, σ² and κ₃ are the sums of the parts' exact ones."""

import subprocess
import sys
from fractions import Fraction
from itertools import accumulate
from pathlib import Path

import numpy as np
import oracles
import pytest
from scipy import sparse

import regentheory as rt
from regentheory.numerics.solvers import choice


def queue(size, up, down):
    return {(i, i + 1): up for i in range(size - 1)} | {(i + 1, i): down for i in range(size - 1)}


def ring(size, seed, speed=1):
    """Not reversible: one step up, round the end, or a fall to the start."""
    rates = np.random.default_rng(seed).integers(1, 9, (2, size)).tolist()
    ups = {(i, (i + 1) % size): speed * rates[0][i] for i in range(size)}
    return {(i, 0): speed * Fraction(rates[1][i], 8) for i in range(2, size, 2)} | ups


def wells(link):
    return queue(4, 2, 3) | {(1, 2): link, (2, 1): link / 7}


def size_of(part):
    return max(map(max, part)) + 1


def side_by_side(parts):
    """The product chain with its states shuffled, and each part's state in each of them."""
    rates = sparse.csr_array((1, 1))
    for part in parts:
        own = sparse.csr_array(([float(rate) for rate in part.values()], tuple(zip(*part, strict=True))))
        rates = sparse.kronsum(own, rates, format="csr")
    order = np.random.default_rng(0).permutation(rates.shape[0])
    return rt.ctmc(rates[order][:, order]), np.array(np.unravel_index(order, [size_of(part) for part in parts]))


def summed(parts):
    cases = (oracles.Case("ctmc", part, list(range(size_of(part))), {}, {}) for part in parts)
    each = [oracles.joint_clt(case, 0) for case in cases]
    return {name: float(sum(values[name] for values in each)) for name in ("mean", "sigma2", "kappa3")}


def queue_in_closed_form(size, up, down):
    """r and σ² = 2 Σ (Σ_{j≤i} π_j (j − r))² / (π_i·up)."""
    weights = [up**i * down ** (size - 1 - i) for i in range(size)]
    total = sum(weights)
    mean = Fraction(sum(i * weight for i, weight in enumerate(weights)), total)
    partial = accumulate(weight * (i - mean) for i, weight in enumerate(weights))
    return np.array(
        [mean, sum(float(2 * s * s / (w * total * up)) for s, w in zip(partial, weights, strict=True))], float
    )


def long_run(chain, reward):
    result = rt.joint_clt(chain, reward, only="mean,sigma2")
    return [result.mean, result.sigma2]


FAST = [ring(7, 1), ring(8, 2), ring(7, 3), queue(7, 5, 2)]
PARTS = {
    "lopsided": [*FAST, queue(5, 1, 9)],
    "rare corners": [queue(7, 1, 10**6)] * 2 + [queue(7, 10**4, 1)] * 3,
    "stiff": [ring(7, k, Fraction(1, 100**k)) for k in range(5)],
    "two wells": [*FAST, wells(Fraction(1, 10**30))],
    "four wells": [*FAST[:2], ring(4, 4), ring(3, 5), wells(Fraction(1, 10**25)), wells(Fraction(1, 10**18))],
    "eight wells": [*FAST[:2], ring(3, 5), *(wells(Fraction(1, 10**k)) for k in (15, 18, 21))],
}


@pytest.mark.parametrize("name", PARTS)
@pytest.mark.slow
def test_independent_parts_add_up(name, monkeypatch):
    monkeypatch.setattr(choice, "MOST_ELIMINATION_WORK", 0)  # as if the chain were far larger
    chain, states = side_by_side(PARTS[name])
    exact = summed(PARTS[name])
    assert len(chain) > choice.LARGEST_INVERSE
    assert long_run(chain, states.sum(axis=0)) == pytest.approx([exact["mean"], exact["sigma2"]], rel=1e-9)


@pytest.mark.slow
def test_too_many_wells_are_refused_with_the_reason(monkeypatch):
    monkeypatch.setattr(choice, "MOST_ELIMINATION_WORK", 0)
    chain, states = side_by_side([ring(3, 1), *(wells(Fraction(1, 10**25)) for _ in range(6))])
    with pytest.raises(rt.InputError, match="nearly decomposable"):
        long_run(chain, states.sum(axis=0))


def test_the_chance_of_a_rare_state_keeps_its_digits():
    chain, states = side_by_side([queue(7, 1, 100)] * 5)
    full = Fraction(1, 100**6) / sum(Fraction(1, 100**i) for i in range(7))
    assert oracles.close(rt.joint_clt(chain, 1.0 * (states.sum(axis=0) == 30), only="mean").mean, full**5, 1e-9)


def test_the_full_limit_theorem_by_iteration_matches_elimination(monkeypatch):
    parts = [ring(5, 1), ring(6, 2), queue(5, 5, 2), queue(5, 1, 9), ring(5, 3)]
    chain, states = side_by_side(parts)
    reward = states.sum(axis=0)
    iterated = rt.joint_clt(chain, reward, state=int(np.argmax(reward)))
    assert iterated.kappa3 == pytest.approx(summed(parts)["kappa3"], rel=1e-9)
    monkeypatch.setattr("regentheory.numerics.arithmetic.precision.float_methods", lambda *_: ["elimination"])
    eliminated = rt.joint_clt(chain, reward, state=iterated.state)
    np.testing.assert_allclose([iterated.D, iterated.D_mu], [eliminated.D, eliminated.D_mu], rtol=1e-9)


@pytest.mark.parametrize("start", [0, 3])
def test_a_hitting_time_near_1e30_is_that_of_the_one_part_that_matters(start):
    slow = queue(5, Fraction(1, 10**7), 5)
    chain, states = side_by_side([slow, *FAST])
    state = int(np.argmax((states[0] == start) & (states[1:].sum(axis=0) == 0)))
    result = rt.hitting(chain, target=states[0] == 4, state=state)
    exact = oracles.hitting(oracles.Case("ctmc", slow, [1] * 5, {}, {}), start, [4])
    assert exact["eta"] > 1e30
    assert [result.eta, result.variance] == pytest.approx([float(exact["eta"]), float(exact["variance"])], rel=1e-9)


def test_a_grid_whose_first_state_is_very_rare():
    sides = (150, 3, 1), (140, 7, 2)
    chain, states = side_by_side([queue(*side) for side in sides])
    exact = sum(queue_in_closed_form(*side) for side in sides)
    assert long_run(chain, states.sum(axis=0)) == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("clock", ["continuous", "uniformised"])
def test_the_built_in_network(clock):
    mean, sigma2 = 4 * queue_in_closed_form(10, 3, 4)
    if clock == "uniformised":  # steps at the rate 28: σ² = 28·σ²(CTMC) − Var x
        law = 0.75 ** np.arange(10)
        sigma2 = 28 * sigma2 - 4 * np.cov(np.arange(10), aweights=law, ddof=0)
    assert long_run(rt.models.parallel_queues(4, 9, 12, 4, clock), "sum(x)") == pytest.approx([mean, sigma2], rel=1e-9)


def banded(size, steps):
    return rt.ctmc(
        sparse.diags_array([rate * np.ones(size - abs(step)) for step, rate in steps], offsets=[s for s, _ in steps])
    )


def test_a_long_queue_that_is_nearly_always_full():
    size = 200_000  # seen from the top it is M/M/1, with σ² = 2ρ(1 + ρ)/(μ(1 − ρ)⁴)
    assert long_run(banded(size, [(1, 2), (-1, 1)]), np.arange(size)) == pytest.approx([size - 2, 12], rel=1e-10)


def test_a_weak_drift_is_followed_past_overflow():
    """No walk reaches the likely end. Far from the other end, the chain's length makes no difference."""
    long, short = (long_run(banded(n, [(2, 0.53), (-1, 1)]), np.arange(n)[::-1]) for n in (100_000, 1_000))
    assert long == pytest.approx(short, rel=1e-9)


@pytest.mark.parametrize("method", ["dense", "elimination"])
def test_a_likely_region_behind_an_underflow_is_not_dropped(method, monkeypatch):
    monkeypatch.setattr("regentheory.numerics.arithmetic.precision.float_methods", lambda *_: [method])
    slope = np.repeat([1e-20, 1e20], 20)  # two equal wells, and between them a barrier of 1e-400
    chain = rt.ctmc(sparse.diags_array([np.minimum(slope, 1), np.minimum(slope[::-1], 1)], offsets=[1, -1]))
    assert rt.joint_clt(chain, np.arange(41), only="mean").mean == pytest.approx(20, rel=1e-10)


def test_small_chains_do_not_load_numba():
    code = (
        "import sys, regentheory as rt; rt.joint_clt(rt.models.parallel_queues(3, 9), 'sum(x)');"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(rt.__file__).parents[1]).returncode == 0


def test_a_chance_too_small_to_resolve_claims_only_the_digits_it_has():
    down = 3 * 10**9
    chain, states = side_by_side([queue(7, 1, down)] * 5)
    with pytest.warns(rt.Notice, match="to within"):
        result = rt.joint_clt(chain, 1.0 * (states.sum(axis=0) == 30), only="mean")
    assert oracles.close(result.mean, Fraction(1, down**30), 10.0 ** (1 - result.digits))
