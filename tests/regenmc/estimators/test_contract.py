"""Every quantity by every method on every kind of chain, against values that share no code with the product."""

import math
from fractions import Fraction as F
from functools import cache
from typing import get_args

import numpy as np
import oracles
import pytest
import sympy
from scipy import stats

import regenmc as mc
import regentheory as rt
from regenmc.checking.exact_values import EXACT
from regenmc.estimators.methods import METHODS
from regenmc.estimators.quantities import QUANTITIES
from regenmc.typing import MethodName, QuantityName

SIZE, TARGET, DISCOUNT, AT = 5, [4], F(1, 5), F(3, 2)
SECOND = ([2, -1, 0, 3, 1], {(0, 1): 2})
USING = {"standard": None, "permuted": [2], "semi-regenerative": [1, 2], "all-permutations": [1, 2]}
OPTIONS = {
    "mixed-moment": {"second_reward": rt.Reward(*SECOND)},
    "moment": {"power": 3},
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
        "discounted": discounted(known),
        "derivative": (oracles.mean(case(kind, AT + step)) - oracles.mean(case(kind, AT - step))) / (2 * step),
        "smooth": moment(1) ** 2 / moment(0, 1) + math.log(moment(0, 1)),
    }
    return {name: float(value) for name, value in values.items()}


def arguments(quantity, method, holding="real"):
    chosen = {"quantity": quantity, "method": method, "state": 0, "using": USING[method], "holding": holding}
    return chosen | {"draws": 3, "workers": 1, "rng": 1} | OPTIONS.get(quantity, {})


def refusal(quantity, method, holding):
    if method == "permuted" and quantity in ("moment", "discounted"):
        return "closed form"
    if quantity == "moment" and (method == "semi-regenerative" or holding == "mean"):
        return "second.moment"
    return None


def agrees(result, value):
    return abs(result.estimate - value) < 4 * result.standard_error


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("quantity", QUANTITIES)
def test_each_estimate_matches_the_exact_value_or_is_refused(quantity, method):
    for kind, holding in CLOCKS:
        options = arguments(quantity, method, holding) | {"cycles": 30_000}
        if reason := refusal(quantity, method, holding):
            with pytest.raises(rt.InputError, match=reason):
                mc.simulate(chain(kind), case(kind).reward, **options)
            continue
        result, value = mc.simulate(chain(kind), case(kind).reward, **options), exact(kind)[quantity]
        assert agrees(result, value), result
        assert not agrees(result, 1.5 * value), f"too imprecise to catch a wrong estimator:\n{result}"


def test_editors_know_every_name():
    assert set(get_args(QuantityName)) == {*QUANTITIES, "quantile"}
    assert set(get_args(MethodName)) == {*METHODS, "batch-means"}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("quantity", QUANTITIES)
def test_a_seed_gives_one_result_however_the_sums_are_merged(quantity, method):
    if refusal(quantity, method, "real"):
        return
    options = arguments(quantity, method) | {"cycles": 2_000 if "all" in method else 300_000}
    one, three, other = (
        mc.simulate(chain("ctmc"), case("ctmc").reward, **options | changed)
        for changed in ({}, {"workers": 3}, {"rng": 2})
    )
    assert one.to_dict() == three.to_dict()
    assert one.estimate != other.estimate
    assert one.interval()[0] < one.estimate < one.interval()[1]
    unbiased = QUANTITIES[quantity].claim == "unbiased" and METHODS[method].keeps_unbiasedness
    assert one.claim == ("unbiased" if unbiased else "consistent")


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_the_checker_has_the_quantitys_own_exact_value_or_says_that_it_has_none(quantity, monkeypatch):
    def checked():
        options = arguments(quantity, "standard") | {"cycles": 300, "replications": 20}
        return mc.check("standard", chain("ctmc"), case("ctmc").reward, **options)

    if quantity in EXACT:
        assert checked().exact == pytest.approx(exact("ctmc")[quantity], rel=1e-8)
        monkeypatch.delitem(EXACT, quantity)
    with pytest.raises(rt.InputError, match=f"No exact value is known for the quantity {quantity}"):
        checked()


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_the_contract_catches_a_run_that_takes_a_ctmc_for_its_jump_chain(quantity):
    wrong = mc.simulate(chain("dtmc"), case("dtmc").reward, cycles=10**6, **arguments(quantity, "standard"))
    same = exact("dtmc")[quantity] == exact("ctmc")[quantity]
    assert agrees(wrong, exact("ctmc")[quantity]) == same, "The two exact values are too close for this many cycles."


def test_mean_holding_times_would_be_biased_without_their_correction():
    result = mc.simulate(chain("ctmc"), case("ctmc").reward, cycles=10**6, **arguments("sigma2", "standard", "mean"))
    uncorrected = result.smooth("Y/tau").sigma ** 2
    assert agrees(result, exact("ctmc")["sigma2"])
    assert not agrees(result, uncorrected)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("quantity", QUANTITIES)
def test_intervals_cover_and_their_width_is_the_true_spread(quantity, method):
    """Heavy tails make short runs cover less, so the runs are long and few; the spread is the sharper test."""
    if refusal(quantity, method, "real"):
        return
    count, options = 200, arguments(quantity, method) | {"draws": 2, "cycles": 800 if "all" in method else 3_000}
    runs = mc.replicate(chain("dtmc"), case("dtmc").reward, replications=count, **options)
    (low, high), value = runs.intervals().T, exact("dtmc")[quantity]
    assert stats.binomtest(int(((low < value) & (value < high)).sum()), count, 0.95).pvalue > 0.001
    assert abs(math.log(runs.variance / np.mean(runs.standard_errors**2))) < 4 * math.sqrt(2 / count)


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
        options = {"state": 0, "using": USING[method], "holding": holding} | OPTIONS.get(quantity, {})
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
