"""Mean times to failure near 1e12, from 10⁵ cycles."""

import pytest

import regenmc as mc
import regentheory as rt


def system(counts, failures, repairs, is_down, kind="ctmc", absorbing=False, shared=True, pair=0, idle=False):
    """A state counts the failed components of each type. A `shared` repairer serves the first type first.

    With the rate `pair`, the first two types fail together. An `idle` CTMC has self-loops.
    """

    def moves(x):
        def moved(changes):
            return tuple(n + changes.get(k, 0) for k, n in enumerate(x))

        if absorbing and is_down(x):
            return {x: 1} if kind == "dtmc" else {}
        rates = {moved({k: 1}): (counts[k] - n) * failures[k] for k, n in enumerate(x)}
        broken = [k for k, n in enumerate(x) if n]
        rates |= {moved({k: -1}): repairs[k] for k in (broken[:1] if shared else broken)}
        if x[0] < counts[0] and x[1] < counts[1]:
            rates[moved({0: 1, 1: 1})] = pair
        if kind == "ctmc":
            return rates | {x: 1e-4 * idle}
        return {y: rate / 5 for y, rate in rates.items()} | {x: 1 - sum(rates.values()) / 5}

    chain = rt.explore((0,) * len(counts), moves, kind=kind)
    return chain, {"state": (0,) * len(counts), "target": [x for x in chain.states if is_down(x)]}


THREE = ((3, 3, 4), (5e-5, 1e-6, 4e-4), (1, 0.3, 2), lambda x: x[0] == 3 or x[1] == 3 or x[2] == 4)
SYSTEMS = {
    "three types": system(*THREE),
    "absorbing": system(*THREE, absorbing=True, shared=False),
    "discrete": system(*THREE, kind="dtmc", absorbing=True),
    "self-loops": system(*THREE, idle=True),
    "common cause": system(*THREE, pair=1e-7),
    "any four": system((4, 4, 2, 2), (1e-4, 2e-5, 1e-6, 2e-4), (1, 1, 0.5, 2), lambda x: sum(x) >= 4, absorbing=True),
    "five pairs": system((2,) * 5, (1e-7, 3e-7, 1e-8, 2e-7, 5e-7), (1, 2, 0.1, 1, 4), lambda x: 2 in x),
    "spares": (rt.models.repairman(1, 7, 1, "1/50", 1), {"state": 0, "target": [7]}),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_failure_biasing_comes_within_five_percent(name):
    chain, where = SYSTEMS[name]
    reward = rt.Reward(1, "x == y") if name == "self-loops" else None
    exact = rt.hitting(chain, reward, **where)
    run = mc.simulate(chain, reward, **where, importance="failure-biasing", cycles=10**5, rng=1)
    assert 1e11 < exact.eta < 1e13
    assert abs(run.estimate - exact.eta) < 4 * run.standard_error
    assert run.standard_error < (0.035 if name == "common cause" else 0.025) * exact.eta
    assert (run.estimate, run.xi, run.gamma) == pytest.approx((exact.eta, exact.xi, exact.gamma), rel=0.05, abs=0)
    assert "never hit" in mc.simulate(chain, reward, **where, cycles=100, rng=1).notes[0]


@pytest.mark.parametrize("method", ["standard", "permuted"])
def test_a_sampling_chain_of_ones_own(method):
    chain, where = SYSTEMS["spares"]
    swapped = rt.models.repairman(1, 7, 1, 1, "1/10")
    run = mc.simulate(chain, **where, importance=swapped, method=method, cycles=10**5, rng=1)
    exact = rt.hitting(chain, **where).eta
    assert abs(run.estimate - exact) < 4 * run.standard_error < 0.05 * exact


TWO_ACTIONS = """ctmc
const double shocks; const double wearing;
module parts
  broken : [0..4];
  [shock] broken < 4 -> shocks : (broken' = broken + 1);
  [wear] broken < 4 -> wearing * (1 + broken) : (broken' = broken + 1);
  [mend] broken > 0 -> 1 : (broken' = broken - 1);
endmodule
rewards "cost" [wear] true : 10; [shock] true : 1; endrewards
"""


@pytest.mark.parametrize("reward", [None, "cost"])
@pytest.mark.parametrize("sampling", [None, {"shocks": 0.5, "wearing": 1}])
def test_two_moves_between_the_same_states(tmp_path, sampling, reward):
    path = tmp_path / "parts.sm"
    path.write_text(TWO_ACTIONS, encoding="utf-8")
    chain, where = rt.load(path, at={"shocks": 0.003, "wearing": 0.001}), {"state": 0, "target": "broken=4"}
    assert len(chain.indices) == 12
    # By hand, as a birth–death chain: the cost of each climb by one, with the falls on the way.
    exact = climb = 0
    for broken in range(4):
        shocks, wear = 0.003, 0.001 * (1 + broken)
        climb = ((1 if reward is None else shocks + 10 * wear) + climb) / (shocks + wear)
        exact += climb
    assert rt.hitting(chain, reward, **where).eta == pytest.approx(exact, rel=1e-10)
    importance = "failure-biasing" if sampling is None else rt.load(path, at=sampling)
    run = mc.simulate(chain, reward, **where, importance=importance, cycles=10**5, rng=1)
    assert abs(run.estimate - exact) < 4 * run.standard_error < 0.06 * exact


def test_gamma_is_unbiased_under_failure_biasing():
    chain, where = SYSTEMS["discrete"]
    options = {"importance": "failure-biasing", "quantity": "gamma", "cycles": 3, "replications": 50_000, "rng": 1}
    assert mc.check("standard", chain, **where, **options).verdict == "pass"


@pytest.mark.parametrize("method", ["standard", "permuted", "semi-regenerative"])
@pytest.mark.parametrize("paths", [1, 2])
def test_one_path_and_two_have_their_exact_variances(paths, method):
    urn, options = rt.models.ehrenfest(8), {"state": 2, "target": [7], "paths": paths}
    options["using"] = None if method == "standard" else [5]
    run = mc.simulate(urn, 1, method=method, cycles=200_000, rng=1, **options)
    assert abs(run.estimate - 5753 / 105) < 4 * run.standard_error
    limit = rt.estimator_variance(urn, 1, quantity="hitting", **options).per_cycle
    assert run.standard_error**2 * run.cycles == pytest.approx(limit, rel=0.04)


def test_a_target_beyond_which_the_way_home_is_long_restarts_the_run():
    chain = rt.dtmc([["1/2", "1/2", 0], ["1/2", 0, "1/2"], ["1e-20", 0, "0.99999999999999999999"]])
    run = mc.simulate(chain, state=0, target=[2], cycles=10_000, rng=1)
    assert abs(run.estimate - 6) < 4 * run.standard_error
    with pytest.raises(rt.InputError, match="starts afresh"):
        run.mean()


@pytest.mark.parametrize(
    ("importance", "message"),
    [
        ("balanced", "give auto, failure-biasing, or a sampling chain"),
        (rt.models.ehrenfest(3), "must have the model's states"),
        (rt.dtmc([[0, 1, 0], [0, 0, 1], [0, 1, 0]]), "never moves .*1.*0.*biased"),
        (rt.dtmc([[0, 1, 0], [1e-30, 1, 1e-30], [0, 1, 0]]), "no cycle ended"),
    ],
)
def test_a_bad_sampling_chain_is_refused(importance, message):
    chain = rt.dtmc([[0, 1, 0], [0.5, 0.25, 0.25], [0, 1, 0]])
    with pytest.raises(rt.InputError, match=message):
        mc.simulate(chain, state=0, target=[2], importance=importance, cycles=10)
