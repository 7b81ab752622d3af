"""r and σ² together, beside Storm's long-run mean alone, and their time and memory by size.

Both tools get the same CTMC, already built, and run on one thread with their default settings.
Storm's are good for about six digits. Times are CPU times, after a first run has loaded the kernels.
"""

import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse

import regentheory as rt

Queue = tuple[int, int, int]  # states, arrival rate, service rate
LOPSIDED = [(10, 10, 30), (10, 50, 20), (10, 3, 4), (10, 70, 90), (10, 2, 10), (10, 20, 10)]


def chains(quick: bool) -> dict[str, tuple[Sequence[Queue], bool]]:
    """Independent queues by name, and whether their states are shuffled."""
    found = {f"{k} equal queues, 10^{k} states": ([(10, 5, 6)] * k, False) for k in ((4, 5) if quick else (4, 5, 6))}
    found |= {f"{k} lopsided queues, shuffled": (LOPSIDED[:k], True) for k in ((4,) if quick else (4, 5))}
    side = 100 if quick else 250
    return found | {f"{side} × {side} grid": ([(side, 6, 5), (side, 4, 3)], False)}


def build(queues: Sequence[Queue], shuffled: bool) -> tuple[Any, np.ndarray]:
    """The rates, and the total length in each state."""
    rates = sparse.csr_array((1, 1))
    lengths = np.zeros(1)
    for size, up, down in queues:
        own = sparse.diags_array([np.full(size - 1, float(rate)) for rate in (up, down)], offsets=[1, -1])
        rates = sparse.kronsum(own, rates, format="csr")
        lengths = np.add.outer(lengths, np.arange(size)).ravel()
    if shuffled:
        order = np.random.default_rng(0).permutation(len(lengths))
        rates = rates[order][:, order]
        lengths = lengths[order]
    rates.sort_indices()
    return rates, lengths


def closed_form(queues: Sequence[Queue]) -> np.ndarray:
    """r and σ² of the total length: the sums of each birth–death chain's."""
    totals = np.zeros(2)
    for size, up, down in queues:
        weights = [up**i * down ** (size - 1 - i) for i in range(size)]
        mean = Fraction(sum(i * weight for i, weight in enumerate(weights)), sum(weights))
        partial = accumulate(weight * (i - mean) for i, weight in enumerate(weights))
        terms = (float(2 * s * s / (w * sum(weights) * up)) for s, w in zip(partial, weights, strict=True))
        totals += float(mean), sum(terms)
    return totals


def ours(rates: Any, lengths: np.ndarray) -> Callable[[], list[float]]:
    """A function that gives r and σ²."""
    chain = rt.ctmc(rates)

    def run() -> list[float]:
        result = rt.joint_clt(chain, lengths, only="mean,sigma2")
        return [result.mean, result.sigma2]

    return run


def storm(rates: Any, lengths: np.ndarray, query: str = "LRA") -> Callable[[], list[float]]:
    """A function that gives r, or another query of the reward, by stormpy 2."""
    import stormpy

    size = len(lengths)
    entries = rates.tocoo()
    builder = stormpy.datastructures.SparseMatrixBuilder(rows=size, columns=size, entries=entries.nnz)
    builder.add_next_values(entries.row.tolist(), entries.col.tolist(), entries.data.tolist())
    labels = stormpy.models.StateLabeling(size)
    labels.add_label("init")
    labels.add_label_to_state("init", 0)
    rewards = {"length": stormpy.models.SparseRewardModel(optional_state_reward_vector=lengths.tolist())}
    model = stormpy.models.SparseCtmc(
        stormpy.models.SparseModelComponents(
            transition_matrix=builder.build(), state_labeling=labels, reward_models=rewards, rate_transitions=True
        )
    )
    spec = stormpy.parse_properties(f'R{{"length"}}=? [{query}]')[0]
    return lambda: [stormpy.model_checking(model, spec, only_initial_states=True).get_value(0)]


def timed(run: Callable[[], list[float]], exact: np.ndarray, tolerance: float) -> tuple[float, float]:
    """The CPU seconds and the largest relative error. A wrong answer is not timed."""
    start = time.process_time()
    values = run()
    seconds = time.process_time() - start
    error = float(np.abs(values / exact[: len(values)] - 1).max())
    if not error <= tolerance:
        raise ArithmeticError(f"Got {values}, where {exact} is right.")
    return seconds, error


def warm_up() -> None:
    """Load or compile the kernels."""
    for queues in (LOPSIDED[:4], [(50, 2, 1)] * 2):
        ours(*build(queues, False))()


def against_storm(quick: bool) -> list[tuple[str, list[float]]]:
    """Storm's time for r over our time for r and σ², for each chain and repeat."""
    warm_up()
    results = []
    for name, (queues, shuffled) in chains(quick).items():
        model = build(queues, shuffled)
        exact = closed_form(queues)
        mine = ours(*model)
        peer = storm(*model)
        repeats = 3 if len(model[1]) <= 10_000 or not quick else 1
        ratios = [timed(peer, exact, 1e-4)[0] / timed(mine, exact, 1e-8)[0] for _ in range(repeats)]
        results.append((f"r and σ² against Storm's r: {name}", ratios))
    return results


def alone(queues: Sequence[Queue], shuffled: bool) -> tuple[float, float, float]:
    """Seconds, error and peak megabytes, building the chain included in the last. Run it in a fresh process."""
    import resource

    warm_up()
    seconds, error = timed(ours(*build(queues, shuffled)), closed_form(queues), 1e-8)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, error, peak / (2**20 if sys.platform == "darwin" else 2**10)


def compare(quick: bool) -> Iterator[tuple[str, list[float]]]:
    """Time, memory and error by size, and then the comparison."""
    sizes = {f"{k} equal queues": ([(10, 5, 6)] * k, False) for k in ((4, 5) if quick else (4, 5, 6))}
    if not quick:
        sizes |= {"6 lopsided, shuffled": (LOPSIDED, True), "500 × 500 grid": ([(500, 6, 5), (500, 4, 3)], False)}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
        for name, (queues, shuffled) in sizes.items():
            states = np.prod([queue[0] for queue in queues])
            figures = fresh.submit(alone, queues, shuffled).result()
            for unit, figure in zip(("seconds", "relative error", "peak MB"), figures, strict=True):
                yield f"{name}, {states:,} states: {unit}", [figure]
    yield from against_storm(quick)
