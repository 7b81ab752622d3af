"""A user's own `Quantity` works wherever the name of a built-in one does."""

import math
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from fractions import Fraction as F

import numpy as np
import oracles
import pytest

import regenmc as mc
import regentheory as rt

MOVES = {(0, 0): 1, (0, 1): 4, (1, 0): 2, (1, 2): 3, (2, 0): 1, (2, 1): 2, (2, 3): 3, (3, 0): 5, (3, 1): 1}
CASE = oracles.Case("dtmc", MOVES, [F(-1, 2), 1, 4, 7], {}, {})
CHAIN, REWARD = CASE.chain, CASE.rates
MOMENT = oracles.passages(CASE, 0, [0], 2, (CASE.rates, {}))[0].moment
VALUE = float(MOMENT(1)) / math.sqrt(MOMENT(0, 1))
RUN = {"state": 0, "rng": 1}

SCALED = mc.Quantity(
    name="scaled-reward",
    formula=lambda moments: moments.uncentred(mc.REWARD) / moments.uncentred(mc.TIME).sqrt(),
    exact=lambda problem: problem.moment(problem.reward, 1) / problem.moment(1, 1) ** 0.5,
)
PRODUCT = mc.Quantity(
    name="product",
    formula=lambda moments: moments.uncentred(mc.REWARD, mc.TIME),
    claim="unbiased",
    exact=MOMENT(1, 1),
)


@pytest.mark.parametrize("method", ["standard", "permuted", "semi-regenerative", "all-permutations"])
def test_every_regenerative_method_estimates_it(method):
    for quantity, value in ((SCALED, VALUE), (PRODUCT, float(MOMENT(1, 1)))):
        run = mc.simulate(CHAIN, REWARD, quantity=quantity, method=method, cycles=20_000, **RUN)
        assert (run.quantity, run.reliable) == (quantity.name, True)
        assert abs(run.estimate - value) < 4 * run.standard_error < 0.1 * value


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        (lambda y, tau: (y / tau).log(), "log(Y/tau)"),
        (lambda y, tau: (-y / tau).exp(), "exp(-Y/tau)"),
        (lambda y, tau: 1 - y / tau.sqrt(), "1 - Y/sqrt(tau)"),
    ],
)
def test_its_interval_is_the_one_that_sympy_differentiates(formula, function):
    own = mc.Quantity(name="own", formula=lambda m: formula(m.uncentred(mc.REWARD), m.uncentred(mc.TIME)))
    run = mc.simulate(CHAIN, REWARD, cycles=60, **RUN)
    assert run.estimate_of(own).interval() == pytest.approx(run.smooth(function).interval(), rel=1e-9)


def test_logs_cycles_and_recorders_give_the_formula_in_plain_numpy():
    path = mc.sample_path(CHAIN, REWARD, cycles=200, **RUN)
    cycles = path.to_cycles()
    recorder = mc.Recorder()
    for state in [*path.states, 0]:
        if state == 0:
            recorder.regenerate()
        recorder.observe(REWARD[state])
    estimates = [
        mc.trace([*path.states.tolist(), 0], dict(enumerate(REWARD)), state=0, quantity=SCALED),
        mc.trace(cycles, quantity=SCALED),
        recorder.result().estimate_of(SCALED),
    ]
    expected = cycles.rewards.mean() / np.sqrt(cycles.lengths.mean())
    assert [found.estimate for found in estimates] == pytest.approx([expected] * 3, rel=1e-12)


def test_it_can_be_replicated_alone_or_beside_others():
    same = {"cycles": 50, "replications": 20, "using": [1], **RUN}
    beside = mc.replicate(CHAIN, REWARD, also=[SCALED, (PRODUCT, "permuted")], **same).also
    alone = (
        mc.replicate(CHAIN, REWARD, quantity=SCALED, **same),
        mc.replicate(CHAIN, REWARD, quantity=PRODUCT, method="permuted", **same),
    )
    for first, second in zip(beside, alone, strict=True):
        assert first.estimates == pytest.approx(second.estimates, rel=1e-12)


def test_the_checker_holds_it_to_its_own_exact_value():
    passed = mc.assert_passes("permuted", CHAIN, REWARD, quantity=SCALED, cycles=300, state=0)
    assert (passed.quantity, passed.exact) == ("scaled-reward", pytest.approx(VALUE))
    wrong = replace(PRODUCT, exact=1.05 * PRODUCT.exact)
    assert mc.check("standard", CHAIN, REWARD, quantity=PRODUCT, cycles=100, **RUN).verdict == "pass"
    assert mc.check("standard", CHAIN, REWARD, quantity=wrong, cycles=100, **RUN).verdict == "fail"
    with pytest.raises(rt.InputError, match="No exact value is known for the quantity product"):
        mc.check("standard", CHAIN, REWARD, quantity=replace(PRODUCT, exact=None), cycles=100, **RUN)


def test_the_studies_take_it():
    compared = mc.compare(["standard", "semi-regenerative"], CHAIN, REWARD, quantity=PRODUCT, cycles=100, **RUN)
    assert compared.estimators[1].variance_ratio < 1
    order = mc.bias_order("standard", CHAIN, REWARD, quantity=SCALED, cycles=[4, 8], replications=20_000, **RUN)
    assert (order.exact, round(order.order)) == (pytest.approx(VALUE), 1)
    two_ways = rt.dtmc([[0.25, 0.75], [1, 0]])  # Yτ is 2 with probability 3/4, and otherwise 0.
    listed = mc.expectation("standard", two_ways, quantity=replace(PRODUCT, exact=1.5), cycles=3, state=0)
    assert (listed.expectation, listed.verdict) == (pytest.approx(1.5), "pass")


def test_it_may_use_a_second_reward():
    ratio = mc.Quantity(
        name="ratio", formula=lambda m: m.uncentred(mc.REWARD) / m.uncentred(mc.SECOND), needs="second_reward"
    )
    run = mc.simulate(CHAIN, REWARD, quantity=ratio, second_reward="x + 1", cycles=100, **RUN)
    assert run.interval() == pytest.approx(run.smooth("Y/U").interval())
    with pytest.raises(rt.InputError, match="needs `second_reward=`"):
        mc.simulate(CHAIN, REWARD, quantity=ratio, cycles=100)


def test_it_survives_pickling():
    run = mc.simulate(CHAIN, REWARD, quantity=SCALED, using=[1], cycles=100, **RUN)
    again = pickle.loads(pickle.dumps(run))
    assert again == run
    assert again.estimate_of(SCALED, "permuted") == run.estimate_of(SCALED, "permuted")


@pytest.mark.slow
def test_it_reaches_other_processes():
    def local(moments):
        return moments.uncentred(mc.REWARD) ** 2

    same = {"quantity": mc.Quantity(name="square", formula=local), "cycles": 50, "replications": 40, **RUN}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        remote = mc.replicate(CHAIN, REWARD, scheduler=pool, **same)
    assert remote == mc.replicate(CHAIN, REWARD, **same)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda m: m.mean(mc.REWARD) / m.mean(mc.TIME), r"Write moments.uncentred\(REWARD\)"),
        (lambda m: m.mean(mc.REWARD, mc.REWARD), r"Write moments.uncentred\(REWARD\)"),
        (lambda m: m.uncentred(mc.REWARD).value, "has no gradient"),
        (lambda m: np.log(m.uncentred(mc.REWARD)), "raised TypeError.*sqrt, log and exp"),
        (lambda m: m.uncentred(mc.SECOND), "second_reward"),
        (lambda m: m.mean(mc.TIME, mc.TIME, mc.TIME), "product of two"),
    ],
)
def test_a_faulty_formula_is_refused(formula, message):
    with pytest.raises(rt.InputError, match=message):
        mc.simulate(CHAIN, REWARD, quantity=mc.Quantity(name="own", formula=formula), cycles=50, **RUN)


@pytest.mark.parametrize("reward", [REWARD, "x + 1e9", "1e-30 * x", 3, 0])
@pytest.mark.parametrize("name", ["mean", "sigma2", "second-moment", "low-bias-mean"])
def test_a_formula_that_handles_the_centre_is_not_refused(name, reward):
    from regenmc.estimators.quantities import QUANTITIES

    own = mc.Quantity(name="own", formula=QUANTITIES[name].formula)
    run = mc.simulate(CHAIN, reward, time=300, **RUN)
    assert run.estimate_of(own).estimate == run.estimate_of(name).estimate


def test_a_faulty_declaration_is_refused():
    for change, message in [({"claim": "exact"}, "claim"), ({"formula": "Y/tau"}, "function"), ({"name": ""}, "name")]:
        with pytest.raises(rt.InputError, match=message):
            replace(SCALED, **change)
    with pytest.raises(rt.InputError, match="built-in quantity called mean"):
        mc.simulate(CHAIN, quantity=replace(SCALED, name="mean"), cycles=10)
    with pytest.raises(rt.InputError, match="needs a run with cycles"):
        mc.simulate(CHAIN, quantity=SCALED, method="batch-means", time=100)
    with pytest.raises(rt.InputError, match="called with one argument"):
        mc.check("standard", CHAIN, quantity=replace(SCALED, exact=lambda model, reward: 1), cycles=10)


def test_the_released_way_to_register_a_quantity_still_works(monkeypatch):
    from regenmc.checking.exact_values import EXACT, Exact
    from regenmc.estimators.contract import Quantity
    from regenmc.estimators.delta_method import DeltaMethodValue
    from regenmc.estimators.moments import MomentEstimates
    from regenmc.estimators.quantities import QUANTITIES
    from regenmc.summaries.functionals import REWARD, TIME

    def scaled_reward(moments: MomentEstimates) -> DeltaMethodValue:
        length = moments.mean(TIME)
        reward = moments.mean(REWARD) + moments.centre(REWARD).value * length
        return reward / length**0.5

    quantity = Quantity(name="scaled-reward", formula=scaled_reward, claim="consistent")
    exact = Exact(lambda problem: problem.moment(problem.reward, 1) / problem.moment(1, 1) ** 0.5)
    monkeypatch.setitem(QUANTITIES, "scaled-reward", quantity)
    monkeypatch.setitem(EXACT, "scaled-reward", exact)
    result = mc.assert_passes("permuted", CHAIN, CASE.rates, quantity="scaled-reward", cycles=500, state=0)
    assert result.exact == pytest.approx(VALUE)
