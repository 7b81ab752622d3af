"""Whole models, against Storm, a published value, and chains made by hand."""

import json
from fractions import Fraction as F
from pathlib import Path

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt
from benchmarks import programs

TWO_ACTIONS = Path(__file__).parents[3] / "cases" / "two-actions.sm"
GOSSIP = """dtmc
const double p;
global lost : [0..2];
formula alike = a = c;
module one
  a : [0..2];
  [tick] alike -> p : (a' = mod(a + 1, 3)) + (1 - p) * 2/3 : (a' = 0) + (1 - p) / 3 : true;
  [tick] !alike | a = 2 -> (a' = c);
  [] lost < 2 & a = 1 -> 1/(2 + lost) : (lost' = lost + 1) + 1 - 1/(2 + lost) : (lost' = 0);
  [] lost = 2 -> (lost' = floor(a / 2)) & (a' = 0);
endmodule
module two = one [a=b, c=a] endmodule
module three = one [a=c, c=b] endmodule
label "agreed" = a = b & b = c;
rewards "cost" [tick] alike : 1 + b/4; [] true : lost; a > 0 : pow(a, 2); endrewards
"""


@pytest.mark.parametrize(
    ("text", "at"),
    [
        (programs.kanban(), {"cards": 1}),
        (programs.polling(3), {}),
        (programs.TANDEM, {"room": 4}),
        (programs.CLUSTER, {"size": 2}),
        (programs.reliability(3), {}),
        (GOSSIP, {"p": 0.3}),
    ],
    ids=["kanban", "polling", "tandem", "cluster", "reliability", "gossip"],
)
def test_states_moves_labels_and_rewards_are_storms(program, tmp_path, text, at):
    stormpy = pytest.importorskip("stormpy")
    chain = program(text, **at)
    parsed = stormpy.parse_prism_program(tmp_path / "model.sm", prism_compatibility=True, simplify=False)
    peer = stormpy.build_model(
        stormpy.instantiate_constants(parsed, at)[0], options=stormpy.BuilderOptions(build_full=True)
    )
    assert peer.nr_states == len(chain)
    valuations = (json.loads(str(peer.state_valuations.to_json(k))) for k in range(len(chain)))
    ours = np.array([chain.states.index([int(v[name]) for name in chain.states.variables]) for v in valuations])
    weights, difference = chain.weights.astype(float), np.zeros((len(chain),) * 2)
    np.add.at(difference, (chain.origins, chain.indices), weights)
    for row in range(len(chain)):
        for entry in peer.transition_matrix.get_row(row):
            difference[ours[row], ours[entry.column]] /= entry.value
            difference[ours[row], ours[entry.column]] -= 1
    assert np.abs(difference).max() < 1e-13
    for name, members in chain.sets.items():
        assert sorted(ours[list(peer.labeling.get_states(name))]) == list(np.flatnonzero(members))
    for name, reward in chain.rewards.items():
        theirs = peer.reward_models[name]
        assert reward.rate[ours] == pytest.approx(theirs.state_rewards if theirs.has_state_rewards else 0)
        if theirs.has_state_action_rewards:  # Storm keeps each state's average
            sums = np.bincount(chain.origins, weights * reward.impulse.astype(float))
            assert (sums / np.bincount(chain.origins, weights))[ours] == pytest.approx(theirs.state_action_rewards)
        answer = stormpy.model_checking(peer, stormpy.parse_property(f'R{{"{name}"}}=? [LRA]'))
        assert rt.joint_clt(chain, name, only="mean").mean == pytest.approx(answer.get_value(0), rel=1e-4)


def test_the_published_throughput_of_kanban(program):
    """From the Quantitative Verification Benchmark Set."""
    chain = program(programs.kanban(), cards=1)
    for precision in ({}, {"arithmetic": "rational"}, {"digits": 25}):
        mean = rt.joint_clt(chain, "throughput", only="mean", **precision).mean
        assert float(mean) == pytest.approx(0.0925846346333826, rel=1e-14)


def test_two_actions_between_the_same_states_keep_their_rewards():
    """A cycle lasts 1/2 on average with variance 1/8, and costs 10 with chance 1/4: σ² = (75/4 + 25/8) / (1/2)."""
    result = rt.joint_clt(rt.load(TWO_ACTIONS, at={"wearing": 1}), "cost", arithmetic="rational")
    assert (result.mean, result.sigma2) == (5, F(175, 4))


RIVALS = """{} module m n : [0..2]; {}
  [cheap] n<2 -> {} (n'=n+1) {};  [dear] n<2 -> {} (n'=n+1) {};  [] n=2 -> (n'=0); [back] n=1 -> (n'=0);
  [idle] n=1 -> true; [fret] n=1 -> true;
endmodule
rewards "cost" [cheap] true : 1; [dear] true : 7 + n; [idle] true : 2; [fret] true : 5; n=2 : 3; endrewards"""


@pytest.fixture(params=["dtmc", "ctmc"])
def rivals(request, program):
    """Parallel moves and loops; and the same process with no such thing, since a coin marks the rival action."""
    rates = ("2 :", "", "0.5 :", "") if request.param == "ctmc" else ("",) * 4
    plain = RIVALS.format(request.param, "", *rates)
    marked = RIVALS.format(request.param, "coin : bool;", *rates[:3], "& (coin'=!coin)")
    return program(plain), program(marked.replace("[fret] n=1 -> true", "[fret] n=1 -> (coin'=!coin)"))


@pytest.mark.parametrize("precision", [{}, {"arithmetic": "rational"}, {"digits": 20}])
def test_parallel_moves_in_every_exact_result(rivals, precision):
    chain, marked = rivals
    assert (np.diff(chain.indices) == 0).sum() >= 3

    def results(model):
        clt = rt.joint_clt(model, "cost", only="mean,sigma2,kappa3", **precision)
        hit = rt.hitting(model, "cost", target="n=2", **precision)
        return [float(value) for value in (clt.mean, clt.sigma2, clt.kappa3, hit.eta, hit.variance)]

    assert results(chain) == pytest.approx(results(marked), rel=1e-12)


def test_parallel_moves_in_a_simulation(rivals):
    chain, marked = rivals
    run, exact = mc.simulate(chain, "cost", cycles=100_000, rng=1, workers=1), rt.joint_clt(marked, "cost")
    for estimate, value in ((run.mean(), exact.mean), (run.sigma2(), exact.sigma2)):
        assert abs(estimate.estimate - value) < 4 * estimate.standard_error < 0.1 * value


def test_a_matrix_of_rewards_reaches_both_parallel_moves():
    chain = rt.load(TWO_ACTIONS, at={"wearing": 1})
    assert rt.joint_clt(chain, rt.Reward(transition={(0, 1): 1}), only="mean").mean == pytest.approx(2)
