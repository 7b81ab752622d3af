"""One core: our runs, setting up and estimator included, against peers that make the path alone.

Every contestant is run once to compile, and then they take turns. Ratios are of CPU time per step.
"""

import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec

import numba
import numpy as np
import quantecon
from scipy import sparse

import regenmc as mc
import regentheory as rt
from regenmc.sampling.streams import LANES, chunk_streams
from regentheory.numerics.compiler.xoshiro import draw_for_all

PEER_PIECE = 200_000  # in one piece, a long path would pay for fresh memory, which flatters us
Work = Callable[[], int]  # returns the steps that it took
Figure = tuple[str, list[float]]


def nanoseconds(contestants: dict[str, Work], repeats: int) -> dict[str, np.ndarray]:
    """The CPU time of a step, for each repeat."""
    times: dict[str, list[float]] = {name: [] for name in contestants}
    for _ in range(repeats + 1):
        for name, work in contestants.items():
            start = time.process_time()
            steps = work()
            times[name].append(1e9 * (time.process_time() - start) / steps)
    return {name: np.array(values[1:]) for name, values in times.items()}


def ours(chain: rt.Chain, state: int, steps: int, **options: object) -> Work:
    """A run of about `steps` steps that estimates σ² with its interval."""
    trial = mc.simulate(chain, state=state, transitions=min(steps, 200 * len(chain) + 10**5), rng=0)
    cycles = steps * trial.cycles // trial.transitions
    shared = {"state": state, "cycles": cycles, "quantity": "sigma2", "rng": 1, "workers": 1}
    return lambda: mc.simulate(chain, **shared, **options).transitions


def quantecon_path(matrix: object, steps: int, timed: bool = False) -> Work:
    """QuantEcon's path, and if `timed` NumPy's exponentials, which are not even scaled."""
    chain = quantecon.MarkovChain(matrix)

    def work() -> int:
        rng = np.random.default_rng(1)
        state = 0
        for _ in range(steps // PEER_PIECE):
            state = chain.simulate_indices(PEER_PIECE, init=int(state), random_state=rng)[-1]
            if timed:
                rng.standard_exponential(PEER_PIECE)
        return steps // PEER_PIECE * PEER_PIECE

    return work


def deeptime_path(matrix: np.ndarray, steps: int) -> Work:
    """deeptime's path."""
    from deeptime.markov.msm import MarkovStateModel

    model = MarkovStateModel(matrix)
    return lambda: len(model.simulate(steps, start=0, seed=1))


@numba.njit
def _bits(states: np.ndarray, count: int) -> int:
    bits = np.empty(64 * LANES, np.uint64)
    seen = np.uint64(0)
    for _ in range(count // len(bits)):
        draw_for_all(states, bits, 64)
        seen ^= bits[seen % np.uint64(len(bits))]
    return count + int(seen == 1)


def sixteen_states(name: str, matrix: np.ndarray, steps: int, repeats: int) -> Iterator[Figure]:
    """The further states are the most visited ones, which cost the most."""
    chain = rt.dtmc(matrix)
    state, *others = np.argsort(-rt.stationary(chain), kind="stable").tolist()
    methods = {
        "permuted": {"method": "permuted", "using": others[0]},
        "semi-regenerative on 4 states": {"method": "semi-regenerative", "using": others[:3]},
        "semi-regenerative on all states": {"method": "semi-regenerative", "using": "all"},
    }
    contestants = {"standard": ours(chain, state, steps)} | {
        k: ours(chain, state, steps, **v) for k, v in methods.items()
    }
    contestants |= {
        "QuantEcon": quantecon_path(matrix, steps // 10),
        "floor": lambda: _bits(next(chunk_streams(1)).states(0), steps),
    }
    peers = ["QuantEcon"]
    if find_spec("deeptime") is None:
        print("  deeptime is not installed, so it is left out.")
    else:
        contestants["deeptime"] = deeptime_path(matrix, steps // 50)
        peers.append("deeptime")
    times = nanoseconds(contestants, repeats)
    yield f"{name}: nanoseconds a step", list(times["standard"])
    for peer in peers:
        yield f"{name}: {peer} / ours", list(times[peer] / times["standard"])
    yield f"{name}: ours / the floor, 64 random bits a step", list(times["standard"] / times["floor"])
    for method in methods:
        yield f"{name}: {method} / standard", list(times[method] / times["standard"])


def sparse_states(steps: int, repeats: int) -> Iterator[Figure]:
    """100,000 states, each with 10 moves to anywhere."""
    size = 100_000
    degree = 10
    rng = np.random.default_rng(0)
    columns = rng.integers(size, size=(size, degree))
    columns[:, 0] = np.roll(np.arange(size), -1)
    rows = np.repeat(np.arange(size), degree)
    matrix = sparse.csr_matrix((rng.dirichlet(np.ones(degree), size).ravel(), (rows, columns.ravel())))
    contestants = {"ours": ours(rt.dtmc(matrix), 0, steps), "QuantEcon": quantecon_path(matrix, steps // 25)}
    times = nanoseconds(contestants, repeats)
    yield "100,000 sparse states: nanoseconds a step", list(times["ours"])
    yield "100,000 sparse states: QuantEcon / ours", list(times["QuantEcon"] / times["ours"])


def continuous_time(steps: int, repeats: int) -> Iterator[Figure]:
    """The M/M/5 queue on 16 states."""
    queue = rt.models.queue(capacity=15)
    generator = queue.matrix().toarray()
    rates = -np.diag(generator)
    peer = quantecon_path((generator + np.diag(rates)) / rates[:, None], steps // 10, timed=True)
    times = nanoseconds({"ours": ours(queue, 2, steps), "peer": peer}, repeats)
    yield "CTMC, real holding times: nanoseconds a step", list(times["ours"])
    yield "CTMC, real holding times: (QuantEcon + NumPy's exponentials) / ours", list(times["peer"] / times["ours"])


def short_runs(replications: int, repeats: int) -> Iterator[Figure]:
    """State 0 of this chain has cycles of 30 steps."""
    matrix = np.random.default_rng(0).dirichlet(np.ones(15), 16)
    entering = np.r_[0, np.full(15, 1 / 29)][:, None]
    chain = rt.dtmc(np.hstack([entering, matrix * (1 - entering)]))
    shared = {"state": 0, "rng": 1, "workers": 1}
    contestants = {
        "many": lambda: mc.replicate(chain, cycles=3, replications=replications, **shared).transitions.sum(),
        "one": lambda: mc.simulate(chain, cycles=3 * replications, **shared).transitions,
    }
    times = nanoseconds(contestants, repeats)
    yield f"{replications:,} runs of three 30-step cycles / one run as long", list(times["many"] / times["one"])


def compare(quick: bool) -> Iterator[Figure]:
    """Each figure, once for each repeat."""
    steps, repeats = (2 * 10**7, 2) if quick else (10**8, 7)
    dense = np.random.default_rng(0).dirichlet(np.ones(16), 16)
    yield from sixteen_states("16 states, dense", dense, steps, repeats)
    yield from sixteen_states("16 states, Ehrenfest", rt.models.ehrenfest(15).matrix().toarray(), steps, repeats)
    yield from sparse_states(steps, repeats)
    yield from continuous_time(steps, repeats)
    yield from short_runs(steps // 100, repeats)
