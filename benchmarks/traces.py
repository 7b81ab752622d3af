"""Traces: the mean squared error of σ² against ArviZ and batch means, the memory on a long file, and the warnings.

Run it with `python benchmarks/traces.py [--quick]`.
"""

import statistics
import sys
import tempfile
import tracemalloc
import warnings
from pathlib import Path

import numpy as np

import regenmc as mc
import regentheory as rt

LOPSIDED = rt.dtmc(np.random.default_rng(1).dirichlet(np.full(10, 0.2), 10) * 0.2 + 0.8 * np.eye(10))
CHAINS = {"urn": rt.models.ehrenfest(8), "Erlang loss": rt.models.erlang_loss(), "sticky random chain": LOPSIDED}


def path(chain, steps, seed):
    return mc.sample_path(chain, transitions=steps, rng=seed).states


def batch_means(values):
    size = int(len(values) ** 0.5)
    return size * values[: len(values) // size * size].reshape(-1, size).mean(axis=1).var(ddof=1)


def errors(quick):
    """The ratios of mean squared errors, on the same traces of 10,000 steps. Each repeat is 100 traces."""
    import arviz

    repeats, count, steps = (2, 20, 10_000) if quick else (3, 100, 10_000)
    peers = {
        "ArviZ mcse": lambda x: len(x) * np.asarray(arviz.mcse(x.astype(float))).item() ** 2,
        "batch means": batch_means,
    }
    for name, chain in CHAINS.items():
        exact = rt.joint_clt(chain).sigma2
        rows = []
        for seed in range(repeats * count):
            values = path(chain, steps, seed)
            run = mc.trace(values, quantity="sigma2", method="semi-regenerative")
            rows.append([run.estimate, run.sigma2("standard").estimate, *(peer(values) for peer in peers.values())])
        ours, standard, *theirs = ((np.array(rows) - exact) ** 2).reshape(repeats, count, -1).mean(axis=1).T
        for peer, error in zip(peers, theirs, strict=True):
            yield f"MSE of sigma2, {name}: all states / {peer}", (ours / error).tolist()
        yield f"MSE of sigma2, {name}: one state / ArviZ mcse", (standard / theirs[0]).tolist()


def memory(quick):
    """1 if the memory is constant, and 8 if it grows with the file."""
    block = "".join(f"{state}\n" for state in mc.sample_path(CHAINS["urn"], state=4, cycles=100_000, rng=1).states)
    mc.trace([0, 1, 0, 0], method="semi-regenerative")  # loads the compiled kernels
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        for copies in (2, 16) if quick else (4, 32):
            file = Path(folder) / "trace.csv"
            file.write_text("state\n" + block * copies)
            tracemalloc.start()
            mc.trace(file, method="semi-regenerative", state=4)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    rows = block.count("\n") * copies
    yield f"peak memory for {rows:,} rows ({peaks[1] / 1e6:.0f} MB) / an eighth as many", [peaks[1] / peaks[0]]


def single_server(seed, customers, service):
    """The timed trace of the number in a queue with Poisson arrivals at rate 0.7."""
    rng = np.random.default_rng(seed)
    arrivals = np.cumsum(rng.exponential(1 / 0.7, customers))
    work = service(rng, customers)
    departures = np.cumsum(work) + np.maximum.accumulate(arrivals - np.cumsum(work) + work)
    times = np.concatenate([arrivals, departures])
    order = np.argsort(times)[: np.sum(times <= arrivals[-1])]
    return {"time": times[order], "state": np.cumsum(np.where(order < customers, 1, -1))}


def bursty(rng, count):
    """Service times of mean 1 and variance 5.4."""
    return rng.lognormal(-0.93, 1.364, count)


def hidden_mode(seed, steps):
    """A coin whose bias changes, unrecorded, about every 500 steps."""
    rng = np.random.default_rng(seed)
    return (rng.random(steps) < np.where(np.cumsum(rng.random(steps) < 0.002) % 2, 0.4, 0.6)).astype(int)


def doubted(source, **options):
    """Whether the trace draws a warning that its states do not regenerate."""
    return any("regeneration state" in note for note in mc.trace(source, **options).notes)


def alarms(quick):
    """The share of traces that draw a warning: false alarms first, and then the power."""
    count = 10 if quick else 100
    every = {"method": "semi-regenerative"}
    urn = path(CHAINS["urn"], 20_000 * count, 1).reshape(count, -1)
    short = path(CHAINS["Erlang loss"], 3000 * 10 * count, 2).reshape(10 * count, -1)
    queues = [single_server(seed, 20_000, bursty) for seed in range(count)]
    steady = [single_server(seed, 20_000, lambda rng, n: np.ones(n)) for seed in range(count)]
    cases = {
        "sound: Erlang loss, 3,000 steps, all states": (short, every),
        "sound: urn, all states": (urn, every),
        "sound: M/G/1, empty state": (queues, {"state": 0}),
        "unsound: M/G/1, state 3": (queues, {"state": 3}),
        "unsound: M/G/1, all states": (queues, every | {"state": 0}),
        "unsound: M/D/1, all states": (steady, every | {"state": 0}),
        "unsound: hidden slow mode": ([hidden_mode(seed, 20_000) for seed in range(count)], {}),
        "unsound: urn lumped in threes, all states": (urn // 3, every),
    }
    for name, (traces, options) in cases.items():
        yield f"share warned of {len(traces)}, {name}", [np.mean([doubted(one, **options) for one in traces])]


def compare(quick: bool) -> list[tuple[str, list[float]]]:
    """Ratios of errors are better below 1."""
    with warnings.catch_warnings(action="ignore"):
        return [*errors(quick), *memory(quick)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (alarms, errors, memory):
        for name, ratios in part("--quick" in sys.argv):
            print(f"{name}: {statistics.median(ratios):.3f} ({min(ratios):.3f} to {max(ratios):.3f})", flush=True)
