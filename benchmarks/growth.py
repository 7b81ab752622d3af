"""How time and memory grow at ten times the usual size. Each job runs in a process of its own, on one worker."""

import multiprocessing
import tempfile
import time
import timeit
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import sparse

import regenmc as mc
import regentheory as rt

Job = Callable[[], object]


def log(rows: int, folder: Path) -> Job:
    """A CSV of states and durations, read and analysed."""
    rng = np.random.default_rng(1)
    file = folder / "log.csv"
    block = "".join(f"{k % 2 * rng.integers(1, 5)},{rng.exponential():.4f}\n" for k in range(1000))
    file.write_text("state,duration\n" + block * (rows // 1000))
    return lambda: mc.trace(file)


def random_moves(states: int) -> sparse.coo_array:
    """Three from each state."""
    rng = np.random.default_rng(1)
    ends = np.column_stack([np.arange(1, states + 1) % states, rng.integers(states, size=(states, 2))])
    return sparse.coo_array((rng.integers(1, 100, ends.size), (np.arange(states).repeat(3), ends.ravel())))


def model_file(states: int, folder: Path) -> Job:
    """A .tra file of random moves, read and solved for the mean."""
    moves = random_moves(states)
    file = folder / "model.tra"
    with file.open("w") as stream:
        stream.write(f"# Transitions (CTMC)\n{states} {moves.nnz}\n")
        np.savetxt(stream, np.column_stack([moves.row, moves.col, moves.data]), fmt="%d")
    return lambda: rt.joint_clt(rt.load(file), only="mean")


def scipys_products(states: int, folder: Path) -> Job:
    """The least that any solver does with those moves. It too slows down once they no longer fit in the cache."""
    matrix = random_moves(states).tocsr().astype(float)
    vector = np.ones(states)
    return lambda: [(matrix @ vector)[0] for _ in range(200)]


def run(steps: int, folder: Path) -> Job:
    """σ² of the urn."""
    return lambda: mc.simulate(rt.models.ehrenfest(8), quantity="sigma2", time=steps, rng=1, workers=1)


def ranking(states: int, folder: Path) -> Job:
    """Every return state of a queue at load 1."""
    queue = rt.models.queue(arrival=1, service=1, servers=1, capacity=states)
    return lambda: rt.rank_states(queue)


def measured(prepare: Callable[[int, Path], Job], size: int) -> tuple[float, float]:
    """The least CPU seconds of three calls, and in another the peak of what Python and NumPy allocate."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        job = prepare(size, Path(folder))
        job()
        seconds = min(timeit.repeat(job, "gc.enable()", time.process_time, repeat=3, number=1))
        tracemalloc.start()
        job()
        return seconds, tracemalloc.get_traced_memory()[1]


def compare(quick: bool) -> Iterator[tuple[str, list[float]]]:
    """A job that must look at everything once takes ten times as long."""
    sizes = {log: 3 * 10**6, model_file: 10**5, scipys_products: 10**5, run: 5 * 10**7, ranking: 10**5}
    for prepare, usual in sizes.items():
        size = usual // (10 if quick else 1)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
            small, large = np.array(list(pool.map(measured, [prepare] * 2, [size, 10 * size])))
        name = f"{prepare.__name__.replace('_', ' ')}, {10 * size:,} over {size:,}"
        yield f"{name}: time ({large[0]:.2g} s)", [large[0] / small[0]]
        yield f"{name}: peak memory ({large[1] / 1e6:.0f} MB)", [large[1] / small[1]]
