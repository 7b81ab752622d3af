"""Work of an everyday size: short runs, a user's own estimator, and the very first call."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial

import numba
import numpy as np
import quantecon

import regenmc as mc
import regentheory as rt

Figure = tuple[str, list[float]]
DENSE = np.random.default_rng(0).dirichlet(np.ones(12), 12)


def seconds(repeats: int, *works: Callable[[], object]) -> np.ndarray:
    """The wall time of each work, a row for each. They take turns, after one call that compiles."""
    times = np.zeros((len(works), repeats + 1))
    for repeat in range(repeats + 1):
        for k, work in enumerate(works):
            start = time.perf_counter()
            work()
            times[k, repeat] = time.perf_counter() - start
    return times[:, 1:]


def short_run(repeats: int) -> Iterator[Figure]:
    """The mean with its interval, against the path alone."""
    chain = rt.dtmc(DENSE)
    peer = quantecon.MarkovChain(DENSE)
    cycles = mc.simulate(chain, time=10**6, rng=1).cycles
    theirs, by_time, by_cycles = seconds(
        10 * repeats,
        lambda: peer.simulate(10**6, init=0, random_state=1),
        lambda: mc.simulate(chain, time=10**6, rng=1, workers=1),
        lambda: mc.simulate(chain, cycles=cycles, rng=1, workers=1),
    )
    yield "1e6 steps on 12 states, to a time: QuantEcon / ours", list(theirs / by_time)
    yield "the same, as a number of cycles", list(theirs / by_cycles)


def second_moment(path: mc.Path) -> float:
    """A user's estimator."""
    return (path.cycle_rewards**2).mean()


def own_estimators(replications: int, repeats: int) -> Iterator[Figure]:
    """A whole `check` of runs of three cycles, and of a twentieth as many longer ones."""
    queue = rt.models.queue()
    short = {"quantity": "second-moment", "cycles": 3, "replications": replications}
    lengths = {
        "3 cycles": short,
        "100 cycles": short | {"cycles": 100, "replications": replications // 20},
        "a time of 50": {"value": 1, "claim": "unbiased", "time": 50, "replications": replications // 20},
    }

    def checked(estimator: object, options: dict[str, object], workers: int = 1) -> Callable[[], object]:
        return lambda: mc.check(estimator, queue, workers=workers, rng=1, **options)

    forms = {
        "vectorised": mc.vectorised(lambda paths: (paths.cycle_rewards**2).mean(axis=1)),
        "compiled": numba.njit(lambda path: (path.cycle_rewards**2).sum() / max(path.cycles, 1)),
        "vectorised, from the steps": mc.vectorised(lambda paths: (paths.by_cycle(paths.rewards) ** 2).mean(axis=1)),
        "compiled, from the steps": numba.njit(lambda path: (path.states * path.times).sum()),
    }
    for length, options in lengths.items():
        built_in, *others = seconds(repeats, *(checked(form, options) for form in ("standard", *forms.values())))
        for name, times in zip(forms, others, strict=True):
            yield f"own estimator, {name} / built-in, {length}", list(times / built_in)
    one, two = seconds(min(repeats, 3), checked(second_moment, short), checked(second_moment, short, 2))
    yield "own estimator in Python: speed of two workers over one", list(one / two)


def semi_regenerative(replications: int, repeats: int) -> Iterator[Figure]:
    """Replications of three cycles, in which every state regenerates."""
    chains = {"the default queue": rt.models.queue(), "the urn": rt.models.ehrenfest(8), "12 dense": rt.dtmc(DENSE)}
    options = {"cycles": 3, "replications": replications, "rng": 1, "workers": 1}
    for name, chain in chains.items():
        for quantity in ("mean", "sigma2"):
            runs = partial(mc.replicate, chain, quantity=quantity, **options)
            standard, semi = seconds(repeats, runs, partial(runs, method="semi-regenerative"))
            yield f"semi-regenerative / standard, {quantity}, {name}", list(semi / standard)


def first_calls(repeats: int) -> Iterator[Figure]:
    """A new process with an empty cache of kernels."""

    def cold(command: str) -> float:
        with tempfile.TemporaryDirectory() as cache:
            line = [sys.executable, "-m", "regencli", *command.split()]
            start = time.perf_counter()
            subprocess.run(line, check=True, capture_output=True, env=os.environ | {"NUMBA_CACHE_DIR": cache})
            return time.perf_counter() - start

    for command in ("simulate queue --cycles 10000", "tables glynn-iglehart"):
        yield f"seconds for the first regen {command}", [cold(command) for _ in range(repeats)]


def compare(quick: bool) -> Iterator[Figure]:
    """Each figure, once for each repeat."""
    repeats, shrink = (1, 10) if quick else (5, 1)
    yield from short_run(repeats)
    yield from own_estimators(400_000 // shrink, repeats)
    yield from semi_regenerative(100_000 // shrink, repeats)
    yield from first_calls(min(repeats, 2))
