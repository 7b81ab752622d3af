"""Compare the simulated covariance of (r̂, σ̂) with Glynn and Iglehart's matrices D and D_μ."""

import math
from typing import Any

import numpy as np

import regentheory as rt
from validation.bench import Bench, main
from validation.chains import CTMC, DTMC, RETURN_STATE, SEMI_MARKOV

# The paper's three models, each with its reward.
PAPER = {
    "M/M/5": (rt.models.queue(arrival=10, service=4, servers=5, capacity=14), "x"),
    "M/M/∞": (rt.models.queue(arrival=35, service=5, servers=14, capacity=14), "x <= 10"),
    "repairman": (rt.models.repairman(machines=10, spares=4, servers=3, failure=1, repair=4), "x <= 2"),
}
LOPSIDED = {"DTMC": DTMC, "CTMC": CTMC, "semi-Markov": SEMI_MARKOV}
# Each run is long enough for its σ̂² to have this relative standard deviation.
RUN_PRECISION = 0.1


def validate(bench: Bench) -> None:
    """The joint limit of the mean and variance estimators (Glynn and Iglehart)"""
    for name, (model, reward) in PAPER.items():
        for state in (5,) if bench.quick else (0, 5, 10):
            _covariances(bench, f"{name} at {state}", model, reward, state)
    for name, model in LOPSIDED.items():
        _covariances(bench, name, model, "x**2", RETURN_STATE)


def _covariances(bench: Bench, name: str, model: rt.Chain, reward: str, state: int) -> None:
    clt: Any = rt.joint_clt(model, reward, state=state)
    # By the delta method, the relative variance of σ̂² is 4 d(2,2)/σ², divided by the time of the run.
    relative_variance_per_cycle = 4 * clt.D[1][1] / (clt.sigma2 * clt.E_tau)
    cycles = max(500, math.ceil(relative_variance_per_cycle / RUN_PRECISION**2))
    size = {"cycles": cycles, "replications": 250 if bench.quick else 1_000}

    def estimates_of(quantity: str) -> np.ndarray:
        centred_reward = f"({reward}) - {clt.mean!r}"
        return bench.replicate(name, model, centred_reward, state=state, quantity=quantity, **size).estimates

    mean = estimates_of("mean")
    sigma2 = estimates_of("sigma2")
    # With the centred reward f − r a cycle earns Z. So EZ²/Eτ is estimated as if r and Eτ were known, which D_μ needs.
    sigma2_given_mean = estimates_of("second-moment") / clt.E_tau

    root_time = math.sqrt(cycles * clt.E_tau)
    bench.variance(f"{name}: d(1,1)", root_time * mean, clt.sigma2)
    for symbol, estimates, exact in (("d", sigma2, clt.D), ("dμ", sigma2_given_mean, clt.D_mu)):
        bench.covariance(f"{name}: {symbol}(1,2)", root_time * mean, root_time * np.sqrt(estimates), exact[0][1])
        bench.variance(f"{name}: {symbol}(2,2)", root_time * np.sqrt(estimates), exact[1][1])


if __name__ == "__main__":
    raise SystemExit(main([validate]))
