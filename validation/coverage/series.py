"""The study's cells for customers' waits and bare series: means, quantiles and differences.

`python -m validation.coverage.series` runs them. Every quantity and method of a cell sees the same paths.
"""

import argparse
import zlib
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

import regenmc as mc
from regenmc.estimators.options import Options
from regenmc.results.setup import Setup, functionals_for
from regenmc.sampling.steps import NOT_REGENERATION, RETURN_STATE, StepBlock, Steps
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.held_paths import HeldPaths
from regenmc.summaries.series import HeldSeries
from regenmc.summaries.splitting import Quotas
from regentheory.chains import RewardArrays
from validation.coverage import quantile_peers, waits
from validation.coverage.__main__ import Row, report_shortfalls
from validation.coverage.sources import Outcome

# The quantiles that are estimated. None stands for the mean.
PROBABILITIES = (None, 0.5, 0.9, 0.99)
BOTH = ("standard", "batch-means")
# Each entry has a process, the lengths of its runs, the methods, and any second process that is subtracted from it.
# The thresholds were tuned on other runs of M/M/1 queues and autoregressions.
CELLS = [
    (waits.MM1(0.8), (20_000, 200_000), BOTH, None),
    (waits.MG1(0.6), (5_000, 50_000), BOTH, None),
    (waits.MM3(0.8), (5_000, 50_000), BOTH, None),
    (waits.Autoregression(0.95, 30), (1_000, 8_000, 50_000), ("batch-means",), None),
    (waits.MM1(0.7), (3_000, 30_000), ("standard",), waits.MM1(0.5)),
]
PEERS = ("ArviZ", "FQUEST")


def run_of(values: np.ndarray, begins: np.ndarray | None) -> mc.Run:
    """The run that `trace` would give for these values, made without the cost of reading a table.

    It uses cycles if `begins` marks the first row of each, and batch means if that is None.
    """
    options = Options(method="batch-means" if begins is None else None)
    count = len(values)
    lane = np.zeros(1, int)
    functionals = functionals_for(options, {REWARD: 0.0}, {REWARD: float(values.mean())}, False, True)
    setup = Setup(options, functionals, None, None, 1)
    steps = Steps(np.zeros(count, int), np.ones(count), {REWARD: RewardArrays(values, None)}, {REWARD: values})
    if begins is None:
        return mc.Run._of(setup, HeldSeries(steps, "rows"), False)

    ends_cycle = np.append(begins[1:], False)
    steps = steps._replace(destinations=np.where(ends_cycle, RETURN_STATE, NOT_REGENERATION))
    block = StepBlock(lane, np.array([[0, count]]), np.arange(count, dtype=np.int32), None, steps)
    return mc.Run._of(setup, HeldPaths(block, Quotas.of(lane, np.array([begins.sum() - 1]), lane, 1, 1), 1), False)


def estimates(path: waits.Path, method: str) -> list[mc.Estimate]:
    """The estimates of the mean and of each quantile, from one path."""
    run = run_of(path.values, path.begins if method == "standard" else None)
    return [run if p is None else run.quantile(p) for p in PROBABILITIES]


def outcomes(
    process: waits.Process,
    length: int,
    methods: tuple[str, ...],
    rival: waits.Process | None,
    runs: int,
    peer_runs: int,
) -> Iterator[tuple[str, Outcome]]:
    """Yield a title and an outcome for each method and quantity. The peers see the first `peer_runs` paths."""
    name = f"{process}" if rival is None else f"{process} less {rival}"
    rng = np.random.default_rng(zlib.crc32(f"{name} {length}".encode()))
    ours = defaultdict(list)
    theirs: dict[float | None, dict[str, list[tuple[float, float]]]] = defaultdict(lambda: defaultdict(list))
    for number in range(runs):
        path = process.path(rng, length)
        for method in methods:
            found = estimates(path, method)
            if rival is not None:
                found = list(map(mc.difference, found, estimates(rival.path(rng, length), method)))
            for p, estimate in zip(PROBABILITIES, found, strict=True):
                corrected = estimate.interval(kind="corrected") or (np.nan, np.nan)
                student = estimate.interval(kind="student") or (np.nan, np.nan)
                ours[method, p].append((corrected, student, estimate.reliable))
        if rival is None and number < peer_runs:
            for p in PROBABILITIES:
                theirs[p]["ArviZ"].append(quantile_peers.arviz_interval(path.values, p))
                if p is not None:
                    theirs[p]["FQUEST"].append(quantile_peers.fquest_interval(path.values, p))

    for (method, p), rows in ours.items():
        corrected, student, reliable = (np.array(column) for column in zip(*rows, strict=True))
        exact = process.exact(p) - (0 if rival is None else rival.exact(p))
        others = {peer: np.array(ends) for peer, ends in theirs[p].items()}
        quantity = "mean" if p is None else f"quantile {p}"
        suffix = "" if method == "standard" else ", batch means"
        yield f"{name}, {quantity}{suffix}", Outcome(exact, corrected, student, reliable, others)


def width_to_cover(intervals: np.ndarray, exact: float) -> float:
    """The mean width once all the intervals are stretched about their middles, by one factor, to cover 95 in 100."""
    widths = np.ptp(intervals, axis=1)
    middles = intervals.mean(axis=1)
    with np.errstate(all="ignore"):
        factors = np.nan_to_num(2 * np.abs(middles - exact) / widths, nan=np.inf)
    return float(np.quantile(factors, 0.95, method="inverted_cdf") * np.nanmean(widths))


def peer_column(found: Outcome, peer: str) -> str:
    """A peer's coverage, the ratio of its width to ours on the same paths, and that ratio at equal coverage."""
    if peer not in found.peers:
        return ""
    own = found.peers[peer]
    ours = found.corrected[: len(found.peers[peer])]
    covers = np.mean((own[:, 0] <= found.exact) & (found.exact <= own[:, 1]))
    ratio = np.nanmean(np.ptp(own, axis=1)) / np.nanmean(np.ptp(ours, axis=1))
    fair_ratio = width_to_cover(own, found.exact) / width_to_cover(ours, found.exact)
    return f"{covers:.3f} ({ratio:.2f}, {fair_ratio:.2f})"


def main(arguments: list[str] | None = None) -> int:
    """Run the study, and return the exit status: 1 if a cell falls short."""
    parser = argparse.ArgumentParser(prog="python -m validation.coverage.series", description=__doc__)
    parser.add_argument("--only", default="", metavar="TEXT", help="only the processes whose names contain this")
    parser.add_argument("--rows", type=int, nargs="+", metavar="N", help="the cells of these lengths")
    parser.add_argument("--runs", type=int, default=2_000, help="the number of runs in each cell")
    parser.add_argument("--peer-runs", type=int, default=400, help="of those, how many the peers see")
    given = parser.parse_args(arguments)
    print("A peer has its coverage, then its width over ours as given, and at equal coverage.\n")
    print(f"| Cell | Rows | Covers | Silent misses | Warned | Width | Student's | {' | '.join(PEERS)} |")
    print("|---" * 9 + "|")
    rows = []
    for process, lengths, methods, rival in CELLS:
        for length in lengths:
            if given.only not in str(process) or length not in (given.rows or lengths):
                continue
            for name, found in outcomes(process, length, methods, rival, given.runs, given.peer_runs):
                row = Row.of(name, length, "rows", found)
                rows.append(row)
                peer_columns = " | ".join(peer_column(found, peer) for peer in PEERS)
                print(f"| {name} | {length:,} | {row.own_columns} | {peer_columns} |", flush=True)
    return report_shortfalls(rows, given.runs)


if __name__ == "__main__":
    raise SystemExit(main())
