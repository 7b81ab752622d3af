"""Runs that stop at a time: the bias is of order 1/T, and 1/T² if the last cycle is finished.

Meketon and Heidelberger (1982). The cycles' Z = Y − rτ sum to 0 in the mean up to the first regeneration after T, by
Wald's identity. That sum, over the mean time until then, is taken from each error, which so keeps its mean and loses
most of its noise.
"""

from typing import Any

import numpy as np

import regentheory as rt
from validation.bench import Bench, main, mean_and_error
from validation.chains import CTMC, DTMC, RETURN_STATE, TARGET, WITH_LUMPS

TIMES = (40, 80, 160)


def validate(bench: Bench) -> None:
    """Runs of a fixed time, and finishing the last cycle"""
    _orders(bench)
    for name, chain in (("DTMC", DTMC), ("CTMC", CTMC)):
        for start in (RETURN_STATE, TARGET):
            options: dict[str, Any] = {"state": RETURN_STATE, "start": start, "time": 5}
            exact: Any = rt.bias(chain, WITH_LUMPS, **options)
            runs = bench.replicate(name, chain, WITH_LUMPS, replications=20_000 if bench.quick else 200_000, **options)
            bench.mean(f"{name}: time average from {start}, mean", runs.estimates, exact.expectation)
            bench.variance(f"{name}: time average from {start}, variance", runs.estimates, exact.variance)


def _orders(bench: Bench) -> None:
    clt: Any = rt.joint_clt(DTMC, WITH_LUMPS, state=RETURN_STATE)
    size = 100_000 if bench.quick else 2_000_000
    cut = []
    finished = []
    for time in TIMES:
        options: dict[str, Any] = {"state": RETURN_STATE, "time": time, "replications": size}
        plain, longer = (
            bench.replicate(f"time {time}", DTMC, WITH_LUMPS, finish_cycle=finish, **options)
            for finish in (False, True)
        )
        overshoot = (clt.E_tau2 / clt.E_tau + 1) / 2
        control = (longer.estimates - clt.mean) * longer.transitions / (time + overshoot)
        cut.append(plain.estimates - clt.mean - control)
        finished.append(longer.estimates - clt.mean - control)
        bench.biased(f"stopped at {time}: biased", cut[-1], 0.0)
        bench.biased(f"finished after {time}: still biased", finished[-1], 0.0)
    for name, errors, order in (("stopped at T", cut, 1), ("finished after T", finished, 2)):
        biases = np.abs([mean_and_error(values)[0] for values in errors])
        bench.within(f"{name}: order of the bias", -np.polyfit(np.log(TIMES), np.log(biases), 1)[0], order, 0.15)


if __name__ == "__main__":
    raise SystemExit(main([validate]))
