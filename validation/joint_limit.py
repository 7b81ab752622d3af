"""The simulated covariance of (r̂, σ̂) against D and D_μ."""

import math
from typing import Any

import numpy as np

import regentheory as rt
from validation.bench import Bench, main
from validation.chains import CTMC, DTMC, RETURN_STATE, SEMI_MARKOV

PAPER = {
    "M/M/5": (rt.models.queue(arrival=10, service=4, servers=5, capacity=14), "x"),
    "M/M/∞": (rt.models.queue(arrival=35, service=5, servers=14, capacity=14), "x <= 10"),
    "repairman": (rt.models.repairman(machines=10, spares=4, servers=3, failure=1, repair=4), "x <= 2"),
}
LOPSIDED = {"DTMC": DTMC, "CTMC": CTMC, "semi-Markov": SEMI_MARKOV}
RUN_PRECISION = 0.1  # the relative standard deviation of one run's σ̂²


def validate(bench: Bench) -> None:
    """The joint limit of the mean and variance estimators (Glynn and Iglehart)"""
    for name, (model, reward) in PAPER.items():
        for state in (5,) if bench.quick else (0, 5, 10):
            _covariances(bench, f"{name} at {state}", model, reward, state)
    for name, model in LOPSIDED.items():
        _covariances(bench, name, model, "x**2", RETURN_STATE)


def _covariances(bench: Bench, name: str, model: rt.Chain, reward: str, state: int) -> None:
    clt: Any = rt.joint_clt(model, reward, state=state)
    cycles = max(500, math.ceil(4 * clt.D[1][1] / (clt.sigma2 * clt.E_tau) / RUN_PRECISION**2))
    size = {"cycles": cycles, "replications": 250 if bench.quick else 1_000}
    # With the reward f − r a cycle earns Z, whose second moment over Eτ is the σ̂² of someone who knows r and Eτ.
    mean, sigma2, square = (
        bench.replicate(name, model, f"({reward}) - {clt.mean!r}", state=state, quantity=quantity, **size).estimates
        for quantity in ("mean", "sigma2", "second-moment")
    )
    root = math.sqrt(cycles * clt.E_tau)
    bench.variance(f"{name}: d(1,1)", root * mean, clt.sigma2)
    for symbol, estimates, exact in (("d", sigma2, clt.D), ("dμ", square / clt.E_tau, clt.D_mu)):
        bench.covariance(f"{name}: {symbol}(1,2)", root * mean, root * np.sqrt(estimates), exact[0][1])
        bench.variance(f"{name}: {symbol}(2,2)", root * np.sqrt(estimates), exact[1][1])


if __name__ == "__main__":
    raise SystemExit(main([validate]))
