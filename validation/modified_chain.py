"""Check that Heidelberger's modified chain keeps the mean, and reduces the variance by the exact factor R_S²."""

from typing import Any

import regentheory as rt
from regentheory import estimator_variance
from validation.bench import Bench, main
from validation.chains import RETURN_STATE, cases

RULES: dict[str, dict[str, Any]] = {"3 steps": {"steps": 3}, "block exit": {"blocks": (1, 2, 2)}}


def validate(bench: Bench) -> None:
    """The modified chain"""
    replications = bench.long_runs["replications"]
    steps = 3 * bench.long_runs["cycles"]
    for kind, chain, reward, _ in cases(mean_holding=False):
        mean = rt.joint_clt(chain, reward, only="mean").mean
        jumps = rt.cycle_moment(chain, rt.Reward(transition=1), state=RETURN_STATE, powers=(1, 0), centred=False)
        unmodified = estimator_variance(chain, reward, quantity="mean", state=RETURN_STATE, holding="mean")
        # The mean number of jumps in a cycle turns the variance for one cycle into that for the whole run.
        plain_variance = unmodified.per_cycle * jumps / steps
        for label, rule in RULES.items():
            name = f"{kind}, {label}"
            reduction = rt.modify(chain, reward, state=RETURN_STATE, **rule).R2
            runs = bench.replicate(
                name, chain, reward, state=RETURN_STATE, replications=replications, transitions=steps, **rule
            )
            bench.estimator(f"{name}, so many steps", runs, mean, reduction * plain_variance)
            runs = bench.replicate(name, chain, reward, state=RETURN_STATE, **bench.long_runs, **rule)
            bench.estimator(f"{name}, so many cycles", runs, mean)


if __name__ == "__main__":
    raise SystemExit(main([validate]))
