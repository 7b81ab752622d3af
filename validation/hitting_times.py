"""Check the estimators of the reward until a set is hit: from one path, from two, and by importance sampling."""

from typing import Any

import regenmc as mc
import regentheory as rt
from regentheory import estimator_variance
from validation.bench import Bench, main
from validation.chains import METHODS, RETURN_STATE, TARGET, cases


def validate(bench: Bench) -> None:
    """Hitting times"""
    for name, chain, reward, holding in cases(mean_holding=not bench.quick):
        exact: Any = rt.hitting(chain, reward, state=RETURN_STATE, target=[TARGET])
        shared: dict[str, Any] = {"state": RETURN_STATE, "target": [TARGET], "holding": holding}

        # These methods are unbiased for ξ and γ, even in a run of three cycles.
        for method in ("permuted",) if bench.quick else ("standard", "permuted", "all-permutations"):
            options: dict[str, Any] = shared | {"method": method, "using": METHODS[method]}
            for part in ("xi", "gamma"):
                size = {"cycles": 3, "replications": 20_000 if bench.quick else 50_000}
                runs = bench.replicate(name, chain, reward, quantity=part, **options, **size)
                bench.mean(f"{name}, {method}: {part} at 3 cycles", runs.estimates, getattr(exact, part))

        # On long runs, the estimate of η = ξ/γ must have its exact asymptotic variance.
        for method, paths in (("standard", 1), ("standard", 2), ("permuted", 1), ("semi-regenerative", 2)):
            options = shared | {"quantity": "hitting", "using": METHODS[method], "paths": paths}
            runs = bench.replicate(name, chain, reward, method=method, **options, **bench.long_runs)
            limit = estimator_variance(chain, reward, **options).per_cycle / bench.long_runs["cycles"]
            bench.estimator(f"{name}, {method}, {paths} path{'s' * (paths > 1)}", runs, exact.eta, limit)
    _rare_failure(bench)


def reliable_system() -> tuple[rt.Chain, list[tuple[int, int]]]:
    """A system of three pumps and three valves, and the states in which it has failed.

    A state counts the pumps and the valves that are down. The system fails when all of either kind are down.
    """
    rates: dict[Any, dict[Any, float]] = {}
    for pumps in range(4):
        for valves in range(4):
            moves = {(pumps + 1, valves): (3 - pumps) * 4e-5, (pumps, valves + 1): (3 - valves) * 7e-5}
            if pumps:  # There is one repair crew, which takes the pumps first.
                moves[pumps - 1, valves] = 1
            elif valves:
                moves[0, valves - 1] = 2
            rates[pumps, valves] = {state: rate for state, rate in moves.items() if rate}
    return rt.ctmc(rates), [state for state in rates if 3 in state]


def _rare_failure(bench: Bench) -> None:
    """Check failure biasing on a system whose failure plain simulation would never see."""
    system, down = reliable_system()
    exact = rt.hitting(system, state=(0, 0), target=down).eta
    options: dict[str, Any] = {"state": (0, 0), "target": down, "importance": "failure-biasing"}
    run: Any = mc.simulate(system, cycles=100_000, rng=bench.rng("rare"), **options)
    bench.within("importance sampling: time to failure from 10⁵ cycles", run.estimate, exact, 0.05)
    size = bench.long_runs | {"cycles": 4 * bench.long_runs["cycles"]}
    variance = mc.check("standard", system, cycles=size["cycles"], replications=2, rng=0, **options).exact_variance
    bench.estimator("importance sampling", bench.replicate("rare", system, **options, **size), exact, variance)


if __name__ == "__main__":
    raise SystemExit(main([validate]))
