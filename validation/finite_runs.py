"""Runs of a few cycles: the simulated means and variances against the exact ones at that very length."""

import regentheory as rt
from validation.bench import Bench, main
from validation.chains import RETURN_STATE, cases

QUANTITIES = ("sigma2", "low-bias-mean", "mean")


def validate(bench: Bench) -> None:
    """The ratio, Tin's ratio and σ̂² after m cycles"""
    replications = 20_000 if bench.quick else 400_000
    for (name, chain, reward, _), own in zip(cases(mean_holding=False), QUANTITIES, strict=True):
        for quantity in [own] if bench.quick else QUANTITIES:
            # One cycle gives no estimate of σ².
            lengths = [3] if bench.quick else [2, 5, 20] if quantity == "sigma2" else [1, 2, 5, 20]
            options = {"quantity": quantity, "state": RETURN_STATE}
            for row in rt.bias(chain, reward, cycles=lengths, **options).rows:  # type: ignore[arg-type]
                title = f"{name}, {quantity}, {row.cycles} cycles"
                runs = bench.replicate(title, chain, reward, cycles=row.cycles, replications=replications, **options)
                bench.mean(f"{title}: mean", runs.estimates, row.expectation)
                bench.variance(f"{title}: variance", runs.estimates, row.variance)
                bench.mean(f"{title}: squared error", (runs.estimates - row.exact) ** 2, row.mean_squared_error)
                if row.cycles in (2, 3):
                    bench.biased(f"{title}: not the limit", runs.estimates, row.exact)


if __name__ == "__main__":
    raise SystemExit(main([validate]))
