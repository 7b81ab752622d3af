"""Run lengths and numbers of steps."""

import math

import numpy as np
import oracles
import pytest
from oracles import close, random_case

import regentheory as rt
from regentheory.choosing import plan_run, rank_steps


def test_a_plan_against_the_oracle():
    case = random_case(1, "semi-markov")
    exact, plan = oracles.joint_clt(case, 3), plan_run(case.chain, case.reward, state=3, precision=0.02, confidence=0.9)
    scale = (1.6448536269514722 / 0.02) ** 2
    assert close(plan.mean.time, scale * exact["sigma2"] / exact["mean"] ** 2)
    assert close(plan.sigma.time, scale * exact["d22"] / exact["sigma2"])
    assert plan.sigma.cycles == math.ceil(plan.sigma.time / exact["E_tau"])
    jumps = oracles.passages(case, 3, [3], 1, ([0] * 5, dict.fromkeys(case.weights, 1)))[3].moment(1)
    assert plan.mean.transitions == math.ceil(plan.mean.time / exact["E_tau"] * jumps)
    assert plan_run(case.chain, case.reward, using="all").sigma.time < plan_run(case.chain, case.reward).sigma.time


def test_a_zero_mean_has_no_relative_precision():
    plan = plan_run(rt.models.ehrenfest(8), "x - 4")
    assert plan.mean.time is None
    assert "mean is 0" in plan.notes[0]
    assert plan.sigma.cycles > 0


@pytest.mark.parametrize("options", [{"precision": 0}, {"precision": math.nan}, {"confidence": 95}], ids=str)
def test_refusals(options):
    with pytest.raises(rt.InputError, match=next(iter(options))):
        plan_run(rt.models.ehrenfest(8), **options)


def test_steps_against_matrix_powers():
    matrix, reward = np.array([[0, 6, 4, 0], [0, 1, 6, 3], [0, 5, 0, 5], [2, 0, 7, 1]]) / 10, np.array([1, 5, -2, 3.0])
    taboo = matrix * [0, 1, 1, 1]

    def variance_and_cost(steps):
        sums = sum(np.linalg.matrix_power(taboo, k) for k in range(steps))
        onward = np.linalg.matrix_power(taboo, steps)
        green = np.linalg.inv(np.eye(4) - onward)
        centred = sums @ (reward - green[0] @ sums @ reward / (green[0] @ sums).sum())
        square = green[0] @ (centred * (centred + 2 * onward @ green @ centred))
        widths = (onward > 0).sum(axis=1) + (onward.sum(axis=1) < 1 - 1e-12)
        return np.array([square * green[0].sum(), np.average(1 + np.log2(widths), weights=green[0])])

    result = rank_steps(rt.dtmc(matrix), reward, state=0, steps=4, budget=500)
    assert [row.efficiency for row in result.ranking] == sorted(
        (row.efficiency for row in result.ranking), reverse=True
    )
    assert len(result.ranking) == 4
    for row in result.ranking:
        ratio, work = variance_and_cost(row.steps) / variance_and_cost(1)
        assert (row.R2, row.work) == pytest.approx((ratio, work))
        assert row.efficiency == pytest.approx((1 - row.setup / 500) / (ratio * work))


def test_steps_that_span_every_cycle_cannot_be_bettered():
    chain = rt.dtmc([[0, 0.9, 0.1], [0.8, 0, 0.2], [1, 0, 0]])  # no cycle at 0 has more than three steps
    for most in (3, 5):
        notes = rank_steps(chain, state=0, steps=most).notes
        assert notes == ("No variance is left at 3 steps, so the efficiency is infinite.",)


def test_work_and_budget_limit_the_steps():
    queue = rt.models.queue()
    assert rank_steps(queue, steps=5, work=lambda steps: 1).best.steps == 5
    assert rank_steps(queue, steps=5, work=lambda steps: steps**2).best.steps == 1
    assert "budget" in rank_steps(queue, budget=300).notes[0]
