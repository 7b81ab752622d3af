"""The checker, checked: its false alarms on sound estimators, and how often it catches planted faults.

Run it with `python benchmarks/checker.py [--quick]`. Every count is over independent seeds.
"""

import sys
from collections import Counter
from functools import partial

import numpy as np

import regentheory as rt
from regenmc.checking.sampler import Sampler
from regenmc.checking.statistics import LEVEL
from regenmc.checking.trial import Trial
from regenmc.running.length import Length

QUEUE, URN = (rt.models.queue(), "x"), (rt.models.ehrenfest(8), "x")
PAPERS = [QUEUE, (rt.models.queue(35, 5, 14, 14), "x <= 10"), (rt.models.repairman(), "x <= 2"), URN]
SHORT_QUEUE = (rt.models.queue(2, 3, 1, 2), "x")
SQUARE = {"quantity": "second-moment"}
MEAN, SIGMA2 = ({"quantity": quantity, "claim": "consistent"} for quantity in ("mean", "sigma2"))
# Cycles, replications, and by how much the seeds are thinned to save time.
LENGTHS = [(3, 1000, 1), (20, 1000, 1), (100, 1000, 1), (1000, 200, 1), (1000, 2000, 5), (10_000, 200, 5)]


def study(seeds, estimator, case, replications, claim=None, cycles=None, time=None, **options):
    """Count the verdicts of `regenmc.check`, with the model prepared once for all seeds."""
    trial = Trial.of(estimator, *case, options)
    length = Length.of(cycles, time, None)
    sampler = Sampler(trial, trial.exact(), workers=1)
    counts = Counter(checks=len(seeds))
    for seed in seeds:
        verdict = sampler.verdict(sampler.run(length, replications, seed), length, trial.claim(claim, length))
        counts.update({verdict.word: 1, "bias_detected": int(verdict.bias_detected)})
    return counts


def unbiased(count):
    """Any detected bias is a false alarm here."""
    seeds = range(count)
    normal = study(seeds, "standard", URN, 200, cycles=30, quantity="moment", power=1)
    yield "EY, urn, 30 cycles, 200 runs", normal
    for replications in (20, 200):
        yield (
            f"EY², queue, 3 cycles, {replications} runs",
            study(seeds, "standard", QUEUE, replications, cycles=3, **SQUARE),
        )


def consistent(count):
    """Any "fail" is a false alarm here. The bias is real."""
    seeds = range(count)
    for replications in (20, 1000):
        yield f"mean, queue, 3 cycles, {replications} runs", study(seeds, "standard", QUEUE, replications, cycles=3)
        yield (
            f"σ², queue, 20 cycles, {replications} runs",
            study(seeds, "standard", QUEUE, replications, cycles=20, quantity="sigma2"),
        )


def standard(count, lengths=LENGTHS):
    """The mean, σ² and EY² on four models, by cycles and by a time that holds as many on average."""
    for cycles, replications, share in lengths:
        counts = Counter()
        start = 0
        for case in PAPERS:
            state = Trial.of("standard", *case, {}).experiment.setup.state
            time = max(1, round(cycles * rt.joint_clt(*case, state=state).E_tau))
            for quantity in ("mean", "sigma2", "second-moment"):
                for length in ({"cycles": cycles}, {"time": time}):
                    seeds = range(start, start := start + max(1, count // share))
                    counts += study(seeds, "standard", case, replications, quantity=quantity, **length)
        yield f"standard, {cycles} cycles, {replications} runs", counts


def square(path, factor=1.0):
    return factor * np.mean(path.cycle_rewards**2)


def square_with_next_step(path):
    firsts = np.roll(path.rewards[path.boundaries[:-1]], -1)
    return np.mean((path.cycle_rewards + firsts) ** 2)


def ratio(path, factor=1.0, width=1.0):
    rewards = path.cycle_rewards
    lengths = path.cycle_lengths
    mean = rewards.sum() / lengths.sum()
    half = width * 1.96 * np.sqrt(np.sum((rewards - mean * lengths) ** 2)) / lengths.sum()
    return factor * mean, (factor * mean - half, factor * mean + half)


def jackknife(path):
    rewards = path.cycle_rewards
    lengths = path.cycle_lengths
    count = path.cycles
    without = (rewards.sum() - rewards) / (lengths.sum() - lengths)
    return count * rewards.sum() / lengths.sum() - (count - 1) * without.mean()


def batch_means(path):
    size = int(len(path.rewards) ** (1 / 3))
    return size * path.rewards[: len(path.rewards) // size * size].reshape(-1, size).mean(axis=1).var(ddof=1)


def mean_of_ratios(path):
    return np.mean(path.cycle_rewards / path.cycle_lengths)


def first_ten(path):
    return path.cycle_rewards[:10].sum() / path.cycle_lengths[:10].sum()


def sigma2(path, per_cycle=False):
    rewards = path.cycle_rewards
    lengths = path.cycle_lengths
    squares = np.sum((rewards - rewards.sum() / lengths.sum() * lengths) ** 2)
    return squares / (path.cycles if per_cycle else lengths.sum())


def sound(count):
    """Consistent functions of a path: any "fail" is a false alarm here."""
    seeds = range(count)
    yield "the ratio, 3 cycles", study(seeds, ratio, QUEUE, 1000, cycles=3, **MEAN)
    yield "its jackknife, 3 cycles", study(seeds, jackknife, QUEUE, 1000, cycles=3, **MEAN)
    yield "batch means for σ², 1,000 steps", study(seeds, batch_means, URN, 100, time=1000, **SIGMA2)


def faults(count):
    """Every verdict but "fail" is a miss here."""
    seeds = range(count)
    yield "no term for mean holding times", study(seeds, square, SHORT_QUEUE, 1000, cycles=10, holding="mean", **SQUARE)
    yield "a cycle one step too long", study(seeds, square_with_next_step, URN, 1000, cycles=50, **SQUARE)
    yield "EY² 2% high", study(seeds, partial(square, factor=1.02), URN, 2000, cycles=1000, **SQUARE)
    yield "the mean 2% high", study(seeds, partial(ratio, factor=1.02), QUEUE, 500, cycles=1000, **MEAN)
    yield "intervals 25% too narrow", study(seeds, partial(ratio, width=0.75), URN, 1000, cycles=200, **MEAN)
    yield "the mean 5% high, 3 cycles", study(seeds, partial(ratio, factor=1.05), QUEUE, 2000, cycles=3, **MEAN)
    yield "the mean of Y/τ, 3 cycles", study(seeds, mean_of_ratios, QUEUE, 1000, cycles=3, **MEAN)
    yield "σ² per cycle, 20 cycles", study(seeds, partial(sigma2, per_cycle=True), QUEUE, 1000, cycles=20, **SIGMA2)
    yield "only the first ten cycles", study(seeds, first_ten, URN, 200, cycles=200, **MEAN)


def compare(quick: bool) -> list[tuple[str, list[float]]]:
    """False alarms over the level, which should be at most 1 but for chance."""
    rows = unbiased(500 if quick else 10_000)
    return [(f"false alarms / level: {name}", [n["bias_detected"] / n["checks"] / LEVEL]) for name, n in rows]


if __name__ == "__main__":
    sizes = (500, 500, 1, 3, 3) if "--quick" in sys.argv else (2000, 1000, 2, 5, 5)
    for part, size in zip((unbiased, consistent, standard, sound, faults), sizes, strict=True):
        for name, counts in part(size):
            columns = ("checks", "pass", "inconclusive", "fail", "bias_detected")
            print(f"{name:36}", *(f"{column} {counts[column]:<6}" for column in columns), flush=True)
