"""`python -m benchmarks [--quick] [NAME ...]` prints the median of each figure over its repeats, and their range."""

import argparse
import importlib
import os
import statistics

NAMES = (
    "simulation",
    "shortcuts",
    "step_models",
    "rare_events",
    "outputs",
    "everyday",
    "logs",
    "growth",
    "scaling",
    "commands",
    "exact",
    "bias",
    "formulas",
    "horizon",
    "gradients",
    "ranking",
    "reading",
    "prism",
    "traces",
    "customers",
    "checker",
)


def main() -> None:
    """Run the benchmarks named, or all."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--quick", action="store_true", help="smaller problems and fewer repeats")
    given = parser.parse_args()
    if set(given.names) - set(NAMES):
        parser.error(f"the names are {', '.join(NAMES)}")
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy is loaded: a ratio is of one core to one core
    for name in given.names or NAMES:
        print(f"\n{name}", flush=True)
        for title, values in importlib.import_module(f"benchmarks.{name}").compare(given.quick):
            print(f"  {statistics.median(values):9.4g}  ({min(values):.4g} to {max(values):.4g})  {title}", flush=True)


if __name__ == "__main__":
    main()
