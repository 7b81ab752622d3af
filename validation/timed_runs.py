"""Check that a run to a time T has a bias of order 1/T, and of order 1/T² if it finishes its last cycle.

This is the result of Meketon and Heidelberger (1982). The biases are tiny, so a control variate is needed to see them.
By Wald's identity, the sum of Z = Y − rτ over the cycles up to the first regeneration after T has mean 0. That sum,
divided by the mean time until then, is subtracted from each error. This removes most of the noise.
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
    """Measure the biases at several times, and fit the power of the time at which they fall."""
    clt: Any = rt.joint_clt(DTMC, WITH_LUMPS, state=RETURN_STATE)
    size = 100_000 if bench.quick else 2_000_000
    cut = []
    finished = []
    for time in TIMES:
        options: dict[str, Any] = {"state": RETURN_STATE, "time": time, "replications": size}
        plain = bench.replicate(f"time {time}", DTMC, WITH_LUMPS, finish_cycle=False, **options)
        longer = bench.replicate(f"time {time}", DTMC, WITH_LUMPS, finish_cycle=True, **options)
        # By the renewal theorem, the first regeneration after T comes this much later on average.
        overshoot = (clt.E_tau2 / clt.E_tau + 1) / 2
        control = (longer.estimates - clt.mean) * longer.transitions / (time + overshoot)
        cut.append(plain.estimates - clt.mean - control)
        finished.append(longer.estimates - clt.mean - control)
        bench.biased(f"stopped at {time}: biased", cut[-1], 0.0)
        bench.biased(f"finished after {time}: still biased", finished[-1], 0.0)
    for name, errors, order in (("stopped at T", cut, 1), ("finished after T", finished, 2)):
        biases = np.abs([mean_and_error(values)[0] for values in errors])
        slope, _ = np.polyfit(np.log(TIMES), np.log(biases), 1)
        bench.within(f"{name}: order of the bias", -slope, order, 0.15)


if __name__ == "__main__":
    raise SystemExit(main([validate]))
