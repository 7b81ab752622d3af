"""The coverage of Student's interval at different return states, against its Edgeworth expansion."""

import math
from typing import Any

import numpy as np

import regentheory as rt
from validation.bench import Bench, main
from validation.chains import CTMC, SEMI_MARKOV
from validation.joint_limit import PAPER

LEVEL = 0.95
# A predicted coverage is tested in runs whose predicted loss is this small, so that the terms in 1/m² matter little.
SMALL_LOSS = 0.01
# Two states are compared in shorter runs, where the worse is predicted to lose this much and the gap is easier to see.
VISIBLE_LOSS = 0.02


def validate(bench: Bench) -> None:
    """The return state that gives the best coverage"""
    models = PAPER | {"CTMC": (CTMC, "x**2"), "semi-Markov": (SEMI_MARKOV, "x**2")}
    for name, (model, reward) in models.items():
        ranking = rt.rank_states(model, reward, by="coverage", confidence=LEVEL)
        rows = {row.states[0]: row for row in ranking.ranking}
        best = ranking.best.states[0]
        shortest = min(rows, key=lambda state: rows[state].E_tau)
        least_d22 = rt.rank_states(model, reward).best.states[0]

        for state in dict.fromkeys([best, shortest, 0]):
            _test_prediction(bench, name, model, reward, rows[state])
        if name in PAPER and not bench.quick:
            for rival in {shortest, least_d22} - {best}:
                _test_order(bench, name, model, reward, rows[best], rows[rival])


def _covered(bench: Bench, name: str, model: rt.Chain, reward: str, **options: Any) -> np.ndarray:
    """Return 1 for each replication whose interval covers the exact mean, and 0 for each other."""
    mean = rt.joint_clt(model, reward, only="mean").mean
    run_name = f"{name} {options['state']} {options['cycles']}"
    intervals = bench.replicate(run_name, model, reward, interval="student", **options).intervals()
    return ((intervals[:, 0] <= mean) & (mean <= intervals[:, 1])).astype(float)


def _test_prediction(bench: Bench, name: str, model: rt.Chain, reward: str, row: rt.RankedSet) -> None:
    """Allow four standard errors, and a quarter of the predicted loss for the terms in 1/m²."""
    state = row.states[0]
    cycles = math.ceil(abs(row.coverage_constant) / SMALL_LOSS)
    predicted = LEVEL + row.coverage_constant / cycles
    replications = 2_000 if bench.quick else 60_000

    coverage = _covered(bench, name, model, reward, state=state, cycles=cycles, replications=replications).mean()
    error = math.sqrt(predicted * (1 - predicted) / replications)
    holds = abs(coverage - predicted) <= 4 * error + abs(predicted - LEVEL) / 4
    detail = f"{coverage:11.5g} ± {error:<8.2g} against {predicted:<11.5g}"
    bench.record(f"{name} at {state}: coverage from {cycles} cycles", holds, detail)


def _test_order(bench: Bench, name: str, model: rt.Chain, reward: str, best: rt.RankedSet, rival: rt.RankedSet) -> None:
    """Test that the best state covers more often than its rival, in runs of the same expected time."""
    time = abs(rival.coverage_error) / VISIBLE_LOSS
    at_best, at_rival = (
        _covered(bench, name, model, reward, state=row.states[0], cycles=round(time / row.E_tau), replications=600_000)
        for row in (best, rival)
    )
    bench.positive(f"{name}: state {best.states[0]} covers more often than {rival.states[0]}", at_best - at_rival)


if __name__ == "__main__":
    raise SystemExit(main([validate]))
