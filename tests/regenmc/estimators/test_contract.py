"""Every quantity by every method on every kind of chain, against values that share no code with the product."""

import math
import pickle
from fractions import Fraction as F
from functools import cache
from typing import get_args

import numpy as np
import oracles
import pytest
import sympy
from scipy import linalg, stats

import regenmc as mc
import regentheory as rt
from regenmc.checking.exact_values import EXACT
from regenmc.estimators.registry import FAMILIES, all_methods, all_quantities
from regenmc.typing import MethodName, QuantityName

SIZE, TARGET, DISCOUNT, AT = 5, [4], F(1, 5), F(3, 2)
SECOND = ([2, -1, 0, 3, 1], {(0, 1): 2})
PROBABILITY = 0.6203
QUANTITIES, METHODS = all_quantities(), all_methods()
USING = {"permuted": [2], "semi-regenerative": [1, 2], "all-permutations": [1, 2]}
OPTIONS = {
    "mixed-moment": {"second_reward": rt.Reward(*SECOND)},
    "moment": {"power": 3},
    "quantile": {"quantile": PROBABILITY},
    "hit-probability": {"target": TARGET, "within": 8},
    "discounted": {"discount_rate": DISCOUNT},
    "derivative": {"parameter": "theta"},
    "smooth": {"function": "Y**2/tau + log(tau)"},
} | {name: {"target": TARGET} for name in ("hitting", "xi", "gamma")}
CLOCKS = [("dtmc", "real"), ("ctmc", "real"), ("ctmc", "mean"), ("semi-markov", "real"), ("semi-markov", "mean")]


def case(kind, theta=AT):
    """Weights and, if semi-Markov, two holding laws depend on θ. The CTMC has rewarded self-loops."""
    moves = [(0, 0), (0, 1), (1, 0), (1, 2), (2, 0), (2, 1), (2, 2), (2, 3), (3, 1), (3, 2), (3, 4), (4, 0), (4, 2)]
    weights = [1, 4 * theta, 2, 3, 1, 2, theta, 3, 2, theta**2, 1, 5, 2]
    laws = [("constant", F(1, 2)), ("erlang", 2, theta), ("uniform", 1, 1 + theta), ("erlang", 1, 3)]
    return oracles.Case(
        kind,
        dict(zip(moves, weights, strict=True)),
        [F(-1, 2), 1, 4, 2, 7],
        {(0, 0): 2, (2, 2): F(3, 2), (1, 0): -1, (3, 4): 3},
        {move: laws[k % 4] for k, move in enumerate(moves)} if kind == "semi-markov" else {},
    )


@cache
def chain(kind):
    return case(kind, sympy.Symbol("theta")).chain.at(theta=AT)


def discounted(known):
    def kept(i, j, s=float(DISCOUNT)):
        family, a, *rest = known.times.get((i, j), ("erlang", 1, known.total(i)))
        if known.kind == "dtmc" or family == "constant":
            return math.exp(-s * (1 if known.kind == "dtmc" else a))
        if family == "erlang":
            return (rest[0] / (rest[0] + s)) ** a
        return (math.exp(-s * a) - math.exp(-s * rest[0])) / (s * (rest[0] - a))

    matrix, gains = np.zeros((SIZE, SIZE)), np.zeros(SIZE)
    for i, j in known.weights:
        spans = (1, 1) if known.kind == "dtmc" else ((1 - kept(i, j)) / DISCOUNT, kept(i, j))
        matrix[i, j] = known.probability(i, j) * kept(i, j)
        gains[i] += known.probability(i, j) * (known.rates[i] * spans[0] + known.impulses.get((i, j), 0) * spans[1])
    return np.linalg.solve(np.eye(SIZE) - matrix, gains)[0]


def hit_by(known, time):
    """The chance of a hit in time, by 200,000 direct missions for a semi-Markov process and by a matrix otherwise."""
    weights = np.zeros((SIZE, SIZE))
    for move, weight in known.weights.items():
        weights[move] = 0 if move[0] in TARGET else weight
    totals = weights.sum(axis=1, keepdims=True)
    if known.kind == "ctmc":
        return linalg.expm(time * (weights - np.diagflat(totals)))[0, TARGET].sum()
    jumps = np.where(totals > 0, weights / np.maximum(totals, 1e-9), np.eye(SIZE))
    if known.kind == "dtmc":
        return np.linalg.matrix_power(jumps, time)[0, TARGET].sum()

    rng, count = np.random.default_rng(1), 200_000
    states, clocks = np.zeros(count, int), np.zeros(count)
    while (running := (clocks <= time) & ~np.isin(states, TARGET)).any():
        following = (rng.random((count, 1)) > jumps.cumsum(axis=1)[states]).sum(axis=1)
        for (i, j), (family, *numbers) in known.times.items():
            taken = running & (states == i) & (following == j)
            a, b = float(numbers[0]), float(numbers[-1])
            clocks[taken] += rng.gamma(a, 1 / b, taken.sum()) if family == "erlang" else rng.uniform(a, b, taken.sum())
        states = np.where(running, following, states)
    return np.mean(clocks <= time)


def quantile(known):
    """The least rate at which the distribution function, a long-run mean of an indicator, reaches PROBABILITY."""

    def share_up_to(level):
        indicator = [int(rate <= level) for rate in known.rates]
        return oracles.mean(oracles.Case(known.kind, known.weights, indicator, {}, known.times))

    return min(level for level in known.rates if share_up_to(level) >= PROBABILITY)


@cache
def exact(kind):
    known, step = case(kind), F(1, 10**9)
    reward = (known.rates, known.impulses)
    moment, wait = oracles.passages(known, 0, [0], 3, reward)[0].moment, oracles.hitting(known, 0, TARGET)
    values = {
        "mean": oracles.mean(known),
        "low-bias-mean": oracles.mean(known),
        "sigma2": oracles.cycle_series(known, 0, 2).moment(2) / moment(0, 1),
        "second-moment": moment(2),
        "mixed-moment": oracles.passages(known, 0, [0], 2, reward, SECOND)[0].moment(1, 1),
        "moment": moment(3),
        "hitting": wait["eta"],
        "xi": wait["xi"],
        "gamma": wait["gamma"],
        "hit-probability": hit_by(known, 8),
        "discounted": discounted(known),
        "derivative": (oracles.mean(case(kind, AT + step)) - oracles.mean(case(kind, AT - step))) / (2 * step),
        "quantile": quantile(known),
        "smooth": moment(1) ** 2 / moment(0, 1) + math.log(moment(0, 1)),
    }
    return {name: float(value) for name, value in values.items()}


def arguments(quantity, method, holding="real"):
    chosen = {"quantity": quantity, "method": method, "state": 0, "using": USING.get(method), "holding": holding}
    return chosen | {"draws": 3, "workers": 1, "rng": 1} | OPTIONS.get(quantity, {})


def length(method, cycles):
    return {"cycles": cycles} if METHODS[method].uses_cycles else {"transitions": 5 * cycles}


def reward(quantity, kind):
    """A quantile is of a rate, so its reward has no impulses."""
    return case(kind).rates if quantity == "quantile" else case(kind).reward


def refusal(quantity, method, holding):
    if quantity == "hit-probability" and method != "standard":
        return "only the standard method"
    if method == "replications":  # Its contract on logs is in test_replications.py.
        return "runs in a log" if quantity in ("mean", "quantile") else "needs a run with cycles"
    if method == "batch-means" and quantity not in ("mean", "quantile"):
        return "needs a run with cycles"
    if quantity == "quantile" and method not in ("standard", "batch-means"):
        return "whole cycles"
    if method == "permuted" and quantity in ("moment", "discounted"):
        return "closed form"
    if quantity == "moment" and (method == "semi-regenerative" or holding == "mean"):
        return "second.moment"
    return None


def agrees(result, value):
    """A quantile that lies well inside a jump has the standard error 0, and must be exactly right."""
    return abs(result.estimate - value) <= 4 * result.standard_error


PAIRS = [(quantity, method) for quantity in QUANTITIES for method in METHODS]
ESTIMATORS = [(quantity, method) for quantity, method in PAIRS if not refusal(quantity, method, "real")]


@pytest.mark.parametrize(("quantity", "method"), PAIRS)
def test_exactly_one_family_answers_for_each_pair(quantity, method):
    assert sum(family.covers(QUANTITIES[quantity], METHODS[method]) for family in FAMILIES) == 1


@pytest.mark.parametrize(("quantity", "method"), PAIRS)
def test_each_estimate_matches_the_exact_value_or_is_refused(quantity, method):
    for kind, holding in CLOCKS:
        options = arguments(quantity, method, holding) | length(method, 30_000)
        if reason := refusal(quantity, method, holding):
            with pytest.raises(rt.InputError, match=reason):
                mc.simulate(chain(kind), reward(quantity, kind), **options)
        else:
            result, value = mc.simulate(chain(kind), reward(quantity, kind), **options), exact(kind)[quantity]
            assert agrees(result, value), result
            assert not agrees(result, 1.5 * value), f"too imprecise to catch a wrong estimator:\n{result}"


def test_editors_know_every_name():
    assert set(get_args(QuantityName)) == set(QUANTITIES)
    assert set(get_args(MethodName)) == set(METHODS)


@pytest.mark.parametrize(("quantity", "method"), ESTIMATORS)
def test_a_seed_gives_one_result_however_the_sums_are_merged(quantity, method):
    options = arguments(quantity, method) | length(method, 2_000 if "all" in method else 300_000)
    one, three, other = (
        mc.simulate(chain("ctmc"), reward(quantity, "ctmc"), **options | changed)
        for changed in ({}, {"workers": 3}, {"rng": 2})
    )
    assert one.to_dict() == three.to_dict()
    assert (one.estimate, one.transitions, one.warm_up) != (other.estimate, other.transitions, other.warm_up) or (
        (quantity, method) == ("quantile", "batch-means")  # Its length is fixed, and its estimate is exact.
    )
    low, high = one.interval()
    assert low < one.estimate < high or (one.standard_error == 0 and low == one.estimate == high)
    unbiased = QUANTITIES[quantity].claim == "unbiased" and METHODS[method].keeps_unbiasedness
    assert one.claim == ("unbiased" if unbiased else "consistent")


@pytest.mark.parametrize(("quantity", "method"), ESTIMATORS)
def test_a_pickled_run_gives_its_own_estimate_again(quantity, method):
    run = mc.simulate(chain("ctmc"), reward(quantity, "ctmc"), **arguments(quantity, method) | length(method, 500))
    again = pickle.loads(pickle.dumps(run)).estimate_of(quantity)
    assert again.to_dict() == run.to_dict()
    assert again.interval(0.8) == run.interval(0.8)


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_the_checker_has_the_quantitys_own_exact_value_or_says_that_it_has_none(quantity, monkeypatch):
    def checked():
        options = arguments(quantity, "standard") | {"cycles": 300, "replications": 20}
        return mc.check("standard", chain("ctmc"), reward(quantity, "ctmc"), **options)

    assert checked().exact == pytest.approx(exact("ctmc")[quantity], rel=1e-8)
    monkeypatch.delitem(EXACT, quantity)
    with pytest.raises(rt.InputError, match=f"No exact value is known for the quantity {quantity}"):
        checked()


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_the_contract_catches_a_run_that_takes_a_ctmc_for_its_jump_chain(quantity):
    wrong = mc.simulate(chain("dtmc"), reward(quantity, "dtmc"), cycles=10**6, **arguments(quantity, "standard"))
    same = exact("dtmc")[quantity] == exact("ctmc")[quantity]
    assert agrees(wrong, exact("ctmc")[quantity]) == same, "The two exact values are too close for this many cycles."


def test_mean_holding_times_would_be_biased_without_their_correction():
    result = mc.simulate(chain("ctmc"), case("ctmc").reward, cycles=10**6, **arguments("sigma2", "standard", "mean"))
    uncorrected = result.smooth("Y/tau").sigma ** 2
    assert agrees(result, exact("ctmc")["sigma2"])
    assert not agrees(result, uncorrected)


@pytest.mark.parametrize(("quantity", "method"), ESTIMATORS)
def test_intervals_cover_and_their_width_is_the_true_spread(quantity, method):
    """Heavy tails make short runs cover less, so the runs are long and few; the spread is the sharper test."""
    count, options = 200, arguments(quantity, method) | {"draws": 2} | length(method, 800 if "all" in method else 3_000)
    model, earned, value = chain("dtmc"), reward(quantity, "dtmc"), exact("dtmc")[quantity]
    if quantity == "quantile":  # An interval has its nominal coverage only where F has small jumps.
        model, earned, value = many_values()
    runs = mc.replicate(model, earned, replications=count, **options)
    low, high = runs.intervals(kind="student").T
    assert stats.binomtest(int(((low <= value) & (value <= high)).sum()), count, 0.95).pvalue > 0.001
    assert ((runs.intervals()[:, 0] <= low) & (high <= runs.intervals()[:, 1])).all()
    assert abs(math.log(runs.variance / np.mean(runs.standard_errors**2))) < 4 * math.sqrt(2 / count)


@cache
def many_values(size=1_000):
    """A chain that jumps from 0 to a uniform state, and stays there for a geometric time. State k has the value k."""
    rows = {0: dict.fromkeys(range(1, size + 1), 1 / size)} | {k: {0: 0.5, k: 0.5} for k in range(1, size + 1)}
    shares = np.append(1 / 3, np.full(size, 2 / 3 / size))
    return rt.dtmc(rows), "x", int(np.argmax(np.cumsum(shares) >= PROBABILITY))


@pytest.mark.parametrize(("kind", "holding"), [CLOCKS[0], CLOCKS[2], CLOCKS[3]])
@pytest.mark.parametrize("method", ["standard", "permuted", "all-permutations"])
def test_unbiased_estimators_pass_the_check_at_three_cycles(method, kind, holding):
    for quantity in ("second-moment", "moment", "xi", "gamma", *["mixed-moment"] * (kind == "dtmc")):
        if not refusal(quantity, method, holding):
            options = arguments(quantity, method, holding) | {"value": exact(kind)[quantity], "replications": 6_000}
            result = mc.check(method, chain(kind), case(kind).reward, cycles=3, **options)
            assert (result.claim, result.verdict) == ("unbiased", "pass"), result


def test_the_plug_in_is_biased_at_three_cycles():
    options = arguments("second-moment", "semi-regenerative") | {"cycles": 3, "replications": 10_000}
    result = mc.check("semi-regenerative", chain("dtmc"), case("dtmc").reward, claim="unbiased", **options)
    assert (result.bias_detected, result.verdict) == (True, "fail")
    del options["replications"]
    assert mc.simulate(chain("dtmc"), case("dtmc").reward, **options).claim == "consistent"


def test_variances_fall_from_standard_to_permuted_to_all_permutations():
    same = {"state": 1, "quantity": "second-moment", "cycles": 10, "replications": 20_000, "rng": 1}
    standard, permuted, every = (
        mc.replicate(rt.models.ehrenfest(4), method=method, using=using, **same).estimates
        for method, using in [("standard", None), ("permuted", [3]), ("all-permutations", "all")]
    )
    for more, less in [(standard, permuted), (permuted, every)]:
        gain = (more - more.mean()) ** 2 - (less - less.mean()) ** 2
        assert gain.mean() > 3 * stats.sem(gain)


@pytest.mark.parametrize(("kind", "holding"), CLOCKS[:3])
@pytest.mark.parametrize("method", ["standard", "semi-regenerative"])
def test_estimated_variances_approach_the_exact_ones(method, kind, holding):
    """With the test of the spread above, this ties the simulated variances to the exact ones, and more sharply."""
    model, reward, cycles = chain(kind), case(kind).reward, 400_000
    for quantity in ("mean", "sigma2", "second-moment", "hitting"):
        options = {"state": 0, "using": USING.get(method), "holding": holding} | OPTIONS.get(quantity, {})
        limit = rt.estimator_variance(model, reward, quantity=quantity, **options).per_cycle
        result = mc.simulate(model, reward, cycles=cycles, **arguments(quantity, method, holding))
        assert result.standard_error**2 * cycles == pytest.approx(limit, rel=0.1), quantity


@pytest.mark.parametrize(
    ("method", "using", "limit"),
    [("standard", None, 94843 / 15), ("permuted", [1], 2087197 / 345), ("semi-regenerative", "all", 4725)],
)
def test_simulated_variances_of_sigma2_are_the_urns_exact_ones(method, using, limit):
    options = {"state": 4, "using": using, "quantity": "sigma2", "time": 4_000, "replications": 3_000, "rng": 1}
    estimates = mc.replicate(rt.models.ehrenfest(8), method=method, **options).estimates
    squares = 4_000 * (estimates - estimates.mean()) ** 2
    assert abs(squares.mean() - limit) < 4 * stats.sem(squares) < 0.15 * limit


def test_a_discount_factor_is_for_each_step():
    options = {"state": 0, "cycles": 30_000, "rng": 1, "discount_factor": math.exp(-DISCOUNT)}
    assert agrees(mc.simulate(chain("dtmc"), case("dtmc").reward, **options), exact("dtmc")["discounted"])


def test_the_solver_for_many_states_gives_the_same_plug_in(monkeypatch):
    def estimates():
        run = mc.simulate(rt.models.queue(), target=[9], state=2, method="semi-regenerative", cycles=3_000, rng=1)
        return [value for found in (run, run.second_moment()) for value in (found.estimate, found.standard_error)]

    factorised = estimates()
    monkeypatch.setattr("regenmc.estimators.empirical_chain.MOST_FACTORISED", 1)
    assert estimates() == pytest.approx(factorised, rel=1e-8)


def test_a_reward_that_depends_on_the_parameter_adds_its_own_derivative():
    options = {"parameter": "arrival", "reward_derivative": rt.Reward("x", "y > x")}
    result = mc.simulate(rt.models.queue(), "x", cycles=20_000, rng=1, **options)
    assert agrees(result, rt.derivative(rt.models.queue(), "x", **options).derivative)
    assert not agrees(result, rt.derivative(rt.models.queue(), "x", parameter="arrival").derivative)
