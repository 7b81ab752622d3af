from fractions import Fraction as F

import numpy as np
import oracles
import pytest
import sympy
from oracles import KINDS, Case, close, random_case, without_provenance

import regentheory as rt
from regentheory.exact.long_run.modified import modified_chain

RULES = ({"steps": 2}, {"steps": 3}, {"blocks": "1,3,3,3,3,2"})
QUEUES = {
    0.25: (0.4264, 0.2923, 0.2942), 0.5: (0.4590, 0.3620, 0.4441), 0.75: (0.4841, 0.3585, 0.4037),
    0.9: (0.4888, 0.3422, 0.3624), 0.95: (0.4893, 0.3370, 0.3510), 0.99: (0.4895, 0.3333, 0.3429),
}  # fmt: skip
REPAIRMEN = {
    1: (0.4676, 0.3358, 0.3602), 2: (0.4597, 0.3128, 0.2821), 3: (0.4532, 0.2950, 0.2447), 4: (0.4476, 0.2821, 0.2432),
}  # fmt: skip


def test_heidelbergers_thirty_values_agree_but_for_two_misprints():
    rows = [(rt.models.queue(rho, 1, 1, 14), printed) for rho, printed in QUEUES.items()]
    rows += [(rt.models.repairman(10, 4, c, 1, 12 // c), printed) for c, printed in REPAIRMEN.items()]
    pairs = [
        (printed, rt.modify(chain, state=0, **rule).R2)
        for chain, row in rows
        for printed, rule in zip(row, RULES, strict=True)
    ]
    assert len(pairs) == 30
    assert {old: round(new, 5) for old, new in pairs if abs(old - new) > 1e-4} == {0.4676: 0.46749, 0.2447: 0.24492}


def discrete_form(case):
    """For each real move its probability, mean reward and mean duration. A CTMC's self-loops are averaged out."""
    form = {}
    for i, j in case.weights:
        p, time, rate = case.probability(i, j), case.holding(i, j, 1), case.rates[i]
        if case.kind == "ctmc":
            stay = case.probability(i, i)
            p, time, rate = (
                p / (1 - stay),
                time / (1 - stay),
                rate + case.weights.get((i, i), 0) * case.impulses.get((i, i), 0),
            )
        if i != j or case.kind != "ctmc":
            form[i, j] = p, rate * time + case.impulses.get((i, j), 0), time
    return form


def by_paths(form, size, state, steps):
    """The modified chain in the same form, by listing every path of one of its steps."""
    moves, rewards, times = {}, [0] * size, [0] * size
    paths = [(i, i, 1) for i in range(size)]
    for step in range(1, steps + 1):
        longer = []
        for first, last, chance in paths:
            for (i, j), (p, reward, time) in form.items():
                if i == last:
                    rewards[first] += chance * p * reward
                    times[first] += chance * p * time
                    if j == state or step == steps:
                        moves[first, j] = moves.get((first, j), 0) + chance * p
                    else:
                        longer.append((first, j, chance * p))
        paths = longer
    return {(i, j): (p, rewards[i], times[i]) for (i, j), p in moves.items()}


def by_blocks(form, size, state, block):
    """The same for exit from a block, by dense solves."""
    inside = [[0] * size for _ in range(size)]
    exits, sums = [[F(0)] * size for _ in range(size)], [[0] * size, [0] * size]
    for (i, j), (p, reward, time) in form.items():
        if block[i] == block[j] and j != state:
            inside[i][j] = p
        else:
            exits[j][i] = p
        sums[0][i] += p * reward
        sums[1][i] += p * time
    inside = [[F(x) for x in row] for row in inside]
    rewards, times = (oracles.solve(inside, vector) for vector in sums)
    columns = [oracles.solve(inside, column) for column in exits]
    return {(i, j): (p, rewards[i], times[i]) for j, column in enumerate(columns) for i, p in enumerate(column) if p}


def variance_times_steps(form, size, state, r):
    """EZ²·EN."""
    impulses = {move: reward - r * time for move, (_, reward, time) in form.items()}
    steps = Case("dtmc", {move: p for move, (p, _, _) in form.items()}, [0] * size, impulses, {})
    cycle = oracles.passages(steps, state, [state], 2, (steps.rates, impulses))[state]
    assert cycle.moment(1) == 0
    return cycle.moment(2) * cycle.moment(0, 1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("state", "rule"), [(0, {"steps": 3}), (2, {"steps": 2}), (3, {"blocks": [2, 3, 1]})])
def test_the_chain_and_r2_are_those_of_the_definition_also_when_modified_again(kind, state, rule):
    case = random_case(state, kind, 6)
    r, form, chain, reward = oracles.mean(case), discrete_form(case), case.chain, case.reward
    for now in (rule, {"steps": 2}):
        new = (
            by_paths(form, 6, state, now["steps"]) if "steps" in now else by_blocks(form, 6, state, [0, 0, 1, 1, 1, 2])
        )
        expected = variance_times_steps(new, 6, state, r) / variance_times_steps(form, 6, state, r)
        rounded, quick = rt.modify(chain, reward, state=state, **now), modified_chain(chain, reward, state, **now)
        result = rt.modify(chain, reward, state=state, arithmetic="rational", **now)
        assert expected == result.R2
        assert close(rounded.R2, expected)
        assert close(rounded.R**2, expected)
        chain, reward, form = result.chain, result.reward, new
        moves = zip(chain.origins, chain.indices, chain.weights, strict=True)
        times = chain.holding.scale
        assert {(i, j): (p, reward.rate[i] * times[i], times[i]) for i, j, p in moves} == new
        assert np.allclose(quick[0].matrix().toarray(), chain.matrix().toarray(), rtol=1e-13, atol=0)
        assert close(rt.joint_clt(*quick, only="mean").mean, r)


def test_one_step_changes_nothing_and_labels_are_kept():
    chain = rt.ctmc({"new": {"up": 1}, "up": {"slow": 2, "down": 1}, "slow": {"down": 3}, "down": {"up": 5}})
    result = rt.modify(chain, {"up": 1}, state="down", steps=1, arithmetic="rational")
    values = without_provenance(result.to_dict())
    assert values == {"state": "down", "R2": "1", "R": "1", "arithmetic": "rational", "digits": None}
    assert list(result.chain.states) == list(chain.states)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("arrival", "service", "state"), [(1, 1000, 14), (1000, 1, 0)])
def test_a_rare_return_state_and_a_shifted_reward_agree_with_fractions(rule, arrival, service, state):
    chain = rt.models.queue(arrival, service, 1, 14)
    exact = rt.modify(chain, "x", state=state, arithmetic="rational", **rule).R2
    assert close(rt.modify(chain, "x + 10**9", state=state, **rule).R2, exact)
    assert close(rt.modify(chain, "x", state=state, digits=30, **rule).R2, exact, 1e-29)


def test_the_formula_takes_the_value_of_the_fraction():
    formula = rt.modify(rt.models.queue("rho", 1, 1, 4), state=0, steps=2, arithmetic="symbolic")
    value = rt.modify(rt.models.queue("1/3", 1, 1, 4), state=0, steps=2, arithmetic="rational").R2
    assert formula.R2.subs("rho", sympy.Rational(1, 3)) == value
    assert sympy.sqrt(formula.R2) == formula.R


def test_no_variance_to_reduce_is_undefined():
    with pytest.warns(rt.Notice, match="undefined"):
        assert rt.modify(rt.models.queue(), 3, steps=2).R2 is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one"),
        ({"steps": 0}, "at least 1"),
        ({"blocks": "1,3"}, "hold 4 states"),
        ({"blocks": "1,x"}, "whole number"),
        ({"steps": 40}, "too dense"),
        ({"blocks": [5**7 - 5**6, 5**6]}, "too dense"),
    ],
)
def test_bad_rules_are_refused(options, message):
    with pytest.raises(rt.InputError, match=message):
        rt.modify(rt.models.parallel_queues(7, 4), "sum(x)", state=(0,) * 7, **options)
