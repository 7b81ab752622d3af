"""Compare the simulated means and variances of runs of a few cycles with the exact ones for that length."""

import regentheory as rt
from validation.bench import Bench, main
from validation.chains import RETURN_STATE, cases

QUANTITIES = ("sigma2", "low-bias-mean", "mean")


def validate(bench: Bench) -> None:
    """The ratio, Tin's ratio and σ̂² after m cycles"""
    replications = 20_000 if bench.quick else 400_000
    for (name, chain, reward, _), quick_quantity in zip(cases(mean_holding=False), QUANTITIES, strict=True):
        for quantity in [quick_quantity] if bench.quick else QUANTITIES:
            lengths = _lengths(quantity, bench.quick)
            options = {"quantity": quantity, "state": RETURN_STATE}
            for row in rt.bias(chain, reward, cycles=lengths, **options).rows:  # type: ignore[arg-type]
                title = f"{name}, {quantity}, {row.cycles} cycles"
                runs = bench.replicate(title, chain, reward, cycles=row.cycles, replications=replications, **options)
                bench.mean(f"{title}: mean", runs.estimates, row.expectation)
                bench.variance(f"{title}: variance", runs.estimates, row.variance)
                bench.mean(f"{title}: squared error", (runs.estimates - row.exact) ** 2, row.mean_squared_error)
                if row.cycles in (2, 3):
                    bench.biased(f"{title}: not the limit", runs.estimates, row.exact)


def _lengths(quantity: str, quick: bool) -> list[int]:
    """The numbers of cycles to try. One cycle gives no estimate of σ²."""
    if quick:
        return [3]
    return [2, 5, 20] if quantity == "sigma2" else [1, 2, 5, 20]


if __name__ == "__main__":
    raise SystemExit(main([validate]))
